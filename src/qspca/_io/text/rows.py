"""Lines to rows of cells: separators, quotes, comments and blank lines."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from qspca._errors import InputError
from qspca._io.cells import is_number
from qspca._io.names import shortened
from qspca._io.options import flag
from qspca._io.text.decoding import Line
from qspca._table.answers import is_answer, split_numbered

# A row is kept as one string without quotes, which NumPy parses fastest. This stands for a separator inside a cell.
_INNER_SEPARATOR = "\ue000"
_SEPARATORS = ("\t", ";", ",", "|", " ")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)


@dataclass(frozen=True)
class Splitter:
    """Splits at `sep`, where a space means any run of blanks. `place` is how a message begins, before a line number."""

    sep: str
    place: str

    @property
    def joint(self) -> str:
        """What separates the cells in a row that `rows` gave."""
        return "\t" if self.sep == " " else self.sep

    def cells(self, row: str, most: int = -1) -> list[str]:
        """The row's cells; after `most` of them, the rest as one."""
        cells = row.split(self.joint, most)
        return [cell.replace(_INNER_SEPARATOR, self.joint) for cell in cells] if _INNER_SEPARATOR in row else cells

    def rows(self, lines: Iterable[Line], with_empty: bool = False) -> Iterator[Line]:
        """Each row with the number of its first line. One with nothing in it is skipped, or given as ''."""
        lines = iter(lines)
        blanks = f"{self.joint} \t\N{NO-BREAK SPACE}"
        for number, line in lines:
            if '"' in line and not (line.startswith("#") and line.count('"') % 2):
                line = self._unquote(number, line, lines)
            elif self.sep == " ":
                line = "\t".join(line.split())
            if line.strip(blanks):
                yield number, line
            elif with_empty:
                yield number, ""

    def full_width(self, row: Line, least: int, expected: int) -> str:
        """The row with any empty columns beyond the `least` filled in; one of another length is refused."""
        number, text = row
        width = text.count(self.joint) + 1
        if least <= width <= expected:
            return text + self.joint * (expected - width)
        if width > expected and not "".join(self.cells(text)[expected:]).strip():
            return text
        raise InputError(
            f"{self.place} {number} has {width} field{'s' * (width > 1)} where the table has {expected}; "
            f"mend the line, or pass {flag('sep')} if the separator is not {self.sep!r}."
        )

    def _unquote(self, number: int, line: str, following: Iterator[Line]) -> str:
        """The row without its quotes, taking more lines from `following` while a quote is open."""
        used = [line.replace("\t", " ").strip() if self.sep == " " else line]

        def feed() -> Iterator[str]:
            yield used[0]
            for _, more in following:
                used.append(more)
                yield f" {more}"
            raise csv.Error

        try:
            cells = next(csv.reader(feed(), delimiter=self.sep, skipinitialspace=True))
            if len(used) > 1:  # two stray quotes must not swallow the rows between them
                next(csv.reader(used, delimiter=self.sep, skipinitialspace=True, strict=True))
        except csv.Error:
            raise InputError(f"{self.place} {number}: a quotation mark is never closed; close or remove it.") from None
        row = self.joint.join(cells)
        if row.count(self.joint) >= len(cells):
            row = self.joint.join(cell.replace(self.joint, _INNER_SEPARATOR) for cell in cells)
        return row


def is_comment(row: str, splitter: Splitter) -> bool:
    """Rows of data can begin with '#' too, as in '#1' or '#N/A', but they hold numbers and have no blank after it."""
    if not row.startswith("#"):
        return False
    return row[1:2] in " #" or row[1] == splitter.joint == "\t" or not any(map(is_number, splitter.cells(row, 50)))


def excerpt(row: str, splitter: Splitter) -> str:
    """The start of a row, quoted for a note."""
    return repr(shortened(" ".join(" ".join(splitter.cells(row, 30)[:30]).split())))


def first_rows(rows: Iterable[Line], most: int, characters: int) -> list[Line]:
    """The start of a file, with fewer rows when they are long. Comments are not counted."""
    head, count = [], 0
    for row in islice(rows, 100_000):
        head.append(row)
        if not row[1].startswith("#"):
            count += 1
            characters -= len(row[1])
        if count >= most or (characters < 0 and count >= 20):
            break
    return head


def declared_separator(line: str) -> str | None:
    """The separator that a first line such as Excel's ``sep=;`` names."""
    return declared[1] if (declared := _DECLARED.fullmatch(line)) else None


def find_separator(lines: Callable[[], Iterator[Line]]) -> str:
    """The separator that cuts the first lines most evenly, and into the most numbers."""
    head = first_rows((line for line in lines() if line[1].strip()), 200, 200_000)
    if head and (declared := declared_separator(head[0][1])):
        return declared
    head = [line for line in head if not line[1].startswith("#")] or head
    scores = {sep: _score(sep, head) for sep in _SEPARATORS if any(sep in line for _, line in head)}
    best = max(scores, key=scores.__getitem__, default=",")
    # One column, perhaps with decimal commas beneath a header that has none.
    if best == "," and len(head) > 1 and "," not in head[0][1] and all(is_number(line) for _, line in head[1:]):
        return ";"
    return best if scores.get(best, 0) > 0 else ","


def _is_answer(cell: str) -> bool:
    """An answer in words. With several numbers in it, it is more likely several cells."""
    return is_answer(cell) or (split_numbered(cell) is not None and sum(map(str.isdigit, cell)) <= 2)


def _cuts_evenly(sep: str, head: list[Line]) -> bool:
    """Whether every line, the first included, falls into the same number of three or more cells."""
    with suppress(csv.Error):
        widths = set(map(len, csv.reader((line for _, line in head), delimiter=sep)))
        return len(widths) == 1 and widths.pop() > 2
    return False


def _score(sep: str, head: list[Line]) -> float:
    """High if most rows have one width, all the later ones are split, and the cells are numbers or answers."""
    splitter = Splitter(sep, "")
    rows: list[str] = []
    try:
        rows.extend(row for _, row in splitter.rows(head))
    except InputError:  # the sample may end inside a quoted cell; a real fault is reported when the file is read
        rows = rows or [line for _, line in head]
    widths = [row.count(splitter.joint) + 1 for row in rows]
    if not widths or max(widths[len(widths) // 2 :]) == 1:
        return 0
    width = Counter(width for width in widths[len(widths) // 2 :] if width > 1).most_common(1)[0][0]
    even = sum(other == width for other in widths) / len(widths)
    even *= sum(other > 1 for other in widths[len(widths) // 2 :]) / len(widths[len(widths) // 2 :])
    # A list in every row cuts evenly too, but leaves the header whole, and the true separator in its cells.
    if widths[0] == 1 and any(_cuts_evenly(other, head) for other in _SEPARATORS[:3] if other != sep):
        return 0
    cells = [cell for row in rows[len(rows) // 2 :][-10:] for cell in splitter.cells(row, 50)[:50] if cell.strip()]
    numbers = sum(is_number(cell) or (sep != " " and _is_answer(cell)) for cell in cells) / max(len(cells), 1)
    # Tabs and semicolons are seldom in a file by accident; commas and spaces often are.
    # But one that some cells hold, as lists of choices do, must lose to one that cuts every row alike.
    return even**3 * (0.05 + numbers) * {"\t": 8, ";": 4, "|": 1, ",": 1, " ": 0.95 if numbers == 1 else 0.25}[sep]
