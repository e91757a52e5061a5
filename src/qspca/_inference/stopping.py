"""When to stop adding components."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qspca._components.search import Component, Search, quick_search
from qspca._covariance import Covariance, Prepared
from qspca._inference.calibration import Calibration, calibrate
from qspca._inference.matching import deflated_by
from qspca._inference.nulls import Comparison, choose_null, default_null
from qspca._inference.tables import Needs
from qspca._runtime.runner import Runner

# Stricter than the usual 0.05, as nobody asked for a test and a false component looks like any other. No fewer
# draws can reach this level.
_LEVEL, _N_DRAWS = 0.02, 49
_NEEDS = Needs(correlations=True)


class NoiseTest:
    """Whether what is left of the data holds no more than independent columns would.

    The null is drawn once, from the whole data. Deflation makes correlations of its own but only removes variance,
    so the statistic is a variance, and for later components the test errs toward stopping. It is taken on centred
    variables of unit variance, or one wide column or a large mean would drown all else.
    """

    def __init__(self, prepared: Prepared, k: int, rng: np.random.Generator) -> None:
        self.prepared, self.k, self.rng = prepared, k, rng
        self._comparison: Comparison | None = None
        self._calibration: Calibration | None = None

    def __call__(self, search: Search, found: Sequence[Component]) -> bool:
        """Whether only noise remains once the scores of the components `found` are regressed out."""
        runner = search.runner
        if self._comparison is None:
            self._comparison = choose_null(self.prepared, default_null(self.prepared, _NEEDS), _NEEDS, runner)
        observed = _best_variance(_residual_covariance(self._comparison, found), self.k, search.nonnegative, runner)
        if self._calibration is None:
            statistic = partial(_best_variance_of_draw, self.k, search.nonnegative)
            self._calibration = calibrate(statistic, self._comparison, _LEVEL, _N_DRAWS, self.rng, runner, observed)
        is_noise = bool(self._calibration.p_values(observed) > _LEVEL)
        if is_noise and not found:
            self._comparison.warn_if_sampled(self.prepared)
        return is_noise


def _residual_covariance(comparison: Comparison, found: Sequence[Component]) -> Covariance:
    """The tested table, less the components' scores."""
    d = len(comparison.units)
    loadings = np.array([component.dense(d) for component in found]).reshape(-1, d)
    return deflated_by(comparison.observed.covariance, loadings * comparison.units)


def _best_variance(covariance: Covariance, k: int, nonnegative: bool, runner: Runner) -> float:
    if not covariance.diagonal.any():
        return 0.0
    return quick_search(covariance, k, runner, nonnegative).variance


def _best_variance_of_draw(k: int, nonnegative: bool, prepared: Prepared, runner: Runner) -> float:
    return _best_variance(prepared.covariance, k, nonnegative, runner)
