"""Which columns hold answers in words, and how each is turned into numbers.

A column's coding comes from the first of these that fits: a saved model, the user's codes, the order of its
categories, the numbers in its answers, or a known scale. Columns that fit the same scale share one coding, so that an
answer which nobody gave to some question does not shift the others.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qspca._errors import Note
from qspca._io.cells import Spelling, is_number
from qspca._io.column_kinds import NUMERIC, SampledColumns
from qspca._io.names import counted, matching, quoted
from qspca._io.options import Options, flag
from qspca._io.ordering import CLEAR_ALONE, CLEAR_TOGETHER, LEAST_ITEMS, MOST_STEPS, ends_evidence
from qspca._table import answers
from qspca._table.answers import Coding, Scale, is_answer, is_non_answer

TRUTHS = Coding({"FALSE": 0.0, "TRUE": 1.0})

_HAS_WORDS = re.compile(r"[^\d\s.,eE+-]").search
_MOST_WORDINGS = 30  # in one column, with other spellings and non-answers


@dataclass(frozen=True)
class _Answers:
    """A column's sampled cells that are not missing, counted."""

    words: Counter[str]
    numbers: Counter[str]

    def share_listed(self, coding: Coding) -> float:
        """The share of the worded answers that the coding lists."""
        counts = [(coding.listed(word) is not None, n) for word, n in self.words.items() if not is_non_answer(word)]
        return sum(n for is_listed, n in counts if is_listed) / max(sum(n for _, n in counts), 1)

    def placed_on(self, scale: Scale) -> dict[str, float] | None:
        """The words' steps. Numbers may stand for the steps between two worded ends."""
        placed = scale.place(self.words)
        steps = {step for step in (placed or {}).values() if not math.isnan(step)}
        if not steps or not self.numbers:
            return placed if steps else None
        free = {str(step) for step in range(2, len(scale.steps)) if step not in steps}
        return placed if free.issuperset(self.numbers) and steps & {1, len(scale.steps)} else None


def find_codings(columns: SampledColumns, options: Options, notes: list[str]) -> dict[int, Coding]:
    """The coding of each column that holds answers."""
    given = Coding.of(options.codes)
    found = _sampled_answers(columns, options, given)
    wanted = {*options.keep, *(options.columns or ()), *matching(options.select, columns.names)}
    proposed, sure = _proposals(columns, found)
    # Where the user or a model has numbered an end, the data are not asked.
    between = [
        j
        for j, own in proposed.items()
        if found[j].numbers
        and not (own.is_numbered or _levels(columns, j) or found[j].share_listed(given))
        and own.numbers
        and columns.names[j] not in (options.column_codes or ())
    ]
    doubts = _settle_ends(proposed, between, columns, options.transpose)
    sure = set() if options.transpose else sure  # a few worded columns among samples describe the variables
    if len(proposed) > len(set(columns.of_kind(*NUMERIC)) - set(proposed)):  # a questionnaire, where sex is no item
        sure |= {j for battery in _batteries(proposed) if len(battery) >= LEAST_ITEMS for j in battery}
    codings = {}
    for j, each in found.items():
        own, name = proposed.get(j), columns.names[j]
        share = each.share_listed(given)
        if (share >= 0.5 or (share and own)) and not (own and _agree(own, given, each.words)):
            own = Coding({})
        elif own is None or not (share or j in sure or name in wanted):
            continue
        codings[j] = _overlaid(own, given, each.words)
    for j, name in enumerate(columns.names if options.column_codes and not options.transpose else ()):
        if name in options.column_codes:
            codings[j] = _overlaid(Coding.of(options.column_codes[name]), given, found[j].words if j in found else ())
    notes += [note for j, note in doubts.items() if j in codings]
    return codings


def _settle_ends(
    codings: dict[int, Coding], between: list[int], columns: SampledColumns, turned: bool
) -> dict[int, Note]:
    """Turn the codings whose worded ends lie the other way round on their numbers, as in 'Agree, 2, 3, 4, Disagree'.

    Returns a note for the first column of each scale that was turned or is in doubt.
    """
    notes = {}
    for battery in _batteries(codings):
        if not (mixed := [j for j in battery if j in between]):
            continue
        steps = {word: step for j in mixed for word, step in codings[j].numbers.items() if not math.isnan(step)}
        low, high = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        total = steps[low] + steps[high]
        own = ends_evidence([columns.samples[j] for j in mixed], steps, total / 2)
        together = own.sum() / np.sqrt(len(own))
        is_turned = dict.fromkeys(battery, together < -CLEAR_TOGETHER)
        is_turned |= {j: z < 0 for j, z in zip(mixed, own, strict=True) if abs(z) > CLEAR_ALONE and not turned}
        for j in filter(is_turned.get, battery):
            codings[j] = Coding({word: total - step for word, step in codings[j].numbers.items()})
        where = f"the numbers between the words in {quoted([columns.names[j] for j in mixed], 3)}"
        if abs(together) < CLEAR_TOGETHER or len(set(is_turned.values())) > 1:
            other_way = flag("codes", f"{low}={steps[high]:g},{high}={steps[low]:g}")
            cure = f"check the coding, and if {high!r} stands for the lowest number, pass {other_way}."
            message = f"The data do not show one way in which {where} run"
            notes[mixed[0]] = Note("answers", message, cure, is_serious=True)
        elif together < 0:
            notes[mixed[0]] = Note("answers", f"Going by related items, {where} run from {high!r} up to {low!r}.")
    return notes


