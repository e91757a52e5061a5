"""Formats that hold a matrix of numbers as such: .npy, .npz, Matrix Market, 10x folders and .h5ad."""

import math
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.names import counted, made_up, quoted, suggestion, unique
from qspca._io.options import Options, flag
from qspca._io.scan import Block, Scan
from qspca._io.side_files import column_names, read_cells
from qspca._io.source import Source, import_extra
from qspca._runtime import memory

_BYTES_PER_ENTRY = 32  # of a sparse matrix, while it is both coordinates and compressed rows
_SMALLER = "use a part of it or a machine with more memory"


def scan_npy(source: Source, options: Options) -> Scan:
    with source.parsed_as("a NumPy array"), source.open() as stream:
        n_cells = _check_array_header(stream, source.name)
        if source.is_packed:
            memory.require(16 * n_cells, f"Unpacking {source.name}", "unpack it, and it is read from disk as needed")
            stream.seek(0)
            values = np.lib.format.read_array(stream, allow_pickle=False)
        else:
            values = np.load(source.path, mmap_mode="r", allow_pickle=False)
    scan = _scan(values, source.name, options)

    def blocks(size: int, _: list[str]) -> Iterator[Block]:
        return (
            Block(np.array(values[start : start + size], dtype=np.float64)) for start in range(0, len(values), size)
        )

    scan.blocks = blocks
    return scan


def scan_npz(source: Source, options: Options) -> Scan:
    notes: list[str] = []
    with source.parsed_as("a NumPy archive"), source.open() as stream, zipfile.ZipFile(stream) as archive:
        sizes = {item.filename.removesuffix(".npy"): item.file_size for item in archive.infolist()}
        if {"format", "shape", "data"} <= set(sizes):
            memory.require(3 * sum(sizes.values()), f"Reading {source.name}", _SMALLER)
            stream.seek(0)
            values = sp.load_npz(stream)
            if hasattr(values, "check_format"):
                values.check_format()
            return _scan(values, source.name, options)
        name = _chosen_array(archive, list(sizes), options, source.name)
        with archive.open(f"{name}.npy") as member:
            memory.require(
                sizes[name] + 8 * _check_array_header(member, source.name), f"Reading {source.name}", _SMALLER
            )
            member.seek(0)
            values = np.lib.format.read_array(member, allow_pickle=False)
    if len(sizes) > 1:
        notes.append(f"Read array {name!r} of {quoted(list(sizes))}.")
    return _scan(values, source.name, options, notes=notes)


def _chosen_array(archive: zipfile.ZipFile, names: list[str], options: Options, source: str) -> str:
    if options.sheet is not None:
        if str(options.sheet) not in names:
            cure = suggestion(str(options.sheet), names, f"it has {quoted(names)}")
            raise InputError(f"{source} has no array {options.sheet!r}; {cure}")
        return str(options.sheet)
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
    shape, dtype = _array_header(stream)
    _check_form(shape, dtype, source)
    return math.prod(shape)


def _check_form(shape: tuple[int, ...], dtype: np.dtype, source: str) -> None:
    if dtype.kind not in "biuf":
        what = "pickled Python objects, which are never opened" if dtype.hasobject else f"values of type {dtype}"
        raise InputError(f"{source} holds {what}; save an array of real numbers.")
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{source} holds an array of shape {shape}; save a 2-D array of samples by variables.")


def scan_mtx(source: Source, options: Options) -> Scan:
    prefix, found, _ = source.name.partition("matrix.mtx")
    if found and all(_tenx_companions(source.path.parent, prefix)):
        return _scan_tenx(source, source.name, options)
    return _scan(_matrix_market(source), source.name, options)


def scan_folder(source: Source, options: Options) -> Scan:
    matrices = sorted([*source.path.glob("*matrix.mtx"), *source.path.glob("*matrix.mtx.gz")])
    if not matrices:
        raise InputError(f"{source.name} is a folder with no 10x matrix.mtx in it; give the path of a data file.")
    if len({path.name.removesuffix(".gz") for path in matrices}) > 1:
        raise InputError(f"{source.name} holds {quoted([path.name for path in matrices])}; give the path of one.")
    return _scan_tenx(Source(matrices[0]), source.name, options)


