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
        #: Distances from the centre, the farthest first; zero where a side has fewer than `count` cells.
        self.above, self.below = np.zeros((n_features, count)), np.zeros((n_features, count))
        self._squares, self._n_missing = np.zeros(n_features), np.zeros(n_features)
        self._n_rows = 0

    def add(self, chunk: Any) -> None:
        _admit(*flat_cells(chunk), self.above, self.below, self._squares, self._n_missing)
        self._n_rows += chunk.shape[0]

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
def _admit(values: Floats, columns: Any, above: Floats, below: Floats, squares: Floats, n_missing: Floats) -> None:
    """Update the sorted extremes with each value, and add whatever is not among them to `squares`."""
    d, count = above.shape
    j = -1
    for p in range(len(values)):
        j = columns[p] if len(columns) else (j + 1 if j + 1 < d else 0)
        value = values[p]
        if value != value:
            n_missing[j] += 1
            continue
        distance = abs(value)
        if value > above[j, count - 1] or -value > below[j, count - 1]:
            farthest = above[j] if value > 0 else below[j]
            for rank in range(count):  # insert, and carry on with the value that drops out
                if distance > farthest[rank]:
                    farthest[rank], distance = distance, farthest[rank]
        squares[j] += distance * distance
