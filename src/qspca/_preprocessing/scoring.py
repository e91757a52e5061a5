"""Linear scores of raw rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._preprocessing.chunks import has_gaps, take_columns
from qspca._preprocessing.expected import ExpectedRange
from qspca._preprocessing.steps import Steps
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data
from qspca._table.passes import fold, per_row
from qspca._table.sparse_rows import Thin, some_columns

_DENSE_CELLS = 2**20


@dataclass(frozen=True, eq=False)
class Scorer:
    """``(steps(x) - mean) / scale @ weights.T``, with a missing cell at the mean."""

    steps: Steps
    mean: Floats
    scale: Floats
    weights: Floats
    #: Whether a row with gaps is scored by least squares on its observed cells, as the mean would shrink its score.
    rescales_gaps: bool = False

    def take_columns(self, columns: Indices) -> "Scorer":
        """The scorer of a table that has only these columns, in ascending order."""
        if len(columns) == len(self.mean):
            return self
        steps, weights = self.steps.take_columns(columns), self.weights[:, columns]
        return replace(self, steps=steps, mean=self.mean[columns], scale=self.scale[columns], weights=weights)

    @cached_property
    def used(self) -> Indices:
        """The columns that have any weight."""
        return np.flatnonzero(self.weights.any(axis=0))

    def scores(self, data: Data, runner: Runner, columns: Indices | None = None) -> Floats:
        """Of shape (n, r). `columns` says where in `data` the scorer's columns are, if not all and in order."""
        scores = per_row(data, lambda piece: self.of_piece(piece, columns), runner, "Scoring")
        return scores.reshape(len(scores), len(self.weights))

    def checked_scores(
        self, data: Data, expected: ExpectedRange, runner: Runner, columns: Indices | None = None
    ) -> tuple[Floats, Indices]:
        """`scores`, and from the same pass the `count_far` of the `used` columns, whose range is `expected`."""
        rest, used = replace(self, steps=self.steps.after_log()), self.used

        def of_piece(piece: Data) -> tuple[Floats, Indices]:
            piece = piece if columns is None else piece.take_columns(columns)
            cells = self.steps.logged(piece)
            far = expected.count_far(take_columns(cells, used))
            return rest.of_piece(piece.with_values(cells), None), far

        found = fold(data, of_piece, lambda: _ScoresAndFarCells(len(self.weights), len(used)), runner, "Scoring")
        return np.concatenate(found.scores), found.far

    def standardized(self, piece: Data) -> Floats:
        """Dense cells on the scale of the analysis, with NaN in the gaps."""
        cells = self.steps.dense(piece)
        cells -= self.mean
        cells /= self.scale
        return cells

    def of_piece(self, piece: Data, columns: Indices | None = None) -> Floats:
        """A complete sparse piece is centred and adjusted in its scores; one with gaps is made dense in parts."""
        if columns is not None:
            piece = piece.take_columns(columns)
        if not piece.is_sparse:
            return self._of_dense(piece)
        if has_gaps(piece.values):
            cuts = spans(piece.values.shape[0], _DENSE_CELLS // piece.n_features)
            return np.vstack([self._of_dense(piece.take_rows(rows)) for rows in cuts])
        used, thin = self._thin_weights
        scores = thin.times(some_columns(self.steps.apply(piece), used)) - self._mean_scores
        if (adjust := self.steps.adjust) is not None:
            scores -= adjust.predicted(piece.annotations, adjust.effects @ (self.weights / self.scale).T)
        return scores

    @cached_property
    def _thin_weights(self) -> tuple[Indices, Thin]:
        used = self.used
        return used, Thin((self.weights / self.scale).T[used])

    @cached_property
    def _mean_scores(self) -> Floats:
        return self.weights @ (self.mean / self.scale)

    def _of_dense(self, piece: Data) -> Floats:
        """Only the columns in use are centred and scaled."""
        cells, used = self.steps.dense(piece), self.used
        if len(used) < len(self.mean):
            cells = cells[:, used]
        cells -= self.mean[used]
        weights = self.weights[:, used].T
        if not has_gaps(cells):
            return cells @ (weights / self.scale[used, None])
        is_observed = ~np.isnan(cells)
        scores = np.where(is_observed, cells, 0.0) @ (weights / self.scale[used, None])
        if self.rescales_gaps:
            observed_weight = is_observed @ weights**2
            scores *= np.sum(weights**2, axis=0) / np.where(observed_weight > 0, observed_weight, 1.0)
        return scores


class _ScoresAndFarCells:
    """What `Scorer.checked_scores` keeps of a run of rows."""

    def __init__(self, n_scores: int, n_columns: int) -> None:
        self.scores, self.far = [np.empty((0, n_scores))], np.zeros((2, n_columns), dtype=np.int64)

    def add(self, item: tuple[Floats, Indices]) -> None:
        self.scores.append(item[0])
        self.far += item[1]

    def merge(self, other: "_ScoresAndFarCells") -> Self:
        self.scores += other.scores
        self.far += other.far
        return self
