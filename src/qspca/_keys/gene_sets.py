"""GMT files, with a line for each set, and GMX files, with a column for each."""

from itertools import dropwhile, zip_longest

from qspca._errors import InputError, Note, listing, warn
from qspca._io.names import unique
from qspca._keys.key import Entry, Key


def split_at_tabs(lines: list[str]) -> list[list[str]]:
    """These formats know no quoting, so a stray quotation mark in a description must not join lines."""
    return [[cell.strip() for cell in line.split("\t")] for line in lines]


def looks_like_gmx(lines: list[str]) -> bool:
    """Whether the second line holds nothing but the usual descriptions: ``na``, or an address."""
    rows = split_at_tabs([line for line in lines if line.strip()][:3])
    return len(rows) == 3 and len(rows[1]) > 1 and all(cell.lower() == "na" or "://" in cell for cell in rows[1])


def read_gmx(lines: list[str], file_name: str) -> Key:
    """The second line holds the descriptions, even if they are all empty."""
    rows = split_at_tabs(list(dropwhile(lambda line: not line.strip(), lines)))
    return _sets([list(column) for column in zip_longest(*rows, fillvalue="") if column[0]], file_name)


def read_gmt(lines: list[str], file_name: str) -> Key:
    """A line holds a set's name, a description and then its members."""
    return _sets(split_at_tabs([line for line in lines if line.strip()]), file_name)


def _sets(rows: list[list[str]], file_name: str) -> Key:
    if rows and all(len(row) < 3 for row in rows):
        raise InputError(f"{file_name} is not GMT: a line needs a name, a description and members, with tabs between.")
    distinct: dict[tuple[str, frozenset[str]], list[str]] = {}
    for row in rows:
        distinct.setdefault((row[0], frozenset(filter(None, row[2:]))), row[2:])
    titles = [name for name, _ in distinct]
    names = unique(titles, [])
    if renamed := [repr(name) for name, title in zip(names, titles, strict=True) if name != title]:
        message = f"{file_name} has different sets of one name; they were numbered to tell them apart"
        warn(Note("repeated_names", f"{message}: {listing(renamed)}."))
    sets = zip(names, distinct.values(), strict=True)
    return Key.of(Entry(name, member) for name, members in sets for member in members if member)
