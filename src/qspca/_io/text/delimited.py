"""A table of delimited text, from its lines to a scan."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, islice

from qspca._errors import InputError
from qspca._io.cells import Spelling, infer_spelling
from qspca._io.names import counted, made_up, unique
from qspca._io.options import Options
from qspca._io.roles import assign_roles, content
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names
from qspca._io.text.decoding import Line
from qspca._io.text.layout import Layout, excerpt, find_layout, is_comment, is_footer
from qspca._io.text.parsing import Parser
from qspca._io.text.rows import Splitter, first_rows

_SAMPLE_ROWS = 1000
_SAMPLE_CHARACTERS = 2 * 10**6
_LONGEST_FOOTER = 5


@dataclass(frozen=True)
class Grid:
    """Lines that hold a table, and how to split them."""

    source: str
    lines: Callable[[], Iterator[Line]]
    n_lines: int
    splitter: Splitter

    def head(self) -> list[Line]:
        return first_rows(self.splitter.rows(self.lines()), _SAMPLE_ROWS, _SAMPLE_CHARACTERS)

    def body(self, layout: Layout, notes: list[str]) -> Iterator[Line]:
        """The rows of data, without comments and without the totals or remarks below them."""
        held: deque[Line] = deque()
        count = skipped = skipped_within = 0
        rows = self.splitter.rows(self.lines(), with_empty=True)
        for row in dropwhile(lambda row: row[0] < layout.first_line, rows):
            if not row[1] or is_comment(row[1], self.splitter):
                skipped += 1
                skipped_within = skipped if row[1] else skipped_within
                continue
            skipped_within = skipped
            held.append(row)
            count += 1
            if len(held) > _LONGEST_FOOTER:
                yield held.popleft()
        while len(held) > 1 and count != layout.n_rows and is_footer(held[-1][1], self.splitter, layout.width):
            number, text = held.pop()
            count -= 1
            notes.append(f"Left out line {number}, a total or remark below the table: {excerpt(text, self.splitter)}.")
        if skipped_within:
            notes.append(f"Skipped {counted(skipped_within, 'empty or comment line')} within the table.")
        yield from held
        if layout.n_rows not in (None, count):
            raise InputError(
                f"{self.source} declares {layout.n_rows} rows and has {count}; copy it again, or correct line 2."
            )


def scan_grid(grid: Grid, options: Options, notes: list[str], layout: Layout | None = None) -> Scan:
    table = layout or find_layout(grid.head(), grid.splitter, options, grid.source, notes)
    titles = _titles(table, options, grid.source)
    names = unique(titles, notes) if titles else made_up(table.width)
    samples = _sample_columns(grid, table, Spelling(options.na_values))
    kinds = _kinds(samples, titles, table, Spelling(options.na_values))
    # Turned, a table with no header has x0, x1, ... as the names of its variables, not of these columns.
    of_columns = replace(options, drop=()) if options.transpose and not titles else options
    roles = assign_roles(names, kinds, samples, of_columns, grid.source, notes)
    numbers = (samples[j] for j in roles.variables)
    spelling = infer_spelling(numbers, options.na_values, options.decimal, grid.splitter.sep, notes)
    truths = {j for j in roles.variables if kinds[j] == "truth"}
    if truths:
        notes.append(f"Read TRUE and FALSE as 1 and 0 in {counted(len(truths), 'column')}.")
    least_width = 1 + max((j for j, kind in enumerate(kinds) if kind != "empty"), default=0)
    parser = Parser(grid.splitter, spelling, names, roles, truths, least_width)

    def blocks(size: int, found: list[str]) -> Iterator[Block]:
        rows = grid.body(table, found)
        while batch := list(islice(rows, size)):
            yield parser.block(batch)

    return Scan(
        columns=[names[j] for j in roles.variables],
        named=bool(titles),
        notes=notes,
        most_rows=grid.n_lines,
        blocks=blocks,
        count_rows=lambda: sum(1 for _ in grid.body(table, [])),
        set_aside=[names[j] for j in sorted(set(range(table.width)).difference(roles.variables))],
        annotation_columns=[names[j] for j in roles.annotations],
        identifiers=[names[j] for j in roles.identifiers],
        spelling=spelling,
        annotations={
            row[0].strip(): [row[j].strip() for j in roles.variables]
            for row in table.annotations
            if options.transpose and len(row) > roles.variables[-1]
        },
    )


def _titles(layout: Layout, options: Options, source: str) -> list[str] | None:
    return layout.header if options.names is None else column_names(options.names, layout.width, source)


def _sample_columns(grid: Grid, layout: Layout, spelling: Spelling) -> list[Sequence[str]]:
    """The first cells of each column; where those are all missing, the first that are not, however far down."""

    def cells(row: Line) -> list[str]:
        split = grid.splitter.cells(row[1])
        return split[: layout.width] + [""] * (layout.width - len(split))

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
    return samples


def _kinds(samples: list[Sequence[str]], titles: list[str] | None, layout: Layout, spelling: Spelling) -> list[str]:
    kinds = [layout.kinds.get(j) or content(column, spelling) for j, column in enumerate(samples)]
    for j, kind in enumerate(kinds):
        if kind == "blank" and not (titles[j] if titles else "".join(samples[j]).strip()):
            kinds[j] = "empty"
    return kinds
