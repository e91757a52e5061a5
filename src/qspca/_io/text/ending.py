"""Where a table ends: at totals or remarks below it, or where another table begins."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

from qspca._errors import Note
from qspca._io.cells import Spelling, is_number
from qspca._io.known import describes_assays
from qspca._io.names import counted
from qspca._io.options import flag
from qspca._io.text.decoding import Line
from qspca._io.text.preview import Row
from qspca._io.text.rows import Splitter, excerpt, is_comment
from qspca._io.unlike import name_shape
from qspca._table.answers import Coding, is_answer

LONGEST_FOOTER = 8
_LONGEST_LIMITS = 50  # there may be a limit of detection for each plate
_LONGEST_INTERLUDE = 50  # of rows without numbers between two tables
_LEAST_REMARKS = 3  # fewer are judged one by one, as a footer
_MEAN = re.compile(r"(mean|average|mittelwert):?", re.IGNORECASE)
_TOTAL = re.compile(rf"((grand )?totals?|sum|summe|gesamt):?|{_MEAN.pattern}", re.IGNORECASE)
# These also name genes, people and states, so they count only beside a mean.
_STATISTIC = re.compile(
    r"(n|count|median|min(imum)?|max(imum)?|s\.?[de]m?\.?|st(d|andard)?\.? ?dev\w*|std|var\w*|cv):?", re.IGNORECASE
)


def head_of_first_table(head: list[Line], splitter: Splitter, spelling: Spelling) -> list[Line]:
    """The first rows up to a second table. Settings and their values above a table do not count as a first one."""
    has_number = _number_finder(splitter)
    for i in range(len(head) - 4):
        if has_number(head[i][1]) or not all(has_number(text) for _, text in head[i + 1 : i + 4]):
            continue
        header, *rows = (Row(line, splitter, spelling) for line in head[i : i + 4])
        if header.filled > 1 and all(len(row.numbers) > 1 and 0 <= row.width - header.width <= 1 for row in rows):
            return head[: i + 1] + list(first_table(head[i + 1 :], head[i][1], splitter, spelling, []))
    return head


def first_table(
    rows: Iterable[Line], header: str | None, splitter: Splitter, spelling: Spelling, notes: list[str]
) -> Iterator[Line]:
    """The rows below a header, up to the title or header of another table, and without repeats of that header."""
    has_number = _number_finder(splitter)
    if header is not None and all(map(is_number, splitter.cells(header, 7))):  # few numbers, which a sample may equal
        header = None
    corner = _corner(header, splitter)
    previous: Line | None = None
    interlude: list[Line] = []
    repeats = 0
    for row in chain(rows, [None]):
        if row is not None and len(interlude) < _LONGEST_INTERLUDE:
            is_headed_alike = bool(interlude and corner) and row[1].startswith(corner + splitter.joint)
            if row[1] == header or is_headed_alike or not has_number(row[1]):
                interlude.append(row)
                continue
        if interlude:
            filled = [line for line in interlude if line[1]]
            if previous and (note := _end_of_table(previous, filled, header, splitter, spelling, row is None)):
                notes.append(note)
                break
            repeats += sum(text == header for _, text in interlude)
            yield from (line for line in interlude if line[1] != header)
        if row is not None:
            yield row
        previous, interlude = row, []
    if repeats:
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header within the table.")


def _end_of_table(
    previous: Line, lines: list[Line], header: str | None, splitter: Splitter, spelling: Spelling, are_last: bool
) -> str | None:
    """A note if these lines, which follow the row `previous` and hold no data, end the table."""
    last = Row(previous, splitter, spelling)
    rows = [row for line in lines if not (row := Row(line, splitter, spelling)).is_comment]
    if not rows:
        return None
    start = f"line {lines[0][0]} ({excerpt(lines[0][1], splitter)})"
    # Only what a title or an empty line sets off from the data can be a header.
    set_off = [row for row in rows if row.number > last.number + 1]
    corner = _corner(header, splitter)
    if not are_last and any(
        row.text == header or (corner and row.cells[0] == corner) or _could_head(row, last, row is rows[-1])
        for row in set_off
    ):
        cure = flag("skip_rows", lines[0][0] - 1)
        message = f"Read only the first table; another begins on {start}."
        return Note("second_table", message, f"To read that one pass {cure}.", is_serious=True)
    if len(set_off) == len(rows) >= _LEAST_REMARKS and all(2 * row.width <= last.width for row in rows):
        return f"Left out everything from {start} on, where remarks follow the table."
    return None


def _corner(header: str | None, splitter: Splitter) -> str:
    """The header's first cell if it is a word, by which a header of other numbers can be known."""
    corner = splitter.cells(header or "", 1)[0].strip()
    return "" if is_number(corner) or Spelling().is_missing(corner) else corner


