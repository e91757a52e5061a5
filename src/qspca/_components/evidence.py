"""How strongly the variables speak for a component, as a statistic for tests.

The variance of the best k variables counts each alike, so when loadings are uneven the weak ones add mostly noise.
Here each variable adds the evidence of its own z-score against the component's score.
"""

import numpy as np

from qspca._arrays import Indices
from qspca._components.pooling import left_out_correlations, pooling_steps
from qspca._components.prior import Prior
from qspca._covariance import Covariance

# One batch of seeds and one round of steps, far fewer than the search takes, as this runs once for every null draw.
_N_SEEDS, _N_STEPS = 32, 16
# Undamped, two variables that each follow the other's score can trade places for ever.
_DAMPING = 0.4
# The prior's share of members, over k / d. A generous one grows components, and a strict one judges them.
_GROWING, _JUDGING = 1.25, 0.5


def evidence(covariance: Covariance, seeds: Indices, k: int, nonnegative: bool = False) -> float:
    """The largest sum of ``log(1 + posterior odds of membership)`` among components pooled from the first seeds."""
    seeds, d, rounded = seeds[:_N_SEEDS], covariance.n_features, covariance.rounded
    loadings = np.zeros((len(seeds), d))
    loadings[np.arange(len(seeds)), seeds] = 1.0
    growing, judging = _prior(_GROWING, k, d, len(seeds)), _prior(_JUDGING, k, d, 1)
    pooled = pooling_steps(rounded, loadings, growing, _N_STEPS, nonnegative, refit_prior=False, damping=_DAMPING)
    sizes = np.abs(left_out_correlations(covariance, pooled.loadings, nonnegative)) * np.sqrt(covariance.n_samples)
    return float(np.logaddexp(0.0, judging.log_odds(sizes)).sum(axis=1).max())


def _prior(factor: float, k: int, d: int, count: int) -> Prior:
    """Normal loadings, about as large as the k largest z-scores of d unrelated variables, for `count` candidates."""
    share, effect_variance = min(factor * k / d, 0.5), max(2 * np.log(d / k), 4.0)
    return Prior(np.full((count, 1), share), np.zeros((count, 1)), np.full((count, 1), effect_variance))
