"""``qspca read``."""

import gzip
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qspca._checks import notes_on_table
from qspca._cli.columns import Column, Tally, left_out_columns, summarised
from qspca._cli.loading import is_to_be_streamed, tell_size
from qspca._cli.read_options import read_options
from qspca._cli.terminal import collecting_notes, say, say_json, say_table, tell
from qspca._errors import InputError, Note
from qspca._files import atomic_path
from qspca._io import read_chunks
from qspca._io.names import counted, quoted
from qspca._io.options import Options
from qspca._io.reading import read_source
from qspca._io.refusal import CurableError, read_command
from qspca._io.sheets import WORKBOOK_FORMATS, text_sheet
from qspca._io.source import Source
from qspca._io.text.decoding import Text
from qspca._preprocessing import Preprocessing
from qspca._runtime.config import config
from qspca._table import Chunks, Table
from qspca._text import shortened, spreadsheet_text

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_CELLS_AT_ONCE = 10**6
_FIRST_LINES, _LINE_LENGTH = 8, 110
# The name under which the reader takes any column as the rows' names.
_ROW_NAMES = "rownames"


def read(file: str, given: Mapping[str, Any]) -> None:
    """Show each column as it is read, and write the tidy table. Of a file that is refused, show what can be shown."""
    out, source = given["out"], Source(file)
    _check_out(out, [file, given["samples"], given["names"], *given["labels"]])
    named = [*given["adjust"], *filter(None, (given["subject"], given["weights"]))]
    chosen = read_options({**given, "adjust": named})
    options = Options(**chosen)
    with config(memory=given["memory"]):
        try:
            with collecting_notes() as notes:
                table = read_chunks(file, **chosen) if is_to_be_streamed(file, chosen) else read_source(source, options)
                tally = _tally(table, options, out)
                tell_size(table, options.n_samples or tally.n_rows)
                for note in (*table.notes, *_notes_on_cells(table)):
                    notes.add(note)
        except InputError as refusal:
            if not given["as_json"]:
                _show_refused(refusal, source, options)
            if isinstance(refusal, CurableError):
                refusal.args = (refusal.message(read_command(file, options)),)
            raise
    columns = [*tally.columns(), *left_out_columns(table.notes, tally)]
    if given["as_json"]:
        size = {"n_samples": options.n_samples or tally.n_rows, "n_features": len(table.columns)}
        say_json(size | {"notes": notes, "columns": [column.as_json() for column in columns]})
    else:
        _show(columns, tally.n_rows)
    if out is not None:
        tell(f"Wrote {out}.")


def _notes_on_cells(table: Table | Chunks) -> list[Note]:
    """What a fit would note of the cells alone. A table that no fit would take is still shown."""
    with suppress(InputError):
        return notes_on_table(table, Preprocessing())
    return []


def _check_out(out: Path | None, inputs: Iterable[str | None]) -> None:
    if out is None:
        return
    if _separator(out) is None:
        raise InputError(f"Cannot tell the format of {out.name}; end it in .csv, .tsv, .csv.gz or .tsv.gz.")
    if any(out.resolve() == Path(path).expanduser().resolve() for path in inputs if path is not None):
        raise InputError(f"The tidy table would overwrite the input {out}; choose another --out.")


def _separator(out: Path) -> str | None:
    return _SEPARATORS.get(Path(out.name.lower().removesuffix(".gz")).suffix)


def _tally(table: Table | Chunks, options: Options, out: Path | None = None) -> Tally:
    """One pass over the rows, which also writes them."""
    tally = Tally(table, options)
    with nullcontext() if out is None else _writing(out) as write:
        for part in [table] if isinstance(table, Table) else table:
            tally.add(part)
            if write is not None:
                for frame in _tidy_frames(part, options):
                    write(frame)
    return tally


@contextmanager
def _writing(out: Path) -> Iterator[Any]:
    """A function that appends a frame's rows to `out`, which appears only once it is whole."""
    sep, is_first = _separator(out), iter([True])
    # Between tabs, 1.234 beside whole numbers could be over a thousand.
    digits = (lambda number: repr(float(number)).removesuffix(".0")) if sep == "," else None
    opened: Any = gzip.open if out.suffix.lower() == ".gz" else open
    with atomic_path(out) as draft, opened(draft, "wt", encoding="utf-8", newline="") as stream:
        yield lambda frame: frame.to_csv(
            stream, sep=sep, header=next(is_first, False), index=False, float_format=digits, lineterminator="\n"
        )


def _tidy_frames(table: Table, options: Options) -> Iterator[pd.DataFrame]:
    """A few rows at a time: their names, the annotations that were asked for, and the variables."""
    step = max(_CELLS_AT_ONCE // len(table.columns), 1)
    for start in range(0, table.shape[0], step):
        rows = slice(start, start + step)
        described = {} if table.index is None else {_ROW_NAMES: table.index[rows]}
        if (annotations := table.annotations) is not None:
            asked = [*annotations.attrs["labels"], *options.annotations]
            described |= {name: annotations[name].iloc[rows].tolist() for name in asked}
        texts = pd.DataFrame(described).map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
        numbers = pd.DataFrame(
            np.asarray(replace(table, values=table.values[rows]), dtype=float), columns=table.columns
        )
        yield (pd.concat([texts, numbers], axis=1) if described else numbers).rename(columns=spreadsheet_text)


def _show(columns: list[Column], n_rows: int) -> None:
    lines = summarised(columns, n_rows)
    say_table(["Column", "Role", "Coding", "Range", "Gaps"], (line.cells(n_rows) for line in lines), range(4))
    if len(lines) < len(columns):
        say()
        say("Columns that are alike share a line; --json lists each one.")


def _show_refused(refusal: InputError, source: Source, options: Options) -> None:
    """The columns, with those at fault marked; or, where there is no table to show, how the file begins."""
    cells = refusal.cells if isinstance(refusal, CurableError) else {}
    faulty = [
        Column(name, "refused", f"{counted(count, 'bad cell')}: {quoted(examples, 3)}")
        for name, (count, examples) in cells.items()
    ]
    with suppress(InputError):
        if faulty:
            others = replace(options, drop=(*options.drop, *cells), keep=sorted(set(options.keep).difference(cells)))
            tally = _tally(table := read_source(source, others), others)
            rest = [
                each for each in (*tally.columns(), *left_out_columns(table.notes, tally)) if each.name not in cells
            ]
            _show([*faulty, *rest], tally.n_rows)
            return
    if faulty:
        _show(faulty, 0)
        say()
    with suppress(InputError):
        if lines := _first_lines(source, options):
            say(f"{source.name} begins:")
            for number, text in lines:
                say(f"{number:>4}  {shortened(text, _LINE_LENGTH)}")


def _first_lines(source: Source, options: Options) -> list[tuple[int, str]]:
    if source.format() in WORKBOOK_FORMATS:
        return [(number, " | ".join(cells)) for number, cells in text_sheet(source, options.sheet)[:_FIRST_LINES]]
    if source.format() != "text":
        return []
    lines = Text(source, options.encoding, [], thorough=False).lines()
    return list(islice((line for line in lines if line[0] > options.skip_rows and line[1].strip()), _FIRST_LINES))
