"""One description for every kind of input, and the ways through its rows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._errors import InputError, listing
from qspca._runtime import memory
from qspca._runtime.cluster import computed
from qspca._runtime.runner import spans
from qspca._table.on_disk import OnDisk, piece_size
from qspca._table.row_view import RowView
from qspca._table.sparse_rows import equal_spans, row_view, stacked
from qspca._table.table import Chunks
from qspca._table.weights import checked_weights, require_some_weight

# Large enough to hide the interpreter's overhead, small enough for every thread to hold a few.
_CHUNK_BYTES = 16 * 10**6
# Doubles in a cache line: fewer rows than this cannot be transposed at full speed.
_LEAST_WIDE_ROWS = 8


@dataclass(frozen=True, eq=False)
class CovarianceMatrix:
    """A covariance or correlation matrix, to pass in place of the data ``X``.

    Parameters
    ----------
    matrix : array-like or DataFrame of shape (n_features, n_features)
        With divisor ``n_samples - 1``, as `numpy.cov` gives it. It may be singular or slightly asymmetric.
    n_samples : int
        The number of rows it was computed from.
    mean : array-like of shape (n_features,), optional
        The variables' means, which a model subtracts from new rows. Zero by default.

    Examples
    --------
    >>> import qspca
    >>> S = qspca.CovarianceMatrix([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], n_samples=100)
    >>> (qspca.q_statistics(S, k=1) > 0.5).tolist()
    [True, True, False]
    """

    matrix: Any
    n_samples: int
    mean: Any = None


@dataclass(frozen=True, eq=False)
class Data:
    """Validated input.

    `values` is an array, a `RowView`, a CSR array, `OnDisk`, a Dask array (dense or CSR), `Chunks` or a
    `CovarianceMatrix`.
    """

    values: Any
    n_features: int
    names: tuple[str, ...] | None = None
    #: How the file was read; None if the input is no `Table` or `Chunks`.
    read_options: Mapping[str, Any] | None = None
    #: What is known of each row and is no variable. A stream has these in each of its tables instead.
    annotations: pd.DataFrame | None = None
    #: The annotations that go with every piece: those to be regressed out, the rows' subjects and their weights.
    covariates: tuple[str, ...] = ()
    #: The rows' names, as a tuple or a pandas index.
    index: Any = None
    #: A frame's column labels as text, where they are numbers or tuples and so, as in scikit-learn, not `names`.
    other_labels: tuple[str, ...] | None = None
    #: Columns that count toward a row's total under `counts`, and are then set aside.
    only_in_totals: tuple[int, ...] = ()
    #: The one of the `covariates` that holds sampling weights.
    weight_name: str | None = None
    #: Where a piece starts in its table.
    first_row: int = 0
    #: Rows that took a pass to fetch, shared by the copies of this object: the `values`, the positions and the cells.
    fetched: list[Any] = field(default_factory=list, repr=False)
    #: The numbers that a frame's ordered categories were given, by column.
    category_codes: Mapping[str, Mapping[str, float | None]] | None = None

    @cached_property
    def given_weights(self) -> Floats | None:
        """The weights in their own unit, which sums over pieces need. A stream has them in each of its tables."""
        if self.weight_name is None or self.annotations is None:
            return None
        return checked_weights(self.annotations[self.weight_name])

    @cached_property
    def weights(self) -> Floats | None:
        """`given_weights` with a mean of 1 over these rows."""
        if (given := self.given_weights) is None or not len(given):
            return given
        require_some_weight(given.sum(), self.weight_name)
        return given / given.mean()

    @property
    def column_keys(self) -> tuple[str, ...] | None:
        """What the columns are matched by."""
        return self.names or self.other_labels

    @property
    def was_logged(self) -> bool:
        return bool(self.read_options and self.read_options.get("log1p"))

    @property
    def is_dask(self) -> bool:
        return hasattr(self.values, "__dask_graph__")

    @property
    def is_sparse(self) -> bool:
        return bool(sp.issparse(self.values))

    @property
    def is_on_disk(self) -> bool:
        return isinstance(self.values, OnDisk)

    @property
    def has_sparse_pieces(self) -> bool:
        """Whether the rows are compressed, be they in memory, in a file or on Dask."""
        return self.is_sparse or self.is_on_disk or (self.is_dask and sp.issparse(self.values._meta))

    @property
    def is_stream(self) -> bool:
        return isinstance(self.values, Chunks)

    @property
    def has_rows(self) -> bool:
        """Whether single rows can be drawn, as resampling needs."""
        return not isinstance(self.values, Chunks | CovarianceMatrix | None)

    def describe(self, columns: Sequence[int] | Indices) -> str:
        """Columns by name, for a message."""
        keys = self.column_keys
        return listing([int(j) if keys is None else repr(keys[j]) for j in columns])

    def with_values(self, values: Any) -> "Data":
        """Other cells under the same names and annotations."""
        return replace(self, values=values)

    def take_rows(self, rows: Indices | slice) -> "Data":
        """Some of the rows, with their annotations but not their names."""
        annotations = None if self.annotations is None else self.annotations.iloc[rows]
        return replace(self, values=self._cells_of(rows), annotations=annotations, index=None)

    def fetch_rows(self, positions: Indices) -> None:
        """Hold these ascending rows of a sparse table that is elsewhere, for `take_rows` to choose from."""
        if not (self.fetched and self.fetched[0] is self.values):
            cells = Data(self.values[positions], self.n_features).in_memory("A sample of the rows", "allow more memory")
            self.fetched[:] = self.values, positions, cells.values

    def rows_that_count(self) -> "Data":
        """Without the rows of weight zero."""
        weights = self.given_weights
        return self if weights is None or weights.all() else self.take_rows(np.flatnonzero(weights))

    def view_rows(self, rows: Indices) -> "Data":
        """`take_rows`, but the cells of a dense table in memory are copied only by `in_memory`."""
        if not isinstance(self.values, np.ndarray):
            return self.take_rows(rows)
        annotations = None if self.annotations is None else self.annotations.iloc[rows]
        return replace(self, values=RowView(self.values, rows), annotations=annotations, index=None)

    def take_columns(self, columns: Indices) -> "Data":
        """Some of the variables, in the order given. A stream or a Dask array stays lazy."""
        if self.is_stream:
            stream = self.values
            values: Any = replace(
                stream,
                tables=lambda: (replace(table, values=table.values[:, columns]) for table in stream),
                columns=tuple(stream.columns[j] for j in columns),
            )
        else:
            values = self.values[:, columns]
            if self.is_sparse:
                values.sort_indices()
        names, labels = (keys and tuple(keys[j] for j in columns) for keys in (self.names, self.other_labels))
        return replace(self, values=values, n_features=len(columns), names=names, other_labels=labels)

    def in_memory(self, purpose: str, cure: str = "pass the data themselves") -> "Data":
        """The same data as an array, dense or sparse."""
        if not self.has_rows:
            kind = "a covariance matrix" if isinstance(self.values, CovarianceMatrix) else "a stream of chunks"
            raise InputError(f"{purpose} needs the rows of the data, which {kind} does not offer; {cure}.")
        if self.is_on_disk:
            return self.with_values(self.values.in_memory(purpose, "use fewer rows, or allow more memory"))
        if not self.is_dask:
            return self.with_values(self.values[:]) if isinstance(self.values, RowView) else self
        if not sp.issparse(self.values._meta):  # the size of sparse blocks is not known until they are computed
            memory.require(self.values.nbytes, f"{purpose} gathers the Dask array, which", cure)
        (values,) = computed([self.values])
        return self.with_values(sp.csr_array(values) if sp.issparse(values) else values)

    def tables(self) -> Iterator["Data"]:
        """The rows in the parts they come in, each in memory with its cells and covariates only."""
        if isinstance(self.values, CovarianceMatrix):
            raise InputError("Scores need rows of data, and this is a covariance matrix; pass the data themselves.")
        if self.is_stream:
            return self._numbered(self._bare(table.values, table.annotations) for table in self.values)
        if self.is_on_disk:
            return (read() for read in self.piece_readers())
        return computed(self.dask_tables()) if self.is_dask else iter([self._bare(self.values, self.annotations)])

    def pieces(self, keep_sparse: bool = False) -> Iterator["Data"]:
        """`tables` cut into chunks that may be made dense, or with `keep_sparse` into chunks of few stored values."""
        return (table._piece(rows) for table in self.tables() for rows in chunk_rows(table.values, keep_sparse))

    def piece_readers(self) -> Iterable[Callable[[], "Data"]]:
        """For each sparse or dense piece, a call that gives it, so that the thread which uses it reads it too."""
        if self.is_stream or self.is_dask or not self.has_rows:
            return (partial(replace, piece) for piece in self.pieces(keep_sparse=True))
        table = self._bare(self.values, self.annotations)
        return [partial(table._piece, rows) for rows in chunk_rows(self.values, keep_sparse=True)]

    def dask_tables(self) -> list[Any]:
        """`tables` of a Dask array, as delayed objects. Each has whole rows, and about the size of a chunk."""
        return self._dask_tables

    @cached_property
    def _dask_tables(self) -> list[Any]:
        from dask import delayed

        array = self._dask_by_rows()
        edges, covariates = np.cumsum([0, *array.chunks[0]]), self._bare(None, self.annotations).annotations
        return [
            delayed(Data)(
                block,
                self.n_features,
                annotations=None if covariates is None else covariates.iloc[start:stop],
                covariates=self.covariates,
                weight_name=self.weight_name,
                first_row=int(start),
            )
            for block, start, stop in zip(array.to_delayed().ravel(), edges[:-1], edges[1:], strict=True)
            if stop > start
        ]

    def dask_table_lengths(self) -> list[int]:
        """The number of rows in each of `dask_tables`."""
        return [length for length in self._dask_by_rows().chunks[0] if length]

    def _dask_by_rows(self) -> Any:
        """The array in blocks of whole rows, which are shortened so that joining columns does not swell them."""
        array, height = self.values, self.values.chunksize[0]
        if array.numblocks[1] == 1:
            return array
        longest = max(height // array.numblocks[1], _CHUNK_BYTES // (8 * self.n_features), 1)
        return array.rechunk({0: min(longest, height), 1: -1}, method="tasks")

    def _cells_of(self, rows: Indices | slice) -> Any:
        if self.fetched and self.fetched[0] is self.values and not isinstance(rows, slice):
            _, positions, cells = self.fetched
            if np.isin(rows, positions).all():
                return cells if np.array_equal(rows, positions) else cells[np.searchsorted(positions, rows)]
        return self.values[rows].read_if_small() if self.is_on_disk else self.values[rows]

    def _piece(self, rows: slice) -> "Data":
        """Its cells are not to be written to."""
        if self.is_on_disk:
            values = self.values.read(rows)
        else:
            values = row_view(self.values, rows) if self.is_sparse else self.values[rows]
        annotations = None if self.annotations is None else self.annotations.iloc[rows]
        return replace(self, values=values, annotations=annotations, index=None, first_row=self.first_row + rows.start)

    @staticmethod
    def _numbered(tables: Iterator["Data"]) -> Iterator["Data"]:
        first_row = 0
        for table in tables:
            yield replace(table, first_row=first_row)
            first_row += table.values.shape[0]

    def _bare(self, values: Any, annotations: Any) -> "Data":
        covariates = annotations[list(self.covariates)] if self.covariates else None
        return Data(
            values,
            self.n_features,
            annotations=covariates,
            covariates=self.covariates,
            weight_name=self.weight_name,
            first_row=self.first_row,
        )


def stack_rows(parts: Sequence[Data]) -> Data:
    """The rows of tables in memory, one below another; sparse if they all are."""
    if all(part.is_sparse for part in parts):
        values = stacked([part.values for part in parts])
    else:
        values = np.vstack([part.values.toarray() if part.is_sparse else part.values for part in parts])
    annotations = None if parts[0].annotations is None else pd.concat([part.annotations for part in parts])
    if annotations is not None and parts[0].annotations is not None:  # categories that differ are joined as numbers
        annotations = annotations.astype(dict.fromkeys(parts[0].annotations.select_dtypes("category"), "category"))
    return replace(parts[0], values=values, annotations=annotations, index=None)


def dense_copy(values: Any) -> Floats:
    """A new array of doubles, by rows."""
    if sp.issparse(values):
        return np.asarray(values.toarray(), dtype=np.float64, order="C")
    return np.array(values, dtype=np.float64, order="C")


def chunk_rows(values: Any, keep_sparse: bool = False) -> list[slice]:
    """Where `Data.pieces` cuts a table in memory or on disk."""
    n, d = values.shape
    if keep_sparse and hasattr(values, "indptr"):
        return equal_spans(values.indptr, piece_size(d))
    cells = min(_CHUNK_BYTES, memory.budget() // 16) // 8
    # With many variables, a chunk must be long enough to be worth a pass over the d x d sums.
    size = max(cells // max(d, 1), min(d // 8, 512) if d < n else _LEAST_WIDE_ROWS)
    return [rows for rows in spans(n, size) if rows.stop > rows.start]
