"""A covariance kept as the raw rows of a long sparse table, wherever they are: in memory, in a file or on Dask."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance, scatter, single_precision_error
from qspca._covariance.column_products import column_products
from qspca._covariance.sparse import FEW_COLUMNS, SINGLE_FROM, Sparse
from qspca._preprocessing import Steps
from qspca._preprocessing.scale import rescale
from qspca._runtime import memory
from qspca._runtime.lanes import n_lanes
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data
from qspca._table.passes import summed
from qspca._table.sparse_rows import Thin, some_columns

# Reading the table into memory costs about as much as this many passes, so it is done once they have been spent.
_PASSES_BEFORE_HOLDING = 4
# Its values by row and by column, with their positions, and the runs that they are stacked from.
_HELD_BYTES_PER_VALUE = 36


class Preprocessed(NamedTuple):
    """How a raw piece becomes rows of the covariance, which are these `cells` times `factor`."""

    steps: Steps
    #: What a missing cell becomes, and what is taken from the stored values of each column.
    fill: Floats
    shift: Floats
    factor: Floats

    def cells(self, piece: Data) -> Any:
        cells = self.steps.apply(piece)
        if self.steps.options.missing != "error" or self.shift.any():
            cells = rescale(cells, self.fill, self.shift, None)
        return cells


class Streamed(Covariance):
    """``samples.T @ samples - offsets @ offsets.T``, as `Sparse` is, with `samples` made anew in each pass.

    Nothing is held that grows with the rows. A pass takes any number of vectors, so callers should batch them.
    """

    def __init__(
        self,
        data: Data,
        rows: Preprocessed,
        offsets: Floats,
        diagonal: Floats,
        n_stored: int,
        hold: Callable[[], Sparse],
    ) -> None:
        self.data, self.preprocessed, self.offsets, self.diagonal = data, rows, offsets, diagonal
        self.n_samples, self._n_stored, self._hold = data.values.shape[0], n_stored, hold
        self._last = np.empty(0), np.empty(0)
        self._small_requests: list[Sparse | None] = []  # a list, so that shallow copies share it

    def times(self, vectors: Floats) -> Floats:
        """The last answer is kept, as setting one background aside asks the same twice."""
        asked, answer = self._last
        if not np.array_equal(asked, vectors):
            self._last = asked, answer = vectors.copy(), self._times(vectors, np.float64)
        return answer.copy()

    def rough_times(self, vectors: Floats) -> Floats:
        is_safe = single_precision_error(self.diagonal, 1) and single_precision_error(self.preprocessed.factor**2, 1)
        return self._times(vectors, np.float32 if is_safe and self._n_stored >= SINGLE_FROM else np.float64)

    def combine(self, index: Indices, weights: Floats) -> Floats:
        if (held := self._held()) is not None:
            return held.combine(index, weights)
        return self.times(scatter(index, weights, self.n_features))

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        if (held := self._held()) is not None:
            return held.combine_at(index, weights, columns)
        whole = self.times(scatter(index, weights, self.n_features))
        return np.take_along_axis(whole, columns, axis=1) * (columns >= 0)

    def submatrices(self, index: Indices) -> Floats:
        if (held := self._held()) is not None:
            return held.submatrices(index)
        needed = np.unique(index)
        products = column_products(self.data, partial(_of_columns, self.preprocessed, needed), len(needed))
        factor, offsets, places = self.preprocessed.factor[needed], self.offsets[needed], np.searchsorted(needed, index)
        products *= factor
        products *= factor[:, None]
        for lines in spans(len(needed), 256):
            products[lines] -= offsets[lines] @ offsets.T
        return (
            products[None] if np.array_equal(index, needed[None]) else products[places[:, :, None], places[:, None, :]]
        )

    def _times(self, vectors: Floats, precision: Any) -> Floats:
        if not len(vectors):
            return np.empty((0, self.n_features))
        factor, is_used = self.preprocessed.factor, vectors != 0
        is_thin = np.sum(is_used, axis=1) < FEW_COLUMNS * self.n_features
        is_thin &= np.sum(is_used[is_thin].any(axis=0)) < FEW_COLUMNS * self.n_features
        if is_thin.any() and not is_thin.all() and len(vectors) <= n_lanes(precision):
            is_thin[:] = False  # they ride along at no cost
        parts = [(is_thin, np.flatnonzero(is_used[is_thin].any(axis=0))), (~is_thin, np.arange(self.n_features))]
        thins = [(used, Thin((vectors[rows] * factor).T[used], precision)) for rows, used in parts if rows.any()]
        product = partial(_product, self.preprocessed, thins)
        products = np.empty(vectors.T.shape)
        products[:, np.argsort(~is_thin, kind="stable")] = summed(self.data, product, Runner.current(), "Comparing")
        return products.T * factor - (vectors @ self.offsets) @ self.offsets.T

    def _held(self) -> Sparse | None:
        """The rows in memory, for an algorithm that turns out to ask for little at a time, if they fit."""
        with _HOLDING:
            requests = self._small_requests
            if len(requests) < _PASSES_BEFORE_HOLDING:
                requests.append(None)
            elif len(requests) == _PASSES_BEFORE_HOLDING:
                fits = _HELD_BYTES_PER_VALUE * self._n_stored <= memory.limit() and not self.data.is_dask
                requests.append(self._hold() if fits else None)
            return requests[-1]


_HOLDING = threading.Lock()


def _product(rows: Preprocessed, thins: list[tuple[Indices, Thin]], piece: Data) -> Floats:
    cells = rows.cells(piece)
    scores = np.hstack([thin.times(some_columns(cells, used)) for used, thin in thins])
    if piece.given_weights is not None:
        scores = scores * piece.given_weights[:, None]
    return Thin(scores, thins[0][1].precision).transposed_times(cells)


def _of_columns(rows: Preprocessed, columns: Indices, piece: Data) -> Any:
    cells = some_columns(rows.cells(piece), columns)
    if piece.given_weights is not None:
        cells.data *= np.repeat(np.sqrt(piece.given_weights), np.diff(cells.indptr))
    return cells
