"""Yea-saying: some people agree with every item, whichever way it is worded.

It is a random intercept, a factor with the same loading on all items (Maydeu-Olivares and Coffman 2006). It weakens
the opposition between a scale's straight and reversed items, so that the scale comes out as two groups. The mean of
the two halves holds none of the scale's content, and so measures the intercept.
"""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.members import SIGNIFICANT_Z
from qspca._factors.groups import Group, factor_correlations, score_covariances
from qspca._factors.searched import Searched
from qspca._factors.thresholds import UNRELATED

# Two groups that oppose each other this much may be the halves of one scale. Traits that are merely opposite, such as
# good and bad moods, seldom reach it.
_OPPOSED = -0.45
# Items on one response scale differ in their deviations by less than this ratio, and in their means by less than twice
# as many deviations.
_SAME_SCALE = 3.0


def yea_saying(searched: Searched, groups: Sequence[Group]) -> Floats | None:
    """The intercept as a unit row over the variables, if it has split some scale of these `groups`."""
    if searched.prepared.preprocessing.counts or len(groups) < 2:
        return None
    signed = [(i, each.members[sign * each.loadings > 0]) for i, each in enumerate(groups) for sign in (1, -1)]
    owners, halves = zip(*((i, members) for i, members in signed if len(members) > 1), strict=True)
    if not _share_a_response_scale(searched, np.concatenate(halves)):
        return None
    sums = [Group.of(members, np.ones(len(members))) for members in halves]
    between = factor_correlations(searched.correlations, sums)
    opposite = between.argmin(axis=1)
    scales = [(a, b) for a, b in enumerate(opposite) if a < b and opposite[b] == a and between[a, b] < _OPPOSED]
    if all(owners[a] == owners[b] for a, b in scales):
        return None
    if not _touches_the_other_items(searched, sums, scales):
        return None
    direction = np.zeros(len(searched.varying))
    for scale in scales:
        n_items = sum(len(halves[half]) for half in scale)
        for half in scale:
            direction[halves[half]] = n_items / len(halves[half])
    return direction[None] / np.linalg.norm(direction)


def _share_a_response_scale(searched: Searched, items: Indices) -> bool:
    prepared = searched.prepared
    deviations = (prepared.scale * np.sqrt(prepared.variances))[items]
    are_alike = deviations.max() < _SAME_SCALE * deviations.min()
    return bool(are_alike and np.ptp(prepared.mean[items]) < 2 * _SAME_SCALE * np.median(deviations))


def _touches_the_other_items(searched: Searched, halves: list[Group], scales: list[tuple[int, int]]) -> bool:
    """Whether the `scales`' intercepts go with agreeing to all the other `halves`. A lone scale cannot be checked."""
    if len(halves) == 2:
        return True
    roots = np.sqrt([each.size for each in halves])
    means = score_covariances(searched.correlations, halves) / np.outer(roots, roots)
    intercepts = np.zeros((len(scales), len(halves)))
    for row, scale in zip(intercepts, scales, strict=True):
        row[list(scale)] = 1 / 2
    others = intercepts == 0
    with_others = np.sum(intercepts @ means * others, axis=1)
    variances = [np.einsum("sh,hk,sk->s", each, means, each) for each in (intercepts, others)]
    correlations = with_others / np.sqrt(variances[0] * variances[1])
    return bool(correlations.mean() > max(UNRELATED, SIGNIFICANT_Z / np.sqrt(searched.freedom * len(scales))))
