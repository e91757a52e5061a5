"""Lassos solved on a matrix stored in single precision, then finished exactly.

The rounded matrix finds each active set. The exact covariance is then needed on that set alone, provided that every
other variable stayed further below its penalty than rounding could make up.
"""

from functools import partial

import numpy as np

from qspca._arrays import Floats, Indices, Mask, Sketch
from qspca._covariance import Covariance
from qspca._covariance.neighbours import Neighbours
from qspca._runtime.runner import spans
from qspca.solvers._working_set import Lassos

# The share of the rounding bound that is set aside for the move from the rounded fit to the exact one.
_DRIFT_ALLOWANCE = 0.25
# By then the working sets have grown by 256, and what is still open is left to the exact rounds.
_MOST_ROUNDED_ROUNDS = 8
# Active sets are finished in batches of like size, so that little of a batch is padding.
_BATCH = 128
# Beyond this size, two exact products with an active set cost less than its exact matrix.
_LARGEST_FORMED = 16


def solve_screened(
    covariance: Covariance,
    targets: Indices,
    levels: Floats,
    units: Floats,
    max_iter: int,
    neighbours: Neighbours | None,
) -> Lassos:
    """`Lassos`, solved exactly, by way of the covariance's stored sketch where there is one."""
    lassos, rows = Lassos(covariance, targets, levels, units, max_iter), np.arange(len(targets))
    is_block = np.array_equal(targets, targets[0] + rows)
    gradient = covariance.sketch_rows(slice(int(targets[0]), int(targets[-1]) + 1) if is_block else targets)
    rounded = covariance.rounded
    if rounded.is_stored and not covariance.is_stored and _penalty_outweighs_rounding(lassos):
        rough = _RoundedLassos(rounded, targets, levels, units, max_iter)
        rough.solve(rows, gradient, _MOST_ROUNDED_ROUNDS, neighbours)
        lassos.solve(*_finish(lassos, rough))
    else:
        lassos.solve(rows, gradient, neighbours=neighbours)
    return lassos


class _RoundedLassos(Lassos):
    """Also records which fits would stay optimal whatever the rounding was."""

    # Ten units in the last place, so that copies of a column do not trade places for ever.
    tolerance = 1e-6

    def __init__(self, covariance: Covariance, targets: Indices, levels: Floats, units: Floats, max_iter: int) -> None:
        super().__init__(covariance, targets, levels, units, max_iter)
        self.has_headroom = np.zeros(len(targets), dtype=bool)

    def active_sets(self, rows: Indices) -> tuple[Indices, Floats]:
        """Each target with its active predictors, padded with the target; and their coefficients."""
        width = int(np.count_nonzero(self.beta[rows], axis=1).max())
        targets, index, beta = self.targets[rows, None], self.index[rows, :width], self.beta[rows, :width]
        return np.hstack([targets, np.where(beta != 0, index, targets)]), np.hstack([np.zeros(targets.shape), beta])

    def variances(self, grams: Floats, working: Indices, weights: Floats) -> Floats:
        """An upper bound, since the matrices are rounded."""
        reach = (np.abs(weights) * self.covariance.sketch_scale[working]).sum(axis=1)
        return super().variances(grams, working, weights) + self.covariance.sketch_error * reach**2

    def still_open(self, rows: Indices, working: Indices, exact: bool = False) -> tuple[Indices, Sketch]:
        return super().still_open(rows, working, exact=False)  # nothing is exact here

    def is_optimal(self, rows: Indices, working: Indices, gradient: Sketch, drift: Floats) -> Mask:
        """On the rounded matrix. Every inactive variable is looked at, so as to measure the headroom too."""
        headroom, slack = (1 + _DRIFT_ALLOWANCE) * self.sketch_error(rows), self.tolerance * self.target_std[rows]
        active, error = self.active_sets(rows)[0], self.gradient_error[rows] + headroom
        excess = self.largest_excess(rows, active, gradient, drift, error, self.covariance.sketch_scale)
        self.has_headroom[rows] = excess <= -headroom
        # Twice the slack that the working set was solved to, or its own rounding would reopen it.
        return (excess <= 2 * slack) | (slack == 0)


def _penalty_outweighs_rounding(lassos: Lassos) -> bool:
    """A penalty that is not ten times the rounding would let the rounding choose the predictors."""
    covariance, varies = lassos.covariance, lassos.target_std > 0
    largest_scale = (covariance.sketch_scale * lassos.priority).max()
    return bool(np.all(lassos.levels[varies] > 10 * lassos.gradient_error[varies] * largest_scale))


def _finish(lassos: Lassos, rough: _RoundedLassos) -> tuple[Indices, Sketch]:
    """Solve exactly on the active sets of `rough`. Returns the rows that this leaves open, and their gradients."""
    everyone = np.arange(len(lassos.targets))
    by_size, drift = np.argsort(np.count_nonzero(rough.beta, axis=1), kind="stable"), np.empty(len(everyone))
    for batch in spans(len(everyone), _BATCH):
        rows = by_size[batch]
        active, beta = rough.active_sets(rows)
        solve = partial(_refine, lassos, rough.covariance) if active.shape[1] > _LARGEST_FORMED else lassos.solve_on
        drift[rows] = solve(rows, active, beta)
    is_proven = rough.has_headroom & (drift <= _DRIFT_ALLOWANCE * rough.sketch_error(everyone))
    rows = np.flatnonzero(~is_proven | (lassos.steps_left == 0))
    return lassos.still_open(rows, rough.active_sets(everyone)[0][rows])


def _refine(lassos: Lassos, rounded: Covariance, rows: Indices, active: Indices, beta: Floats) -> Floats:
    """`Lassos.solve_on` from a nearly right `beta`, by iterative refinement: a rounded step from an exact gradient."""
    covariance, start = lassos.covariance, beta.copy()
    is_target, is_predictor = np.arange(active.shape[1]) == 0, beta != 0
    columns = np.where(is_target | is_predictor, active, -1)
    first_gradient = covariance.combine_at(active, is_target - beta, columns)

    def corrected_grams(part: slice) -> Floats:
        # The target's row is set so that the gradient at the start is the exact one.
        grams = rounded.submatrices(active[part])
        grams[:, 0, 1:] = (first_gradient[part] + (grams @ start[part, :, None])[:, :, 0])[:, 1:]
        return grams

    lassos.solve_on(rows, active, beta, corrected_grams)
    gradient = covariance.combine_at(active, is_target - beta, columns)
    residual_variance = ((is_target - beta) * gradient).sum(axis=1)
    lassos.gains[rows] = np.where(beta.any(axis=1), covariance.diagonal[active[:, 0]] - residual_variance, 0.0)
    # Optimal means a gradient equal to the penalty where a coefficient is not zero, and no larger where it is.
    penalties = lassos.levels[rows, None] * lassos.units[active]
    misses = np.where(beta != 0, np.abs(gradient - np.sign(beta) * penalties), np.abs(gradient) - penalties)
    slack = lassos.tolerance * lassos.target_std[rows, None] * covariance.deviations[active]
    if len(missed := np.flatnonzero((is_predictor & (misses > slack)).any(axis=1))):
        redone = beta[missed]
        lassos.solve_on(rows[missed], active[missed], redone)
        beta[missed] = redone
        gradient[missed] = covariance.combine_at(active[missed], is_target - redone, columns[missed])
    # The gradient moved by S times the change, which gives the change's variance.
    return np.sqrt(np.abs(((beta - start) * (first_gradient - gradient)).sum(axis=1)))
