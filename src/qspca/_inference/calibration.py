"""P-values and thresholds from a statistic's values under the null."""

from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._errors import InputError, check_count, check_fraction
from qspca._inference.draws import run_draws
from qspca._inference.nulls import Comparison
from qspca._inference.statistics import Statistic
from qspca._inference.tables import Null
from qspca._runtime.runner import Runner

# A draw this close to the observed value counts as reaching it, so single-precision rounding never makes a detection.
_TIE = 1e-6
# Fewer exceedances would leave a large p-value too coarse to report.
_LEAST_EXCEEDANCES = 10


class Calibration(NamedTuple):
    """A statistic's values under the null, and the level of the test."""

    draws: Floats
    level: float

    def p_values(self, observed: Floats | float) -> Floats:
        """The share of tables that reach each value, the observed table included."""
        reached = len(self.draws) - np.searchsorted(np.sort(self.draws), observed - _TIE * np.abs(observed))
        return (1 + reached) / (1 + len(self.draws))

    @property
    def threshold(self) -> float:
        """The value to exceed: the draws' upper `level` quantile."""
        return float(np.sort(self.draws)[-max(1, _critical_rank(self.level, len(self.draws)))])


def check_level(level: float, n_draws: int) -> None:
    """Refuse a test that could never reject."""
    if _critical_rank(check_fraction("level", level), check_count("n_draws", n_draws)) < 1:
        least = int(np.ceil(1 / level - 1 - _TIE))
        raise InputError(f"With n_draws={n_draws} no p-value can reach level={level}; use at least {least} draws.")


def calibrate(
    statistic: Statistic,
    comparison: Comparison,
    level: float,
    n_draws: int,
    rng: np.random.Generator,
    runner: Runner,
    observed: float = np.inf,
) -> Calibration:
    """Draw until so many tables have reached `observed` that it cannot be significant (Besag and Clifford's rule).

    The decision is then the one that all `n_draws` would give, and the p-value stays valid.
    """
    enough = max(_critical_rank(level, n_draws), min(_LEAST_EXCEEDANCES, n_draws // 10))
    of_draw, like = partial(_of_draw, statistic), comparison.observed.covariance
    reached, values = 0, []
    with closing(run_draws(of_draw, comparison.null, like, n_draws, rng, runner)) as draws:
        for value in draws:
            values.append(value)
            reached += value >= observed * (1 - _TIE)
            if reached >= enough:
                break
    return Calibration(np.array(values), level)


def _critical_rank(level: float, n_draws: int) -> int:
    """A statistic is significant if fewer than this many draws reach it."""
    return int(level * (n_draws + 1) + _TIE)


def _of_draw(statistic: Statistic, null: Null, rng: np.random.Generator, runner: Runner) -> float:
    return statistic(null.draw(rng, runner), runner)
