"""When to stop adding components."""

from functools import partial

import numpy as np

from qspca._components.search import BRISK, Search
from qspca._components.seeds import rank_seeds, row_mass
from qspca._covariance import Covariance, Prepared
from qspca._inference.nulls import Calibration, Gaussian, Null, Permutation, calibrate
from qspca._runtime.runner import Runner

_LEVEL, _N_DRAWS = 0.02, 49


class NoiseTest:
    """Whether what is left of the data holds no more than independent columns would.

    The null is drawn once, from the whole data. Deflation makes correlations of its own but only removes variance,
    so the statistic is a variance, and for later components the test errs toward stopping.
    """

    def __init__(self, prepared: Prepared, k: int, rng: np.random.Generator) -> None:
        self.prepared, self.k, self.rng = prepared, k, rng
        self._calibration: Calibration | None = None

    def __call__(self, search: Search, found: object = ()) -> bool:
        prepared = self.prepared
        observed = _best_variance(search.covariance, self.k, search.runner)
        if self._calibration is None:
            null: Null
            if prepared.data.has_rows and not prepared.data.is_dask:
                null = Permutation.of(prepared, "give n_components as a number")
            else:
                null = Gaussian.of(prepared)
            statistic = partial(_best_variance_of_draw, self.k)
            self._calibration = calibrate(
                statistic, null, prepared, _LEVEL, _N_DRAWS, self.rng, search.runner, observed
            )
        return bool(self._calibration.p_values(observed) > _LEVEL)


def _best_variance(covariance: Covariance, k: int, runner: Runner) -> float:
    """The estimator's search with fewer starts, as it runs once for every draw."""
    seeds = rank_seeds(covariance, row_mass(covariance, k, runner))
    return Search(covariance, seeds, False, runner, BRISK).best(k).variance


def _best_variance_of_draw(k: int, prepared: Prepared, runner: Runner) -> float:
    return _best_variance(prepared.covariance, k, runner)
