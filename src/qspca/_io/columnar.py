"""Tables whose columns have types of their own, as Arrow arrays: Parquet, Feather and the frames of other programs."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._io.cells import Spelling, as_floats, infer_spelling, is_number, split_flag
from qspca._io.column_kinds import SampledColumns, content
from qspca._io.conversion import CellReader
from qspca._io.long import is_long, widened
from qspca._io.names import matching, unique
from qspca._io.options import Options
from qspca._io.roles import assign_roles
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names
from qspca._table.answers import Coding, is_answer, own_number

_SAMPLE_ROWS, _LEAST_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 20, 200_000

#: From an Arrow array, its column's position and its first row's, to numbers.
Convert = Callable[[Any, int, int], Any]


class Columns(Protocol):
    """A table's columns by position."""

    schema: pa.Schema
    n_rows: int

    def first_arrays(self, n_rows: int) -> Iterator[Any]:
        """The start of each column."""

    def whole(self) -> pa.Table:
        """Every column at once."""

    def batches(
        self, numeric: Sequence[int], others: Sequence[int], size: int, convert: Convert
    ) -> Iterator[tuple[Floats, list[Any]]]:
        """At most `size` rows at a time: the `numeric` columns converted, and the `others` as they are."""


class ColumnsInMemory:
    """`Columns` of an Arrow table."""

    def __init__(self, table: pa.Table) -> None:
        self.table, self.schema, self.n_rows = table, table.schema, table.num_rows

    def first_arrays(self, n_rows: int) -> Iterator[Any]:
        return iter(self.table.slice(0, n_rows).columns)

    def whole(self) -> pa.Table:
        return self.table

    def batches(
        self, numeric: Sequence[int], others: Sequence[int], size: int, convert: Convert
    ) -> Iterator[tuple[Floats, list[Any]]]:
        for start in range(0, self.n_rows, size):
            arrays = self.table.slice(start, size).columns
            yield np.array([convert(arrays[j], j, start) for j in numeric], float).T, [arrays[j] for j in others]


def scan_columns(
    table: Columns, source: str, options: Options, notes: list[str], kinds: dict[int, str] | None = None
) -> Scan:
    """Give each column its role from its type, its name and its first cells, unless its kind is among `kinds`."""
    width = len(table.schema)
    if not table.n_rows or not width:
        raise InputError(f"{source} has no rows of data; check the step that wrote it.")
    titles = table.schema.names if options.names is None else column_names(options, width, source)
    names = unique([title.strip() for title in titles], notes)
    if not is_long(names, options, source, notes):
        return _scan_wide(table, names, kinds or {}, source, options, notes)
    whole = table.whole()
    arrays = [
        pa.array(_texts(array, field)) if _period_frequency(field) else array
        for array, field in zip(whole.columns, table.schema, strict=True)
    ]
    return scan_long(pa.table(arrays, names), source, options, notes, classes=[names[j] for j in _categories(table)])


def scan_long(
    table: pa.Table,
    source: str,
    options: Options,
    notes: list[str],
    sep: str | None = None,
    classes: Sequence[str] = (),
) -> Scan:
    """A table with one value a row. `sep` is that of a text file, whose cells have no types."""
    wide = widened(table, source, options, notes, sep)
    names = unique(wide.table.column_names, notes)
    kinds = {0: "index"} | dict.fromkeys(range(1, 1 + len(wide.about_samples)), "annotation")
    of_wide = replace(options, decimal=wide.spelling.mark)
    scan = _scan_wide(ColumnsInMemory(wide.table), names, kinds, source, of_wide, notes, was_long=True)
    # In text, digits are numbers unless they name the samples.
    texts = [name for name in scan.identifiers if sep is None or name not in wide.about_samples]
    scan.identifiers = [*texts, *classes, *wide.sample_columns]
    scan.set_aside = [*scan.set_aside, *table.column_names]
    scan.spelling = scan.spelling if sep is None else wide.spelling
    return scan


