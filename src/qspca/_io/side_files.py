"""The small files that go with a table: its columns' names and its samples' labels."""

import os
import re
from collections.abc import Callable, Sequence

from qspca._errors import InputError
from qspca._io.names import counted, quoted, unique
from qspca._io.options import FilePath, Options, flag
from qspca._io.small_tables import side_table

_LABEL_TITLES = {"label", "labels", "class", "group", "condition", "target", "type", "category", "x", "y"}


def column_names(options: Options, width: int, source: str) -> list[str]:
    """The user's names: a list, or a file with one a line or all on one line."""
    if isinstance(names := options.names, str | os.PathLike):
        rows = side_table(names, vars(options), may_be_list=True).to_numpy().tolist()
        names = rows[0] if len(rows) == 1 else [row[0] for row in rows]
    names = [str(name) for name in names]
    if len(names) != width:
        raise InputError(
            f"{source} has {counted(width, 'column')} and {flag('names')} gives {len(names)}; name every column once."
        )
    return names


class LabelFile:
    """One label a line in the samples' order, or a sample's name and its label."""

    def __init__(self, path: FilePath, options: Options, count_samples: Callable[[], int]) -> None:
        self.name = os.path.basename(path)
        self.title = self.name.partition(".")[0] or self.name
        table = side_table(path, vars(options), may_be_list=True)
        self.rows, self.notes = table.to_numpy().tolist(), table.attrs["notes"]
        self.count_samples = count_samples
        self.by_name: dict[str, str] = {}
        self.in_order: list[str] | None = None
        self.has_names = bool(self.rows) and all(len(row) > 1 for row in self.rows)
        for name, label, *_ in self.rows if self.has_names else ():
            if self.by_name.setdefault(name, label) != label:
                raise InputError(f"{self.name} gives {name!r} two labels; keep one line for each sample.")

    def take(self, start: int, count: int, index: Sequence[str] | None) -> list[str]:
        """The labels of `count` samples from row `start` on."""
        if self.has_names and index is not None:
            if absent := [name for name in index if name not in self.by_name]:
                raise InputError(
                    f"{self.name} has no label for {quoted(absent)}; put every sample's name in its first column, "
                    "or give the labels alone in the samples' order."
                )
            return [self.by_name[name] for name in index]
        if self.in_order is None:
            self.in_order = self._without_header(self.count_samples())
        return self.in_order[start : start + count]

    def _without_header(self, n_samples: int) -> list[str]:
        """The labels in order. The first line is a title if it reads like one, or is one too many."""
        labels = [row[self.has_names] for row in self.rows]
        first = labels[0] if labels else ""
        is_title = first.lower() in _LABEL_TITLES and len(first) > 1
        # pandas calls a nameless column 0.
        could_be_title = labels.count(first) == 1 or first == "0"
        if could_be_title and (is_title or len(labels) == n_samples + 1):
            labels = labels[1:]
        if len(labels) != n_samples:
            raise InputError(
                f"{self.name} has {counted(len(labels), 'label')} for {counted(n_samples, 'sample')}; give one a line."
            )
        return labels


class SampleSheet:
    """A header, then a row for each sample. The column that holds the samples' names is found by looking."""

    def __init__(self, path: FilePath, options: Options) -> None:
        table = side_table(path, vars(options))
        self.name, self.notes = table.attrs["name"], table.attrs["notes"]
        header, *rows = table.to_numpy().tolist() or [[]]
        self.rows: list[list[str]] = rows
        if not self.rows:
            raise InputError(f"{self.name} has no rows of samples; give it a header and a row for each sample.")
        is_beyond = [bool(row[-1]) and not header[-1] for row in self.rows]
        if header[0] and 2 * sum(is_beyond) > len(is_beyond):  # R gives the row names no title
            header = ["", *header[:-1]]
        elif any(is_beyond):
            line = table.index[1 + is_beyond.index(True)]
            raise InputError(f"{self.name}, line {line} has more cells than its header has; mend that line.")
        self.cells = dict(zip(unique(header, []), map(list, zip(*self.rows, strict=True)), strict=True))
        self.columns = [name for name, title in zip(self.cells, header, strict=True) if title]
        written = [cell for row in self.rows for cell in row]
        has_commas = any(re.fullmatch(r"-?\d+,(\d\d?|\d{4,})|-?0,\d+", cell) for cell in written)
        has_points = any(re.fullmatch(r"-?\d*\.\d+", cell) for cell in written)
        expects_commas = has_commas or options.decimal == "," or table.attrs["sep"] == ";"
        self.decimal_mark = "," if expects_commas and not has_points else "."
        self.matching: tuple[Callable[[str], str], dict[str, int]] | None = None

    def take(self, index: Sequence[str] | None) -> dict[str, list[str]]:
        """The cells of these samples, by column."""
        if index is None:
            raise InputError(
                f"The samples have no names to look up in {self.name}; give them a column of names, or pass each "
                f"of the sheet's columns in the samples' order as {flag('labels')}."
            )
        self.matching = self.matching or self._best_matching(index)
        simplify, row_of = self.matching
        if absent := [name for name in index if simplify(name) not in row_of]:
            raise InputError(f"{self.name} has no row for {quoted(absent)}; give it a row for every sample.")
        if repeated := [name for name in index if row_of[simplify(name)] < 0]:
            raise InputError(f"{self.name} has differing rows for {quoted(repeated)}; keep one for each sample.")
        rows = [row_of[simplify(name)] for name in index]
        return {name: [self.cells[name][i] for i in rows] for name in self.columns}

    def _best_matching(self, index: Sequence[str]) -> tuple[Callable[[str], str], dict[str, int]]:
        """How to compare names, and each name's row (-1 if it has several): exactly, unless that finds fewer."""
        ways = [way for way in (str, _sample_stem) if len(set(map(way, index))) == len(set(index))]
        candidates = [(way, list(map(way, cells))) for way in ways for cells in self.cells.values()]
        simplify, keys = max(candidates, key=lambda pair: len(set(pair[1]).intersection(map(pair[0], index))))
        row_of: dict[str, int] = {}
        for i, key in enumerate(keys):
            first = row_of.setdefault(key, i)
            if first >= 0 and self.rows[first] != self.rows[i]:
                row_of[key] = -1
        return simplify, row_of


def _sample_stem(name: str) -> str:
    """A sample's name without what tools add to it: folders, a file's extensions, and R's changes to a header."""
    stem = re.sub(r"([._]?(Aligned|sorted)\b.*)?\.(bam|sam|cram|raw|d|mzML|mzXML|CEL)(\.gz)?$", "", name)
    return re.sub(r"^X(?=\d)", "", re.sub(r"\W", ".", re.split(r"[/\\]", stem)[-1]))
