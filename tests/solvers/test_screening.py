"""Single precision must only ever screen: Q is that of the matrix in double precision."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import factor_data, standardized

import qspca
from qspca._covariance import Gram, deflate
from qspca._covariance.neighbours import block_neighbours
from qspca._covariance.stored import store_sketch
from qspca._covariance.wide import Wide
from qspca._q import block_q
from qspca._runtime.runner import Runner
from qspca.solvers import OMP, ThresholdedLasso


def awkward_variables(seed, n=130, d=300):
    """Unit rows with shared factors, exact copies, near-copies that single precision cannot tell apart, and a zero."""
    rng = np.random.default_rng(seed)
    X = factor_data(n, d, seed)
    X[:, 1], X[:, 3] = -X[:, 0], X[:, 2] + 1e-4 * rng.standard_normal(n)
    variables = np.ascontiguousarray(standardized(X).T / np.sqrt(n))
    variables[4] = 0.0
    return variables


def stored(variables):
    covariance = Wide(variables, variables.shape[1])
    store_sketch(covariance, Runner(1))
    assert covariance.rounded.matrix.dtype == np.float32
    return covariance


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.3, 0.03]), st.integers(0, 2), st.booleans(), st.booleans())
def test_q_is_exact_whatever_screens_it(seed, alpha, n_deflations, is_stored, has_units):
    rng, variables = np.random.default_rng(seed), awkward_variables(seed)
    if has_units:
        variables *= rng.lognormal(size=(300, 1))
    screened, exact = stored(variables) if is_stored else Wide(variables, 130), Gram(variables @ variables.T, 130)
    for _ in range(n_deflations):
        index, weights = rng.choice(300, 5, replace=False), rng.standard_normal(5)
        screened, exact = deflate(screened, index, weights), deflate(exact, index, weights)
    solver, block = ThresholdedLasso(alpha), slice(0, 7)
    q, shortfall = block_q(solver, 200, screened, block)
    assert_allclose(q, block_q(solver, 200, exact, block)[0], rtol=1e-7, atol=1e-9)
    assert q.any()
    assert not shortfall.any()


def test_a_predictor_that_rounding_hides_still_enters():
    variables = awkward_variables(0)
    S = variables @ variables.T
    entries = np.abs(S[5:]) * (np.arange(300) != np.arange(5, 300)[:, None])
    covariance = stored(variables)
    for target, strongest in enumerate(entries.max(axis=1)[:10], 5):
        fit = ThresholdedLasso(strongest - 1e-8).regress(covariance, np.array([target]), 5)
        assert_allclose(np.abs(fit.coefficients).sum(), 1e-8, rtol=1e-4)


def test_a_penalty_below_the_rounding_is_solved_exactly():
    variables = awkward_variables(1)
    solver, block = ThresholdedLasso(1e-5), slice(6, 8)
    expected = block_q(solver, 200, Gram(variables @ variables.T, 130), block)[0]
    assert_allclose(block_q(solver, 200, stored(variables), block)[0], expected, rtol=1e-9)


@pytest.mark.parametrize("solver", ["lasso", OMP()])
def test_a_wide_table_gives_the_model_of_its_matrix_on_any_number_of_threads(solver):
    X = qspca.datasets.make_spiked(130, 1050, [12, 8], [12, 7], random_state=0)[0]
    expected = qspca.SparsePCA(3, k=8, solver=solver).fit_covariance(np.cov(X.T), 130)
    one, two = (qspca.SparsePCA(3, k=8, solver=solver, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert np.array_equal(one.components_, two.components_)
    assert np.array_equal(one.q_, two.q_)
    assert_allclose(one.q_, expected.q_, atol=1e-10)
    assert_allclose(one.components_[:2], expected.components_[:2], atol=1e-10)


def test_sparse_data_too_wide_for_double_precision_are_screened_in_single():
    X = np.random.default_rng(0).poisson(np.exp(factor_data(140, 600) / 2 - 2)).astype(float)
    expected = qspca.q_statistics(X, 5)
    with qspca.config(memory=4_000_000):
        assert_allclose(qspca.q_statistics(sp.csr_array(X), 5), expected, atol=1e-10)


@pytest.mark.parametrize("count", [5, 30])
def test_known_neighbours_do_not_change_q(count):
    variables = standardized(np.random.default_rng(0).standard_normal((130, 300))).T / np.sqrt(130)
    covariance, solver, block = stored(np.ascontiguousarray(variables)), ThresholdedLasso(), slice(20, 60)
    q = block_q(solver, 10, covariance, block, block_neighbours(count, covariance, block))[0]
    assert_allclose(q, block_q(solver, 10, Gram(variables @ variables.T, 130), block)[0], rtol=1e-9)
    assert q.any()
