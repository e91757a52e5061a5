"""Yea-saying: some people agree with every item, whichever way it is worded.

It is a random intercept, a factor with the same loading on all items (Maydeu-Olivares and Coffman 2006). It weakens
the opposition between a scale's straight and reversed items, so that the scale comes out as two groups. The mean of
the two halves holds none of the scale's content, and so measures the intercept.
"""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.members import SIGNIFICANT_Z
from qspca._factors.groups import Group, score_covariances
from qspca._factors.searched import Searched
from qspca._factors.thresholds import UNRELATED

# The halves of one scale oppose each other this much once the intercept is taken out. A lone scale gives no way to
# measure that, and must reach the second figure as it is. Traits that are merely opposite, such as good and bad moods,
# seldom do.
_OPPOSED, _OPPOSED_ALONE = -0.5, -0.45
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
    scales = _split_scales(searched, [Group.of(members, np.ones(len(members))) for members in halves])
    if all(owners[a] == owners[b] for a, b in scales):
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


def _split_scales(searched: Searched, halves: list[Group]) -> list[tuple[int, int]]:
    """The pairs of `halves` that an intercept keeps from being each other's opposite."""
    sizes = np.array([each.size for each in halves])
    of_means = score_covariances(searched.correlations, halves) / np.sqrt(np.outer(sizes, sizes))
    # The mean correlation of two different items.
    means = of_means + np.diag((of_means.diagonal() - 1) / (sizes - 1))
    opposite = means.argmin(axis=1)

    def opposed(intercept: float, bar: float) -> list[tuple[int, int]]:
        own = np.sqrt(np.maximum(means.diagonal() - intercept, 0.0))
        mutual = [(a, int(b)) for a, b in enumerate(opposite) if a < b and opposite[b] == a and own[a] * own[b] > 0]
        return [(a, b) for a, b in mutual if means[a, b] - intercept < bar * own[a] * own[b]]

    if len(halves) == 2:
        return opposed(0.0, _OPPOSED_ALONE)
    # An intercept is the same in every scale, while two pairs of opposite traits have no reason to share their means.
    error = np.sqrt(np.outer(of_means.diagonal(), of_means.diagonal()) / searched.freedom)
    candidates = [pair for pair in opposed(0.0, 0.0) if means[pair] < -error[pair]]
    if len(candidates) < 2:
        return []
    balanced = np.array([np.isin(np.arange(len(halves)), pair) / 2 for pair in candidates])
    covariances, pairs = balanced @ of_means @ balanced.T, np.triu_indices(len(candidates), 1)
    correlations = covariances / np.sqrt(np.outer(covariances.diagonal(), covariances.diagonal()))
    if correlations[pairs].mean() <= max(UNRELATED, SIGNIFICANT_Z / np.sqrt(searched.freedom)):
        return []
    scales = [pair for pair in opposed(float(covariances[pairs].mean()), _OPPOSED) if pair in candidates]
    return scales if len(scales) > 1 else []
