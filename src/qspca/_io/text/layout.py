"""Where the table begins among a file's rows, and what its columns are called."""

from dataclasses import dataclass, field
from itertools import pairwise

from qspca._errors import InputError, Note
from qspca._io.cells import Spelling, is_number
from qspca._io.column_kinds import counts_rows
from qspca._io.names import counted
from qspca._io.options import Options, flag
from qspca._io.text import header as headers
from qspca._io.text.decoding import Line
from qspca._io.text.ending import head_of_first_table, is_footer
from qspca._io.text.preview import Preview, Row
from qspca._io.text.rows import Splitter, excerpt, is_comment
from qspca._table.answers import Coding

_MOST_LEVELS_ABOVE = 3
_TITLE_ROWS = 6


@dataclass
class TextLayout:
    """What has to be known before the rows of data can be read."""

    width: int
    first_line: int  # of the data
    header: list[str] | None = None
    kinds: dict[int, str] = field(default_factory=dict)  # of the columns whose role the format fixes
    annotations: list[list[str]] = field(default_factory=list)  # rows that describe the columns
    n_rows: int | None = None  # as the file declares
    header_text: str | None = None  # to know the header if it comes again
    kept_rows: list[str] = field(default_factory=list)  # that would describe the columns, but were asked for
    is_declared: bool = False  # by a format that also fixes the decimal point


def find_layout(head: list[Line], splitter: Splitter, options: Options, source: str, notes: list[str]) -> TextLayout:
    """Work out the layout from the first rows, as far as the options leave it open."""
    spelling = Spelling(options.na_values)
    if all(is_comment(text, splitter) for _, text in head):
        cure = f"pass a smaller {flag('skip_rows')}" if options.skip_rows else "check the step that wrote it"
        raise InputError(f"{source} has no rows of data; {cure}.")
    preview = Preview(head_of_first_table(head, splitter, spelling), splitter, spelling, Coding.of(options.codes))
    rows = preview.rows
    start = _first_data_row(preview)
    if options.header is False or options.header_rows == 0:
        main = None
    elif options.header_rows:
        main = next((i for i, row in enumerate(rows) if not row.is_comment and row.filled >= min(preview.width, 2)), 0)
    else:
        main = _find_header(preview, start, options, notes)
    if main is None:
        while start and (_could_be_data(preview, rows[start - 1]) or _is_all_missing(preview, rows[start - 1])):
            start -= 1
        if start == len(rows):
            raise InputError(f"{source} has no rows of numbers; if it was split wrongly, pass {flag('sep')}.")
        layout, top = TextLayout(preview.width, rows[start].number), start
    else:
        layout, top = _headed_layout(preview, main, options, notes)
    if above := [text for number, text in head if number < rows[top].number]:
        notes.append(f"Skipped {counted(len(above), 'line')} above the table, from {excerpt(above[0], splitter)}.")
    return layout


def _first_data_row(preview: Preview) -> int:
    """The position of the first row with numbers where the table has them; the number of rows if there is none."""
    rows, numeric = preview.rows, preview.numeric

    def is_data(row: Row) -> bool:
        return (
            not row.is_comment and row.width == preview.width and len(row.numbers & numeric) > len(row.words & numeric)
        )

    # Rows that describe the samples may stand above the names, indented, and hold numbers too.
    n_indented = next((i for i, row in enumerate(rows) if row.cells[0]), 0)
    first = n_indented if len(numeric) > 1 and numeric <= rows[n_indented].words else 0
    # So may a row that numbers the columns.
    first = next(
        (i + 1 for i, pair in enumerate(pairwise(rows[:_TITLE_ROWS])) if _numbers_names(*pair, numeric)), first
    )
    start = next(
        (i for i, row in enumerate(rows) if i >= first and is_data(row) and preview.is_mostly_filled(row)), None
    )
    if start is None:
        start = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    while 0 < start < len(rows) and is_data(rows[start - 1]) and not rows[start - 1].words & numeric:
        start -= 1
    return start


def _numbers_names(row: Row, below: Row, numeric: set[int]) -> bool:
    """Whether a row only counts 1, 2, 3, ... above a row of distinct names."""
    counts = counts_rows([cell for cell in row.cells if cell], least=3)
    return counts and numeric <= below.words and len({below.cells[j] for j in numeric}) == len(numeric) > 1


def _could_be_data(preview: Preview, row: Row) -> bool:
    """A faulty first row is to be reported, not skipped as a title."""
    if row.is_comment:
        return False
    return (bool(row.numbers) and preview.is_mostly_filled(row)) or (row.width > 1 and not row.words)


def _is_all_missing(preview: Preview, row: Row) -> bool:
    """A sample with no values. Only spellings that no one would call a column count: Na is sodium."""
    cells = {cell for j, cell in enumerate(row.cells) if j in preview.numeric}
    return row.width == preview.width and any(cells) and cells <= {"", "?", ".", "NA", "NaN", "nan", "null"}


def _find_header(preview: Preview, start: int, options: Options, notes: list[str]) -> int | None:
    """The position of the row that names the columns, with a note if that is not obvious."""
    main = _header_above(preview, start)
    if (
        main is None
        and start < len(preview.rows)
        and (options.header or headers.is_numeric_header(preview, start, options))
    ):
        main = start
    if main is None and options.header is None and options.names is None:
        cure = f"name them with {flag('names')}, or pass {flag('header', True)} if the first row holds names."
        notes.append(
            Note("header", "Found no header, so the columns are called x0, x1 and so on", cure, is_serious=True)
        )
    if main is not None and options.header is None:
        row = preview.rows[main]
        if row.numbers & preview.numeric or row.is_comment:
            taken = f"Took line {row.number} ({excerpt(row.text, preview.splitter)}) as the header"
            notes.append(Note("header", taken, f"if it is not, pass {flag('header', False)}."))
    return main


