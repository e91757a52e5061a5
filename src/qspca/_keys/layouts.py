"""The ways in which a table of cells can be a key. Each function gives the readings of one layout, or none.

Titles such as ``scale`` and ``item`` settle the layout. Without them every layout that the cells allow is kept, and
`Key.among` chooses by the names of the data's columns.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from qspca._keys.columns import holds_signs, number, reversals, titled_columns
from qspca._keys.key import Entry, Key
from qspca._text import without_apostrophe

Cells = list[list[str]]

_LIST_SEPARATOR = re.compile(r"\s*[,;\n]\s*|\s+\+\s+")


def has_titles(rows: Cells) -> bool:
    """Whether the first row names a column of groups and one of variables."""
    return bool(rows) and all(titled_columns(rows[0]))


def readings(rows: Cells, has_header: bool = False) -> list[Key]:
    """Those of equally long rows, the likeliest first. With `has_header`, the first row is known to hold titles."""
    if len(rows) < 1 + has_header:
        return []
    keys = [*_row_for_each_member(rows, has_header)]
    if not has_titles(rows):
        keys += [*_matrix(rows), *_column_for_each_group(rows)]
    return [key for key in keys if key]


def row_for_each_group(rows: Cells) -> list[Key]:
    """A group's name and then its members, as in ``A,a1,a2,a3`` or ``A: a1, a2, a3``. A lone cell is a title."""
    rows = [cells for row in rows if len(cells := [cell for cell in row if cell]) > 1]
    if all(":" in row[0] for row in rows):
        rows = [[*filter(None, map(str.strip, row[0].split(":", 1))), *row[1:]] for row in rows]
    if max(map(len, rows), default=0) < 4 or not _are_distinct([row[0] for row in rows]):
        return []
    bodies = [rows[1:], rows] if titled_columns(rows[0][:1])[0] else [rows]
    return [Key.of(Entry(without_apostrophe(row[0]), member) for row in body for member in row[1:]) for body in bodies]


def _row_for_each_member(rows: Cells, has_header: bool) -> Iterator[Key]:
    titles, columns = rows[0], [list(column) for column in zip(*rows, strict=True)]
    of_groups, of_variables = titled_columns(titles)
    if of_groups and of_variables:
        # A codebook may have an item's number under one title and its name under another.
        places = [(of_groups[0], j) for j in (of_variables if _is_short(rows) else of_variables[:1])]
    else:
        places = _possible_places(columns, of_groups, of_variables)
    for group, variable in places:
        if has_header or (of_groups and of_variables):
            starts = [1]
        else:  # an unknown title is a group of one, whose member is no variable
            starts = [0, 1] if columns[group].count(titles[group]) == 1 else [0]
        for start in starts:
            others = [(titles[j], each[start:]) for j, each in enumerate(columns) if j not in (group, variable)]
            yield from _listed(columns[group][start:], columns[variable][start:], others)


def _is_short(rows: Cells) -> bool:
    """No questionnaire has this many items, and further readings of a whole database of sets would be slow."""
    return len(rows) <= 5_000


def _possible_places(columns: Cells, of_groups: list[int], of_variables: list[int]) -> list[tuple[int, int]]:
    """Pairs of a column of groups and one of variables. Without a title, the groups are the only repeats."""
    if len(columns) == 2:
        return [(0, 1), (1, 0)] if len(set(columns[1])) < len(set(columns[0])) else [(0, 1)]
    free = [j for j, cells in enumerate(columns) if not holds_signs(cells[1:])]
    repeating = [j for j in free if len(set(columns[j][1:]) - {""}) > 1 and not _are_distinct(columns[j])]
    places = []
    for variable in of_variables or free:
        groups = of_groups[:1] or [j for j in repeating if j != variable]
        if len(groups) == 1 and groups[0] != variable:
            places.append((groups[0], variable))
    return places


def _listed(groups: list[str], members: list[str], others: list[tuple[str, list[str]]]) -> Iterator[Key]:
    """From a column of groups, one of members, and the other columns with their titles."""
    signs, doubt = _signs(others)
    is_each_once = _are_distinct(groups)
    if is_each_once:  # merged cells name a group on its first row only
        groups = _filled_down(groups)
    rows = zip(groups, members, signs or [False] * len(groups), strict=True)
    entries = [Entry(without_apostrophe(group), member, sign) for group, member, sign in rows if group and member]
    yield Key.of(entries, doubt)
    if is_each_once:  # a cell may then list all of a group's members
        for separator in (_LIST_SEPARATOR, re.compile(r"\s+")):
            if any(separator.search(member) for member in members):
                split = (each._replace(member=name) for each in entries for name in separator.split(each.member))
                yield Key.of((each for each in split if each.member), doubt)


def _signs(columns: list[tuple[str, list[str]]]) -> tuple[list[bool] | None, str]:
    """From the first column whose title says so, or else from the only further column if it has nothing but signs."""
    for title, cells in columns:
        signs, doubt = reversals(title, cells)
        if signs is not None or doubt:
            return signs, doubt
    if len(columns) == 1 and holds_signs(cells := columns[0][1]) and set(cells) - {"", "-"}:
        return reversals("sign", cells)
    return None, ""


def _filled_down(cells: list[str]) -> list[str]:
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled


def _column_for_each_group(rows: Cells) -> Iterator[Key]:
    """The group's name on top, and its members below. A column without a title holds the rows' numbers."""
    columns = [column for column in zip_longest(*rows, fillvalue="") if column[0]]
    if len(rows) > 2 and _are_distinct([each[0] for each in columns]) and all(map(_are_distinct, columns)):
        yield Key.of(
            Entry(without_apostrophe(name), cell)
            for name, *cells in columns
            for cell in cells
            if cell not in ("", "NA")
        )


def _matrix(rows: Cells) -> Iterator[Key]:
    """A row for each variable and a column for each group, with 0 or nothing where the variable is no member."""
    titles, *body = rows
    if not titles[-1] and any(row[-1] for row in body):  # R gives the row names no title
        titles = ["", *titles[:-1]]
    if len(titles) < 3 or not _are_distinct([row[0] for row in body]):
        return
    entries = []
    for j, title in enumerate(titles[1:], 1):
        values = [1 if row[j] in ("x", "X") else number(row[j] or "0") for row in body]
        if None in values or 0 not in values or not title:
            return
        entries += [
            Entry(without_apostrophe(title), row[0], value < 0)
            for row, value in zip(body, values, strict=True)
            if value
        ]
    yield Key.of(entries)


def _are_distinct(cells: Sequence[str]) -> bool:
    """Apart from the empty ones, which R writes as NA."""
    filled = [cell for cell in cells if cell not in ("", "NA")]
    return len(set(filled)) == len(filled)
