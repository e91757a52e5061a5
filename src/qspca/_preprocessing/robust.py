"""Robust cells: one row cannot make a group, while a group that is active in a few rows stays.

1. Each column has a median and a robust deviation (from its MAD).
2. A row whose median absolute standardised cell is too far above the typical row's is shrunk toward the medians.
3. Each column is winsorised on each side, at some robust deviations or its second most extreme value if that is
   farther out.

In a column that is mostly zero the median and the MAD are zero, so its zeros stay zeros.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._preprocessing.chunks import count_by_column, row_medians, stored, take_columns
from qspca._preprocessing.extremes import Extremes
from qspca._preprocessing.sparse_steps import shrunk
from qspca._runtime.runner import Runner
from qspca._table.data import Data, dense_copy
from qspca._table.passes import per_column, per_row, summed

# A normal cell lies beyond this many deviations once in 2,000, so clean data lose next to nothing.
_CLIP_DEVIATIONS = 3.5
# The limit is never nearer than the value of this rank, so that this many rows can carry a group. Gene tables
# often hold a condition as two replicates: keeping only what three share cost 0.02 in agreement with regulons.
KEPT_RANK = 2
# The MAD of a normal variable, in standard deviations.
_NORMAL_MAD = 0.6744897501960817
# A row's spread is a median over columns. Among fewer it follows the row's real scores; more add only cost.
_FEWEST_COLUMNS, _MOST_COLUMNS = 20, 10_000
# The relative standard error of a median of m absolute normal cells is 1.166 / sqrt(m); "clearly" is three of them.
_CLEAR_EXCESS = 3 * 1.166
# A row of s times the typical spread adds s^2 d / n to an eigenvalue, so a tall table can bear wide rows, and these
# (a market's wild days) often show its groups best. Tolerated is this many times sqrt(n / d), up to the second figure.
_TOLERATED_SPREAD, _MOST_TOLERATED_SPREAD = 1.5, 3.0


@dataclass(frozen=True, eq=False)
class Robust:
    """``clip(median + (x - median) / shrinkage, low, high)``, with a shrinkage for each row."""

    median: Floats
    std: Floats
    #: The columns over which a row's spread is measured; none if rows are not shrunk.
    spread_columns: Indices
    #: A row with a larger spread is shrunk to this.
    largest_spread: float
    low: Floats
    high: Floats

    @classmethod
    def from_sample(cls, sample: Data, runner: Runner) -> "Robust":
        """The medians and the typical row. Nothing is clipped until `with_limits`."""
        d, weights = sample.n_features, sample.weights
        median, std = np.zeros(d), np.zeros(d)
        if len(filled := _at_least_half_filled(sample, runner)):
            found = per_column(sample, partial(_median_and_std, weights), filled, runner)
            median[filled], std[filled] = np.nan_to_num(found).T
        varying = np.flatnonzero(std > 0)
        columns = varying[:: len(varying) // _MOST_COLUMNS + 1] if len(varying) >= _FEWEST_COLUMNS else varying[:0]
        robust = cls(median, std, columns, 0.0, np.full(d, -np.inf), np.full(d, np.inf))
        if not len(columns):
            return robust
        typical = float(row_medians(per_row(sample, partial(_spreads_of_piece, robust), runner)[None], weights)[0])
        tolerated = min(_TOLERATED_SPREAD * np.sqrt(sample.values.shape[0] / d), _MOST_TOLERATED_SPREAD)
        largest = typical * max(tolerated, 1 + _CLEAR_EXCESS / np.sqrt(len(columns)))
        return replace(robust, largest_spread=largest, spread_columns=columns if typical > 0 else columns[:0])

    def with_limits(self, extremes: Extremes) -> "Robust":
        """`extremes` has seen the `deviations` of all the rows."""
        reach = _CLIP_DEVIATIONS * np.where(self.std > 0, self.std, extremes.std_of_the_rest())
        low = self.median - np.maximum(reach, extremes.below[:, -1])
        return replace(self, low=low, high=self.median + np.maximum(reach, extremes.above[:, -1]))

    @property
    def only_caps(self) -> bool:
        """Whether all that it does to cells of zero or more is to cap them at `high`, as in most sparse counts."""
        return not (len(self.spread_columns) or self.median.any() or (self.low > 0).any())

    def deviations(self, chunk: Any) -> Any:
        """Each cell's distance from its column's median, after the wild rows are shrunk. Overwrites the chunk."""
        shrinkage = self._shrinkage(chunk)
        if sp.issparse(chunk):
            if not self.median.any() and (shrinkage == 1).all():
                return chunk
            unlimited = np.full(len(self.median), np.inf)
            return shrunk(chunk, shrinkage, self.median, np.zeros(len(self.median)), -unlimited, unlimited)
        chunk -= self.median
        if (shrinkage > 1).any():
            chunk /= shrinkage[:, None]
        return chunk

    def apply(self, chunk: Any) -> Any:
        """Overwrites the chunk."""
        if sp.issparse(chunk):
            return shrunk(chunk, self._shrinkage(chunk), self.median, self.median, self.low, self.high)
        cells = self.deviations(chunk)
        cells += self.median
        np.maximum(cells, self.low, out=cells)
        return np.minimum(cells, self.high, out=cells)

    def take_columns(self, columns: Indices) -> "Robust":
        """The step for only these columns. It does the same to them if they include the `spread_columns`."""
        median, std, low, high = (each[columns] for each in (self.median, self.std, self.low, self.high))
        spread_columns = np.flatnonzero(np.isin(columns, self.spread_columns))
        if len(spread_columns) < _FEWEST_COLUMNS:
            spread_columns = spread_columns[:0]
        return Robust(median, std, spread_columns, self.largest_spread, low, high)

    def spreads(self, chunk: Any) -> Floats:
        """Each row's median absolute standardised cell."""
        columns = self.spread_columns
        cells = dense_copy(take_columns(chunk, columns))
        cells -= self.median[columns]
        cells /= self.std[columns]
        return row_medians(np.abs(cells, out=cells))

    def _shrinkage(self, chunk: Any) -> Floats:
        if not len(self.spread_columns):
            return np.ones(chunk.shape[0])
        return np.fmax(self.spreads(chunk) / self.largest_spread, 1.0)


def _median_and_std(weights: Floats | None, variables: Floats) -> Floats:
    median = row_medians(variables, weights)
    variables -= median[:, None]
    return np.column_stack([median, row_medians(np.abs(variables, out=variables), weights) / _NORMAL_MAD])


def _spreads_of_piece(robust: Robust, piece: Data) -> Floats:
    return robust.spreads(piece.values)


def _at_least_half_filled(sample: Data, runner: Runner) -> Indices:
    """The columns that may have a median or a MAD other than zero. The others need no sorting."""
    nonzero, weights = summed(sample, _count_nonzero, runner), sample.given_weights
    return np.flatnonzero(2 * nonzero >= (sample.values.shape[0] if weights is None else weights.sum() * (1 - 1e-9)))


def _count_nonzero(piece: Data) -> Any:
    if piece.given_weights is not None:
        return piece.given_weights @ (piece.values != 0)
    return count_by_column(piece.values, stored(piece.values) != 0)
