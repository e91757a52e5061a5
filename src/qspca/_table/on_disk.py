"""A sparse matrix that stays in its file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Indices
from qspca._runtime import memory
from qspca._runtime.cluster import Unsendable
from qspca._runtime.runner import Runner
from qspca._table.sparse_rows import equal_spans, stacked
from qspca._table.stored_rows import StoredRows

# A value and its position in a run of rows, and again in the stack of the runs.
_BYTES_PER_VALUE = 20


@dataclass(frozen=True, eq=False)
class OnDisk:
    """Some rows and columns of `stored`. Indexing reads nothing."""

    stored: StoredRows
    #: In any order; None for all.
    rows: Indices | None = None
    columns: Indices | None = None
    #: What is done to the cells of a run of rows once it is read, before the columns are chosen.
    change: Callable[[sp.csr_array], sp.csr_array] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        n, d = self.stored.shape
        return n if self.rows is None else len(self.rows), d if self.columns is None else len(self.columns)

    @cached_property
    def indptr(self) -> Indices:
        """Where each row would start, if it had all the file's columns."""
        if self.rows is None:
            return self.stored.starts
        return np.append(0, np.cumsum(self.stored.starts[self.rows + 1] - self.stored.starts[self.rows]))

    @property
    def nnz(self) -> int:
        """Exact if all the columns are taken, and otherwise their share."""
        return int(self.indptr[-1]) * self.shape[1] // self.stored.shape[1]

    @property
    def is_small(self) -> bool:
        """Whether the rows would take only a small part of the budget."""
        return _BYTES_PER_VALUE * self.nnz <= memory.budget() // 8

    def __getitem__(self, key: Any) -> "OnDisk":
        """Rows, or ``[:, columns]``."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        n, d = self.stored.shape
        return replace(self, rows=_chosen(self.rows, n, rows), columns=_chosen(self.columns, d, columns))

    def __reduce__(self) -> NoReturn:
        raise Unsendable("A matrix in an open file cannot be pickled; pass the path of the file instead.")

    def read(self, span: slice) -> sp.csr_array:
        """A run of rows, which must not be written to."""
        if self.rows is None:
            self.stored.keep(span, cells := self.stored.read(span))
        else:
            cells = self._scattered(self.rows[span])
        if self.change is not None:
            cells = self.change(cells)
        if self.columns is not None:
            cells = cells[:, self.columns]
            cells.sort_indices()
        return cells

    def read_if_small(self) -> Any:
        """The rows in memory, or else this."""
        return self.in_memory("Looking at some rows", "allow more memory") if self.is_small else self

    def in_memory(self, purpose: str, cure: str) -> sp.csr_array:
        """All the rows, or a refusal if they cannot fit."""
        memory.require(_BYTES_PER_VALUE * self.nnz, f"{purpose} reads {self.stored.name} into memory, which", cure)
        runs = list(
            Runner.current().map(self.read, equal_spans(self.indptr, piece_size(self.shape[1])), "Reading rows")
        )
        return stacked(runs) if runs else sp.csr_array(self.shape)

    def _scattered(self, rows: Indices) -> sp.csr_array:
        """Rows that lie close together are read as one run."""
        starts, (wanted, order) = self.stored.starts, np.unique(rows, return_inverse=True)
        is_far = starts[wanted[1:]] - starts[wanted[:-1] + 1] > self.stored.gap
        is_far |= np.diff(starts[wanted] // piece_size(self.stored.shape[1])) > 0
        cells = self.stored.read_runs(np.split(wanted, np.flatnonzero(is_far) + 1))
        return cells if np.array_equal(wanted, rows) else cells[order]


def piece_size(n_features: int) -> int:
    """Stored values in a piece of a sparse table. They hide the cost of its d-long sums, and still stay in cache."""
    return max(min(2 * 10**6, memory.budget() // 256), n_features)


def _chosen(before: Indices | None, count: int, key: Any) -> Indices | None:
    positions = (np.arange(count) if before is None else before)[key]
    return None if len(positions) == count and np.array_equal(positions, np.arange(count)) else positions
