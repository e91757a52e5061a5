"""Variables that belong to more than one group. A partition of the graph cannot show them."""

from collections.abc import Sequence

import numpy as np

from qspca._components.members import SIGNIFICANT_Z
from qspca._covariance import Covariance
from qspca._factors.groups import Group, factor_correlations, score_correlations, with_scores
from qspca._factors.membership import FALSE_SHARE
from qspca._factors.searched import Searched
from qspca._factors.thresholds import ALIKE, SAME, critical_correlation

#: A variable belongs to a second group too if its coefficient there is this share of that on its own group, and of a
#: member's there.
SHARE_TO_OVERLAP = 0.75


def overlapping(searched: Searched, groups: Sequence[Group]) -> tuple[list[Group], list[Group]]:
    """The groups with each variable in one of them, and the same groups with the members that they share."""
    correlations = searched.correlations
    # In counts, a cell type that is on wherever two others are off would pass for their blend.
    shared = {} if searched.prepared.preprocessing.counts else _blends(correlations, groups, searched.freedom)
    kept = [i for i in range(len(groups)) if i not in shared]
    cores, widened = [], []
    for i, group in zip(kept, _with_guests(correlations, [groups[i] for i in kept], searched.freedom), strict=True):
        cores.append(Group.union(correlations, [groups[i], *(groups[j] for j in shared if i == shared[j][0])]))
        widened.append(Group.union(correlations, [group, *(groups[j] for j in shared if i in shared[j])]))
    return cores, widened


def _blends(correlations: Covariance, groups: Sequence[Group], freedom: float) -> dict[int, tuple[int, int]]:
    """The groups that are only the variables which two others share, each with those two, the nearer first.

    A blend's factor is the same as a sum of those of two larger, unlike groups, beyond doubt.
    """
    found: dict[int, tuple[int, int]] = {}
    if len(groups) < 3:
        return found
    between = factor_correlations(correlations, groups)
    np.fill_diagonal(between, 0.0)
    for i, row in enumerate(between):
        a, b = map(int, np.argsort(-np.abs(row))[:2])
        is_taken = a in found or b in found or any(i in pair for pair in found.values())
        if abs(rho := between[a, b]) < ALIKE and groups[i].size < min(groups[a].size, groups[b].size) and not is_taken:
            explained = (row[a] ** 2 + row[b] ** 2 - 2 * rho * row[a] * row[b]) / (1 - rho**2)
            if min(explained, 1.0) - SIGNIFICANT_Z / np.sqrt(freedom) > SAME**2:
                found[i] = a, b
    return found


def _with_guests(correlations: Covariance, groups: Sequence[Group], freedom: float) -> list[Group]:
    """Each group with the members of others that it predicts nearly as well, beside their own group's score."""
    if len(groups) < 2:
        return list(groups)
    between = score_correlations(correlations, groups)
    rows = with_scores(correlations, groups)
    variables = np.concatenate([group.members for group in groups])
    home = np.repeat(np.arange(len(groups)), [group.size for group in groups])
    with_own, widened = rows[home, variables], []
    by_chance = critical_correlation(FALSE_SHARE / (len(variables) * len(groups)), freedom - 1)
    for i, group in enumerate(groups):
        with_this, rho = rows[i, variables], between[i, home]
        separate = np.maximum(1 - rho**2, np.finfo(float).eps)
        here, at_home = np.abs(with_this - rho * with_own) / separate, np.abs(with_own - rho * with_this) / separate
        typical = np.median(np.abs(rows[i, group.members]))
        is_large = (here >= SHARE_TO_OVERLAP * np.maximum(at_home, typical)) & (home != i)
        is_large &= np.abs(with_this) >= SHARE_TO_OVERLAP * typical
        is_significant = here**2 * separate > by_chance**2 * (1 - with_own**2)
        guests = np.setdiff1d(variables[is_large & is_significant], group.members)
        widened.append(Group.principal(correlations, np.union1d(group.members, guests)) if len(guests) else group)
    return widened
