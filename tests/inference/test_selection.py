import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from oracles import spiked
from scipy.stats import kstest

import qspca
from qspca._inference.belonging import beyond_factors
from qspca._inference.held_out import normal_scores_p_value


@pytest.mark.parametrize("strata", [np.zeros(12, int), np.arange(12) % 3])
def test_p_values_are_uniform_for_skewed_and_tied_data(rng, strata):
    pairs = ((rng.lognormal(sigma=2, size=12) * (1 + 9 * strata), rng.poisson(1.5 + 5 * strata)) for _ in range(2000))
    p_values = [normal_scores_p_value(variable, score, strata, rng) for variable, score in pairs]
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_false_discoveries_are_controlled_with_power_to_spare():
    false_shares, powers = [], []
    for seed in range(60):
        X, support = spiked(240, 40, 5, 3, seed, df=5)
        chosen = qspca.select_variables(X, 0.2, k=10, random_state=seed, n_jobs=1).support
        false_shares.append(len(np.setdiff1d(chosen, support)) / max(1, len(chosen)))
        powers.append(np.isin(support, chosen).mean())
    assert np.mean(false_shares) < 0.2
    assert np.mean(powers) > 0.9


@pytest.mark.filterwarnings("ignore:Nothing like component")
def test_choosing_the_component_from_noise_does_not_make_it_significant(rng):
    found = [qspca.select_variables(rng.lognormal(size=(45, 30)), k=5, random_state=t, n_jobs=1) for t in range(20)]
    assert np.mean([len(each.support) > 0 for each in found]) < 0.2
    assert all(len(each.tested) == 10 * each.matched for each in found)


def test_the_training_rows_choice_leaves_the_p_values_uniform(rng, monkeypatch):
    monkeypatch.setattr("qspca._inference.matching._LEAST_RESEMBLANCE", 0)
    monkeypatch.setattr("qspca._inference.matching._MOST_RIVALS", 0)
    found = [qspca.select_variables(rng.lognormal(size=(45, 30)), k=5, random_state=t, n_jobs=1) for t in range(60)]
    assert np.mean([len(each.support) > 0 for each in found]) < 0.2
    assert 0.45 < np.mean([each.p_values[each.tested] for each in found]) < 0.55


def test_a_later_component_with_missing_cells_or_sparse_storage(rng):
    X, truth = qspca.datasets.make_spiked(600, 30, [6, 4], [9, 4])
    X[rng.random(X.shape) < 0.05] = np.nan
    for table in (X, sp.csr_array(X)):
        found = qspca.select_variables(table, 0.001, component=1, missing="pairwise")
        assert np.array_equal(found.support, np.flatnonzero(truth[1]))


def test_a_bad_cell_is_refused_whichever_side_of_the_split_it_is_on(rng):
    for row in range(12):
        X = rng.standard_normal((12, 4))
        X[row, 2] = np.nan
        with pytest.raises(qspca.InputError, match=r"Missing cells \(NaN\) in column 2"):
            qspca.select_variables(X)


def test_stability_matches_components_that_swap_places():
    X, _ = qspca.datasets.make_spiked(400, 40, 5, [6, 6])
    found = qspca.stability(X, 5, 2, n_draws=20)
    assert np.array_equal(found.components, qspca.SparsePCA(2, k=5).fit(X).components_)
    assert np.array_equal(found.frequencies, found.components != 0)
    assert (found.similarity > 0.99).all()


def test_noise_is_unstable(rng):
    found = qspca.stability(rng.standard_normal((100, 80)), 5, n_draws=20, n_jobs=1)
    assert found.frequencies.sum() == pytest.approx(5)
    assert found.frequencies[found.components != 0].mean() < 0.5


@pytest.mark.parametrize("method", [qspca.select_variables, qspca.stability, qspca.detect])
def test_resampling_needs_rows(method):
    with pytest.raises(qspca.InputError, match="needs the rows"):
        method(qspca.CovarianceMatrix(np.eye(4), 50))


def test_a_variable_of_a_correlated_factor_does_not_belong(rng):
    p_values = []
    for _ in range(200):
        factors = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300)
        score, variable, first, second = (factors[:, [0, 1, 1, 1]] + rng.standard_normal((300, 4))).T
        pair = beyond_factors(variable, score, first[:, None], second[:, None], np.ones(300))
        p_values.append(normal_scores_p_value(*pair, np.zeros(300, int), rng))
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_short_scales_that_correlate_keep_their_own_variables(rng):
    factors = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 6000)
    X = np.repeat(factors, 4, axis=1) + rng.standard_normal((6000, 12))
    model = qspca.SparseFactors(3).fit(X)
    selected = [qspca.select_variables(X, 0.005, component=i, model=model).support.tolist() for i in range(3)]
    assert sorted(selected) == np.arange(12).reshape(3, 4).tolist()


def test_subjects_count_once_in_a_p_value(rng):
    subjects = np.arange(120) // 6
    pairs = (rng.standard_normal((2, 20))[:, subjects] + 0.3 * rng.standard_normal((2, 120)) for _ in range(300))
    p_values = [normal_scores_p_value(*pair, np.zeros(120, int), rng, subjects) for pair in pairs]
    assert kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_a_subjects_rows_stay_on_one_side_of_the_split(rng):
    table = pd.DataFrame(np.repeat(rng.standard_normal((30, 40)), 8, axis=0)).add_prefix("v")
    assert len(qspca.select_variables(table, k=5).support)
    table["person"] = np.arange(240) // 8
    assert not len(qspca.select_variables(table, k=5, subject="person").support)


@pytest.fixture(scope="module")
def more_factors_than_rows():
    rng = np.random.default_rng(0)
    X = 4 * np.repeat(rng.standard_normal((39, 45)), 5, axis=1) + rng.standard_normal((39, 225))
    return X, qspca.SparseFactors(45, n_jobs=1).fit(X)


def test_factors_that_outnumber_the_rows_have_their_members_confirmed(more_factors_than_rows):
    X, model = more_factors_than_rows
    selected = set(qspca.select_variables(X, 0.05, component=44, model=model).support)
    assert selected <= set(model.supports_[44])
    assert len(selected) >= 4  # of 5, from 13 held-out rows


def test_a_broad_factor_that_the_fit_kept_is_not_set_aside_in_its_test(rng):
    X = rng.standard_normal((150, 1)) + rng.standard_normal((150, 60))
    model = qspca.SparseFactors().fit(X)
    assert (model.k_.tolist(), model.n_background_) == ([60], 0)
    assert len(qspca.select_variables(X, model=model).support) == 60


def test_factors_that_outnumber_the_rows_have_a_stability(more_factors_than_rows):
    X, model = more_factors_than_rows
    assert qspca.stability(X, model=model, n_draws=4).frequencies[model.components_ != 0].mean() > 0.9
