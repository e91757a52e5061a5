"""Single-cell matrices in HDF5 and Zarr: AnnData's .h5ad of any age and its .zarr, and 10x's .h5."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.matrices import SMALLER, require_matrix, scan_matrix
from qspca._io.matrix_market import features_of_type, scan_features_by_cells
from qspca._io.names import choose_table, quoted, require_known
from qspca._io.options import Options, flag
from qspca._io.scan import Scan
from qspca._io.source import Source, import_extra
from qspca._runtime import memory
from qspca._table.backed import TO_ROWS, open_store
from qspca._table.on_disk import OnDisk
from qspca._table.stored_rows import StoredRows, require_every_chunk, sparse_format


def scan_hdf5(source: Source, options: Options) -> Scan:
    """Tell the two apart by the names inside."""
    h5py = import_extra("h5py", "HDF5 files")
    with source.parsed_as("Zarr" if source.path.is_dir() else "HDF5"), _opened(source) as (file, path):
        if _is_anndata(file):
            return _scan_anndata(file, path, source.name, options, partial(_read_matrix, source=source.name))[0]
        if source.path.is_dir():
            raise InputError(f"{source.name} is Zarr, but no AnnData; write it with adata.write_zarr, or as Parquet.")
        groups = [
            name for name, item in file.items() if isinstance(item, h5py.Group) and {"barcodes", "indptr"} <= set(item)
        ]
        if not groups:
            raise InputError(
                f"{source.name} is HDF5 with {quoted(list(file)) or 'nothing'} in it, and neither AnnData nor a 10x "
                "matrix; convert it to .h5ad, CSV or Parquet."
            )
        notes: list[str] = []
        # Before version 3, Cell Ranger wrote a group for each genome.
        scan = _scan_tenx(file[choose_table(groups, options.sheet, "genome", source.name)], source.name, options, notes)
        scan.options_used = (*scan.options_used, "sheet")
        return scan


def rows_on_disk(source: Source, options: Options) -> OnDisk | None:
    """The chosen matrix of an AnnData, unread; None unless it is sparse and stored by row."""
    with source.parsed_as("an AnnData"):
        file = _open(source)[0]
        if not _is_anndata(file):
            return None
        matrix = file[_chosen_layer(file, source.name, options, [])]
        if hasattr(matrix, "dtype") or sparse_format(matrix)[0] != "csr":
            return None
        return OnDisk(StoredRows(matrix, source.name))


def scan_beside(rows: OnDisk, source: Source, options: Options) -> tuple[Scan, OnDisk]:
    """The scan of the file that holds these rows, with zeros for their cells; and their columns that it has."""
    with source.parsed_as("an AnnData"):
        scan, kept = _scan_anndata(*_open(source), source.name, options, lambda _: rows)
    scan.notes += options.notes_on_unused(scan.options_used, source.name)
    return scan, kept


def _open(source: Source) -> tuple[Any, Path]:
    import_extra(*(("zarr", "Zarr folders") if source.path.is_dir() else ("h5py", "HDF5 files")))
    path = source.path if source.path.is_dir() else source.unpacked_path()
    return open_store(path), path


@contextmanager
def _opened(source: Source) -> Iterator[tuple[Any, Path]]:
    file, path = _open(source)
    try:
        yield file, path
    finally:
        if not path.is_dir():
            file.close()


def _is_anndata(file: Any) -> bool:
    return "obs" in file and "var" in file and "mod" not in file


def _scan_tenx(group: Any, source: str, options: Options, notes: list[str]) -> Scan:
    values = _read_sparse(group, sp.csc_array, tuple(group["shape"][()]), source)
    is_new = "features" in group
    names, barcodes = (_texts(group[key]) for key in ("features/name" if is_new else "gene_names", "barcodes"))
    types = _texts(group["features/feature_type"]) if is_new else []
    if values.shape != (len(names), len(barcodes)):
        raise ValueError("the names do not fit the matrix")
    return scan_features_by_cells(values, source, options, names, types, barcodes, notes)


def _scan_anndata(
    file: Any, path: Path, source: str, options: Options, matrix_of: Callable[[Any], Any]
) -> tuple[Scan, Any]:
    """One layer, with obs as its annotations, and its matrix. The other layers are not loaded."""
    notes: list[str] = []
    key = _chosen_layer(file, source, options, notes)
    values = matrix_of(file[key])
    cells, genes = _read_frames(file, path, is_raw=key.startswith("raw"))
    if values.shape != (len(cells), len(genes)):
        raise ValueError("obs and var do not fit the matrix")
    types = [str(kind) for kind in genes.get("feature_types", ())]
    if (kept := features_of_type(types, options, source, notes)) is not None:
        values, genes = values[:, kept], genes.iloc[kept]
    shown = sp.csr_array(values.shape) if isinstance(values, OnDisk) else values
    scan = scan_matrix(shown, source, options, list(map(str, genes.index)), list(map(str, cells.index)), notes)
    about = genes if options.transpose else cells
    scan.annotations = {str(name): about[name].values for name in about}
    scan.options_used = ("layer", *(["feature_type"] if types else []))
    return scan, values


def _chosen_layer(file: Any, source: str, options: Options, notes: list[str]) -> str:
    """The matrix's place in the file."""
    places = {"X": "X", "raw": "raw.X" if "raw.X" in file else "raw/X"}
    places |= {name: f"layers/{name}" for name in file.get("layers", ())}
    places = {
        name: key for name, key in places.items() if key in file and file[key].attrs.get("encoding-type") != "null"
    }
    if not places:
        raise InputError(f"{source} has no matrix, in X or in a layer; check the step that wrote it.")
    if options.layer is not None:
        require_known([options.layer], list(places), source, "among its layers")
        return places[options.layer]
    if "X" not in places:
        raise InputError(f"{source} has no X, only {quoted(list(places))}; choose one with {flag('layer')}.")
    if others := [name for name in places if name != "X"]:
        notes.append(f"Read X; the file also has {quoted(others, 10)}, which {flag('layer')} chooses.")
    return places["X"]


