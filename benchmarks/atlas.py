"""SparseFactors on an atlas of cells on disk, beside what its users would otherwise run."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.decomposition import NMF, PCA

import qspca
from benchmarks.agreement import agreement
from benchmarks.data import Rows, Setting
from benchmarks.measure import measure, megabytes_text, seconds_text

_CELLS, _GENES, _READS, _CHUNK = 200_000, 20_000, 850, 10_000
# The common types' shares fall from 10% to 0.7%, and each has 100 markers at eight times their usual rate. Each rare
# type has 20 markers that other cells hardly have.
_SHARES = np.append(np.geomspace(0.1, 0.007, 27), [0.002, 0.001, 0.0005])
_MARKERS = [np.arange(100 * kind, 100 * kind + (100 if share > 0.005 else 20)) for kind, share in enumerate(_SHARES)]
_VARIABLE_GENES = 2000


def compare(setting: Setting) -> Rows:
    """All times include reading the file. With an effort of 5 it has a million cells, and takes 7 GB of disk."""
    n_cells = max(round(_CELLS * setting.effort), 1000)
    jobs: dict[str, Callable[[str], Any]] = {
        "PCA": _pca,
        "qspca": _factors,
        "qspca, read_lazy": _lazy,
        "qspca, two Dask workers": _on_workers,
    }
    if find_spec("scanpy"):
        jobs |= {"scanpy": _scanpy, "NMF": _nmf}
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "atlas.h5ad"), n_cells, np.random.default_rng(setting.seed))
        of_pca = None
        for name in filter(setting.runs, jobs):
            run = measure(jobs[name], partial(str, path))
            of_pca = run.seconds if name == "PCA" else of_pca
            yield {
                "Cells": f"{n_cells:,}",
                "Method": name,
                "Seconds": seconds_text(run.seconds),
                "Over PCA": f"{run.seconds / of_pca:.2f}" if of_pca else "",
                "Peak MB": megabytes_text(run.peak_bytes),
                "Types found": "" if run.result is None else _n_found(run.result),
                "Agreement": "" if run.result is None else f"{agreement(run.result, list(map(set, _MARKERS))):.2f}",
            }


def _n_found(groups: list[np.ndarray]) -> int:
    """The types that some group matches with an F1 above a half."""
    return sum(
        any(4 * len(np.intersect1d(group, markers)) > len(group) + len(markers) for group in groups)
        for markers in _MARKERS
    )


def _factors(X: Any) -> list[np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return qspca.SparseFactors(counts=True).fit(X).supports_


def _lazy(path: str) -> list[np.ndarray]:
    import anndata

    return _factors(anndata.experimental.read_lazy(path))


def _on_workers(path: str) -> list[np.ndarray]:
    """The time includes starting the workers, and the memory is that of the client alone."""
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        return _lazy(path)


def _pca(path: str) -> None:
    """Of the counts as they are, so it pays for no normalisation."""
    import anndata

    X = anndata.read_h5ad(path).X
    # Made anew, as scikit-learn needs both arrays of positions in one type.
    PCA(len(_SHARES), random_state=0).fit(sp.csr_matrix((X.data, X.indices, X.indptr), X.shape))


def _variable_genes(path: str) -> Any:
    import scanpy

    adata = scanpy.read_h5ad(path)
    scanpy.pp.normalize_total(adata)
    scanpy.pp.log1p(adata)
    scanpy.pp.highly_variable_genes(adata, n_top_genes=_VARIABLE_GENES)
    return adata


def _scanpy(path: str) -> None:
    """Its usual steps as far as the principal components, before any neighbours, clusters or markers."""
    import scanpy

    scanpy.pp.pca(_variable_genes(path), n_comps=len(_SHARES))


def _nmf(path: str) -> list[np.ndarray]:
    """One run on the variable genes, told the number of types. A program has the genes above a quarter of its first."""
    adata = _variable_genes(path)
    genes = np.flatnonzero(adata.var.highly_variable)
    programs = NMF(len(_SHARES), init="nndsvd", random_state=0).fit(adata.X[:, genes]).components_
    return [genes[program > program.max() / 4] for program in programs]


def _write(path: Path, n_cells: int, rng: np.random.Generator) -> None:
    """Cells of uneven depth, whose reads are drawn from the profile of their type."""
    import anndata
    import h5py

    profiles = np.tile(rng.lognormal(0, 0.7, _GENES), (len(_SHARES), 1))
    for kind, markers in enumerate(_MARKERS):
        if len(markers) < 100:
            profiles[:, markers] = 0.07
        profiles[kind, markers] *= 1000 if len(markers) < 100 else 8
    profiles /= profiles.sum(axis=1, keepdims=True)
    anndata.AnnData(shape=(n_cells, _GENES)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        for first in range(0, n_cells, _CHUNK):
            rows = _draw(profiles, min(_CHUNK, n_cells - first), rng)
            if first:
                anndata.io.sparse_dataset(file["X"]).append(rows)
            else:
                anndata.io.write_elem(file, "X", rows, dataset_kwargs={"indptr_dtype": np.int64})


def _draw(profiles: np.ndarray, n_cells: int, rng: np.random.Generator) -> sp.csr_matrix:
    types = rng.choice(len(_SHARES), n_cells, p=_SHARES / _SHARES.sum())
    cells = np.repeat(np.arange(n_cells, dtype=np.int32), rng.poisson(_READS * rng.lognormal(0, 0.4, n_cells)))
    genes, type_of_read = np.empty_like(cells), types.astype(np.int8)[cells]
    for kind, profile in enumerate(profiles):
        reads = np.flatnonzero(type_of_read == kind)
        genes[reads] = rng.permutation(np.repeat(np.arange(_GENES), rng.multinomial(len(reads), profile)))
    return sp.csr_matrix((np.ones(len(cells), np.float32), (cells, genes)), shape=(n_cells, _GENES))
