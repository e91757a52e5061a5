"""The rows that head a table: names that are numbers, names in several levels, and rows that describe the columns."""

import re
from collections.abc import Sequence

import numpy as np

from qspca._errors import InputError
from qspca._io.cells import is_measurement
from qspca._io.column_kinds import counts_rows, is_date, is_date_title, is_row_title
from qspca._io.known import counters_among, describes_assays, plain_names
from qspca._io.names import shortened
from qspca._io.options import Options, flag
from qspca._io.text.preview import Preview, Row
from qspca._io.unlike import is_axis_title, is_ordered, name_shape

# First cells, as `plain_names`, of rows that describe variables and of rows that describe samples.
_OF_VARIABLES = re.compile(r"units?|t? ?codes?|transform(ation)?s?|factors|weights?|multiplier|scale|type|ticker|label")
_OF_SAMPLES = re.compile(r"class|labels?|group|condition|batch|(injection|run) order")
_DISTINCT_ENOUGH = 0.75  # a few repeats among the names are slips, and no sign of another level
_ROWS_COMPARED = 20
_LEAST_ROWS_COMPARED = 4
_LEAST_NUMBERED = 7  # fewer may be one person's answers
_RANGES_APART = 5  # a real sample does not lie so far outside the others in nearly every column


def is_numeric_header(preview: Preview, position: int, options: Options) -> bool:
    """Whether a first row of numbers names the columns, as years, wavelengths or 0, 1, 2 do."""
    row, below = preview.rows[position], preview.below(position)
    shared = sorted(row.numbers)
    values = _present(row.values(shared))
    others = [_present(other.values(shared)) for other in below[:_ROWS_COMPARED]]
    is_whole, in_order = _is_whole(values), is_ordered(values)
    above_fractions = bool(others) and not any(map(_is_whole, others))
    stands_out = in_order and not any(map(is_ordered, others)) and len(others) > 1
    corner = row.cells[0]
    is_blank_corner = not corner and bool(below) and all(other.cells[0] for other in below)
    if (
        (options.columns and set(options.columns) <= set(preview.all_cells(row)))
        or (corner == options.index and 0 in row.words)
        or is_row_title(corner)
        or (0 in row.words and (is_date_title(corner) or is_axis_title(plain_names([corner])[0])))
        or (row.is_named and _has_odd_label(row, below) and (_are_dated(below) or (len(values) >= 5 and in_order)))
        or (row.is_named and is_row_of_codes(preview, position, options.transpose))
        or (is_blank_corner and (0 not in preview.numeric or _are_dated(below) or (is_whole and in_order)))
        or (len(values) > 1 and is_whole and in_order and _are_years(values) and not all(map(_are_years, others)))
        or (len(values) >= 8 and stands_out)
        or (len(values) >= 3 and is_whole and in_order and above_fractions)
        or (len(values) >= 4 and row.cells == [str(j) for j in range(len(row.cells))])
    ):
        return not counters_among([corner])
    if stray := sorted(row.words & preview.numeric):
        raise InputError(
            f"{preview.splitter.place} {row.number} mixes numbers with {shortened(row.cells[stray[0]])!r} in column "
            f"{stray[0] + 1}, so it may be a header or data; pass {flag('header', True)} or {flag('header', False)}."
        )
    return False


def is_row_of_words(preview: Preview, position: int, turned: bool) -> bool:
    """Units, questions or a second level of names; in a turned table, classes. Other words make a faulty sample."""
    row, numeric = preview.rows[position], preview.numeric
    dashes = {j for j, cell in enumerate(row.cells) if cell in ("-", "--")}  # the unit of a pure number
    words = (row.words | dashes) & numeric
    if dashes and not (row.numbers or row.words or row.label):
        return True
    if len(words) < 2 or row.width > preview.width or 3 * len(row.numbers & numeric) > len(words):
        return False
    if not row.numbers & numeric and (turned or not row.words - numeric):
        return True
    if not (row.is_named or not row.label):
        return False
    below = preview.below(position)
    is_in_series = any(name_shape(other.label) == name_shape(row.label) for other in below if other.numbers)
    are_distinct = 2 * len({row.cells[j] for j in words}) > len(words)
    return not is_in_series and (are_distinct or _are_dated(below) or _is_labelled(row, _OF_VARIABLES))


