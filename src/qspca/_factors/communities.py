"""Which communities of the regression graph to lead with."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qspca._arrays import Floats, Indices, Mask
from qspca._factors.graph import Graph
from qspca._factors.groups import FEWEST_MEMBERS
from qspca._factors.louvain import STEPS_PER_RUN, partitions_at, split_by
from qspca._runtime.runner import Runner

# The resolution that is expected to suit a table of up to so many variables. At a fixed one, groups would grow with the
# table, so it rises by one for every so many further variables. That keeps groups of genes to a size that can be read.
_USUAL_RESOLUTION, _UP_TO_VARIABLES, _VARIABLES_PER_RESOLUTION = 1.5, 450, 180
# The resolutions tried, in doublings from the usual one, and the purity that each must gain per squared doubling.
_DOUBLINGS, _PURITY_PER_DOUBLING = np.linspace(-1.5, 2, 57), 0.04
# Purity looks at so many neighbours at most, which favours long scales over their fragments.
_COUNTED_NEIGHBOURS = 14
# A community keeps this share of its weight among very many others, and half that among as few as the second number.
_COHESION, _FEW_AROUND = 0.5, 10


def usual_resolution(graph: Graph) -> float:
    return _USUAL_RESOLUTION + max(graph.size - _UP_TO_VARIABLES, 0) / _VARIABLES_PER_RESOLUTION


def coarser_resolution(resolution: float) -> float:
    """For the level above one that was found at `resolution`: one doubling down."""
    return resolution / 2


def finer_resolutions(resolution: float) -> Floats:
    """Those worth a run for the level below."""
    doublings = _DOUBLINGS[::STEPS_PER_RUN]
    return resolution * 2 ** doublings[doublings > 0]


def best_partitions(graph: Graph, runner: Runner) -> tuple[list[Indices], float]:
    """The purest partition near the usual resolution, followed by the finer ones; and its own resolution."""
    resolutions = usual_resolution(graph) * 2**_DOUBLINGS
    partitions, chosen = partitions_at(graph.edges, resolutions, runner)
    purities = np.array([node_purities(graph, labels).mean() for labels in partitions])
    # In a wide table purity falls steadily as the resolution rises, which says little, so it must gain more.
    penalties = _PURITY_PER_DOUBLING * usual_resolution(graph) / _USUAL_RESOLUTION * _DOUBLINGS**2
    best = int(np.argmax(purities[chosen] - penalties))
    return [partitions[i] for i in dict.fromkeys(chosen[best:])], float(resolutions[best])


def without_strays(graph: Graph, communities: list[Indices]) -> list[Indices]:
    """Each node that is alone joins the community of its strongest edge.

    Among a few items that are all alike, no set is denser than chance, so modularity may leave every one alone.
    """
    labels = np.empty(graph.size, dtype=np.int64)
    for label, nodes in enumerate(communities):
        labels[nodes] = label
    strays = np.array([nodes[0] for nodes in communities if len(nodes) == 1], dtype=np.int64)
    strays = strays[graph.edges.sum(axis=1)[strays] > 0]
    if not len(strays):
        return communities
    ends = labels[strays], labels[graph.edges[strays].argmax(axis=1)]
    links = sp.csr_array((np.ones(len(strays)), ends), shape=(len(communities), len(communities)))
    return split_by(connected_components(links, directed=False)[1][labels])


def node_purities(graph: Graph, labels: Indices) -> Floats:
    """How far each node's nearest neighbours are the other members of its community: 0 by chance, 1 at best."""
    n_others = np.bincount(labels)[labels] - 1
    is_counted = np.arange(graph.neighbours.shape[1]) < np.minimum(n_others, _COUNTED_NEIGHBOURS)[:, None]
    found = np.sum((labels[graph.neighbours] == labels[:, None]) & is_counted, axis=1)
    shares, chance = found / np.maximum(is_counted.sum(axis=1), 1), n_others / (graph.size - 1)
    can_tell = (n_others + 1 >= FEWEST_MEMBERS) & (chance < 1)
    return np.divide(shares - chance, 1 - chance, out=np.zeros(graph.size), where=can_tell)


def weight_between(graph: Graph, communities: Sequence[Indices]) -> Floats:
    """The weight of the edges between each two communities, and within each on the diagonal."""
    nodes, starts = np.concatenate(communities), np.cumsum([0, *map(len, communities)])
    membership = sp.csr_array((np.ones(len(nodes)), nodes, starts), shape=(len(communities), graph.size))
    return np.asarray((membership @ graph.edges @ membership.T).toarray())


def cohesion(graph: Graph, communities: Sequence[Indices]) -> Floats:
    """The share of each community's weight that stays within it."""
    degrees = graph.edges.sum(axis=1)
    volumes = np.array([degrees[nodes].sum() for nodes in communities])
    return weight_between(graph, communities).diagonal() / np.maximum(volumes, np.finfo(float).tiny)


def are_cohesive(graph: Graph, communities: Sequence[Indices]) -> Mask:
    """Which communities' members predict one another better than the rest of the table does.

    Much of a gene table is a continuum, which any partition cuts into arbitrary pieces. A community proper has more
    weight inside than outside (Radicchi et al. 2004). The bar is lower for one with only a handful of others around
    it, since every variable must hand its weight to some neighbours. It does not depend on any community elsewhere.
    """
    n_around = np.count_nonzero(weight_between(graph, communities), axis=1) - 1
    return cohesion(graph, communities) > _COHESION * n_around**2 / (n_around**2 + _FEW_AROUND**2)
