"""The map of a `SparseFactors`: which of its variables and edges to draw, and where."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._model import SparseFactors
from qspca._report.placing import place

# A browser zooms this many nodes smoothly. A group's layout costs the square of its size.
_MOST_MEMBERS, _MOST_OF_ONE_FACTOR = 5000, 500
# Variables in no factor show what was left out. Thousands of them, mostly noise, would hide the factors.
_FEWEST_OTHERS, _OTHERS_PER_MEMBER = 60, 0.2
# Such a variable is drawn beside a factor whose members hold this share of its edges' weight.
_LEAST_SHARE_TIED = 0.25
# Each node keeps its strongest few edges, and more of them where the nodes are few.
_FEWEST_EDGES_EACH, _EDGES_IN_ALL = 3, 2000
# A weaker edge stands for under a fiftieth of what its two variables' regressions explain.
_WEAKEST_EDGE = 0.02


class NetworkMap(NamedTuple):
    """m nodes and e edges, for r factors."""

    #: Each node's position in the table.
    variables: Indices
    #: (m, 2), in units of the usual distance between two nodes.
    positions: Floats
    #: The factor that a node loads on most, or -1 if it is in none.
    factor: Indices
    #: That loading's size, over the factor's largest.
    strength: Floats
    #: The edges' ends among the nodes, and their signed weights, the strongest first.
    source: Indices
    target: Indices
    weight: Floats
    #: (r, 2) and (r,): the disc of each factor. NaN for one whose members all load more on others.
    centres: Floats
    radii: Floats


def network_map(model: SparseFactors) -> NetworkMap:
    """Of a model with at least one factor. A variable in none is drawn beside the factor that it is most tied to."""
    source, target, weight = model._network_edges()
    d, r = model.n_features_in_, model.n_components_
    graph = sp.csr_array((np.abs(weight), (source, target)), shape=(d, d))
    graph = sp.csr_array(graph + graph.T)
    factor, strength = main_factors(model.components_)
    members = _strongest_members(factor, strength)
    others, beside = _others(graph, factor, r)
    variables = np.concatenate([members, others])
    discs, groups = np.unique(np.concatenate([factor[members], beside]), return_inverse=True)
    places = place(graph[variables][:, variables], groups)
    centres, radii = np.full((r + 1, 2), np.nan), np.full(r + 1, np.nan)
    centres[discs], radii[discs] = places.centres, places.radii
    node = np.full(d, -1)
    node[variables] = np.arange(len(variables))
    edges = _drawn_edges(node[source], node[target], weight, len(variables))
    return NetworkMap(variables, places.nodes, factor[variables], strength[variables], *edges, centres[:r], radii[:r])


def main_factors(components: Floats) -> tuple[Indices, Floats]:
    """`factor` and `strength` for every variable. Loadings shrink as a factor grows, so only relative ones compare."""
    factor, strength = np.full(components.shape[1], -1), np.zeros(components.shape[1])
    for position, loadings in enumerate(components):
        sizes = np.abs(loadings) / np.abs(loadings).max()
        factor[sizes > strength] = position
        np.maximum(strength, sizes, out=strength)
    return factor, strength


def _strongest_members(factor: Indices, strength: Floats) -> Indices:
    """Every factor's first member, then every factor's second, and so on, for as long as there is room."""
    members = np.flatnonzero(factor >= 0)
    members = members[np.argsort(-strength[members], kind="stable")]
    rank = _rank_within(factor[members])
    order = np.argsort(rank, kind="stable")[:_MOST_MEMBERS]
    return members[order[rank[order] < _MOST_OF_ONE_FACTOR]]


def _others(graph: sp.csr_array, factor: Indices, n_factors: int) -> tuple[Indices, Indices]:
    """Linked variables in no factor, the most tied first, and the factor of each; `n_factors` where it has none."""
    members, others = np.flatnonzero(factor >= 0), np.flatnonzero((factor < 0) & (np.diff(graph.indptr) > 0))
    if not len(others):
        return others, others
    membership = sp.csr_array((np.ones(len(members)), (members, factor[members])), shape=(len(factor), n_factors))
    ties = graph[others] @ membership
    strongest, nearest = ties.max(axis=1).toarray().ravel(), np.ravel(ties.argmax(axis=1))
    is_tied = strongest >= _LEAST_SHARE_TIED * graph[others].sum(axis=1)
    order = np.argsort(-strongest, kind="stable")
    most = max(_FEWEST_OTHERS, round(_OTHERS_PER_MEMBER * min(len(members), _MOST_MEMBERS)))
    # A few loose variables are what a reader misses among the factors. Many are the table's noise.
    shown = order if len(others) <= min(most, len(members)) else order[is_tied[order]][:most]
    return others[shown], np.where(is_tied, nearest, n_factors)[shown]


def _drawn_edges(source: Indices, target: Indices, weight: Floats, n_nodes: int) -> tuple[Indices, Indices, Floats]:
    """The edges come with the strongest first, and with -1 for an end that is not drawn."""
    kept = np.flatnonzero((source >= 0) & (target >= 0) & (np.abs(weight) >= _WEAKEST_EDGE))
    rank = _rank_within(np.column_stack([source[kept], target[kept]]).ravel()).reshape(-1, 2)
    kept = kept[rank.min(axis=1) < max(_FEWEST_EDGES_EACH, _EDGES_IN_ALL // n_nodes)]
    return source[kept], target[kept], weight[kept]


def _rank_within(groups: Indices) -> Indices:
    """For each entry, how many before it are of its group."""
    order = np.argsort(groups, kind="stable")
    rank = np.empty(len(groups), dtype=np.int64)
    rank[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return rank
