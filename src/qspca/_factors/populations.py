"""Aligns the factors of a count table with the populations among its rows, such as cell types.

Rotation looks only at the loadings, so it finds genes that rise together wherever that is: one program for all
cytotoxic cells, whether NK or T. Counts are sparse in the rows too. Here each factor is turned, within the span of
all of them, toward a score that is on in some rows and off in the others.
"""

import numpy as np

from qspca._arrays import Floats, Mask, standardized
from qspca._factors.thresholds import SAME

#: With fewer rows than this for each factor, any set of rows could be told from the rest.
FEWEST_ROWS_PER_FACTOR = 50
# A score is on or off if two values explain this share of its variance. They explain 0.64 of a normal score's.
_TWO_STATE_SHARE = 0.85
# Fewer rows than this are not a population.
_FEWEST_ON = 10
# On sorted blood cells, the match with the cell types had stopped rising by then.
_COMPETITION_STEPS = 10


def aligned_with_populations(scores: Floats, transform: Floats) -> Floats:
    """A new `transform` (r, m) of the m basis vectors whose `scores` (n, m) are given; the same if no factor is on/off.

    A factor that is on or off keeps its own rows. Each of the rest takes the rows in which it is the highest.
    """
    basis, triangle = np.linalg.qr(scores - scores.mean(axis=0))
    original = standardized(basis @ (triangle @ transform.T))
    # One step only: more would let a switch that cuts across populations drift toward one of them.
    switches = _fitted(basis, _best_split(original)[0], original)
    is_switch = _distinct_switches(switches)
    if not is_switch.any():
        return transform
    current = np.where(is_switch, switches, original)
    for _ in range(_COMPETITION_STEPS):
        won = current.argmax(axis=1)[:, None] == np.arange(len(transform))
        current = np.where(is_switch, switches, _fitted(basis, won, current))
    return np.linalg.lstsq(triangle, basis.T @ current, rcond=None)[0].T


def _best_split(scores: Floats) -> tuple[Mask, Floats]:
    """For each standardised score, the rows above its best cut in two, and the share of variance the cut explains."""
    n, ordered = len(scores), np.sort(scores, axis=0)
    n_below = np.arange(_FEWEST_ON, n - _FEWEST_ON + 1)
    shares = np.cumsum(ordered, axis=0)[n_below - 1] ** 2 / (n_below * (n - n_below))[:, None]
    cuts = ordered[n_below[shares.argmax(axis=0)] - 1, np.arange(scores.shape[1])]
    return scores > cuts, shares.max(axis=0)


def _distinct_switches(scores: Floats) -> Mask:
    """Which scores are on or off. Of two that mark the same rows, the clearer counts."""
    shares, kept = _best_split(scores)[1], np.zeros(scores.shape[1], dtype=bool)
    correlations = np.abs(scores.T @ scores) / len(scores)
    for i in np.argsort(-shares, kind="stable"):
        kept[i] = shares[i] > _TWO_STATE_SHARE and not (correlations[i, kept] > SAME).any()
    return kept


def _fitted(basis: Floats, on: Mask, previous: Floats) -> Floats:
    """The score closest to each column of `on`; the `previous` one where too few rows are on or off."""
    n_on = on.sum(axis=0)
    usable = np.minimum(n_on, len(on) - n_on) >= _FEWEST_ON
    return standardized(np.where(usable, basis @ (basis.T @ on), previous))
