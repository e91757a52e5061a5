"""Centring and scaling, the last step."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Mask
from qspca._errors import InputError
from qspca._preprocessing.chunks import by_column, flat_cells, has_gaps, stored
from qspca._preprocessing.steps import Steps
from qspca._runtime.jit import kernel

_EPSILON = np.finfo(np.float64).eps
# Squares of smaller values, summed and multiplied, come near underflow.
_SMALLEST = 1e-140
# A variable that the covariates leave less than this share of holds only rounding error.
_EXHAUSTED = 1e-10


class Scale(NamedTuple):
    """``(x - mean) / scale``, where `mean` is zero without centring and `scale` is one without standardising."""

    mean: Floats
    scale: Floats
    is_constant: Mask

    @classmethod
    def fitted(cls, column_mean: Floats, variance: Floats, steps: Steps, columns: slice = slice(None)) -> "Scale":
        """From the moments of these `columns` after the other steps."""
        if not np.isfinite(variance).all():
            raise InputError("The values are too large to square; divide the data by a constant.")
        std = np.sqrt(np.maximum(variance, 0.0))
        size = np.maximum(std, np.abs(column_mean))
        if ((size > 0) & (size < _SMALLEST)).any():
            raise InputError(f"A column's values are too small to square (below {_SMALLEST:g}); change its unit.")
        is_constant = std <= 2 * _EPSILON * np.abs(column_mean)
        if steps.adjust is not None:
            is_constant |= variance <= _EXHAUSTED * np.sum(steps.adjust.effects[:, columns] ** 2, axis=0)
        scale = np.where(is_constant, 1.0, std) if steps.options.standardize else np.ones_like(std)
        return cls(column_mean if steps.options.center else np.zeros_like(std), scale, is_constant)


def rescale(chunk: Any, fill: Floats, shift: Floats, factor: Floats) -> Any:
    """``(x - shift) * factor`` on the stored values, in place, after missing cells take their column's `fill`."""
    cells = stored(chunk)
    if has_gaps(chunk):
        np.copyto(cells, by_column(chunk, fill), where=np.isnan(cells))
    if shift.any():
        cells -= by_column(chunk, shift)
    cells *= by_column(chunk, factor)
    return chunk


class ColumnMoments:
    """Each column's mean and sum of squared deviations over its observed cells."""

    def __init__(self, n_features: int) -> None:
        self.n_rows, self.is_sparse = 0, False
        #: `n_stored` counts missing cells too, and leaves out the zeros that a sparse chunk does not store.
        self.mean, self.squares, self.n_observed, self.n_stored = np.zeros((4, n_features))

    @classmethod
    def of(cls, chunk: Any) -> "ColumnMoments":
        """The moments of one chunk of rows, dense or sparse."""
        moments = cls(chunk.shape[1])
        moments.n_rows, moments.is_sparse = chunk.shape[0], sp.issparse(chunk)
        arrays = moments.mean, moments.squares, moments.n_observed, moments.n_stored
        _measure(*flat_cells(chunk), moments.n_rows, *arrays)
        return moments

    def merge(self, other: "ColumnMoments") -> Self:
        """The update of Chan, Golub and LeVeque, which cancels no large terms."""
        step, total = other.mean - self.mean, self.n_observed + other.n_observed
        share = other.n_observed / np.maximum(total, 1)
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with the variances
            self.squares = self.squares + other.squares + step * (step * share * self.n_observed)
        self.mean, self.n_observed, self.n_stored = self.mean + step * share, total, self.n_stored + other.n_stored
        self.n_rows, self.is_sparse = self.n_rows + other.n_rows, self.is_sparse or other.is_sparse
        return self

    add = merge


@kernel
def _measure(
    values: Floats, columns: Any, n_rows: int, mean: Floats, squares: Floats, n_observed: Floats, n_stored: Floats
) -> None:
    """Two passes; the second corrects the first one's rounding, which makes a constant column's mean exact."""
    d = len(mean)
    n_observed += n_rows
    for is_second in (False, True):
        sums, j = np.zeros(d), -1
        for p in range(len(values)):
            j = columns[p] if len(columns) else (j + 1 if j + 1 < d else 0)
            offset = values[p] - mean[j]
            is_observed = offset == offset
            if is_observed:
                sums[j] += offset
            if not is_second:
                n_stored[j] += 1
                n_observed[j] -= not is_observed
            elif is_observed:
                squares[j] += offset * offset
        for j in range(d):
            n_zeros, count = n_rows - n_stored[j], max(n_observed[j], 1.0)
            correction = (sums[j] - n_zeros * mean[j]) / count
            if is_second:
                squares[j] += n_zeros * mean[j] * mean[j] - count * correction * correction
            mean[j] += correction
