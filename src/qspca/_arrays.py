"""Array types, and the two ways to scale an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
#: In single or double precision: for screening only.
Sketch = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.RandomState | None


def standardized(values: Floats) -> Floats:
    """Each column with mean 0 and variance 1 (divisor n), as a new array. Gaps and constant columns become zero."""
    centred = np.subtract(values, np.fmin.reduce(values, axis=0), dtype=np.float64)  # exactly zero if constant
    sums, counts = centred.sum(axis=0), len(values)
    if np.isnan(sums).any():
        gaps = np.isnan(centred)
        counts = np.maximum(counts - gaps.sum(axis=0), 1)
        centred = np.where(gaps, 0.0, centred - np.nansum(centred, axis=0) / counts)
    else:
        centred -= sums / counts
    deviations = np.sqrt(np.einsum("n...,n...->...", centred, centred) / counts)
    centred /= np.where(deviations > 0, deviations, 1.0)
    return centred


def unit_rows(vectors: Floats) -> Floats:
    """Each row at unit length, as a new array. A row of zeros stays."""
    lengths = np.sqrt(np.einsum("...d,...d->...", vectors, vectors))
    return vectors / np.where(lengths > 0, lengths, 1.0)[..., None]
