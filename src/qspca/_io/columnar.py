"""Tables whose columns have types of their own, as Arrow arrays: Parquet, Feather and the frames of other programs."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._io.cells import TRUTH, Spelling, infer_spelling
from qspca._io.column_kinds import content
from qspca._io.names import unique
from qspca._io.options import Options
from qspca._io.roles import SampledColumns, assign_roles
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names

_SAMPLE_ROWS, _LEAST_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 20, 200_000

#: From an Arrow array, its column's position and its first row's, to numbers.
Convert = Callable[[Any, int, int], Any]


class Columns(Protocol):
    """A table's columns by position."""

    schema: pa.Schema
    n_rows: int

    def first_arrays(self, n_rows: int) -> Iterator[Any]:
        """The start of each column."""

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

    def batches(
        self, numeric: Sequence[int], others: Sequence[int], size: int, convert: Convert
    ) -> Iterator[tuple[Floats, list[Any]]]:
        for start in range(0, self.n_rows, size):
            arrays = self.table.slice(start, size).columns
            yield np.array([convert(arrays[j], j, start) for j in numeric], float).T, [arrays[j] for j in others]


def scan_columns(table: Columns, source: str, options: Options, notes: list[str]) -> Scan:
    """Give each column its role from its type, its name and its first cells."""
    schema, width = table.schema, len(table.schema)
    if not table.n_rows or not width:
        raise InputError(f"{source} has no rows of data; check the step that wrote it.")
    fields = list(schema)
    arrays = table.first_arrays(min(_SAMPLE_ROWS, max(_LEAST_SAMPLE_ROWS, _SAMPLE_CELLS // width)))
    samples = [_texts(array, field) for array, field in zip(arrays, fields, strict=True)]
    titles = schema.names if options.names is None else column_names(options.names, width, source)
    names = unique([title.strip() for title in titles], notes)
    saved_index = (schema.pandas_metadata or {}).get("index_columns", [])
    kinds = [
        "index" if field.name in saved_index else _kind(field, cells, Spelling(options.na_values))
        for field, cells in zip(fields, samples, strict=True)
    ]
    truths = {j for j, kind in enumerate(kinds) if kind == "truth"}
    roles = assign_roles(SampledColumns(source, names, kinds, samples), options, notes)
    roles.identifiers += [j for j, field in enumerate(fields) if pa.types.is_dictionary(field.type)]
    as_text = {j for j in roles.variables if not _is_numeric(fields[j].type)}
    spelling = infer_spelling((samples[j] for j in sorted(as_text)), options.na_values, options.decimal, ",", notes)
    numbering = _saved_range(saved_index, table.n_rows) if roles.index is None else None
    others = [j for j in dict.fromkeys([roles.index, *roles.annotations]) if j is not None]

    def convert(array: Any, j: int, start: int) -> Any:
        if j not in as_text:
            return array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        cells = _texts(array, fields[j])
        values = [
            TRUTH.get(cell.lower(), spelling.value(cell)) if j in truths else spelling.value(cell) for cell in cells
        ]
        if None in values:
            row = values.index(None)
            raise spelling.refusal(cells[row], f"{source}, row {start + row + 1}", names[j])
        return values

    def blocks(size: int, _: list[str]) -> Iterator[Block]:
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
        options_used=("decimal", "index"),
    )


def _saved_range(saved_index: list[Any], n_rows: int) -> range | None:
    """The row names that pandas stores as a range and not as a column, unless they only count from 0."""
    if len(saved_index) != 1 or not isinstance(stored := saved_index[0], dict):
        return None
    numbering = range(stored["start"], stored["stop"], stored["step"])
    is_default = stored["name"] is None and numbering == range(n_rows)
    return None if is_default or len(numbering) != n_rows else numbering


def _texts(array: Any, field: pa.Field) -> list[str]:
    values = array.to_pylist()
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
