"""What a cell of text holds: a number in the file's format, a missing value or a word."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspca._arrays import Floats
from qspca._table.answers import Coding

_MISSING = ("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "missing", "#n/a", "#na", "<na>", "\\n")
_MISSING_SIGNS = ("?", ".", "..", "...", "…", ":", "-", "--", "\N{EN DASH}", "\N{EM DASH}")
TRUTH = ("true", "false")

_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_PLAIN_SIGNS = str.maketrans("\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH FULL STOP}", "--.")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
# Meant as a measurement, though not readable as one: (1.5), 1.5-, <0.1, 12%, $5.
_DECORATED = re.compile(r"\([\d.,]+\)|[\d.,]+ ?[-%€£$]|-?[\d.,]+ ?%|-?[<>≤≥~€£$¥]=? ?-?[\d.,]+")
# Statistical offices mark a value as provisional, estimated and so on, and papers as significant. Several letters come
# in alphabetical order. Those that multiply or are common units (k, m, g, h) are no flags.
_LETTERS = r"(?=[a-z])a?b?c?d?e?f?n?p?r?s?u?z?|[EPR]"
_FLAGGED = re.compile(
    rf"(?P<number>.*\d)(?P<flag>\s*[*†‡ᵃᵇᶜᵈᵉᵖʳ]+|\s*[(\[](?:{_LETTERS})[)\]]|\s+(?:{_LETTERS}))"
    rf"|(?P<fraction>.*[.,]\d+)(?P<letters>{_LETTERS})"
)
_FLAGGED_GAP = re.compile(r": ?[a-z@]{1,4}")
_UNITS = "%€£$¥"
# Choices in a survey, such as 1,3. Three digits after a comma may be thousands, and a zero a decimal.
_COMMA_LIST = re.compile(r"[1-9]\d?(, ?[1-9]\d?)+")
_OTHER_LIST = re.compile(r"\d+( ?[;|] ?\d+)+")
_VOTES_PER_COLUMN, _ENOUGH_VOTES = 50, 500  # on the decimal mark, so that no one column decides it


def to_number(cell: str, mark: str) -> float | None:
    """The cell's value with this decimal mark, or None."""
    text = cell.strip() if cell.isascii() else cell.strip().translate(_PLAIN_SIGNS)
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED[mark].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return math.inf if _INFINITE.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def split_flag(cell: str) -> tuple[str, str] | None:
    """The number and the flag of a cell such as '3.83 p' or '.56**'."""
    if not (found := _FLAGGED.fullmatch(cell.strip())) or not is_number(number := found["number"] or found["fraction"]):
        return None
    return number, (found["flag"] or found["letters"]).strip()


def shared_unit(cells: Iterable[str], spelling: "Spelling") -> str:
    """The sign, such as % or $, that the first cell and most others carry beside a number; otherwise nothing."""
    filled = (cell for cell in cells if not spelling.is_missing(cell))
    first = next(filled, "")
    unit = next((sign for sign in _UNITS if sign in first), "")
    fits = [unit in cell and is_number(cell.replace(unit, "", 1)) for cell in (first, *filled)] if unit else []
    return unit if 2 * sum(fits) > len(fits) else ""


def bound_pattern(cell: str) -> str:
    """The missing code '<*' for a cell such as '<0.1', which stands for every such bound; any other cell as it is."""
    return f"{cell[0]}*" if cell.startswith(("<", ">", "≤", "≥")) else cell


def as_floats(cells: Iterable[str]) -> Floats:
    """Rough values to compare columns and rows by: either mark is the decimal one, and all else is NaN."""
    numbers = (to_number(cell.replace(",", "."), ".") for cell in cells)
    return np.array([math.nan if number is None or math.isinf(number) else number for number in numbers])


def is_measurement(cell: str) -> bool:
    """A number, or what was meant as one."""
    return is_number(cell) or _DECORATED.fullmatch(cell.strip()) is not None


def all_plain(cells: Iterable[str]) -> bool:
    """A quick test that passes most columns of numbers and no column of words."""
    text = "\n".join(cells)
    try:
        return "_" not in text and math.isfinite(sum(map(float, text.replace(",", ".").split("\n"))))
    except ValueError:
        return False


