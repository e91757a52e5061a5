"""Nulls that shuffle each column on its own, and so keep its distribution, whatever that is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._covariance import Gram, Prepared
from qspca._inference.nuisance import Nuisance, ratios, squared_lengths
from qspca._inference.strata import Strata
from qspca._inference.subject_shuffle import SubjectShuffle
from qspca._inference.tables import Needs, Null, from_covariance, from_variables
from qspca._pipeline import lay_out
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Data
from qspca._table.data import dense_copy

Shuffle = Strata | SubjectShuffle

# Below this share of non-zero cells, moving and multiplying only those takes fewer operations.
_SPARSE_SHARE = 0.15


def is_mostly_zeros(values: Any) -> bool:
    """By content and not by storage, so that a table gives the same draws whether it comes dense or sparse."""
    stored = np.count_nonzero(values.data if sp.issparse(values) else values)
    return bool(stored < _SPARSE_SHARE * values.shape[0] * values.shape[1])


@dataclass(frozen=True, eq=False)
class ShuffledCells:
    """Shuffles cells, or their residuals, that were preprocessed once."""

    #: Of shape (d, n), with NaN in gaps.
    noise: Floats
    #: Those of the observed table, which every draw is given.
    variances: Floats
    shuffle: Shuffle
    nuisance: Nuisance
    needs: Needs
    #: The roots of the rows' weights, which stay with their rows as the cells move.
    roots: Floats | None = None

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        """One table."""
        variables = self.shuffle.shuffled(self.noise, rng)
        variables[np.isnan(variables)] = 0.0
        if self.roots is not None:
            variables *= self.roots
        self.nuisance.removed_from(variables)
        variables *= np.sqrt(ratios(self.variances, squared_lengths(variables)))[:, None]
        return from_variables(variables, variables.shape[1], self.needs, runner)


@dataclass(frozen=True, eq=False)
class ShuffledInput:
    """Shuffles the cells as they were given, and preprocesses every draw anew.

    Whatever the preprocessing does to independent columns, such as shrinking a wild row or weighing pairs with
    gaps, it then does to the draws too. Zeros stay unstored.
    """

    #: The names and covariates, without values.
    data: Data
    #: Sparse of shape (n, d), or dense of shape (d, n).
    columns: Any
    shuffle: Shuffle
    preprocessing: Preprocessing

    @classmethod
    def of(cls, data: Data, shuffle: Shuffle, preprocessing: Preprocessing) -> "ShuffledInput":
        """From rows in memory."""
        if is_mostly_zeros(data.values):
            columns = sp.csc_array(data.values, dtype=np.float64, copy=True)
            columns.sum_duplicates()
            columns.eliminate_zeros()
        else:
            columns = dense_copy(data.values.T)
        return cls(data.with_values(None), columns, shuffle, preprocessing)

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        """One table."""
        if sp.issparse(self.columns):
            values = self.shuffle.shuffled_sparse(self.columns, rng)
        else:
            values = self.shuffle.shuffled(self.columns, rng).T
        return lay_out(self.data.with_values(values), self.preprocessing, runner)


@dataclass(frozen=True, eq=False)
class ScaledSample:
    """Shuffles a sample of m rows, and shrinks its correlations by ``sqrt(m / n)`` to stand for all n.

    Their variance is then right. Their skewness and kurtosis are those of m rows, and so too large, provided that
    the other rows hold no far wilder cells: see `represents`.
    """

    sample: Null
    #: The observed table's.
    std: Floats
    n_samples: int

    @staticmethod
    def represents(sample: Prepared, whole: Prepared) -> bool:
        """Whether no chance meeting of two columns' extremes counts for more in the whole than the draws allow for.

        Among n rows, two cells of z deviations in one row add ``z^2 / sqrt(n)`` standard errors to a correlation.
        Up to one is lost in the noise.
        """
        if whole.peaks is None or sample.peaks is None:
            return False
        if np.any(whole.covariance.diagonal[sample.covariance.diagonal == 0]):
            return False
        in_whole = whole.peaks**2 / np.sqrt(whole.covariance.n_samples)
        in_sample = sample.peaks**2 / np.sqrt(sample.covariance.n_samples)
        return bool(np.all(in_whole <= np.maximum(in_sample, 1.0)))

    def draw(self, rng: np.random.Generator, runner: Runner) -> Prepared:
        """One table."""
        drawn = self.sample.draw(rng, runner).covariance
        units = self.std * drawn.inverse_deviations
        matrix = drawn.dense() * np.outer(units, units * np.sqrt(drawn.n_samples / self.n_samples))
        np.fill_diagonal(matrix, self.std**2)
        return from_covariance(Gram(matrix, self.n_samples))
