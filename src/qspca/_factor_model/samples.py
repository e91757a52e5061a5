"""What a table of parameters is fitted to: a likelihood, and how its gradient would vary in another sample."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qspca._arrays import Floats
from qspca._factor_model.parameters import Implied
from qspca._runtime.runner import spans

# Scores of single rows taken at a time: 8 MB.
_CHUNK_CELLS = 2**20
# Relative to the largest variance. It gives a singular covariance of scores a Cholesky factor.
_RIDGE = 1e-13


class Slope(NamedTuple):
    """The normal likelihood of one row, on average, at some moments."""

    #: Minus twice its logarithm, but for a constant.
    deviance: float
    #: The gradient of its logarithm for the mean, and twice that for the covariance.
    for_mean: Floats
    for_covariance: Floats


class Variation(NamedTuple):
    """What chance does to a sample."""

    #: Independent changes of the table's scores, a row for each, whose products add up to the scores' covariance.
    scores: Floats
    #: The discrepancy that the true moments are expected to have, and that of true independence; NaN if unknown.
    discrepancy: float
    of_independence: float


class Sample(ABC):
    """The members in one set of rows."""

    n_rows: float
    #: The moments that fit best when nothing is assumed of them.
    mean: Floats
    covariance: Floats
    #: Whether a row of `Variation.scores` stands for the same subjects in the sample of another condition.
    is_paired = False

    @abstractmethod
    def variation(self, implied: Implied) -> Variation: ...

    def slope(self, mean: Floats, covariance: Floats) -> Slope:
        """Raises `LinAlgError` unless the covariance is positive definite."""
        precision, log_determinant = inverse_and_log_determinant(covariance)
        difference = self.mean - mean
        products = self.covariance + np.outer(difference, difference)
        deviance = log_determinant + np.sum(precision * products)
        return Slope(deviance, precision @ difference, precision @ products @ precision - precision)

    def scores(self, implied: Implied) -> Floats:
        """The gradient of the mean log-likelihood for each row of the table."""
        return scores_of(self.slope(implied.mean, implied.covariance), implied)

    def precisions(self, implied: Implied) -> Iterator[tuple[float, Floats]]:
        """For each pattern of gaps: its share of the rows, and the inverse covariance of what it has, in the basis."""
        yield 1.0, implied.in_basis(implied.precision)

    @property
    def n_patterns(self) -> int:
        return 1

    def information(self, implied: Implied) -> Floats:
        """Fisher's, for one row."""
        rows = implied.derivatives()
        return np.asarray(sum(share * rows.information(rows, each) for share, each in self.precisions(implied)))

    def curvature(self, implied: Implied) -> Floats:
        """The information that standard errors rest on."""
        return self.information(implied)

    @cached_property
    def least_deviance(self) -> float:
        """That of the sample's own moments."""
        return float(np.linalg.slogdet(self.covariance)[1] + len(self.mean))

    @property
    def independence_deviance(self) -> float:
        return float(np.sum(np.log(self.covariance.diagonal()) + 1))


class NormalSample(Sample):
    """Moments without rows, which can only be taken to vary as those of normal rows do."""

    def __init__(self, mean: Floats, covariance: Floats, n_rows: float) -> None:
        self.mean, self.covariance, self.n_rows = mean, covariance, n_rows

    def variation(self, implied: Implied) -> Variation:
        return Variation(root_of(self.information(implied) / self.n_rows), np.nan, np.nan)


class RowSample(NormalSample):
    """Pearson's moments of complete and independent rows, which vary as their own fourth moments say (Browne 1984).

    `centred` may be a uniform sample of the rows, and `shares` are their weights, which add up to 1.
    """

    def __init__(self, mean: Floats, covariance: Floats, n_rows: float, centred: Floats, shares: Floats) -> None:
        super().__init__(mean, covariance, n_rows)
        self.centred, self.shares = centred, shares

    def variation(self, implied: Implied) -> Variation:
        derivatives, precision = implied.derivatives(), implied.precision
        own = (self.centred.T * self.shares) @ self.centred
        typical = precision @ own @ precision
        mean_scores = derivatives.scores(np.zeros(implied.basis.shape[1]), implied.in_basis(typical))
        squared_shares = self.shares**2 * min(len(self.shares) / self.n_rows, 1.0)
        products, discrepancy = np.zeros((len(mean_scores),) * 2), 0.0
        for span in spans(len(self.centred), max(_CHUNK_CELLS // len(mean_scores), 16)):
            rows, weights = self.centred[span], squared_shares[span]
            residuals = rows @ precision
            scores = (derivatives.row_scores(implied.to_basis(residuals)) - mean_scores) * np.sqrt(weights)[:, None]
            products += scores.T @ scores
            distances = np.sum(rows * residuals, axis=1)
            of_products = distances**2 - 2 * np.sum(rows * (rows @ typical), axis=1) + np.sum(typical * own)
            discrepancy += weights @ (of_products / 2 + distances * implied.parameters.has_means)
        return Variation(root_of(products), discrepancy, self._chance_correlations(own, squared_shares))

    def _chance_correlations(self, own: Floats, squared_shares: Floats) -> float:
        """The sum over the pairs of the variance of their mean product."""
        deviations = np.sqrt(own.diagonal())
        rows, between = self.centred / deviations, own / np.outer(deviations, deviations) - np.eye(len(own))
        squares = rows**2
        products = squares.sum(axis=1) ** 2 - np.sum(squares**2, axis=1)
        return float(squared_shares @ (products - 2 * np.sum(rows * (rows @ between), axis=1) + np.sum(between**2)) / 2)


class JackknifedSample(NormalSample):
    """Moments that are pairwise, polychoric or of subjects.

    `changes` has those of the mean and the covariance without each block of rows, scaled to add up to a variance.
    """

    def __init__(
        self,
        mean: Floats,
        covariance: Floats,
        n_rows: float,
        changes: Iterable[tuple[Floats, Floats]],
        is_paired: bool = False,
    ) -> None:
        super().__init__(mean, covariance, n_rows)
        self.changes, self.is_paired = changes, is_paired

    def variation(self, implied: Implied) -> Variation:
        derivatives, precision = implied.derivatives(), implied.precision
        units = np.outer(self.covariance.diagonal(), self.covariance.diagonal())
        scores, discrepancy, of_independence = [], 0.0, 0.0
        for of_mean, of_covariance in self.changes:
            for_mean, relative = precision @ of_mean, precision @ of_covariance
            scores.append(derivatives.scores(implied.to_basis(for_mean), implied.in_basis(relative @ precision)))
            discrepancy += float(for_mean @ of_mean + np.sum(relative * relative.T) / 2)
            of_independence += np.sum(np.triu(of_covariance**2 / units, 1))
        return Variation(np.array(scores), discrepancy, of_independence)


def scores_of(slope: Slope, implied: Implied) -> Floats:
    return implied.derivatives().scores(implied.to_basis(slope.for_mean), implied.in_basis(slope.for_covariance))


def inverse_and_log_determinant(matrix: Floats) -> tuple[Floats, float]:
    """Raises `LinAlgError` unless it is positive definite."""
    factor = np.linalg.cholesky(matrix)
    inverse = scipy.linalg.cho_solve((factor, True), np.eye(len(matrix)), check_finite=False)
    return inverse, float(2 * np.log(factor.diagonal()).sum())


def root_of(products: Floats) -> Floats:
    """Rows whose products add up to these."""
    ridge = _RIDGE * len(products) * max(products.diagonal().max(), np.finfo(float).tiny)
    return np.asarray(np.linalg.cholesky(products + ridge * np.eye(len(products))).T)
