"""Names of variables: made up, made unique, looked up and quoted."""

import difflib
import fnmatch
import re
from collections.abc import Collection, Sequence

from qspca._errors import InputError, Note, listing
from qspca._io.options import flag


def made_up(count: int) -> list[str]:
    """x0, x1, ..."""
    return [f"x{position}" for position in range(count)]


def quoted(names: Sequence[str], most: int = 5) -> str:
    """The first few names for a message, and a count of the rest."""
    return listing([repr(shortened(name)) for name in names], most)


def shortened(text: str) -> str:
    """Cut to fit a message."""
    return text if len(text) <= 50 else f"{text[:47]}..."


def counted(count: int, noun: str) -> str:
    """'1 row' or '2 rows'."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


class ColumnsNote(Note):
    """A note that gives some columns or rows another part than that of data. ``qspca read`` lists them by name."""

    __slots__ = ("names", "role")  # and so not among the fields that a note is saved with
    names: Sequence[str]
    role: str

    def about(self, names: Sequence[str], role: str) -> "ColumnsNote":
        self.names, self.role = names, role
        return self


def left_out(names: Sequence[str], noun: str, reason: str, cure: str = "", is_serious: bool = False) -> Note:
    """Such as "Left out 2 columns of text: 'a', 'b'."."""
    message = f"Left out {counted(len(names), noun)} {reason}: {quoted(names)}{'' if cure else '.'}"
    note = ColumnsNote("left_out", message, cure and f"{cure}.", is_serious)
    which = "" if noun in ("column", "variable") else f"{noun} "
    return note.about(names, f"{which}left out: {reason.removeprefix('of ')}")


def unique(names: Sequence[str], notes: list[str]) -> list[str]:
    """Fill blank names from their position, and number the repeats: a, a.1, a.2."""
    taken = set(names)
    if len(taken) == len(names) and "" not in taken:
        return list(names)
    result, renamed = [], []
    repeats: dict[str, int] = {}
    for position, name in enumerate(names):
        if name and name not in repeats:
            repeats[name] = 0
            result.append(name)
            continue
        stem = new = name or f"x{position}"
        while new in taken:
            repeats[stem] = repeats.get(stem, 0) + 1
            new = f"{stem}.{repeats[stem]}"
        taken.add(new)
        result.append(new)
        if name:
            renamed.append(new)
    if renamed:
        notes.append(f"Numbered {counted(len(renamed), 'repeated name')} to tell them apart: {quoted(renamed)}.")
    return result


def matching(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The names that fit any pattern, where * stands for any text and ? for one character. Brackets are plain."""
    if not patterns:
        return []
    fits = re.compile("|".join(fnmatch.translate(pattern.replace("[", "[[]")) for pattern in patterns)).match
    return [name for name in names if fits(name)]


def named(wanted: Sequence[str], names: Sequence[str]) -> set[str]:
    """The `wanted` names, where one that is not among `names` is tried as a pattern."""
    patterns = [each for each in wanted if ("*" in each or "?" in each) and each not in names]
    fitting = {each: matching([each], names) for each in patterns}
    return {name for each in wanted for name in fitting.get(each) or [each]}


def suggestion(name: str, known: Collection[str], otherwise: str) -> str:
    """The end of a message about an unknown name."""
    close = [other for other in known if other.casefold() == name.casefold()] or difflib.get_close_matches(name, known)
    return f"did you mean {' or '.join(map(repr, close[:3]))}?" if close else f"{otherwise}."


def choose_table(names: Sequence[str], wanted: str | int | None, noun: str, source: str) -> str:
    """One of a file's several sheets, arrays or tables, by name or counting from 1. Only a lone one needs no choice."""
    if wanted is None:
        if len(names) > 1:
            raise InputError(f"{source} holds the {noun}s {quoted(names, 10)}; choose one with {flag('sheet')}.")
        return names[0]
    if str(wanted) in names:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    cure = suggestion(str(wanted), names, f"choose one of {quoted(names, 10)}, by name or counting from 1")
    raise InputError(f"{source} has no {noun} {wanted!r}; {cure}")


def require_known(wanted: Sequence[str], known: Sequence[str], source: str, purpose: str) -> None:
    """Refuse names that the file does not have, and suggest the nearest."""
    present = set(known)
    absent = [name for name in wanted if name not in present]
    if absent:
        cure = suggestion(absent[0], present, f"it has {quoted(known)}")
        raise InputError(f"{source} has no {quoted(absent)} {purpose}; {cure}")
