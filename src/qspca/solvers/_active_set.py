"""Exact solutions of small Lasso problems, by an active-set method with Cholesky updates.

Unlike coordinate descent, its cost does not grow with the correlation between predictors.
"""

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._runtime.jit import kernel

# A predictor with less than this share of its variance outside the active span counts as dependent.
_DEPENDENT = 1e-11


@kernel
def solve_lassos(grams: Floats, penalties: Floats, slack: Floats, beta: Floats, steps_left: Indices) -> None:
    """Minimise ``b'Gb / 2 - G[0]'b + penalties'|b|`` over b with ``b[0] = 0``, for each G in `grams`.

    `beta` holds the start and receives the result. An optimality condition may be missed by `slack`.
    """
    m = grams.shape[1]
    factor, active = np.empty((m, m)), np.empty(m, np.int64)
    signs, work, gradient = np.empty(m), np.empty(m), np.empty(m)
    for b in range(len(grams)):
        gram, penalty, x = grams[b], penalties[b], beta[b]
        size = np.int64(0)  # a literal would compile each helper a second time
        for j in range(1, m):
            signs[j] = np.sign(x[j])
            if x[j] != 0.0:
                size = _admit(gram, factor, active, size, j, x, signs, work)
        while steps_left[b] > 0:
            steps_left[b] -= 1
            # The minimiser on the active set, were its signs to hold.
            for a in range(size):
                work[a] = gram[0, active[a]] - penalty[active[a]] * signs[active[a]]
            _forward(factor, size, work)
            _backward(factor, size, work)
            for a in range(size):
                work[a] -= x[active[a]]
            blocked, _ = _advance(active, size, x, signs, work, 1.0)
            if blocked >= 0:
                size = _remove(factor, active, size, blocked)
                continue
            for j in range(m):
                gradient[j] = gram[0, j]
            for a in range(size):
                row, weight = gram[active[a]], x[active[a]]
                for j in range(m):
                    gradient[j] -= weight * row[j]
            entering, worst = np.int64(-1), 1.0
            for j in range(1, m):
                if x[j] == 0.0 and abs(gradient[j]) > worst * (penalty[j] + slack[b, j]):
                    entering, worst = np.int64(j), abs(gradient[j]) / (penalty[j] + slack[b, j])
            if entering < 0:
                break
            signs[entering] = np.sign(gradient[entering])
            size = _admit(gram, factor, active, size, entering, x, signs, work)


@kernel
def _admit(
    gram: Floats, factor: Floats, active: Indices, size: int, j: int, x: Floats, signs: Floats, work: Floats
) -> int:
    """Make predictor j active. If it is a combination of the active ones, it takes the place of one."""
    while True:
        for a in range(size):
            work[a] = gram[j, active[a]]
        _forward(factor, size, work)
        left = gram[j, j]
        for a in range(size):
            factor[size, a] = work[a]
            left -= work[a] * work[a]
        if left > _DEPENDENT * gram[j, j]:
            factor[size, size], active[size] = np.sqrt(left), j
            return size + 1
        # Trading the combination for j keeps the fit and lowers the penalty, until a coefficient reaches zero.
        _backward(factor, size, work)
        for a in range(size):
            work[a] *= -signs[j]
        blocked, step = _advance(active, size, x, signs, work, np.inf)
        if blocked < 0:
            x[j] = 0.0
            return size
        x[j] += step * signs[j]
        size = _remove(factor, active, size, blocked)


@kernel
def _advance(active: Indices, size: int, x: Floats, signs: Floats, direction: Floats, step: float) -> tuple[int, float]:
    """Move up to `step` along `direction`, stopping where a coefficient would change sign. Returns which, and where."""
    blocked = -1
    for a in range(size):
        if direction[a] * signs[active[a]] < 0.0 and -x[active[a]] / direction[a] <= step:
            blocked, step = a, -x[active[a]] / direction[a]
    if step < np.inf:
        for a in range(size):
            x[active[a]] = 0.0 if a == blocked else x[active[a]] + step * direction[a]
    return blocked, step


@kernel
def _remove(factor: Floats, active: Indices, size: int, gone: int) -> int:
    """Delete a row of the Cholesky factor, and rotate it back to triangular form."""
    for a in range(gone, size - 1):
        active[a] = active[a + 1]
        for c in range(a + 2):
            factor[a, c] = factor[a + 1, c]
    for c in range(gone, size - 1):
        length = np.sqrt(factor[c, c] ** 2 + factor[c, c + 1] ** 2)
        cosine, sine = factor[c, c] / length, factor[c, c + 1] / length
        for a in range(c, size - 1):
            left, right = factor[a, c], factor[a, c + 1]
            factor[a, c], factor[a, c + 1] = cosine * left + sine * right, cosine * right - sine * left
    return size - 1


@kernel
def _forward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve ``L x = vector`` in place."""
    for a in range(size):
        total = vector[a]
        for c in range(a):
            total -= factor[a, c] * vector[c]
        vector[a] = total / factor[a, a]


@kernel
def _backward(factor: Floats, size: int, vector: Floats) -> None:
    """Solve ``L' x = vector`` in place."""
    for a in range(size - 1, -1, -1):
        value = vector[a] = vector[a] / factor[a, a]
        for c in range(a):
            vector[c] -= factor[a, c] * value
