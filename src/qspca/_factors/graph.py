"""The regression graph: an edge joins each variable to those that predict it."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._ranking import largest
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner
from qspca._spectrum.damping import damped

#: Each variable is regressed on this many of its nearest neighbours. Twenty and thirty found known groups equally well.
NEIGHBOURS = 20
# The elastic net's penalties: on the absolute coefficients, as a share of the strongest correlation, and on their
# squares. The second spreads the weight over a group's like members, where a Lasso would pick a few at random and
# cut a long scale to pieces. From half to twice either value did about as well.
_LASSO_SHARE, _RIDGE = 0.1, 1.5
# With that ridge, a sweep of coordinate descent removes most of the error.
_SWEEPS = 30


class Graph(NamedTuple):
    """Over m variables, in an order that the data decide, so that nothing later turns on the order of the columns."""

    #: The variable at each node.
    variables: Indices
    #: (m, m) and symmetric. Each node hands out a weight of 1 among its predictors, by their shares of its gain Q.
    edges: sp.csr_array
    #: (m, m): 1 or -1, as two neighbours rise together or not.
    signs: sp.csr_array
    #: Each node's nearest neighbours, the nearest first.
    neighbours: Indices

    @property
    def size(self) -> int:
        return len(self.variables)


class Edges(NamedTuple):
    """Each pair of variables once, the strongest first. A weight has the sign of the pair's correlation."""

    source: Indices
    target: Indices
    weight: Floats


NO_EDGES = Edges(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))


def signed_edges(graph: Graph) -> Edges:
    """In the numbering of the table. A weight is the mean of the two variables' shares in each other's gain."""
    pairs = sp.triu(graph.edges.multiply(graph.signs), 1).tocoo()
    order = np.argsort(-np.abs(pairs.data), kind="stable")
    ends = np.sort(graph.variables[np.array([pairs.row[order], pairs.col[order]])], axis=0)
    return Edges(ends[0], ends[1], pairs.data[order] / 2)


def regression_graph(correlations: Covariance, freedom: float, runner: Runner, is_signed: bool = True) -> Graph:
    """Of at least two variables that all vary. Their broad factors are damped, or those would choose every edge.

    Unless the graph `is_signed`, only variables that rise together are joined.
    """
    local = damped(correlations, freedom)
    parts = runner.map(partial(_regress_on_neighbours, local, is_signed), local.blocks(), "Graph")
    neighbours, nearness, shares = (np.concatenate(field) for field in zip(*parts, strict=True))
    order = np.argsort(-np.round(np.sum(nearness**2, axis=1), 9), kind="stable")
    neighbours, (m, count) = np.argsort(order)[neighbours[order]], neighbours.shape

    def both_ways(values: Floats) -> sp.csr_array:
        one_way = sp.csr_array((values[order].ravel(), neighbours.flatten(), count * np.arange(m + 1)), shape=(m, m))
        both = sp.csr_array(one_way + one_way.T)
        both.eliminate_zeros()
        both.sort_indices()
        return both

    return Graph(order, both_ways(shares), both_ways(nearness).sign(), neighbours)


def _regress_on_neighbours(correlations: Covariance, is_signed: bool, block: slice) -> tuple[Indices, Floats, Floats]:
    """For each variable: its neighbours, its correlations with them, and their shares of its gain."""
    targets = np.arange(block.start, block.stop)
    nearest = _strongest(correlations, is_signed, block)
    nearness = correlations.combine_at(targets[:, None], np.ones((len(targets), 1)), nearest)
    if not is_signed:
        np.maximum(nearness, 0.0, out=nearness)
    order = np.argsort(-np.where(nearest == targets[:, None], -1.0, np.abs(nearness)), axis=1, kind="stable")[:, :-1]
    nearest, nearness = np.take_along_axis(nearest, order, axis=1), np.take_along_axis(nearness, order, axis=1)
    coefficients = np.zeros_like(nearness)
    elastic_nets(correlations.submatrices(nearest), nearness, _LASSO_SHARE, _RIDGE, coefficients)
    # A predictor whose coefficient opposes its correlation only corrects the others, and is no sign of a group.
    gains = np.maximum(coefficients * nearness, 0.0)
    return nearest, nearness, gains / np.maximum(gains.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def _strongest(correlations: Covariance, is_signed: bool, block: slice) -> Indices:
    """Ascending, the variables that correlate most with each of a block: its neighbours, and as a rule itself.

    A sketch finds them. Only where its rounding could have changed the last place is the exact row needed.
    """
    d, count = correlations.n_features, NEIGHBOURS + 1
    rows, ones = correlations.sketch_rows(block), np.ones(d)
    if not correlations.sketch_error or d <= count:
        return largest(rows, ones, min(count, d), signed=not is_signed)
    nearest = largest(rows, ones, count + 1, signed=not is_signed)
    sizes = np.take_along_axis(rows, nearest, axis=1)
    sizes = np.abs(sizes) if is_signed else np.maximum(sizes, 0.0)
    nearest = nearest[np.arange(count + 1) != sizes.argmin(axis=1)[:, None]].reshape(-1, count)
    sizes.sort(axis=1)
    if len(doubtful := np.flatnonzero(sizes[:, 1] - sizes[:, 0] <= 2 * correlations.sketch_error)):
        nearest[doubtful] = largest(correlations.rows(block.start + doubtful), ones, count, signed=not is_signed)
    return nearest


@kernel
def elastic_nets(grams: Floats, targets: Floats, lasso_share: float, ridge: float, coefficients: Floats) -> None:
    """Minimise ``b'Gb / 2 - b'r + lasso |b|_1 + ridge |b|^2 / 2`` for each G and r (Zou and Hastie 2005).

    Every G has a unit diagonal, and the first entry of r is its largest.
    """
    for v in range(len(targets)):
        gram, beta, slopes = grams[v], coefficients[v], targets[v].copy()
        lasso = lasso_share * abs(slopes[0])
        for _ in range(_SWEEPS):
            for a in range(len(beta)):
                alone = slopes[a] + beta[a]
                change = np.copysign(max(abs(alone) - lasso, 0.0), alone) / (1 + ridge) - beta[a]
                if change != 0.0:
                    beta[a] += change
                    for b in range(len(beta)):
                        slopes[b] -= change * gram[a, b]
