"""Communities of a graph by modularity (Newman and Girvan 2004), found by the Louvain method (Blondel et al. 2008).

The libraries for this visit the nodes in random order. Here they are visited in the order given, which the data decide.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._ranking import ranked
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner

# A move must gain more than rounding error.
_LEAST_GAIN = 1e-10
#: A run costs far more than a comparison, so only every so many resolutions get one.
STEPS_PER_RUN = 4


def louvain(edges: sp.csr_array, degrees: Floats, resolution: float, start: Indices | None = None) -> Indices:
    """A community for each node, found by moving nodes and whole communities for as long as that gains.

    The gain is in the weight within communities, less `resolution` times what their `degrees` would give by chance.
    """
    graph = edges.indptr.astype(np.int64), edges.indices.astype(np.int64), edges.data
    nodes, price = np.arange(len(degrees)), resolution / max(degrees.sum(), _LEAST_GAIN)
    labels = (nodes if start is None else start).copy()
    while True:
        _move(*graph, degrees, price, nodes, np.arange(len(nodes) + 1), labels)
        merged = False
        while _move(*graph, degrees, price, *_as_blocks(labels), labels):
            merged = True
        if not merged:
            return labels


def partitions_at(edges: sp.csr_array, resolutions: Floats, runner: Runner) -> tuple[list[Indices], Indices]:
    """Some partitions, and which is best for each of some closely spaced resolutions. One run would often fall short.

    A second run starts from what two neighbouring partitions agree on. Each resolution then takes the best of all the
    partitions, whichever run found it (Weir et al. 2017).
    """
    degrees, pairs = edges.sum(axis=1), edges.tocoo()
    tried = resolutions[::STEPS_PER_RUN]
    found = list(runner.map(partial(louvain, edges, degrees), tried))

    def again(i: int) -> Indices:
        agreed = np.unique(found[i] * len(degrees) + found[i + 1], return_inverse=True)[1]
        return louvain(edges, degrees, tried[i], agreed)

    found = found + list(runner.map(again, range(len(found) - 1)))
    within = np.array([pairs.data @ (labels[pairs.row] == labels[pairs.col]) for labels in found])
    total = max(degrees.sum(), _LEAST_GAIN)
    by_chance = np.array([np.sum(np.bincount(labels, degrees) ** 2) for labels in found]) / total
    return found, np.array([ranked(within - resolution * by_chance)[0] for resolution in resolutions])


def split_by(labels: Indices) -> list[Indices]:
    """The nodes that have each label, in the order of their first ones."""
    nodes, starts = _as_blocks(labels)
    return np.split(nodes, starts[1:-1])


def _as_blocks(labels: Indices) -> tuple[Indices, Indices]:
    """The nodes sorted by community, and where each community starts among them."""
    _, firsts, community = np.unique(labels, return_index=True, return_inverse=True)
    nodes = np.argsort(firsts[community], kind="stable")
    return nodes, np.append(np.flatnonzero(np.diff(labels[nodes], prepend=-1)), len(nodes))


@kernel
def _move(
    starts: Indices,
    ends: Indices,
    weights: Floats,
    degrees: Floats,
    price: float,
    nodes: Indices,
    block_starts: Indices,
    labels: Indices,
) -> bool:
    """Move blocks of `nodes`, each to the community that suits it best, until none moves. Tells whether any did.

    A block is looked at again only once a neighbour has moved to another community (Traag et al. 2019).
    """
    volumes, pull, block_of = np.zeros(len(labels)), np.zeros(len(labels)), np.empty(len(labels), np.int64)
    for block in range(len(block_starts) - 1):
        for place in range(block_starts[block], block_starts[block + 1]):
            block_of[nodes[place]] = block
            volumes[labels[nodes[place]]] += degrees[nodes[place]]
    is_due = np.ones(len(block_starts) - 1, np.bool_)
    adjacent, any_moved, moved = np.empty(len(labels), np.int64), False, True
    while moved:
        moved = False
        for block in range(len(block_starts) - 1):
            if not is_due[block]:
                continue
            is_due[block] = False
            own, volume, n_adjacent = labels[nodes[block_starts[block]]], 0.0, 0
            for place in range(block_starts[block], block_starts[block + 1]):
                node = nodes[place]
                volume += degrees[node]
                for edge in range(starts[node], starts[node + 1]):
                    if block_of[ends[edge]] != block:
                        community = labels[ends[edge]]
                        if pull[community] == 0.0:
                            adjacent[n_adjacent] = community
                            n_adjacent += 1
                        pull[community] += weights[edge]
            volumes[own] -= volume
            best, best_gain = own, pull[own] - price * volume * volumes[own]
            for a in range(n_adjacent):
                community = adjacent[a]
                gain = pull[community] - price * volume * volumes[community]
                if gain > best_gain + _LEAST_GAIN:
                    best, best_gain = community, gain
                pull[community] = 0.0
            volumes[best] += volume
            if best != own:
                any_moved = moved = True
                for place in range(block_starts[block], block_starts[block + 1]):
                    node = nodes[place]
                    labels[node] = best
                    for edge in range(starts[node], starts[node + 1]):
                        is_due[block_of[ends[edge]]] |= labels[ends[edge]] != best
    return any_moved
