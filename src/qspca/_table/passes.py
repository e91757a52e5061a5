"""Passes over the rows that are written once and run on threads, over a stream, or on Dask's workers."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import partial, reduce
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from qspca._arrays import Floats
from qspca._runtime import memory
from qspca._runtime.blas import single_threaded_blas
from qspca._runtime.cluster import gather
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data, chunk_rows, dense_copy, stack_rows
from qspca._table.on_disk import piece_size
from qspca._table.sparse_rows import stacked

_READING = "Reading rows"
_MERGED_AT_ONCE = 8
# Short blocks of a sparse Dask array are joined, as each task returns sums as long as the table is wide. A task takes
# this many rows, or more if the summary has over so many numbers for each; but several workers must have tasks.
TASK_ROWS, _NUMBERS_PER_ROW, _MOST_TASK_ROWS, FEWEST_TASKS = 8000, 256, 32_000, 4
# Cells in a block of columns: a megabyte stays in cache while it is sorted.
_COLUMN_BLOCK = 2**17


class Summary(Protocol):
    """Something small that is known of a run of rows."""

    def merge(self, other: Any) -> Self:
        """Take in the summary of the rows that follow."""


class RunningSummary(Summary, Protocol):
    def add(self, item: Any) -> object:
        """Take in what was computed from the next piece."""


AnySummary = TypeVar("AnySummary", bound=Summary)
Running = TypeVar("Running", bound=RunningSummary)


def summarize(
    data: Data, function: Callable[[Data, Runner], AnySummary], runner: Runner, label: str = _READING, size: int = 0
) -> AnySummary:
    """``function(data, runner)``; on a Dask array, of each block where it lies, and merged on the workers.

    `size` is the count of numbers in a summary, where they are so many that there should be few summaries.
    """
    if not data.is_dask:
        return function(data, runner)
    from dask import delayed

    tables, lengths = data.dask_tables(), data.dask_table_lengths()
    at_once = 1
    if data.has_sparse_pieces:
        n_rows = min(max(TASK_ROWS, size // _NUMBERS_PER_ROW), _MOST_TASK_ROWS, sum(lengths) // FEWEST_TASKS)
        at_once = n_rows // max(lengths)
    shared = delayed(partial(_summary_of, function, size > 0), traverse=False)  # sent once, and not with every task
    parts = [delayed(_called)(shared, *tables[group]) for group in spans(len(tables), at_once)]
    leaves = parts
    while len(parts) > 1:
        parts = [delayed(_merged)(*parts[group]) for group in spans(len(parts), _MERGED_AT_ONCE)]
    total = gather(parts[0], runner.client, leaves if runner.progress else (), label)
    return total if runner.client is None else deepcopy(total)  # what arrives from a worker may be read-only


def map_pieces(data: Data, function: Callable[[Data], Any], runner: Runner, label: str = _READING) -> Iterator[Any]:
    """``function(piece)`` for each piece in turn, on this machine's threads."""
    if data.has_sparse_pieces:
        memory.keep_freed_blocks()
    return runner.map(lambda read: function(read()), data.piece_readers(), label)


def fold(
    data: Data, function: Callable[[Data], Any], start: Callable[[], Running], runner: Runner, label: str = _READING
) -> Running:
    """Add ``function(piece)`` to ``start()`` for each piece in turn. Sparse pieces are to stay sparse."""
    return summarize(data, partial(_folded, function, start, label), runner, label)


def summed(data: Data, function: Callable[[Data], Any], runner: Runner, label: str = _READING) -> Any:
    """The sum of ``function(piece)`` over the pieces."""
    return fold(data, function, _Sum, runner, label).total


def collected(data: Data, function: Callable[[Data], Any], runner: Runner, label: str = _READING) -> list[Any]:
    """``function(piece)`` for each of the pieces, in their order."""
    return fold(data, function, _Parts, runner, label)


def per_row(data: Data, function: Callable[[Data], Any], runner: Runner, label: str = _READING) -> Any:
    """``function(piece)`` gives an entry or a short row for each of a piece's rows; this gives them for all."""
    parts = collected(data, function, runner, label)
    return np.concatenate(parts) if parts else np.empty(0)


