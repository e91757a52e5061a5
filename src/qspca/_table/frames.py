"""Data frames of pandas, Polars, Arrow and Dask, under one set of rules for names and types."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import InputError, Note, listing, warn
from qspca._runtime.cluster import computed
from qspca._table.answers import Coding, coding_of_levels, own_number
from qspca._table.data import Data

# What pandas infers for a column of Python objects that are all numbers, or all missing.
_NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"}
_R_MISSING_INTEGER = -(2**31)

#: The number of each answer, by column.
ColumnCodes = Mapping[str, Mapping[str, float | None]]


def is_frame(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) or _is_dask(X) or isinstance(_wrapped(X), nw.DataFrame | nw.LazyFrame)


def label_text(label: Any) -> str:
    """A column's label or a covariate's level as text. 3, 3.0 and "3" are the same."""
    if isinstance(label, tuple):
        return "/".join(map(label_text, label))
    is_whole = isinstance(label, Real) and not isinstance(label, bool) and float(label).is_integer()
    return str(int(label) if is_whole else label)


def with_r_gaps(values: Any) -> Any:
    """An array or a sparse matrix with NaN for R's missing integer, which reaches Python as the least 32-bit one."""
    cells = values.data if sp.issparse(values) else values
    if cells.dtype.kind != "i" or cells.dtype.itemsize < 4 or not cells.size or cells.min() != _R_MISSING_INTEGER:
        return values
    warn(Note("missing_cells", f"Took {_R_MISSING_INTEGER} as a missing cell, since R writes a missing integer so."))
    values = values.astype(np.float64)
    cells = values.data if sp.issparse(values) else values
    cells[cells == _R_MISSING_INTEGER] = np.nan
    return values


def frame_input(
    X: Any, wanted: Collection[str] | None = None, covariates: Sequence[str] = (), codes: ColumnCodes | None = None
) -> Data:
    """The frame's numbers, with nulls as NaN, and its `covariates` as annotations. Text and dates are refused.

    Answers get the numbers in `codes`, as in a model's fit; other ordered categories are numbered by their levels. If
    the frame has any of the columns `wanted`, the others are left out.
    """
    if _is_dask(X):
        return _dask_input(X, wanted, covariates, codes)
    frame = X if isinstance(X, pd.DataFrame) else _collected(X)
    labels = list(frame.columns)
    keys = [label if isinstance(label, str) else label_text(label) for label in labels]
    variables = [j for j, key in enumerate(keys) if key not in covariates]
    if wanted is not None:
        wanted = set(wanted)
        variables = [j for j in variables if keys[j] in wanted] or variables
    found = {name: _covariate(frame, keys.index(name)) for name in covariates if name in keys}
    variable_keys = tuple(keys[j] for j in variables)
    has_names = all(isinstance(labels[j], str) for j in variables)
    index = frame.index if isinstance(frame, pd.DataFrame) else None
    values, codings = _numbers(frame, variables, variable_keys, codes or {})
    return Data(
        values,
        len(variables),
        names=variable_keys if has_names else None,
        other_labels=None if has_names else variable_keys,
        annotations=pd.DataFrame(found) if found else None,
        index=None if isinstance(index, pd.RangeIndex) else index,
        category_codes={variable_keys[j]: coding.codes for j, coding in codings.items()} or None,
    )


def _is_dask(X: Any) -> bool:
    return hasattr(X, "to_dask_array") and X.ndim == 2


def _wrapped(X: Any) -> Any:
    """X as a Narwhals object, or as it is if Narwhals does not know it."""
    try:
        return nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError:
        raise InputError("Some of the table's columns have the same name; rename them.") from None


def _collected(X: Any) -> Any:
    """An eager Narwhals frame, without the columns in which Arrow keeps a pandas index."""
    frame = _wrapped(X)
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    from_pandas = getattr(getattr(X, "schema", None), "pandas_metadata", None) or {}
    return frame.drop([name for name in from_pandas.get("index_columns", ()) if name in frame.columns])


def _numbers(
    frame: Any, variables: list[int], keys: tuple[str, ...], codes: ColumnCodes
) -> tuple[Any, dict[int, Coding]]:
    """The columns at the positions `variables`, as an array or a sparse matrix, and the codings that were used."""
    if not variables:
        raise InputError("The table has no column that is a variable; give it some.")
    if isinstance(frame, pd.DataFrame):
        frame = frame if len(variables) == frame.shape[1] else frame.iloc[:, variables]
        kinds = set(frame.dtypes)
        # pandas holds these in blocks, which it hands over without a copy or a loop over the columns.
        if all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
            return frame.sparse.to_coo(), {}
        if all(isinstance(kind, np.dtype) and kind.kind in "biufc" for kind in kinds) and not _hides_r_gaps(frame):
            return frame.to_numpy(dtype=np.result_type(*kinds)), {}
        columns = [nw.from_native(_typed(column), series_only=True) for _, column in frame.items()]
    else:
        every = list(frame.iter_columns())
        columns = [every[j] for j in variables]
    others = [j for j, each in enumerate(columns) if not (each.dtype.is_numeric() or each.dtype == nw.Boolean)]
    given = {j: Coding.of(codes[keys[j]]) for j in others if keys[j] in codes}
    own = {j: coding_of_levels(levels) for j in others if j not in given and (levels := _ordered_levels(columns[j]))}
    codings = given | own
    if refused := [repr(keys[j]) for j in others if j not in codings]:
        raise InputError(
            f"Not numeric: column {listing(refused)}. Leave such columns out, or convert them to numbers. Answers in "
            "words are numbered if they are ordered categories, or if qspca.read reads them from a file."
        )
    values = np.empty((len(frame), len(columns)), order="F")
    unknown: list[str] = []
    for j, column in enumerate(columns):
        values[:, j] = _numbered(column, codings[j], keys[j], unknown) if j in codings else _floats(column)
    if unknown:
        raise InputError(
            f"The fit gave no number to {listing(unknown, 10)}; correct these answers, or fit again on categories "
            "that include them."
        )
    by_coding: dict[str, list[str]] = {}
    for j, coding in own.items():
        by_coding.setdefault(str(coding), []).append(repr(keys[j]))
    for described, names in by_coding.items():
        warn(Note("coding", f"Took the ordered categories of column {listing(names, 3)} as numbers: {described}."))
    return values, codings


