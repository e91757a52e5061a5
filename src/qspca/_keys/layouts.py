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


def from_the_titles(rows: Cells) -> Cells:
    """Without a row or two of headings above the titles, as a spreadsheet may have."""
    return rows[next((i for i in range(3) if has_titles(rows[i : i + 1])), 0) :]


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
    if max(map(len, rows), default=0) < 4 or not are_distinct([row[0] for row in rows]):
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
        may_be_swapped = len(set(columns[1])) < len(set(columns[0])) and not _is_one_scale(columns[1][1:])
        return [(0, 1), (1, 0)] if may_be_swapped else [(0, 1)]
    free = [
        j for j, (title, *cells) in enumerate(columns) if not holds_signs(cells) and reversals(title, cells)[0] is None
    ]
    repeating = [j for j in free if len(set(columns[j][1:]) - {""}) > 1 and not are_distinct(columns[j])]
    places = []
    for variable in of_variables or free:
        groups = of_groups[:1] or [j for j in repeating if j != variable]
        if len(groups) == 1 and groups[0] != variable:
            places.append((groups[0], variable))
    return places


def _listed(groups: list[str], members: list[str], others: list[tuple[str, list[str]]]) -> Iterator[Key]:
    """From a column of groups, one of members, and the other columns with their titles."""
    signs, doubt = _signs(others)
    is_each_once = are_distinct(groups)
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
    if len(rows) > 2 and are_distinct([each[0] for each in columns]) and all(map(_has_few_repeats, columns)):
        yield Key.of(
            Entry(without_apostrophe(name), cell)
            for name, *cells in columns
            for cell in cells
            if cell not in ("", "NA")
        )


def _matrix(rows: Cells) -> Iterator[Key]:
    """A row for each variable and a column for each group, with 0 or nothing where the variable is no member.

    Any column of text may be that of the variables, since another may hold the items' wording.
    """
    titles, *body = rows
    columns = list(zip(*body, strict=True))
    if not any(map(are_distinct, columns)):
        return
    if not titles[-1] and any(row[-1] for row in body):  # R gives the row names no title
        titles = ["", *titles[:-1]]
    groups, texts = {}, []
    for title, cells in zip(titles, columns, strict=True):
        values = [1 if cell in ("x", "X") else number(cell or "0") for cell in cells]
        if not any(values):
            texts.append(cells)
        elif None in values or not title or not (0 in values or _is_one_scale(cells)):
            return
        else:
            groups[without_apostrophe(title)] = values
    for names in filter(are_distinct, texts):
        marks = ((group, *pair) for group, values in groups.items() for pair in zip(names, values, strict=True))
        if len(groups) > 1 or any(-1 in values for values in groups.values()):
            yield Key.of(Entry(group, name, value < 0) for group, name, value in marks if name and value)


def _is_one_scale(cells: Sequence[str]) -> bool:
    """Whether a column holds the signs of one scale's items, and not the numbers of groups."""
    return {1, -1} <= {number(cell or "0") for cell in cells} <= {1, -1, 0}


def _has_few_repeats(cells: Sequence[str]) -> bool:
    """An item listed twice is a slip, but in a column of groups at least every other cell is a repeat."""
    filled = [cell for cell in cells if cell not in ("", "NA")]
    return 3 * len(set(filled)) > 2 * len(filled)


def are_distinct(cells: Sequence[str]) -> bool:
    """Apart from the empty ones, which R writes as NA."""
    filled = [cell for cell in cells if cell not in ("", "NA")]
    return len(set(filled)) == len(filled)
