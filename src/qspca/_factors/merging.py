"""Joins communities that measure one factor. A graph always has communities, even among the items of one scale."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.members import SIGNIFICANT_Z
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group, disattenuated, score_covariances, sparse_loadings
from qspca._factors.likelihood import above_noise, log_likelihood_ratio, penalty_for_splitting
from qspca._factors.thresholds import ALIKE
from qspca._spectrum.noise import noise_edge

# However unreliable their scores, factors are different below the first of these correlations: simulated scales that
# correlate 0.7 stay under it, and the halves of one with minor factors mostly do not. Beyond the second they are one.
_DIFFERENT, _SAME = 0.77, 0.95
# Parts belong on the level of the cut above them if they lie this share as far apart as its halves do.
_SAME_LEVEL = 0.6
# No part counts as less noisy than this, or copies of one variable would outweigh all the rest.
_LEAST_NOISE = 0.02
# A correlation is not scaled up from less than this share of it, as its error would be too.
_LEAST_SHOWN = 0.2

#: For some sets of variables, the share of their factors' correlation that each two show; None if they show it all.
Attenuation = Callable[[list[Indices]], Floats | None]


class _Branch(NamedTuple):
    parts: list[int]
    #: The mean correlation between the factors in one half and those in the other.
    likeness: float
    halves: tuple["_Branch", ...] = ()


def merged(
    correlations: Covariance,
    communities: Sequence[Indices],
    freedom: float,
    fewest: int = FEWEST_MEMBERS,
    attenuation: Attenuation | None = None,
    different: float = _DIFFERENT,
) -> list[Group]:
    """The communities, joined into the largest sets that are no better described by several factors.

    The sets that are tried are the branches of a tree of their factors, from the top down. A whole scale is thus
    tested before any two of its pieces, which the graph picked for being unlike. Parts with under `fewest` members
    would be lost on their own, so they are no reason to cut a set. Factors that correlate less than `different` need
    only evidence to stay apart; the other levels of the tree, which are there to be opened, raise that bar.
    """
    groups = [Group.principal(correlations, nodes) for nodes in communities if len(nodes) > 1]
    if len(groups) < 2:
        return groups
    covariances, sizes = score_covariances(correlations, groups), np.array([group.size for group in groups])
    if attenuation is not None and (shown := attenuation([group.members for group in groups])) is not None:
        covariances = _without_attenuation(covariances, shown)
    between = disattenuated(covariances, sparse_loadings(groups, correlations.n_features))
    alphas = np.maximum(sizes / (sizes - 1) * (1 - 1 / covariances.diagonal()), 1e-3)

    def reliability(branch: _Branch) -> float:
        weights = sizes[branch.parts]
        return float(alphas[branch.parts] @ weights / weights.sum())

    def is_one(branch: _Branch, likeness_above: float) -> bool:
        parts, likeness, halves = branch
        # A subscore adds value if it measures its factor better than the total does (Haberman 2008). That is about
        # where the factors correlate less than the subscores are reliable.
        adds_value = likeness < np.clip(reliability(branch), different, _SAME)
        is_on_level = likeness < min(1 - _SAME_LEVEL * (1 - likeness_above), _SAME)
        if not (adds_value or is_on_level):
            return True
        # Between unreliable parts the likeness is uncertain, and biased low by the way they were picked.
        if likeness + SIGNIFICANT_Z * (1 / min(map(reliability, halves)) - 1) / np.sqrt(freedom) <= ALIKE:
            return False
        can_be_cut = np.count_nonzero(sizes[parts] >= fewest) > 1
        return not (can_be_cut and _need_several_factors(covariances[np.ix_(parts, parts)], sizes[parts], freedom))

    branches, sets = [(_tree(np.minimum(np.abs(between), 1.0)), 0.0)], []
    while branches:
        branch, likeness_above = branches.pop()
        if not branch.halves or is_one(branch, likeness_above):
            sets.append(branch.parts)
        else:
            branches += [(half, branch.likeness) for half in branch.halves]
    return [Group.union(correlations, [groups[i] for i in parts]) for parts in sorted(sets)]


def _without_attenuation(covariances: Floats, shown: Floats) -> Floats:
    """Two parts that were hardly ever seen together are taken to be as alike as the closest third one implies."""
    whole = covariances / np.maximum(shown, _LEAST_SHOWN)
    # About half of a member's variance is noise, which two parts do not share.
    is_known, common = shown >= _LEAST_SHOWN, np.maximum(covariances.diagonal() - 1 / 2, 1.0)
    for a, b in zip(*np.nonzero(np.triu(~is_known)), strict=True):
        implied = whole[a] * whole[b] / common * (is_known[a] & is_known[b])
        whole[a, b] = whole[b, a] = implied[np.abs(implied).argmax()]
    return whole


def _tree(likeness: Floats) -> _Branch:
    """By average linkage. SciPy has it too, but its clustering package takes longer to import than a small fit."""
    branches = {i: _Branch([i], 1.0) for i in range(len(likeness))}
    means = np.where(np.eye(len(likeness), dtype=bool), -np.inf, likeness)
    while len(branches) > 1:
        a, b = sorted(map(int, np.unravel_index(means.argmax(), means.shape)))
        first, second = branches[a], branches.pop(b)
        branches[a] = _Branch(sorted(first.parts + second.parts), float(means[a, b]), (first, second))
        weighted = len(first.parts) * means[a] + len(second.parts) * means[b]
        means[a] = means[:, a] = weighted / len(branches[a].parts)
        means[b] = means[:, b] = -np.inf
    return branches[0]


def _need_several_factors(covariances: Floats, sizes: Indices, freedom: float) -> bool:
    """Whether the groups whose scores have these `covariances` gain more than the penalty from further factors.

    Among thousands of variables and few rows, the penalty for so many parts could hide any real split. There, a second
    factor shows by having more variance than noise could give it under any choice of parts.
    """
    # The model's noise is equal, so each part is scaled by its own. Weak variables would otherwise seem a factor.
    k, units = int(sizes.sum()), np.maximum((sizes - covariances.diagonal()) / (sizes - 1), _LEAST_NOISE) ** -0.5
    units *= np.sqrt(k / (sizes @ units**2))
    variances = np.linalg.eigvalsh(covariances * np.outer(units, units))[::-1]
    if variances[1] > noise_edge((k - variances[:1]) / (k - 1), k - 1, max(freedom - 1, 1.0)):
        return True
    factors = above_noise(variances, k)
    gain = log_likelihood_ratio(factors, k, freedom) - log_likelihood_ratio(factors[:1], k, freedom)
    return gain > penalty_for_splitting(sizes)
