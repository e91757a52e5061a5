"""Tells broad factors, which touch every variable, from groups."""

from functools import cache

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._spectrum.rotation import varimax

#: Fewer loadings than this cannot show their shape, and can be read as a list: whatever they share is a group.
FEWEST_VARIABLES = 50
# Standard errors by which a factor must be sparser than normal loadings to be a group. Rotation itself adds about two.
_SPARSE_Z = 4.0
# Normal loadings lie within a quarter of their deviation of zero with this probability.
_NEAR_ZERO, _NEAR_ZERO_SHARE = 0.25, 0.197
# After the third, one normal loading is hardly ever this many times the next. Such a step marks a group even if the
# rest are not near zero, as when scaling rows to one total turns every other gene mildly against a strong program.
_STEP_DOWN = 1.5
# Several factors are groups together if their purity is this far on the way from chance to perfect.
_PURITY_GAIN = 0.1
# The chance purity is simulated on at most this many variables, beyond which it hardly changes.
_SIMULATED_VARIABLES, _SIMULATIONS = 1000, 6


def are_broad(loadings: Floats, varying: Mask) -> Mask:
    """`are_like_normal`, where there are enough variables for that to mean something."""
    return are_like_normal(loadings, varying) & (varying.sum() >= FEWEST_VARIABLES)


def are_like_normal(loadings: Floats, varying: Mask) -> Mask:
    """Which rows of rotated, unit-length `loadings` are no sparser than normal loadings would be.

    A group shows as a heavy tail, a step down, or many loadings near zero. A few large groups that share out the
    variables, as in a personality inventory, show only together: by each variable's loading on just one of them.
    """
    d = int(varying.sum())
    broad = np.array([_is_like_normal(row[varying] * np.sqrt(d)) for row in loadings], dtype=bool)
    if broad.sum() > 1 and _share_out_the_variables(loadings[broad][:, varying]):
        broad[:] = False
    return broad


def kurtosis(loadings: Floats) -> float:
    """Of loadings with a mean square of 1: 3 for normal ones, and 1 / f for equal ones on a share f of variables."""
    squares = loadings * loadings
    return float(squares @ squares / len(loadings))


def simple_structure_z(directions: Floats) -> float:
    """By how many standard errors these orthonormal rows, once rotated, share out the variables better than chance."""
    count, d = directions.shape
    chance_mean, chance_std = _chance_purity(count, min(d, _SIMULATED_VARIABLES))
    return (_purity(varimax(directions, 1e-3) @ directions) - chance_mean) / chance_std


def _is_like_normal(loadings: Floats) -> bool:
    slack = _SPARSE_Z / np.sqrt(len(loadings))
    sizes = np.sort(np.abs(loadings))[::-1]
    near_zero, upper_half = np.mean(sizes < _NEAR_ZERO), sizes[2 : len(sizes) // 2]
    return bool(
        np.all(upper_half[:-1] < _STEP_DOWN * upper_half[1:])
        and kurtosis(loadings) <= 3 + max(slack * np.sqrt(24), 0.5)
        and near_zero <= _NEAR_ZERO_SHARE + max(slack * np.sqrt(_NEAR_ZERO_SHARE * (1 - _NEAR_ZERO_SHARE)), 0.05)
    )


def _share_out_the_variables(loadings: Floats) -> bool:
    count, d = loadings.shape
    chance_mean, chance_std = _chance_purity(count, min(d, _SIMULATED_VARIABLES))
    return _purity(loadings) > chance_mean + max(_PURITY_GAIN * (1 - chance_mean), 3 * chance_std)


def _purity(loadings: Floats) -> float:
    """The mean over variables of the sum of squared shares of their loadings: 1 if each loads on a single factor."""
    squares = loadings**2
    shares = squares / np.maximum(squares.sum(axis=0), 1e-300)
    return float(np.mean(np.sum(shares**2, axis=0)))


@cache
def _chance_purity(count: int, d: int) -> tuple[float, float]:
    """The mean and deviation of `_purity` for rotated normal loadings."""
    rng, purities, errors = np.random.default_rng(0), [], []
    for _ in range(_SIMULATIONS):
        vectors = np.linalg.qr(rng.standard_normal((d, count)))[0].T
        loadings = varimax(vectors, 1e-3) @ vectors
        purities.append(_purity(loadings))
        errors.append(np.std(np.sum((loadings**2 / np.sum(loadings**2, axis=0)) ** 2, axis=0)) / np.sqrt(d))
    return float(np.mean(purities)), float(np.mean(errors))
