"""Rotations toward simple structure, in which each variable loads on few factors."""

import numpy as np
import scipy.linalg

from qspca._arrays import Floats, unit_rows

# The criterion is a sum of fourth powers, so the variables of largest leverage decide it.
_MOST_VARIABLES = 20_000
# Past this many entries the steps run in single precision, which doubles their speed and moves no member.
_LARGEST_IN_DOUBLE = 50_000
_MOST_STEPS = 200


def varimax(vectors: Floats, tolerance: float = 1e-5) -> Floats:
    """The orthogonal matrix R for which the rows of ``R @ vectors`` have the most uneven squared entries (Kaiser).

    `vectors` has orthonormal rows. Steps end once the criterion grows by less than the share `tolerance`.
    """
    r, d = vectors.shape
    if r < 2:
        return np.eye(r)
    leverage = np.einsum("rd,rd->d", vectors, vectors)
    if d > _MOST_VARIABLES:
        kept = np.sort(np.argpartition(-leverage, _MOST_VARIABLES)[:_MOST_VARIABLES])
        vectors, leverage = vectors[:, kept], leverage[kept]
    vectors = np.ascontiguousarray(vectors, np.float32 if vectors.size > _LARGEST_IN_DOUBLE else np.float64)
    # Start from r variables that point in different directions, found by pivoted QR. This needs no random
    # restarts, and does not depend on the basis that the eigenvectors happen to give.
    pivots = scipy.linalg.qr(vectors, mode="r", pivoting=True, check_finite=False)[1][:r]
    rotation, criterion = _nearest_orthogonal(vectors[:, pivots].T)[0], 0.0
    for _ in range(_MOST_STEPS):
        loadings = rotation @ vectors
        gradient = loadings * loadings
        gradient -= gradient.sum(axis=1, keepdims=True) / d
        gradient *= loadings
        before, (rotation, criterion) = criterion, _nearest_orthogonal(gradient @ vectors.T)
        if criterion <= before * (1 + tolerance):
            break
    return _nearest_orthogonal(rotation.astype(np.float64))[0]


def promax(loadings: Floats) -> Floats:
    """The matrix T that lets varimax `loadings` correlate: ``T @ loadings`` has unit rows, nearest to their cubes.

    This is Hendrickson and White's method. Powers from two to four gave the same agreement with known groups.
    """
    transform = (loadings**2 * loadings) @ loadings.T
    return unit_rows(transform)


def simple_structure(vectors: Floats, tolerance: float = 1e-5) -> Floats:
    """Varimax and then promax, as one matrix to apply to `vectors`."""
    rotation = varimax(vectors, tolerance)
    return promax(rotation @ vectors) @ rotation


def _nearest_orthogonal(matrix: Floats) -> tuple[Floats, float]:
    """The orthogonal factor of the polar decomposition, and the sum of the singular values."""
    left, values, right = np.linalg.svd(matrix)
    return left @ right, float(values.sum())
