"""Where a table ends: at totals or remarks below it, or where another table begins."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from qspca._io.cells import Spelling, is_number
from qspca._io.names import counted
from qspca._io.options import flag
from qspca._io.text.decoding import Line
from qspca._io.text.preview import Row
from qspca._io.text.rows import Splitter, excerpt, is_comment

LONGEST_FOOTER = 8
_LONGEST_INTERLUDE = 50  # of rows without numbers between two tables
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
    previous: Line | None = None
    interlude: list[Line] = []
    repeats = 0
    for row in rows:
        if (row[1] == header or not has_number(row[1])) and len(interlude) < _LONGEST_INTERLUDE:
            interlude.append(row)
            continue
        if interlude and previous is not None:
            if start := _start_of_next_table(previous, interlude, header, splitter, spelling):
                notes.append(
                    f"Read only the first table; another begins on line {start[0]} ({excerpt(start[1], splitter)}). "
                    f"To read that one pass {flag('skip_rows', start[0] - 1)}."
                )
                interlude = []
                break
        if interlude:
            repeats += sum(text == header for _, text in interlude)
            yield from (line for line in interlude if line[1] != header)
        yield row
        previous, interlude = row, []
    yield from (line for line in interlude if line[1] != header)
    if repeats:
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header within the table.")


def _start_of_next_table(
    previous: Line, interlude: list[Line], header: str | None, splitter: Splitter, spelling: Spelling
) -> Line | None:
    """The first line of `interlude` if it holds a header that a title or an empty line sets off from the data."""
    last, filled = Row(previous, splitter, spelling), [line for line in interlude if line[1]]
    for line in filled:
        row = Row(line, splitter, spelling)
        if row.is_comment or line[0] == previous[0] + 1:
            continue
        over_numbers = row.words & last.numbers
        is_same_shape = row.width == last.width and 3 * len(over_numbers) >= 2 * len(last.numbers)
        names = {row.cells[j] for j in (over_numbers if row.width == last.width else row.words)}
        if line[1] == header or (
            len(names) > 1 and (is_same_shape or (row.width != last.width and line is filled[-1]))
        ):
            return filled[0]
    return None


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
        if len(held) > LONGEST_FOOTER:
            yield held.popleft()
    for _ in range(0 if count == n_declared else _footer_length([text for _, text in held][1:], splitter, width)):
        number, text = held.pop()
        notes.append(f"Left out line {number}, a total or remark below the table: {excerpt(text, splitter)}.")
    if skipped_within:
        notes.append(f"Skipped {counted(skipped_within, 'empty or comment line')} within the table.")
    yield from held


def _footer_length(rows: list[str], splitter: Splitter, width: int) -> int:
    """How many of the last rows are totals or remarks, or statistics that go with a mean."""
    labels = [_first_filled(row, splitter) for row in rows]
    first = len(rows)
    while first and (is_footer(rows[first - 1], splitter, width) or _STATISTIC.fullmatch(labels[first - 1])):
        first -= 1
    if width > 1 and any(map(_MEAN.fullmatch, labels[first:])):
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
    if _TOTAL.fullmatch(first):
        return True
    if splitter.sep == " ":
        return (
            row.count(splitter.joint) + 1 != width and not is_number(first) and not is_number(row.rpartition("\t")[2])
        )
    if " " not in splitter.cells(row, 1)[0].strip() or first[0].isdigit():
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
