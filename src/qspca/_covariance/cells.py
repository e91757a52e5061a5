"""The preprocessed rows, held so that sparse data stay sparse."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance.base import Covariance
from qspca._covariance.partitioned import Partitioned
from qspca._covariance.sparse import Sparse
from qspca._covariance.wide import Wide
from qspca._preprocessing import Steps
from qspca._preprocessing.chunks import take_columns
from qspca._preprocessing.scale import ColumnMoments, rescale
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._table.data import Data, dense_copy
from qspca._table.passes import transformed
from qspca._table.sparse_rows import Thin, column_squares

_ALL = slice(None)
# Below this share of the columns, copying out those in use is quicker than reading them all.
_FEW_COLUMNS = 0.1


@dataclass(frozen=True, eq=False)
class Cells:
    """The n x d matrix ``unit * values - row_factors @ column_factors``. `values` may be a layout's own: read only."""

    values: Any
    row_factors: Floats
    column_factors: Floats
    unit: float = 1.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    def times(self, weights: Floats, thin: Thin | None = None) -> Floats:
        """``cells @ weights.T``, of shape (n, r). `thin` is ``weights.T``, if that is laid out already."""
        used = np.flatnonzero(weights.any(axis=0))
        if isinstance(self.values, np.ndarray) and len(used) < _FEW_COLUMNS * self.shape[1]:
            products = self.values[:, used] @ weights[:, used].T
        elif isinstance(self.values, sp.csr_array) and len(weights):
            products = (thin or Thin(weights.T)).times(self.values)
        else:
            products = self.values @ weights.T
        return self.unit * products - self.row_factors @ (self.column_factors @ weights.T)

    def transposed_times(self, scores: Floats) -> Floats:
        """``cells.T @ scores``."""
        scaled, is_compressed = self.unit * scores, isinstance(self.values, sp.csr_array)
        is_thin = is_compressed and scores.shape[1] > 1
        products = Thin(scaled).transposed_times(self.values) if is_thin else self.values.T @ scaled
        return products - self.column_factors.T @ (self.row_factors.T @ scores)

    def squares(self, weights: Floats) -> Floats:
        """``weights @ cells**2``."""
        if not isinstance(self.values, sp.csr_array):
            return weights @ self.dense() ** 2
        terms = self.row_factors * weights[:, None]
        crossed = 2 * self.transposed_times(terms) + self.column_factors.T @ (self.row_factors.T @ terms)
        return self.unit**2 * column_squares(self.values, weights) - np.einsum("dt,td->d", crossed, self.column_factors)

    def take_rows(self, rows: Indices) -> "Cells":
        return replace(self, values=self.values[rows], row_factors=self.row_factors[rows])

    def dense(self, rows: Indices | slice = _ALL, columns: Indices | slice = _ALL) -> Floats:
        """A part of the matrix, as a new array."""
        values = self.values if rows is _ALL else self.values[rows]
        part = dense_copy(values if columns is _ALL else values[:, columns])
        part *= self.unit
        if len(self.column_factors):
            part -= self.row_factors[rows] @ self.column_factors[:, columns]
        return part

    def weighted(self, weights: Floats | None) -> "Cells":
        """Each row times the root of its weight, so that the columns' products are the weighted ones."""
        if weights is None:
            return self
        roots = np.sqrt(weights)[:, None]
        values = sp.diags_array(roots[:, 0]) @ self.values if sp.issparse(self.values) else self.values * roots
        return replace(self, values=values, row_factors=self.row_factors * roots)

    def without(self, directions: Floats) -> "Cells":
        """With these orthonormal rows projected out."""
        if not len(directions):
            return self
        row_factors = np.hstack([self.row_factors, self.times(directions)])
        return replace(self, row_factors=row_factors, column_factors=np.vstack([self.column_factors, directions]))


class Scaling(NamedTuple):
    """All that turns a raw piece into preprocessed cells: ``(steps(x) - mean) * factor``, less the `background`."""

    steps: Steps
    mean: Floats
    factor: Floats
    background: Floats

    def cells(self, piece: Data, columns: Indices) -> Cells:
        """Of some ascending columns, with a missing cell at the `mean`."""
        values, offsets = self.steps.apply(piece), self.mean[None]
        terms = np.ones((values.shape[0], 1))
        if piece.is_sparse and self.steps.adjust is not None:
            terms, offsets = _row_factors(piece, self.steps), np.vstack([offsets, self.steps.adjust.effects])
        if self.steps.options.missing != "error":
            values = rescale(values, self.mean, np.zeros(len(self.mean)), None)
        factors = offsets * self.factor
        if len(self.background):
            terms = np.hstack([terms, Cells(values, terms, offsets).times(self.background * self.factor)])
            factors = np.vstack([factors, self.background])
        values = rescale(take_columns(values, columns), self.mean[columns], np.zeros(1), self.factor[columns])
        return Cells(values, terms, factors[:, columns])


def stored_cells(layout: Covariance, data: Data, steps: Steps) -> Cells:
    """A view of the rows that a layout keeps, which it has divided by ``sqrt(n)``. They must have no weights."""
    n, d = layout.n_samples, layout.n_features
    if isinstance(layout, Wide):
        return Cells(layout.variables.T, np.empty((n, 0)), np.empty((0, d)), np.sqrt(n))
    assert isinstance(layout, Sparse | Partitioned)
    row_factors = _row_factors(data, steps)[:, : layout.offsets.shape[1]]
    return Cells(layout.samples, row_factors, layout.offsets.T, np.sqrt(n))


def recomputed_cells(data: Data, steps: Steps, mean: Floats, scale: Floats, varies: Mask, keep_gaps: bool) -> Cells:
    """The rows of a table in memory, preprocessed anew."""
    (n, d), factor = data.values.shape, varies / scale
    if keep_gaps:
        memory.require(16 * n * d, f"A dense copy of the {n:,} x {d:,} table", "use fewer variables or rows")
        values = np.vstack([(steps.dense(piece) - mean) * factor for piece in data.pieces()])
        return Cells(values, np.empty((n, 0)), np.empty((0, d)))
    values = transformed(data, steps.apply, Runner.current()).values
    is_mean_known = steps.options.center or steps.options.missing == "error"
    fill = mean if is_mean_known else ColumnMoments.of(values, data.weights).mean
    if not data.is_sparse:
        return Cells(rescale(values, fill, mean, factor), np.empty((n, 0)), np.empty((0, d)))
    offsets = mean[None] if steps.adjust is None else np.vstack([mean, steps.adjust.effects])
    return Cells(rescale(values, fill, np.zeros(d), factor), _row_factors(data, steps), offsets * factor)


def _row_factors(data: Data, steps: Steps) -> Floats:
    """What multiplies the offsets in each row: one for the mean, then the covariates' regressors."""
    ones = np.ones((data.values.shape[0], 1))
    return ones if steps.adjust is None else np.hstack([ones, steps.adjust.regressors(data.annotations)])
