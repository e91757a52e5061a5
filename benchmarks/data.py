"""The tables that the benchmarks run on."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_wine

from qspca.datasets import make_spiked

Rows = Iterator[dict[str, object]]

_FILES = {
    "leukemia": "leukemia_golub_38.csv.gz",
    "colon": "colon_alon.csv.gz",
    "news": "news20_w100.csv.gz",
    "Pitprops": "pitprops_corr.csv",
}


class Setting(NamedTuple):
    seed: int
    folder: Path
    #: The methods or stages to run, and the tables or cases to run them on. None for all.
    methods: Sequence[str] | None = None
    tables: Sequence[str] | None = None
    #: The seconds of processor time that a peer in R may take for one table.
    limit: int = 300
    #: Scales the number of trials, or the size of a very large table.
    effort: float = 1.0
    #: How often a few rows are drawn from a real table. One draw can be 0.1 off the mean agreement.
    draws: int = 5

    def runs(self, method: str) -> bool:
        return _is_chosen(method, self.methods)

    def includes(self, *names: str) -> bool:
        """Whether a table is chosen under any of its names."""
        return any(_is_chosen(name, self.tables) for name in names)

    def has(self, name: str) -> bool:
        found = name == "wine" or (self.folder / _FILES[name]).is_file()
        if not found:
            print(f"Skipped {name}: no {_FILES[name]} in {self.folder}.\n")
        return found

    def values(self, name: str) -> np.ndarray:
        if name == "wine":
            return load_wine().data
        return pd.read_csv(self.folder / _FILES[name]).select_dtypes("number").to_numpy(float)


def _is_chosen(name: str, patterns: Sequence[str] | None) -> bool:
    return patterns is None or any(fnmatchcase(name.lower(), pattern.lower()) for pattern in patterns)


def standardized(X: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray((X - X.mean(axis=0)) / X.std(axis=0))


def spiked(n: int, d: int, k: int, theta: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardised data with one flat spike, and the spike."""
    X, (spike,) = make_spiked(n, d, k, theta, random_state=seed)
    return standardized(X), spike


def share_found(loadings: np.ndarray, spike: np.ndarray) -> float:
    return np.count_nonzero(loadings * spike) / np.count_nonzero(spike)
