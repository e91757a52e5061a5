"""A small file as cells of text: a key, a sample sheet, or a list of names or labels.

The reading options were given for the data, so each applies here only where the file does not show otherwise.
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from itertools import dropwhile, pairwise
from typing import Any

import pandas as pd

from qspca._errors import InputError
from qspca._io.options import FilePath, Options
from qspca._io.sheets import WORKBOOK_FORMATS, NumberedCells, text_sheet
from qspca._io.source import Source
from qspca._io.text.decoding import Line, Text
from qspca._io.text.rows import Splitter, declared_separator

Reading = Mapping[str, Any] | None
Row = tuple[int, list[str]]

_LINES_SEEN = 1000  # to choose the separator


def side_lines(path: FilePath | Source, reading: Reading = None, notes: list[str] | None = None) -> list[Line]:
    """Every line of a text file with its number; none for a workbook. `reading` may hold an ``encoding``."""
    source = _source(path)
    if source.format() in WORKBOOK_FORMATS:
        return []
    if source.format() != "text":
        raise InputError(f"{source.name} is neither text nor a workbook; save it as CSV, with one entry a line.")
    encoding = Options(encoding=(reading or {}).get("encoding")).encoding
    return list(Text(source, None, [] if notes is None else notes, fallback=encoding).lines())


def side_table(
    path: FilePath | Source, reading: Reading = None, may_be_list: bool = False, whole: bool = False
) -> pd.DataFrame:
    """The trimmed cells of a text file or workbook, without titles, remarks, and empty rows and columns.

    A header is the first row like any other. The index holds the line numbers, and ``attrs`` the file's ``name``, its
    ``sep`` and any ``notes``. `reading` may hold an ``encoding``, a ``sep`` and a ``sheet``.

    With `may_be_list`, the file may have one entry a line, so it is split only at a separator that every line has.
    With `whole`, no row is taken for a title or a remark.
    """
    source, given = _source(path), reading or {}
    notes: list[str] = []
    if source.format() in WORKBOOK_FORMATS:
        sep, rows = "\t", text_sheet(source, given.get("sheet"))
    else:
        lines = [line for line in side_lines(source, reading, notes) if line[1].strip()]
        sep, rows = _split(lines, Options(sep=given.get("sep")).sep, source.name, may_be_list)
    rows = [row for row in rows if any(row[1])] if whole else _table_among(rows)
    frame = pd.DataFrame([cells for _, cells in rows], [number for number, _ in rows], dtype=object).fillna("")
    frame = frame.loc[:, (frame != "").any()]
    frame.columns = pd.RangeIndex(frame.shape[1])
    frame.attrs = {"name": source.name, "sep": sep, "notes": notes}
    return frame


def _source(path: FilePath | Source) -> Source:
    return path if isinstance(path, Source) else Source(path)


def _split(lines: list[Line], given: str | None, name: str, may_be_list: bool) -> tuple[str, NumberedCells]:
    """At the declared separator, or else at the first that gives the most rows of one width."""

    def split_at(sep: str, lines: list[Line]) -> NumberedCells:
        splitter = Splitter(sep, f"{name}, line")
        return [(number, [cell.strip() for cell in splitter.cells(text)]) for number, text in splitter.rows(lines)]

    def evenness(sep: str) -> float:
        with suppress(InputError):  # a quotation mark that only this separator leaves open
            widths = [len(cells) for _, cells in _table_among(split_at(sep, lines[:_LINES_SEEN]))]
            if len(wide := [width for width in widths if width > 1]) > (len(widths) - 1 if may_be_list else 0):
                return (len(wide) + max(Counter(wide).values(), default=0)) / max(len(lines[:_LINES_SEEN]), 1)
        return 0

    sep = declared_separator(lines[0][1]) if lines else None
    if sep is not None:
        lines = lines[1:]
    elif not evenness(sep := max([*(given or ""), *"\t;,|"], key=evenness)):
        sep = " " if not may_be_list and evenness(" ") > 1.5 else "\t"  # names hold spaces too, so these come last
    return sep, split_at(sep, lines)


def _table_among(rows: NumberedCells) -> NumberedCells:
    """Without comments, the titles above and the remarks below. A list has no shape to tell them by."""
    rows = [row for row in rows if any(row[1])]
    usual = Counter(_n_filled(row) for row in rows[len(rows) // 2 :]).most_common(1)[0][0] if rows else 0
    if usual < 2 and (len(rows) < 3 or _n_filled(rows[0]) < 2):
        return rows
    rows = list(dropwhile(lambda row: row[1][0].startswith(("# ", "##")), rows))
    rows = [
        row for row in rows if not (row[1][0].startswith("#q2:") or (row[1][0][:2] == "# " and _n_filled(row) == 1))
    ]
    left = min((next(j for j, cell in enumerate(cells) if cell) for _, cells in rows[len(rows) // 2 :]), default=0)
    while len(rows) > 2 and _is_title(rows[0], rows[1], usual, left):
        del rows[0]
    # Remarks are lone cells after the table's first empty line.
    gap = next((i for i, (row, below) in enumerate(pairwise(rows), 1) if i > 1 and below[0] > row[0] + 1), len(rows))
    return rows[:gap] if usual > 1 and all(_n_filled(row) == 1 for row in rows[gap:]) else rows


def _is_title(row: Row, below: Row, usual: int, left: int) -> bool:
    """Whether a row above the table is far narrower than the `usual`, or is a sentence that an empty line sets off."""
    cells, n_filled = row[1], _n_filled(row)
    # pandas leaves the first title of a header empty, and R leaves it out.
    if n_filled == usual - 1 and (not any(cells[: left + 1]) or (len(cells) < usual and " " not in cells[0])):
        return False
    is_sentence = below[0] > row[0] + 1 and any(" " in cell for cell in cells) and len(cells) != len(below[1])
    return 2 * n_filled <= usual or is_sentence


def _n_filled(row: Row) -> int:
    return sum(map(bool, row[1]))
