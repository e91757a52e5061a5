"""The search for groups when their number is not given: gather the proposals, decide, and settle the members."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from qspca._arrays import Indices, Mask
from qspca._factors.criterion import Proposal, accepted, penalised_likelihood
from qspca._factors.depth import are_left_by_sizes
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, score_correlations
from qspca._factors.membership import SHARE_OF_LEADERS, SHARE_OF_LEADERS_IN_COUNTS, settled
from qspca._factors.overlaps import overlapping
from qspca._factors.proposals import (
    Communities,
    count_by_parallel_analysis,
    large_factors,
    population_factors,
    rotated_partition,
)
from qspca._factors.searched import Searched
from qspca._factors.thresholds import SAME
from qspca._factors.weak import find_weak_groups
from qspca._spectrum.eigen import LARGEST_WHOLE

# A group is clear if it would be real with this many times fewer rows.
_CLEAR = 2.0


class Found(NamedTuple):
    communities: Communities
    #: Each variable is in one of these at most, apart from those of the `broad` ones.
    cores: list[Group]
    #: The same, with the variables that belong to several.
    groups: list[Group]
    #: The last of the `groups`, which are the leading variables of rotated factors, with their loadings.
    broad: Sequence[Group] = ()
    #: Of variables that belong together, and were in no group when they were found.
    pairs: Sequence[Indices] = ()
    #: The pieces of a continuum that the groups account for. Their variables join no group.
    loose: Sequence[Group] = ()
    #: Whether the background is yea-saying.
    has_yea_saying: bool = False
    #: Beside the `groups`, those that only all the rows of a long table show. The sample cannot measure them.
    further: Sequence[Group] = ()

    @property
    def narrow_cores(self) -> list[Group]:
        """The `cores` without the `broad` ones."""
        return self.cores[: len(self.cores) - len(self.broad)]


def decide(communities: Communities) -> Found:
    """The groups among the communities, and among what rotation and pooling propose beside them."""
    searched, d = communities.searched, len(communities.searched.varying)
    is_counts = searched.prepared.preprocessing.counts
    large = large_factors(searched) if communities.have_continuum else []
    small = population_factors(searched) if is_counts else []
    # A large factor is measured better than by any one of its pieces, so it comes before the communities.
    sources = (large, communities.cohesive, communities.loose, small)
    proposals = [Proposal(group, source is communities.cohesive) for source in sources for group in source]
    is_rotated = np.repeat([True, False, False, True], [len(source) for source in sources])
    is_kept = np.isin(np.arange(len(proposals)), accepted(searched, proposals))
    groups = [each.group for each in proposals]
    kept, broad = list(compress(groups, is_kept & ~is_rotated)), list(compress(groups, is_kept & is_rotated))
    loose = list(compress(groups, ~is_kept & ~is_rotated)) if communities.have_continuum else []
    cores = _settled(searched, kept, searched.varying & ~in_any(kept + loose, d))
    if not communities.have_continuum:  # no faint group can be told from the pieces of a continuum
        # Rotation and pooling would string pairs together.
        is_open = searched.varying.copy()
        for pair in _lone_pairs(searched, searched.varying & ~in_any(cores, d)):
            is_open[pair] = False
        cores = _with_pooled(searched, _with_rotated(communities, cores, is_open), is_open)
    is_genuine = ~are_left_by_sizes(searched, cores + broad)
    cores, broad = list(compress(cores, is_genuine)), list(compress(broad, is_genuine[len(cores) :]))
    broad = _without_twins(searched, cores, broad)
    cores, groups = overlapping(searched, cores)
    pairs = _lone_pairs(searched, searched.varying & ~in_any(groups + loose, d))
    return Found(communities, cores + broad, groups + broad, broad, pairs, loose)


def _with_rotated(communities: Communities, groups: list[Group], is_open: Mask) -> list[Group]:
    """The better of the groups and a rotation's, where some group is in doubt or some open variables are left over.

    The rotation gets no more factors than the graph had parts: it is there to mend a level, and not to choose one.
    """
    searched, variables, d = communities.searched, np.flatnonzero(is_open), len(is_open)
    n_clear, n_left = sum(_are_clear(searched, groups)), np.sum(is_open & ~in_any(groups, d))
    is_in_doubt = communities.n_parts > n_clear and (n_clear < len(groups) or n_left >= FEWEST_MEMBERS)
    if not is_in_doubt or not FEWEST_MEMBERS <= len(variables) <= LARGEST_WHOLE:
        return groups
    if (count := count_by_parallel_analysis(searched, variables, communities.n_parts)) < max(n_clear, 1):
        return groups
    proposals = rotated_partition(searched, variables, count)
    rival = [proposals[i].group for i in accepted(searched, proposals)]
    rival = _settled(searched, rival, is_open & ~in_any(rival, d))
    return max(groups, rival, key=partial(penalised_likelihood, searched))


def _with_pooled(searched: Searched, groups: list[Group], is_open: Mask) -> list[Group]:
    """With the groups that are too weak for any one edge to show.

    Edges show only the luckiest members of a barely proven group, so pooling may replace it with the whole.
    """
    clear = list(compress(groups, _are_clear(searched, groups)))
    weak = find_weak_groups(searched, clear, is_open & ~in_any(clear, len(is_open)))
    pooled = in_any(weak, len(is_open))
    rival = [each for each in groups if not pooled[each.leading(FEWEST_MEMBERS).members].any()] + weak
    return rival if len(rival) >= len(groups) else max(groups, rival, key=partial(penalised_likelihood, searched))


def _without_twins(searched: Searched, groups: list[Group], rotated: list[Group]) -> list[Group]:
    """The `rotated` factors that none of the `groups` has come to measure, now that those have their final members."""
    if not rotated or not groups:
        return rotated
    between = score_correlations(searched.correlations, rotated + groups)[: len(rotated), len(rotated) :]
    return list(compress(rotated, np.abs(between).max(axis=1) < SAME))


def _are_clear(searched: Searched, groups: list[Group]) -> list[bool]:
    return [searched.evidence.as_if_normal.is_real(searched.correlations, each, _CLEAR) for each in groups]


def _settled(searched: Searched, groups: list[Group], free: Mask) -> list[Group]:
    least_share = SHARE_OF_LEADERS_IN_COUNTS if searched.prepared.preprocessing.counts else SHARE_OF_LEADERS
    return settled(searched.correlations, groups, free, searched.freedom, least_share)


def _lone_pairs(searched: Searched, is_free: Mask) -> list[Indices]:
    """Pairs of free variables that belong to each other beyond chance; the strongest first."""
    nearest, strengths = searched.regressions.nearest, searched.regressions.first_correlation
    variables = np.arange(len(nearest))
    firsts = np.flatnonzero(is_free & is_free[nearest] & (nearest[nearest] == variables) & (variables < nearest))
    pairs = []
    for first in firsts[np.argsort(-strengths[firsts], kind="stable")]:
        pair = Group.principal(searched.correlations, np.array([first, nearest[first]]))
        if not searched.evidence.as_if_normal.is_beyond_chance(searched.correlations, pair):
            break
        if searched.evidence.is_beyond_chance(searched.correlations, pair):
            pairs.append(pair.members)
    return pairs
