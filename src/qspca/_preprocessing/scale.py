"""Centring and scaling, the last step."""

from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._errors import InputError
from qspca._preprocessing.chunks import by_column, flat_cells, has_gaps, stored
from qspca._preprocessing.steps import Steps
from qspca._runtime.jit import kernel
from qspca._table.sparse_rows import Compressed, parts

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


def rescale(chunk: Any, fill: Floats, shift: Floats, factor: Floats | None) -> Any:
    """``(x - shift) * factor`` on the stored values, in place, after missing cells take their column's `fill`."""
    cells = stored(chunk)
    if has_gaps(chunk):
        np.copyto(cells, by_column(chunk, fill), where=np.isnan(cells))
    if shift.any():
        cells -= by_column(chunk, shift)
    if factor is not None:
        cells *= by_column(chunk, factor)
    return chunk


class ColumnMoments:
    """Each column's mean and sum of squared deviations over its observed cells, each with its row's weight."""

    def __init__(self, n_features: int) -> None:
        self.n_rows, self.total_weight, self.is_sparse = 0, 0.0, False
        #: `n_stored` counts missing cells too, and leaves out the zeros that a sparse chunk does not store. Like
        #: `n_rows`, it ignores the weights, while `n_observed` is a sum of them.
        self.mean, self.squares, self.n_observed, self.n_stored = np.zeros((4, n_features))

    @classmethod
    def of(cls, chunk: Any, weights: Floats | None = None) -> "ColumnMoments":
        """The moments of one chunk of rows, dense or sparse."""
        moments = cls(chunk.shape[1])
        moments.n_rows, moments.is_sparse = chunk.shape[0], sp.issparse(chunk)
        if moments.is_sparse and weights is None and moments.n_rows and not has_gaps(chunk):
            return moments._of_complete_rows(chunk)
        weights = np.ones(moments.n_rows) if weights is None else np.array(weights)
        moments.total_weight = float(weights.sum())
        starts = chunk.indptr.astype(np.int64) if moments.is_sparse else chunk.shape[1] * np.arange(len(weights) + 1)
        arrays = moments.mean, moments.squares, moments.n_observed, moments.n_stored
        _measure(*flat_cells(chunk), starts, weights, *arrays)
        return moments

    def merge(self, other: "ColumnMoments") -> Self:
        """The update of Chan, Golub and LeVeque, which cancels no large terms."""
        step, total = other.mean - self.mean, self.n_observed + other.n_observed
        share = other.n_observed / np.where(total > 0, total, 1.0)
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with the variances
            self.squares = self.squares + other.squares + step * (step * share * self.n_observed)
        self.mean, self.n_observed, self.n_stored = self.mean + step * share, total, self.n_stored + other.n_stored
        self.n_rows, self.is_sparse = self.n_rows + other.n_rows, self.is_sparse or other.is_sparse
        self.total_weight += other.total_weight
        return self

    add = merge

    def _of_complete_rows(self, rows: Any) -> Self:
        """In one visit, measured from the first row: any of n values is within ``sqrt(n)`` deviations of their mean."""
        n, sums = self.n_rows, np.zeros((rows.shape[1], 4))
        sums[rows.indices[: rows.indptr[1]], 0] = rows.data[: rows.indptr[1]]
        _add_offsets(parts(rows), sums)
        first, self.n_stored, total, squares = sums.T
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with the variances
            total, squares = total - (n - self.n_stored) * first, squares + (n - self.n_stored) * first**2
            self.mean, self.squares = first + total / n, np.maximum(squares - total**2 / n, 0.0)
        self.total_weight, self.n_observed = float(n), np.full(len(first), float(n))
        return self


@kernel
def _add_offsets(rows: Compressed, sums: Floats) -> None:
    """Each line of `sums` has a column's origin, and gains its count, offsets and squared offsets."""
    _, positions, values = rows
    for p in range(len(values)):
        j = positions[p]
        offset = values[p] - sums[j, 0]
        sums[j, 1] += 1
        sums[j, 2] += offset
        sums[j, 3] += offset * offset


@kernel
def _measure(
    values: Floats,
    columns: Any,
    starts: Indices,
    weights: Floats,
    mean: Floats,
    squares: Floats,
    n_observed: Floats,
    n_stored: Floats,
) -> None:
    """Two passes; the second corrects the first one's rounding, which makes a constant column's mean exact."""
    d, total_weight, n_weighted_rows = len(mean), weights.sum(), np.count_nonzero(weights)
    stored_weight, n_weighted = np.zeros(d), np.zeros(d, np.int64)
    for is_second in (False, True):
        sums = np.zeros(d)
        for row, weight in enumerate(weights):
            for p in range(starts[row], starts[row + 1]):
                j = columns[p] if len(columns) else p - starts[row]
                offset = values[p] - mean[j]
                is_observed = offset == offset
                if is_observed:
                    sums[j] += weight * offset
                if not is_second:
                    n_stored[j] += 1
                    n_weighted[j] += weight > 0
                    stored_weight[j] += weight
                    n_observed[j] += weight * is_observed
                elif is_observed:
                    squares[j] += weight * offset * offset
        for j in range(d):
            zeros = max(total_weight - stored_weight[j], 0.0) if n_weighted[j] < n_weighted_rows else 0.0
            if not is_second:
                n_observed[j] += zeros
            count = n_observed[j] if n_observed[j] > 0 else 1.0
            correction = (sums[j] - zeros * mean[j]) / count
            if is_second:
                squares[j] += zeros * mean[j] * mean[j] - count * correction * correction
            mean[j] += correction