def _batteries(codings: Mapping[int, Coding]) -> list[list[int]]:
    """The columns that have the same answers. Those whose answers carry their numbers count as one battery."""
    batteries: dict[str | None, list[int]] = {}
    for j, coding in codings.items():
        answered = Coding({word: number for word, number in coding.numbers.items() if not math.isnan(number)})
        batteries.setdefault(None if coding.is_numbered else str(answered), []).append(j)
    return list(batteries.values())


def _sampled_answers(columns: SampledColumns, options: Options, given: Coding) -> dict[int, _Answers]:
    """Of the columns with words in them, or with categories."""
    spelling, missing_numbers = Spelling(options.na_values), options.missing_numbers
    gaps = {cell for cell in spelling.missing if not is_answer(cell) and given.listed(cell) is None}
    found = {}
    for j in columns.of_kind("text", "mixed", *NUMERIC):
        if columns.kinds[j] != "text" and not _HAS_WORDS("".join(set(columns.samples[j]) - gaps)):
            continue
        each = _Answers(Counter(), Counter())
        for cell, count in Counter(map(str.strip, columns.samples[j])).items():
            is_valid = cell not in options.na_values and (is_answer(cell) or given.listed(cell) is not None)
            if is_number(cell) and spelling.value(cell) not in missing_numbers:
                each.numbers[cell.removesuffix(".0")] += count
            elif is_valid or not (is_number(cell) or spelling.is_missing(cell)):
                each.words[cell] += count
        if each.words or j in columns.categories:
            found[j] = each
    if options.transpose:  # every sample answers the same questions
        alike = [j for j, each in found.items() if 2 * sum(map(is_answer, each.words)) > len(each.words)]
        words, numbers = (
            sum((getattr(found[j], part) for j in alike), Counter[str]()) for part in ("words", "numbers")
        )
        found |= dict.fromkeys(alike, _Answers(words, numbers))
    return found


def _proposals(columns: SampledColumns, found: dict[int, _Answers]) -> tuple[dict[int, Coding], set[int]]:
    """The codings that the file itself suggests, and the columns among them that can only be answers."""
    proposed: dict[int, Coding] = {}
    sure = set()
    for j, each in found.items():
        if levels := _levels(columns, j):
            proposed[j] = answers.coding_of_levels(levels)
            sure |= {j} if len(levels) <= _MOST_WORDINGS else set()  # nlme orders its subjects
        elif not each.words:  # a category with numbers for labels
            proposed[j] = Coding({})
        elif numbered := _numbered(each):
            proposed[j] = numbered
            sure |= {j} if any(map(is_answer, each.words)) else set()
    rest = {j: each for j, each in found.items() if j not in proposed}
    for scale, placed in _shared_scales(rest).items():
        seen = {word: step for steps in placed.values() for word, step in steps.items()}
        coding = _completed(scale, seen, {number for j in placed for number in found[j].numbers})
        for j, steps in placed.items():  # 'Not sure' may be the middle of one column, and no answer in the next
            proposed[j] = Coding({**coding.numbers, **steps})
        if scale.is_usual and len({step for steps in placed.values() for step in steps.values()}) > 1:
            sure |= set(placed)
    for j, neighbour in _with_slips({j: each for j, each in found.items() if j not in proposed}, proposed).items():
        proposed[j] = proposed[neighbour]
        sure |= {j} if neighbour in sure else set()
    return proposed, sure


def _levels(columns: SampledColumns, position: int) -> Sequence[str]:
    """A column's ordered levels; none if the alphabet has put worded ends after the numbers 2, 3, ... between them."""
    levels = columns.categories.get(position, ())
    return () if list(levels[:1]) == ["2"] and sum(map(is_answer, levels)) > 1 else levels


def _with_slips(found: dict[int, _Answers], proposed: dict[int, Coding]) -> dict[int, int]:
    """The columns that mostly hold the answers of several others, each with one of those. They are no text to leave
    out: reading them stops at the cell that does not fit.
    """
    neighbours: dict[int, int] = {}
    for first in (positions[0] for positions in _batteries(proposed) if len(positions) > 1):
        for j, each in found.items():
            n_listed = sum(proposed[first].listed(word) is not None for word in each.words)
            # Two words may be shared by chance, as Never and Occasionally are with a question on smoking.
            if n_listed > 1 and each.share_listed(proposed[first]) >= (0.9 if n_listed == 2 else 0.5):
                neighbours.setdefault(j, first)
    return neighbours


