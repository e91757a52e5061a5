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


def find_facets(found: Found) -> list[Group]:
    """Each group's parts, or the group itself where it has no two that can be told apart."""
    searched, linked = found.proposals.searched, found.proposals.linked
    if linked is None:
        return found.groups
    graph, correlations, resolution = linked
    home, edges = _homes(found)[graph.variables], graph.edges.tocoo()
    is_inner = (home[edges.row] == home[edges.col]) & (home[edges.row] >= 0)
    inner = sp.csr_array((edges.data[is_inner], (edges.row[is_inner], edges.col[is_inner])), shape=edges.shape)
    communities_at = partial(louvain, inner, graph.edges.sum(axis=1))
    partitions = list(searched.runner.map(communities_at, finer_resolutions(resolution)))
    splitting = [each for each in partitions if np.sum(np.bincount(each) >= FEWEST_MEMBERS) > len(found.cores)]
    labels = max(splitting or partitions, key=lambda each: node_purities(graph, each).mean())

    def parts_of(nodes: Indices) -> list[Group]:
        if len(np.unique(labels[nodes])) < 2:
            return []
        parts = merged(restricted(correlations, nodes), split_by(labels[nodes]), searched.freedom)
        return [part.among(graph.variables[nodes]) for part in parts if part.size >= FEWEST_MEMBERS]

    facets: list[Group] = []
    for i, group in enumerate(found.groups):
        parts = parts_of(np.flatnonzero(home == i))
        facets += parts if len(parts) > 1 else [group]
    return facets


def _homes(found: Found) -> Indices:
    """Each variable's group, or -1. The leading variables of a broad factor have no facets, and count as in none."""
    home = np.full(len(found.proposals.searched.varying), -1)
    for i in reversed(range(len(found.cores) - len(found.broad))):
        home[found.cores[i].members] = i
    return home
