"""The first rows of a file, with what their cells look like, from which its layout is worked out."""

import re
from collections import Counter
from itertools import chain, compress, count

from qspca._arrays import Floats
from qspca._io.cells import TRUTH, Spelling, all_plain, as_floats, is_measurement, split_flag
from qspca._io.column_kinds import is_date
from qspca._io.text.decoding import Line
from qspca._io.text.rows import Splitter, is_comment
from qspca._table.answers import Coding, is_answer, split_numbered

_COLUMNS_SEEN = 200
_ROWS_SEEN, _COMMENTS_SEEN = 120, 50
_MOST_ANSWERS = 20  # in one column, with the header's rows and a few other spellings


class Row:
    """One row, with the positions of the numbers and of the words among its first cells."""

    def __init__(self, line: Line, splitter: Splitter, spelling: Spelling) -> None:
        self.number, self.text = line
        self.is_comment = is_comment(self.text, splitter)
        if self.is_comment:
            self.text = re.sub(r"^#+\t" if splitter.sep == " " else r"^#+ +", "", self.text)
        self.width = self.text.count(splitter.joint) + 1
        self.cells = list(map(str.strip, splitter.cells(self.text, _COLUMNS_SEEN)[:_COLUMNS_SEEN]))
        self.filled = len(self.cells) - self.cells.count("")
        self.numbers: set[int] = set()
        self.words: set[int] = set()
        #: The cell that names the row, and whether it is a word. `Preview` sets them.
        self.label, self.is_named = "", False
        undecided = self.cells
        if all_plain(self.cells[1:]) and spelling.missing.isdisjoint(self.cells[1:]):  # the usual row, quickly
            self.numbers, undecided = set(range(1, len(self.cells))), self.cells[:1]
        for j, cell in enumerate(undecided):
            if not spelling.is_missing(cell):
                (self.numbers if is_measurement(cell) or cell.lower() in TRUTH else self.words).add(j)

    def answers(self, coding: Coding) -> set[int]:
        """The positions of the words that could answer a question."""
        cells = ((j, self.cells[j]) for j in self.words)
        return {j for j, cell in cells if is_answer(cell) or split_numbered(cell) or coding.value(cell) is not None}

    def values(self, positions: list[int]) -> Floats:
        """These cells as numbers, with NaN for any that is none."""
        return as_floats([self.cells[j] if j < len(self.cells) else "" for j in positions])


class Preview:
    """The first rows, and what the later of them, which are the surest to be data, show of the table."""

    def __init__(self, head: list[Line], splitter: Splitter, spelling: Spelling, coding: Coding) -> None:
        self.splitter = splitter
        plain = [line for line in head if not is_comment(line[1], splitter)][:_ROWS_SEEN]
        comments = [line for line in head if line[0] < plain[-1][0] and is_comment(line[1], splitter)]
        self.rows = [Row(line, splitter, spelling) for line in sorted(plain + comments[-_COMMENTS_SEEN:])]
        uncommented = [row for row in self.rows if not row.is_comment]
        _count_answers_as_numbers(uncommented, coding)
        _count_flagged_as_numbers(uncommented)
        data = [row for row in uncommented if row.numbers] or uncommented
        later = data[len(data) // 2 :]
        widths = Counter(row.width for row in uncommented)
        late_widths = Counter(row.width for row in data[-max(len(later), 3) :])
        #: The number of cells in a row of data.
        self.width = max(late_widths, key=lambda width: (late_widths[width], widths[width]))
        body = [row for row in later if row.width == self.width] or [row for row in data if row.width == self.width]
        numbers = Counter(chain.from_iterable(row.numbers for row in body))
        words = Counter(chain.from_iterable(row.words for row in body))
        #: The positions of the columns with more numbers than words, and of all that are not empty.
        self.numeric = {j for j in numbers if numbers[j] > words[j]}
        self.in_use: set[int] = set().union(*(compress(count(), row.cells) for row in body))
        #: The column that names the rows: the first, unless that is empty or the only text is elsewhere.
        self.label_column = (
            0 if 0 in self.in_use and is_date(body[0].cells[0]) else min(self.in_use - self.numeric, default=0)
        )
        for row in self.rows:
            row.label = row.cells[self.label_column] if self.label_column < len(row.cells) else ""
            row.is_named = self.label_column in row.words

    def is_mostly_filled(self, row: Row) -> bool:
        """Whether the row has over half as many filled cells as the table has columns in use."""
        return 2 * row.filled > len(self.in_use)

    def touches_next(self, position: int) -> bool:
        """Whether the next row follows with no empty line between."""
        return position + 1 < len(self.rows) and self.rows[position + 1].number == self.rows[position].number + 1

    def below(self, position: int) -> list[Row]:
        """The rows after this one, without comments."""
        return [row for row in self.rows[position + 1 :] if not row.is_comment]

    def all_cells(self, row: Row) -> list[str]:
        """Every cell of the row, trimmed."""
        return [cell.strip() for cell in self.splitter.cells(row.text)]


def _count_flagged_as_numbers(rows: list[Row]) -> None:
    """Only if the later rows have flags too, since a header may hold '1 d' and '2 d'."""
    flagged = [{j for j in row.words if split_flag(row.cells[j])} for row in rows]
    later = slice(max(len(rows) // 2, 1), None)
    plain = set().union(*(row.numbers for row in rows[1:]))
    if any(found & plain for found in flagged[later]):
        for row, found in zip(rows[1:], flagged[1:], strict=True):
            row.numbers |= found & plain
            row.words -= found & plain


def _count_answers_as_numbers(rows: list[Row], coding: Coding) -> None:
    """In columns of answers only, since High and Low are names above a column of prices."""
    answers = [row.answers(coding) for row in rows]
    later = slice(len(rows) // 2, None)
    n_answers = Counter(chain.from_iterable(answers[later]))
    n_words = Counter(chain.from_iterable(row.words for row in rows[later]))
    n_distinct = {j: len({row.cells[j] for row in rows if j in row.words}) for j in n_answers}
    # Names such as 'Sample (1)' look like numbered answers, but do not repeat.
    columns = {j for j, n in n_answers.items() if 2 * n > n_words[j] and n_distinct[j] <= _MOST_ANSWERS}
    for row, found in zip(rows[1:], answers[1:], strict=True):
        row.numbers |= found & columns
        row.words -= found & columns
    if rows and rows[0].words and rows[0].words <= answers[0] & columns:  # no header
        rows[0].numbers, rows[0].words = rows[0].numbers | rows[0].words, set()
