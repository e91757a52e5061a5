"""A table of correlations as papers print it: numbered variables, one triangle, stars, and means or alphas beside."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import numpy as np

from qspca._arrays import Floats
from qspca._errors import InputError, Note
from qspca._io.cells import split_flag, to_number
from qspca._io.covariance import bare_name
from qspca._io.names import left_out, unique
from qspca._io.options import Options
from qspca._io.scan import Block, Scan
from qspca._io.sheets import WORKBOOK_FORMATS
from qspca._io.small_tables import side_table
from qspca._io.source import Source

_MOST_BYTES = 100_000  # a page holds far less
_HEADER_ROWS = 8  # among which the header is looked for
_NUMBERED = re.compile(r"\(?(\d{1,3})(?:[.):]\s*|\s+|$)(?![\d.,])(.*)")
_STATISTIC = re.compile(
    r"(m|means?|sd|s\.d\.|st(d|andard)\.? dev.*|n|(cronbach.*)?(\N{GREEK SMALL LETTER ALPHA}|alpha)|ω|omega|ave|cr"
    r"|min(imum)?|max(imum)?|range|median|skew.*|kurt.*|reliabilit.*|notes?\b.*|\*.*)",
    re.IGNORECASE,
)
_ASIDE = re.compile(r"(?<=[\d*]) ?[(\[].*")  # a p-value or an interval after the correlation
_LEAST_RELIABILITY = 0.4  # of a number on the diagonal


def scan_printed(source: Source, options: Options) -> Scan | None:
    """The correlations in a small file of text or a workbook; None if no such table is found there."""
    rows = _rows(source, options)
    for top, header in enumerate(rows[:_HEADER_ROWS]):
        for names, places, body in _numbered(header, rows[top + 1 :]) or _named(header, rows[top + 1 :]):
            if (matrix := _matrix(body, places, names, source.name)) is None:
                continue
            notes: list[str] = ["Read a table of correlations as papers print them."]
            if (matrix.diagonal() < 1).any():
                message = "Took the numbers on the diagonal for reliabilities or the like, and put 1 in their place."
                notes.append(Note("covariance", message, is_serious=True))
            np.fill_diagonal(matrix, 1)
            if others := [title for j, title in enumerate(header) if j and title and j not in places]:
                notes.append(left_out(others, "column", "beside the correlations"))
            return Scan(unique(names, notes), True, notes, len(names), whole=Block(matrix, names))
    return None


def _rows(source: Source, options: Options) -> list[list[str]]:
    """Every cell; none where the file cannot be such a table."""
    with suppress(InputError):
        if source.format() in ("text", *WORKBOOK_FORMATS) and source.path.stat().st_size <= _MOST_BYTES:
            table = side_table(source, vars(options), whole=True)
            if table.shape[1] == 1:  # as pasted from a page
                table = side_table(source, vars(options) | {"sep": " "}, whole=True)
            rows = table[table.index > options.skip_rows].to_numpy().tolist()
            return [_with_words_joined(row) for row in rows] if table.attrs["sep"] == " " else rows
    return []


def hint_of_printed(source: Source, options: Options) -> list[Note]:
    """A note if such a table is being read as rows of data."""
    with suppress(InputError):  # two triangles that differ
        if scan_printed(source, options) is None:
            return []
    cure = "pass --covariance and --n-samples (covariance=True, n_samples= in Python)."
    return [Note("covariance", "The file looks like a table of correlations", cure, is_serious=True)]


#: The variables' names, the variable that each column of correlations belongs to, and the variables' rows.
_Candidate = tuple[list[str], dict[int, int], list[list[str]]]


def _numbered(header: list[str], rows: list[list[str]]) -> list[_Candidate]:
    """Where the header counts 1, 2, 3, ... or 2, 3, ..., the rows that may be the variables, the most first."""
    places = {j: int(found[1]) - 1 for j, title in enumerate(header) if (found := _NUMBERED.fullmatch(title))}
    if len(places) < 2 or list(places.values()) not in (list(range(start, start + len(places))) for start in (0, 1)):
        return []
    labels = [_label(row[: min(places)]) for row in rows]
    numbered = zip(map(_NUMBERED.fullmatch, labels), rows, strict=True)
    counted = {int(found[1]): (found[2] or found[1], row) for found, row in numbered if found}
    if len(counted) >= len(places):
        # The first row of a lower triangle has no correlations, and may be left out.
        names, body = zip(
            *(counted.get(i, (str(i), [""] * len(header))) for i in range(1, max(counted) + 1)), strict=True
        )
        return [(list(names), places, list(body))]
    named = [i for i, label in enumerate(labels) if label and not _STATISTIC.fullmatch(label)]
    filled = [i for i in named if any(rows[i][j] for j in places)]
    # With an empty diagonal, the first row of a lower triangle is as empty as a heading; so is an upper one's last.
    before, after = [i for i in named if i < min(filled, default=0)], [i for i in named if i > max(filled, default=0)]
    choices = ([*before[-1:], *filled], [*filled, *after[:1]], filled)
    return [
        ([labels[i] for i in choice], places, [rows[i] for i in choice]) for choice in sorted(choices, key=len)[::-1]
    ]


def _named(header: list[str], rows: list[list[str]]) -> list[_Candidate]:
    """Where the header repeats the rows' names, but perhaps for the first or the last."""
    titles = {bare_name(title): j for j, title in enumerate(header) if j and title and not _STATISTIC.fullmatch(title)}
    labels = [_without_number(_label(row[:2]) if row[0].rstrip(".").isdecimal() else row[0]) for row in rows]
    listed = [i for i, label in enumerate(labels) if label and bare_name(label) in titles]
    if len(listed) < 2:
        return []
    # A lower triangle may go without its first row if it also lacks its last column, and so its diagonal.
    first = titles[bare_name(labels[listed[0]])]
    if first - 1 in titles.values() and listed[0] == 0 and not rows[0][first]:
        rows, labels = [[""] * len(header), *rows], [header[first - 1], *labels]
        listed = [0, *(i + 1 for i in listed)]
    choices = ([*listed, listed[-1] + 1], [listed[0] - 1, *listed], listed)
    return [
        (
            [labels[i] for i in choice],
            {titles[bare_name(labels[i])]: place for place, i in enumerate(choice) if i in listed},
            [rows[i] for i in choice],
        )
        for choice in choices
        if all(0 <= i < len(rows) and labels[i] and not _STATISTIC.fullmatch(labels[i]) for i in choice)
    ]


