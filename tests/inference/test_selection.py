import numpy as np
import pytest
import scipy.sparse as sp
from oracles import spiked
from scipy.stats import kstest

import qspca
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
        chosen = qspca.select_variables(X, 0.2, k=10, random_state=seed).support
        false_shares.append(len(np.setdiff1d(chosen, support)) / max(1, len(chosen)))
        powers.append(np.isin(support, chosen).mean())
    assert np.mean(false_shares) < 0.2
    assert np.mean(powers) > 0.9


@pytest.mark.filterwarnings("ignore:Nothing like component")
def test_choosing_the_component_from_noise_does_not_make_it_significant(rng):
    found = [qspca.select_variables(rng.lognormal(size=(45, 30)), k=5, random_state=t) for t in range(20)]
    assert np.mean([len(each.support) > 0 for each in found]) < 0.2
    assert all(len(each.tested) == 10 * each.matched for each in found)


def test_the_training_rows_choice_leaves_the_p_values_uniform(rng, monkeypatch):
    monkeypatch.setattr("qspca._inference.matching._LEAST_RESEMBLANCE", 0)
    monkeypatch.setattr("qspca._inference.matching._MOST_RIVALS", 0)
    found = [qspca.select_variables(rng.lognormal(size=(45, 30)), k=5, random_state=t) for t in range(60)]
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
    found = qspca.stability(rng.standard_normal((100, 80)), 5, n_draws=20)
    assert found.frequencies.sum() == pytest.approx(5)
    assert found.frequencies[found.components != 0].mean() < 0.5


@pytest.mark.parametrize("method", [qspca.select_variables, qspca.stability, qspca.detect])
def test_resampling_needs_rows(method):
    with pytest.raises(qspca.InputError, match="needs the rows"):
        method(qspca.CovarianceMatrix(np.eye(4), 50))
