"""Many Lassos on one covariance, each solved on a small working set that grows until nothing outside it matters."""

from collections.abc import Callable

import numpy as np

from qspca._arrays import Floats, Indices, Mask, Sketch
from qspca._covariance import Covariance
from qspca._covariance.neighbours import Neighbours
from qspca._ranking import largest
from qspca._runtime.runner import spans
from qspca.solvers._active_set import solve_lassos
from qspca.solvers._contract import keep_largest, residual_vectors
from qspca.solvers._gradients import assemble, list_doubtful, raise_to_excess

# Three times what the default penalty lets in by chance, so one round does for a variable with no real neighbours.
_FIRST_WORKING_SET = 12
# Where this many rounds on sketches have not ended a regression, their rounding may be the reason.
_SKETCHED_ROUNDS = 4
# One entry of the gradient costs about as much as this many computed all together.
_ENTRY_COST = 24
# The working sets' matrices are formed in batches of at most 16 MB.
_MOST_ENTRIES = 2**21


class Lassos:
    """Target i is regressed on the other variables, with the penalty ``levels[i] * units[j]`` on variable j.

    `rows` are positions among the targets. A gradient is each variable's covariance with a target's residual.
    """

    #: Optimality is met to this share of the largest possible covariance between target and predictor.
    tolerance = 1e-10

    def __init__(self, covariance: Covariance, targets: Indices, levels: Floats, units: Floats, max_iter: int) -> None:
        self.covariance, self.targets, self.levels, self.units = covariance, targets, levels, units
        self.priority = np.divide(1.0, units, out=np.zeros(len(units)), where=covariance.diagonal > 0)
        self._is_even = np.ptp(self.priority) <= 1e-9 * self.priority.max()
        self.index, self.beta = targets[:, None].copy(), np.zeros((len(targets), 1))
        self.steps_left, self.shortfall = np.full(len(targets), max_iter + 1), np.zeros(len(targets))
        #: By how much each fit lowers its target's variance.
        self.gains = np.zeros(len(targets))
        self.target_std = covariance.deviations[targets]
        #: Times `sketch_scale`, a bound on the rounding in each target's latest gradient.
        self.gradient_error = self.sketch_error(np.arange(len(targets)))

    def solve(
        self, rows: Indices, gradient: Sketch, most_rounds: float = np.inf, neighbours: Neighbours | None = None
    ) -> None:
        """Go on from the present fits of `rows`, whose gradients are given, until they are proven optimal.

        Any `neighbours` of their targets spare the first round its search of the gradients.
        """
        n_rounds = 0
        while len(rows) and n_rounds < most_rounds:
            # Growing with the rounds as well guarantees an end, even among ties that the sketch cannot order.
            n_active = int(np.count_nonzero(self.beta[rows], axis=1).max())
            size = max(_FIRST_WORKING_SET, 2 * n_active + 8 + 2**n_rounds)
            working, start = self._working_sets(rows, gradient, size, None if n_rounds else neighbours)
            drift = self.solve_on(rows, working, start)
            unproven = ~self.is_optimal(rows, working, gradient, drift)
            n_rounds += 1
            rows, gradient = self.still_open(rows[unproven], working[unproven], exact=n_rounds > _SKETCHED_ROUNDS)

    def solve_on(
        self, rows: Indices, working: Indices, beta: Floats, grams_of: Callable[[slice], Floats] | None = None
    ) -> Floats:
        """Solve on the `working` sets, each led (and perhaps padded) by its target, from the coefficients `beta`.

        `beta` receives the result. `grams_of` gives a batch's matrices, if they are not to be the covariance's.
        Returns the drift: the deviation of the change in each fit.
        """
        size, drift, steps_left = working.shape[1], np.empty(len(rows)), self.steps_left[rows]
        for part in spans(len(rows), _MOST_ENTRIES // size**2):
            sets, start = working[part], beta[part].copy()
            grams = self.covariance.submatrices(sets) if grams_of is None else grams_of(part)
            deviations = self.covariance.deviations[sets]
            may_enter = (deviations > 0) & (sets != sets[:, :1])
            penalties = np.where(may_enter, self.levels[rows[part], None] * self.units[sets], np.inf)
            slack = self.tolerance * self.target_std[rows[part], None] * deviations
            solve_lassos(grams, penalties, slack, beta[part], steps_left[part])
            drift[part] = np.sqrt(self.variances(grams, sets, beta[part] - start))
            fitted = (grams @ beta[part, :, None])[:, :, 0]
            self.gains[rows[part]] = np.einsum("bm,bm->b", beta[part], 2 * grams[:, 0] - fitted)
        self.steps_left[rows] = steps_left
        self._store(rows, *keep_largest(working, beta, np.abs(beta), size))
        return drift

    def variances(self, grams: Floats, working: Indices, weights: Floats) -> Floats:
        """The variance of one combination of each working set."""
        return np.abs(weights[:, None, :] @ grams @ weights[:, :, None])[:, 0, 0]

    def still_open(self, rows: Indices, working: Indices, exact: bool = False) -> tuple[Indices, Sketch]:
        """Take fresh gradients. Returns the rows that are neither optimal nor out of steps, and their gradients."""
        covariance = self.covariance
        if not len(rows):
            return rows, np.empty((0, covariance.n_features))
        gradient = (covariance.combine if exact else covariance.sketch)(*self.residuals(rows))
        self.gradient_error[rows] = 0.0 if exact else self.sketch_error(rows)
        unproven = ~self.is_optimal(rows, working, gradient, np.zeros(len(rows)))
        capped = unproven & (self.steps_left[rows] == 0)
        excess = np.abs(gradient[capped]) - self.levels[rows[capped], None] * self.units
        excess = (excess * covariance.inverse_deviations).max(axis=1) / self.target_std[rows[capped]]
        self.shortfall[rows[capped]] = np.maximum(excess, self.tolerance)
        return rows[unproven & ~capped], gradient[unproven & ~capped]

    def is_optimal(self, rows: Indices, working: Indices, gradient: Sketch, drift: Floats) -> Mask:
        """Whether no variable outside the working set would enter. False also where that is too dear to prove."""
        slack = self.tolerance * self.target_std[rows]
        error, deviations = self.gradient_error[rows], self.covariance.deviations
        return (self.largest_excess(rows, working, gradient, drift - slack, error, deviations) <= slack) | (slack == 0)

    def largest_excess(
        self, rows: Indices, excluded: Indices, gradient: Sketch, drift: Floats, error: Floats, scales: Floats
    ) -> Floats:
        """The most by which a variable in doubt breaks its penalty, over its scale; infinite if too many are in doubt.

        Since `gradient` was taken, the fit has moved by `drift`, and so (Cauchy-Schwarz) entry j by at most
        ``drift * deviation[j]``. Only the variables that this and the rounding `error` leave in doubt are computed.
        """
        covariance, levels = self.covariance, self.levels[rows]
        doubtful = np.empty((len(rows), 8 + covariance.n_features // _ENTRY_COST), np.int64)
        excess = np.empty(len(rows))
        by_row = np.column_stack([levels, drift, error]).astype(gradient.dtype)
        by_variable = np.array([self.units, covariance.deviations, covariance.sketch_scale], gradient.dtype)
        if width := list_doubtful(gradient, excluded, by_row, by_variable, doubtful, excess):
            doubtful = np.ascontiguousarray(doubtful[:, :width])
            index, weights = self.residuals(rows)
            weights[doubtful[:, 0] < 0] = 0.0  # nothing to compute
            raise_to_excess(
                covariance.combine_at(index, weights, doubtful), doubtful, levels, self.units, scales, excess
            )
        excess[self.steps_left[rows] == 0] = np.inf
        return excess

    def residuals(self, rows: Indices) -> tuple[Indices, Floats]:
        """The present residuals, as sparse vectors."""
        return residual_vectors(self.targets[rows], self.index[rows], self.beta[rows])

    def sketch_error(self, rows: Indices) -> Floats:
        """Times `sketch_scale`, a bound on the rounding in a sketch of the present gradients."""
        index, weights = self.residuals(rows)
        return self.covariance.sketch_error * (np.abs(weights) * self.covariance.sketch_scale[index]).sum(axis=1)

    def _working_sets(
        self, rows: Indices, gradient: Sketch, size: int, neighbours: Neighbours | None
    ) -> tuple[Indices, Floats]:
        """Each target with `size` predictors, the active ones and the steepest others; and their coefficients."""
        size = min(size + 1, self.covariance.n_features)
        working, beta = np.empty((len(rows), size), np.int64), np.zeros((len(rows), size))
        # The largest covariances are the steepest entries only if all variables are penalised alike.
        if neighbours is not None and neighbours.index.shape[1] >= size and self._is_even:
            places = largest(neighbours.covariances, np.ones(neighbours.index.shape[1]), size)
            steepest = np.take_along_axis(neighbours.index, places, axis=1)
        else:
            steepest = largest(gradient, self.priority, size)
        assemble(
            self.targets[rows], self.index[rows], self.beta[rows], steepest, gradient, self.priority, working, beta
        )
        return working, beta

    def _store(self, rows: Indices, index: Indices, beta: Floats) -> None:
        """Keep the fits of `rows`, widening the arrays if these have more predictors than any before."""
        if (extra := index.shape[1] - self.index.shape[1]) > 0:
            self.index = np.hstack([self.index, np.zeros((len(self.index), extra), np.int64)])
            self.beta = np.hstack([self.beta, np.zeros((len(self.beta), extra))])
        self.beta[rows] = 0.0
        self.index[rows, : index.shape[1]], self.beta[rows, : index.shape[1]] = index, beta
