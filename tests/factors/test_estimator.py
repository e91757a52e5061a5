import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from planting import best_f1, blocks, groups_of, planted, quietly
from sklearn.linear_model import Lasso
from sklearn.utils.estimator_checks import check_estimator

import qspca
from qspca import InputError, QspcaWarning, SparseFactors


def test_scikit_learn_accepts_it():
    with warnings.catch_warnings(action="ignore"):
        results = check_estimator(SparseFactors(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 30


@pytest.mark.parametrize(
    ("d", "groups", "correlation"),
    [
        (150, blocks(40, 15, 6, 3), 0),
        (120, blocks(*[4] * 25), 0),
        (120, blocks(40, 40, 40), 0),
        (8, blocks(8), 0),
        (100, blocks(12, 12, 12), 0.5),
        (80, [list(range(15)), list(range(10, 25))], 0),
    ],
    ids=["own sizes", "over twenty", "covering", "one scale", "correlated", "overlapping"],
)
def test_planted_groups_are_found_exactly_with_their_number_given_or_not(rng, d, groups, correlation):
    X = planted(rng, 500, d, groups, 1.2, correlation) * rng.choice([-1, 1], d)
    for count in ("auto", len(groups)):
        model = SparseFactors(count).fit(X)
        assert (groups_of(model), model.n_background_) == (groups, 0)
        assert model.reproducibility_.min() > 0.85
        assert not model.few_rows_.any()


def test_variances_descend_and_are_those_of_the_scores(rng):
    X = planted(rng, 200, 60, blocks(5, 12, 8), correlation=0.4)
    model = SparseFactors().fit(X)
    adjusted = np.linalg.qr(model.transform(X), mode="r").diagonal() ** 2 / 200
    assert model.k_.tolist() == [12, 8, 5]
    assert_allclose(model.explained_variance_, adjusted)
    assert_allclose(np.linalg.norm(model.components_, axis=1), 1)
    assert model.score(X) == pytest.approx(model.explained_variance_ratio_.sum())


SPOILERS = {
    "nothing": lambda X, rng: X,
    "dense factors": lambda X, rng: X + 0.5 * rng.standard_normal((400, 3)) @ rng.standard_normal((3, 800)),
    "heavy rows": lambda X, rng: X / np.sqrt(rng.chisquare(5, (400, 1))),
    "a wild row": lambda X, rng: X + 200 * np.outer(np.arange(400) == 7, np.arange(800) >= 770),
}


@pytest.mark.parametrize("trouble", SPOILERS)
def test_a_group_too_weak_for_rotation_is_found_beneath_troubles(rng, trouble):
    X = SPOILERS[trouble](planted(rng, 400, 800, blocks(20), 0.33), rng)
    model = quietly(SparseFactors(), X)
    assert (model.n_components_, model.n_background_) == (1, 3 * (trouble == "dense factors"))
    assert best_f1(model, range(20)) > 0.85


def test_a_weak_group_is_found_beside_strong_ones_and_past_near_copies(rng):
    X = planted(rng, 400, 600, blocks(30, 30))
    X[:, 100:112] += 0.42 * rng.standard_normal((400, 1))
    X[:, 201] = X[:, 200]
    for count in ("auto", 3):
        model = quietly(SparseFactors(count), X)
        assert model.n_components_ == 3
        assert best_f1(model, range(100, 112)) > 0.85


NOISES = {
    "normal": (lambda rng: rng.standard_normal((100, 60)), {}),
    "lognormal": (lambda rng: rng.lognormal(0, 1.5, (200, 40)), {}),
    "rare": (lambda rng: rng.poisson(0.02, (1000, 40)), {}),
    "gaps": (lambda rng: np.where(rng.random((200, 30)) < 0.3, np.nan, rng.random((200, 30))), {"missing": "pairwise"}),
    "shared gaps": (
        lambda rng: np.where(np.outer(np.arange(400) > 60, np.arange(40) < 15), np.nan, rng.random((400, 40))),
        {"missing": "mean"},
    ),
    "uneven depth": (
        lambda rng: rng.poisson(rng.lognormal(0, 1, 300) * rng.lognormal(0, 0.6, (400, 1))),
        {"counts": True},
    ),
}


@pytest.mark.parametrize("noise", NOISES)
def test_noise_seldom_gives_a_factor(rng, noise):
    draw, options = NOISES[noise]
    assert sum(quietly(SparseFactors(**options), draw(rng)).n_components_ for _ in range(8)) <= 1


@pytest.mark.parametrize("missing", ["pairwise", "mean"])
def test_groups_are_found_through_gaps(rng, missing):
    X = planted(rng, 600, 40, blocks(10, 6), 1.3)
    X[rng.random(X.shape) < np.linspace(0.5, 0, 40)] = np.nan
    assert groups_of(SparseFactors(missing=missing).fit(X)) == blocks(10, 6)


def test_noise_is_called_noise_with_the_number_given_or_not(rng):
    X = rng.standard_normal((100, 60))
    with pytest.warns(QspcaWarning, match="No factor was found: no group .* stands out from noise"):
        assert SparseFactors().fit_transform(X).shape == (100, 0)
    with pytest.warns(QspcaWarning, match=r"\(2 of 2\) cannot be told from chance"):
        model = SparseFactors(2).fit(X)
    assert model.n_components_ == 2
    assert model.reproducibility_.max() < 0.3


@pytest.mark.parametrize("robust", [True, False])
def test_one_row_is_no_group_and_a_few_rows_are_a_flagged_one(rng, robust):
    X = planted(rng, 200, 80, blocks(8))
    X[0, 20:30] += 100
    X[1:5, 40:50] += 10
    with pytest.warns(QspcaWarning, match="A few rows carry factor"):
        model = SparseFactors(robust=robust).fit(X)
    assert groups_of(model) == [list(range(8)), list(range(40, 50))]
    assert model.few_rows_.tolist() == [support[0] == 40 for support in model.supports_]


def test_a_market_beside_stocks_in_no_sector_is_background_and_is_out_of_the_scores(rng):
    sectors, market = blocks(*[12] * 5), rng.standard_normal((800, 1))
    X = planted(rng, 800, 100, sectors, 0.8) + market
    model = SparseFactors().fit(X)
    assert (groups_of(model), model.n_background_) == (sectors, 1)
    assert np.abs(np.corrcoef(market.T, model.transform(X).T)[0, 1:]).max() < 0.2
    assert SparseFactors(background=0).fit(X).n_background_ == 0


@pytest.mark.parametrize("size", [9, 10, 12])
def test_what_all_the_groups_share_stays_in_their_scores_and_tops_the_tree(rng, size):
    sectors, market = blocks(*[size] * 5), rng.standard_normal((800, 1))
    X = planted(rng, 800, 5 * size, sectors, 0.8) + market
    model = SparseFactors().fit(X)
    assert (groups_of(model), model.n_background_) == (sectors, 0)
    assert np.corrcoef(market.T, model.transform(X).T)[0, 1:].min() > 0.65
    assert model.levels().query("level == 0").group.tolist() == [0] * 5 * size


@pytest.mark.parametrize("background", ["auto", 0])
def test_a_dense_factor_with_nothing_beneath_is_returned_and_flagged(rng, background):
    X = rng.standard_normal((200, 200)) + np.outer(rng.standard_normal(200), rng.standard_normal(200))
    with pytest.warns(QspcaWarning, match="has no sharp edge"):
        assert SparseFactors(background=background).fit(X).dense_.tolist() == [True]
    with pytest.warns(QspcaWarning, match="beyond 1 broad factor"):
        assert SparseFactors(background=1).fit(X).n_components_ == 0


def test_both_levels_of_a_hierarchy_are_named(rng):
    facets, traits = blocks(*[5] * 12), blocks(*[15] * 4)
    X = planted(rng, 2000, 60, facets + traits)
    fine, coarse = SparseFactors().fit(X), SparseFactors(4).fit(X)
    assert (groups_of(fine), groups_of(coarse)) == (facets, traits)
    assert [count for count, _ in fine.other_levels_] == [4]
    assert [count for count, _ in coarse.other_levels_] == [12]


def test_the_stronger_groups_alone_are_no_coarser_level(rng):
    model = SparseFactors().fit(planted(rng, 600, 120, blocks(20, 16, 12, 9, 7, 5)))
    assert (model.n_components_, model.other_levels_) == (6, [])


def test_sizes_and_signs_are_kept_to_when_given(rng):
    X = planted(rng, 300, 60, blocks(12, 6))
    X[:, :3] *= -1
    assert SparseFactors(k=4).fit(X).k_.tolist() == [4, 4]
    sized = SparseFactors(2, k=[15, "auto"]).fit(X)
    assert sized.k_.tolist() == [15, 6]
    assert set(range(12)) <= set(sized.supports_[0])
    positive = SparseFactors(nonnegative=True).fit(X)
    assert groups_of(positive) == [list(range(3, 12)), list(range(12, 18))]
    assert positive.components_.min() == 0


def test_counts_give_a_factor_that_is_high_in_each_population_and_one_for_the_treatment(rng):
    kinds, treated = rng.integers(3, size=600), rng.random(600) < 0.5
    rates = np.tile(rng.lognormal(0, 0.5, 200), (600, 1))
    for kind in range(3):
        rates[kinds == kind, 10 * kind : 10 * kind + 10] *= 6
    rates[treated, 50:60] *= 6
    counts = sp.csr_array(rng.poisson(rates * rng.lognormal(0, 0.3, (600, 1))))
    scores = quietly(SparseFactors(4, counts=True), counts).transform(counts)
    labels = np.column_stack([kinds[:, None] == np.arange(3), treated])
    assert np.corrcoef(labels.T, scores.T)[:4, 4:].max(axis=1).min() > 0.8


def test_a_program_that_dominates_the_totals_is_no_background_and_makes_no_other(rng):
    rates = np.full((300, 80), 3.0)
    rates[rng.random(300) < 0.5, :8] *= 4
    model = SparseFactors(counts=True).fit(rng.poisson(rates))
    assert (model.n_components_, model.n_background_) == (1, 0)
    assert best_f1(model, range(8)) > 0.85


@pytest.mark.parametrize("shape", [(300, 40), (60, 1100)])
def test_every_layout_and_any_threads_give_the_same_model(rng, shape):
    X = np.round(np.maximum(planted(rng, *shape, blocks(15, 10), 2.5), 0), 3)
    reference = SparseFactors(n_jobs=1).fit(X)
    assert reference.n_components_ == 2
    assert_array_equal(SparseFactors(n_jobs=2).fit(X).components_, reference.components_)
    batches = SparseFactors()
    with warnings.catch_warnings(action="ignore", category=QspcaWarning):
        batches.partial_fit(X[:30]).partial_fit(X[30:])
    for other in (SparseFactors().fit(sp.csr_array(X)), batches):
        assert_allclose(other.components_, reference.components_, atol=1e-4)
        assert_allclose(other.reproducibility_, reference.reproducibility_, atol=1e-3)


def test_a_covariance_gives_the_factors_of_its_normal_rows_with_a_caution(rng):
    X = planted(rng, 200, 70, blocks(15, 10))
    with pytest.warns(QspcaWarning, match="as for normal data"):
        from_matrix = SparseFactors().fit_covariance(np.cov(X.T), len(X))
    assert np.isnan(from_matrix.reproducibility_).all()
    assert_allclose(from_matrix.components_, SparseFactors(robust=False).fit(X).components_, atol=1e-4)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_units_offsets_and_the_order_of_columns_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    X, order = planted(rng, 200, 30, blocks(9, 5), 1.5), rng.permutation(30)
    moved = (X * rng.lognormal(0, 4, 30) + 1e3 * rng.standard_normal(30))[:, order]
    assert_allclose(SparseFactors(2).fit(moved).components_, SparseFactors(2).fit(X).components_[:, order], atol=1e-4)


def test_a_very_wide_table_is_screened_with_a_note_unless_thorough(rng):
    group = list(range(0, 5100, 170))
    X = planted(rng, 60, 5100, [group], 1.6)
    with pytest.warns(QspcaWarning, match="thorough=True"):
        assert best_f1(SparseFactors().fit(X), group) > 0.95
    with warnings.catch_warnings(action="error", category=QspcaWarning):
        assert best_f1(SparseFactors(thorough=True).fit(X), group) > 0.95


@pytest.fixture
def small_samples(monkeypatch):
    """A table counts as very wide from 60 variables, and its sample has 300 rows."""
    monkeypatch.setattr("qspca._factors.fit.WIDEST_THOROUGH", 60)
    monkeypatch.setattr("qspca._factors.rows.sample_size", lambda _: 300)


def test_a_samples_chance_correlations_are_not_credited_with_all_the_rows(rng, small_samples):
    with pytest.warns(QspcaWarning) as caught:
        assert SparseFactors().fit(rng.standard_normal((6000, 100))).n_components_ == 0
    assert not any("pairs of variables" in str(each.message) for each in caught)


def test_groups_found_in_a_sample_get_the_loadings_of_all_the_rows(rng, small_samples):
    X = planted(rng, 6000, 100, blocks(12, 7))
    with pytest.warns(QspcaWarning, match="in a sample of 300 rows"):
        model = SparseFactors(robust=False).fit(X)
    assert groups_of(model) == blocks(12, 7)
    for component, members in zip(model.components_, model.supports_, strict=True):
        assert_allclose(component[members], np.abs(np.linalg.eigh(np.corrcoef(X[:, members].T))[1][:, -1]), atol=1e-6)


def test_a_sampled_table_has_the_same_groups_and_background_in_every_layout(rng, small_samples):
    import dask.array as da

    X = planted(rng, 1500, 100, blocks(12, 12, 12)) + rng.standard_normal((1500, 1))
    for form in (X, sp.csr_array(X), da.from_array(X, chunks=(750, 100))):
        model = quietly(SparseFactors(), form)
        assert (groups_of(model), model.n_background_) == (blocks(12, 12, 12), 1)


def test_constants_get_no_loading_and_an_own_solver_gives_q(rng):
    X = planted(rng, 100, 12, blocks(5))
    X[:, 8] = 3
    model = SparseFactors(solver=Lasso(0.1), robust=False).fit(X)
    assert groups_of(model) == blocks(5)
    assert_allclose(model.q_, qspca.q_statistics(X, 10, Lasso(0.1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 10}, "more than the rank"),
        ({"n_components": 9, "background": 2}, "beyond 2 broad factors"),
        ({"n_components": "all"}, "n_components must be"),
        ({"k": 21}, "k=21 is more than"),
        ({"n_components": 2, "k": [3]}, "1 entries for 2"),
        ({"thorough": "yes"}, "thorough must be"),
    ],
)
def test_impossible_requests_are_refused(rng, options, message):
    with pytest.raises(InputError, match=message):
        SparseFactors(**options).fit(rng.standard_normal((10, 20)))


def test_a_gene_table_of_few_rows_is_not_called_noise(shared_data):
    genes = pd.read_csv(shared_data / "leukemia_golub_38.csv.gz")
    is_aml = pd.get_dummies(pd.read_csv(shared_data / "leukemia_golub_38_labels.csv").iloc[:, -1]).iloc[:, 0]
    model = quietly(SparseFactors(), genes)
    assert np.abs(np.corrcoef(is_aml, model.transform(genes).T)[0, 1:]).max() > 0.75
    assert not model.few_rows_[0]


def test_a_real_questionnaires_scales_are_recovered(shared_data):
    items = pd.read_csv(shared_data / "known_groups" / "spi.csv.gz")
    scales = pd.read_csv(shared_data / "known_groups" / "spi.groups.csv").groupby("group").variable
    model = SparseFactors().fit(items)
    assert np.mean([best_f1(model, items.columns.get_indexer(names)) for _, names in scales]) > 0.97
    assert 5 in [count for count, _ in model.other_levels_]


@pytest.mark.parametrize("n_rows", [100, 150, 250])
def test_the_traits_of_a_long_inventory_are_no_background_in_a_small_study(shared_data, rng, n_rows):
    items = pd.read_csv(shared_data / "known_groups" / "neo_pi_r.csv.gz")
    models = [quietly(SparseFactors(), items.sample(n_rows, random_state=rng)) for _ in range(8)]
    assert [model.n_background_ for model in models] == [0] * 8


@pytest.mark.parametrize("n_factors", [2, 3, 5])
def test_a_group_is_found_beneath_dense_factors_in_a_table_of_modest_width(rng, n_factors):
    X = planted(rng, 400, 280, blocks(15), 0.7)
    X += 0.5 * rng.standard_normal((400, n_factors)) @ rng.standard_normal((n_factors, 280))
    model = quietly(SparseFactors(), X)
    assert (groups_of(model), model.n_background_) == (blocks(15), n_factors)


def test_the_trace_of_an_estimated_market_is_no_group(rng):
    X = planted(rng, 520, 80, blocks(*[12] * 4)) + rng.standard_normal((520, 1))
    model = SparseFactors().fit(X)
    assert (groups_of(model), model.n_background_, model.other_levels_) == (blocks(*[12] * 4), 1, [])


def test_dense_factors_with_nothing_beneath_are_as_many_as_they_are(rng):
    X = rng.standard_normal((300, 300)) + rng.standard_normal((300, 3)) @ rng.standard_normal((3, 300))
    model = quietly(SparseFactors(), X)
    assert (model.dense_.tolist(), model.n_background_) == ([True] * 3, 0)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.sampled_from([3, 4, 9, 30]), st.sampled_from([2, 3, 6, 12])),
    count=st.sampled_from(["auto", 1, 3]),
    noise=st.sampled_from([0, 1]),
)
def test_a_tiny_or_singular_table_gives_unit_components_or_a_refusal(seed, shape, count, noise):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1])) + noise * rng.standard_normal(shape)
    with suppress(InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
        model = quietly(SparseFactors(count), X)
        assert_allclose(np.linalg.norm(model.components_, axis=1), 1)
        assert count in ("auto", model.n_components_)
