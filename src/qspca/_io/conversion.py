"""The cells that are no plain numbers: each is read, and all that cannot be are refused together at the end."""

import difflib
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from qspca._errors import InputError, Note, listing
from qspca._io.cells import Spelling, bound_pattern, is_measurement, is_number, split_flag, to_number
from qspca._io.names import counted, quoted, shortened
from qspca._io.options import flag
from qspca._io.refusal import CurableError, Cure
from qspca._io.roles import Roles
from qspca._io.scan import Block
from qspca._table.answers import is_answer, is_non_answer, split_numbered

_CELLS_SEARCHED = 5 * 10**6  # beyond the first fault; some seconds at worst
_MOST_WORDS_KEPT = 30  # in each column
_MOST_GAP_WORDS = 3  # a column with more words of its own holds remarks, and not ways to say that a value is missing
_MOST_COLUMNS_NAMED = 40
_NEARLY_THE_SAME = 0.85  # of a slip and the answer that was meant

#: What is wrong with a cell, for each kind of fault.
_PROBLEMS = {
    "word": "is not a number",
    "infinite": "is infinite",
    "answer": "is an answer with no number",
    "ambiguous": "is ambiguous: it is {point:g} with a decimal point and {comma:g} with a decimal comma",
    "mark": "does not fit the decimal {mark} this file is read with",
}


@dataclass
class _Faults:
    """One column's unreadable cells: the first distinct ones, and where the very first is."""

    place: str
    cells: Counter[str] = field(default_factory=Counter)
    count: int = 0


