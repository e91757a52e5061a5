"""Centres and scales a table column by column, for layouts that keep the data."""

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance.sparse import Sparse
from qspca._preprocessing import Preprocessing
from qspca._runtime import memory
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data

_CURE = "use fewer variables or rows"


def scaled_variables(data: Data, preprocessing: Preprocessing, runner: Runner) -> tuple[Floats, Floats, Floats]:
    """``((X - mean) / scale).T / sqrt(n)``, with missing cells at their column's mean; the mean; the scale."""
    n, d = data.values.shape
    memory.require(12 * n * d, f"A working copy of {n:,} x {d:,} values", _CURE)
    variables, mean, scale = np.empty((d, n)), np.empty(d), np.empty(d)

    def fill(block: slice) -> bool:
        cells = variables[block]
        cells[:] = data.values[:, block].T
        if not preprocessing.clean(cells):
            return False
        column_mean, variance = np.empty(len(cells)), np.empty(len(cells))
        _center_rows(cells, column_mean, variance)
        mean[block], scale[block], constant = preprocessing.scaling(column_mean, variance)
        cells[constant] = 0.0
        if not preprocessing.center:
            cells += column_mean[:, None]
        cells *= 1 / (scale[block, None] * np.sqrt(n))
        return True

    if not all(runner.map(fill, spans(d, max(8, 2**17 // n)))):
        raise preprocessing.refusal(data)
    return variables, mean, scale


def scaled_sparse(data: Data, preprocessing: Preprocessing) -> tuple[Sparse, Floats, Floats]:
    """The covariance of ``(X - mean) / scale`` with the zeros left unstored; the mean; the scale."""
    n, d = data.values.shape
    memory.require(24 * data.values.nnz, f"A working copy of {data.values.nnz:,} stored values", _CURE)
    columns = sp.csc_array(data.values.tocsc(), dtype=np.float64)
    columns.sum_duplicates()
    if not preprocessing.clean(columns.data):
        raise preprocessing.refusal(data)
    starts = columns.indptr.astype(np.int64)
    column_mean, variance = np.empty(d), np.empty(d)
    _sparse_moments(starts, columns.data, n, column_mean, variance)
    mean, scale, constant = preprocessing.scaling(column_mean, variance)
    variance[constant] = 0.0
    # A column with no zeros may have a mean that dwarfs its spread, so it is centred explicitly. One with a zero
    # cannot: its mean is within sqrt(n) deviations.
    explicit = np.where(np.diff(starts) == n, mean, 0.0)
    inverse = np.where(constant & preprocessing.center, 0.0, 1 / scale)
    _shift_and_scale(starts, columns.data, explicit, inverse / np.sqrt(n))
    diagonal = (variance + (column_mean - mean) ** 2) * inverse**2
    return Sparse(columns, (mean - explicit) * inverse, diagonal), mean, scale


@kernel
def _fill_and_measure(cells: Floats, n_zeros: int) -> tuple[float, float]:
    """Mean and variance of `cells` and `n_zeros` further zeros, after setting each NaN to the mean."""
    first = 0.0  # measured from one of its values, a constant column's mean is exact
    for t in range(len(cells) if n_zeros == 0 else 0):
        if cells[t] == cells[t]:
            first = cells[t]
            break
    total, count = 0.0, n_zeros
    for t in range(len(cells)):
        observed = cells[t] == cells[t]
        total += cells[t] - first if observed else 0.0
        count += observed
    mean = first + total / max(count, 1)
    squares = n_zeros * mean * mean if n_zeros else 0.0
    for t in range(len(cells)):
        cells[t] = cells[t] if cells[t] == cells[t] else mean
        squares += (cells[t] - mean) ** 2
    return mean, squares / (len(cells) + n_zeros)


@kernel
def _center_rows(cells: Floats, mean: Floats, variance: Floats) -> None:
    for j in range(len(cells)):
        row = cells[j]
        center, variance[j] = _fill_and_measure(row, 0)
        mean[j] = center
        for t in range(len(row)):
            row[t] -= center


@kernel
def _sparse_moments(starts: Indices, values: Floats, n: int, mean: Floats, variance: Floats) -> None:
    for j in range(len(mean)):
        cells = values[starts[j] : starts[j + 1]]
        mean[j], variance[j] = _fill_and_measure(cells, n - len(cells))


@kernel
def _shift_and_scale(starts: Indices, values: Floats, shift: Floats, factor: Floats) -> None:
    for j in range(len(shift)):
        for p in range(starts[j], starts[j + 1]):
            values[p] = (values[p] - shift[j]) * factor[j]
