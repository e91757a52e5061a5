import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import best_variance, factor_data, spiked, standardized
from scipy.special import expit
from scipy.stats import norm
from sklearn.datasets import load_wine

import qspca
from qspca._components import search
from qspca._components.pooling import left_out_correlations, pool
from qspca._components.prior import Prior
from qspca._covariance import Gram


@given(st.integers(0, 10**6), st.integers(4, 40), st.integers(2, 10), st.integers(1, 10), st.booleans())
def test_small_problems_are_solved_to_optimality(seed, n, d, k, standardize):
    X, k = factor_data(n, d, seed), min(k, d)
    model = qspca.SparsePCA(k=k, standardize=standardize).fit(X)
    assert_allclose(model.explained_variance_[0], best_variance(np.corrcoef(X.T) if standardize else np.cov(X.T), k))
    assert model.k_[0] == k
    assert_allclose(np.linalg.norm(model.components_[0]), 1)


@pytest.mark.filterwarnings("ignore:Component . has")
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 8))
def test_nonnegative_components_are_optimal(seed, d, k):
    X, k = factor_data(30, d, seed), min(k, d)
    model = qspca.SparsePCA(k=k, nonnegative=True).fit(X)
    assert (model.components_ >= 0).all()
    assert_allclose(model.explained_variance_[0], best_variance(np.corrcoef(X.T), k, nonnegative=True))


def test_nonnegative_says_when_fewer_than_k_variables_help():
    X = factor_data(100, 1) * [1, 1, -1] + np.random.default_rng(1).standard_normal((100, 3))
    with pytest.warns(qspca.QspcaWarning, match="2 variables instead of 3"):
        assert qspca.SparsePCA(k=3, nonnegative=True).fit(X).supports_[0].tolist() == [0, 1]


def test_left_out_correlations_equal_the_literal_loop(rng):
    X, loadings = factor_data(40, 7), rng.standard_normal(7)
    expected = [np.corrcoef(X[:, j], np.delete(X, j, 1) @ np.delete(loadings, j))[0, 1] for j in range(7)]
    assert_allclose(left_out_correlations(Gram(np.cov(X.T), 40), loadings[None])[0], expected)


def test_pooling_finds_spikes_that_the_power_method_misses():
    ours, power = [], []
    for seed in range(8):
        X, support = spiked(300, 600, 12, 1.6, seed)
        ours.append(np.isin(qspca.SparsePCA(k=12).fit(X).supports_[0], support).mean())
        power.append(np.count_nonzero(qspca.baselines.truncated_power(X, 12).components[0, support]) / 12)
    assert np.mean(ours) > 0.8
    assert np.mean(ours) > np.mean(power) + 0.2


@pytest.mark.parametrize("options", [{"df": 4}, {"rescale": "random"}])
def test_heavy_tails_and_units_do_not_hide_a_spike(options):
    X, support = spiked(400, 300, 10, 4, **options)
    assert np.array_equal(qspca.SparsePCA(k=10).fit(X).supports_[0], support)


def test_near_duplicates_do_not_distract_from_a_stronger_component(rng):
    X, support = spiked(400, 300, 20, 6)
    twins = np.setdiff1d(np.arange(300), support)[:80].reshape(-1, 2)
    X[:, twins[:, 0]] = X[:, twins[:, 1]] + 0.05 * rng.standard_normal((400, 40))
    assert np.array_equal(qspca.SparsePCA(k=20).fit(X).supports_[0], support)


def test_several_spikes_are_each_found_once():
    X, truth = qspca.datasets.make_spiked(500, 200, [12, 8, 5], [9, 6, 3])
    assert np.array_equal(qspca.SparsePCA(3, k=[12, 8, 5]).fit(X).components_ != 0, truth != 0)


def test_explained_variance_is_adjusted_by_qr():
    X = factor_data(80, 30)
    model = qspca.SparsePCA(5, k=6).fit(X)
    adjusted = np.linalg.qr(standardized(X) @ model.components_.T, mode="r").diagonal() ** 2 / 80
    assert_allclose(model.explained_variance_, adjusted)
    assert_allclose(model.explained_variance_ratio_, adjusted / 30)
    assert_allclose(model.components_[0], qspca.SparsePCA(k=6).fit(X).components_[0])


