"""Answers in words, and the numbers they stand for. ``answers.toml`` lists the wordings."""

import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from itertools import chain
from typing import Any

from qspca._errors import listing

_SPACE = re.compile(r"(?:[\s,_/]|(?<=[^\W\d])-(?=[^\W\d]))+")
_APOSTROPHE = re.compile("['`\N{RIGHT SINGLE QUOTATION MARK}\N{ACUTE ACCENT}]")
_ACCENT = re.compile("[\u0300-\u036f]")
_STROKED = str.maketrans("łđ\N{LATIN SMALL LETTER DOTLESS I}", "ldi")
_DASHES = "\N{EN DASH}\N{EM DASH}-"
_NUMBER, _WORDS = r"(?P<number>[-+]?\d{1,3})", r"(?P<words>[^\W\d_].*?)"
_NUMBERED = [
    re.compile(rf"[(\[]?{_NUMBER}\s*[=:.)\]{_DASHES}]\s*{_WORDS}"),  # 5 - Strongly agree
    re.compile(rf"{_NUMBER}\s*\({_WORDS}\)"),  # 5 (Strongly agree)
    re.compile(rf"{_WORDS}\s*[(\[]{_NUMBER}[)\]]"),  # Agree (6)
    re.compile(rf"{_WORDS}(?:\s*=\s*|\s+[{_DASHES}]\s+){_NUMBER}"),  # Agree = 4
]
_SPACED = [re.compile(rf"{_NUMBER}\s+{_WORDS}"), re.compile(rf"{_WORDS}\s+{_NUMBER}")]


@lru_cache(maxsize=4096)
def answer_key(answer: str) -> str:
    """What the spellings of one answer share. Signs are kept, since '<1' is not '>1'."""
    plain = unicodedata.normalize("NFKC", _APOSTROPHE.sub("", answer)).casefold()
    plain = plain.replace("i\N{COMBINING DOT ABOVE}", "i")  # what becomes of a Turkish capital
    return _SPACE.sub(" ", plain).strip().removesuffix(".") or answer.strip()


@lru_cache(maxsize=4096)
def split_numbered(answer: str) -> tuple[float, str] | None:
    """The number and the words of an answer such as '5 - Strongly agree' or 'Agree (6)'."""
    found = next(filter(None, (pattern.fullmatch(answer.strip()) for pattern in _NUMBERED)), None)
    if found is None and (found := next(filter(None, (each.fullmatch(answer.strip()) for each in _SPACED)), None)):
        # In '2 weeks' or '1 to 5' the number is part of the words, so only known ones count.
        words = answer_key(found["words"])
        found = found if words in _known_answers() or _non_answers().fullmatch(words) else None
    return None if found is None else (float(found["number"]), found["words"])


def words_of(answer: str) -> str:
    """The `answer_key` of an answer without any number that it carries."""
    return answer_key(numbered[1] if (numbered := split_numbered(answer)) else answer)


def is_non_answer(answer: str) -> bool:
    """Whether it is "Don't know", "Refused" or the like, or several of those, as in "DK/NA"."""
    return _non_answers().fullmatch(words_of(answer).replace("(", "").replace(")", "")) is not None


def is_answer(cell: str) -> bool:
    """Whether the cell is a step of a known scale, with or without a number."""
    return words_of(cell) in _known_answers()


@dataclass(frozen=True, eq=False)
class Scale:
    """The wordings of each step, from the lowest."""

    steps: tuple[tuple[str, ...], ...]
    is_usual: bool

    @cached_property
    def _step_of(self) -> dict[str, int]:
        return {wording: step for step, wordings in enumerate(self.steps, 1) for wording in wordings}

    def place(self, answers: Collection[str]) -> dict[str, float] | None:
        """Each answer's step, or NaN for a non-answer; None unless every other answer has a step to itself."""
        placed: dict[str, float] = {}
        taken: dict[int, str] = {}
        for answer in sorted(answers, key=is_non_answer):
            step = self._step_of.get(words := words_of(answer))
            if step is not None and taken.setdefault(step, words) == words:
                placed[answer] = float(step)
            elif is_non_answer(answer) or words == "none":  # off its scale, None is how Python writes a gap
                placed[answer] = math.nan
            else:
                return None
        return placed


@cache
def scales() -> list[Scale]:
    """The known scales, in order of preference."""
    english = [
        Scale(tuple(tuple(step.split("|")) for step in line.split(", ")), kind == "usual")
        for kind in ("usual", "other")
        for line in _listed()[kind]
    ]
    translated = (_translated(scale, language) for language in _languages() for scale in english)
    return [*english, *{scale.steps: scale for scale in translated if scale is not None}.values()]


def scales_with(answers: Iterable[str]) -> list[Scale]:
    """Those of the known scales that have any of these answers."""
    positions = {i for answer in answers for i in _known_answers().get(words_of(answer), ())}
    return [scales()[i] for i in sorted(positions)]


def _translated(scale: Scale, language: Mapping[str, list[str]]) -> Scale | None:
    steps = tuple(tuple(word for english in step for word in language.get(english, ())) for step in scale.steps)
    return Scale(steps, scale.is_usual) if all(steps) else None


