"""The quick routes of the search give what the literal ones do."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from qspca._arrays import standardized
from qspca._covariance import Gram
from qspca._covariance.wide import Wide
from qspca._factors import graph, reproducibility
from qspca._factors.groups import Group, with_scores
from qspca._factors.louvain import louvain, split_by
from qspca._runtime.runner import Runner
from qspca._spectrum.basis import Basis


def wide(X):
    return Wide(np.ascontiguousarray(standardized(X).T) / np.sqrt(len(X)), len(X))


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_member_meets_the_score_of_the_others(rng, is_stored):
    X = standardized(rng.standard_normal((20, 30)) + rng.standard_normal((20, 1)))
    groups = [Group.of(rng.choice(30, size, replace=False), rng.standard_normal(size)) for size in (2, 7, 30)]
    found = with_scores(Gram(np.corrcoef(X.T), 20) if is_stored else wide(X), groups)
    for row, (members, loadings) in zip(found, groups, strict=True):
        expected = [np.corrcoef(X[:, j], X[:, members] @ (loadings * (members != j)))[0, 1] for j in range(30)]
        assert_allclose(row, expected, atol=1e-12)


@pytest.mark.parametrize("is_signed", [False, True])
def test_neighbours_are_exact_where_single_precision_cannot_order_them(rng, is_signed):
    X = np.repeat(rng.standard_normal((30, 2)), 40, axis=1) + 1e-4 * rng.standard_normal((30, 80))
    X = np.hstack([X, rng.standard_normal((30, 60))]) * rng.choice([-1, 1], 140)
    sizes = np.abs(np.corrcoef(X.T)) if is_signed else np.corrcoef(X.T)
    expected = np.sort(np.argsort(-sizes, axis=1)[:, : graph.NEIGHBOURS + 1], axis=1)
    assert_array_equal(graph._strongest(wide(X), is_signed, slice(10, 140)), expected[10:])


def test_a_half_picks_the_largest_entries_and_their_copies(rng):
    rows, counts = rng.standard_normal((5, 100)).astype(np.float32), np.array([3, 60, 8, 100, 9])
    rows[0, :5] = -9.0
    least = np.sort(np.abs(rows), axis=1)[np.arange(5), -counts]
    assert_array_equal(reproducibility._strongest(rows, counts).toarray(), rows * (np.abs(rows) >= least[:, None]))


@pytest.mark.parametrize("resolution", [0.5, 1.0, 4.0])
def test_no_two_communities_would_gain_by_joining(rng, resolution):
    weights = rng.random((80, 80)) * (rng.random((80, 80)) < 0.04)
    weights += weights.T
    degrees = weights.sum(axis=1)
    labels = louvain(sp.csr_array(weights), degrees, resolution)
    members = np.array([np.isin(np.arange(80), nodes) for nodes in split_by(labels)], dtype=float)
    gains = members @ (weights - resolution * np.outer(degrees, degrees) / degrees.sum()) @ members.T
    assert 1 < len(members) < 80
    assert np.triu(gains, 1).max() < 1e-9


def test_a_basis_of_long_vectors_takes_only_new_directions(rng):
    first = rng.standard_normal((3, 5000))
    second = np.vstack([first[0] - first[2], rng.standard_normal((2, 5000))])
    with Runner(2):
        basis = Basis(5000, 1e-15)
        vectors = np.vstack([basis.extend(block, basis.coordinates(block)) for block in (first, second)])
        assert_allclose(basis.combined(basis.coordinates(second)), second, atol=1e-10)
    assert_allclose(vectors @ vectors.T, np.eye(5), atol=1e-12)
