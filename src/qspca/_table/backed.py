"""The matrices of an AnnData that is on disk: a backed one, a view of one, or a path."""

import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._runtime import memory
from qspca._table.on_disk import OnDisk
from qspca._table.stored_rows import StoredRows, file_name, naming_damage, require_every_chunk, sparse_format

TO_ROWS = (
    "it is stored by column (CSC), and only a matrix stored by row can be streamed. On a machine that can hold it, "
    "convert it once with adata.X = adata.X.tocsr() and adata.write(path)"
)


def is_anndata_path(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).rstrip("/\\").lower().endswith((".h5ad", ".zarr"))


def open_store(path: str | os.PathLike[str]) -> Any:
    """The root group of an HDF5 file or a Zarr folder. A file stays open as long as any part of it is referred to."""
    if os.path.isdir(path):
        import zarr

        return zarr.open_group(path, mode="r")
    import h5py

    return h5py.File(path, "r", rdcc_nbytes=0)  # rows are read once, so a cache of chunks would only copy them


def read_element(element: Any) -> Any:
    """A part of an AnnData, such as ``obs``."""
    import anndata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of old encodings and of repeated names
        return anndata.io.read_elem(element)


def opened_anndata(path: str | os.PathLike[str]) -> tuple[Any, pd.DataFrame, pd.Index]:
    """X, ``obs`` and the variables' names."""
    path = os.path.expanduser(path)
    if not os.path.exists(path):
        raise InputError(f"There is no file or folder {path!r}; check the path.")
    try:
        import anndata  # noqa: F401
    except ImportError:
        raise InputError('Reading an AnnData needs anndata; install it with: pip install "qspca[formats]"') from None
    with naming_damage(os.path.basename(path.rstrip("/\\"))):
        root = open_store(path)
        has_x = "X" in root and root["X"].attrs.get("encoding-type") != "null"
        if not has_x or "obs" not in root or root["obs"].attrs.get("encoding-type") != "dataframe":
            raise InputError(f"{path} has no X, or is from before anndata 0.7; pass qspca.read({path!r}) instead.")
        matrix, obs, var = stored_matrix(root["X"]), read_element(root["obs"]), read_element(root["var"])
        if matrix.shape != (len(obs), len(var)):
            raise ValueError("obs and var do not fit the matrix")
        return matrix, obs, var.index


def matrix_of(source: Any, layer: str | None) -> Any:
    """X or a layer of an AnnData, or X of its ``raw``. Compressed rows on disk stay there."""
    if layer is None and getattr(source, "is_view", False) and source.isbacked:
        # anndata would read all that the view selects.
        whole: Any = getattr(getattr(source, "_adata_ref", None), "X", None)
        if getattr(whole, "format", None) == "csr" and hasattr(whole, "group"):
            return OnDisk(StoredRows(whole.group))[_as_index(source._oidx)][:, _as_index(source._vidx)]
    matrix = source.X if layer is None else source.layers[layer]
    if hasattr(matrix, "to_memory") and hasattr(matrix, "group"):
        return stored_matrix(matrix.group)
    return stored_matrix(matrix) if type(matrix).__module__.partition(".")[0] in ("h5py", "zarr") else matrix


def stored_matrix(element: Any) -> Any:
    """A dense matrix or one stored by column is read whole."""
    name = file_name(element)
    with naming_damage(name):
        if hasattr(element, "dtype"):
            cure = "open it with anndata.experimental.read_lazy, which leaves it on disk"
            memory.require(element.nbytes, f"Reading the dense matrix of {name}", cure)
            return element[:]
        form, shape = sparse_format(element)
        if form == "csr":
            return OnDisk(StoredRows(element))
        memory.require(2 * (element["data"].nbytes + element["indices"].nbytes), f"Reading {name}", TO_ROWS)
        require_every_chunk(element["data"])
        require_every_chunk(element["indices"])
        columns = sp.csc_array(tuple(element[key][...] for key in ("data", "indices", "indptr")), shape=shape)
        columns.check_format()
        return columns


def _as_index(selection: Any) -> Any:
    return selection if isinstance(selection, slice) else np.ravel(selection)