def _could_head(row: Row, last: Row, precedes_numbers: bool) -> bool:
    """Whether a row has distinct words where the `last` row of data had numbers, or heads a table of another width."""
    if row.width != last.width:
        return precedes_numbers and len({row.cells[j] for j in row.words}) > 1
    over_numbers = (row.words - row.answers(Coding({}))) & last.numbers
    return len({row.cells[j] for j in over_numbers}) > 1 and 3 * len(over_numbers) >= 2 * len(last.numbers)


def without_footer(
    rows: Iterable[Line], width: int, n_declared: int | None, splitter: Splitter, notes: list[str]
) -> Iterator[Line]:
    """The rows without empty ones, comments, and the totals or remarks at the end."""
    held: deque[Line] = deque()
    count = skipped = skipped_within = 0
    for row in rows:
        if not row[1] or is_comment(row[1], splitter):
            skipped += 1
            skipped_within = skipped if row[1] else skipped_within
            continue
        skipped_within = skipped
        held.append(row)
        count += 1
        while len(held) > LONGEST_FOOTER and (
            len(held) > _LONGEST_LIMITS or not describes_assays(_first_filled(held[1][1], splitter))
        ):
            yield held.popleft()
    for _ in range(0 if count == n_declared else _footer_length(list(held), splitter, width)):
        number, text = held.pop()
        notes.append(f"Left out line {number}, a total, limit or remark below the table: {excerpt(text, splitter)}.")
    if skipped_within:
        notes.append(f"Skipped {counted(skipped_within, 'empty or comment line')} within the table.")
    yield from held


def _footer_length(lines: list[Line], splitter: Splitter, width: int) -> int:
    """How many of the last rows are totals, limits or remarks, or go with a mean or a limit. The first is none."""
    rows = [text for _, text in lines[1:]]
    labels = [_first_filled(row, splitter) for row in rows]
    are_limits = [width > 1 and describes_assays(label) for label in labels]
    for first, (above, line) in enumerate(pairwise(lines)):
        is_sample = name_shape(labels[first]) == name_shape(_first_filled(above[1], splitter))
        if line[0] > above[0] + 1 and not is_sample and 2 * sum(are_limits[first:]) >= len(rows) - first:
            return len(rows) - first  # a block of limits, which an empty line sets off from the samples
    first = len(rows)
    while first and (is_footer(rows[first - 1], splitter, width) or _STATISTIC.fullmatch(labels[first - 1])):
        first -= 1
    if any(are_limits[first:]) or (width > 1 and any(map(_MEAN.fullmatch, labels[first:]))):
        return len(rows) - first
    length = 0
    while length < len(rows) and is_footer(rows[-1 - length], splitter, width):
        length += 1
    return length


def is_footer(row: str, splitter: Splitter, width: int) -> bool:
    """Whether a row at the very end holds totals or a remark rather than a sample."""
    first = _first_filled(row, splitter)
    if width == 1 or not first:
        return False
    if _TOTAL.fullmatch(first) or describes_assays(first):
        return True
    if splitter.sep == " ":
        return (
            row.count(splitter.joint) + 1 != width and not is_number(first) and not is_number(row.rpartition("\t")[2])
        )
    if " " not in splitter.cells(row, 1)[0].strip() or first[0].isdigit() or is_answer(first):
        return False
    cells = splitter.cells(row)
    # A remark's own commas split it, though not into as many cells as the table has, nor into numbers.
    return not "".join(cells[1:]).strip() or (len(cells) != width and not any(map(is_number, cells)))


def _first_filled(row: str, splitter: Splitter) -> str:
    return splitter.cells(row.lstrip(f"{splitter.joint} "), 1)[0].strip()


def _number_finder(splitter: Splitter) -> Callable[[str], object]:
    """A quick test of whether some cell of a row looks like a number."""
    joint = re.escape(splitter.joint)
    return re.compile(rf"(?:^|{joint}) *[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)? *(?:{joint}|$)").search
