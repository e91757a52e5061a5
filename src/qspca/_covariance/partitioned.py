"""A covariance kept as its data on Dask's workers. Only thin matrices travel."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance, low_rank_at, scatter
from qspca._covariance.sparse import Sparse
from qspca._covariance.wide import Wide
from qspca._runtime import memory
from qspca._runtime.blas import single_threaded_blas
from qspca._runtime.cluster import Unsendable, gather, persisted
from qspca._runtime.runner import spans

_ADDED_AT_ONCE = 8


class Tiles:
    """A Dask array A, dense or sparse, that stays where it was computed.

    A tall array is cut by rows and a wide one by columns, so that what the tiles exchange has the shorter side's
    length. Dask keeps each tile's recipe, and makes it again if its worker dies.
    """

    def __init__(self, array: Any, client: Any) -> None:
        n, d = self.shape = array.shape
        if d > n:
            array = array.rechunk({0: -1, 1: -(-d // array.numblocks[0])}, method="tasks")
        if client is not None or array.nbytes <= memory.budget() / 2:  # otherwise it is computed anew in each pass
            array = persisted(array, client)
        self._client = client
        self._grid = array.to_delayed(optimize_graph=False)
        self._edges = np.cumsum([0, *array.chunks[1]])

    def __reduce__(self) -> NoReturn:
        raise Unsendable

    def __matmul__(self, vectors: Floats) -> Floats:
        """``A @ vectors``."""
        return np.vstack(self._computed(self._products(vectors)))

    def gram_times(self, vectors: Floats) -> Floats:
        """``A.T @ A @ vectors``."""
        products = self._products(vectors)
        sums = [
            _sum([_task(_transposed_times, tile, product) for tile, product in zip(column, products, strict=True)])
            for column in self._grid.T
        ]
        return np.vstack(self._computed(sums))

    def sum_over_rows(self, function: Callable[[Any], Floats], columns: Indices) -> Floats:
        """The sum of ``function(A[rows][:, columns])`` over the blocks of rows. `columns` are ascending."""
        cuts = np.searchsorted(columns, self._edges)
        within = {j: columns[cuts[j] : cuts[j + 1]] - self._edges[j] for j in np.flatnonzero(np.diff(cuts))}
        parts = [
            _task(partial(_of_joined, function), *(_task(_take_columns, row[j], own) for j, own in within.items()))
            for row in self._grid
        ]
        return self._computed([_sum(parts)])[0]

    def _computed(self, parts: list[Any]) -> list[Floats]:
        """The only place where anything comes back from the workers."""
        from dask import delayed

        return gather(delayed(parts), self._client)

    def _products(self, vectors: Floats) -> list[Any]:
        """``A @ vectors`` for each block of rows, not yet computed."""
        from dask import delayed

        parts = [delayed(part) for part in np.split(np.ascontiguousarray(vectors), self._edges[1:-1])]
        return [_sum([_task(_times, *pair) for pair in zip(row, parts, strict=True)]) for row in self._grid]


class Partitioned(Covariance):
    """``samples.T @ samples - offsets @ offsets.T``, as `Sparse` is, with `samples` on the workers."""

    keeps_rows = True

    def __init__(self, samples: Tiles, offsets: Floats, diagonal: Floats) -> None:
        self.samples, self.offsets, self.diagonal, self.n_samples = samples, offsets, diagonal, samples.shape[0]

    def times(self, vectors: Floats) -> Floats:
        return self.samples.gram_times(vectors.T).T - (vectors @ self.offsets) @ self.offsets.T

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.times(scatter(index, weights, self.n_features))

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        needed = np.union1d(index, columns[columns >= 0])
        own_columns = np.where(columns >= 0, np.searchsorted(needed, columns), -1)
        product = partial(_combine_at, np.searchsorted(needed, index), weights, own_columns)
        return self.samples.sum_over_rows(product, needed) - low_rank_at(self.offsets, index, weights, columns)

    def submatrices(self, index: Indices) -> Floats:
        needed, offsets = np.unique(index), self.offsets[index]
        products = self.samples.sum_over_rows(partial(_submatrices, np.searchsorted(needed, index)), needed)
        return products - offsets @ offsets.transpose(0, 2, 1)


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    """A delayed call that keeps BLAS to the worker's one thread."""
    from dask import delayed

    return delayed(_qspca_product)(function, *arguments)


def _qspca_product(function: Callable[..., Any], *arguments: Any) -> Any:
    with single_threaded_blas():
        return function(*arguments)


def _sum(parts: list[Any]) -> Any:
    """In a fixed order, so that the result does not depend on which worker finishes first."""
    while len(parts) > 1:
        parts = [_task(_added, *parts[group]) for group in spans(len(parts), _ADDED_AT_ONCE)]
    return parts[0]


def _added(*parts: Floats) -> Floats:
    return sum(parts[1:], parts[0])


def _times(tile: Any, vectors: Floats) -> Floats:
    return tile @ vectors


def _transposed_times(tile: Any, scores: Floats) -> Floats:
    return tile.T @ scores


def _take_columns(tile: Any, columns: Indices) -> Any:
    return tile[:, columns]


def _of_joined(function: Callable[[Covariance], Floats], *parts: Any) -> Floats:
    """`function` of the products of these columns, through the layout that suits them."""
    if not sp.issparse(parts[0]):
        return function(Wide(np.ascontiguousarray(np.hstack(parts).T), len(parts[0])))
    samples = sp.hstack(parts, format="csr")
    samples.sort_indices()
    return function(Sparse(samples, np.zeros((samples.shape[1], 1)), samples.power(2).sum(axis=0)))


def _combine_at(index: Indices, weights: Floats, columns: Indices, covariance: Covariance) -> Floats:
    return covariance.combine_at(index, np.array(weights), columns)


def _submatrices(index: Indices, covariance: Covariance) -> Floats:
    return covariance.submatrices(index)
