"""Matrices of numbers as such: what all their formats share, and NumPy's .npy and .npz."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.names import choose_table, made_up, quoted, unique
from qspca._io.options import Options, flag
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names
from qspca._io.source import Source
from qspca._runtime import memory

SMALLER = "use a part of it or a machine with more memory"
_BYTES_PER_NAME = 200  # the text, and its place in the lists and sets that look it up


def scan_matrix(
    values: Any,
    source: str,
    options: Options,
    columns: Sequence[str] | None = None,
    index: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> Scan:
    """The scan of a matrix that is loaded or mapped. It is not copied."""
    _check_form(values.shape, values.dtype, source)
    require_matrix(source, values.shape, 0, options.transpose)
    if hasattr(values, "check_format"):
        values.check_format()  # indices out of range would crash SciPy's compiled loops
    n_rows, width = values.shape
    if options.names is not None:
        columns = column_names(options, width, source)
    found = list(notes)
    names = made_up(width) if columns is None else unique(columns, found)
    return Scan(names, columns is not None, found, n_rows, whole=Block(values, index))


def require_matrix(source: str, shape: Sequence[int], n_bytes: int, rows_have_names: bool) -> None:
    """Refuse a matrix whose `n_bytes` of values and whose names will not fit. Names alone can take gigabytes."""
    n_rows, width = map(int, shape)
    for_names = _BYTES_PER_NAME * width + (_BYTES_PER_NAME * n_rows if rows_have_names else 0)
    memory.require(n_bytes + for_names, f"Reading {source} ({n_rows:,} x {width:,})", SMALLER)


def scan_npy(source: Source, options: Options) -> Scan:
    """A memory map, unless the file is packed."""
    with source.parsed_as("a NumPy array"), source.open() as stream:
        n_cells = _check_array_header(stream, source.name)
        if source.is_packed:
            memory.require(16 * n_cells, f"Unpacking {source.name}", "unpack it, and it is read from disk as needed")
            stream.seek(0)
            values = np.lib.format.read_array(stream, allow_pickle=False)
        else:
            values = np.load(source.path, mmap_mode="r", allow_pickle=False)
    scan = scan_matrix(values, source.name, options)

    def blocks(size: int, _: list[str]) -> Iterator[Block]:
        return (
            Block(np.array(values[start : start + size], dtype=np.float64)) for start in range(0, len(values), size)
        )

    scan.blocks = blocks
    return scan


def scan_npz(source: Source, options: Options) -> Scan:
    """A SciPy sparse matrix, or one of an archive's arrays."""
    notes: list[str] = []
    with source.parsed_as("a NumPy archive"), source.open() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {item.filename.removesuffix(".npy"): item.file_size for item in archive.infolist()}
        if {"format", "shape", "data"} <= set(sizes):
            with archive.open("shape.npy") as member:
                shape = tuple(np.lib.format.read_array(member, allow_pickle=False))
            _check_form(shape, np.dtype(float), source.name)
            require_matrix(source.name, shape, 3 * sum(sizes.values()), options.transpose)
            stream.seek(0)
            return scan_matrix(sp.load_npz(stream), source.name, options)
        name = _chosen_array(archive, list(sizes), options, source.name)
        with archive.open(f"{name}.npy") as member:
            n_cells = _check_array_header(member, source.name)
            memory.require(sizes[name] + 8 * n_cells, f"Reading {source.name}", SMALLER)
            member.seek(0)
            values = np.lib.format.read_array(member, allow_pickle=False)
    if len(sizes) > 1:
        notes.append(f"Read array {name!r} of {quoted(list(sizes))}.")
    scan = scan_matrix(values, source.name, options, notes=notes)
    scan.options_used = ("sheet",)
    return scan


def _chosen_array(archive: zipfile.ZipFile, names: list[str], options: Options, source: str) -> str:
    """The array asked for, or else the only 2-D one."""
    if options.sheet is not None:
        return choose_table(names, options.sheet, "array", source)
    tables = []
    for name in names:
        with archive.open(f"{name}.npy") as member:
            if len(_array_header(member)[0]) == 2 or len(names) == 1:
                tables.append(name)
    if len(tables) != 1:
        raise InputError(f"{source} holds the arrays {quoted(names)}; choose a 2-D one with {flag('sheet')}.")
    return tables[0]


def _array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return shape, dtype


def _check_array_header(stream: IO[bytes], source: str) -> int:
    """The number of cells of an array that can be a table."""
    shape, dtype = _array_header(stream)
    _check_form(shape, dtype, source)
    return math.prod(shape)


def _check_form(shape: tuple[int, ...], dtype: np.dtype, source: str) -> None:
    if dtype.kind not in "biuf":
        what = "pickled Python objects, which are never opened" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"{source} holds {what}; save an array of real numbers.")
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{source} holds an array of shape {shape}; save a 2-D array of samples by variables.")
