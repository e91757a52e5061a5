"""Clean text to numbers with Arrow's parser, a piece at a time, for as long as nothing in it needs care."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain

import numpy as np
import pyarrow as pa
from pyarrow import csv

from qspca._arrays import Floats
from qspca._io.scan import Block
from qspca._io.text.parsing import Parser

_MOST_THREADS = 4  # more would wait for the one that reads and unpacks
# From this many variables, the cost of each column outweighs that of its cells.
_WIDE = 500

#: The numbers, and the text of the columns that are no variables.
_Cells = tuple[Floats, dict[int, list[str]]]


class FastParser:
    """Gives the block that `Parser` would give, or nothing where that is not certain."""

    def __init__(self, careful: Parser, header: str | None) -> None:
        self.careful = careful
        roles, spelling, sep = careful.roles, careful.spelling, careful.splitter.sep
        self.titles = [str(j) for j in range(len(careful.names))]
        self.texts = [j for j in dict.fromkeys([roles.index, *roles.annotations]) if j is not None]
        is_plain = not (roles.units or set(self.texts).intersection(roles.variables))
        self.applies = spelling.mark != sep and sep.isascii() and is_plain
        types = dict.fromkeys((self.titles[j] for j in roles.variables), pa.float64())
        types |= {self.titles[j]: pa.string() for j in (*roles.codings, *self.texts)}
        self.coded = {place: roles.codings[j] for place, j in enumerate(roles.variables) if j in roles.codings}
        self.conversion = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=sorted(spelling.missing),
            decimal_point=spelling.mark,
        )
        self.one_column = csv.ConvertOptions(
            column_types={"number": pa.float64()}, null_values=sorted(spelling.missing), decimal_point=spelling.mark
        )
        #: The columns before the numbers, if the table is wide and nothing but numbers follows them.
        self.n_leading: int | None = None
        first = len(self.titles) - len(roles.variables)
        are_last = list(roles.variables) == list(range(first, len(self.titles)))
        if len(roles.variables) >= _WIDE and are_last and not self.coded:
            self.n_leading = first
        # For the careful way: comments, C's nan(...), blanks before a quote, a repeated header, runs of blanks.
        self.signs_of_trouble = ["\n#", "n(", "N(", f'{sep} "', *([f"\n{header}\n"] if header else [])]
        if sep == " ":
            self.signs_of_trouble += ["  ", "\t", "\n ", " \n"]

    def blocks(self, pieces: Iterator[str]) -> Generator[Block, None, tuple[int, Iterator[str]]]:
        """Parse pieces ahead in threads, up to the first that needs care or the last, which may hold a footer.

        Returns the number of rows read, and the pieces that are left. These begin with the last row read, if any,
        since what ends a table is told by the row before it.
        """
        n_threads = min(pa.cpu_count(), _MOST_THREADS)
        pending: deque[tuple[str, Future[Block | None]]] = deque()
        latest, last_row, n_rows = next(pieces, ""), "", 0
        with ThreadPoolExecutor(n_threads) as pool:
            while self.applies:
                while len(pending) <= n_threads and (following := next(pieces, None)) is not None:
                    pending.append((latest, pool.submit(self._parse, latest)))
                    latest = following
                if not pending or (block := pending[0][1].result()) is None:
                    break
                piece, _ = pending.popleft()
                last_row = piece[piece.rfind("\n", 0, -1) + 1 :]
                n_rows += len(block)
                yield block
        return n_rows, chain([last_row], [piece for piece, _ in pending], [latest], pieces)

    def _parse(self, piece: str) -> Block | None:
        """The piece as a block with a row for each of its lines, or None."""
        n_quotes = piece.count('"') if '"' in piece else 0
        if n_quotes % 2 or self.careful.needs_care(piece) or self._has_trouble(piece):
            return None
        try:
            is_wide = self.n_leading is not None and not n_quotes
            cells = self._as_one_column(piece) if is_wide else self._by_columns(piece, n_quotes > 0)
        except (pa.ArrowInvalid, UnicodeError, OverflowError):
            return None
        if cells is None:
            return None
        values, texts = cells
        # A row with no values may be an empty line or a title.
        if np.isinf(values).any() or np.isnan(values[np.isnan(values[:, 0])]).all(axis=1).any():
            return None
        return self.careful.assemble(values, texts)

    def _by_columns(self, piece: str, has_quotes: bool) -> _Cells | None:
        table = self._read(piece, self.titles, self.conversion)
        if has_quotes and table.num_rows != piece.count("\n"):  # a cell of several lines, or two stray quotes
            return None
        n_variables = len(self.careful.roles.variables)
        for place, coding in self.coded.items():
            cells = table.column(place).combine_chunks().dictionary_encode()
            numbers = [self.careful.spelling.value(cell, coding) for cell in cells.dictionary.to_pylist()]
            if None in numbers:
                return None
            table = table.set_column(place, "", pa.array(numbers, pa.float64()).take(cells.indices))
        (batch,) = table.select(range(n_variables)).to_batches()
        values = np.require(batch.to_tensor(null_to_nan=True).to_numpy(), requirements=["C", "W"])
        return values, {j: table.column(place).to_pylist() for place, j in enumerate(self.texts, n_variables)}

    def _as_one_column(self, piece: str) -> _Cells | None:
        """Arrow pays for every column of every piece, so a wide table's numbers are given to it one to a line."""
        assert self.n_leading is not None
        sep, n_variables = self.careful.splitter.sep, len(self.careful.roles.variables)
        lines = piece.removesuffix("\n").split("\n")
        if any(line.count(sep) != len(self.titles) - 1 for line in lines):
            return None
        rows = [line.split(sep, self.n_leading) for line in lines]
        # Arrow would take a byte-order mark off the first number, so a line of our own comes first.
        numbers = "\n".join(["0", *(row[-1] for row in rows), ""]).replace(sep, "\n")
        values = self._read(numbers, ["number"], self.one_column).column(0).to_numpy()[1:]
        if len(values) != len(rows) * n_variables:
            return None
        return values.reshape(len(rows), n_variables).copy(), {j: [row[j] for row in rows] for j in self.texts}

    def _read(self, text: str, titles: list[str], conversion: csv.ConvertOptions) -> pa.Table:
        data = text.encode()
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=titles),
            csv.ParseOptions(delimiter=self.careful.splitter.sep, ignore_empty_lines=False),
            conversion,
        )

    def _has_trouble(self, piece: str) -> bool:
        # Looking for one character is far quicker than for several, and mostly settles it.
        return any(
            sign.strip("\n")[-1:] in piece and (sign in piece or (sign[0] == "\n" and piece.startswith(sign[1:])))
            for sign in self.signs_of_trouble
        )
