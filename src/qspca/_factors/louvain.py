"""Communities of a graph by modularity (Newman and Girvan 2004), found by the Louvain method (Blondel et al. 2008).

The libraries for this visit the nodes in random order. Here they are visited in the order given, which the data decide.
"""

from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qspca._arrays import Floats, Indices
from qspca._ranking import ranked
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner

# A move must gain more than rounding error.
_LEAST_GAIN = 1e-10
#: A run costs far more than a comparison, so only every so many resolutions get one.
STEPS_PER_RUN = 4

_Starts = NDArray[np.uint64]
_Nodes = NDArray[np.uint32]


def louvain(edges: sp.csr_array, degrees: Floats, resolution: float, start: Indices | None = None) -> Indices:
    """A community for each node, found by moving nodes and whole communities for as long as that gains.

    The gain is in the weight within communities, less `resolution` times what their `degrees` would give by chance.
    """
    if edges.diagonal().any():  # a node's weight on itself is within any community
        edges = sp.csr_array(edges - sp.diags_array(edges.diagonal()))
    # Unsigned positions spare the kernels a test for a negative one at every edge.
    graph = edges.indptr.astype(np.uint64), edges.indices.astype(np.uint32), edges.data, degrees
    price = resolution / max(degrees.sum(), _LEAST_GAIN)
    labels = (np.arange(len(degrees)) if start is None else start).astype(np.uint32)
    while True:
        _move(*graph, price, labels)
        (labels, coarse), merged = _contracted(*graph, labels), False
        while _move(*coarse, price, joined := np.arange(labels.max() + 1, dtype=np.uint32)):
            places, coarse = _contracted(*coarse, joined)
            labels, merged = places[labels], True
        if not merged:
            return labels.astype(np.int64)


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

    def weight_within(labels: Indices) -> float:
        return float(pairs.data @ (labels[pairs.row] == labels[pairs.col]))

    found = found + list(runner.map(again, range(len(found) - 1)))
    within = np.array(list(runner.map(weight_within, found)))
    total = max(degrees.sum(), _LEAST_GAIN)
    by_chance = np.array([np.sum(np.bincount(labels, degrees) ** 2) for labels in found]) / total
    return found, np.array([ranked(within - resolution * by_chance)[0] for resolution in resolutions])


def split_by(labels: Indices) -> list[Indices]:
    """The nodes that have each label, in the order of their first ones."""
    nodes = np.argsort(labels, kind="stable")
    in_order = labels[nodes]
    cuts = [0, *(np.flatnonzero(in_order[1:] != in_order[:-1]) + 1).tolist(), len(nodes)]
    parts = [nodes[start:stop] for start, stop in pairwise(cuts) if start < stop]
    return sorted(parts, key=lambda part: part[0])


@kernel
def _move(starts: _Starts, ends: _Nodes, weights: Floats, degrees: Floats, price: float, labels: _Nodes) -> bool:
    """Move nodes, each to the community that suits it best, until none moves. Tells whether any did.

    A node is looked at again only once a neighbour has moved to another community (Traag et al. 2019). One that stands
    for several linked nodes has a loop, and is its own neighbour.
    """
    n = len(labels)
    volumes, pull, adjacent = np.zeros(n), np.zeros(n), np.empty(len(ends) + 1, np.uint32)
    for node in range(n):
        volumes[labels[node]] += degrees[node]
    is_due, any_moved, moved = np.ones(n, np.bool_), False, True
    while moved:
        moved = False
        for node in range(n):
            if not is_due[node]:
                continue
            is_due[node] = False
            own, cost, n_adjacent = labels[node], price * degrees[node], 0
            for edge in range(starts[node], starts[node + 1]):
                if ends[edge] != node:
                    # Written whether it is new or not: a branch here would be mispredicted half the time.
                    adjacent[n_adjacent] = community = labels[ends[edge]]
                    n_adjacent += pull[community] == 0.0
                    pull[community] += weights[edge]
            volumes[own] -= degrees[node]
            best, to_beat = own, pull[own] - cost * volumes[own] + _LEAST_GAIN
            for a in range(n_adjacent):
                community = adjacent[a]
                gain = pull[community] - cost * volumes[community]
                if gain > to_beat:
                    best, to_beat = community, gain + _LEAST_GAIN
                pull[community] = 0.0
            volumes[best] += degrees[node]
            if best != own:
                any_moved = moved = True
                labels[node] = best
                for edge in range(starts[node], starts[node + 1]):
                    is_due[ends[edge]] |= (labels[ends[edge]] != best) | (ends[edge] == node)
    return any_moved


@kernel
def _contracted(
    starts: _Starts, ends: _Nodes, weights: Floats, degrees: Floats, labels: _Nodes
) -> tuple[_Nodes, tuple[_Starts, _Nodes, Floats, Floats]]:
    """Each node's place in the graph of the communities, and that graph, in the order of their first nodes."""
    n, n_blocks = len(labels), 0
    block_of, firsts = np.empty(n, np.uint32), np.empty(n, np.uint32)
    # Each community's nodes are chained in ascending order, and n ends a chain.
    first_with, following = np.empty(n, np.uint32), np.empty(n, np.uint32)
    for label in range(n):
        first_with[label] = n
    for node in range(n - 1, -1, -1):
        following[node], first_with[labels[node]] = first_with[labels[node]], node
    for node in range(n):
        if first_with[labels[node]] == node:
            block_of[node], firsts[n_blocks] = n_blocks, node
            n_blocks += 1
        block_of[node] = block_of[first_with[labels[node]]]
    new_starts, new_ends = np.empty(n_blocks + 1, np.uint64), np.empty(len(ends) + 1, np.uint32)
    new_weights, volumes, pull, size = np.empty(len(ends)), np.zeros(n_blocks), np.zeros(n_blocks), 0
    for block in range(n_blocks):
        new_starts[block] = start = size
        member = firsts[block]
        while member < n:
            volumes[block] += degrees[member]
            for edge in range(starts[member], starts[member + 1]):
                new_ends[size] = other = block_of[ends[edge]]
                size += pull[other] == 0.0
                pull[other] += weights[edge]
            member = following[member]
        for place in range(start, size):
            new_weights[place], pull[new_ends[place]] = pull[new_ends[place]], 0.0
    new_starts[n_blocks] = size
    return block_of, (new_starts, new_ends[:size], new_weights[:size], volumes)
