"""A given number of groups, where no level of the tree has that many."""

import numpy as np

from qspca._arrays import Indices
from qspca._factors.communities import cohesion
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any
from qspca._factors.louvain import louvain, split_by
from qspca._factors.proposals import Linked
from qspca._factors.rotated import rotated_groups
from qspca._factors.search import Found
from qspca._factors.searched import Searched


def so_many_groups(searched: Searched, found: Found, count: int) -> list[Group]:
    """`count` groups, real or not; fewer only if the table has neither the rank nor the variables for them.

    Rotation shares a table out best, as far as its eigenvectors stand above the noise. Groups that are too small or
    too weak for that come from the search, and so do all of them if the rows are too few to rotate.
    """
    loose = list(found.loose)
    if count > searched.prepared.degrees_of_freedom / 2:
        communities = (found.groups + loose)[:count]
        if len(communities) < count and found.communities.linked is not None:
            communities = _finer_communities(found.communities.linked, count)
        if len(communities) == count:
            return communities
    rotated = rotated_groups(searched, count, above_noise=True)
    if len(rotated) == count:
        return rotated
    # Just above the noise an eigenvector is mostly error, and the search has the same group more exactly.
    if len(found.groups) + len(loose) >= len(rotated) and not loose:
        kept = sorted(found.groups, key=lambda group: -searched.correlations.variance(*group))[:count]
    else:
        taken = in_any(rotated, len(searched.varying))
        kept = [group for group in found.groups if taken[group.members].mean() < 1 / 2][: count - len(rotated)]
    return kept + (rotated_groups(searched, count - len(kept), kept) if len(kept) < count else [])


def _finer_communities(linked: Linked, count: int) -> list[Group]:
    """The most cohesive ones at the first resolution that gives enough, or as many as any gave."""
    graph, correlations, resolution = linked
    most: list[Indices] = []
    while len(most) < count and resolution < graph.size:
        labels = louvain(graph.edges, graph.edges.sum(axis=1), resolution)
        most = max(most, [nodes for nodes in split_by(labels) if len(nodes) >= FEWEST_MEMBERS], key=len)
        resolution *= 2**0.25
    if not most:
        return []
    best = np.argsort(-cohesion(graph, most), kind="stable")[:count]
    return [Group.principal(correlations, most[i]).among(graph.variables) for i in best]
