"""Arithmetic that reads the same on a dense chunk of rows and on the stored values of a CSR chunk."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._table.data import dense_copy
from qspca._table.sparse_rows import from_parts, some_columns

# From this length, selection finds a median sooner than even a vectorised sort.
_LONG_ROW = 1000


def writable_copy(chunk: Any) -> Any:
    """A chunk of the same kind in double precision, with values of its own."""
    if not sp.issparse(chunk):
        return dense_copy(chunk)
    rows = from_parts(chunk.indptr, chunk.indices.copy(), chunk.data.astype(np.float64), chunk.shape[1])
    if not chunk.has_sorted_indices:
        rows.has_sorted_indices = False
        rows.sort_indices()
    return rows


def stored(chunk: Any) -> Floats:
    """The values, to be read or changed in place."""
    return chunk.data if sp.issparse(chunk) else chunk


def by_column(chunk: Any, vector: Any) -> Any:
    """An entry for each column, laid out to broadcast against `stored`."""
    return vector.take(chunk.indices) if sp.issparse(chunk) else vector


def by_row(chunk: Any, vector: Any) -> Any:
    """An entry for each row, laid out to broadcast against `stored`."""
    return np.repeat(vector, np.diff(chunk.indptr)) if sp.issparse(chunk) else vector[:, None]


def count_by_column(chunk: Any, is_counted: Mask) -> Indices:
    """How many cells of each column are marked in a mask like `stored`."""
    if sp.issparse(chunk):
        return np.bincount(chunk.indices[is_counted], minlength=chunk.shape[1])
    return is_counted.sum(axis=0)


def has_gaps(chunk: Any) -> bool:
    """Whether a cell is NaN, given that none is infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isnan(stored(chunk).sum(dtype=np.float64)))


def without_gaps(chunk: Any) -> Any:
    """The chunk, or a copy with zero for NaN."""
    if not has_gaps(chunk):
        return chunk
    chunk = chunk.copy()
    np.nan_to_num(stored(chunk), copy=False)
    return chunk


def take_columns(chunk: Any, columns: Indices) -> Any:
    """Some ascending columns of a chunk; the chunk itself if they are all."""
    if len(columns) == chunk.shape[1]:
        return chunk
    return some_columns(chunk, columns) if sp.issparse(chunk) and chunk.dtype == np.float64 else chunk[:, columns]


def flat_cells(chunk: Any) -> tuple[Floats, Any]:
    """For a kernel: the stored values in one run, and the column of each; no columns if the chunk is dense."""
    if sp.issparse(chunk):
        return chunk.data, chunk.indices.astype(np.int32, copy=False)
    return np.ascontiguousarray(chunk).reshape(-1), np.empty(0, np.int32)


def weighted_medians(values: Floats, weights: Floats) -> Floats:
    """Of each row, without its NaN; NaN for a row of nothing else. An even split gives the mean of its two sides."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    reached = np.cumsum(np.where(np.isnan(ordered), 0.0, weights[order]), axis=1)
    half, rows = reached[:, -1:] / 2, np.arange(len(values))
    lower, upper = (np.argmax(reached >= half * (1 + rounding), axis=1) for rounding in (-1e-9, 1e-9))
    return np.where(half[:, 0] > 0, ordered[rows, lower] + ordered[rows, upper], np.nan) / 2


def row_medians(cells: Floats, weights: Floats | None = None) -> Floats:
    """The median of each row's observed cells, or NaN. `cells` is overwritten. There is a weight for each column."""
    if weights is not None:
        return weighted_medians(cells, weights)
    middle = cells.shape[1] // 2
    if cells.shape[1] >= _LONG_ROW and not has_gaps(cells):
        cells.partition(middle, axis=1)
        return (cells[:, : cells.shape[1] - middle].max(axis=1) + cells[:, middle]) / 2
    # A vectorised sort is faster than `numpy.median`, and puts NaN last.
    cells.sort(axis=1)
    rows, counts = np.arange(len(cells)), np.full(len(cells), cells.shape[1])
    if np.isnan(cells[:, -1]).any():
        counts = np.maximum(counts - np.isnan(cells).sum(axis=1), 1)
    return (cells[rows, (counts - 1) // 2] + cells[rows, counts // 2]) / 2
