"""``A.T @ A`` for some thousands of sparse columns of a long table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._covariance.gram import outer_product, require_matrices
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data
from qspca._table.passes import map_pieces, summarize
from qspca._table.sparse_rows import Compressed, parts, row_view, stacked

# The cost of sparse products grows as the square of the density. Beyond this one, BLAS on dense blocks is quicker.
_LARGEST_SPARSE_DENSITY = 0.15
# Each batch of rows sweeps the whole matrix through the cache, and should itself stay there.
_VALUES_IN_BATCH, _DENSE_ENTRIES = 2**20, 2**22
# Rows of the matrix in a task.
_LINES = 128


def column_products(data: Data, columns_of: Callable[[Data], Any], count: int) -> Floats:
    """Over all the rows, where ``columns_of(piece)`` gives a piece's `count` columns as compressed rows."""
    require_matrices(1.5, count, "use fewer variables, or allow more memory")
    return summarize(data, partial(_sum_pieces, columns_of, count), Runner.current(), "Covariance", count**2).matrix()


class Products:
    """The running sum, of which only the upper triangle is kept up."""

    def __init__(self, count: int) -> None:
        self._upper = np.zeros((count, count))

    def add(self, rows: sp.csr_array, runner: Runner, by_column: sp.csc_array | None = None) -> Self:
        """Take in some rows. The threads share the lines of the one matrix."""
        n, count = rows.shape
        if rows.nnz > _LARGEST_SPARSE_DENSITY * n * count:
            for span in spans(n, _DENSE_ENTRIES // count):
                outer_product(row_view(rows, span).toarray().T, runner, self._upper)
        else:
            both = parts(rows), parts(rows.tocsc() if by_column is None else by_column)
            runner.each(lambda lines: _add_upper(*both, lines.start, lines.stop, self._upper), spans(count, _LINES))
        return self

    def merge(self, other: "Products") -> Self:
        self._upper += other._upper
        return self

    def matrix(self) -> Floats:
        """The whole symmetric matrix."""
        for lines in spans(len(self._upper), _LINES):
            corner = np.triu(self._upper[lines, lines])
            self._upper[lines, lines] = corner + np.triu(corner, 1).T
            self._upper[lines.stop :, lines] = self._upper[lines, lines.stop :].T
        return self._upper


def _in_batches(pieces: Iterator[Any]) -> Iterator[Any]:
    """Consecutive runs of compressed rows, stacked until they are worth a sweep over the matrix."""
    waiting: list[Any] = []
    for rows in pieces:
        waiting.append(rows)
        if sum(each.nnz for each in waiting) >= _VALUES_IN_BATCH:
            yield rows if len(waiting) == 1 else stacked(waiting)
            waiting = []
    if waiting:
        yield stacked(waiting)


def _sum_pieces(columns_of: Callable[[Data], Any], count: int, data: Data, runner: Runner) -> Products:
    total = Products(count)
    for rows in _in_batches(map_pieces(data, columns_of, runner, "Covariance")):
        total.add(rows, runner.quiet())
    return total


@kernel
def _add_upper(rows: Compressed, columns: Compressed, first: int, stop: int, out: Floats) -> None:
    """Line j gains every row that has column j, from that column on. So one line is written at a time."""
    row_starts, row_positions, row_values = rows
    starts, positions, values = columns
    # Where each row's columns from `first` on begin. They are then used up in their order.
    cursors = row_starts[:-1].copy()
    for t in range(len(cursors)):
        cursors[t] += np.uint64(np.searchsorted(row_positions[row_starts[t] : row_starts[t + 1]], first))
    for j in range(first, stop):
        line = out[j]
        for q in range(starts[j], starts[j + 1]):
            t, value = positions[q], values[q]
            for p in range(cursors[t], row_starts[t + np.uint32(1)]):
                line[row_positions[p]] += value * row_values[p]
            cursors[t] += np.uint64(1)
