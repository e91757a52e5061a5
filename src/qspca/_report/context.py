"""Figures that put components in context: the variance they reproduce beside PCA's, and their correlations."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._model.reproduced import reproduced_shares, score_weights
from qspca._ranking import strongest_first
from qspca._spectrum.eigen import ROUGH_TOLERANCE, leading_eigenpairs

_MOST_IN_HEAT_MAP, _FEWEST_IN_BOX = 60, 4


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
    #: Whether PCA's figures come by way of a sample, and so may fall a little short.
    is_pca_rough: bool = False

    @property
    def n_worth_drawing(self) -> int:
        """Of the entries of `cumulative`. With more scores than the table has dimensions, the rest stay at the top."""
        return min(len(self.cumulative), int(np.sum(self.cumulative < 1 - 1e-6)) + 2)


def reproduced_variance(
    covariance: Covariance, components: Floats, background: Floats, sample: Covariance | None = None
) -> Reproduced:
    """Regress the table on the scores. `covariance` is that of the whole table, with its background still in.

    PCA takes many passes over the rows. With the covariance of a `sample` of them it takes none of its own: its
    components are then the best combinations, in the whole table, of the sample's components and of the scores.
    """
    weights, b = score_weights(components, background), len(background)
    if not (r := len(weights)):
        return Reproduced(0.0, np.empty(0), np.zeros(1), np.zeros(1), np.empty(0), np.empty((0, 0)))
    if sample is None:
        shares, pca = reproduced_shares(covariance, weights), pca_ratios(covariance, r, ROUGH_TOLERANCE)
    else:
        rough = leading_eigenpairs(sample, min(r, sample.n_features), ROUGH_TOLERANCE).vectors
        shares = reproduced_shares(covariance, np.vstack([weights, rough]))
        pca = shares.best[:r]
    cumulative = shares.cumulative[b : r + 1]
    # Iteration approaches PCA's share from below, and could leave it a hair under ours, which cannot be.
    limit = np.maximum(np.cumsum([0.0, *pca])[b:], cumulative)
    own = slice(b, r)
    return Reproduced(
        float(cumulative[0]),
        shares.added[:b],
        cumulative,
        limit,
        shares.alone[own],
        shares.correlations[own, own],
        sample is not None,
    )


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
