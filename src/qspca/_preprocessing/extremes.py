"""The most extreme values of each column, gathered in one pass."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._preprocessing.chunks import flat_cells
from qspca._runtime.jit import kernel


class Extremes:
    """For cells measured from their column's centre: the `count` farthest on each side, and the rest's squares.

    A zero changes nothing, so the cells that a sparse chunk leaves out need no visit.
    """

    def __init__(self, n_features: int, count: int) -> None:
        self._farthest = np.zeros((n_features, 2, count))
        self._squares, self._n_missing = np.zeros(n_features), np.zeros(n_features)
        self._n_rows = 0

    @property
    def above(self) -> Floats:
        """Distances from the centre, the farthest first; zero where a side has fewer than `count` cells."""
        return self._farthest[:, 0]

    @property
    def below(self) -> Floats:
        return self._farthest[:, 1]

    def add(self, chunk: Any) -> Self:
        """Take in some rows, or their `Extremes`."""
        if isinstance(chunk, Extremes):
            return self.merge(chunk)
        _admit(*flat_cells(chunk), self._farthest, self._squares, self._n_missing)
        self._n_rows += chunk.shape[0]
        return self

    def merge(self, other: "Extremes") -> Self:
        n_rows = self._n_rows + other._n_rows
        self.add(np.vstack([other.above.T, -other.below.T]))
        self._squares += other._squares
        self._n_missing += other._n_missing
        self._n_rows = n_rows
        return self

    def std_of_the_rest(self) -> Floats:
        """Each column's root mean square, with its extremes counted as zero."""
        return np.sqrt(self._squares / np.maximum(self._n_rows - self._n_missing, 1))


class Ranges:
    """Each column's least and greatest value; NaN where a cell is missing."""

    low: Any = np.inf
    high: Any = -np.inf

    def add(self, chunk: Any) -> None:
        low, high = chunk.min(axis=0), chunk.max(axis=0)
        self._widen(*((low.toarray().ravel(), high.toarray().ravel()) if sp.issparse(chunk) else (low, high)))

    def merge(self, other: "Ranges") -> Self:
        self._widen(other.low, other.high)
        return self

    def _widen(self, low: Floats, high: Floats) -> None:
        self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)


@kernel
def _admit(values: Floats, columns: Any, farthest: Floats, squares: Floats, n_missing: Floats) -> None:
    """Update the sorted extremes with each value, and add whatever is not among them to `squares`."""
    d, _, count = farthest.shape
    j, last = np.uint64(d - 1), np.uint64(count - 1)
    for p in range(len(values)):
        j = np.uint64(columns[p]) if len(columns) else (j + np.uint64(1) if j + np.uint64(1) < d else np.uint64(0))
        value = values[p]
        if value != value:
            n_missing[j] += 1
            continue
        distance, side = abs(value), np.uint64(value < 0)
        if distance > farthest[j, side, last]:
            for rank in range(count):  # insert, and carry on with the value that drops out
                held = farthest[j, side, rank]
                farthest[j, side, rank], distance = max(held, distance), min(held, distance)
        squares[j] += distance * distance
