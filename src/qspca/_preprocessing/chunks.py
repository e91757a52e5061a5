"""Arithmetic that reads the same on a dense chunk of rows and on the stored values of a CSR chunk."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._table.data import dense_copy


def writable_copy(chunk: Any) -> Any:
    """A chunk of the same kind in double precision, with values of its own."""
    if not sp.issparse(chunk):
        return dense_copy(chunk)
    positions = np.int32 if max(chunk.nnz, *chunk.shape) < 2**31 else np.int64
    parts = chunk.data.astype(np.float64), chunk.indices.astype(positions), chunk.indptr.astype(positions)
    return sp.csr_array(parts, shape=chunk.shape)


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


def with_zeros_stored(chunk: Any, columns: Indices) -> Any:
    """The chunk with every cell of `columns` among its stored values, so that their zeros can be changed too."""
    if not sp.issparse(chunk) or not len(columns):
        return chunk
    n, positions = chunk.shape[0], chunk.indices.dtype
    # SciPy drops the zeros from a sum, so the cells are held open by an imaginary part.
    starts = (np.arange(n + 1) * len(columns)).astype(positions)
    holders = sp.csr_array((np.full(n * len(columns), 1j), np.tile(columns.astype(positions), n), starts), chunk.shape)
    union = chunk + holders
    return sp.csr_array((union.data.real.copy(), union.indices, union.indptr), shape=chunk.shape)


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
    # A vectorised sort is faster than `numpy.median`, and puts NaN last.
    cells.sort(axis=1)
    rows, counts = np.arange(len(cells)), np.full(len(cells), cells.shape[1])
    if np.isnan(cells[:, -1]).any():
        counts = np.maximum(counts - np.isnan(cells).sum(axis=1), 1)
    return (cells[rows, (counts - 1) // 2] + cells[rows, counts // 2]) / 2