def _header_above(preview: Preview, start: int) -> int | None:
    """Of the rows above the data, the one that names the most columns."""
    rows = preview.rows

    def could_name(i: int, row: Row) -> bool:
        is_last = i == start - 1
        is_sentence = row.width > preview.width or not {"-", "--"}.isdisjoint(row.cells)
        if preview.splitter.sep == " " and is_sentence and not is_last:
            return False
        is_one_short = row.width == preview.width - 1 and not row.words and is_last
        return (
            not (row.is_comment or _is_all_missing(preview, row))
            and (len(row.words) >= max(len(row.numbers), 1) or is_one_short)
            and (preview.is_mostly_filled(row) or (is_last and preview.touches_next(i) and row.filled > 1))
        )

    if candidates := [i for i, row in enumerate(rows[:start]) if could_name(i, row)]:
        return max(candidates, key=lambda i: (len(set(rows[i].cells) - {""}), preview.touches_next(i), -i))
    # numpy.savetxt and PLINK 2 write the header as a comment.
    if start and rows[start - 1].is_comment and rows[start - 1].width == preview.width > 1:
        return start - 1 if preview.touches_next(start - 1) else None
    return None


def _headed_layout(preview: Preview, main: int, options: Options, notes: list[str]) -> tuple[TextLayout, int]:
    """The layout of a table whose names are in row `main` or around it, and the position of its first row."""
    rows, splitter = preview.rows, preview.splitter
    layout = TextLayout(preview.width, 0, header_text=rows[main].text)
    if options.header_rows:
        above, below = [], [i for i in range(main + 1, len(rows)) if not rows[i].is_comment][: options.header_rows - 1]
        worded = below
    else:
        above = _levels_above(preview, main)
        below = _describing_rows(preview, main, options, layout.kept_rows)
        worded = [i for i in below if rows[i].words & preview.numeric - {preview.label_column}]
    levels = [*above, main, *below]
    layout.header, used = headers.header_names([preview.all_cells(rows[i]) for i in levels], len(above), preview.in_use)
    joined = [levels[level] for level in used]
    if len(joined) > 1:
        notes.append(f"Joined lines {' and '.join(str(rows[i].number) for i in joined)} into the columns' names.")
    for i in (i for i in below if i not in joined):
        way_back = flag("keep", rows[i].label) if rows[i].label else flag("header_rows", 1)
        cure = "" if i in worded else f"; to read it as data pass {way_back}"
        notes.append(
            f"Left out line {rows[i].number} below the header, which describes the columns: "
            f"{excerpt(rows[i].text, splitter)}{cure}."
        )
    layout.annotations = [preview.all_cells(rows[i]) for i in [*above, *below]]
    last = max([main, *below])
    if (
        len(levels) > 1
        and len(layout.header) > preview.label_column
        and last + 1 < len(rows)
        and headers.is_index_title_row(preview, last + 1)
    ):
        last += 1
        layout.header[preview.label_column] = rows[last].label
    layout.first_line = rows[last].number + 1
    body = [row.text for row in preview.below(last) if not is_footer(row.text, splitter, preview.width)]
    _fit_header(layout, body, splitter, rows[main].number)
    return layout, min(joined)


def _levels_above(preview: Preview, main: int) -> list[int]:
    """The rows directly above the names that could be higher levels of them."""
    first = main
    while first and main - first < _MOST_LEVELS_ABOVE and preview.touches_next(first - 1):
        row = preview.rows[first - 1]
        if row.is_comment or row.width != preview.rows[main].width or not any(row.cells[1:]):
            break
        first -= 1
    return list(range(first, main))


def _describing_rows(preview: Preview, main: int, options: Options, kept: list[str]) -> list[int]:
    """The rows directly below the names that describe the columns, up to one that the user asked for."""
    found: list[int] = []
    for i, row in enumerate(preview.rows[main + 1 :], main + 1):
        if row.is_comment:
            continue
        if headers.is_row_of_words(preview, i, options.transpose):
            found.append(i)
        elif (
            options.covariance
            or options.long
            or not (
                headers.is_row_of_codes(preview, i, options.transpose) or headers.is_numbered_level(preview, main, i)
            )
        ):
            break
        elif row.label in (*options.keep, *(options.columns or ())):
            kept += [other.label for other in preview.rows[i:]]
            break
        else:
            found.append(i)
    return found


def _fit_header(layout: TextLayout, body: list[str], splitter: Splitter, line: int) -> None:
    """Reconcile the header's length with the rows'."""
    header = layout.header or []
    while len(header) > layout.width and not header[-1]:
        header.pop()
    if len(header) < layout.width and body:
        firsts = [splitter.cells(row, 1)[0] for row in body]
        n_titled = max((j + 1 for j, title in enumerate(header) if title), default=0)
        if not any(cell.strip() for row in body for cell in splitter.cells(row)[n_titled:]):
            header += [""] * (layout.width - len(header))
        elif len(header) == layout.width - 1 and (len(set(firsts)) == len(firsts) or not any(map(is_number, firsts))):
            header.insert(0, "")  # R gives the row names no title
        else:
            raise InputError(
                f"{splitter.place} {line} names {counted(len(header), 'column')} but the rows below have "
                f"{layout.width}; mend the header, or pass {flag('sep')}, {flag('skip_rows')} or "
                f"{flag('header', False)}."
            )
    layout.width = len(header)
    if not header[0] and any(header) and any(splitter.cells(row, 1)[0].strip() for row in body):
        layout.kinds[0] = "index"
