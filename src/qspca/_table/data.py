"""The kinds of input the package accepts, behind one description."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.utils import check_array

from qspca._arrays import Floats, Indices
from qspca._errors import InputError, check_count, listing
from qspca._runtime import memory
from qspca._runtime.cluster import computed
from qspca._runtime.runner import spans
from qspca._table.table import Chunks, Table

_CHUNK_BYTES = 16 * 10**6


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
    """Validated input. `values` is an array, a CSR array, a Dask array, `Chunks` or a `CovarianceMatrix`."""

    values: Any
    n_features: int
    names: tuple[str, ...] | None = None
    #: How the file was read; None if the input is no `Table` or `Chunks`.
    read_options: Mapping[str, Any] | None = None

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
    def has_rows(self) -> bool:
        """Whether single rows can be drawn, as resampling needs."""
        return not isinstance(self.values, Chunks | CovarianceMatrix | None)

    def describe(self, columns: Sequence[int] | Indices) -> str:
        """Columns by name, for a message."""
        return listing([int(j) if self.names is None else repr(self.names[j]) for j in columns])

    def with_values(self, values: Any) -> "Data":
        return replace(self, values=values)

    def in_memory(self, purpose: str, cure: str = "pass the data themselves") -> "Data":
        """The same data as an array, dense or sparse."""
        if not self.has_rows:
            kind = "a covariance matrix" if isinstance(self.values, CovarianceMatrix) else "a stream of chunks"
            raise InputError(f"{purpose} needs the rows of the data, which {kind} does not offer; {cure}.")
        if not self.is_dask:
            return self
        memory.require(np.nan_to_num(self.values.nbytes), f"{purpose} gathers the Dask array, which", cure)
        (values,) = computed([self.values])
        return self.with_values(as_data(values).values)

    def row_chunks(self) -> Iterator[Any]:
        """The rows a few at a time, each chunk an array or a CSR array."""
        if isinstance(self.values, CovarianceMatrix):
            raise InputError("Scores need rows of data, and this is a covariance matrix; pass the data themselves.")
        if isinstance(self.values, Chunks):
            return (piece for table in self.values for piece in cut_rows(table.values))
        if self.is_dask:
            return (piece for block in computed(self.dask_blocks()) for piece in cut_rows(block))
        return cut_rows(self.values)

    def dask_blocks(self) -> list[Any]:
        return list(self.values.rechunk({1: -1}).to_delayed().ravel())


def cut_rows(values: Any) -> Iterator[Any]:
    n, d = values.shape
    # With many variables, a chunk must be long enough to be worth a pass over the d x d sums.
    size = max(min(_CHUNK_BYTES, memory.budget() // 16) // (8 * d), min(d // 8, 512) if d < n else 1)
    return (values[rows] for rows in spans(n, size) if rows.stop > rows.start)


def dense_copy(values: Any) -> Floats:
    return np.array(values.toarray() if sp.issparse(values) else values, dtype=np.float64, order="C")


def as_data(X: Any, wanted: Collection[str] | None = None) -> Data:
    """Check the input's form. Its cells are checked later, in the pass that reads them anyway.

    Columns of a DataFrame that are not among the names `wanted` are left out, whatever they hold.
    """
    if isinstance(X, Data):
        return X
    if isinstance(X, Table | Chunks):
        values = X if isinstance(X, Chunks) else as_data(X.values).values
        if isinstance(X, Table) and X.n_samples is not None:
            values = CovarianceMatrix(values, X.n_samples)
        return Data(values, len(X.columns), tuple(X.columns) if X.named else None, X.options)
    if isinstance(X, CovarianceMatrix):
        inner = as_data(X.matrix)
        matrix = inner.values.matrix if isinstance(inner.values, CovarianceMatrix) else inner.values
        return inner.with_values(CovarianceMatrix(matrix, check_count("n_samples", X.n_samples, 2), X.mean))
    if hasattr(X, "__dask_graph__"):
        if hasattr(X, "to_dask_array"):
            return Data(X.to_dask_array(lengths=True), len(X.columns), _column_names(X))
        if X.ndim != 2 or X.dtype.kind not in "biuf":
            raise InputError(f"A Dask array must be a 2-D table of real numbers; got {X.ndim}-D of {X.dtype}.")
        return Data(X.compute_chunk_sizes() if np.isnan(X.shape).any() else X, X.shape[1])
    if isinstance(X, str) or hasattr(X, "__fspath__"):
        raise InputError(f"Expected a table and got a path; pass qspca.read({str(X)!r}) instead.")
    if isinstance(X, pd.DataFrame) and wanted is not None and (is_wanted := X.columns.isin(wanted)).any():
        X = X if is_wanted.all() else X.loc[:, is_wanted]
    names = _column_names(X)
    if isinstance(X, pd.DataFrame):
        X = _frame_values(X)
    elif isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(np.float64), np.nan)
    try:
        values = check_array(X, accept_sparse="csr", dtype="numeric", ensure_all_finite=False, input_name="X")
    except ValueError as error:
        raise InputError(str(error)) from None
    if values.dtype.kind not in "biuf":
        values = values.astype(np.float64)
    return Data(sp.csr_array(values) if sp.issparse(values) else values, values.shape[1], names)


def _column_names(X: Any) -> tuple[str, ...] | None:
    columns = list(getattr(X, "columns", ()))
    return tuple(columns) if columns and all(isinstance(name, str) for name in columns) else None


def _frame_values(frame: pd.DataFrame) -> Any:
    kinds = set(frame.dtypes)
    if kinds and all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return frame.sparse.to_coo()
    if all(isinstance(kind, np.dtype) and kind.kind in "biufc" for kind in kinds):
        return frame.to_numpy(dtype=np.result_type(*kinds) if kinds else None)
    if text := [repr(name) for name, column in frame.items() if not _holds_numbers(column)]:
        raise InputError(f"Not numeric: column {listing(text)}. Leave such columns out, or convert them to numbers.")
    return frame.to_numpy(dtype=np.float64, na_value=np.nan)


def _holds_numbers(column: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(column):
        return True
    return pd.api.types.infer_dtype(column) in {"integer", "floating", "mixed-integer-float", "boolean", "decimal"}
