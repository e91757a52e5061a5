"""Parquet files and folders of them, a batch of rows at a time; and Feather."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._io.columnar import ColumnsInMemory, Convert, scan_columns
from qspca._io.names import quoted
from qspca._io.options import Options
from qspca._io.scan import Scan
from qspca._io.source import Source
from qspca._runtime import memory

_READ_BUFFER = 2**16
# While a column is open, Arrow holds a page and a dictionary of up to 1 MB each, both packed and unpacked.
_BYTES_PER_OPEN_COLUMN = 3 * 2**20
_BYTES_PER_WHOLE_CELL = 32  # a short text, and its place among the distinct ones
_SPILL_ROWS = 2**16
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def scan_parquet(source: Source, options: Options) -> Scan:
    """One file, or the parts that Spark, Dask or Arrow wrote into a folder."""
    with source.parsed_as("Parquet"):
        return scan_columns(_ParquetColumns(source), source.name, options, [])


def scan_feather(source: Source, options: Options) -> Scan:
    """Arrow's own file format."""
    with source.parsed_as("Feather"):
        path = source.unpacked_path()
        memory.require(path.stat().st_size, f"Reading {source.name}", "save it as Parquet, which can be streamed")
        return scan_columns(ColumnsInMemory(feather.read_table(path)), source.name, options, [])


def parquet_parts(folder: Path) -> list[Path]:
    """The Parquet files in a folder and in its key=value folders, with part 10 after part 9."""
    parts = []
    for path in sorted(folder.iterdir(), key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.name)):
        if path.is_dir() and "=" in path.name:
            parts += parquet_parts(path)
        elif path.is_file() and not path.name.startswith(("_", ".")):
            with path.open("rb") as file:
                is_part = path.suffix in (".parquet", ".parq", ".pq") or file.read(5) == b"PAR1\x15"
            parts += [path] if is_part else []
    return parts


class _ParquetColumns:
    """`Columns` of the parts in turn. The keys in the names of their folders follow as columns of classes."""

    def __init__(self, source: Source) -> None:
        self.source = source
        is_folder = source.path.is_dir()
        if is_folder and (source.path / "_delta_log").exists():
            raise InputError(f"{source.name} is a Delta table, whose parts include deleted rows; export it as Parquet.")
        self.paths = parquet_parts(source.path) if is_folder else [source.unpacked_path()]
        self.keys = [_partition(path.relative_to(source.path)) if is_folder else {} for path in self.paths]
        self.n_rows, schemas = 0, []
        for path in self.paths:
            with (part := _Part(path)).file:
                self.n_rows += sum(part.group_rows)
                schemas.append(part.schema)
            if part.titles != schemas[0].names:
                raise InputError(
                    f"{source.name} holds {quoted([self.paths[0].name, path.name])}, which have different columns; "
                    "give the path of one table."
                )
        self.schema = schemas[0] if len(schemas) == 1 else pa.unify_schemas(schemas, promote_options="permissive")
        self.n_stored = len(self.schema)
        for key in (key for key in self.keys[0] if key not in schemas[0].names):
            self.schema = self.schema.append(pa.field(key, pa.dictionary(pa.int32(), pa.string())))

    def _groups(self) -> Iterator[tuple["_Part", int, dict[str, str]]]:
        """Each row group that has rows, with its open file and its folders' keys."""
        with self.source.parsed_as("Parquet"):
            for path, keys in zip(self.paths, self.keys, strict=True):
                with (part := _Part(path)).file:
                    yield from ((part, group, keys) for group, rows in enumerate(part.group_rows) if rows)

    def first_arrays(self, n_rows: int) -> Iterator[Any]:
        for part, group, keys in self._groups():
            for first in range(0, self.n_stored, part.most_open):
                yield from next(part.arrays(group, range(self.n_stored)[first : first + part.most_open], n_rows))
            n_seen = min(n_rows, part.group_rows[group])
            yield from (pa.repeat(keys[key], n_seen) for key in self.schema.names[self.n_stored :])
            return

    def whole(self) -> pa.Table:
        n_bytes = _BYTES_PER_WHOLE_CELL * self.n_rows * len(self.schema)
        memory.require(n_bytes, f"Reading {self.source.name}", "save it as a wide table, which can be streamed")
        tables = []
        for part, group, folders in self._groups():
            with self.source.parsed_as("Parquet"):
                table = part.file.read_row_group(group, use_threads=False)
            for key in self.schema.names[self.n_stored :]:
                table = table.append_column(key, pa.repeat(folders[key], len(table)))
            tables.append(table)
        return pa.concat_tables(tables, promote_options="permissive")

    def batches(
        self, numeric: Sequence[int], others: Sequence[int], size: int, convert: Convert
    ) -> Iterator[tuple[Floats, list[Any]]]:
        if keys := [self.schema.names[j] for j in numeric if j >= self.n_stored]:
            raise InputError(f"{quoted(keys)} only names the folders of {self.source.name}; it cannot be a variable.")
        stored = [j for j in others if j < self.n_stored]
        start = 0
        for part, group, folders in self._groups():
            described = part.arrays(group, stored, size) if stored else repeat([])
            with self.source.parsed_as("Parquet"):
                for values in part.numbers(group, numeric, size, convert, start):
                    arrays = dict(zip(stored, next(described), strict=True))
                    for j in set(others).difference(stored):
                        arrays[j] = pa.repeat(folders[self.schema.names[j]], len(values))
                    yield values, [arrays[j] for j in others]
            start += part.group_rows[group]


def _partition(path: Path) -> dict[str, str]:
    pairs = (unquote(folder).partition("=") for folder in path.parts[:-1])
    return {key: "" if value == _NO_PARTITION else value for key, _, value in pairs}


class _Part:
    """One file's columns by position, with no more of them open at once than the memory budget allows."""

    def __init__(self, path: Path) -> None:
        self.file = parquet.ParquetFile(
            path, buffer_size=_READ_BUFFER, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )
        self.schema = self.file.schema_arrow
        self.titles = self.schema.names
        metadata = self.file.metadata
        self.group_rows = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        per_column = min(_BYTES_PER_OPEN_COLUMN, 32 * max([1, *self.group_rows]))
        self.most_open = max(1, memory.budget() // 16 // per_column)

    def arrays(self, group: int, positions: Sequence[int], size: int) -> Iterator[list[Any]]:
        """These columns of a row group, `size` rows at a time."""
        titles = list(dict.fromkeys(self.titles[j] for j in positions))
        # Arrow selects by name, and gives every column of that name.
        order = [j for title in titles for j in sorted(self.schema.get_all_field_indices(title))]
        for batch in self.file.iter_batches(size, row_groups=[group], columns=titles, use_threads=False):
            arrays = dict(zip(order, batch.columns, strict=True))
            yield [arrays[j] for j in positions]

    def numbers(
        self, group: int, positions: Sequence[int], size: int, convert: Convert, start: int
    ) -> Iterator[Floats]:
        """The same as one array of numbers. `start` is the number of rows before the group."""
        if len(positions) > self.most_open:
            yield from self._numbers_through_disk(group, positions, size, convert, start)
            return
        for arrays in self.arrays(group, positions, size):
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
                for (array,) in self.arrays(group, [j], _SPILL_ROWS):
                    spill.write(np.ascontiguousarray(convert(array, j, row), float).data)
                    row += len(array)
            for first in range(0, n_rows, size):
                columns = np.empty((len(positions), min(size, n_rows - first)))
                for place, column in enumerate(columns):
                    spill.seek(8 * (place * n_rows + first))
                    spill.readinto(column.data)
                yield columns.T
