"""Joins communities that measure one factor. A graph always has communities, even among the items of one scale."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.spatial.distance import squareform

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group, disattenuated, score_covariances, sparse_loadings
from qspca._factors.likelihood import log_likelihood_ratio, penalty_for_splitting
from qspca._factors.thresholds import ALIKE, SAME
from qspca._spectrum.noise import noise_edge


def merged(
    correlations: Covariance, communities: Sequence[Indices], freedom: float, fewest: int = FEWEST_MEMBERS
) -> list[Group]:
    """The communities, joined into the largest sets that the data cannot tell from one factor.

    The sets that are tried are the branches of a tree of their factors, from the top down. A whole scale is thus
    tested before any two of its pieces, which the graph picked for being unlike. Parts with under `fewest` members
    would be lost on their own, so they are no reason to cut a set.
    """
    groups = [Group.principal(correlations, nodes) for nodes in communities if len(nodes) > 1]
    if len(groups) < 2:
        return groups
    covariances, sizes = score_covariances(correlations, groups), np.array([group.size for group in groups])
    between = disattenuated(covariances, sparse_loadings(groups, correlations.n_features))
    distances = 1 - np.minimum(np.abs(between), 1.0)

    def are_several(parts: list[int]) -> bool:
        can_be_cut = np.count_nonzero(sizes[parts] >= fewest) > 1
        return bool(can_be_cut) and _need_several_factors(covariances[np.ix_(parts, parts)], sizes[parts], freedom)

    branches, sets = [to_tree(linkage(squareform(distances, checks=False), "average"))], []
    while branches:
        branch = branches.pop()
        parts, likeness = sorted(branch.pre_order()), 1 - branch.dist
        if likeness > SAME or (likeness > ALIKE and not are_several(parts)):
            sets.append(parts)
        else:
            branches += [branch.left, branch.right]
    return [Group.union(correlations, [groups[i] for i in parts]) for parts in sorted(sets)]


def _need_several_factors(covariances: Floats, sizes: Indices, freedom: float) -> bool:
    """Whether the groups whose scores have these `covariances` gain more than the penalty from further factors.

    Among thousands of variables and few rows, the penalty for so many parts could hide any real split. There, a second
    factor shows by having more variance than noise could give it under any choice of parts.
    """
    variances, k = np.linalg.eigvalsh(covariances)[::-1], int(sizes.sum())
    noise = (k - np.cumsum(variances)) / (k - np.arange(1, len(sizes) + 1))
    if variances[1] > noise_edge(noise[:1], k - 1, max(freedom - 1, 1.0)):
        return True
    factors = variances[: max(np.count_nonzero(variances > np.maximum(noise, 1e-9)), 1)]
    gain = log_likelihood_ratio(factors, k, freedom) - log_likelihood_ratio(factors[:1], k, freedom)
    return gain > penalty_for_splitting(sizes)
