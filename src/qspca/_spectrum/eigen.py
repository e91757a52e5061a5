"""The leading eigenpairs of a covariance, by the route that suits its layout."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Covariance
from qspca._runtime.runner import Runner, spans
from qspca._spectrum.basis import Basis
from qspca._spectrum.transformed import Root

# LAPACK on a whole matrix is as quick as iterating up to this order, or this many times the number of pairs wanted.
_SMALL_ORDER, _ORDER_PER_PAIR = 128, 24
#: Beyond this order the matrix is formed only if the vectors wanted are nearly as large.
LARGEST_WHOLE = 1000
# A thin root is read this many variables at a time, so that a block stays in cache.
_ROOT_BLOCK = 2048
# Spare vectors in a block speed up the last wanted pair, whose gap to the next may be tiny.
_SPARE_VECTORS = 8
# Each step costs one pass over the data. Pairs that stand out from the noise settle in under ten.
_MOST_STEPS = 20
#: Pairs that stand out from the noise have converged long before the rest reach this tolerance. For it, six
#: digits in a product are plenty.
ROUGH_TOLERANCE = 1e-2
#: Broad factors have much variance, so they are among so many leading pairs.
LEADING_PAIRS = 24
#: An eigenvalue below this share of the largest is rounding error.
RANK_TOLERANCE = 1e-10


class Eigenpairs(NamedTuple):
    """Descending `values` of shape (r,), and their orthonormal `vectors` of shape (r, d)."""

    values: Floats
    vectors: Floats

    def first(self, count: int) -> "Eigenpairs":
        return Eigenpairs(self.values[:count], self.vectors[:count])


def leading_eigenpairs(covariance: Covariance, count: int, tolerance: float = 1e-6) -> Eigenpairs:
    """The `count` leading pairs, or as many as the rank allows. Each vector's largest entry is positive.

    Where they are found by iteration, that stops once no eigenvalue grows by more than the share `tolerance`.
    """
    d, largest_whole = covariance.n_features, max(_SMALL_ORDER, _ORDER_PER_PAIR * count)
    if (root := Root.of(covariance, thinner_than=min(d, largest_whole))) is not None:
        values, vectors = _of_root(root, count)
    elif d <= min(largest_whole, max(LARGEST_WHOLE, 4 * count)):
        values, vectors = _of_matrix(covariance.dense(), count)
    else:
        values, vectors = _block_krylov(covariance, count, tolerance)
    return Eigenpairs(values, with_largest_positive(vectors))


def with_largest_positive(vectors: Floats) -> Floats:
    """Fix each row's sign, in place. Of entries that are equally large but for rounding, the first decides."""
    for vector in vectors:
        sizes = np.abs(vector)
        vector *= np.sign(vector[np.argmax(sizes >= (1 - 1e-9) * sizes.max())])
    return vectors


def _of_matrix(matrix: Floats, count: int) -> Eigenpairs:
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > RANK_TOLERANCE * max(values[-1], 0.0))[::-1][:count]
    return Eigenpairs(values[kept], np.ascontiguousarray(vectors[:, kept].T))


def _of_root(root: Root, count: int) -> Eigenpairs:
    """A'A has the eigenvalues of AA', and is the smaller of the two."""
    blocks, runner = spans(root.shape[0], _ROOT_BLOCK), Runner.current()

    def inner_products(block: slice) -> Floats:
        rows = root.rows(block)
        return rows.T @ rows

    inner = np.zeros((root.shape[1], root.shape[1]))
    for part in runner.map(inner_products, blocks):
        inner += part
    values, scores = _of_matrix(inner, count)
    return Eigenpairs(values, root.times(scores / np.sqrt(values)[:, None]))


def _block_krylov(covariance: Covariance, count: int, tolerance: float) -> Eigenpairs:
    """Rayleigh-Ritz in the span of V, SV, SSV, ...

    ARPACK multiplies one vector at a time, which is slow on sparse data and slower on a cluster.
    """
    d = covariance.n_features
    times = covariance.rough_times if tolerance >= ROUGH_TOLERANCE else covariance.times
    block = times(np.random.default_rng(0).standard_normal((count + min(count, _SPARE_VECTORS), d)))
    basis, projected, border = Basis(d, RANK_TOLERANCE**1.5), np.empty((0, 0)), np.empty((len(block), 0))
    values, coefficients = np.empty(0), np.empty((0, 0))
    for _ in range(_MOST_STEPS):
        block = basis.extend(block, border)
        if not len(block):
            break
        block = times(block)
        border = basis.coordinates(block)
        projected = np.block([[projected, border[:, : len(projected)].T], [border]])
        before, (values, coefficients) = values, _of_matrix(projected, count)
        if len(before) == len(values) and np.all(values - before <= tolerance * values):
            break
    return Eigenpairs(values, basis.combined(coefficients))
