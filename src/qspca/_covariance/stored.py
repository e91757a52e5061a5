"""Stores the matrix of a layout that keeps its data, for the algorithms that read every pair again and again."""

from copy import copy

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._covariance.base import Covariance, single_precision_error
from qspca._covariance.deflated import Deflated
from qspca._covariance.gram import Gram, combine_rows, outer_product
from qspca._covariance.sparse import Sparse
from qspca._covariance.streamed import Streamed
from qspca._covariance.wide import Wide
from qspca._runtime import memory
from qspca._runtime.runner import Runner

# With fewer rows than this, a row of the covariance is recomputed as fast as it is fetched.
_FEW_ROWS = 128
# How many entries of the data, which stay in cache, are read in the time of one stored entry: along a row of the
# matrix, and scattered over it.
_ROW_COST, _SCATTERED_COST = 3, 12


class SingleGram(Gram):
    """A matrix stored in single precision: half the memory, and half the time to compute and to read."""

    is_rounded = True

    def __init__(self, matrix: Sketch, unstored: Covariance) -> None:
        self.matrix, self.n_samples, self.diagonal = matrix, unstored.n_samples, unstored.diagonal
        self.sketch_error, self._unstored = unstored.sketch_error, unstored
        self._is_dense = isinstance(unstored, Wide)

    def times(self, vectors: Floats) -> Floats:
        return self._unstored.times(vectors)  # a layout keeps its data because they are the smaller

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.sketch(index, weights).astype(np.float64)

    def rows(self, index: Indices | slice) -> Floats:
        return self.matrix[index].astype(np.float64)

    def dense(self) -> Floats:
        return Covariance.dense(self)

    def sketch(self, index: Indices, weights: Floats) -> Sketch:
        # In a large batch, a product with the data runs three times as fast again.
        passes = min(len(index), 4 + len(index) / 3)
        if self._is_dense and passes * self.n_samples < _ROW_COST * index.size:
            return self._unstored.sketch(index, weights)
        return combine_rows(self.matrix, index, weights)

    def variances(self, index: Indices, weights: Floats) -> Floats:
        if self._is_dense and self.n_samples < _SCATTERED_COST * index.shape[1]:
            return self._unstored.variances(index, weights)
        return super().variances(index, weights)

    def _sketch_rows(self, index: Indices | slice) -> Sketch:
        return self.matrix[index]


def store_sketch(covariance: Covariance, runner: Runner) -> None:
    """From now on let sketches of `covariance` read a matrix in single precision, if that fits and pays."""
    if isinstance(covariance, Deflated):
        store_sketch(covariance.base, runner)
    elif covariance.stored_sketch is not None or not _is_worth_storing(covariance, bytes_per_entry=4):
        return
    elif isinstance(covariance, Wide):
        if covariance.sketch_error:
            matrix = outer_product(covariance.single.rounded_variables, runner)
            covariance.stored_sketch = SingleGram(matrix, covariance.single)
    elif error := single_precision_error(covariance.diagonal, min(covariance.n_samples, covariance.n_features)):
        matrix = all_rows(covariance, np.float32, runner)
        covariance.sketch_error = error
        covariance.stored_sketch = SingleGram(matrix, copy(covariance))  # a cycle would outlive the fit


def stored_exactly(covariance: Covariance, runner: Runner) -> Covariance:
    """The same covariance as a matrix in double precision, if that fits and pays."""
    if isinstance(covariance, Deflated):
        return Deflated(stored_exactly(covariance.base, runner), covariance.factors)
    if not _is_worth_storing(covariance, bytes_per_entry=8):
        return covariance
    if isinstance(covariance, Wide):
        return Gram(outer_product(covariance.variables, runner), covariance.n_samples)
    return Gram(all_rows(covariance, np.float64, runner), covariance.n_samples)


def all_rows(covariance: Covariance, dtype: type[np.floating], runner: Runner) -> Sketch:
    """The whole matrix, computed block by block."""
    if isinstance(covariance, Streamed) or (isinstance(covariance, Sparse) and dtype is np.float64):
        whole = covariance.submatrix(np.arange(covariance.n_features))
        np.fill_diagonal(whole, covariance.diagonal)
        return whole.astype(dtype, copy=False)
    matrix = np.empty((covariance.n_features,) * 2, dtype)
    for block, rows in zip(covariance.blocks(), covariance.map_blocks(_rows, runner, "Covariance"), strict=True):
        matrix[block] = rows
    np.fill_diagonal(matrix, covariance.diagonal)
    return matrix


def _rows(covariance: Covariance, block: slice) -> Floats:
    return covariance.rows(block)


def _is_worth_storing(covariance: Covariance, bytes_per_entry: int) -> bool:
    """Whether the matrix fits in half the budget, and reading it would be quicker than computing it."""
    if covariance.is_stored or covariance.n_samples < _FEW_ROWS:
        return False
    size = bytes_per_entry * covariance.n_features**2
    return size <= memory.budget() / 2 and size <= memory.limit() / 2
