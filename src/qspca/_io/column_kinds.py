"""What one column is, going by its name and a sample of its cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qspca._arrays import Floats
from qspca._io.cells import TRUTH, Spelling, all_plain, as_floats, is_measurement, split_flag

#: The kinds of column that can be variables.
NUMERIC = ("number", "truth", "blank", "answers")

_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ].*)?|\d{1,2}:\d\d.*|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|(18|19|20)\d\d[- :/]?[QMW]\d\d?|(18|19|20)\d\d[-/:]\d\d?"
)
_MONTH_OR_DAY = re.compile(r"(18|19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?(\.0*)?")  # 200112, 20011231
_YEAR = re.compile(r"(18|19|20)\d\d([1-4]|[.,]\d*)?")  # 2001, its fourth quarter as 20014, or 2001.75
_SPREADSHEET_DAY = re.compile(r"[234]\d{4}(\.0*)?")  # days since 1900, from 1954 to 2036
_SPREADSHEET_MOMENT = re.compile(r"[34]\d{4}[.,]\d{7,}")
_CALENDAR_STEPS = (1, 7, 28, 29, 30, 31, 90, 91, 92, 365, 366)
_SAVED_INDEX = re.compile(r"Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?names?")
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|identifier)|id_ref|(gene|sample|subject|patient|probe|entrez|user|row)id|seqn)|.*[a-z]I[dD]"
)
# These can also name a measurement, so they count only in the first column, and only if its values agree.
_ROW_WORDS = re.compile(
    r"(?i:index|idx|row|obs|record|case|nr\.?|#|sample|subject|patient|participant|gene|probe)|No\.?"
)
_COUNTER_WORDS = ("index", "no", "no.", "nr", "nr.", "#", "obs", "case")
_DATE_NAME = re.compile(r"(?i:(.*[ _.-])?(date|datetime|timestamp)|(sas|start|end)date|datum)|.*[a-z]Date")
_PERIOD_NAME = re.compile(r"(.*[ _.-])?(year|quarter|month|week|day|period|time|yyyy(q|mm|mmdd)?)", re.IGNORECASE)
_WHOLE = re.compile(r"\s*\d+(\.0*)?\s*")
_LONG_WHOLE = re.compile(r"\s*\d{16,}\s*")  # more digits than a float keeps

# So many plain numbers, spread over the sample, settle that a column is numeric; wide tables cannot afford more.
_SPOT_CHECKS = 10
# One number in eight ends like a month, so this many distinct ones do not all do so by chance.
_LEAST_DISTINCT_PERIODS = 6
_LEAST_RISING = 20  # of case numbers with some left out


@dataclass
class SampledColumns:
    """A file's columns, each with a sample of its cells.

    `kinds` holds results of `content`, or 'index', 'annotation' and 'empty' where the format has already decided.
    """

    source: str
    names: Sequence[str]
    kinds: list[str]
    samples: Sequence[Sequence[str]]
    is_declared: bool = False  # the format says which columns hold data, so nothing is guessed
    #: The columns that the format stores as categories, each with its levels if they have an order.
    categories: Mapping[int, Sequence[str]] = field(default_factory=dict)

    def of_kind(self, *kinds: str) -> list[int]:
        """The positions of the columns of these kinds."""
        return [j for j, kind in enumerate(self.kinds) if kind in kinds]

    def mark(self, positions: Sequence[int], kind: str) -> None:
        """Change the kind of these columns."""
        for j in positions:
            self.kinds[j] = kind

    def distinct_share(self, position: int) -> float:
        """The share of a column's sampled cells that are not repeats."""
        return len(set(self.samples[position])) / max(len(self.samples[position]), 1)


