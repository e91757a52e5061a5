from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare, kurtosis

from qspca._inference.calibration import Calibration
from qspca._inference.nuisance import Nuisance, residuals
from qspca._inference.strata import Strata


def dense_shuffle(strata, X, rng):
    return strata.shuffled(X.T.copy(), rng).T


def sparse_shuffle(strata, X, rng):
    return strata.shuffled_sparse(sp.csc_array(X), rng).toarray()


SHUFFLES = pytest.mark.parametrize("shuffle", [dense_shuffle, sparse_shuffle])


@SHUFFLES
@given(seed=st.integers(0, 10**6), n_groups=st.integers(1, 4))
def test_a_shuffle_keeps_each_groups_values_and_leaves_the_gaps(shuffle, seed, n_groups):
    rng = np.random.default_rng(seed)
    X = rng.choice([0, 0, 0, 1, 2.5, -3, np.nan], (24, 5))
    strata = Strata(rng.permutation(np.arange(24) % n_groups))
    drawn = shuffle(strata, X, rng)
    assert_array_equal(np.isnan(drawn), np.isnan(X))
    assert not np.array_equal(drawn, X, equal_nan=True)
    for rows in strata.groups:
        assert_array_equal(np.sort(drawn[rows], axis=0), np.sort(X[rows], axis=0))


@SHUFFLES
def test_every_arrangement_is_equally_likely_and_columns_move_independently(shuffle, rng):
    pair = np.array([[1, 1], [np.nan, 0], [2, np.nan], [0, 0]])
    drawn = np.nan_to_num(shuffle(Strata.of(4), np.tile(pair, 2000), rng))
    counts = Counter(each.tobytes() for each in np.split(drawn, 2000, axis=1))
    assert len(counts) == 6 * 3
    assert chisquare(list(counts.values())).pvalue > 0.01


def test_strata_follow_the_levels_and_cut_along_the_numbers(rng):
    batch, age = pd.Series(rng.choice(list("abc"), 400)), pd.Series(rng.uniform(20, 80, 400))
    for rows in Strata.of(400, [batch, age]).groups:
        assert batch[rows].nunique() == 1
        assert 10 <= len(rows) < 20
        assert np.ptp(age[rows]) < 20


def test_a_covariate_that_would_leave_single_rows_is_not_crossed():
    subject, visit = pd.Series(np.repeat(np.arange(30), 2).astype(str)), pd.Series(["before", "after"] * 30)
    assert_array_equal(Strata.of(60, [visit, subject]).labels, np.repeat(np.arange(30), 2))


def test_the_gains_undo_what_the_projection_does_to_the_variances(rng):
    loadings = np.linalg.qr(rng.standard_normal((20, 2)))[0].T
    projection, noise = np.eye(20) - loadings.T @ loadings, rng.uniform(0.2, 1, 20)
    left = np.diag(projection * noise @ projection)
    assert_allclose(Nuisance(loadings, np.empty((0, 0))).noise_gains(left) ** 2 * left, noise, rtol=1e-3)


def test_a_large_cell_gets_back_what_the_projections_took_from_it(rng):
    nuisance = Nuisance(*(np.linalg.qr(rng.standard_normal((size, 3)))[0].T for size in (30, 40)))
    noise = rng.uniform(-1, 1, (30, 40))
    noise[np.arange(30), np.arange(30)] = 6
    left = nuisance.removed_from(noise.copy())
    true, diluted, restored = (kurtosis(each, axis=1).mean() for each in (noise, left, nuisance.noise_behind(left)))
    assert abs(restored - true) < abs(diluted - true) / 2


def test_gaps_leave_nothing_of_a_factor_among_the_residuals(rng):
    loadings = rng.uniform(1, 2, 40)
    variables = np.outer(loadings, rng.standard_normal(200))
    variables[rng.random(variables.shape) < rng.uniform(0, 0.5, (40, 1))] = np.nan
    from_filled = np.linalg.svd(np.nan_to_num(variables))[0][:, :1].T
    assert np.std(residuals(variables, from_filled, np.empty((200, 0)), np.empty((0, 40)))[0]) < 0.03 * np.nanstd(
        variables
    )


def test_a_p_value_counts_the_observed_table_and_ties():
    calibration = Calibration(np.arange(1.0, 20), 0.1)
    assert_allclose(calibration.p_values(np.array([25, 19, 19 + 1e-12, 18.5, 0])), [0.05, 0.1, 0.1, 0.1, 1])
    assert calibration.threshold == 18