def test_revision_untangles_two_correlated_groups():
    loadings = np.zeros((15, 3))
    loadings[:5, 0], loadings[5:10, 1] = 0.9, [0.8, 0.8, 0.8, 0.45, 0.45]
    loadings[10:, 2] = [0.8, 0.8, 0.45, 0.45, 0.45]
    S = loadings @ [[1, 0, 0], [0, 1, 0.65], [0, 0.65, 1]] @ loadings.T
    np.fill_diagonal(S, 1)
    assert qspca.SparsePCA(2, k=5).fit_covariance(S, 1000).supports_[1].tolist() == [5, 6, 7, 10, 11]
    supports = qspca.SparsePCA(3, k=5).fit_covariance(S, 1000).supports_
    assert np.array_equal(np.concatenate(supports), np.arange(15))


@pytest.mark.parametrize("k", [150, 1100])
def test_large_components_have_exact_loadings(k):
    X = standardized(factor_data(20, 1200))
    model = qspca.SparsePCA(k=k).fit(X)
    assert_allclose(model.explained_variance_[0], np.linalg.norm(X[:, model.supports_[0]], 2) ** 2 / 20)


def test_the_path_never_decreases_and_reaches_the_optima():
    X = load_wine().data
    path = qspca.sparsity_path(X)
    assert_allclose(path.variance, [best_variance(np.corrcoef(X.T), k) for k in range(1, 14)])
    noise = qspca.sparsity_path(np.random.default_rng(0).standard_normal((30, 90)))
    assert (np.diff(noise.variance) >= 0).all()
    assert np.array_equal(np.count_nonzero(noise.components, axis=1), noise.k)


def test_pitprops_optima(shared_data, pitprops_optima):
    table = qspca.read(shared_data / "pitprops_corr.csv", covariance=True, n_samples=180)
    assert_allclose(qspca.sparsity_path(table).variance, pitprops_optima, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "k", "best_known"),
    [("colon_alon", 20, 18.3913), ("leukemia_golub_38", 50, 34.8606), ("srbct_khan", 5, 4.8167)],
)
def test_gene_sets_reach_the_best_known_variance(shared_data, name, k, best_known):
    model = qspca.SparsePCA(k=k).fit(qspca.read(shared_data / f"{name}.csv.gz"))
    assert model.explained_variance_[0] >= 0.999 * best_known


@pytest.mark.parametrize("missing", ["mean", "pairwise"])
@pytest.mark.parametrize("drop", [(), ("gender", "education", "age")])
def test_five_components_are_the_five_traits(shared_data, missing, drop):
    model = qspca.SparsePCA(5, k=5, missing=missing).fit(qspca.read(shared_data / "bfi.csv", drop=drop))
    traits = {"".join(name[0] for name in model.feature_names_in_[support]) for support in model.supports_}
    assert traits == {letter * 5 for letter in "ACENO"}


@pytest.mark.parametrize(("wide_column", "is_pooled"), [(1.0, True), (1.2, True), (4.0, False)])
def test_pooling_is_skipped_only_where_no_weak_component_could_win(rng, monkeypatch, wide_column, is_pooled):
    X, calls = rng.standard_normal((200, 100)), []
    X[:, 0] *= wide_column
    monkeypatch.setattr(search, "pool", lambda *given: calls.append(1) or pool(*given))
    qspca.SparsePCA(k=5, standardize=False).fit(X)
    assert bool(calls) == is_pooled


def test_the_shared_exponentials_give_the_posterior_of_the_mixture():
    z, prior = np.linspace(0, 9, 19), Prior(np.array([[0.1]]), np.array([[3.0]]), np.array([[1.5]]))
    positive, negative = (0.05 * norm.pdf(z, mean, 2.5**0.5) for mean in (3, -3))
    probability, sign = prior.posterior(z)
    assert_allclose(probability[0], (positive + negative) / (positive + negative + 0.9 * norm.pdf(z)))
    assert_allclose(sign[0], (positive - negative) / (positive + negative), atol=1e-15)
    assert_allclose(expit(prior.log_odds(z)), probability)