@dataclass(frozen=True)
class Spelling:
    """How one file writes its numbers and missing values."""

    na_values: Sequence[str] = ()
    mark: str = "."
    settled: bool = False  # the user or the file's own cells have shown which mark is the decimal one
    points_are_decimal: bool = True  # 1.234 needs no such proof

    @cached_property
    def missing(self) -> frozenset[str]:
        """The usual spellings of a missing value, and the user's."""
        usual = {form for word in _MISSING for form in (word, word.upper(), word.title())}
        return frozenset({*usual, "NaN", *_MISSING_SIGNS, *self.na_values})

    def is_missing(self, cell: str) -> bool:
        """In any case, and with any blanks around it."""
        text = cell.strip()
        is_listed = text in self.missing or text.lower() in _MISSING or bound_pattern(text) in self.na_values
        return is_listed or _FLAGGED_GAP.fullmatch(text) is not None

    def value(self, cell: str, coding: Coding | None = None) -> float | None:
        """A finite number, NaN for missing, or None for a cell that cannot be read with certainty."""
        # The coding comes before the usual spellings of missing, as None is an answer on some scales.
        if coding and cell.strip() not in self.na_values and (coded := coding.value(cell)) is not None:
            return coded
        if self.is_missing(cell):
            return math.nan
        number = to_number(cell, self.mark)
        if number is None or math.isinf(number) or self.is_ambiguous(cell):
            return None
        return number

    def is_ambiguous(self, cell: str) -> bool:
        """Whether the cell has two readings, and nothing has shown which is meant."""
        return not self.settled and ("," in cell or not self.points_are_decimal) and has_two_readings(cell)


def columns_of_lists(samples: Sequence[Sequence[str]], numeric: Sequence[int]) -> list[int]:
    """Those of the columns of numbers that hold lists, such as 3;1, 1,2,4, or 1,3 where no comma is a decimal one."""
    lists, of_pairs, has_decimal_commas = [], [], False
    for j in numeric:
        text = "\n".join(samples[j])
        if ";" in text or "|" in text:
            lists += [j] if any(_OTHER_LIST.fullmatch(cell.strip()) for cell in samples[j]) else []
        elif "," in text:
            marked = [cell.strip() for cell in samples[j] if "," in cell]
            if not all(map(_COMMA_LIST.fullmatch, marked)):
                has_decimal_commas = has_decimal_commas or any(to_number(cell, ".") is None for cell in marked)
            elif any(cell.count(",") > 1 or " " in cell for cell in marked):
                lists.append(j)
            elif _are_choices(marked, [int(cell) for cell in samples[j] if cell.strip().isdecimal()]):
                of_pairs.append(j)
            else:
                has_decimal_commas = True
    return lists if has_decimal_commas else lists + of_pairs


def _are_choices(marked: Sequence[str], single: Sequence[int]) -> bool:
    """Whether pairs such as 1,3 beside single numbers are two choices each, and not tenths or halves."""
    pairs = [(int(first), int(second)) for first, _, second in (cell.partition(",") for cell in marked)]
    if any(first == second for first, second in pairs) or {second for _, second in pairs} == {5}:
        return False
    # Of measurements in tenths, one in ten is whole, and the digit after the comma is as often the smaller.
    if all(first < second for first, second in pairs):
        return 10 * len(single) >= len(pairs) or (len(pairs) >= 10 and len({first for first, _ in pairs}) > 1)
    return 3 * len(single) >= len(pairs) and max(map(max, pairs)) <= max(single)


def has_two_readings(cell: str) -> bool:
    """Whether the number depends on which mark is the decimal one, as 1,234 does."""
    point, comma = to_number(cell, "."), to_number(cell, ",")
    return point is not None and comma is not None and point != comma


def infer_spelling(
    columns: Iterable[Sequence[str]], na_values: Sequence[str], decimal: str | None, sep: str, notes: list[str]
) -> Spelling:
    """Choose the decimal mark from the cells of numeric columns that can be read in one way only."""
    if decimal is not None:
        return Spelling(na_values, decimal, settled=True)
    votes = {".": 0, ",": 0}
    doubtful: dict[str, str] = {}
    points_beside_whole_numbers = False
    for cells in columns:
        if "." not in (text := "".join(cells)) and "," not in text:
            continue
        marked = [cell for cell in cells if ("." in cell or "," in cell) and cell.strip() not in na_values]
        for written in marked[:_VOTES_PER_COLUMN]:
            cell = flagged[0] if (flagged := split_flag(written)) else written.strip(f"{_UNITS} ")
            fitting = [mark for mark in votes if to_number(cell, mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting:
                doubtful.setdefault("," if "," in cell else ".", cell.strip())
                points_beside_whole_numbers = points_beside_whole_numbers or any(
                    cell.strip("0").isdigit() for cell in cells
                )
        if sum(votes.values()) > _ENOUGH_VOTES:
            break
    if not any(votes.values()):
        # Semicolons are the separator of the countries that write 1.234 for a thousand and more.
        return Spelling(na_values, points_are_decimal=sep == "," or (sep != ";" and not points_beside_whole_numbers))
    mark, other = (",", ".") if votes[","] > votes["."] else (".", ",")
    if mark == ",":
        notes.append("Read commas in numbers as decimal commas.")
    if other in doubtful:
        notes.append(f"Read {other!r} as a thousands separator, as in {doubtful[other]}, going by the other numbers.")
    return Spelling(na_values, mark, settled=True)
