"""The package's error, its notes and their warning, and checks of arguments that many functions share."""

import os
import sys
import warnings
from collections.abc import Collection, Hashable, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Self

_PACKAGE_FOLDER = os.path.dirname(__file__)


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the cure."""


class Note(str):
    """Something that the user should know of a result. As a string, it is the message and then the cure.

    `kind` is a fixed word for programs, such as ``"row_totals"``. `is_serious` says that acting on the note could
    change the answer. A message without a full stop is joined to its cure by a semicolon. `flags` marks the
    components that the note is about, each by its position and a word or three, such as ``(3, "only in 'a'")``.
    """

    kind: str
    message: str
    cure: str
    is_serious: bool
    flags: tuple[tuple[int, str], ...]

    def __new__(
        cls, kind: str, message: str, cure: str = "", is_serious: bool = False, flags: Iterable[Sequence[Any]] = ()
    ) -> Self:
        joint = " " if message.endswith((".", "?")) else "; "
        note = super().__new__(cls, f"{message}{joint}{cure}" if cure else message)
        note.kind, note.message, note.cure, note.is_serious = kind, message, cure, is_serious
        note.flags = tuple((int(component), str(words)) for component, words in flags)
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.message, self.cure, self.is_serious, self.flags)


def as_note(text: str) -> Note:
    """A plain sentence is a routine note of the kind ``"other"``."""
    return text if isinstance(text, Note) else Note("other", text)


def serious_first(notes: Iterable[str]) -> list[Note]:
    """The distinct notes: those that could change the answer, then the routine ones, each in their own order."""
    return sorted(map(as_note, dict.fromkeys(notes)), key=lambda note: not note.is_serious)


class QspcaWarning(UserWarning):
    """A result that stands, with something the user should know about it.

    Attributes
    ----------
    note : str
        The text, which also has the attributes ``kind`` (a fixed word to filter by), ``message``, ``cure`` and
        ``is_serious`` (whether acting on it could change the answer).
    """

    @property
    def note(self) -> Note:
        return as_note(self.args[0] if self.args and isinstance(self.args[0], str) else str(self))


def warn(message: str, category: type[Warning] = QspcaWarning) -> None:
    """Warn at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_k(k: object, n_features: int) -> int:
    count = check_count("k", k)
    if count > n_features:
        raise InputError(
            f"k={count} is more than the {n_features} variables in the data (n_features={n_features}); "
            f"choose k of at most {n_features}."
        )
    return count


def check_fraction(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items for a message, and a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
