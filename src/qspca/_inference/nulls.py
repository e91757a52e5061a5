"""Data as they would be if the columns were independent, and p-values against them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._covariance import Prepared
from qspca._covariance.prepare import covariance_of, lay_out
from qspca._errors import InputError, check_count, check_fraction
from qspca._inference.draws import run_draws
from qspca._preprocessing import Preprocessing
from qspca._runtime import memory
from qspca._runtime.runner import Runner, spans
from qspca._table import Data

Statistic = Callable[[Prepared, Runner], float]

# A draw this close to the observed value counts as reaching it, so rounding never makes a detection.
_TIE = 1e-9
# Fewer exceedances would leave a large p-value too coarse to report.
_LEAST_EXCEEDANCES = 10
_AS_THEY_ARE = Preprocessing(center=False, standardize=False)


@dataclass(frozen=True, eq=False)
class Permutation:
    """Each column shuffled on its own. Missing cells stay where they are."""

    data: Data
    preprocessing: Preprocessing

    @classmethod
    def of(cls, prepared: Prepared, cure: str) -> "Permutation":
        data = prepared.data.in_memory("A permutation test", cure)
        size = 24 * data.values.nnz if data.is_sparse else data.values.nbytes
        memory.require(size, "A shuffled copy of the data", cure)
        return cls(data, prepared.preprocessing)

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        values = self.data.values
        if self.data.is_sparse:
            columns = values.T.tocsr()
            blocks = spans(columns.shape[0], 2**20 // columns.shape[1])
            shuffled = sp.vstack([sp.csr_array(self._shuffle(columns[b].toarray(), rng)) for b in blocks]).T.tocsr()
        else:
            shuffled = self._shuffle(np.array(values.T, order="C"), rng).T
        return lay_out(self.data.with_values(shuffled), self.preprocessing, runner)

    def _shuffle(self, variables: Floats, rng: np.random.Generator) -> Floats:
        if self.preprocessing.missing == "error":
            return rng.permuted(variables, axis=1, out=variables)
        for variable in variables:
            observed = ~np.isnan(variable)
            variable[observed] = rng.permutation(variable[observed])
        return variables


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Independent normal columns with the observed variances, or with `equal_variances` only their observed total."""

    variances: Floats
    n_samples: int
    degrees_of_freedom: int
    equal_variances: bool
    needs_rows: bool

    @classmethod
    def of(cls, prepared: Prepared, equal_variances: bool = False, needs_rows: bool = False) -> "Gaussian":
        covariance = prepared.covariance
        return cls(covariance.diagonal, covariance.n_samples, prepared.degrees_of_freedom, equal_variances, needs_rows)

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        d, n, freedom = len(self.variances), self.n_samples, self.degrees_of_freedom
        if self.needs_rows:
            variables = rng.standard_normal((d, n))
            variables -= variables.mean(axis=1, keepdims=True) * (freedom < n)
        elif freedom < d:
            variables = rng.standard_normal((d, freedom))
        else:  # Bartlett's factor of a Wishart matrix, whose cost does not grow with n
            variables = np.tril(rng.standard_normal((d, d)), -1) + np.diag(
                np.sqrt(rng.chisquare(freedom - np.arange(d)))
            )
        drawn = np.einsum("dn,dn->d", variables, variables) * (self.variances > 0)
        if self.equal_variances:
            variables *= np.sqrt((self.variances > 0) * self.variances.sum() / drawn.sum())[:, None]
        else:
            variables *= np.sqrt(self.variances / np.where(drawn > 0, drawn, 1.0))[:, None]
        data = Data(variables.T * np.sqrt(n) if self.needs_rows else None, d)
        return Prepared(covariance_of(variables, n, runner), np.zeros(d), np.ones(d), data, _AS_THEY_ARE)


Null = Permutation | Gaussian


class Calibration(NamedTuple):
    """A statistic's values under the null."""

    draws: Floats
    level: float

    def p_values(self, observed: Floats | float) -> Floats:
        reached = len(self.draws) - np.searchsorted(np.sort(self.draws), observed - _TIE * np.abs(observed))
        return (1 + reached) / (1 + len(self.draws))

    @property
    def threshold(self) -> float:
        """The value to exceed: the draws' upper `level` quantile."""
        return float(np.sort(self.draws)[-max(1, _allowed(self.level, len(self.draws)))])


def check_level(level: float, n_draws: int) -> None:
    if _allowed(check_fraction("level", level), check_count("n_draws", n_draws)) < 1:
        least = int(np.ceil(1 / level - 1 - _TIE))
        raise InputError(f"With n_draws={n_draws} no p-value can reach level={level}; use at least {least} draws.")


def calibrate(
    statistic: Statistic,
    null: Null,
    like: Prepared,
    level: float,
    n_draws: int,
    rng: np.random.Generator,
    runner: Runner,
    observed: float = np.inf,
) -> Calibration:
    """Draws stop once so many have reached `observed` that it cannot be significant (Besag and Clifford's rule).

    The decision is then the one that all the draws would give, and the p-value stays valid.
    """
    enough, reached, values = max(_allowed(level, n_draws), min(_LEAST_EXCEEDANCES, n_draws // 10)), 0, []
    with closing(run_draws(partial(_under_null, statistic), null, like.covariance, n_draws, rng, runner)) as draws:
        for value in draws:
            values.append(value)
            reached += value >= observed * (1 - _TIE)
            if reached >= enough:
                break
    return Calibration(np.array(values), level)


def _allowed(level: float, n_draws: int) -> int:
    """A statistic is significant if fewer than this many draws reach it."""
    return int(level * (n_draws + 1) + _TIE)


def _under_null(statistic: Statistic, null: Null, rng: np.random.Generator, runner: Runner) -> float:
    return statistic(null.draw(rng, runner), runner)
