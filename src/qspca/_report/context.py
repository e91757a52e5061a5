"""Figures that put components in context: the variance they reproduce beside PCA's, and their correlations."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._ranking import strongest_first
from qspca._spectrum.eigen import ROUGH_TOLERANCE, leading_eigenpairs

_MOST_IN_HEAT_MAP, _FEWEST_IN_BOX = 60, 4
# A score with less than this share of its variance left is a combination of earlier ones, but for rounding.
_EXHAUSTED = 1e-8


@dataclass(frozen=True, eq=False)
class Reproduced:
    """Shares of the whole table's variance that come back when every variable is regressed on scores."""

    #: By the background's scores.
    background: float
    #: By each of those, beyond the ones before it.
    by_broad_factor: Floats
    #: By the background and the first 0, 1, ..., r components.
    cumulative: Floats
    #: By as many ordinary principal components, which is the most that so many scores can reproduce.
    pca_cumulative: Floats
    #: By each component's score alone.
    alone: Floats
    #: Between the components' scores, of shape (r, r).
    score_correlations: Floats

    @property
    def n_worth_drawing(self) -> int:
        """Of the entries of `cumulative`. With more scores than the table has dimensions, the rest stay at the top."""
        return min(len(self.cumulative), int(np.sum(self.cumulative < 1 - 1e-6)) + 2)


def reproduced_variance(covariance: Covariance, components: Floats, background: Floats) -> Reproduced:
    """Regress the table on the scores. `covariance` is that of the whole table, with its background still in."""
    b, total = len(background), covariance.diagonal.sum()
    weights = np.vstack([background, components - (components @ background.T) @ background])
    if not len(weights):
        return Reproduced(0.0, np.empty(0), np.zeros(1), np.zeros(1), np.empty(0), np.empty((0, 0)))
    with_variables = covariance.times(weights)
    between_scores = with_variables @ weights.T
    std = np.sqrt(np.where(between_scores.diagonal() > 0, between_scores.diagonal(), np.inf))
    # Regressed on a score of variance 1, a variable gets back the square of its covariance with that score.
    with_variables /= std[:, None]
    products, correlations = with_variables @ with_variables.T / total, between_scores / np.outer(std, std)
    basis = _orthonormalizer(correlations)
    added = np.einsum("ij,jk,ik->i", basis, products, basis, optimize=True)
    cumulative = np.minimum(np.cumsum([0.0, *added]), 1.0)
    # Iteration approaches PCA's share from below, and could leave it a hair under ours, which cannot be.
    pca = np.maximum(np.cumsum([0.0, *pca_ratios(covariance, len(weights), ROUGH_TOLERANCE)]), cumulative)
    alone = products.diagonal()[b:]
    return Reproduced(float(cumulative[b]), added[:b], cumulative[b:], pca[b:], alone, correlations[b:, b:])


def _orthonormalizer(correlations: Floats) -> Floats:
    """Gram-Schmidt on scores: row i combines them into the part of score i that the earlier ones lack, or is zero."""
    basis = np.eye(len(correlations))
    for i, row in enumerate(basis):
        for _ in range(2):  # the second pass removes the first one's rounding error, which grows as the rank runs out
            row -= (basis[:i] @ (correlations @ row)) @ basis[:i]
        variance = row @ correlations @ row
        row *= 1 / np.sqrt(variance) if variance > _EXHAUSTED else 0.0
    return basis


def pca_ratios(covariance: Covariance, count: int, tolerance: float = 1e-6) -> Floats:
    """The shares of variance of the first `count` ordinary principal components; zero beyond the rank."""
    values = leading_eigenpairs(covariance, min(count, covariance.n_samples, covariance.n_features), tolerance).values
    return np.pad(values, (0, count - len(values))) / covariance.diagonal.sum()


def heat_map_groups(components: Floats) -> list[list[int]]:
    """Each component's strongest variables, as many as can be labelled; a shared one goes with its first."""
    shown = components[: _MOST_IN_HEAT_MAP // _FEWEST_IN_BOX]
    each = _MOST_IN_HEAT_MAP // max(1, len(shown))
    groups: list[list[int]] = []
    for loadings in shown:
        groups.append([int(j) for j in strongest_first(loadings)[:each] if not any(j in group for group in groups)])
    return groups


def correlations(covariance: Covariance, index: Indices) -> Floats:
    """The correlation matrix of the variables at `index`."""
    units = covariance.inverse_deviations[index]
    return covariance.submatrix(index) * np.outer(units, units)
