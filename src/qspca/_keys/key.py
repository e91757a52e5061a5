"""Named groups of variables, and how their members are matched with a table's columns."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from qspca._errors import listing
from qspca._text import without_apostrophe

# A bare R at the end is no mark of reversal, since IL7R is another gene than IL7.
_REVERSED = re.compile(r"[-\u2212\u2013]\s*(.+)|(.+?)\s*\((?:r|rev\.?|reversed?|[-\u2212\u2013])\)", re.IGNORECASE)


class Entry(NamedTuple):
    """One variable in one group."""

    group: str
    member: str
    is_reversed: bool = False


@dataclass(frozen=True, eq=False)
class Key(Mapping[str, list[str]]):
    """A mapping from each group's name to its members, which are as they were written until `among` matches them."""

    groups: dict[str, list[str]]
    #: The (group, member) pairs in which the member falls as the group's factor rises.
    reversed_members: frozenset[tuple[str, str]] = frozenset()
    correlated_errors: tuple[tuple[str, str], ...] = ()
    #: Why signs that the key seems to give are not used. It matters only to those who use signs.
    sign_doubt: str = ""
    #: What else a file without telling titles could mean.
    other_readings: tuple["Key", ...] = field(default=(), repr=False)
    #: Such a file's first row. A table may hold the scales' totals, so finding these names favours no reading.
    possible_titles: frozenset[str] = field(default=frozenset(), repr=False)
    #: The file's name, if there is one.
    source: str = ""

    @classmethod
    def of(cls, entries: Iterable[Entry], sign_doubt: str = "") -> "Key":
        """Repeated entries count once. A key that gives one member both signs has none."""
        groups: dict[str, dict[str, bool]] = {}
        both = []
        for group, member, is_reversed in entries:
            if groups.setdefault(group, {}).setdefault(member, is_reversed) != is_reversed:
                both.append(f"{member!r} in {group!r}")
        sign_doubt = sign_doubt or (f"it gives both signs to {listing(both, 3)}" if both else "")
        pairs = ((group, member) for group, members in groups.items() for member in members if members[member])
        members = {group: list(each) for group, each in groups.items()}
        return cls(members, frozenset(() if sign_doubt else pairs), sign_doubt=sign_doubt)

    def __getitem__(self, group: str) -> list[str]:
        return self.groups[group]

    def __iter__(self) -> Iterator[str]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def variables(self) -> list[str]:
        """Every member once, in the order of first mention."""
        return list(dict.fromkeys(member for members in self.groups.values() for member in members))

    def among(self, names: Iterable[str], aliases: Mapping[str, str] | None = None) -> "Key":
        """The key in the terms of a table with these columns. `aliases` lead from other spellings to their names.

        Of several readings, that is taken which finds the most columns, and then leaves the fewest members unfound.
        """
        names = set(names)
        known = {**(aliases or {}), **{name: name for name in names}}

        def merit(key: Key) -> tuple[int, int]:
            members = set(key.variables)
            found = members & names
            return len(found - self.possible_titles), (len(found) - len(members) if found else 0)

        readings = [each._matched(known) for each in (self, *self.other_readings)]
        return replace(max(readings, key=merit), other_readings=(), source=self.source)

    def _matched(self, known: Mapping[str, str]) -> "Key":
        meant = {member: _meant(member, known) for member in self.variables if known.get(member) != member}
        if all(name == member for member, (name, _) in meant.items()):
            return self

        def entry(group: str, member: str) -> Entry:
            name, is_marked = meant.get(member, (member, False))
            return Entry(group, name, is_marked or (group, member) in self.reversed_members)

        matched = Key.of((entry(group, member) for group in self for member in self[group]), self.sign_doubt)
        pairs = tuple((entry("", first).member, entry("", second).member) for first, second in self.correlated_errors)
        return replace(matched, correlated_errors=pairs)


def _meant(member: str, known: Mapping[str, str]) -> tuple[str, bool]:
    """The column that is meant by a member that names none, and whether the member is marked as reversed."""
    plain = without_apostrophe(member)
    for name in (member, plain, plain.removeprefix("+").lstrip()):
        if name in known:
            return known[name], False
    if (marked := _REVERSED.fullmatch(plain)) and (name := marked[1] or marked[2]) in known:
        return known[name], True
    return member, False