def _numbered(each: _Answers) -> Coding | None:
    """The coding of answers that carry their numbers, if each number has words of its own, as steps do."""
    parts = {word: answers.split_numbered(word) for word in each.words}
    if not any(parts.values()) or not all(part or is_non_answer(word) for word, part in parts.items()):
        return None
    numbers = {word: part[0] if part else math.nan for word, part in parts.items()}
    pairs = {(part[0], answers.answer_key(part[1])) for part in parts.values() if part}
    steps = [number for word, number in numbers.items() if not is_non_answer(word)]
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({words for _, words in pairs})
    if not steps or not is_one_to_one or max(steps) - min(steps) >= MOST_STEPS or answers.is_out_of_order(numbers):
        return None
    # Where only some steps have words, the others' numbers show where the scale runs.
    plain = {cell: float(cell) for cell in each.numbers if cell.isdecimal()}
    return Coding(
        {word: number for word, number in answers.without_non_answers(numbers | plain).items() if word in parts}
    )


def _shared_scales(found: dict[int, _Answers]) -> dict[Scale, dict[int, dict[str, float]]]:
    """The columns of each scale in use, with their words' steps.

    A column takes the scale that fits the most columns, unless it is one of several that use every step of another.
    """
    found = {
        j: each for j, each in found.items() if len(each.words) <= _MOST_WORDINGS and any(map(is_answer, each.words))
    }
    fits = {
        scale: {j: placed for j, each in found.items() if (placed := each.placed_on(scale))}
        for scale in answers.scales_with({word for each in found.values() for word in each.words})
    }

    def n_unused(scale: Scale, j: int) -> int:
        steps = {step for step in fits[scale][j].values() if not math.isnan(step)}
        return len(scale.steps) - len(steps) - len(found[j].numbers)

    complete = {scale: {j for j in fitting if not n_unused(scale, j)} for scale, fitting in fits.items()}
    shared: dict[Scale, dict[int, dict[str, float]]] = {}
    for j in found:
        merits = {
            scale: (
                j in complete[scale] and len(complete[scale]) >= LEAST_ITEMS,
                len(complete[scale]) >= LEAST_ITEMS,
                len(fitting),
                len(complete[scale]),
            )
            for scale, fitting in fits.items()
            if j in fitting
        }
        if merits:
            best = max(merits, key=merits.__getitem__)
            shared.setdefault(best, {})[j] = fits[best][j]
    return shared


def _completed(scale: Scale, seen: dict[str, float], numbers: Collection[str]) -> Coding:
    """With the steps that nobody has chosen so far, in words or as a number."""
    taken = {*seen.values(), *map(float, numbers)}
    unseen = ((step, wordings) for step, wordings in enumerate(scale.steps, 1) if step not in taken)
    return Coding(seen | {wording: float(step) for step, wordings in unseen for wording in wordings})


def _agree(own: Coding, given: Coding, words: Collection[str]) -> bool:
    """Whether the user's codes only add to the column's own, as the number of a slip does."""
    pairs = ((given.listed(word), own.value(word)) for word in words if not is_non_answer(word))
    return all(None in pair or pair[0] == pair[1] for pair in pairs)


def _overlaid(own: Coding, given: Coding, words: Collection[str]) -> Coding:
    """The user's codes over a column's own, and the non-answers among its words by name."""
    skipped = {word: math.nan for word in words if is_non_answer(word) and own.listed(word) is None}
    kept = {word: number for word, number in {**own.numbers, **skipped}.items() if given.listed(word) is None}
    return Coding({**given.numbers, **kept})


def notes_on_codings(codings: Mapping[int, Coding], names: Sequence[str]) -> list[str]:
    """A note for each coding in use."""
    notes = []
    for positions in _batteries({j: each for j, each in codings.items() if each.numbers and each is not TRUTHS}):
        pooled = Coding({word: number for j in reversed(positions) for word, number in codings[j].numbers.items()})
        where = f"{counted(len(positions), 'column')} ({quoted([names[j] for j in positions], 3)})"
        notes.append(f"Read the answers in {where} as numbers: {pooled}. For other numbers pass {flag('codes')}.")
    if n_truths := sum(coding is TRUTHS for coding in codings.values()):
        notes.append(f"Read TRUE and FALSE as 1 and 0 in {counted(n_truths, 'column')}.")
    return notes


def remembered(codings: Mapping[int, Coding], names: Sequence[str], turned: bool) -> dict[str, object]:
    """The options with which another file's answers get the same numbers, whichever of them it happens to hold."""
    by_column = {names[j]: coding.codes for j, coding in codings.items() if coding.numbers and coding is not TRUTHS}
    if turned and by_column:
        return {"codes": {word: number for codes in by_column.values() for word, number in codes.items()}}
    return {"column_codes": by_column} if by_column else {}
