"""The cells of a workbook's sheet, as text.

Excel files are read by openpyxl and xlrd, which tell an error such as #DIV/0! from an empty cell and, for .xlsx, read
a row at a time. Calamine does neither, and reads the formats that they cannot.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

from qspca._errors import InputError
from qspca._io.cells import is_number
from qspca._io.names import choose_table, quoted
from qspca._io.options import Options, flag
from qspca._io.source import Source, import_extra
from qspca._runtime import memory
from qspca._table.answers import is_answer

_BYTES_PER_CELL = 32
_FIRST_SIZE_CHECK = 100_000  # cells
_ROW_RUN = re.compile(rb'number-rows-repeated="(\d+)"')
_GAP_BEFORE_CELL = re.compile(rb'number-columns-repeated="(\d+)"[^>]*/>\s*<table:table-cell[^>]*(?:office:value|$)')

WORKBOOK_FORMATS = ("xlsx", "xls", "xlsb", "ods")

NumberedCells = list[tuple[int, list[str]]]


class _Sheet(NamedTuple):
    is_hidden: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def read_sheet(source: Source, options: Options, notes: list[str]) -> tuple[str, NumberedCells]:
    """The name and the rows of the chosen sheet, or else of the first visible one that holds a table of numbers."""
    with _opened(source) as sheets:
        name, lines = _first_table(sheets, options, source.name)
    if len(sheets) > 1 and options.sheet is None:
        notes.append(f"Read sheet {name!r} of {quoted(list(sheets))}; choose another with {flag('sheet')}.")
    return name, lines


def text_sheet(source: Source, wanted: object) -> NumberedCells:
    """The rows, numbers or not, of the sheet of this name if there is one, or else of the first visible table."""
    with _opened(source) as sheets:
        chosen = [sheets[str(wanted)]] if str(wanted) in sheets else [s for s in sheets.values() if not s.is_hidden]
        filled = [rows for sheet in chosen if (rows := _cells(sheet.rows(), Options(), source.name))]
    rows = max(filled, key=lambda rows: sum(len(cells) > 1 for _, cells in rows) > 2, default=[])
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


@contextmanager
def _opened(source: Source) -> Iterator[dict[str, _Sheet]]:
    open_sheets = {"xlsx": _xlsx_sheets, "xls": _xls_sheets}.get(source.format(), _calamine_sheets)
    with source.parsed_as("a workbook"), source.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no data
        yield open_sheets(stream)


def _first_table(sheets: dict[str, _Sheet], options: Options, source: str) -> tuple[str, NumberedCells]:
    """A cover with a date or a version on it is no table, unless there is nothing better."""
    if options.sheet is None:
        names = [name for name, sheet in sheets.items() if not sheet.is_hidden] or list(sheets)
    else:
        names = [choose_table(list(sheets), options.sheet, "sheet", source)]
    fallback: tuple[int, str, NumberedCells] = (-1, "", [])
    for name in names:
        lines = _cells(sheets[name].rows(), options, f"sheet {name!r} of {source}")
        counts = [sum(is_number(cell) or is_answer(cell) for cell in cells[:200]) for _, cells in lines[:200]]
        if sum(count > 1 for count in counts) > 1:
            return name, lines
        if lines and sum(counts) > fallback[0]:
            fallback = sum(counts), name, lines
    if not fallback[2]:
        others = [name for name in sheets if name not in names]
        cure = f"choose one of {quoted(others)} with {flag('sheet')}" if others else "check the step that wrote it"
        raise InputError(f"{source} has no rows of data in sheet {quoted(names)}; {cure}.")
    return fallback[1:]


def _xlsx_sheets(stream: IO[bytes]) -> dict[str, _Sheet]:
    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        sheet.reset_dimensions()  # some programs declare a wrong size
        return sheet.iter_rows(values_only=True)

    book = import_extra("openpyxl", "Excel files").load_workbook(stream, read_only=True, data_only=True)
    return {sheet.title: _Sheet(sheet.sheet_state != "visible", partial(rows, sheet)) for sheet in book.worksheets}


def _xls_sheets(stream: IO[bytes]) -> dict[str, _Sheet]:
    """With dates and errors as such, which the format stores as numbers."""
    xlrd = import_extra("xlrd", "old Excel files")
    # Its remarks on the file's sectors would go to standard output.
    book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: _Sheet(bool(sheet.visibility), partial(rows, sheet)) for sheet in book.sheets()}


def _calamine_sheets(stream: IO[bytes]) -> dict[str, _Sheet]:
    """The worksheets of an .ods or .xlsb file, each loaded when its rows are asked for."""
    calamine = import_extra("python_calamine", "OpenDocument and .xlsb files")
    _require_ods(stream)
    book = calamine.CalamineWorkbook.from_filelike(stream)

    def rows(name: str) -> Iterable[Sequence[Any]]:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        _require_cells(last_row + 1, last_column + 1, f"sheet {name!r}")
        return sheet.to_python(skip_empty_area=False)

    return {
        about.name: _Sheet(about.visible != calamine.SheetVisibleEnum.Visible, partial(rows, about.name))
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _require_ods(stream: IO[bytes]) -> None:
    """Calamine fills in every cell up to the last, so the runs of empty ones before a value are counted first."""
    with zipfile.ZipFile(stream) as archive:
        if "content.xml" in archive.namelist():
            memory.require(2 * archive.getinfo("content.xml").file_size, "Reading the workbook", "save it as CSV")
            for sheet in archive.read("content.xml").split(b"</table:table>"):
                used = sheet[: sheet.rfind(b"office:value-type") + 1]
                n_rows = used.count(b"<table:table-row") + sum(int(n) - 1 for n in _ROW_RUN.findall(used))
                _require_cells(n_rows, max(map(int, _GAP_BEFORE_CELL.findall(used)), default=1), "a sheet")
    stream.seek(0)


def _cells(rows: Iterable[Sequence[Any]], options: Options, sheet: str) -> NumberedCells:
    """The rows that are not empty, as text."""
    lines: NumberedCells = []
    width, next_check = 0, _FIRST_SIZE_CHECK
    for number, row in enumerate(rows, 1):
        cells = [_text(value, options.decimal or ".") for value in row] if number > options.skip_rows else []
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines.append((number, cells))
            width = max(width, len(cells))
        if len(lines) * width > next_check:  # a sheet's size is known only by reading it
            _require_cells(len(lines), width, sheet)
            next_check = 2 * len(lines) * width
    _require_cells(len(lines), width, sheet)
    return lines


def _require_cells(n_rows: int, width: int, sheet: str) -> None:
    memory.require(
        n_rows * width * _BYTES_PER_CELL,
        f"Reading {sheet} (at least {n_rows:,} rows x {width:,} columns)",
        "delete any stray cell far from the table, or save the sheet as CSV",
    )


def _text(value: Any, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A stored number is never ambiguous, so 1.234 must not look as if it might be 1234.
        return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
    return " ".join(str(value).split())