def _hides_r_gaps(frame: pd.DataFrame) -> bool:
    """Whether R's missing integer would become a float like any other in one array with the other columns."""
    integers = frame.select_dtypes(["int32", "int64"]) if frame.dtypes.nunique() > 1 else frame.iloc[:, :0]
    return bool(integers.size) and integers.to_numpy().min() == _R_MISSING_INTEGER


def _floats(column: Any) -> Any:
    if column.dtype.is_signed_integer() and not column.null_count():
        return with_r_gaps(column.to_numpy())
    return column.cast(nw.Float64).to_numpy()


def _ordered_levels(column: Any) -> list[str]:
    """The levels of an ordered category, as pandas, Polars (an Enum) and Arrow declare them; otherwise none."""
    native = column.to_native()
    if isinstance(native, pd.Series):
        levels = native.cat.categories if getattr(native.dtype, "ordered", False) else ()
    elif column.dtype == nw.Enum:
        levels = column.dtype.categories
    else:
        is_ordered = getattr(getattr(native, "type", None), "ordered", False)
        levels = native.combine_chunks().dictionary.to_pylist() if is_ordered else ()
    return list(map(label_text, levels))


def _numbered(column: Any, coding: Coding, key: str, unknown: list[str]) -> Any:
    """The answers' numbers. Those that have none are added to `unknown`."""
    places, cells = pd.factorize(pd.Series(column.to_list(), dtype=object))
    texts = list(map(label_text, cells))
    numbers = [own_number(text) if (number := coding.value(text)) is None else number for text in texts]
    unknown += [f"{text!r} in column {key!r}" for text, number in zip(texts, numbers, strict=True) if number is None]
    return np.array([*numbers, np.nan], dtype=np.float64)[places]


def _typed(column: pd.Series) -> pd.Series:
    """Numbers that pandas holds in types Narwhals does not know (objects, sparse, half precision) become floats."""
    if column.dtype.kind == "i" and not isinstance(column.dtype, pd.SparseDtype):
        return column
    is_number = pd.api.types.is_numeric_dtype(column) and column.dtype.kind != "c"
    if is_number or (column.dtype == object and pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS):
        return pd.Series(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return column


def _covariate(frame: Any, position: int) -> pd.Series:
    """A column of any type as a pandas series."""
    if isinstance(frame, pd.DataFrame):
        series = frame.iloc[:, position].reset_index(drop=True)
        return pd.Series(with_r_gaps(series.to_numpy()), name=series.name) if series.dtype == np.int32 else series
    column = frame.get_column(frame.columns[position])
    if column.dtype in (nw.Int64, nw.UInt64) and (column.abs() >= 2**53).any():
        return pd.Series(column.cast(nw.String).to_list(), dtype=object)  # floats would merge these identifiers
    if column.dtype.is_numeric():
        return pd.Series(column.cast(nw.Float64).to_numpy())
    if column.dtype in (nw.Categorical, nw.Enum):  # whose labels may be numbers
        return pd.Series(column.to_list(), dtype="category")
    return pd.Series(column.to_numpy() if column.dtype.is_temporal() else column.to_list())


def _dask_input(X: Any, wanted: Collection[str] | None, covariates: Sequence[str], codes: ColumnCodes | None) -> Data:
    """Each partition is converted where it lies. Only its length and its covariates come here."""
    import dask.array as da
    from dask import delayed

    empty = frame_input(X._meta, wanted, covariates, codes)
    parts = [delayed(frame_input)(part, empty.column_keys, covariates, empty.category_codes) for part in X.to_delayed()]
    (about,) = computed([delayed([(part.values.shape[0], part.annotations) for part in parts])])
    blocks = [
        da.from_delayed(part.values, (length, empty.n_features), meta=empty.values)
        for part, (length, _) in zip(parts, about, strict=True)
    ]
    annotations = None if empty.annotations is None else pd.concat([each for _, each in about], ignore_index=True)
    if annotations is not None and empty.annotations is not None:  # partitions with other levels are joined as numbers
        annotations = annotations.astype(dict.fromkeys(empty.annotations.select_dtypes("category"), "category"))
    return replace(empty, values=da.concatenate(blocks), annotations=annotations, index=None)
