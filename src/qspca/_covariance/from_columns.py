"""Centres and scales a table column by column, for the layouts that keep the data."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.partitioned import Partitioned, Tiles
from qspca._covariance.sparse import Sparse, row_blocks
from qspca._covariance.streamed import Preprocessed, Streamed
from qspca._preprocessing import Steps
from qspca._preprocessing.checks import check_cells
from qspca._preprocessing.chunks import by_row, stored
from qspca._preprocessing.scale import ColumnMoments, Scale, rescale
from qspca._runtime import memory
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data
from qspca._table.passes import fold, transformed
from qspca._table.sparse_rows import row_view
from qspca._table.weights import require_some_weight

# A megabyte of cells stays in cache from its copying to its scaling.
_BLOCK_CELLS = 2**17


def scaled_variables(data: Data, steps: Steps, runner: Runner) -> tuple[Floats, Scale]:
    """``((steps(X) - mean) / scale).T / sqrt(n)``, with missing cells at their column's mean; and the scale.

    With weights, each row is also multiplied by the root of its own.
    """
    (n, d), weights = data.values.shape, data.weights
    row_weights = np.ones(n) if weights is None else weights
    memory.require(12 * n * d, f"A working copy of {n:,} x {d:,} values", "use fewer variables or rows")
    # Fitted steps need whole rows. Without them, each block of columns is copied and finished in one visit.
    variables = transformed(data, steps.apply, runner).values.T if steps.are_fitted else np.empty((d, n))

    def finish(block: slice) -> Scale:
        cells = variables[block]
        if not steps.are_fitted:
            cells[:] = data.values[:, block].T
            check_cells(cells, steps.options)
            if steps.options.takes_log:
                np.log1p(cells, out=cells)
        column_mean, variance = np.empty(len(cells)), np.empty(len(cells))
        _center_rows(cells, row_weights, column_mean, variance)
        scale = Scale.fitted(column_mean, variance, steps, block)
        cells[scale.is_constant] = 0.0
        if not steps.options.center:
            cells += column_mean[:, None]
        cells *= 1 / (scale.scale[:, None] * np.sqrt(n))
        if weights is not None:
            cells *= np.sqrt(weights)
        return scale

    scales = list(runner.map(finish, spans(d, max(8, _BLOCK_CELLS // n))))
    return variables, Scale(*map(np.concatenate, zip(*scales, strict=True)))


def scaled_sparse(data: Data, steps: Steps, runner: Runner) -> tuple[Sparse, Scale]:
    """The covariance of ``(steps(X) - mean) / scale`` with the zeros left unstored; and the scale."""
    samples = transformed(data, steps.apply, runner).values
    weights = data.given_weights
    blocks = [(row_view(samples, rows), None if weights is None else weights[rows]) for rows in row_blocks(samples)]
    moments = ColumnMoments(data.n_features)
    for part in runner.map(lambda block: ColumnMoments.of(*block), blocks):
        moments.merge(part)
    plan = _Plan.of(moments, steps, data)
    runner.each(lambda block: plan.apply(*block), blocks)
    return Sparse(samples, plan.offsets, plan.diagonal), plan.scale


def scaled_partitions(data: Data, steps: Steps, runner: Runner) -> tuple[Partitioned, Scale]:
    """The same for a Dask array, dense or sparse, which stays on its workers."""
    plan = _Plan.of(_measured(data, steps, runner), steps, data)
    samples = transformed(data, partial(_scaled_after, steps, plan), runner).values
    return Partitioned(Tiles(samples, runner.client), plan.offsets, plan.diagonal), plan.scale


def scaled_stream(data: Data, steps: Steps, runner: Runner) -> tuple[Streamed, Scale]:
    """The same for sparse rows that are left as they are, wherever they are."""
    moments = _measured(data, steps, runner)
    plan = _Plan.of(moments, steps, data)
    rows = Preprocessed(steps, plan.column_mean, plan.shift, plan.factor)
    hold = partial(_held, data, steps)
    return Streamed(data, rows, plan.offsets, plan.diagonal, int(moments.n_stored.sum()), hold), plan.scale


def _held(data: Data, steps: Steps) -> Sparse:
    return scaled_sparse(data, steps, Runner.current())[0]


def _measured(data: Data, steps: Steps, runner: Runner) -> ColumnMoments:
    return fold(data, partial(_moments_after, steps), partial(ColumnMoments, data.n_features), runner, "Scaling")


class _Plan(NamedTuple):
    """Centring and adjusting, split into what is done to the stored values and low-rank `offsets` for the rest."""

    scale: Scale
    column_mean: Floats
    shift: Floats
    factor: Floats
    offsets: Floats
    diagonal: Floats

    @classmethod
    def of(cls, moments: ColumnMoments, steps: Steps, data: Data) -> "_Plan":
        """From the moments of the cells of `data` after `steps`."""
        n, column_mean = moments.total_weight, moments.mean
        require_some_weight(n, data.weight_name)
        is_implicit = moments.is_sparse and steps.adjust is not None
        effects = steps.adjust.effects if is_implicit and steps.adjust else np.empty((0, len(column_mean)))
        variance = np.maximum(moments.squares / n - np.sum(effects**2, axis=0), 0.0)
        scale = Scale.fitted(column_mean, variance, steps)
        variance[scale.is_constant] = 0.0
        # A column with no zeros may have a mean that dwarfs its spread, so it is centred explicitly. One with a zero
        # cannot: its mean is within sqrt(n) deviations.
        shift = np.where(moments.n_stored == moments.n_rows, scale.mean, 0.0)
        inverse = np.where(scale.is_constant & steps.options.center, 0.0, 1 / scale.scale)
        offsets = np.ascontiguousarray((np.vstack([scale.mean - shift, effects]) * inverse).T)
        diagonal = (variance + (column_mean - scale.mean) ** 2) * inverse**2
        return cls(scale, column_mean, shift, inverse / np.sqrt(n), offsets, diagonal)

    def apply(self, chunk: Any, weights: Floats | None) -> Any:
        chunk = rescale(chunk, self.column_mean, self.shift, self.factor)
        if weights is not None:
            cells = stored(chunk)
            cells *= by_row(chunk, np.sqrt(weights))
        return chunk


def _moments_after(steps: Steps, piece: Data) -> ColumnMoments:
    return ColumnMoments.of(steps.apply(piece), piece.given_weights)


def _scaled_after(steps: Steps, plan: _Plan, piece: Data) -> Any:
    return plan.apply(steps.apply(piece), piece.given_weights)


@kernel
def _center_rows(cells: Floats, weights: Floats, mean: Floats, variance: Floats) -> None:
    """Subtract each row's mean from it, which leaves zero in a missing cell. `weights` have a mean of 1."""
    for j in range(len(cells)):
        row = cells[j]
        first = 0.0  # measured from one of its values, a constant row's mean is exact
        for t in range(len(row)):
            if row[t] == row[t] and weights[t] > 0:
                first = row[t]
                break
        total = count = 0.0
        for t in range(len(row)):
            is_observed = row[t] == row[t]
            total += weights[t] * (row[t] - first) if is_observed else 0.0
            count += weights[t] if is_observed else 0.0
        mean[j] = first + (total / count if count > 0 else 0.0)
        center, squares = mean[j], 0.0
        for t in range(len(row)):
            row[t] = row[t] - center if row[t] == row[t] else 0.0
        for t in range(len(row)):
            squares += weights[t] * row[t] * row[t]
        variance[j] = squares / len(row)