def per_column(data: Data, function: Callable[[Floats], Floats], columns: Any, runner: Runner) -> Floats:
    """``function(block)`` gives a short row for each of a block's variables; this gives them for all `columns`.

    A block is a new dense array with a row for each variable.
    """
    n = data.values.shape[0]
    data = data.in_memory("Finding medians") if data.is_on_disk else data
    values = data.values if len(columns) == data.n_features else data.values[:, columns]
    if data.is_dask:
        from dask import delayed

        width = max(_COLUMN_BLOCK, int(np.prod(data.values.chunksize))) // n + 1
        blocks = values.rechunk({0: -1, 1: width}, method="tasks").to_delayed().ravel()
        return np.vstack(gather(delayed([delayed(_of_columns)(function, each) for each in blocks]), runner.client))
    values = values.tocsc() if data.is_sparse else values
    cuts = spans(len(columns), _COLUMN_BLOCK // n)
    return np.vstack(list(runner.map(lambda block: _of_columns(function, values[:, block]), cuts)))


def transformed(data: Data, function: Callable[[Data], Any], runner: Runner) -> Data:
    """New cells, ``function(piece)`` for each piece: by columns if dense, CSR if sparse, and lazily on Dask."""
    n, d = data.values.shape
    if data.is_dask:
        import dask.array as da
        from dask import delayed

        task, meta = partial(transformed_cells, function), data.values._meta.astype(np.float64)
        blocks = [
            da.from_delayed(delayed(_in_task)(task, table), (length, d), meta=meta)
            for table, length in zip(data.dask_tables(), data.dask_table_lengths(), strict=True)
        ]
        return data.with_values(da.concatenate(blocks))
    size = 24 * data.values.nnz if data.has_sparse_pieces else 8 * n * d
    memory.require(size, f"A working copy of the {n:,} x {d:,} table", "use fewer variables or rows")
    return data.with_values(transformed_cells(function, data, runner))


def transformed_cells(function: Callable[[Data], Any], data: Data, runner: Runner) -> Any:
    """The cells of `transformed`, for a table on this machine."""
    if data.has_sparse_pieces:
        return stacked(list(map_pieces(data, function, runner, "Preprocessing")))
    cells, table = np.empty(data.values.shape, order="F"), next(data.tables())

    def fill(rows: slice) -> None:
        cells[rows] = function(table.take_rows(rows))

    runner.each(fill, chunk_rows(data.values), "Preprocessing")
    return cells


class _Sum:
    """A running total, as a `RunningSummary`."""

    total: Any = 0

    def add(self, item: Any) -> None:
        if isinstance(self.total, np.ndarray) and self.total.dtype == np.float64:
            self.total += item
        else:  # pieces in single precision are added in double
            is_single = isinstance(item, np.ndarray) and item.dtype == np.float32
            self.total = self.total + (item.astype(np.float64) if is_single else item)

    def merge(self, other: "_Sum") -> Self:
        self.add(other.total)
        return self


class _Parts(list[Any]):
    """Every item in its order, as a `RunningSummary`."""

    add = list.append

    def merge(self, other: "_Parts") -> Self:
        self.extend(other)
        return self


def _folded(
    function: Callable[[Data], Any], start: Callable[[], Running], label: str, data: Data, runner: Runner
) -> Running:
    """Threads compute the items, and this one adds them in order, so the result is the same for any number."""
    total = start()
    for item in map_pieces(data, function, runner, label):
        total.add(item)
    return total


def _of_columns(function: Callable[[Floats], Floats], block: Any) -> Floats:
    return function(dense_copy(block.T))


def _in_task(function: Callable[[Data, Runner], Any], table: Data) -> Any:
    with single_threaded_blas():
        return function(table, Runner(1))


def _summary_of(function: Callable[[Data, Runner], AnySummary], is_large: bool, *tables: Data) -> AnySummary:
    """Short blocks are joined into pieces; or into one table, if the summary is too large to make for each piece."""
    at_once = len(tables)
    if at_once > 1 and not is_large:
        at_once = piece_size(tables[0].n_features) // max(1, *(table.values.nnz for table in tables))
    groups = (tables[group] for group in spans(len(tables), at_once))
    summaries = (_in_task(function, stack_rows(group) if len(group) > 1 else group[0]) for group in groups)
    with memory.keeping_freed_blocks():
        return reduce(lambda total, other: total.merge(other), summaries)


def _called(function: Callable[..., Any], *tables: Data) -> Any:
    return function(*tables)


def _merged(first: AnySummary, *others: AnySummary) -> AnySummary:
    total = deepcopy(first)  # Dask may hand the same input to a retried task
    for other in others:
        total = total.merge(deepcopy(other))
    return total
