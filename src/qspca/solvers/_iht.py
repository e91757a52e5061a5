"""Iterative hard thresholding."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._errors import check_count
from qspca._ranking import largest
from qspca.solvers._contract import GramSolver, Regressions, residual_vectors
from qspca.solvers._subsets import NO_GAIN, fit_subsets, slopes

# By then a step is a trillionth of the best along the current predictors, and gains only rounding.
_MOST_HALVINGS = 40
# A step that removes less than this share of the residual has stalled.
_STALLED = 1e-2


@dataclass(frozen=True, kw_only=True)
class IHT(GramSolver):
    """Normalised iterative hard thresholding (Blumensath and Davies): a gradient step, then keep the k largest.

    The step is the best along the current predictors, halved until the fit improves. When the predictors repeat or
    the steps stall, it jumps to their limit, the least-squares fit, and it ends when a step from there gains nothing.

    Parameters
    ----------
    max_iter : int, default 1000
        Most steps in one regression.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((100, 6))
    >>> qspca.solvers.IHT()(2 * X[:, 1] - X[:, 4], X, 2).round(6).tolist()
    [0.0, 2.0, 0.0, 0.0, -1.0, 0.0]
    """

    max_iter: int = 1000

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)

    def regress(self, covariance: Covariance, targets: Indices, k: int) -> Regressions:
        b, variance = len(targets), covariance.diagonal[targets]
        index, beta = np.repeat(targets[:, None], k, axis=1), np.zeros((b, k))
        explained, shortfall, at_limit = np.zeros(b), np.zeros(b), np.ones(b, dtype=bool)
        rows, last_limit = np.flatnonzero(variance > 0), np.zeros(b)
        for step_number in range(self.max_iter + 1):
            if not len(rows):
                break
            moved, stepped, gain = _step(covariance, targets[rows], index[rows], beta[rows], at_limit[rows])
            going = ~at_limit[rows] | (gain > NO_GAIN * variance[rows])
            rows, moved, stepped, gain = rows[going], moved[going], stepped[going], gain[going]
            if step_number == self.max_iter:
                shortfall[rows] = np.sqrt(np.maximum(gain / variance[rows], NO_GAIN))
                break
            stalled = gain <= _STALLED * (variance[rows] - explained[rows]) + NO_GAIN * variance[rows]
            at_limit[rows] = stalled | (moved == index[rows]).all(axis=1)
            index[rows], beta[rows], explained[rows] = moved, stepped, explained[rows] + gain
            if len(jumping := rows[at_limit[rows]]):
                beta[jumping], explained[jumping] = fit_subsets(covariance, targets[jumping], index[jumping])
                # Among nearly dependent predictors, a jump can undo the step before it.
                rows = np.setdiff1d(rows, jumping[explained[jumping] <= last_limit[jumping]])
                last_limit[jumping] = explained[jumping]
        return Regressions(index, beta, shortfall)


def _step(
    covariance: Covariance, targets: Indices, index: Indices, beta: Floats, at_limit: Mask
) -> tuple[Indices, Floats, Floats]:
    """The predictors and coefficients after one step, and the variance gained; unchanged where nothing is gained."""
    k, ones, units = index.shape[1], np.ones(covariance.n_features), covariance.inverse_deviations
    gradient = slopes(covariance, targets, index, beta)
    # At a least-squares fit the gradient vanishes on the predictors, so the steepest others set the step.
    along = index.copy()
    along[at_limit] = largest(gradient[at_limit], ones, k)
    direction = np.take_along_axis(gradient, along, axis=1)
    curvature = covariance.variances(along, direction * units[along])
    length = np.divide((direction**2).sum(axis=1), curvature, out=np.ones(len(index)), where=curvature > 0)
    before = _residual_variance(covariance, targets, index, beta)

    moved, stepped, gain = index.copy(), beta.copy(), np.zeros(len(index))
    rows = np.flatnonzero(before > NO_GAIN * covariance.diagonal[targets])
    for _ in range(_MOST_HALVINGS):
        if not len(rows):
            break
        point = gradient[rows]
        point *= length[rows, None]
        point[np.arange(len(rows))[:, None], index[rows]] += beta[rows] * covariance.deviations[index[rows]]
        kept = largest(point, ones, k)
        values = np.take_along_axis(point, kept, axis=1) * units[kept]
        gained = before[rows] - _residual_variance(covariance, targets[rows], kept, values)
        better = gained > 0
        moved[rows[better]], stepped[rows[better]], gain[rows[better]] = kept[better], values[better], gained[better]
        rows = rows[~better & (kept != index[rows]).any(axis=1)]
        length[rows] /= 2
    return moved, stepped, gain


def _residual_variance(covariance: Covariance, targets: Indices, index: Indices, beta: Floats) -> Floats:
    """The variance of each target that its fit leaves."""
    return covariance.variances(*residual_vectors(targets, index, beta))