def _matrix(body: list[list[str]], places: dict[int, int], names: list[str], source: str) -> Floats | None:
    """None unless every pair has a correlation, and the diagonal holds nothing but ones or reliabilities."""
    size = len(body)
    if size < 3 or max(places.values()) >= size:
        return None
    cells = np.full((size, size), np.nan)
    for j, variable in places.items():
        cells[:, variable] = [_correlation(row[j]) for row in body]
    if not (np.nan_to_num(cells) % 1).any() and np.isnan(cells.diagonal()).all():  # with the decimal points omitted
        cells /= 100
    diagonal = cells.diagonal().copy()
    np.fill_diagonal(cells, 1)
    matrix = np.where(np.isnan(cells), cells.T, cells)
    is_apart = ~np.eye(size, dtype=bool)
    if not (np.abs(matrix[is_apart]) < 1).all() or ((diagonal < _LEAST_RELIABILITY) | (diagonal > 1)).any():
        return None
    if np.isnan(cells).sum() not in (0, is_apart.sum() / 2):  # one whole triangle, or both
        return None
    if len(unequal := np.argwhere(matrix != matrix.T)):
        i, j = unequal[0]
        raise InputError(
            f"{source} gives {names[i]!r} and {names[j]!r} the correlations {matrix[i, j]:g} and {matrix[j, i]:g}; if "
            "its two triangles are of two groups or methods, empty one of them."
        )
    np.fill_diagonal(matrix, diagonal)
    return matrix


def _correlation(cell: str) -> float:
    """Without brackets and stars, and with any dash before it as a minus. NaN for all else."""
    text = re.sub("^[\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}-] ?", "-", _ASIDE.sub("", cell).strip("()[] ").rstrip("+"))
    number = to_number((split_flag(text) or [text])[0].replace(",", "."), ".")
    return math.nan if number is None else number


def _label(cells: Sequence[str]) -> str:
    """A row's name, with its number if that has a column of its own."""
    first, second, *_ = [*filter(None, cells), "", ""]
    if _NUMBERED.fullmatch(first) and math.isnan(_correlation(second)) and not _without_number(first):
        return f"{first} {second}".strip()
    return first if math.isnan(_correlation(first)) or first.rstrip(".").isdecimal() else ""


def _without_number(label: str) -> str:
    return found[2] if (found := _NUMBERED.fullmatch(label)) else label


def _with_words_joined(row: list[str]) -> list[str]:
    """A row that was split at spaces, with a name of several words in one cell again."""
    runs = groupby(row[1:], key=lambda cell: cell[:1].isalpha() and not _STATISTIC.fullmatch(cell))
    is_name, words = next(runs, (False, iter(())))
    name = list(words) if is_name else []
    return [" ".join([row[0], *name]), *row[1 + len(name) :], *[""] * len(name)]
