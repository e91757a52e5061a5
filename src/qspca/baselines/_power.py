"""Yuan and Zhang's truncated power method."""

import numpy as np

from qspca._arrays import Floats, unit_rows
from qspca._covariance import Covariance, scatter
from qspca._ranking import largest, ranked
from qspca.baselines._spectral import principal_axes

# The authors' warm start: solve at these multiples of k in turn.
_WARM_UP = (8, 4, 2)
_WARM_UP_TOLERANCE = 0.01


def power_component(covariance: Covariance, k: int, tol: float, max_iter: int) -> tuple[Floats, float]:
    """The best of four runs, and the length of its last step."""
    d = covariance.n_features
    starts = np.vstack([principal_axes(covariance, 1)[1], unit_rows(covariance.rows(ranked(covariance.diagonal)[:1]))])
    warmed = starts
    for multiple in _WARM_UP:
        warmed, _ = _iterate(covariance, warmed, min(multiple * k, d), max(tol, _WARM_UP_TOLERANCE), max_iter)
    vectors, steps = _iterate(covariance, np.vstack([starts, warmed]), k, tol, max_iter)
    best = ranked(np.einsum("bd,bd->b", covariance.times(vectors), vectors))[0]
    return vectors[best], float(steps[best])


def _iterate(covariance: Covariance, starts: Floats, k: int, tol: float, max_iter: int) -> tuple[Floats, Floats]:
    """Truncated power steps from each start until it settles: the vectors, and the length of each last step."""
    d = covariance.n_features
    # Ties go to the earlier variable. Left to rounding, duplicates would trade places for ever.
    precedence = np.linspace(1, 1 - 1e-9, d)
    vectors, steps = starts.copy(), np.zeros(len(starts))
    moving, images = np.arange(len(starts)), starts
    for step_number in range(max_iter + 1):
        index = largest(images, precedence, k)
        weights = unit_rows(np.take_along_axis(images, index, axis=1))
        stepped = scatter(index, weights, d)
        steps[moving] = np.linalg.norm(stepped - vectors[moving], axis=1)
        vectors[moving] = stepped
        going = (steps[moving] >= tol) | (step_number == 0)  # the first pass only truncates the start
        if not going.any():
            break
        moving, images = moving[going], covariance.combine(index[going], weights[going])
    return vectors, steps
