"""The elastic net inside Zou, Hastie and Tibshirani's SPCA, solved exactly along its path (LARS-EN)."""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance

# Steps along the path that differ by less than this share of the penalty differ only by rounding.
_TIED = 1e-9
# A variable that the active ones leave less than this share of its variance is a combination of them.
_DEPENDENT = 1e-11


def elastic_net(covariance: Covariance, pull: Floats, ridge: float, level: float, most: int) -> Floats:
    """Minimise ``b'(S + ridge I)b / 2 - pull'b + level |b|_1``.

    The penalty falls from where b is zero. It stops short of `level` where b would get more than `most` non-zeros.
    """
    d = covariance.n_features
    beta, slope, penalty = np.zeros(d), pull.copy(), float(np.abs(pull).max())
    closed = covariance.diagonal == 0
    active: Indices = np.zeros(0, np.int64)
    factor: Floats = np.zeros((0, 0))
    tied = _TIED * penalty
    entering = int(np.argmax(np.abs(pull) >= penalty - tied))  # the first of those tied, whatever the rounding
    while penalty > level:
        if entering >= 0:
            closed[entering] = True
            active, factor = _admit(covariance, ridge, active, factor, entering)
        direction = cho_solve((factor, True), np.sign(slope[active]), check_finite=False)
        drift = covariance.combine(active[None], direction[None])[0].copy()
        drift[active] += ridge * direction
        to_enter = np.minimum(_time(penalty - slope, 1 - drift), _time(penalty + slope, 1 + drift))
        to_enter[closed] = np.inf
        if len(active) == most:
            # A variable tied with the last one in would end the path before that one has moved from zero.
            closed |= to_enter <= tied
            to_enter[closed] = np.inf
        shrinking = beta[active] * direction < 0
        to_leave = np.divide(-beta[active], direction, out=np.full(len(active), np.inf), where=shrinking)
        entering, leaving = int(np.argmax(to_enter <= to_enter.min() + tied)), int(to_leave.argmin())
        step = min(to_enter.min(), to_leave[leaving], penalty - level)
        beta[active] += step * direction
        if step >= penalty - level - tied:
            break
        slope, penalty = slope - step * drift, penalty - step
        if step == to_leave[leaving]:
            beta[active[leaving]], closed[active[leaving]], entering = 0.0, False, -1
            active = np.delete(active, leaving)
            factor = cholesky(_system(covariance, ridge, active), lower=True, check_finite=False)
        elif len(active) == most:
            break
    return beta


def on_same_signs(covariance: Covariance, pull: Floats, ridge: float, level: float, guess: Floats) -> Floats | None:
    """`elastic_net` without the path, if the solution has the signs of `guess`; otherwise None."""
    active = np.flatnonzero(guess)
    if not len(active):
        return None
    signs, beta = np.sign(guess[active]), np.zeros(len(guess))
    beta[active] = np.linalg.solve(_system(covariance, ridge, active), pull[active] - level * signs)
    slope = pull - covariance.combine(active[None], beta[active][None])[0]
    slope[active] = 0.0
    return beta if (beta[active] * signs > 0).all() and (np.abs(slope) <= level).all() else None


def _time(gap: Floats, speed: Floats) -> Floats:
    return np.divide(np.maximum(gap, 0.0), speed, out=np.full(len(gap), np.inf), where=speed > 1e-12)


def _system(covariance: Covariance, ridge: float, active: Indices) -> Floats:
    return covariance.submatrix(active) + ridge * np.eye(len(active))


def _admit(covariance: Covariance, ridge: float, active: Indices, factor: Floats, j: int) -> tuple[Indices, Floats]:
    """Extend the Cholesky factor by variable j, unless the active ones span it."""
    size, variance = len(active), covariance.diagonal[j] + ridge
    grown = np.zeros((size + 1, size + 1))
    if size:
        row = covariance.combine_at(np.array([[j]]), np.ones((1, 1)), active[None])[0]
        grown[:size, :size], grown[size, :size] = factor, solve_triangular(factor, row, lower=True, check_finite=False)
    left = variance - grown[size] @ grown[size]
    if left <= _DEPENDENT * variance:
        return active, factor
    grown[size, size] = np.sqrt(left)
    return np.append(active, j), grown
