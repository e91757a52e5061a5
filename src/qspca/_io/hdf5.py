"""Single-cell matrices in HDF5: AnnData's .h5ad of any age, and 10x's .h5."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.matrices import require_matrix, scan_matrix
from qspca._io.matrix_market import features_of_type, scan_features_by_cells
from qspca._io.names import choose_table, quoted, require_known
from qspca._io.options import Options, flag
from qspca._io.scan import Scan
from qspca._io.source import Source, import_extra


def scan_hdf5(source: Source, options: Options) -> Scan:
    """Tell the two apart by the names inside."""
    h5py = import_extra("h5py", "HDF5 files")
    with source.parsed_as("HDF5"), h5py.File(path := source.unpacked_path(), "r") as file:
        if {"obs", "var"} <= set(file) and "mod" not in file:
            return _scan_anndata(file, path, source.name, options)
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


def _scan_tenx(group: Any, source: str, options: Options, notes: list[str]) -> Scan:
    values = _read_sparse(group, sp.csc_array, tuple(group["shape"][()]), source)
    is_new = "features" in group
    names, barcodes = (_texts(group[key]) for key in ("features/name" if is_new else "gene_names", "barcodes"))
    types = _texts(group["features/feature_type"]) if is_new else []
    if values.shape != (len(names), len(barcodes)):
        raise ValueError("the names do not fit the matrix")
    return scan_features_by_cells(values, source, options, names, types, barcodes, notes)


def _scan_anndata(file: Any, path: Path, source: str, options: Options) -> Scan:
    """One layer, with obs as its annotations. The other layers are not loaded."""
    notes: list[str] = []
    key = _chosen_layer(file, source, options, notes)
    values = _read_matrix(file[key], source)
    cells, genes = _read_frames(file, path, is_raw=key.startswith("raw"))
    if values.shape != (len(cells), len(genes)):
        raise ValueError("obs and var do not fit the matrix")
    types = [str(kind) for kind in genes.get("feature_types", ())]
    if (kept := features_of_type(types, options, source, notes)) is not None:
        values, genes = values[:, kept], genes.iloc[kept]
    scan = scan_matrix(values, source, options, list(map(str, genes.index)), list(map(str, cells.index)), notes)
    about = genes if options.transpose else cells
    scan.annotations = {str(name): about[name].values for name in about}
    scan.options_used = ("layer", *(["feature_type"] if types else []))
    return scan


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
        return stored[()]
    form = stored.attrs.get("encoding-type") or stored.attrs["h5sparse_format"]
    shape = stored.attrs["shape" if "shape" in stored.attrs else "h5sparse_shape"]
    is_by_row = (form.decode() if isinstance(form, bytes) else form).startswith("csr")
    return _read_sparse(stored, sp.csr_array if is_by_row else sp.csc_array, tuple(shape), source)


def _read_sparse(group: Any, form: Any, shape: tuple[int, ...], source: str) -> Any:
    """Straight into the arrays that SciPy keeps, which would otherwise copy the indices to one common type."""
    data = group["data"]
    index_type = np.dtype(np.int32 if max(data.size, *shape) < 2**31 else np.int64)
    require_matrix(source, shape, data.nbytes + index_type.itemsize * data.size, rows_have_names=True)
    indices, indptr = (group[key].astype(index_type)[()] for key in ("indices", "indptr"))
    values = form((data[()], indices, indptr), shape=shape)
    values.check_format()
    return values


def _texts(dataset: Any) -> list[str]:
    return list(dataset.asstr("utf-8", "replace")[()])
