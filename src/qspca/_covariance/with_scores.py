"""Every variable against some scores, from one pass over the rows wherever they live."""

from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._preprocessing.chunks import has_gaps, take_columns
from qspca._preprocessing.expected import ExpectedRange
from qspca._preprocessing.scoring import Scorer
from qspca._runtime.runner import Runner
from qspca._table.data import Data
from qspca._table.passes import summed
from qspca._table.sparse_rows import Thin, column_squares
from qspca._table.weights import require_some_weight

# A variance below this share of the mean square is the rounding error of a constant.
_ROUNDING = 1e-12


class Scored(NamedTuple):
    #: Of shape (n, r).
    scores: Floats
    #: Of shape (d, r): each preprocessed variable with each score, over the rows where the variable is observed.
    #: Rows count by their weights, and a constant gives NaN.
    correlations: Floats
    #: As from `Scorer.checked_scores`; zeros if no range was expected.
    far: Indices


def scores_and_correlations(
    scorer: Scorer, data: Data, runner: Runner, columns: Indices | None = None, expected: ExpectedRange | None = None
) -> Scored:
    """`columns` and `expected` are those of `Scorer.checked_scores`."""
    sums, (r, d) = summed(data, partial(_sums_of, scorer, columns, expected), runner, "Scoring"), scorer.weights.shape
    far = np.zeros((2, len(scorer.used)), dtype=np.int64)
    if not isinstance(sums, _Sums):  # a stream without rows
        return Scored(np.empty((0, r)), np.full((d, r), np.nan), far)
    require_some_weight(sums.total_weight, data.weight_name)
    with np.errstate(invalid="ignore", divide="ignore"):
        x, s = sums.cells / sums.count, sums.scores / sums.count
        spread = _deviation(sums.squared_cells / sums.count, x) * _deviation(sums.squared_scores / sums.count, s)
        correlations = np.clip((sums.products / sums.count - x * s) / spread, -1.0, 1.0)
    return Scored(np.concatenate(sums.rows), correlations, far + sums.far)


class _Sums(NamedTuple):
    """Weighted, over the rows that have each variable. The arrays broadcast to (d, r)."""

    total_weight: float
    count: Any  # type: ignore[assignment]
    cells: Floats
    squared_cells: Floats
    scores: Floats
    squared_scores: Floats
    products: Floats
    #: The scores of each piece.
    rows: list[Floats]
    far: Any = 0

    def __add__(self, other: Any) -> "_Sums":  # type: ignore[override]
        return _Sums(*map(add, self, other))

    def __radd__(self, zero: int) -> Self:
        return self


def _sums_of(scorer: Scorer, columns: Indices | None, expected: ExpectedRange | None, piece: Data) -> _Sums:
    piece = piece if columns is None else piece.take_columns(columns)
    piece, rest = piece.with_values(scorer.steps.logged(piece)), replace(scorer, steps=scorer.steps.after_log())
    far = 0 if expected is None else expected.count_far(take_columns(piece.values, scorer.used))
    if piece.is_sparse and not has_gaps(piece.values):
        return _of_sparse(rest, piece)._replace(far=far)
    return reduce(add, (_of_dense(rest, part) for part in piece.pieces()))._replace(far=far)


def _of_dense(scorer: Scorer, piece: Data) -> _Sums:
    cells, scores, weights = scorer.standardized(piece), scorer.of_piece(piece), _weights_of(piece)
    present = weights[None]
    if has_gaps(cells):
        present = ~np.isnan(cells.T) * weights
        np.nan_to_num(cells, copy=False)
    return _Sums(
        weights.sum(),
        present.sum(axis=1, keepdims=True),
        (weights @ cells)[:, None],
        (weights @ cells**2)[:, None],
        present @ scores,
        present @ scores**2,
        cells.T @ (weights[:, None] * scores),
        [scores],
    )


def _of_sparse(scorer: Scorer, piece: Data) -> _Sums:
    """The cells are ``(x - terms @ offsets) / scale``, of which only x is formed."""
    x, scores, weights = scorer.steps.apply(piece), scorer.of_piece(piece), _weights_of(piece)
    terms, offsets = np.ones((len(scores), 1)), scorer.mean[None]
    if (adjust := scorer.steps.adjust) is not None:
        terms, offsets = np.hstack([terms, adjust.regressors(piece.annotations)]), np.vstack([offsets, adjust.effects])
    weighted = weights[:, None] * np.hstack([terms, scores])
    raw, n_terms = Thin(weighted).transposed_times(x), terms.shape[1]
    products = raw - offsets.T @ (terms.T @ weighted)
    squares = column_squares(x, weights) - np.einsum("dt,td->d", (raw + products)[:, :n_terms], offsets)
    products /= scorer.scale[:, None]
    return _Sums(
        weights.sum(),
        weights.sum(),
        products[:, :1],
        (squares / scorer.scale**2)[:, None],
        weights @ scores,
        weights @ scores**2,
        products[:, n_terms:],
        [scores],
    )


def _weights_of(piece: Data) -> Floats:
    return np.ones(piece.values.shape[0]) if piece.given_weights is None else piece.given_weights


def _deviation(mean_square: Floats, mean: Floats) -> Floats:
    variance = mean_square - mean**2
    return np.sqrt(np.where(variance > _ROUNDING * mean_square, variance, np.nan))
