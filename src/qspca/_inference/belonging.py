"""The test that a variable belongs to one factor, beyond the other factors that it and that one correlate with.

In the factor model ``x = L f + e``, the null is that the variable's loading on this factor is zero. Adjusting for the
other factors' scores is not enough, since scores are noisy and leave part of their factors behind. So each other
factor is measured twice, from disjoint halves of its members, and each half is the instrument of the other (Bollen
1996, Psychometrika 61, 109-121). Under the null, what is left of the variable is then only noise, of its own and of
the first halves, and the score holds none of that.
"""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._ranking import ranked

# A variable is tested beyond the other factors that it is a member of, and those that it follows most closely, up to
# this many. More would use up the held-out rows, and few variables load on more.
_MOST_OTHER_FACTORS = 4
# Two halves that correlate by less than this many standard errors measure nothing, and would only add noise.
_LEAST_AGREEMENT = 2.0


class Proxies(NamedTuple):
    """Two measures of each of some factors, from different variables."""

    columns: Indices
    #: A row for each factor and a column for each of `columns`.
    first: Floats
    second: Floats


def other_factors(training: Covariance, others: Floats, loadings: Floats, tested: Indices) -> list[Proxies]:
    """For each tested variable, the `others` that could explain it. No proxy has it, or a member of `loadings`."""
    products = training.times(others)
    deviations = np.sqrt(np.maximum(np.sum(products * others, axis=1), np.finfo(float).tiny))
    closeness = np.abs(products[:, tested]) / deviations[:, None] * training.inverse_deviations[tested]
    proxies = []
    for j, priority in zip(tested, (closeness + (others[:, tested] != 0)).T, strict=True):
        weights = others[ranked(priority)[:_MOST_OTHER_FACTORS]] * (loadings == 0)
        weights[:, j] = 0.0
        columns = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, columns]
        # By factor and then by strength, so that taking every other one halves each factor evenly.
        order = np.lexsort((-np.abs(weights).max(axis=0), np.abs(weights).argmax(axis=0)))
        in_first = np.isin(np.arange(len(columns)), order[::2])
        proxies.append(Proxies(columns, weights * in_first, weights * ~in_first))
    return proxies


def beyond_factors(
    variable: Floats, score: Floats, first: Floats, second: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The variable and the score without the factors that the columns of both `first` and `second` measure.

    The variable loses a combination of `first` that leaves it uncorrelated with `second`, and the score the other way
    round. An error in either combination then matters only through its product with the other's. The rows count by
    their `weights`.
    """
    observed = ~np.isnan(variable)
    if observed.sum() <= 2 * first.shape[1] + 1:  # the two halves could be made to agree exactly
        return np.full(len(variable), np.nan), score
    shares = weights[observed] / weights[observed].sum()
    first, second = _whitened(first[observed], shares), _whitened(second[observed], shares)
    left, agreement, right = np.linalg.svd(first.T * shares @ second, full_matrices=False)
    kept = agreement > _LEAST_AGREEMENT * np.linalg.norm(shares)
    first, second, agreement = first @ left[:, kept], second @ right[kept].T, agreement[kept]
    variable, score = variable.copy(), score.copy()
    variable[observed] -= first @ (shares * variable[observed] @ second / agreement)
    score[observed] -= second @ (shares * score[observed] @ first / agreement)
    return variable, score


def _whitened(scores: Floats, shares: Floats) -> Floats:
    """Uncorrelated columns of variance 1 that span the centred scores, with each row counted by its share."""
    roots = np.sqrt(shares)[:, None]
    vectors, values, _ = np.linalg.svd((scores - shares @ scores) * roots, full_matrices=False)
    return vectors[:, values > 1e-8 * values.max(initial=0.0)] / roots