def _tenx_companions(folder: Path, prefix: str) -> list[Path | None]:
    """The files that name the genes and the cells. Cell Ranger called the first genes.tsv before version 3."""
    choices = (
        [folder / f"{prefix}{stem}.tsv{packed}" for stem in stems for packed in (".gz", "")]
        for stems in (("features", "genes"), ("barcodes",))
    )
    return [next(filter(Path.is_file, paths), None) for paths in choices]


def _scan_tenx(matrix: Source, source: str, options: Options) -> Scan:
    genes_path, cells_path = _tenx_companions(matrix.path.parent, matrix.name.partition("matrix.mtx")[0])
    if genes_path is None or cells_path is None:
        absent = "features.tsv.gz" if genes_path is None else "barcodes.tsv.gz"
        raise InputError(f"{source} lacks {absent}; put it beside {matrix.name}, as Cell Ranger does.")
    genes, cells = read_cells(genes_path, "\t"), read_cells(cells_path, "\t")
    values = _matrix_market(matrix)
    if values.shape != (len(genes), len(cells)):
        raise InputError(
            f"{source} has a {values.shape[0]} x {values.shape[1]} matrix, {counted(len(genes), 'feature')} and "
            f"{counted(len(cells), 'barcode')}; use the three files of one run."
        )
    notes = []
    if len(types := sorted({gene[2] for gene in genes if len(gene) > 2})) > 1:
        notes.append(f"The features are of several types, all kept: {quoted(types)}.")
    symbols = [gene[:2][-1] for gene in genes]
    scan = _scan(values, source, options, [cell[0] for cell in cells], symbols, notes)
    scan.variables_in_rows = True
    return scan


def _matrix_market(source: Source) -> Any:
    with source.parsed_as("Matrix Market"):
        with source.open() as stream:
            banner = stream.readline()
            sizes = [int(size) for size in next(line for line in stream if line.strip()[:1].isdigit()).split()]
        n_entries = sizes[2] if len(sizes) > 2 else math.prod(sizes)
        n_bytes = _BYTES_PER_ENTRY * n_entries * (1 if b"general" in banner else 2) + 100 * sum(sizes[:2])
        memory.require(n_bytes, f"Reading {source.name}", _SMALLER)
        with source.open() as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of the sparse class returned; either will do
            return scipy.io.mmread(_Forward(stream))


class _Forward:
    """A stream that cannot seek. SciPy's reader otherwise rewinds it when freed, and aborts if it is closed by then."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.read = stream.read


def scan_h5ad(source: Source, options: Options) -> Scan:
    anndata, h5py = import_extra("anndata", ".h5ad files"), import_extra("h5py", ".h5ad files")
    with source.parsed_as("AnnData"), h5py.File(source.path, "r") as file:
        if not {"X", "obs", "var"} <= set(file):
            raise InputError(f"{source.name} is HDF5 with no AnnData matrix X; save it as .h5ad with the values in X.")
        stored = file["X"]
        n_bytes = _BYTES_PER_ENTRY * stored["data"].size if isinstance(stored, h5py.Group) else 12 * stored.size
        memory.require(n_bytes, f"Reading {source.name}", _SMALLER)
        values, cells, genes = (anndata.io.read_elem(file[key]) for key in ("X", "obs", "var"))
        scan = _scan(values, source.name, options, list(map(str, genes.index)), list(map(str, cells.index)))
    about = genes if options.transpose else cells
    scan.annotations = {str(name): about[name].values for name in about}
    return scan


def _scan(
    values: Any,
    source: str,
    options: Options,
    columns: Sequence[str] | None = None,
    index: Sequence[str] | None = None,
    notes: Sequence[str] = (),
) -> Scan:
    _check_form(values.shape, values.dtype, source)
    if sp.issparse(values):
        values = sp.csr_array(values, dtype=np.float64)
        values.sum_duplicates()
    elif not isinstance(values, np.memmap):
        values = np.asarray(values, dtype=np.float64)
    n_rows, width = values.shape
    if options.names is not None:
        columns = column_names(options.names, width, source)
    found = list(notes)
    names = made_up(width) if columns is None else unique(columns, found)
    return Scan(names, columns is not None, found, n_rows, whole=Block(values, index))
