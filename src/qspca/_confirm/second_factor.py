"""Whether a group is one thing, by the size of what a second factor would add.

One factor is fitted to the group alone. The largest eigenvalue of the correlations that it leaves is what a second
would explain. With many rows some of that is always significant, so it must also be large beside the first factor.
"""

from functools import cache

import numpy as np
import pandas as pd

from qspca._arrays import Floats
from qspca._covariance import Covariance
from qspca._factor_model.fitting import Fitted
from qspca._factor_model.model import Pattern
from qspca._factor_model.one_factor import fit_separately, within_groups
from qspca._factor_model.reliability import hermite_coefficients
from qspca._spectrum.noise import noise_edge

#: Two equal halves reach this share where their factors correlate at about 0.65. Minor factors and a pair of items
#: that repeat each other add about half as much.
MOST_SECOND_SHARE = 0.2
# One factor fits any three members exactly.
_FEWEST_MEMBERS = 4
# An eigenvalue that is large enough to matter is then known to about two digits.
_POWER_STEPS = 16


def are_one_factor(fitted: Fitted, freedom: Floats) -> pd.arrays.BooleanArray:
    """For each fitted group; NA if it is too small to tell, or has no factor. `freedom` is that of each member."""
    members, estimates, pattern = fitted.members, fitted.estimates, fitted.estimates.pattern
    loadings = estimates.loadings if fitted.obstacle else fit_separately(members.correlations, pattern).loadings
    first, second = pattern.sums(loadings**2), _second_eigenvalues(members.correlations, pattern, loadings)
    # A residual correlation has the variance noise_i * noise_j / rows. Gaps and categories add to the noise.
    noise = np.sqrt(pattern.sums((1 / _information(fitted)[pattern.variable] - loadings**2) ** 2) / pattern.sizes)
    rows = np.maximum(np.round(pattern.sums(freedom[pattern.variable]) / pattern.sizes), 1)
    edge = cache(lambda size, count: noise_edge(np.ones(1), size, count) - 1)
    by_chance = noise * np.array([edge(*each) for each in zip(pattern.sizes, rows, strict=True)])
    has_second = (second > by_chance) & (
        _without_noise(second, noise, pattern.sizes / rows) > MOST_SECOND_SHARE * first
    )
    return pd.arrays.BooleanArray(~has_second, (pattern.sizes < _FEWEST_MEMBERS) | (first <= by_chance))


def _second_eigenvalues(correlations: Covariance, pattern: Pattern, loadings: Floats) -> Floats:
    """The largest of each group's residual correlations. With ones on their diagonal, none is much below zero."""
    vector = np.random.default_rng(0).standard_normal(len(loadings))
    for _ in range(_POWER_STEPS):
        vector /= np.sqrt(np.maximum(pattern.sums(vector**2), 1e-300))[pattern.factor]
        explained = loadings * (pattern.sums(loadings * vector)[pattern.factor] - loadings * vector)
        product = within_groups(correlations, pattern, vector) - explained
        values, vector = pattern.sums(vector * product), product
    return values - 1


def _information(fitted: Fitted) -> Floats:
    """The share of each member's variance that its cells show."""
    rows, is_ordinal = fitted.members.rows, fitted.members.is_ordinal
    if rows is None:
        return np.ones(len(is_ordinal))
    if not is_ordinal.any():
        return rows.seen_shares
    return rows.seen_shares * hermite_coefficients(rows.cells, is_ordinal, rows.worth.weights)[:, 0] ** 2


def _without_noise(values: Floats, noise: Floats, members_per_row: Floats) -> Floats:
    """The population's eigenvalue behind a sample's (Baik and Silverstein 2006), both less the noise."""
    excess = values - noise * members_per_row
    return (excess + np.sqrt(np.maximum(excess**2 - 4 * members_per_row * noise**2, 0.0))) / 2
