"""``qspca simulate`` and ``qspca reproduce``."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qspca._cli.terminal import collecting_notes, say, tell, wants_progress
from qspca._errors import InputError, listing
from qspca._files import atomic_paths
from qspca._report.tables import loadings_frame, write_csv
from qspca.datasets import make_spiked

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


def simulate(out: Path | None, truth: Path | None, theta: tuple[float, ...], seed: int, **shape: Any) -> None:
    """Write a spiked table, and tell which variables its spikes have."""
    kind = ".csv" if out is None else Path(out.name.removesuffix(".gz")).suffix
    if out is not None and kind not in _SEPARATORS and out.suffix != ".npy":
        raise InputError(f"Cannot tell the format of {out.name}; end it in .csv, .tsv, .csv.gz, .tsv.gz or .npy.")
    if out is not None and out == truth:
        raise InputError("--out and --truth name the same file; give each its own.")
    X, components = make_spiked(theta=list(theta), random_state=seed, **shape)
    names = [f"x{j}" for j in range(X.shape[1])]
    table = pd.DataFrame(X, columns=names, copy=False)
    with atomic_paths(*(path for path in (out, truth) if path is not None)) as drafts:
        if out is None:
            table.to_csv(sys.stdout, index=False, lineterminator="\n")
        elif kind == ".npy":
            np.save(drafts[0], X)
        else:
            table.to_csv(drafts[0], index=False, sep=_SEPARATORS[kind])
        if truth is not None:
            write_csv(loadings_frame(components, names), drafts[-1])
    for number, (component, strength) in enumerate(zip(components, theta, strict=True), 1):
        tell(f"Spike {number} (theta {strength:g}): {listing([names[j] for j in np.flatnonzero(component)], 30)}.")


def reproduce(out: Path, quick: bool, seed: int, jobs: int | None) -> None:
    """Run the paper's experiments, and list the files written."""
    from qspca import _experiments

    with collecting_notes():
        paths = list(
            _experiments.reproduce(out, quick=quick, random_state=seed, n_jobs=jobs, progress=wants_progress())
        )
    for path in paths:
        say(str(path))