def _scan_wide(
    table: Columns,
    names: list[str],
    fixed: dict[int, str],
    source: str,
    options: Options,
    notes: list[str],
    was_long: bool = False,
) -> Scan:
    fields = list(table.schema)
    arrays = list(table.first_arrays(min(_SAMPLE_ROWS, max(_LEAST_SAMPLE_ROWS, _SAMPLE_CELLS // len(fields)))))
    samples = [_texts(array, field) for array, field in zip(arrays, fields, strict=True)]
    saved_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    is_ordered = _categories(table)
    categories = {j: _levels(arrays[j]) if ordered else [] for j, ordered in is_ordered.items()}
    kinds = [
        fixed.get(j)
        or ("index" if field.name in saved_index else _kind(field, samples[j], Spelling(options.na_values)))
        for j, field in enumerate(fields)
    ]
    columns = SampledColumns(source, names, kinds, samples, was_long, categories)
    columns.mark([j for j in columns.of_kind("number") if not is_ordered.get(j, True)], "text")
    if not was_long:
        columns.mark(_declared_text(fields, columns, options), "declared text")
    roles = assign_roles(columns, options, notes)
    roles.identifiers += [
        j for j in roles.annotations if j in categories or not (_is_numeric(fields[j].type) or _are_amounts(samples[j]))
    ]
    as_text = {j for j in roles.variables if not _is_numeric(fields[j].type)}
    spelling = infer_spelling((samples[j] for j in sorted(as_text)), options.na_values, options.decimal, ",", notes)
    numbering = _saved_range(saved_index, table.n_rows) if roles.index is None else None
    others = [j for j in dict.fromkeys([roles.index, *roles.annotations]) if j is not None]

    def convert(reader: CellReader, array: Any, j: int, start: int) -> Any:
        if j not in as_text:
            return array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        cells = _texts(array, fields[j])
        counts = Counter(cells)
        value_of = {cell: reader.value(cell, j, count) for cell, count in counts.items()}
        if unread := [cell for cell, value in value_of.items() if value is None]:
            row = start + cells.index(unread[0])
            place = f"sample {table.whole()[0][row].as_py()!r}" if was_long else f"row {row + 1}"
            value_of |= {cell: reader.refuse(cell, j, f"{source}, {place}", counts[cell]) for cell in unread}
        return [value_of[cell] for cell in cells]

    def blocks(size: int, found: list[str]) -> Iterator[Block]:
        reader = CellReader(spelling, names, roles)
        return reader.checked(unchecked_blocks(size, partial(convert, reader)), found)

    def unchecked_blocks(size: int, convert: Convert) -> Iterator[Block]:
        start = 0
        for values, arrays in table.batches(roles.variables, others, size, convert):
            texts = {j: _texts(array, fields[j]) for j, array in zip(others, arrays, strict=True)}
            index = None if numbering is None else list(map(str, numbering[start : start + len(values)]))
            yield Block(
                values,
                index if roles.index is None else texts[roles.index],
                {names[j]: texts[j] for j in roles.annotations},
            )
            start += len(values)

    return Scan.of_roles(
        names,
        roles,
        named=True,
        notes=notes,
        most_rows=table.n_rows,
        blocks=blocks,
        spelling=Spelling(options.na_values, settled=True),
        options_used=("decimal", "index", "codes", "long"),
    )


def _declared_text(fields: Sequence[pa.Field], columns: SampledColumns, options: Options) -> list[int]:
    """The columns of digits that are stored as text, in a file that stores most of its numbers as numbers.

    A missing code, a flag or an answer among the digits explains the type, so such a column is read. So is one of
    fractions alone, and one that was selected.
    """
    numbers = columns.of_kind("number")
    stored = [j for j in numbers if not _is_numeric(fields[j].type)]
    spelling, given = Spelling(options.na_values), Coding.of(options.codes)
    selected = set(matching(options.select, columns.names))

    def is_readable(word: str) -> bool:
        is_coded = given.value(word) is not None or is_answer(word) or own_number(word) is not None
        return spelling.is_missing(word) or is_coded or split_flag(word) is not None

    def is_explained(j: int) -> bool:
        cells = set(map(str.strip, columns.samples[j])) - {""}
        words = [cell for cell in cells if not is_number(cell) or cell in options.na_values]
        return all(map(is_readable, words)) if words else not all(map(str.isdecimal, cells))

    is_typed = 2 * len(stored) < len(numbers) and not options.transpose
    return [j for j in stored if is_typed and columns.names[j] not in selected and not is_explained(j)]


def _are_amounts(cells: Sequence[str]) -> bool:
    """Whether text holds measurements, and no labels: it has fractions, and seldom repeats."""
    return bool((np.nan_to_num(as_floats(cells)) % 1).any()) and 2 * len(set(cells)) > len(cells)


def _categories(table: Columns) -> dict[int, bool]:
    """Whether each column of categories is ordered. Parquet stores one of numbers as plain numbers, with a remark."""
    remarks = {
        column["field_name"]: bool(column["metadata"]["ordered"])
        for column in (table.schema.pandas_metadata or {}).get("columns", [])
        if column["pandas_type"] == "categorical"
    }
    return {
        j: remarks.get(field.name, False) or getattr(field.type, "ordered", False)
        for j, field in enumerate(table.schema)
        if field.name in remarks or pa.types.is_dictionary(field.type)
    }


def _levels(array: Any) -> list[str]:
    """A category's levels in their stored order; none if it is stored as plain values."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return [str(level) for level in array.dictionary.to_pylist()] if pa.types.is_dictionary(array.type) else []


def _saved_range(saved_index: list[Any], n_rows: int) -> range | None:
    """The row names that pandas stores as a range and not as a column, unless they only count from 0."""
    if len(saved_index) != 1 or not isinstance(stored := saved_index[0], dict):
        return None
    numbering = range(stored["start"], stored["stop"], stored["step"])
    is_default = stored["name"] is None and numbering == range(n_rows)
    return None if is_default or len(numbering) != n_rows else numbering


def _texts(array: Any, field: pa.Field) -> list[str]:
    try:
        values = array.to_pylist()
    except OverflowError:  # Python's dates end in 9999, and a time zone can push the last day beyond
        values = array.cast(pa.string()).to_pylist()
    if frequency := _period_frequency(field):
        return ["" if value is None else str(pd.Period(ordinal=value, freq=frequency)) for value in values]
    return ["" if value is None else str(value) for value in values]


def _period_frequency(field: pa.Field) -> str | None:
    """For pandas' periods, which are stored as whole numbers. They have a type only once pandas has registered it."""
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(about[b"ARROW:extension:metadata"])["freq"]
    return field.type.freq if getattr(field.type, "extension_name", "") == "pandas.period" else None


def _is_numeric(arrow_type: Any) -> bool:
    types = pa.types
    return any(
        test(arrow_type)
        for test in (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    )


def _kind(field: pa.Field, cells: list[str], spelling: Spelling) -> str:
    if pa.types.is_temporal(field.type) or _period_frequency(field):
        return "date"
    if _is_numeric(field.type):
        return "number"
    # Numbers are stored as text when one stray word is among them; categories are classes whatever they look like.
    kind = "text" if pa.types.is_dictionary(field.type) or pa.types.is_nested(field.type) else content(cells, spelling)
    return "text" if kind == "blank" else kind
