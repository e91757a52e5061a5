"""From whatever the user gave as a key to a `Key`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from qspca._errors import InputError, listing
from qspca._io.small_tables import Reading, side_lines, side_table
from qspca._io.source import Source
from qspca._keys import layouts
from qspca._keys.gene_sets import looks_like_gmx, read_gmt, read_gmx
from qspca._keys.key import Entry, Key
from qspca._keys.lavaan import is_lavaan, read_lavaan

_FORMS = "give a CSV file with the columns group,variable, a GMT file, or a model in lavaan's syntax"
# "#2" is a name, and a lone "#" is the title of a column of numbers.
_COMMENT = re.compile(r"#(?![\d,;\t])")


def as_key(given: Any, reading: Reading = None) -> Key:
    """From a mapping, a data frame, a file or lavaan's syntax. `reading` may hold an encoding, a sep and a sheet."""
    if isinstance(given, Key):
        return given
    if isinstance(given, str) and "=~" in given and not os.path.exists(given):
        return _first_of([read_lavaan(given, "The model")])
    if isinstance(given, str | os.PathLike):
        source = Source(given)
        return _first_of(_file_readings(source, reading), source.name)
    if isinstance(given, pd.DataFrame):
        return _first_of(_frame_readings(given))
    if isinstance(given, Mapping):
        return _first_of([Key.of(entry for name, members in given.items() for entry in _entries(name, members))])
    raise InputError(
        f"sets must map each set's name to its variables, or be a file's path; got a {type(given).__name__}."
    )


def _first_of(readings: list[Key], source: str = "") -> Key:
    readings = [key for key in readings if key]
    if not readings:
        raise InputError(f"The sets {f'in {source} ' if source else ''}have no members; {_FORMS}.")
    return replace(readings[0], other_readings=tuple(readings[1:]), source=source)


def _entries(name: object, members: Any) -> Iterator[Entry]:
    """Refuses a lone string, which would be taken letter by letter. A mapping leads from each member to its sign."""
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise InputError(f"Set {name!r} must be a list of variables' names; got {members!r}.")
    for member in members:
        sign = members[member] if isinstance(members, Mapping) else 1
        yield Entry(str(name), str(member), isinstance(sign, Real) and float(sign) < 0)


def _frame_readings(frame: pd.DataFrame) -> list[Key]:
    def rows_of(table: pd.DataFrame) -> layouts.Cells:
        cells = table.astype(object).where(table.notna(), "").to_numpy().tolist()
        return [[str(cell) for cell in row] for row in (table.columns, *cells)]

    rows = rows_of(frame)
    keys = layouts.readings(rows, has_header=True)
    if frame.index.inferred_type == "string" and not layouts.has_titles(rows):  # the index may hold the variables
        keys += layouts.readings(rows_of(frame.reset_index(allow_duplicates=True)), has_header=True)
    return keys or _refuse_layout(rows, "The data frame of sets")


def _file_readings(source: Source, reading: Reading) -> list[Key]:
    numbered = [(number, text.rstrip("\r\n")) for number, text in side_lines(source, reading)]
    comments = _comments(numbered)
    lines = [text for number, text in numbered if number not in comments]
    if ".gmt" in source.name.lower():
        return [read_gmt(lines, source.name)]
    if ".gmx" in source.name.lower() or looks_like_gmx(lines):
        return [read_gmx(lines, source.name)]
    if is_lavaan(lines):
        return [read_lavaan("\n".join(text for _, text in numbered), source.name)]

    def cells(whole: bool) -> layouts.Cells:
        table = side_table(source, reading, whole=whole)
        table = table[~table.index.isin(comments)]
        return table.loc[:, (table != "").any()].to_numpy().tolist()

    keys = []
    if _could_be_gmt(lines):
        keys.append(read_gmt(lines, source.name))
    try:
        rows = layouts.from_the_titles(cells(whole=False))
    except InputError:
        if keys:  # GMT knows no quoting, so its descriptions need not make a table
            return keys
        raise
    if layouts.has_titles(rows):
        return layouts.readings(rows)
    keys += layouts.readings(rows)
    if layouts.are_distinct([row[0] for row in rows]):
        keys += layouts.row_for_each_group(cells(whole=True))
    first_row = frozenset(rows[0] if rows else ())
    return [replace(key, possible_titles=first_row) for key in keys] or _refuse_layout(rows, source.name)


def _comments(lines: list[tuple[int, str]]) -> set[int]:
    """The numbers of the lines that are comments. ``#2,b`` is one only if it takes a row out of a group named 2."""
    marked = {number: text for number, text in lines if text.startswith("#")}
    first_cells = {_first_cell(text) for _, text in lines} if marked else set()
    return {
        number for number, text in marked.items() if _COMMENT.match(text) or _first_cell(text[1:]) in first_cells - {""}
    }


def _first_cell(line: str) -> str:
    return re.split(r"[,;\t]", line, maxsplit=1)[0]


def _could_be_gmt(lines: list[str]) -> bool:
    """Lines of different lengths with tabs, each under a name of its own."""
    rows = [line.split("\t") for line in lines if "\t" in line]
    widths = set(map(len, rows))
    return len(widths) > 1 and max(widths) > 2 and not layouts.has_titles(rows)


def _refuse_layout(rows: layouts.Cells, what: str) -> list[Key]:
    """Raises, unless there is just nothing to read."""
    if not rows or layouts.has_titles(rows):
        return []
    raise InputError(
        f"{what} starts with {listing([repr(cell) for cell in rows[0]])}, and it is not clear which column holds the "
        f"groups and which the variables; {_FORMS}."
    )