def is_row_of_codes(preview: Preview, position: int, turned: bool) -> bool:
    """Whether a row of numbers below the header describes the columns: its label and its values are not a sample's."""
    row = preview.rows[position]
    if describes_assays(row.label) and not turned:
        return True
    below = [other for other in preview.below(position) if other.numbers]
    if _numbers_the_columns(row) and not any(is_ordered(other.values(sorted(other.numbers))) for other in below[:3]):
        return bool(below)
    if preview.label_column in row.numbers or row.width != preview.width or len(below) < _LEAST_ROWS_COMPARED:
        return False
    shared = sorted(row.numbers & preview.numeric)
    if len(shared) < 2 or counters_among([row.label]):
        return False
    values = row.values(shared)
    if (turned and _is_labelled(row, _OF_SAMPLES)) or (
        is_axis_title(plain_names([row.label])[0]) and is_ordered(values)
    ):
        return True
    if not _has_odd_label(row, below):
        return False
    if (row.is_named and _are_dated(below)) or (not turned and _is_labelled(row, _OF_VARIABLES)):
        return True
    others = np.array([other.values(shared) for other in below[len(below) // 2 :]])
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    is_far = np.maximum(low - values, values - high) > _RANGES_APART * (high - low)
    return bool(
        (not turned and is_far.mean() > 0.8)  # one gene may well dwarf the others
        or (len(values) >= 8 and is_ordered(values) and not any(map(is_ordered, others)))
        or (
            len(values) >= 5
            and _is_whole(values)
            and values.any()
            and not any(_is_whole(_present(other)) for other in others)
        )
    )


def _numbers_the_columns(row: Row) -> bool:
    """As 1, 2, 3, ... or (1), (2), (3), ... do below the names in official tables."""
    return row.filled >= row.width - 1 and counts_rows(
        [cell.strip("()") for cell in row.cells if cell], _LEAST_NUMBERED
    )


def is_numbered_level(preview: Preview, main: int, position: int) -> bool:
    """Whether a row of whole numbers tells repeated names apart, as 1, 2, 1, 2 does below control and treated."""
    names, row = preview.rows[main].cells, preview.rows[position]
    if position != main + 1 or not row.is_named or _distinct_share(names, preview.in_use) > _DISTINCT_ENOUGH:
        return False
    numbers = [row.cells[j] for j in sorted(row.numbers)]
    is_numbering = all(map(str.isdecimal, numbers)) and 1 < len(set(numbers)) < len(numbers)
    return is_numbering and _has_odd_label(row, preview.below(position))


def is_index_title_row(preview: Preview, position: int) -> bool:
    """Whether the row has only the title of the row names, which pandas puts below a header of several levels."""
    row = preview.rows[position]
    return row.is_named and not row.numbers and not row.words & preview.numeric and not any(map(str.isdigit, row.label))


def header_names(levels: Sequence[list[str]], main: int, in_use: set[int]) -> tuple[list[str], list[int]]:
    """The columns' names, and the levels that went into them.

    The `main` level's names stand if nearly all are distinct. Otherwise, as with Close and Volume above the same
    tickers, the other levels are joined to it, nearest first, until they are.
    """
    width = max(map(len, levels))
    padded = [level + [""] * (width - len(level)) for level in levels]
    used, names = [main], levels[main]
    for level in sorted(range(len(levels)), key=lambda level: abs(level - main))[1:]:
        if _distinct_share(names, in_use) > _DISTINCT_ENOUGH:
            break
        trial = sorted([*used, level])
        rows = [_filled_rightwards(padded[i]) for i in trial[:-1]] + [padded[trial[-1]]]
        joined = [" ".join(dict.fromkeys(filter(None, parts))) for parts in zip(*rows, strict=True)]
        joined = [name if any(level[j] for level in padded) else "" for j, name in enumerate(joined)]
        if _distinct_share(joined, in_use) > _distinct_share(names, in_use):
            used, names = trial, joined
    if main and len(names) == width:
        names = [name or above for name, above in zip(names, padded[main - 1], strict=True)]
    return names, used


def _filled_rightwards(cells: list[str]) -> list[str]:
    """A merged cell has its text in the first of its columns only."""
    last = ""
    return [last := cell or last for cell in cells]


def _distinct_share(names: list[str], in_use: set[int]) -> float:
    """Of the names over data. The first cell is left out, since row names often have no title."""
    seen = [names[j] for j in in_use if 0 < j < len(names)]
    return len(set(seen) - {""}) / len(seen) if seen else 1


def _has_odd_label(row: Row, below: list[Row]) -> bool:
    """Whether the rows below are named as a series, such as dates or leaf1, leaf2, and this one is not."""
    labels = [other.label for other in below[len(below) // 4 :]]
    if len(labels) < 2 or any(name_shape(other.label) == name_shape(row.label) for other in below):
        return False
    if _are_dated(below):
        return not is_date(row.label)
    is_series = len(set(map(name_shape, labels))) <= max(len(labels) // 4, 1)
    return is_series and not row.label[-1:].isdigit() and len(set(labels)) > 1 and not any(map(is_measurement, labels))


def _are_dated(rows: list[Row]) -> bool:
    """Whether the later rows begin with dates, a footer or two aside."""
    later = rows[len(rows) // 2 :]
    return sum(is_date(row.label) for row in later) > 0.75 * len(later)


def _is_labelled(row: Row, pattern: re.Pattern[str]) -> bool:
    return pattern.fullmatch(plain_names([row.label])[0]) is not None


def _present(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())


def _are_years(values: np.ndarray) -> bool:
    return bool(((values >= 1800) & (values <= 2100)).all())
