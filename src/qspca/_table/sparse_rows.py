"""Compressed rows, cut and multiplied without SciPy's copies and checks. Kernels release the interpreter's lock."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qspca._arrays import Floats, Indices
from qspca._runtime.jit import kernel
from qspca._runtime.lanes import add_scaled, load, n_lanes, store, zero_rows
from qspca._runtime.runner import spans

#: Where each line starts, and the positions and values of its cells.
Compressed = tuple[NDArray[np.uint64], NDArray[np.uint32], Any]

# Fewer values are checked sooner than a kernel is loaded.
_WORTH_A_KERNEL = 2**18


def parts(matrix: sp.csr_array | sp.csc_array) -> Compressed:
    """The three arrays, for a kernel. Unsigned positions spare it a check for negative indices on every access."""
    positions = np.ascontiguousarray(matrix.indices, np.int32).view(np.uint32)
    return matrix.indptr.astype(np.uint64), positions, np.ascontiguousarray(matrix.data)


def from_parts(starts: Any, positions: Any, values: Any, n_columns: int) -> sp.csr_array:
    """Rows that share these arrays, which may be longer than is needed. The positions must ascend in each row."""
    rows, size = sp.csr_array((len(starts) - 1, n_columns)), int(starts[-1])
    positions = positions.view(np.int32) if positions.dtype == np.uint32 else positions
    kind = np.int32 if max(size, n_columns) < 2**31 else np.int64
    rows.indptr, rows.indices, rows.data = starts.astype(kind), positions[:size].astype(kind, copy=False), values[:size]
    rows.has_canonical_format = True
    return rows


def is_canonical(rows: sp.csr_array) -> bool:
    """Whether the positions rise within every row, and are among the columns."""
    if rows.nnz < _WORTH_A_KERNEL or rows.indices.dtype != np.int32:
        rows = sp.csr_array((rows.data, rows.indices, rows.indptr), shape=rows.shape)  # forgets what it was told
        is_within = not rows.nnz or 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]
        return bool(is_within and rows.has_canonical_format)
    return bool(_ascend(rows.indptr.astype(np.int64), np.ascontiguousarray(rows.indices), rows.shape[1]))


def row_view(rows: sp.csr_array, span: slice) -> sp.csr_array:
    """``rows[span]``, sharing their values."""
    first, stop, _ = span.indices(rows.shape[0])
    starts = rows.indptr[first : max(first, stop) + 1]
    cells = slice(starts[0], starts[-1])
    return from_parts(starts - starts[0], rows.indices[cells], rows.data[cells], rows.shape[1])


def stacked(runs: Sequence[sp.csr_array]) -> sp.csr_array:
    """One below another, without SciPy's passes to check them and to choose a type for the positions."""
    offsets = np.cumsum([0, *(run.nnz for run in runs)])
    starts = np.concatenate([[0], *(run.indptr[1:] + offset for run, offset in zip(runs, offsets, strict=False))])
    positions = np.concatenate([run.indices[: run.nnz] for run in runs])
    return from_parts(starts, positions, np.concatenate([run.data[: run.nnz] for run in runs]), runs[0].shape[1])


def equal_spans(starts: Any, size: int) -> list[slice]:
    """Runs of rows with about `size` stored values each, and no more rows than that."""
    n = len(starts) - 1
    load_so_far = starts - starts[0] + np.arange(n + 1)
    inner_edges = np.searchsorted(load_so_far, np.arange(size, load_so_far[-1], size))
    return [slice(*edges) for edges in pairwise(np.unique([0, *inner_edges, n]).tolist())]


def some_columns(rows: sp.csr_array, columns: Indices) -> sp.csr_array:
    """``rows[:, columns]`` for ascending columns, of values in double precision."""
    if len(columns) == rows.shape[1]:
        return rows
    places = np.full(rows.shape[1], -1, np.int32)
    places[columns] = np.arange(len(columns))
    out = np.zeros(rows.shape[0] + 1, np.uint64), np.empty(rows.nnz + 1, np.int32), np.empty(rows.nnz + 1)
    _keep_columns(parts(rows), places, *out)
    size = int(out[0][-1])
    return from_parts(out[0], out[1][:size].copy(), out[2][:size].copy(), len(columns))


def column_squares(rows: sp.csr_array, weights: Floats) -> Floats:
    """``weights @ rows**2``."""
    sums = np.zeros(rows.shape[1])
    _add_squares(parts(rows), np.array(weights), sums)
    return sums


