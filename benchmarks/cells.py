"""SparseFactors beside NMF, on the raw counts of cells with known labels.

A method's match is each label's largest absolute correlation with one of its scores, averaged over the labels.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy.sparse as sp
from sklearn.decomposition import NMF

import qspca
from benchmarks.data import Rows, Setting, standardized
from benchmarks.measure import seconds_text

_WITH_NUMBER = {"kang_muscat": (10, ["celltype", "condition"]), "pbmc_facs": (15, ["celltype"])}
_LABELLED = ("pbmc4k", "pbmc3k", "pbmc_3tech", "pancreas_e15", "paul_marrow", "mob_spatial", "mesc_media")
# NMF cannot choose its number. More scores match more labels by chance alone, so compare at a like number.
_NMF_COUNTS = (10, 20)


def number_given(setting: Setting) -> Rows:
    """The match and the time, with the same number of factors for both."""
    for name, (count, columns) in _WITH_NUMBER.items():
        if (loaded := _load(setting, name, columns)) is None:
            continue
        counts, labels = loaded
        row: dict[str, object] = {"Data, factors": f"{name}, {count}"}
        for method, job in (("qspca", _ours), ("NMF", _nmf)):
            if setting.runs(method):
                if method == "qspca":
                    job(counts, count)  # loads the sparse kernels
                start = time.perf_counter()
                scores = job(counts, count)
                row[method] = f"{_match(scores, labels):.3f} ({seconds_text(time.perf_counter() - start)} s)"
        yield row


def number_chosen(setting: Setting) -> Rows:
    """The match, and in brackets the number of scores, which qspca chooses itself."""
    jobs: dict[str, Callable[[sp.csr_array], np.ndarray]] = {"qspca": _ours}
    jobs |= {f"NMF, {count}": partial(_nmf, count=count) for count in _NMF_COUNTS}
    outcomes = defaultdict(list)
    for name in _LABELLED:
        if (loaded := _load(setting, name, ["label"])) is None:
            continue
        counts, labels = loaded
        row: dict[str, object] = {"Table": name, "Size": "{:,} x {:,}".format(*counts.shape), "Labels": labels.shape[1]}
        for method in filter(setting.runs, jobs):
            scores = jobs[method](counts)
            outcomes[method].append((_match(scores, labels), scores.shape[1]))
            row[method] = "{:.3f} ({})".format(*outcomes[method][-1])
        yield row
    yield {"Table": "**Mean**"} | {
        name: "**{:.3f}** ({:.0f})".format(*np.mean(each, axis=0)) for name, each in outcomes.items()
    }


def _load(setting: Setting, name: str, columns: Sequence[str]) -> tuple[sp.csr_array, np.ndarray] | None:
    """The counts, and an indicator for each label."""
    import anndata

    if not setting.includes(name):
        return None
    if not (path := setting.folder / "known_groups" / f"{name}.h5ad").is_file():
        print(f"Skipped {name}: no {path}.\n")
        return None
    cells = anndata.read_h5ad(path)
    return sp.csr_array(cells.X, dtype=np.float64), pd.get_dummies(cells.obs[columns].astype(str)).to_numpy(float)


def _ours(counts: sp.csr_array, count: int | str = "auto") -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return qspca.SparseFactors(count, counts=True).fit_transform(counts)


def _nmf(counts: sp.csr_array, count: int) -> np.ndarray:
    """With the normalisation of ``counts=True``: to the median depth, and then logarithms."""
    totals = counts.sum(axis=1)
    logged = sp.csr_array(counts.multiply(np.median(totals) / totals[:, None])).log1p()
    with warnings.catch_warnings(action="ignore"):
        return NMF(count, init="nndsvda", random_state=0).fit_transform(logged)


def _match(scores: np.ndarray, labels: np.ndarray) -> float:
    correlations = standardized(scores[:, scores.std(axis=0) > 0]).T @ standardized(labels) / len(labels)
    return float(np.abs(correlations).max(axis=0, initial=0).mean())