def _read_frames(file: Any, path: Path, is_raw: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """obs, and the var that goes with the matrix."""
    anndata = import_extra("anndata", ".h5ad files")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of old encodings and of repeated names, which get a note of ours
        if file["obs"].attrs.get("encoding-type") == "dataframe":
            return anndata.io.read_elem(file["obs"]), anndata.io.read_elem(file["raw/var" if is_raw else "var"])
        # Before version 0.7 the frames were record arrays, with their categories in uns. Only this call joins them.
        old = anndata.read_h5ad(path, backed="r")
        try:
            return old.obs, (old.raw if is_raw else old).var
        finally:
            old.file.close()


def _read_matrix(stored: Any, source: str) -> Any:
    if hasattr(stored, "dtype"):
        require_matrix(source, stored.shape, stored.nbytes, rows_have_names=True)
        return stored[...]
    form, shape = sparse_format(stored)
    if form == "csr":
        return _read_sparse(stored, sp.csr_array, shape, source, "stream it with qspca.read_chunks")
    return _read_sparse(stored, sp.csc_array, shape, source, TO_ROWS)


def _read_sparse(group: Any, form: Any, shape: tuple[int, ...], source: str, cure: str = SMALLER) -> Any:
    """Straight into the arrays that SciPy keeps, which would otherwise copy the indices to one common type."""
    data = group["data"]
    index_type = np.dtype(np.int32 if max(data.size, *shape) < 2**31 else np.int64)
    size = data.nbytes + index_type.itemsize * data.size
    memory.require(size, f"Reading {source} ({shape[0]:,} x {shape[1]:,})", cure)
    require_matrix(source, shape, size, rows_have_names=True)
    for key in ("data", "indices"):
        require_every_chunk(group[key])
    indices, indptr = (_read_as(group[key], index_type) for key in ("indices", "indptr"))
    values = form((data[...], indices, indptr), shape=shape)
    values.check_format()
    return values


def _read_as(array: Any, dtype: np.dtype) -> Any:
    """HDF5 converts as it reads."""
    return array.astype(dtype)[()] if hasattr(array, "file") else array[...].astype(dtype, copy=False)


def _texts(dataset: Any) -> list[str]:
    return list(dataset.asstr("utf-8", "replace")[()])
