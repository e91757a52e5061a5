"""The layouts of known tools, which ``layouts.toml`` lists, and how a header is matched to one."""

import fnmatch
import re
import tomllib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

_PUNCTUATION = re.compile(r"(?:[^\w\n]|_)+")
_COUNTER = re.compile(r"__\w+|(?i:unassigned_\w+|(total|mapped|unmapped)[ _.](reads|counts)|library[ _.]size)")


@dataclass(frozen=True)
class KnownLayout:
    """One line of ``layouts.toml``, which explains the fields. The methods take `plain_names`."""

    tool: str
    marks: str
    about: str = ""
    data: str = ""
    index: str = ""
    rows: str = ""
    note: str = ""

    def fits(self, names: Collection[str]) -> bool:
        """Whether the header is this tool's."""
        return any(all(mark in names for mark in group.split(" & ")) for group in _items(self.marks))

    def describing(self, names: Sequence[str]) -> set[int]:
        """The positions of the columns listed as describing the data."""
        return _positions(_items(self.about), names)

    def measured(self, names: Sequence[str]) -> set[int]:
        """The positions of the best kind of data column present; none if the layout lists no such kinds."""
        describing = self.describing(names)
        return next(filter(None, (_positions([kind], names) - describing for kind in _items(self.data))), set())

    def row_names(self, names: Sequence[str]) -> int | None:
        """The position of the column of row names."""
        return next((names.index(name) for name in _items(self.index) if name in names), None)


def plain_names(names: Sequence[str]) -> list[str]:
    """In lower case and without punctuation, which R and spreadsheets change."""
    joined = "\n".join(name.replace("\n", " ") for name in names)
    return [name.strip() for name in _PUNCTUATION.sub(" ", joined.lower()).split("\n")]


def find_known_layout(names: Sequence[str]) -> KnownLayout | None:
    """The first layout that fits these `plain_names`."""
    present = set(names)
    return next((layout for layout in _layouts() if layout.fits(present)), None)


def counters_among(names: Sequence[str]) -> list[str]:
    """The names that count unassigned reads. A plain word such as 'ambiguous' does so only beside another."""
    known = {name for listed in _listed()["counters"].values() for name in listed}
    found = [name for name in names if name in known or _COUNTER.fullmatch(name)]
    return [] if all(name.isalpha() and name.islower() for name in found) else found


@cache
def _listed() -> dict[str, Any]:
    return tomllib.loads(files("qspca._io").joinpath("layouts.toml").read_text(encoding="utf-8"))


@cache
def _layouts() -> list[KnownLayout]:
    return [KnownLayout(**line) for line in _listed()["layouts"]]


def _items(text: str) -> list[str]:
    return text.split(", ") if text else []


def _positions(patterns: Sequence[str], names: Sequence[str]) -> set[int]:
    if not patterns:
        return set()
    matches = re.compile("|".join(map(fnmatch.translate, patterns))).match
    return {j for j, name in enumerate(names) if matches(name)}
