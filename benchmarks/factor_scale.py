"""SparseFactors on very wide tables and on an atlas of cells, and what its screening of pairs loses."""

import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from sklearn.decomposition import PCA

import qspca
from benchmarks.agreement import agreement
from benchmarks.data import Rows, Setting
from benchmarks.measure import Measurement, measure, megabytes_text, seconds_text

_N_GROUPS, _SIZE = 10, 30
_GROUPS = [set(range(start, start + _SIZE)) for start in range(0, _N_GROUPS * _SIZE, _SIZE)]
_CELLS, _GENES, _TYPES, _MARKERS, _CHUNK = 100_000, 20_000, 30, 100, 2000


def growth(setting: Setting) -> Rows:
    """Ten groups of 30 variables with a correlation of 0.5, among ever more of noise."""
    for d in (10_000, 100_000, 1_000_000):
        run = measure(_supports, partial(_wide, d, 1.0, setting.seed))
        yield _row(f"200 x {d:,}", run) | {"Agreement": f"{agreement(run.result, _GROUPS):.2f}"}


def screening(setting: Setting) -> Rows:
    """The same groups at 200 x 30,000, weaker and weaker."""
    for correlation in (0.5, 0.3, 0.2, 0.15):
        X, row = _wide(30_000, (correlation / (1 - correlation)) ** 0.5, setting.seed), {"Correlation": correlation}
        for name, thorough in (("Screened", False), ("Thorough", True)):
            start = time.perf_counter()
            supports = _supports(X, thorough=thorough)
            row[f"{name}: seconds"] = seconds_text(time.perf_counter() - start)
            row[f"{name}: agreement"] = f"{agreement(supports, _GROUPS):.2f}"
        yield row


def atlas(setting: Setting) -> Rows:
    """Both times include reading the file. PCA is given the counts as they are, so it pays for no normalisation."""
    import anndata

    with tempfile.TemporaryDirectory() as folder:
        path, counts = Path(folder, "atlas.h5ad"), _counts(setting.seed)
        title = f"{_CELLS:,} x {_GENES:,}, {counts.nnz / _CELLS / _GENES:.1%} stored"
        anndata.AnnData(counts).write_h5ad(path)
        del counts
        run = measure(_atlas_supports, partial(str, path))
        markers = [set(range(start, start + _MARKERS)) for start in range(0, _TYPES * _MARKERS, _MARKERS)]
        yield _row(f"{title}: {_TYPES} factors", run) | {"Agreement": f"{agreement(run.result, markers):.2f}"}
        yield _row(f"scikit-learn's `PCA({_TYPES})`", measure(_atlas_pca, partial(str, path)))


def _row(title: str, run: Measurement) -> dict[str, object]:
    return {
        "Data": title,
        "Seconds": seconds_text(run.seconds),
        "Peak MB, data included": megabytes_text(run.peak_bytes),
    }


def _supports(X: object, count: int | str = "auto", **options: bool) -> list[np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return qspca.SparseFactors(count, **options).fit(X).supports_


def _atlas_supports(path: str) -> list[np.ndarray]:
    return _supports(qspca.read(path), _TYPES, counts=True)


def _atlas_pca(path: str) -> None:
    import anndata

    PCA(_TYPES, random_state=0).fit(anndata.read_h5ad(path).X)


def _wide(d: int, loading: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, d))
    X[:, : _N_GROUPS * _SIZE] += loading * np.repeat(rng.standard_normal((200, _N_GROUPS)), _SIZE, axis=1)
    return X


def _counts(seed: int) -> sp.csr_matrix:
    """Poisson counts of uneven depth. Each type has its own marker genes at eight times their usual rate."""
    rng, parts = np.random.default_rng(seed), []
    rates = np.tile(0.036 * rng.lognormal(0, 0.7, _GENES), (_TYPES, 1))
    for kind in range(_TYPES):
        rates[kind, kind * _MARKERS : (kind + 1) * _MARKERS] *= 8
    for _ in range(_CELLS // _CHUNK):
        chunk = rates[rng.integers(_TYPES, size=_CHUNK)] * rng.lognormal(0, 0.4, (_CHUNK, 1))
        parts.append(sp.csr_matrix(rng.poisson(chunk), dtype=np.float32))
    return sp.vstack(parts, format="csr")
