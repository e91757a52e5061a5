"""The covariance interface: all that an algorithm may ask of the data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._runtime import memory
from qspca._runtime.runner import Runner, spans

Result = TypeVar("Result")

# With variances in this range, single precision neither overflows nor loses digits to underflow.
_SINGLE_RANGE = (1e-20, 1e20)


class Covariance(ABC):
    """A symmetric d x d matrix S with divisor n, which need not be stored.

    Methods work on a batch of b vectors. A sparse vector is a row of `index` with its row of `weights`, both of
    shape (b, m) and padded with zero weights. Callers must not write to a result.
    """

    n_samples: int
    diagonal: Floats
    #: Whether entries are looked up, not computed.
    is_stored = False
    #: Whether it holds the preprocessed rows.
    keeps_rows = False
    #: Whether this is the `rounded` twin of another, so that its own products need only single precision.
    is_rounded = False
    #: Entry j of the sketch of vector w is within ``sketch_error * (|w| @ sketch_scale) * sketch_scale[j]`` of the
    #: truth.
    sketch_error = 0.0
    #: The matrix in single precision, once `stored.store_sketch` has made it.
    stored_sketch: "Covariance | None" = None
    _cached_rows: tuple[slice, Sketch] | None = None

    @property
    def n_features(self) -> int:
        return len(self.diagonal)

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(self.diagonal)

    @cached_property
    def relative_deviations(self) -> Floats:
        return self.deviations / self.deviations.max()

    @cached_property
    def inverse_deviations(self) -> Floats:
        """Zero for a variable with no variance."""
        return np.divide(1.0, self.deviations, out=np.zeros(self.n_features), where=self.diagonal > 0)

    @property
    def sketch_scale(self) -> Floats:
        """The deviations that `sketch_error` is relative to."""
        return self.deviations

    @property
    def rounded(self) -> "Covariance":
        """The quickest covariance whose entries are within `sketch_error` of these: for screening only."""
        return self.stored_sketch or self

    @abstractmethod
    def times(self, vectors: Floats) -> Floats:
        """``vectors @ S``, of shape (b, d)."""

    @abstractmethod
    def combine(self, index: Indices, weights: Floats) -> Floats:
        """`times` for sparse vectors."""

    @abstractmethod
    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        """Only the entries `columns` (b, p) of `combine`. A row of `columns` ends at its first -1; zeros follow."""

    @abstractmethod
    def submatrices(self, index: Indices) -> Floats:
        """``S[i][:, i]`` for each row i of `index`, of shape (b, m, m)."""

    def rough_times(self, vectors: Floats) -> Floats:
        """`times` to about six digits where that is much quicker, for iterations that stop well short of them."""
        return self.times(vectors)

    def rows(self, index: Indices | slice) -> Floats:
        """``S[index]``."""
        return self.combine(*self._unit_vectors(index))

    def sketch(self, index: Indices, weights: Floats) -> Sketch:
        """`combine`, to within `sketch_error`: for screening only."""
        return self.combine(index, weights) if self.rounded is self else self.rounded.sketch(index, weights)

    def sketch_rows(self, index: Indices | slice) -> Sketch:
        """`rows`, to within `sketch_error`."""
        if self._cached_rows is not None and isinstance(index, slice) and index == self._cached_rows[0]:
            return self._cached_rows[1]
        return self._sketch_rows(index)

    def with_cached_rows(self, block: slice) -> "Covariance":
        """The same covariance with one block's sketch kept, so that several algorithms can share a pass."""
        rows = self.sketch_rows(block)
        twin = copy(self)
        twin._cached_rows = block, rows
        return twin

    def submatrix(self, index: Indices) -> Floats:
        """``S[index][:, index]``."""
        return self.submatrices(index[None])[0]

    def variances(self, index: Indices, weights: Floats) -> Floats:
        """``w'Sw`` for each sparse vector."""
        return np.einsum("bm,bm->b", weights, self.combine_at(index, weights, index))

    def variance(self, index: Indices, weights: Floats) -> float:
        """``w'Sw`` for one sparse vector."""
        return float(self.variances(index[None], weights[None])[0])

    def dense(self) -> Floats:
        """The whole matrix, or a refusal if it cannot fit."""
        d = self.n_features
        memory.require(8 * d * d, f"The {d:,} x {d:,} covariance matrix", "use fewer variables")
        return self.rows(slice(0, d))

    def map_blocks(
        self, function: Callable[["Covariance", slice], Result], runner: Runner, label: str | None = None
    ) -> Iterator[Result]:
        """``function(self, block)`` for blocks of variables that cover them all, in order."""
        return runner.distribute(function, self, self.blocks(), label)

    def blocks(self) -> list[slice]:
        """The variables, cut into tasks."""
        return spans(self.n_features, self.block_rows())

    def block_rows(self) -> int:
        """Rows per task: enough for a matrix product to run at full speed, few enough to fit the budget."""
        return int(np.clip(memory.budget() // (100 * self.n_features), 8, 512))

    def _sketch_rows(self, index: Indices | slice) -> Sketch:
        return self.rows(index) if self.rounded is self else self.rounded.sketch_rows(index)

    def _unit_vectors(self, index: Indices | slice) -> tuple[Indices, Floats]:
        column = np.arange(index.start, index.stop) if isinstance(index, slice) else np.array(index)
        return column.reshape(-1, 1), np.ones((len(column), 1))


def single_precision_error(variances: Floats, n_terms: int) -> float:
    """The worst relative error in a sum of products of rounded numbers (Higham's gamma_n); 0 if they are unfit."""
    varying = variances[variances > 0]
    is_in_range = np.all((varying > _SINGLE_RANGE[0]) & (varying < _SINGLE_RANGE[1]))
    return 1.1 * (n_terms + 8) * 2.0**-24 if is_in_range else 0.0


def scatter(index: Indices, weights: Floats, n_features: int) -> Floats:
    """Sparse vectors written out in full."""
    dense = np.zeros((len(index), n_features))
    np.add.at(dense, (np.arange(len(index))[:, None], index), weights)
    return dense


def inner_products(few: Sketch, many: Sketch) -> Any:
    """``few @ many.T``, in the order that is quickest when `many` has far more rows.

    BLAS copies its operands into blocks first, which for a handful of vectors costs several times the product.
    """
    if len(few) <= 4:
        return (few[:, None, :] @ many.T)[:, 0]
    if len(few) <= 32:
        return np.ascontiguousarray((many @ few.T).T)
    return np.dot(few, many.T)


def low_rank_at(factors: Floats, index: Indices, weights: Floats, columns: Indices | None = None) -> Floats:
    """`combine` (or `combine_at`) for the matrix ``factors @ factors.T``."""
    projected = (weights[:, None, :] @ factors[index])[:, 0]
    if columns is None:
        return inner_products(projected, factors)
    return (factors[columns] @ projected[:, :, None])[:, :, 0] * (columns >= 0)
