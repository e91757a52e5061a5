"""Builds the covariance matrix in one pass over chunks of rows, wherever they live."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.gram import require_matrices
from qspca._covariance.moments import Moments
from qspca._preprocessing import Preprocessing
from qspca._runtime.blas import single_threaded_blas
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data, cut_rows, dense_copy

# Up to here each thread sums its own chunk; beyond, threads share the tiles of one matrix.
_SMALL_MATRIX = 1024
_MERGED_AT_ONCE = 8
# Two rows always lie on a line.
_LEAST_OVERLAP = 3


class _UnusableCells(Exception):
    pass


def accumulate(data: Data, preprocessing: Preprocessing, runner: Runner) -> Moments:
    if preprocessing.missing == "error":
        require_matrices(1, data.n_features, "use fewer variables, or allow more memory")
    else:
        require_matrices(
            7, data.n_features, "with missing cells, use fewer variables, or missing='mean' on a wide table"
        )
    try:
        if data.is_dask:
            return _sum_dask(data, preprocessing, runner)
        return _sum_chunks(data.row_chunks(), data.n_features, preprocessing, runner)
    except _UnusableCells:
        raise preprocessing.refusal(data) from None


def _sum_chunks(chunks: Iterable[Any], d: int, preprocessing: Preprocessing, runner: Runner) -> Moments:
    def add(moments: Moments, chunk: Any, threads: Runner) -> Moments:
        rows = dense_copy(chunk)
        if not preprocessing.clean(rows):
            raise _UnusableCells
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with the variances
            return moments.add(rows, threads)

    total = Moments(d)
    if d > _SMALL_MATRIX:
        for chunk in runner.steps(chunks, "Reading rows"):
            add(total, chunk, runner)
        return total
    for part in runner.map(lambda chunk: add(Moments(d), chunk, runner.inner()), chunks, "Reading rows"):
        total = total.merge(part) if total.n_samples else part
    return total


def _sum_dask(data: Data, preprocessing: Preprocessing, runner: Runner) -> Moments:
    from dask import delayed

    parts = [delayed(_sum_block)(block, preprocessing) for block in data.dask_blocks()]
    while len(parts) > 1:
        parts = [delayed(_merged)(*parts[group]) for group in spans(len(parts), _MERGED_AT_ONCE)]
    return deepcopy(parts[0].compute(scheduler=runner.client))  # what arrives from a worker may be read-only


def _sum_block(block: Any, preprocessing: Preprocessing) -> Moments:
    with single_threaded_blas():
        return _sum_chunks(cut_rows(block), block.shape[1], preprocessing, Runner(1))


def _merged(*parts: Moments) -> Moments:
    total = Moments(len(parts[0].shift))
    for part in parts:
        total.merge(deepcopy(part))  # Dask may hand the same input to a retried task
    return total


def matrices_of(moments: Moments, preprocessing: Preprocessing) -> tuple[Floats, Floats | None, Floats, Floats]:
    """The covariance, its mean-filled twin if it is pairwise, the mean and the scale. `moments` is used up."""
    with np.errstate(over="ignore", invalid="ignore"):
        moments.center()
    filled = moments.products
    pairwise = _pairwise(moments) if preprocessing.missing == "pairwise" and not moments.is_complete else None
    filled /= max(moments.n_samples, 1)
    matrix = filled if pairwise is None else pairwise
    mean, scale, constant = preprocessing.scaling(moments.shift, np.maximum(matrix.diagonal(), 0.0))
    uncentered, inverse = moments.shift - mean, 1 / scale
    for each in [filled] if pairwise is None else [filled, pairwise]:
        each[constant] = each[:, constant] = 0.0
        for rows in spans(len(mean), 2**18 // len(mean)):
            if not preprocessing.center:
                each[rows] += np.outer(uncentered[rows], uncentered)
            each[rows] *= np.outer(inverse[rows], inverse)
    return matrix, None if pairwise is None else filled, mean, scale


def _pairwise(moments: Moments) -> Floats:
    """Each covariance from the rows where both variables are observed."""
    sums, counts = moments.pair_sums()
    n = moments.n_samples
    matrix = moments.products - sums * sums.T / np.maximum(counts, 1)
    matrix *= (n - 1) / n / np.maximum(counts - 1, 1)
    variance = np.maximum(matrix.diagonal(), 0.0)
    matrix[counts < _LEAST_OVERLAP] = 0.0
    # The variances come from more rows than the covariance, so a correlation could stray beyond 1.
    most = np.sqrt(np.outer(variance, variance))
    np.clip(matrix, -most, most, out=matrix)
    np.fill_diagonal(matrix, variance)
    return matrix