def content(cells: Sequence[str], spelling: Spelling) -> str:
    """'number', 'truth', 'date', 'text' or 'blank'. A column of numbers with stray words in it is 'number'.

    One that is mostly words, with several numbers among them, is 'mixed'.
    """
    if all_plain(cells[:: max(len(cells) // _SPOT_CHECKS, 1)]) or all_plain(set(cells) - spelling.missing):
        return "number"
    filled = [cell.strip() for cell in cells if not spelling.is_missing(cell)]
    if not filled:
        return "blank"
    if all(cell.lower() in TRUTH for cell in filled):
        return "truth"
    words = {cell for cell in set(filled) if not is_measurement(cell)}
    if len(words) < len(set(filled)):  # letters are flags only beside plain numbers
        words = {word for word in words if not split_flag(word)}
    if 2 * sum(cell in words for cell in filled) <= len(filled):
        return "number"
    if 2 * len(words) < len(set(filled)):
        return "mixed"
    return "date" if all(_DATE.fullmatch(word) for word in words) else "text"


def kind_by_name(name: str, kind: str, cells: Sequence[str], position: int) -> str:
    """A column of numbers is taken for something else only when its values say so, and as a rule its name too."""
    if kind != "number":
        return "identifier" if kind == "blank" and _IDENTIFIER.fullmatch(name) else kind
    if _SAVED_INDEX.fullmatch(name):
        return "index"
    if _IDENTIFIER.fullmatch(name):
        fractions = any(is_measurement(cell) and not _WHOLE.fullmatch(cell) for cell in cells)
        return "number" if fractions or len(set(cells)) < min(len(cells), 3) else "identifier"
    if all(map(_LONG_WHOLE.fullmatch, cells)):
        return "identifier"
    if position == 0 and _ROW_WORDS.fullmatch(name):
        if not all(is_measurement(cell) for cell in cells if cell.strip()):
            return "text"
        if all(_WHOLE.fullmatch(cell) for cell in cells) and len(set(cells)) == len(cells):
            rises = len(cells) >= _LEAST_RISING and (np.diff(as_floats(cells)) > 0).all()
            is_counter = name.lower() not in _COUNTER_WORDS or rises or counts_rows(cells, least=2)
            return "identifier" if is_counter else "number"
    return "serial date" if _holds_dates(name, cells) else "number"


def is_row_title(name: str) -> bool:
    """Whether a header cell reads like the title of a column of row names."""
    return any(pattern.fullmatch(name) for pattern in (_SAVED_INDEX, _IDENTIFIER, _ROW_WORDS))


def is_date_title(name: str) -> bool:
    """Whether a header cell reads like the title of a column of dates or periods."""
    return bool(_DATE_NAME.fullmatch(name) or _PERIOD_NAME.fullmatch(name))


def is_date(cell: str) -> bool:
    """Whether a cell is a date, a time or a period such as 2001Q4 or 200112."""
    return bool(_DATE.fullmatch(cell) or _MONTH_OR_DAY.fullmatch(cell))


def counts_rows(cells: Sequence[str], least: int) -> bool:
    """Whether there are at least `least` cells, and they run 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(cells) < least or not all(_WHOLE.fullmatch(cell) for cell in cells):
        return False
    first = float(cells[0])
    return first <= 1 and all(float(cell) == first + step for step, cell in enumerate(cells))


def _holds_dates(name: str, cells: Sequence[str]) -> bool:
    """Whether numbers are dates or periods. Years are so only in order: a year of birth is a measurement."""
    first = cells[0].strip()
    if _SPREADSHEET_MOMENT.fullmatch(first) and _are_whole_seconds(as_floats(cells)):
        return True
    if not (is_date_title(name) or _MONTH_OR_DAY.fullmatch(first) or _SPREADSHEET_DAY.fullmatch(first)):
        return False
    numbers = [cell.strip() for cell in cells if is_measurement(cell)]
    has_many = len(set(numbers)) >= _LEAST_DISTINCT_PERIODS
    if numbers and all(map(_MONTH_OR_DAY.fullmatch, numbers)):
        return is_date_title(name) or has_many
    if _DATE_NAME.fullmatch(name):
        return all(_is_serial_date(cell) or _YEAR.fullmatch(cell) for cell in numbers)
    if not has_many:
        return False
    steps = np.diff(as_floats(numbers))
    # Not every step need fit: a panel starts again with each country or firm, and markets close at weekends.
    if all(map(_SPREADSHEET_DAY.fullmatch, numbers)):
        return bool(np.isin(np.abs(steps), _CALENDAR_STEPS).mean() >= 0.7)
    return all(map(_YEAR.fullmatch, numbers)) and bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.8)


def _are_whole_seconds(days: Floats) -> bool:
    """Whether days with many decimals are times to the second, which one number in fifty is by chance."""
    seconds = 86_400 * days[~np.isnan(days)]
    return len(seconds) >= _LEAST_DISTINCT_PERIODS and bool((np.abs(seconds - seconds.round()) < 0.01).all())


def _is_serial_date(cell: str) -> bool:
    """Days since 1900 as spreadsheets count them, 20240131, or seconds since 1970."""
    whole = re.match(r"\d+", cell)
    return whole is not None and (20_000 <= int(whole[0]) <= 80_000 or len(whole[0]) in (8, 10, 13))
