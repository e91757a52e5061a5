"""A table of delimited text, from its lines to a scan."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, pairwise

import pyarrow as pa

from qspca._errors import InputError
from qspca._io.cells import Spelling, infer_spelling
from qspca._io.column_kinds import SampledColumns, content
from qspca._io.columnar import scan_long
from qspca._io.conversion import CellReader
from qspca._io.long import is_long
from qspca._io.names import made_up, unique
from qspca._io.options import Options
from qspca._io.roles import assign_roles
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names
from qspca._io.text.decoding import Line, Text
from qspca._io.text.ending import LONGEST_FOOTER, first_table, without_footer
from qspca._io.text.fast import FastParser
from qspca._io.text.layout import TextLayout, find_layout
from qspca._io.text.parsing import Parser
from qspca._io.text.rows import Splitter, first_rows
from qspca._runtime import memory
from qspca._text import without_apostrophe

# What is looked at to find the layout, and to judge the columns. More would slow the reading of a clean file.
_HEAD_ROWS, _SAMPLE_ROWS, _SAMPLE_CHARACTERS = 150, 1000, 250_000
# A piece this long stays in the processor's cache; one of this many rows repays Arrow's cost for each column.
_PIECE_CHARACTERS, _PIECE_ROWS = 2**20, 256
_TEXT_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Grid:
    """Lines that hold a table, and how to split them."""

    source: str
    lines: Callable[[], Iterator[Line]]
    n_lines: int
    splitter: Splitter
    text: Text | None = None  # where the lines are a file's own, which can then be parsed in large pieces

    def head(self) -> list[Line]:
        """The first rows that are not empty."""
        return first_rows(self.splitter.rows(self.lines()), _HEAD_ROWS, 4 * _SAMPLE_CHARACTERS)

    def body(
        self, layout: TextLayout, notes: list[str], lines: Iterable[Line] | None = None, n_read: int = 0
    ) -> Iterator[Line]:
        """The rows of data; or, given the `lines` that follow `n_read` of them, the remaining ones."""
        rows = self.splitter.rows(self.lines() if lines is None else lines, with_empty=True)
        rows = dropwhile(lambda row: row[0] < layout.first_line, rows)
        if not layout.is_declared:
            rows = first_table(rows, layout.header_text, self.splitter, Spelling(), notes)
        n_left = None if layout.n_rows is None else layout.n_rows - n_read
        for row in without_footer(rows, layout.width, n_left, self.splitter, notes):
            n_read += 1
            yield row
        if layout.n_rows not in (None, n_read):
            raise InputError(
                f"{self.source} declares {layout.n_rows} rows and has {n_read}; copy it again, or correct line 2."
            )

    def blocks(
        self, layout: TextLayout, parser: Parser, row_length: int, size: int, notes: list[str]
    ) -> Iterator[Block]:
        """The rows as numbers, about `size` at a time or fewer: quickly while the text is clean, then with care."""
        lines, n_read = None, 0
        if self.text is not None:
            length = min(max(_PIECE_CHARACTERS, _PIECE_ROWS * row_length), size * row_length)
            # A quoted cell of the header may run on for several lines.
            numbers = (number for number, _ in self.splitter.rows(self.lines(), with_empty=True))
            first = next(number for number in numbers if number >= layout.first_line)
            pieces = self.text.pieces(first, length, n_last=LONGEST_FOOTER + 1)
            n_read, rest = yield from FastParser(parser, layout.header_text).blocks(pieces)
            lines = self.text.lines_of(rest, first + max(n_read - 1, 0))
        rows = islice(self.body(layout, notes, lines, max(n_read - 1, 0)), 1 if n_read else 0, None)
        while batch := list(islice(rows, size)):
            yield parser.block(batch)


def scan_grid(grid: Grid, options: Options, notes: list[str], layout: TextLayout | None = None) -> Scan:
    """Find the table among the lines, unless its `layout` is given, and the role of each column."""
    if options.covariance:
        grid = _triangle_padded(grid)
    table = layout or find_layout(grid.head(), grid.splitter, options, grid.source, notes)
    titles = table.header if options.names is None else column_names(options, table.width, grid.source)
    names = unique(list(map(without_apostrophe, titles)), notes) if titles else made_up(table.width)
    of_text = ("skip_rows", *(() if table.is_declared else ("header", "header_rows")))
    if is_long(names, options, grid.source, notes):
        scan = scan_long(_as_text(grid, table, names, notes), grid.source, options, notes, grid.splitter.sep)
        return replace(scan, options_used=(*scan.options_used, *of_text))
    samples, row_length = _sample_columns(grid, table, Spelling(options.na_values))
    kinds = _kinds(samples, titles, table, Spelling(options.na_values))
    least_width = 1 + max((j for j, kind in enumerate(kinds) if kind != "empty"), default=0)
    # Turned, a table with no header has x0, x1, ... as the names of its variables, not of these columns.
    of_columns = replace(options, drop=(), select=()) if options.transpose and not titles else options
    columns = SampledColumns(grid.source, names, kinds, samples, table.is_declared)
    roles = assign_roles(columns, of_columns, notes)
    # Counts such as 9.531 show nothing of the decimal mark, but the scores beside them may.
    numbers = (samples[j] for j in (*roles.variables, *columns.of_kind("describing")))
    spelling = infer_spelling(numbers, options.na_values, options.decimal, grid.splitter.sep, notes)
    if table.is_declared:
        spelling = replace(spelling, points_are_decimal=True)

    def blocks(size: int, found: list[str]) -> Iterator[Block]:
        reader = CellReader(spelling, names, roles)
        parser = Parser(grid.splitter, spelling, names, roles, least_width, reader)
        return reader.checked(grid.blocks(table, parser, row_length, size, found), found)

    described = [row for row in table.annotations if options.transpose and len(row) > roles.variables[-1]]
    titled = zip(
        unique([next(filter(None, row[: roles.variables[0]]), "").strip() for row in described], []),
        described,
        strict=True,
    )
    return Scan.of_roles(
        names,
        roles,
        named=bool(titles),
        notes=notes,
        most_rows=grid.n_lines,
        blocks=blocks,
        count_rows=lambda: sum(1 for _ in grid.body(table, [])),
        annotations={title: [row[j].strip() for j in roles.variables] for title, row in titled},
        kept_rows=table.kept_rows,
        spelling=spelling,
        options_used=("decimal", "index", "codes", "long", *of_text),
    )


def _as_text(grid: Grid, layout: TextLayout, names: list[str], notes: list[str]) -> pa.Table:
    """Every cell of the table as it is written."""
    least_width = 1 + max((j for j, title in enumerate(layout.header or names) if title), default=0)
    rows, batches = grid.body(layout, notes), []
    while batch := list(islice(rows, _TEXT_BATCH_ROWS)):
        cells = (grid.splitter.cells(grid.splitter.full_width(row, least_width, len(names))) for row in batch)
        batches.append(pa.record_batch([pa.array(column) for column in zip(*cells, strict=False)][: len(names)], names))
        memory.require(3 * len(batches) * batches[0].nbytes, f"Reading {grid.source}", "save it as a wide table")
    return pa.Table.from_batches(batches, pa.schema(dict.fromkeys(names, pa.string())))


def _triangle_padded(grid: Grid) -> Grid:
    """With missing cells after each row of a lower triangle whose rows stop at the diagonal."""
    splitter = grid.splitter
    widths = [(number, text.count(splitter.joint) + 1) for number, text in splitter.rows(grid.lines())]
    triangle = widths[-1:]
    for longer, shorter in pairwise(reversed(widths)):
        if shorter[1] != longer[1] - 1:
            break
        triangle.append(shorter)
    if len(triangle) < 2:
        return grid
    padding = {number: f"{splitter.sep}NA" * (triangle[0][1] - width) for number, width in triangle}
    return replace(grid, lines=lambda: ((i, text + padding.get(i, "")) for i, text in grid.lines()), text=None)


def _sample_columns(grid: Grid, layout: TextLayout, spelling: Spelling) -> tuple[list[Sequence[str]], int]:
    """The first cells of each column, and a row's mean length.

    Where a column's first cells are all missing, the first that are not, however far down.
    """

    def cells(row: Line) -> list[str]:
        split = grid.splitter.cells(row[1])
        return split if len(split) == layout.width else split[: layout.width] + [""] * (layout.width - len(split))

    rows = grid.body(layout, [])
    head = first_rows(rows, _SAMPLE_ROWS, _SAMPLE_CHARACTERS)
    if not head:
        raise InputError(f"{grid.source} has a header and no rows of data; check the step that wrote it.")
    samples: list[Sequence[str]] = list(zip(*map(cells, head), strict=True))
    later: dict[int, list[str]] = {j: [] for j, column in enumerate(samples) if all(map(spelling.is_missing, column))}
    undecided = list(later)
    while undecided and (row := next(rows, None)):
        split = cells(row)
        for j in undecided:
            if not spelling.is_missing(split[j]):
                later[j].append(split[j])
        undecided = [j for j in undecided if len(later[j]) < 5]
    for j, found in later.items():
        samples[j] = found or samples[j]
    return samples, 1 + sum(len(text) for _, text in head) // len(head)


def _kinds(samples: list[Sequence[str]], titles: list[str] | None, layout: TextLayout, spelling: Spelling) -> list[str]:
    kinds = [layout.kinds.get(j) or content(column, spelling) for j, column in enumerate(samples)]
    for j, kind in enumerate(kinds):
        if kind == "blank" and not (titles[j] if titles else "".join(samples[j]).strip()):
            kinds[j] = "empty"
    return kinds
