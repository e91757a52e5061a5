"""The data files of SPSS, Stata and SAS, read by ReadStat, and those of R, read by rdata."""

import warnings
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.columnar import ColumnsInMemory, scan_columns
from qspca._io.matrices import SMALLER, scan_matrix
from qspca._io.names import choose_table, quoted, unique
from qspca._io.options import Options
from qspca._io.scan import Scan
from qspca._io.source import Source, import_extra
from qspca._runtime import memory

_READSTAT_FORMATS = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}
_BYTES_PER_CELL = 48  # ReadStat hands over each cell as a Python object


def scan_readstat(source: Source, options: Options) -> Scan:
    """Values declared missing are missing. Value labels replace the codes of annotations, and of no variable."""
    kind = source.format()
    program = _READSTAT_FORMATS[kind]
    read = getattr(import_extra("pyreadstat", f"{program} files"), f"read_{kind}")
    with source.parsed_as(f"a {program} file"):
        path = str(source.unpacked_path())
        _, about = read(path, metadataonly=True, encoding=options.encoding)
        memory.require(
            _BYTES_PER_CELL * (about.number_rows or 0) * about.number_columns, f"Reading {source.name}", SMALLER
        )
        frame, about = read(path, encoding=options.encoding)
    for name, labels in about.variable_value_labels.items():
        is_annotation = name in options.described_by and name not in options.keep
        if is_annotation and frame[name].dropna().isin(list(labels)).all():
            frame[name] = frame[name].map(labels).astype("category")
    scan = _scan_frame(frame, source.name, options, [])
    scan.options_used = (*scan.options_used, "encoding")
    return scan


def scan_r(source: Source, options: Options) -> Scan:
    """A data frame or a dense or sparse matrix, alone or among the objects of a list or an .RData file."""
    rdata = import_extra("rdata", "R files")
    notes: list[str] = []
    with source.parsed_as("an R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of classes such as tibble, which are read as what they extend
        path = source.unpacked_path()
        memory.require(4 * path.stat().st_size, f"Reading {source.name}", SMALLER)
        times = dict.fromkeys(("Date", "POSIXct", "difftime", "yearmon", "yearqtr"), _r_times)
        with path.open("rb") as file:
            extension = ".rda" if file.read(3) == b"RDX" else ".rds"
        parsed = rdata.parser.parse_file(path, extension=extension)
        found = rdata.conversion.convert(parsed, {**rdata.conversion.DEFAULT_CLASS_MAP, **times})
        has_several = isinstance(found, Mapping)
        if has_several and (tables := {str(name): item for name, item in found.items() if _is_table(item)}):
            found = tables[choose_table(list(tables), options.sheet, "table", source.name)]
        if not _is_table(found):
            held = f"only {quoted(list(map(str, found)))}" if has_several else "an object of another kind"
            raise InputError(
                f"{source.name} holds {held}, and no data frame or matrix; in R, pass the table itself to saveRDS, "
                "such as assay(x) or GetAssayData(x)."
            )
        scan = (_scan_frame if isinstance(found, pd.DataFrame) else _scan_r_matrix)(found, source.name, options, notes)
    scan.options_used = (*scan.options_used, *(["sheet"] if has_several else []))
    return scan


def _r_times(numbers: Any, attributes: Mapping[str, Any]) -> Any:
    """R stores dates and times as numbers, which must not pass for measurements."""
    classes, values = list(attributes["class"]), _filled(numbers)
    if "Date" in classes:
        return pd.Index(pd.to_datetime(values, unit="D").date)
    if "POSIXct" in classes:
        return pd.to_datetime(values, unit="s")
    if "difftime" in classes:  # a duration is a measurement, in its own unit
        return values
    return pd.Categorical(values)


def _filled(numbers: Any) -> Any:
    """With NaN where rdata has masked the NA of whole numbers."""
    return np.ma.filled(np.ma.asarray(numbers, dtype=float), np.nan)


def _is_table(item: Any) -> bool:
    is_sparse = isinstance(item, SimpleNamespace) and list(getattr(item, "class", ())) == ["dgCMatrix"]
    return is_sparse or getattr(item, "ndim", 0) == 2


def _scan_r_matrix(matrix: Any, source: str, options: Options, notes: list[str]) -> Scan:
    """rdata gives a sparse matrix as its slots, one with names as an xarray, and one without as an array."""
    if isinstance(matrix, SimpleNamespace):
        values, names = sp.csc_array((matrix.x, matrix.i, matrix.p), shape=tuple(matrix.Dim)), matrix.Dimnames
    elif isinstance(matrix, np.ndarray):
        values, names = _filled(matrix) if np.ma.isMA(matrix) else matrix, [None, None]
    else:
        values, names = (
            matrix.values,
            [matrix.coords[axis].values if axis in matrix.coords else None for axis in matrix.dims],
        )
    index, columns = (None if axis is None else list(map(str, axis)) for axis in names)
    return scan_matrix(values, source, options, columns, index, notes)


def _scan_frame(frame: pd.DataFrame, source: str, options: Options, notes: list[str]) -> Scan:
    if list(frame.index) in (list(range(first, first + len(frame))) for first in (0, 1)):
        frame = frame.reset_index(drop=True)
    else:
        frame = frame.set_axis(pd.Index(list(map(str, frame.index)), name="rownames"))
    frame.columns = pd.Index(unique(list(map(str, frame.columns)), notes))
    return scan_columns(ColumnsInMemory(pa.Table.from_pandas(frame, nthreads=1)), source, options, notes)
