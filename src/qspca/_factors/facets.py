"""The finer level: the communities within each group, at a higher resolution."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Indices
from qspca._factors.communities import finer_resolutions, node_purities
from qspca._factors.groups import FEWEST_MEMBERS, Group, restricted
from qspca._factors.louvain import louvain, split_by
from qspca._factors.merging import merged
from qspca._factors.search import Found
from qspca._factors.thresholds import SAME, differ

# The purest partitions are tried in turn, since their parts may all be joined again.
_TRIED = 3


def find_facets(found: Found) -> list[Group]:
    """Each group's parts, or the group itself where it has none; the groups as they are if hardly any has parts."""
    searched, linked = found.communities.searched, found.communities.linked
    if linked is None:
        return found.groups
    graph, correlations, resolution = linked
    home, edges = _homes(found)[graph.variables], graph.edges.tocoo()
    is_inner = (home[edges.row] == home[edges.col]) & (home[edges.row] >= 0)
    inner = sp.csr_array((edges.data[is_inner], (edges.row[is_inner], edges.col[is_inner])), shape=edges.shape)
    communities_at = partial(louvain, inner, graph.edges.sum(axis=1))
    partitions = list(searched.runner.map(communities_at, finer_resolutions(resolution)))
    n_narrow = len(found.narrow_cores)
    splitting = [each for each in partitions if differ(n_narrow, int(np.sum(np.bincount(each) >= FEWEST_MEMBERS)))]

    def parts_of(nodes: Indices, labels: Indices) -> list[Group]:
        if len(np.unique(labels[nodes])) < 2:
            return []
        parts = merged(restricted(correlations, nodes), split_by(labels[nodes]), searched.freedom, different=SAME)
        return [part.among(graph.variables[nodes]) for part in parts if part.size >= FEWEST_MEMBERS]

    for labels in sorted(splitting, key=lambda each: -node_purities(graph, each).mean())[:_TRIED]:
        facets: list[Group] = []
        for i, group in enumerate(found.groups):
            parts = parts_of(np.flatnonzero(home == i), labels)
            facets += parts if len(parts) > 1 else [group]
        if differ(n_narrow, len(facets) - len(found.broad)):
            return facets
    return found.groups


def _homes(found: Found) -> Indices:
    """Each variable's group, or -1. The leading variables of a broad factor have no facets, and count as in none."""
    home = np.full(len(found.communities.searched.varying), -1)
    for i in reversed(range(len(found.narrow_cores))):
        home[found.cores[i].members] = i
    return home
