"""From whatever the user passes as X to `Data`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.utils import check_array

from qspca._errors import InputError, check_count, listing
from qspca._table.backed import is_anndata_path, matrix_of, opened_anndata
from qspca._table.data import CovarianceMatrix, Data, dense_copy
from qspca._table.frames import ColumnCodes, frame_input, is_frame, with_r_gaps
from qspca._table.on_disk import OnDisk
from qspca._table.sparse_rows import is_canonical
from qspca._table.table import Chunks, Table


def as_data(
    X: Any,
    wanted: Collection[str] | None = None,
    covariates: Sequence[str] = (),
    weights: str | None = None,
    codes: ColumnCodes | None = None,
) -> Data:
    """Check the input's form. Its cells are checked later, in the pass that reads them anyway.

    Columns of a data frame that are not among the keys `wanted` are left out, whatever they hold. `covariates` are
    looked up among the annotations, and then among the columns, which they leave. So is the column of `weights`.
    `codes` numbers the answers in a data frame, as a model's fit did.
    """
    if weights is not None and weights not in covariates:
        covariates = (*covariates, weights)
    if isinstance(X, Data):
        data = X
    elif isinstance(X, Table | Chunks):
        data = _table_input(X)
    elif isinstance(X, CovarianceMatrix):
        inner = as_data(X.matrix)
        matrix = inner.values.matrix if isinstance(inner.values, CovarianceMatrix) else inner.values
        data = inner.with_values(CovarianceMatrix(matrix, check_count("n_samples", X.n_samples, 2), X.mean))
    elif isinstance(X, str) or hasattr(X, "__fspath__"):
        if not is_anndata_path(X):
            raise InputError(f"Expected a table and got a path; pass qspca.read({str(X)!r}) instead.")
        matrix, obs, names = opened_anndata(X)
        data = Data(_checked_array(matrix), len(names), tuple(map(str, names)), annotations=obs, index=obs.index)
    elif any(kind.__name__ in ("AnnData", "Raw") for kind in type(X).__mro__):
        data = anndata_input(X)
    elif is_frame(X):
        data = frame_input(X, wanted, covariates, codes)
        data = data.with_values(_checked_array(data.values))
    else:
        values = _checked_array(X)
        data = Data(values, values.shape[1])
    if weights is None:
        return _with_covariates(data, tuple(covariates))
    if isinstance(data.values, CovarianceMatrix):
        raise InputError("weights needs the rows of the data, and this is a covariance matrix; pass the data instead.")
    data = replace(_with_covariates(data, tuple(covariates), weights), weight_name=weights)
    _ = data.weights  # refuses bad ones now; those of a stream are checked as its rows pass
    return data


def anndata_input(
    adata: Any, layer: str | None = None, mask_var: Any = None, use_raw: bool = False, counts: bool = False
) -> Data:
    """The matrix of an AnnData (X, a layer, or that of ``raw``), with ``obs`` as its annotations.

    `mask_var` picks the variables: a Boolean column of ``var`` by name, or a Boolean for each of them. For a
    fit with `counts`, the others stay among the columns, as the rows' totals need them, and are set aside later.
    """
    if use_raw and (layer is not None or adata.raw is None):
        raise InputError("use_raw needs an AnnData that has .raw, and no layer; give one of the two.")
    if layer is not None and layer not in adata.layers:
        layers = listing([repr(name) for name in adata.layers], 10) or "none"
        raise InputError(f"The AnnData has no layer {layer!r}; its layers are: {layers}.")
    source = adata.raw if use_raw else adata
    matrix = matrix_of(source, layer)
    if matrix is None:
        raise InputError("The AnnData has no X; name one of its layers, or put the matrix in X.")
    values = _checked_array(matrix)
    obs = frame_in_memory(getattr(adata, "_adata", adata).obs)  # `raw` borrows the rows of its AnnData
    if len(obs) != values.shape[0]:
        raise InputError(
            "The rows of this raw differ from those of its AnnData; select rows first, as adata[rows].raw."
        )
    data = Data(values, values.shape[1], tuple(map(str, source.var_names)), annotations=obs, index=obs.index)
    if mask_var is None:
        return data
    mask = _variable_mask(frame_in_memory(source.var), mask_var)
    if counts:
        return replace(data, only_in_totals=tuple(np.flatnonzero(~mask).tolist()))
    return data.take_columns(np.flatnonzero(mask))


def frame_in_memory(frame: Any) -> pd.DataFrame:
    """The ``obs`` or ``var`` of an AnnData, which ``read_lazy`` leaves on disk."""
    return frame if isinstance(frame, pd.DataFrame) else frame.to_memory()


def _variable_mask(var: pd.DataFrame, mask_var: Any) -> Any:
    """`mask_var` as a Boolean array."""
    if isinstance(mask_var, str) and mask_var not in var:
        flags = listing([repr(name) for name in var.select_dtypes(["bool", "boolean"])], 10) or "none"
        raise InputError(f"var has no column {mask_var!r}; its Boolean columns are: {flags}.")
    mask = np.asarray(var[mask_var] if isinstance(mask_var, str) else mask_var)
    if mask.dtype != bool or mask.shape != (len(var),) or not mask.any():
        raise InputError(f"mask_var must be True or False for each of the {len(var):,} variables, and True for some.")
    return mask


def _table_input(table: Table | Chunks) -> Data:
    """What `read` or `read_chunks` gave."""
    if isinstance(table, Chunks) and table.whole is not None:
        table = table.whole
    data = Data(table, len(table.columns), tuple(table.columns) if table.named else None, table.options)
    if isinstance(table, Chunks):
        return data
    values = as_data(table.values).values
    if table.n_samples is not None:
        return data.with_values(CovarianceMatrix(values, table.n_samples))
    return replace(data, values=values, annotations=table.annotations, index=table.index)


def _checked_array(X: Any) -> Any:
    """An array, a CSR array with one entry to a cell, or a Dask array of either; masked cells become NaN."""
    if isinstance(X, OnDisk):
        if isinstance(X := X.read_if_small(), OnDisk):
            return X
    elif hasattr(X, "__dask_graph__"):
        if X.ndim != 2 or X.dtype.kind not in "biuf":
            raise InputError(f"A Dask array must be a 2-D table of real numbers; got {X.ndim}-D of {X.dtype}.")
        if np.isnan(X.shape).any():
            X = X.copy().compute_chunk_sizes()
        is_sparse = sp.issparse(X._meta) or hasattr(X._meta, "to_scipy_sparse")
        return X.map_blocks(_plain_block, meta=(sp.csr_array if is_sparse else np.empty)((0, 0), dtype=X.dtype))
    try:
        values = check_array(
            _plain_block(X), accept_sparse="csr", dtype="numeric", ensure_all_finite=False, input_name="X"
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    return with_r_gaps(values) if values.dtype.kind in "biuf" else values.astype(np.float64)


def _plain_block(block: Any) -> Any:
    """`block` without a mask, and if it is sparse, in canonical CSR form. The original is left as it is."""
    if isinstance(block, np.ma.MaskedArray):
        return np.ma.filled(block.astype(np.float64), np.nan)
    if hasattr(block, "to_scipy_sparse"):  # an array of the `sparse` package
        block = block.to_scipy_sparse()
    if not sp.issparse(block) or block.ndim != 2:
        return block
    rows = sp.csr_array(block)
    if not is_canonical(rows):
        # Repeated entries stand for their sum, and a logarithm must be taken of that.
        rows = rows.copy() if rows.dtype.kind in "fc" else rows.astype(np.float64)
        rows.check_format()
        rows.sum_duplicates()
    return rows


def _with_covariates(data: Data, covariates: tuple[str, ...], weights: str | None = None) -> Data:
    """`data` with every covariate among its annotations."""
    if covariates == data.covariates or not covariates:
        return data
    if isinstance(data.values, CovarianceMatrix):
        raise InputError("adjust needs the rows of the data, and this is a covariance matrix; pass the data instead.")
    annotations = data.annotations
    if data.is_stream:
        annotations = next((table.annotations for table in data.values), None)
    annotated, keys = [] if annotations is None else list(annotations.columns), data.column_keys or ()
    moved = [name for name in covariates if name not in annotated]
    for name in moved:
        if name not in keys:
            raise _no_such_covariate(name, [*map(str, annotated), *keys], "weight" if name == weights else "covariate")
    if data.weight_name is not None and data.weight_name not in covariates:
        covariates = (*covariates, data.weight_name)
    return replace(_columns_to_annotations(data, moved) if moved else data, covariates=covariates)


def _no_such_covariate(name: str, known: list[str], role: str) -> InputError:
    """The refusal, with any of the `known` names that is spelt alike."""
    if not known:
        return InputError(
            f"The {role} {name!r} is not in the data, whose columns have no names; pass a data frame, an AnnData "
            "or a Table that holds it."
        )
    close = listing([repr(each) for each in get_close_matches(name, known)])
    return InputError(
        f"The {role} {name!r} is neither a column nor an annotation of the data; "
        + (f"did you mean {close}?" if close else "add it, as a column or in a sample sheet.")
    )


def _columns_to_annotations(data: Data, names: list[str]) -> Data:
    """Move these columns from the variables to the annotations; in a stream, as each table passes."""
    keys = data.column_keys or ()
    positions = np.array([keys.index(name) for name in names])
    others = np.setdiff1d(np.arange(data.n_features), positions)
    if not len(others):
        raise InputError("Every column is a covariate, so no variable is left; adjust for fewer.")

    def annotated(annotations: pd.DataFrame | None, cells: Any) -> pd.DataFrame:
        columns = dict(zip(names, dense_copy(cells).T, strict=True))
        return pd.DataFrame(columns) if annotations is None else annotations.assign(**columns)

    if data.is_stream:

        def tables() -> Iterator[Table]:
            for table in data.values:
                yield replace(table, annotations=annotated(table.annotations, table.values[:, positions]))

        return data.with_values(replace(data.values, tables=tables)).take_columns(others)
    cells = data.take_columns(positions).in_memory("Adjusting").values
    only_in_totals = tuple(np.flatnonzero(np.isin(others, data.only_in_totals)).tolist())
    annotations = annotated(data.annotations, cells)
    return replace(data.take_columns(others), annotations=annotations, only_in_totals=only_in_totals)
