import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qspca._covariance import Gram
from qspca._covariance.stored import all_rows
from qspca._covariance.wide import Wide
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
from qspca._spectrum.eigen import leading_eigenpairs
from qspca._spectrum.noise import count_above_noise, noise_edge
from qspca._spectrum.rotation import simple_structure, varimax
from qspca._spectrum.transformed import Projected, Weighted


def orthonormal(rng, count, d):
    return np.linalg.qr(rng.standard_normal((d, count)))[0].T


def varimax_criterion(loadings):
    return np.var(loadings**2, axis=1).sum()


@given(seed=st.integers(0, 10**6), wide=st.booleans())
def test_transformed_covariances_are_those_of_the_transformed_cells(seed, wide):
    rng = np.random.default_rng(seed)
    X, directions, weights = rng.standard_normal((9, 12)), orthonormal(rng, 2, 12), rng.uniform(0, 2, 12)
    base = Wide(np.ascontiguousarray(X.T) / 3, 9) if wide else Gram(X.T @ X / 9, 9)
    cells = (X - X @ directions.T @ directions) * weights
    S, covariance = cells.T @ cells / 9, Weighted(Projected(base, directions), weights)
    index, values, wanted = np.array([[1, 4], [7, 2]]), rng.standard_normal((2, 2)), np.array([[3, 0], [5, -1]])
    combined = np.einsum("bm,bmd->bd", values, S[index])
    assert_allclose(covariance.diagonal, S.diagonal(), atol=1e-12)
    assert_allclose(covariance.dense(), S, atol=1e-12)
    assert_allclose(covariance.times(directions), directions @ S, atol=1e-12)
    assert_allclose(covariance.combine(index, values), combined, atol=1e-12)
    assert_allclose(
        covariance.combine_at(index, values, wanted), [combined[0, [3, 0]], [combined[1, 5], 0]], atol=1e-12
    )
    assert_allclose(covariance.submatrix(index[1]), S[np.ix_([7, 2], [7, 2])], atol=1e-12)
    assert_allclose(leading_eigenpairs(covariance, 3).values, np.linalg.eigvalsh(S)[:-4:-1])


@pytest.mark.parametrize(("n", "d"), [(400, 300), (20, 300), (50, 8)])
def test_leading_eigenpairs_are_lapacks_and_stop_at_the_rank(rng, n, d):
    X = rng.standard_normal((n, d)) + rng.standard_normal((n, 3)) @ rng.standard_normal((3, d))
    S = X.T @ X / n
    values, vectors = np.linalg.eigh(S)
    found = leading_eigenpairs(Gram(S, n), 3, tolerance=1e-12)
    assert_allclose(found.values, values[:-4:-1])
    assert_allclose(np.abs(found.vectors @ vectors[:, :-4:-1]), np.eye(3), atol=1e-5)
    assert len(leading_eigenpairs(Gram(S, n), 25).values) == min(n, d, 25)


def test_a_sparse_tables_large_submatrix_and_rough_product_are_the_dense_ones(rng, monkeypatch):
    X = rng.poisson(0.2, (60, 1100)).astype(float) + np.eye(60)[:, np.arange(1100) % 60]
    index = rng.permutation(1100)[:250]
    with Runner(1) as runner:
        covariance = prepare(sp.csr_array(X), Preprocessing(), runner, store=False).covariance
    assert_allclose(covariance.submatrix(index), np.corrcoef(X[:, index].T), atol=1e-12)
    monkeypatch.setattr("qspca._covariance.sparse.SINGLE_FROM", 0)
    vectors = rng.standard_normal((11, 1100))
    assert_allclose(covariance.times(vectors), vectors @ np.corrcoef(X.T), atol=1e-10)
    assert 1e-10 < np.abs(covariance.rough_times(vectors) - vectors @ np.corrcoef(X.T)).max() < 1e-3


@pytest.mark.parametrize("rate", [0.1, 2])
def test_a_sparse_tables_whole_matrix_is_the_dense_one_at_any_density(rng, rate):
    X = rng.poisson(rate, (60, 1100)).astype(float) + np.eye(60)[:, np.arange(1100) % 60]
    with Runner(1) as runner:
        covariance = prepare(sp.csr_array(X), Preprocessing(), runner, store=False).covariance
        assert_allclose(all_rows(covariance, np.float64, runner), np.corrcoef(X.T), atol=1e-12)


def test_varimax_reaches_the_best_angle_of_a_full_sweep(rng):
    vectors = np.linalg.qr(rng.standard_t(3, (40, 2)))[0].T
    turns = [np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]) for a in np.linspace(0, np.pi / 2, 2000)]
    best = max(varimax_criterion(turn @ vectors) for turn in turns)
    assert varimax_criterion(varimax(vectors, 1e-12) @ vectors) == pytest.approx(best, rel=1e-5)


@given(seed=st.integers(0, 10**6), count=st.integers(2, 6))
def test_rotation_unmixes_groups_from_any_basis(seed, count):
    rng = np.random.default_rng(seed)
    groups = np.kron(np.eye(count), np.ones(5)) * rng.uniform(0.5, 1, 5 * count)
    groups /= np.linalg.norm(groups, axis=1, keepdims=True)
    mixed = orthonormal(rng, count, count) @ groups
    assert_allclose(np.abs(simple_structure(mixed) @ mixed @ groups.T).max(axis=0), 1, atol=1e-6)


def test_the_edge_is_marchenko_and_pasturs_for_equal_variances():
    assert noise_edge(np.full(10**5, 2.0), 10**5, 4 * 10**5) == pytest.approx(2 * 1.5**2, rel=2e-3)


@pytest.mark.parametrize("spread", [0, 0.4])
def test_only_spikes_stand_above_noise_of_equal_or_unequal_variances(rng, spread):
    counts = []
    for _ in range(20):
        X = rng.standard_normal((150, 100)) * rng.lognormal(0, spread, 100)
        X += 0.5 * rng.standard_normal((150, 2)) @ rng.standard_normal((2, 100))
        covariance = Gram(np.cov(X.T, bias=True), 150)
        counts.append(count_above_noise(leading_eigenpairs(covariance, 10), covariance.diagonal, 149))
    assert counts.count(2) >= 18


def test_a_given_background_is_the_leading_principal_components(rng):
    X = rng.standard_normal((80, 12)) @ rng.standard_normal((12, 12))
    with Runner(1) as runner:
        prepared = set_background_aside(prepare(X, Preprocessing(background=2), runner), runner)
    values = np.linalg.eigvalsh(np.corrcoef(X.T))
    assert_allclose(np.linalg.eigvalsh(prepared.covariance.dense()), [0, 0, *values[:-2]], atol=1e-10)
