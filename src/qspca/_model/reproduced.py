"""How much of a table comes back when every variable is regressed on some scores."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Covariance

# A score with less than this share of its variance left is a combination of earlier ones, but for rounding.
_EXHAUSTED = 1e-8


class Shares(NamedTuple):
    """Of the whole table's variance, for r scores."""

    #: By each score alone.
    alone: Floats
    #: By each, beyond those before it.
    added: Floats
    #: What the best r combinations of the scores would add, descending.
    best: Floats
    #: Between the scores, of shape (r, r).
    correlations: Floats

    @property
    def cumulative(self) -> Floats:
        """By the first 0, 1, ..., r scores."""
        return np.minimum(np.cumsum([0.0, *self.added]), 1.0)


def score_weights(components: Floats, background: Floats) -> Floats:
    """A row for each broad factor, then one for each component with the background projected out."""
    return np.vstack([background, components - (components @ background.T) @ background])


def reproduced_shares(covariance: Covariance, weights: Floats) -> Shares:
    """From one product with the covariance, which has any background still in it. Six digits are plenty."""
    if not len(weights):
        return Shares(np.empty(0), np.empty(0), np.empty(0), np.empty((0, 0)))
    with_variables = covariance.rough_times(weights)
    between_scores = with_variables @ weights.T
    std = np.sqrt(np.where(between_scores.diagonal() > 0, between_scores.diagonal(), np.inf))
    correlations = between_scores / np.outer(std, std)
    # Regressed on a score of variance 1, a variable gets back the square of its covariance with that score.
    products = with_variables @ with_variables.T / np.outer(std, std) / covariance.diagonal.sum()
    basis = _orthonormalizer(correlations)
    apart = basis @ products @ basis.T
    return Shares(products.diagonal().copy(), apart.diagonal().copy(), np.linalg.eigvalsh(apart)[::-1], correlations)


def _orthonormalizer(correlations: Floats) -> Floats:
    """Gram-Schmidt on scores: row i combines them into the part of score i that the earlier ones lack, or is zero."""
    basis = np.eye(len(correlations))
    for i, row in enumerate(basis):
        for _ in range(2):  # the second pass removes the first one's rounding error, which grows as the rank runs out
            row -= (basis[:i] @ (correlations @ row)) @ basis[:i]
        variance = row @ correlations @ row
        row *= 1 / np.sqrt(variance) if variance > _EXHAUSTED else 0.0
    return basis