class Narrow(NamedTuple):
    """Compressed rows in the narrowest types that lose nothing: three or four bytes for a count."""

    starts: Any
    positions: Any
    values: Any
    n_columns: int
    dtype: Any

    @classmethod
    def of(cls, rows: sp.csr_array) -> "Narrow":
        values, n_columns = rows.data, rows.shape[1]
        if len(values) and 0 <= values.min() <= (largest := values.max()) < 2**16:
            whole = values.astype(np.min_scalar_type(int(largest)))
            values = whole if np.array_equal(whole, values) else values
        return cls(rows.indptr, rows.indices.astype(np.min_scalar_type(n_columns)), values, n_columns, rows.dtype)

    @property
    def n_bytes(self) -> int:
        return int(self.positions.nbytes + self.values.nbytes)

    def widened(self) -> sp.csr_array:
        return from_parts(self.starts, self.positions.astype(np.int32), self.values.astype(self.dtype), self.n_columns)


class Thin:
    """A matrix of few columns, laid out to be multiplied by many runs of sparse rows."""

    def __init__(self, matrix: Floats, precision: Any = np.float64) -> None:
        self.shape, self.precision = matrix.shape, precision
        self._batches = spans(matrix.shape[1], n_lanes(precision))
        self._tables = [self._laid_out(matrix[:, batch]) for batch in self._batches]

    def __reduce__(self) -> tuple[Any, ...]:
        return Thin, (self._joined(self._tables), self.precision)  # the copy must be aligned afresh

    def times(self, rows: sp.csr_array) -> Floats:
        """``rows @ matrix``."""
        return self._joined([self._product(parts(rows), table) for table in self._tables])

    def transposed_times(self, rows: sp.csr_array) -> Floats:
        """``rows.T @ matrix``."""
        sums = [zero_rows(rows.shape[1], self.precision) for _ in self._tables]
        for table, total in zip(self._tables, sums, strict=True):
            _add_transposed_product(parts(rows), table, total)
        return self._joined(sums)

    def _product(self, rows: Compressed, table: Any) -> Any:
        scores = zero_rows(len(rows[0]) - 1, self.precision)
        _add_product(rows, table, scores)
        return scores

    def _laid_out(self, columns: Floats) -> Any:
        table = zero_rows(len(columns), self.precision)
        table[:, : columns.shape[1]] = columns
        return table

    def _joined(self, tables: list[Any]) -> Any:
        used = [table[:, : batch.stop - batch.start] for table, batch in zip(tables, self._batches, strict=True)]
        return used[0] if len(used) == 1 else np.hstack(used)


@kernel
def _ascend(starts: Any, positions: Any, n_columns: int) -> bool:
    """Whether the positions rise within every row, and are among the columns."""
    n_falls = 0
    for t in range(len(starts) - 1):
        row = positions[starts[t] : starts[t + 1]]
        later = row[1:]
        if len(row) and (row[0] < 0 or row[-1] >= n_columns):
            return False
        for p in range(len(later)):
            n_falls += later[p] <= row[p]
    return n_falls == 0


@kernel
def _add_product(rows: Compressed, table: Any, scores: Any) -> None:
    starts, positions, values = rows
    for t in range(len(scores)):
        score = load(scores, t)
        for p in range(starts[t], starts[t + 1]):
            score = add_scaled(score, values[p], load(table, positions[p]))
        store(scores, t, score)


@kernel
def _add_transposed_product(rows: Compressed, scores: Any, sums: Any) -> None:
    starts, positions, values = rows
    for t in range(len(scores)):
        score = load(scores, t)
        for p in range(starts[t], starts[t + 1]):
            store(sums, positions[p], add_scaled(load(sums, positions[p]), values[p], score))


@kernel
def _add_squares(rows: Compressed, weights: Floats, sums: Floats) -> None:
    starts, positions, values = rows
    for t, weight in enumerate(weights):
        for p in range(starts[t], starts[t + 1]):
            sums[positions[p]] += weight * values[p] * values[p]


@kernel
def _keep_columns(rows: Compressed, places: Any, new_starts: Any, new_positions: Any, new_values: Floats) -> None:
    """Every cell is written, and one that is not wanted is then written over: there is no branch to mispredict."""
    starts, positions, values = rows
    size = np.uint64(0)
    for t in range(len(starts) - 1):
        for p in range(starts[t], starts[t + 1]):
            place = places[positions[p]]
            new_positions[size], new_values[size] = place, values[p]
            size += np.uint64(place >= 0)
        new_starts[t + 1] = size
