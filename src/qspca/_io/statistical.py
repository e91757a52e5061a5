"""The data files of SPSS, Stata and SAS, read by ReadStat, and those of R, parsed by rdata."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qspca._errors import InputError
from qspca._io.columnar import ColumnsInMemory, scan_columns
from qspca._io.known import period_of_format
from qspca._io.matrices import SMALLER, scan_matrix
from qspca._io.names import choose_table, counted, quoted, unique
from qspca._io.options import Options, flag
from qspca._io.r_objects import RObject, parse
from qspca._io.scan import Scan
from qspca._io.source import Source, import_extra
from qspca._runtime import memory
from qspca._table.answers import Coding, is_non_answer

_READSTAT_FORMATS = {"sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport"}
_BYTES_PER_CELL = 48  # ReadStat hands over each cell as a Python object
_NUMBERS = ("floating", "integer", "mixed-integer-float")  # as pandas infers them
_SECONDS_IN = {"days": 86_400, "seconds": 1, "milliseconds": 1e-3}
_PERIODS_IN_A_YEAR = {
    "years": (1, ""),
    "halves": (2, "H"),
    "quarters": (4, "Q"),
    "months": (12, "-"),
    "weeks": (52, "W"),
}

ValueLabels = Mapping[str, Mapping[Any, str]]


def scan_readstat(source: Source, options: Options) -> Scan:
    """Values declared missing are missing, and a number that is displayed as a date is one."""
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
        displays = {name: (program.split()[0], text or "") for name, text in about.original_variable_types.items()}
        scan = _scan_frame(frame, about.variable_value_labels, displays, source.name, options, [])
    scan.options_used = (*scan.options_used, "encoding")
    return scan


def _dates(numbers: pd.Series, unit: str, shown: str, program: str) -> pd.Series:
    """Counts of `unit` since the program's origin, as text such as 2001-01, 2001Q1 or 2001-01-31."""

    def text(number: float) -> str:
        if unit in _SECONDS_IN:
            moment = np.datetime64("1582-10-14" if program == "SPSS" else "1960-01-01", "s") + round(
                number * _SECONDS_IN[unit]
            )
            return str(pd.Period(str(moment), freq=shown))
        n_periods, mark = _PERIODS_IN_A_YEAR[unit]
        year, period = divmod(int(number), n_periods)
        return f"{year + 1960}{mark}{period + 1:0{len(str(n_periods))}}" if mark else str(year)

    return numbers.map({number: text(number) for number in numbers.dropna().unique()}).astype("string")


def scan_r(source: Source, options: Options) -> Scan:
    """A data frame or a dense or sparse matrix, alone or among the objects of a list or an .RData file."""
    rdata = import_extra("rdata", "R files")
    with source.parsed_as("an R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of parts of functions, which hold no data
        path = source.unpacked_path()
        memory.require(4 * path.stat().st_size, f"Reading {source.name}", SMALLER)
        found = parse(rdata.parser, path)
        members = [] if found.is_table else found.items()
        names = unique([name for name, _ in members], [])
        if tables := {name: item for name, (_, item) in zip(names, members, strict=True) if item.is_table}:
            found = tables[choose_table(list(tables), options.sheet, "table", source.name)]
        if not found.is_table:
            held = f"only {quoted(names)}" if members else "an object of another kind"
            raise InputError(
                f"{source.name} holds {held}, and no data frame or matrix; in R, pass the table itself to saveRDS, "
                "such as assay(x) or GetAssayData(x)."
            )
        scan = _scan_r_table(found, source.name, options)
    scan.options_used = (*scan.options_used, *(["sheet"] if members else []))
    return scan


def _scan_r_table(table: RObject, source: str, options: Options) -> Scan:
    """A matrix of text, or a long one, is read as a data frame would be."""
    if not (table.is_frame or table.type == "STR" or (options.long and table.type != "S4")):
        index, columns = table.names()
        return scan_matrix(table.matrix(), source, options, columns, index)
    notes: list[str] = []
    parts = list(table.columns())
    named = dict(zip(unique([title for title, _, _ in parts], notes), parts, strict=True))
    index = table.row_names() if table.is_frame else table.names()[0]
    frame = pd.DataFrame({name: cells for name, (_, cells, _) in named.items()})
    if index is not None:
        frame.index = pd.Index(index, name="rownames")
    labels = {name: column.value_labels() for name, (_, _, column) in named.items()}
    displays = {  # which haven keeps
        name: (program, text)
        for name, (_, _, column) in named.items()
        for program in ("SPSS", "Stata", "SAS")
        for text in column.texts_of(f"format.{program.lower()}")
    }
    return _scan_frame(frame, labels, displays, source, options, notes)


def _scan_frame(
    frame: pd.DataFrame,
    labels: ValueLabels,
    displays: Mapping[str, tuple[str, str]],
    source: str,
    options: Options,
    notes: list[str],
) -> Scan:
    """`displays` gives a column's program, and the format in which that shows it."""
    kinds = {}
    for name, (program, display) in displays.items():
        if (period := period_of_format(program, display)) and pd.api.types.infer_dtype(frame[name]) in _NUMBERS:
            frame[name] = _dates(frame[name], *period, program)
            kinds[frame.columns.get_loc(name)] = "date"
    _apply_value_labels(frame, labels, options, notes)
    return scan_columns(ColumnsInMemory(pa.Table.from_pandas(frame, nthreads=1)), source, options, notes, kinds)


def _apply_value_labels(frame: pd.DataFrame, labels: ValueLabels, options: Options, notes: list[str]) -> None:
    """Labels replace the codes of annotations. A variable keeps its codes, but for those that are labelled as no
    answer and lie outside its scale, and those whose labels the user has coded.
    """
    given = Coding.of(options.codes)
    changed: dict[str, dict[str, None]] = {}
    for name, label_of in labels.items():
        column = frame[name]
        if label_of and (name in options.long[:2] or (name in options.described_by and name not in options.keep)):
            if column.dropna().isin(list(label_of)).all():
                frame[name] = column.map(label_of).astype("category")
        elif label_of and pd.api.types.infer_dtype(column) in _NUMBERS:
            for code, (label, number) in _recoded(column, label_of, given).items():
                frame[name] = frame[name].astype(float).mask(column == code, number)
                meaning = "missing" if np.isnan(number) else f"{number:g}"
                changed.setdefault(f'"{label}" ({code:g}) as {meaning}', {})[name] = None
    for change, names in changed.items():
        where = f"{counted(len(names), 'column')} ({quoted(list(names), 3)})"
        notes.append(f"Read {change} in {where}; for another number pass {flag('codes')}.")


def _recoded(column: pd.Series, label_of: Mapping[Any, str], given: Coding) -> dict[float, tuple[str, float]]:
    """The codes in use that get another number, each with its label."""
    present = set(column.dropna().unique())
    label_of = {code: label for code, label in label_of.items() if not isinstance(code, str)}
    on_scale = [code for code in {*present, *label_of} if not is_non_answer(label_of.get(code, ""))]
    low, high = min(on_scale, default=np.inf), max(on_scale, default=-np.inf)
    recoded = {}
    for code in sorted(present.intersection(label_of)):
        number = given.listed(label_of[code])
        if number is None and not low <= code <= high:
            number = np.nan
        if number is not None and number != code:
            recoded[code] = label_of[code], number
    return recoded