@dataclass(frozen=True, eq=False)
class Coding:
    """The number of each answer of a column, with NaN for those that mean missing."""

    numbers: Mapping[str, float]

    @classmethod
    def of(cls, codes: Mapping[str, float | None] | None) -> "Coding":
        """From the form that JSON can hold, where None stands for missing."""
        return cls({answer: math.nan if number is None else number for answer, number in (codes or {}).items()})

    @property
    def codes(self) -> dict[str, float | None]:
        """The form that JSON can hold."""
        return {answer: None if math.isnan(number) else number for answer, number in self.numbers.items()}

    @cached_property
    def _by_key(self) -> dict[str, float]:
        return {answer_key(answer): number for answer, number in self.numbers.items()}

    @cached_property
    def is_numbered(self) -> bool:
        """Whether the answers carry their numbers, so that one not yet seen can be read too."""
        own = [(split_numbered(answer), number) for answer, number in self.numbers.items() if not is_non_answer(answer)]
        return bool(own) and all(parts and parts[0] == number for parts, number in own)

    def listed(self, cell: str) -> float | None:
        """The number given for this answer, in any spelling."""
        return self._by_key.get(answer_key(cell), self._by_key.get(words_of(cell)))

    def value(self, cell: str) -> float | None:
        """The answer's number, NaN for a non-answer, or None."""
        if (number := self.listed(cell)) is not None:
            return number
        if is_non_answer(cell):
            return math.nan
        return numbered[0] if self.is_numbered and (numbered := split_numbered(cell)) else None

    def __str__(self) -> str:
        """As in "'No' = 1, 'Yes' = 2", with one wording for each number and all of those for missing."""
        steps = {number: answer for answer, number in reversed(list(self.numbers.items())) if not math.isnan(number)}
        missing = [f"{answer!r} = missing" for answer, number in self.numbers.items() if math.isnan(number)]
        return ", ".join([listing([f"{steps[number]!r} = {number:g}" for number in sorted(steps)], 11), *missing])


def without_non_answers(numbers: Mapping[str, float]) -> dict[str, float]:
    """With NaN for the non-answers, except one that was put between the answers as their middle."""
    answers = [number for answer, number in numbers.items() if not is_non_answer(answer)]
    low, high = min(answers, default=math.inf), max(answers, default=-math.inf)
    return {answer: number if low <= number <= high else math.nan for answer, number in numbers.items()}


def is_out_of_order(numbers: Mapping[str, float]) -> bool:
    """Whether the answers are those of a known scale, and their numbers follow it in neither direction."""
    answers = sorted((answer for answer in numbers if not is_non_answer(answer)), key=numbers.__getitem__)
    fitting = [list(placed.values()) for scale in scales_with(answers) if (placed := scale.place(answers))]
    return bool(fitting) and not any(steps in (sorted(steps), sorted(steps, reverse=True)) for steps in fitting)


def coding_of_levels(levels: Sequence[str]) -> Coding:
    """The levels of an ordered category by their own numbers if all have one, and otherwise by their place.

    Levels of a known scale that were left in alphabetical order get their places on the scale.
    """
    answers = [level for level in levels if not is_non_answer(level)]
    own = {level: number for level in levels if (number := own_number(level)) is not None}
    if all(level in own for level in answers) and len(set(own.values())) == len(own):
        numbers = without_non_answers({level: own.get(level, math.nan) for level in levels})
    else:
        places = without_non_answers({level: float(place) for place, level in enumerate(levels)})
        first = min((place for place in places.values() if not math.isnan(place)), default=0)
        numbers = {level: place - first + 1 for level, place in places.items()}
    if is_out_of_order(numbers):
        return Coding(next(filter(None, (each.place(levels) or each.place(answers) for each in scales_with(answers)))))
    return Coding(numbers)


def own_number(level: str) -> float | None:
    """The number that an answer is or carries."""
    if re.fullmatch(r"[-+]?\d+(\.\d+)?", level):
        return float(level)
    return numbered[0] if (numbered := split_numbered(level)) else None


@cache
def _listed() -> dict[str, Any]:
    return tomllib.loads(files("qspca._table").joinpath("answers.toml").read_text(encoding="utf-8"))


@cache
def _languages() -> list[dict[str, list[str]]]:
    """For each language, its wordings of each English one, with and without their accents."""

    def spellings(wordings: str) -> list[str]:
        keys = [answer_key(wording) for wording in wordings.split("|")]
        bare = (_ACCENT.sub("", unicodedata.normalize("NFD", key)).translate(_STROKED) for key in keys)
        return list(dict.fromkeys([*keys, *filter(str.isascii, bare)]))

    return [{english: spellings(own) for english, own in each.items()} for each in _listed()["languages"].values()]


@cache
def _non_answers() -> re.Pattern[str]:
    translated = (re.escape(wording) for language in _languages() for wording in language["non_answers"])
    one = "|".join([*_listed()["non_answers"].strip().splitlines(), *translated])
    return re.compile(rf"({one})(( or)? ({one}))*")


@cache
def _known_answers() -> dict[str, list[int]]:
    """For each wording that can only be an answer, the positions of its scales."""
    found: dict[str, list[int]] = {}
    for position, scale in enumerate(scales()):
        for wording in chain.from_iterable(scale.steps):
            found.setdefault(wording, []).append(position)
    return {wording: positions for wording, positions in found.items() if not _non_answers().fullmatch(wording)}
