"""The search for groups when their number is not given: propose, judge, and settle the members."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from qspca._arrays import Indices, Mask
from qspca._covariance import Covariance
from qspca._factors.communities import are_distinct, best_partitions, cohesion, without_strays
from qspca._factors.graph import Graph, regression_graph
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, restricted
from qspca._factors.linked import linked_variables
from qspca._factors.membership import SHARE_OF_LEADERS, SHARE_OF_LEADERS_IN_COUNTS, settled
from qspca._factors.merging import merged
from qspca._factors.overlaps import overlapping
from qspca._factors.searched import Searched
from qspca._factors.splitting import split_communities
from qspca._factors.unexplained import unexplained_factors
from qspca._factors.weak import find_weak_groups

# A group is clear if it would be real with this many times fewer rows.
_CLEAR = 2.0


class Linked(NamedTuple):
    """The regression graph, and the correlations of its nodes."""

    graph: Graph
    correlations: Covariance
    #: The one at which the communities were found.
    resolution: float


@dataclass(frozen=True, eq=False)
class Proposals:
    """The communities of the regression graph that would be beyond chance in normal data, the most cohesive first."""

    searched: Searched
    #: None if too few variables are linked to have a graph.
    linked: Linked | None = None
    #: Those that stand apart, and those that are pieces of a continuum.
    distinct: list[Group] = field(default_factory=list)
    loose: list[Group] = field(default_factory=list)

    @property
    def communities(self) -> list[Group]:
        return self.distinct + self.loose

    @property
    def has_continuum(self) -> bool:
        """Whether a fifth of the communities are loose. Gene tables have over half, and questionnaires none."""
        return len(self.loose) > len(self.communities) / 5


class Found(NamedTuple):
    proposals: Proposals
    #: Each variable is in one of these at most.
    cores: list[Group]
    #: The same, with the variables that belong to several.
    groups: list[Group]
    #: The last of the `groups`, which are only the leading variables of a broad factor.
    broad: Sequence[Group] = ()
    #: Of variables that belong together, and were in no group when they were found.
    pairs: Sequence[Indices] = ()


def propose(searched: Searched) -> Proposals:
    """Build the graph, find its communities, split and merge them, and sort them by cohesion."""
    variables = linked_variables(searched)
    if len(variables) < FEWEST_MEMBERS:
        return Proposals(searched)
    among = restricted(searched.correlations, variables)
    graph = regression_graph(among, searched.freedom, searched.runner)
    among, graph = restricted(among, graph.variables), graph._replace(variables=variables[graph.variables])
    partitions, resolution = best_partitions(graph, searched.runner)
    communities = without_strays(graph, split_communities(among, partitions, searched.freedom))
    linked, as_if_normal = Linked(graph, among, resolution), searched.evidence.as_if_normal
    real = [each for each in merged(among, communities, searched.freedom) if as_if_normal.is_real(among, each)]
    if not real:
        return Proposals(searched, linked)
    cohesions = cohesion(graph, [each.members for each in real])
    ordered = [real[i].among(graph.variables) for i in np.argsort(-cohesions, kind="stable")]
    n_distinct = int(are_distinct(cohesions).sum())
    return Proposals(searched, linked, ordered[:n_distinct], ordered[n_distinct:])


def judge(proposals: Proposals) -> Found:
    """The distinct communities that are real, and any weak groups or broad factors beyond them."""
    searched = proposals.searched
    correlations, d = searched.correlations, len(searched.varying)
    free = searched.varying & ~in_any(proposals.communities, d)
    real = [each for each in proposals.distinct if searched.evidence.is_real(correlations, each)]
    cores, groups = _with_their_members(searched, real, free)
    pairs = _lone_pairs(searched, searched.varying & ~in_any(groups + proposals.loose, d))
    if proposals.has_continuum:
        # No faint group can be told from the pieces of a continuum, but a broad factor may have been left in it.
        broad = unexplained_factors(searched, groups)
        return Found(proposals, cores + broad, groups + broad, broad, pairs)
    # Edges show only the luckiest members of a barely proven group, so pooling may replace it with the whole.
    is_clear = [searched.evidence.as_if_normal.is_real(correlations, each, _CLEAR) for each in cores]
    taken = in_any([*compress(cores, is_clear), *proposals.loose], d)
    for pair in pairs:  # or pooling would string them together
        taken[pair] = True
    weak = find_weak_groups(searched, [*compress(groups, is_clear), *proposals.loose], searched.varying & ~taken)
    pooled = in_any(weak, d)
    is_kept = [not pooled[each.leading(FEWEST_MEMBERS).members].any() for each in cores]
    return Found(proposals, [*compress(cores, is_kept), *weak], [*compress(groups, is_kept), *weak], pairs=pairs)


def settled_on(all_rows: Searched, found: Found) -> Found:
    """Groups that were found in a sample of the rows, with the members and loadings that all the rows give."""
    free = all_rows.varying & ~in_any(found.cores + found.proposals.loose, len(all_rows.varying))
    cores, groups = _with_their_members(all_rows, found.cores[: len(found.cores) - len(found.broad)], free)
    return found._replace(cores=[*cores, *found.broad], groups=[*groups, *found.broad])


def _with_their_members(searched: Searched, groups: list[Group], free: Mask) -> tuple[list[Group], list[Group]]:
    """The cores and the groups of `Found`."""
    least_share = SHARE_OF_LEADERS_IN_COUNTS if searched.prepared.preprocessing.counts else SHARE_OF_LEADERS
    return overlapping(searched, settled(searched.correlations, groups, free, searched.freedom, least_share))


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