class CellReader:
    """Keeps account of flags and faults through one pass over a table."""

    def __init__(self, spelling: Spelling, names: Sequence[str], roles: Roles) -> None:
        self.spelling, self.names, self.roles = spelling, names, roles
        self.flags: Counter[str] = Counter()
        self.faults: dict[int, _Faults] = {}
        self.bad_lines: list[tuple[int, InputError]] = []

    def value(self, cell: str, column: int, count: int = 1) -> float | None:
        """Of a cell that occurs `count` times. None is to be passed on to `refuse`."""
        if (unit := self.roles.units.get(column)) and not self.spelling.is_missing(cell):
            return self.spelling.value(cell.replace(unit, "", 1)) if unit in cell else None
        value = self.spelling.value(cell, self.roles.codings.get(column))
        if value is None and (flagged := split_flag(cell)):
            self.flags[flagged[1]] += count
            return self.spelling.value(flagged[0])
        return value

    def refuse(self, cell: str, column: int, place: str, count: int = 1) -> float:
        """Record a cell that has no value, and give one to go on with."""
        faults = self.faults.setdefault(column, _Faults(place))
        faults.count += count
        if len(faults.cells) < _MOST_WORDS_KEPT:
            faults.cells[cell.strip()] += count
        return math.nan

    def checked(self, blocks: Iterable[Block], notes: list[str]) -> Iterator[Block]:
        """The blocks up to the first fault. The later ones are only searched for more."""
        n_searched = 0
        for block in blocks:
            if not (self.faults or self.bad_lines):
                yield block
            elif (n_searched := n_searched + block.values.size) > _CELLS_SEARCHED:
                raise self._refusal(["The rest of the file was not searched."])
        if self.faults or self.bad_lines:
            raise self._refusal([])
        if self.flags:
            marks = quoted([mark for mark, _ in self.flags.most_common()], 10)
            notes.append(
                Note("flagged_values", f"Read {counted(self.flags.total(), 'value')} without the flags {marks}.")
            )

    def _refusal(self, remarks: list[str]) -> InputError:
        """One sentence for each kind of fault, and the options that get round them all."""
        sentences = [str(error) for _, error in self.bad_lines[:1]]
        if others := [str(number) for number, _ in self.bad_lines[1:]]:
            sentences.append(f"These lines have the wrong length too: {listing(others, 20)}.")
        by_kind: dict[str, dict[int, list[str]]] = {}
        for j, faults in self.faults.items():
            by_kind.setdefault(self._kind(next(iter(faults.cells)), j), {})[j] = list(faults.cells)
        sentences += [self._sentence(kind, columns) for kind, columns in by_kind.items()]
        if self.flags:
            sentences.append(f"Values with the flags {quoted(list(self.flags), 10)} can be read as they are.")
        cure = self._cure()
        for scale in self.roles.unknown_scales:
            sentences.append(scale.problem)
            cure.setdefault("codes", []).append(scale.codes)
        shown = {self.names[j]: (each.count, list(each.cells)) for j, each in sorted(self.faults.items())}
        return CurableError(" ".join([*sentences, *remarks]), cure, shown)

    def _kind(self, cell: str, column: int) -> str:
        number, coding = to_number(cell, self.spelling.mark), self.roles.codings.get(column)
        if number is not None and math.isinf(number):
            return "infinite"
        if is_number(cell) and column not in self.roles.units:
            return "ambiguous" if self.spelling.is_ambiguous(cell) else "mark"
        is_worded = (coding and coding.numbers) or is_answer(cell) or (split_numbered(cell) and not is_non_answer(cell))
        return "answer" if is_worded or self._is_on_scale(cell) else "word"

    def _is_on_scale(self, cell: str) -> bool:
        return any(cell in scale.words for scale in self.roles.unknown_scales)

    def _sentence(self, kind: str, columns: dict[int, list[str]]) -> str:
        """The first fault in full, then the other cells and every column."""
        first = next(iter(columns))
        cell, *others = dict.fromkeys(cell for cells in columns.values() for cell in cells)
        is_point = self.spelling.mark == "."
        problem = _PROBLEMS[kind].format(
            point=to_number(cell, "."), comma=to_number(cell, ","), mark="point" if is_point else "comma"
        )
        if kind == "word" and first in self.roles.units and is_number(cell):
            problem = f"lacks the {self.roles.units[first]} of the other cells"
        text = f"{self.faults[first].place}, column {shortened(self.names[first])!r}: {shortened(cell)!r} {problem}"
        if n_more := sum(self.faults[j].count for j in columns) - 1:
            where = quoted([self.names[j] for j in sorted(columns)], _MOST_COLUMNS_NAMED)
            examples = f" ({quoted(others)})" if others else ""
            text += f", with {counted(n_more, 'more such cell')} in {where}{examples}"
        advice = {
            "ambiguous": "; choose with --decimal . or --decimal , (decimal= in Python)",
            "mark": f"; if the other mark is meant, pass {flag('decimal', ',' if is_point else '.')}",
        }
        return f"{text}{advice.get(kind, '')}."

    def _cure(self) -> Cure:
        """Answers get numbers, a word that is rare or widespread is a gap, and any other column is left out."""
        cure: Cure = {}
        spread = Counter(word for faults in self.faults.values() for word in set(map(bound_pattern, faults.cells)))
        answers: dict[str, str] = {}
        for j, faults in self.faults.items():
            kinds = {cell: self._kind(cell, j) for cell in faults.cells if not self._is_on_scale(cell)}
            if "ambiguous" in kinds.values():
                cure["decimal"] = ["?"]
                kinds = {cell: kind for cell, kind in kinds.items() if kind != "ambiguous"}
            words = {bound_pattern(cell): cell for cell, kind in kinds.items() if kind in ("word", "infinite")}
            are_values = any(
                word == cell and kinds[cell] == "word" and is_measurement(cell) for word, cell in words.items()
            )
            n_own = sum(spread[word] == 1 for word in set(map(bound_pattern, kinds)))
            if "mark" in kinds.values() or are_values or n_own > _MOST_GAP_WORDS:
                cure.setdefault("drop", []).append(self.names[j])
                continue
            cure.setdefault("na_values", []).extend(words)
            answers |= {cell: self._meant(cell, j) for cell, kind in kinds.items() if kind == "answer"}
        if len(cure.get("drop", ())) == len(self.roles.variables):  # which would leave nothing
            del cure["drop"]
        cure["codes"] = [",".join(f"{cell}={number}" for cell, number in answers.items())] if answers else []
        return {option: list(dict.fromkeys(values)) for option, values in cure.items() if values}

    def _meant(self, cell: str, column: int) -> str:
        """The number of the answer that this is a slip for, or a question mark."""
        coding = self.roles.codings.get(column)
        numbers = {word.casefold(): number for word, number in coding.numbers.items()} if coding else {}
        close = difflib.get_close_matches(cell.casefold(), numbers, 1, _NEARLY_THE_SAME)
        return f"{numbers[close[0]]:g}" if close and not is_answer(cell) and not math.isnan(numbers[close[0]]) else "?"
