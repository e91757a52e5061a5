"""Parquet, a batch of rows at a time."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._io.cells import TRUTH, Spelling, infer_spelling
from qspca._io.names import unique
from qspca._io.options import Options
from qspca._io.roles import assign_roles, content
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names
from qspca._io.source import Source, import_extra
from qspca._runtime import memory

_SAMPLE_CELLS = 200_000
_READ_BUFFER = 2**16
# While a column is open, Arrow holds a page and a dictionary of up to 1 MB each, both packed and unpacked.
_BYTES_PER_OPEN_COLUMN = 3 * 2**20
_SPILL_ROWS = 2**16

# From an Arrow array, its column's position and its first row's, to numbers.
Convert = Callable[[Any, int, int], Any]


class _Columns:
    """A Parquet file's columns by position, with no more of them open at once than the memory budget allows."""

    def __init__(self, source: Source) -> None:
        parquet = import_extra("pyarrow.parquet", "Parquet files")
        self.file = parquet.ParquetFile(source.path, buffer_size=_READ_BUFFER, pre_buffer=False)
        self.schema = self.file.schema_arrow
        self.titles = self.schema.names
        metadata = self.file.metadata
        self.group_rows = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        per_column = min(_BYTES_PER_OPEN_COLUMN, 32 * max([1, *self.group_rows]))
        self.most_open = max(1, memory.budget() // 16 // per_column)

    def batches(self, group: int, positions: Sequence[int], size: int) -> Iterator[list[Any]]:
        titles = list(dict.fromkeys(self.titles[j] for j in positions))
        # Arrow selects by name, and gives every column of that name.
        order = [j for title in titles for j in sorted(self.schema.get_all_field_indices(title))]
        for batch in self.file.iter_batches(size, row_groups=[group], columns=titles, use_threads=False):
            arrays = dict(zip(order, batch.columns, strict=True))
            yield [arrays[j] for j in positions]

    def first_cells(self) -> list[list[str]]:
        width = len(self.titles)
        group = next(group for group, rows in enumerate(self.group_rows) if rows)
        size = min(1000, max(20, _SAMPLE_CELLS // width))
        slabs = (range(width)[first : first + self.most_open] for first in range(0, width, self.most_open))
        return [_texts(array) for slab in slabs for array in next(self.batches(group, slab, size))]

    def texts(self, group: int, position: int | None, size: int) -> Iterator[list[str] | None]:
        if position is None:
            return repeat(None)
        return (_texts(array) for (array,) in self.batches(group, [position], size))

    def numbers(self, group: int, positions: Sequence[int], size: int, convert: Convert) -> Iterator[Floats]:
        start = sum(self.group_rows[:group])
        if len(positions) > self.most_open:
            yield from self._numbers_through_disk(group, positions, size, convert, start)
            return
        for arrays in self.batches(group, positions, size):
            yield np.array([convert(array, j, start) for array, j in zip(arrays, positions, strict=True)], float).T
            start += len(arrays[0])

    def _numbers_through_disk(
        self, group: int, positions: Sequence[int], size: int, convert: Convert, start: int
    ) -> Iterator[Floats]:
        """Unpack a large row group one column after another into a temporary file, and cut the rows from that."""
        n_rows = self.group_rows[group]
        with tempfile.TemporaryFile(prefix="qspca-") as spill:
            for j in positions:
                row = start
                for (array,) in self.batches(group, [j], _SPILL_ROWS):
                    spill.write(np.ascontiguousarray(convert(array, j, row), float).data)
                    row += len(array)
            for first in range(0, n_rows, size):
                columns = np.empty((len(positions), min(size, n_rows - first)))
                for place, column in enumerate(columns):
                    spill.seek(8 * (place * n_rows + first))
                    spill.readinto(column.data)
                yield columns.T


def scan_parquet(source: Source, options: Options) -> Scan:
    with source.parsed_as("Parquet"), (table := _Columns(source)).file:
        schema, n_rows = table.schema, sum(table.group_rows)
        if not n_rows or not table.titles:
            raise InputError(f"{source.name} has no rows of data; check the step that wrote it.")
        samples = table.first_cells()
    notes: list[str] = []
    titles = schema.names if options.names is None else column_names(options.names, len(schema), source.name)
    names = unique([title.strip() for title in titles], notes)
    saved_index = (schema.pandas_metadata or {}).get("index_columns", [])
    spelling = Spelling(options.na_values)
    kinds = [
        "index" if field.name in saved_index else _kind(field.type, cells, spelling)
        for field, cells in zip(schema, samples, strict=True)
    ]
    roles = assign_roles(names, kinds, samples, options, source.name, notes)
    as_text = {j for j in roles.variables if not _is_numeric(schema.field(j).type)}
    spelling = infer_spelling((samples[j] for j in sorted(as_text)), options.na_values, options.decimal, ",", notes)

    def convert(array: Any, j: int, start: int) -> Any:
        if j not in as_text:
            return array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        cells = _texts(array)
        values = [
            TRUTH.get(cell.lower(), spelling.value(cell)) if kinds[j] == "truth" else spelling.value(cell)
            for cell in cells
        ]
        if None in values:
            row = values.index(None)
            raise spelling.refusal(cells[row], f"{source.name}, row {start + row + 1}", names[j])
        return values

    def blocks(size: int, _: list[str]) -> Iterator[Block]:
        with source.parsed_as("Parquet"), (table := _Columns(source)).file:
            for group in range(len(table.group_rows)):
                index = table.texts(group, roles.index, size)
                described = {names[j]: table.texts(group, j, size) for j in roles.annotations}
                for values in table.numbers(group, roles.variables, size, convert):
                    yield Block(values, next(index), {name: next(cells) or [] for name, cells in described.items()})

    columns = [names[j] for j in roles.variables]
    scan = Scan(columns, True, notes, n_rows, blocks, set_aside=sorted(set(names).difference(columns)))
    scan.annotation_columns = [names[j] for j in roles.annotations]
    scan.identifiers = [names[j] for j in roles.identifiers]
    scan.spelling = Spelling(options.na_values, settled=True)
    return scan


def _texts(column: Any) -> list[str]:
    return ["" if value is None else str(value) for value in column.to_pylist()]


def _is_numeric(arrow_type: Any) -> bool:
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    return any(test(arrow_type) for test in tests)


def _kind(arrow_type: Any, cells: list[str], spelling: Spelling) -> str:
    from pyarrow import types

    if _is_numeric(arrow_type):
        return "number"
    if types.is_temporal(arrow_type):
        return "date"
    # Numbers are stored as text when one stray word is among them; categories are classes whatever they look like.
    kind = "text" if types.is_dictionary(arrow_type) or types.is_nested(arrow_type) else content(cells, spelling)
    return "text" if kind == "blank" else kind
