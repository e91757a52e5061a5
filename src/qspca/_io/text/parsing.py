"""Rows of text to a block of numbers, by the quickest way that is sure to give the careful way's result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._io.cells import Spelling, to_number
from qspca._io.conversion import CellReader
from qspca._io.roles import Roles
from qspca._io.scan import Block
from qspca._io.text.decoding import Line
from qspca._io.text.rows import Splitter


@dataclass(frozen=True)
class Parser:
    """The careful way: it takes every spelling of a number, and names the place of a fault."""

    splitter: Splitter
    spelling: Spelling
    names: Sequence[str]
    roles: Roles
    least_width: int  # a row may stop short of the empty columns at the end
    reader: CellReader

    def block(self, rows: Sequence[Line]) -> Block:
        """These rows as numbers, names and annotations."""
        texts = list(map(self._full_width, rows))
        values = self._all_at_once(texts)
        if values is None:
            values = np.empty((len(rows), len(self.roles.variables)))
            for i, ((number, _), text) in enumerate(zip(rows, texts, strict=True)):
                cells = self.splitter.cells(text)
                if not self._fill_plain_row(values[i], cells):
                    values[i] = [self._cell(cells[j], number, j) for j in self.roles.variables]
        wanted = {j for j in (self.roles.index, *self.roles.annotations) if j is not None}
        split = [self.splitter.cells(text, max(wanted) + 1) for text in texts] if wanted else []
        return self.assemble(values, {j: [cells[j] for cells in split] for j in wanted})

    def _full_width(self, row: Line) -> str:
        try:
            return self.splitter.full_width(row, self.least_width, len(self.names))
        except InputError as error:
            self.reader.bad_lines.append((row[0], error))
            return self.splitter.joint.join(["nan"] * len(self.names))

    def assemble(self, values: Floats, texts: Mapping[int, list[str]]) -> Block:
        """A block from the variables' values and the cells of the other columns, by position."""
        for code in self.spelling.na_values:
            if "," in code:  # only here is it known which number that is
                values[values == to_number(code, self.spelling.mark)] = np.nan
        texts = {j: list(map(str.strip, cells)) for j, cells in texts.items()}
        index = None if self.roles.index is None else texts[self.roles.index]
        return Block(values, index, {self.names[j]: texts[j] for j in self.roles.annotations})

    def needs_care(self, text: str) -> bool:
        """Whether a point in this text could be anything but a decimal point."""
        return not (self.spelling.settled or self.spelling.points_are_decimal) and "." in text

    def _with_points(self, text: str) -> str:
        # A point among decimal commas has to fail here, so that the careful way looks at it.
        return text.replace(".", "!").replace(",", ".") if self.spelling.mark == "," else text

    def _all_at_once(self, texts: list[str]) -> Floats | None:
        """NumPy's C parser: correctly rounded, with no cost per column, and for plain numbers only."""
        if self.spelling.mark == self.splitter.joint or self.roles.has_words or any(map(self.needs_care, texts)):
            return None
        try:
            values = np.loadtxt(
                map(self._with_points, texts),
                delimiter=self.splitter.joint,
                usecols=self.roles.variables,
                comments=None,
                ndmin=2,
            )
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    @cached_property
    def _nan_for_missing(self) -> dict[str, str]:
        return {self._with_points(word): "nan" for word in self.spelling.missing}

    def _fill_plain_row(self, out: Floats, cells: list[str]) -> bool:
        """Plain numbers and missing values, still with no Python step per cell."""
        if self.roles.has_words:
            return False
        if len(cells) != len(out):
            cells = list(map(cells.__getitem__, self.roles.variables))
        text = "\n".join(cells)
        if "_" in text or self.needs_care(text):  # float() reads 1_2 as twelve
            return False
        if self.spelling.mark == ",":
            cells = self._with_points(text).split("\n")
        try:
            out[:] = list(map(float, map(self._nan_for_missing.get, cells, cells)))
        except ValueError:
            return False
        return not np.isinf(out).any()

    def _cell(self, cell: str, number: int, column: int) -> float:
        value = self.reader.value(cell, column)
        return self.reader.refuse(cell, column, f"{self.splitter.place} {number}") if value is None else value
