"""Tables between R and Python, as lists, text and bytes. ``r/R/wire.R`` is the other end.

reticulate's own conversions differ between its versions: older ones cannot pass an array to NumPy 2, turn missing text
into "NA" and a missing truth value into True. What is passed here arrives alike in all of them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._table import Table

Packed = dict[str, Any]


def unpacked(value: Any) -> Any:
    """A data frame or a `Table` for what R packed as one, and anything else as it is."""
    kind = value.get(".kind") if isinstance(value, Mapping) else None
    if kind == "frame":
        columns = dict(enumerate(map(_column, value["columns"])))
        frame = pd.DataFrame(columns).set_axis(value["names"], axis=1)
        return frame.set_axis(value["row_names"]) if value["row_names"] else frame
    if kind == "matrix":
        rows = tuple(value["row_names"]) or None
        return Table(_matrix(value), tuple(value["names"]), index=rows, annotations=unpacked(value["annotations"]))
    return value


def packed(value: Any) -> Any:
    """A result in the form that R unpacks. A named index becomes the first column, and any other the row names."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        if value.index.name is not None:
            value = value.reset_index(allow_duplicates=True)
        return {
            ".kind": "frame",
            "names": [str(name) for name in value.columns],
            "columns": [_packed_column(column) for _, column in value.items()],
            "row_names": None if isinstance(value.index, pd.RangeIndex) else [str(name) for name in value.index],
            "n_rows": len(value),
        }
    if isinstance(value, Mapping):
        return {str(name): packed(each) for name, each in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _numbers(pieces: list[bytearray], dtype: type = np.float64) -> np.ndarray:
    """R writes a long vector in several pieces."""
    parts: list[np.ndarray] = [np.frombuffer(piece, dtype) for piece in pieces]
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])


def _doubles(pieces: list[bytearray]) -> np.ndarray:
    """R's NA is a NaN that signals, so arithmetic on it would warn."""
    values = _numbers(pieces)
    values[np.isnan(values)] = np.nan
    return values


def _column(column: Packed) -> Any:
    if "levels" not in column:
        return _doubles(column["values"])
    return pd.Categorical.from_codes(_numbers(column["codes"], np.int32), column["levels"], column["is_ordered"])


def _matrix(matrix: Packed) -> Any:
    """R stores both kinds by columns."""
    values, shape = _doubles(matrix["values"]), (matrix["n_rows"], len(matrix["names"]))
    if "starts" not in matrix:
        return values.reshape(shape, order="F")
    places = _numbers(matrix["rows"], np.int32), _numbers(matrix["starts"], np.int32)
    return sp.csc_array((values, *places), shape=shape).tocsr()


def _packed_column(column: pd.Series) -> Packed:
    """Everything travels as doubles, which can be missing; text as places among its distinct values, from 1."""
    if pd.api.types.is_numeric_dtype(column):
        mode = {"b": "logical", "i": "integer", "u": "integer"}.get(column.dtype.kind, "double")
        return {"mode": mode, "values": bytearray(column.to_numpy(np.float64, na_value=np.nan).tobytes())}
    codes, levels = pd.factorize(column)
    places = np.where(codes < 0, np.nan, codes + 1.0)
    return {"mode": "character", "values": bytearray(places.tobytes()), "levels": [str(level) for level in levels]}
