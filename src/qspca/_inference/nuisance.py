"""What a test must look beyond: broad factors and covariates, taken out of the table and of every draw alike."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from qspca._arrays import Floats, Mask

# Both iterations below converge linearly; after this many steps the error is far below the noise of a test.
_STEPS = 20
# Cells beyond this many deviations make the tails. Each step restores all but a share b/d + p/n of what they lost.
_LARGE_CELL, _RESTORING_STEPS = 2.0, 3
# A variable left with less than this share of its variance holds only rounding error.
_EXHAUSTED = 1e-10


class Nuisance(NamedTuple):
    """Orthonormal `loadings` B of shape (b, d) and orthonormal `scores` U of shape (p, n).

    Given them, a table's residuals are its noise E projected on both sides, ``(I - U'U) E (I - B'B)``, to first
    order. So a draw need not add the factors back and estimate them again: projecting fresh noise is equivalent.
    """

    loadings: Floats
    scores: Floats

    def removed_from(self, variables: Floats) -> Floats:
        """Project `variables`, of shape (d, n), on both sides, in place."""
        if len(self.loadings):
            variables -= self.loadings.T @ (self.loadings @ variables)
        if len(self.scores):
            variables -= (variables @ self.scores.T) @ self.scores
        return variables

    def noise_behind(self, left: Floats) -> Floats:
        """An estimate of the noise that the projections turned into `left`, with its tails restored.

        The projections take a little from each large cell and smear it over its row and column. Draws made from
        `left` itself would lose that twice, and be too tame to stand for skewed noise.
        """
        noise = left.copy()
        if not (len(self.loadings) or len(self.scores)):
            return noise
        variances = squared_lengths(left)
        for _ in range(_RESTORING_STEPS):
            large = np.where(np.abs(noise) > _LARGE_CELL * np.sqrt(variances / left.shape[1])[:, None], noise, 0.0)
            noise = left + large
            noise -= self.removed_from(large)
        noise *= (self.noise_gains(variances) * np.sqrt(ratios(variances, squared_lengths(noise))))[:, None]
        return noise

    def noise_gains(self, variances: Floats) -> Floats:
        """What to multiply each variable by, so that projecting out the loadings leaves it these `variances`.

        The projection mixes the variables, and the correlations it makes depend on their variances before it.
        """
        loadings, noise = self.loadings, variances.copy()
        leverage = np.einsum("bd,bd->d", loadings, loadings)
        for _ in range(_STEPS if len(loadings) else 0):
            # The diagonal of (I - B'B) diag(noise) (I - B'B).
            left = noise * (1 - 2 * leverage) + np.einsum(
                "bd,bd->d", (loadings * noise) @ loadings.T @ loadings, loadings
            )
            noise *= ratios(variances, left)
        return np.sqrt(ratios(noise, variances))


def residuals(variables: Floats, background: Floats, design: Floats, directions: Floats) -> tuple[Floats, Nuisance]:
    """Split `variables`, of shape (d, n) with NaN in gaps, into their residuals (zero in the gaps) and the rest.

    The `background` (b, d) goes with its scores. `design` (n, p) holds further scores, and `directions` (m, d)
    further loadings.
    """
    gaps = np.isnan(variables)
    filled = np.where(gaps, 0.0, variables)
    if len(background):
        background = _refitted(filled, gaps, background)
    loadings, scores = np.vstack([background, directions]), np.vstack([background @ filled, design.T])
    nuisance, before = Nuisance(_orthonormal_rows(loadings), _orthonormal_rows(scores)), squared_lengths(filled)
    left = nuisance.removed_from(filled)
    left[gaps] = 0.0
    left[squared_lengths(left) <= _EXHAUSTED * before] = 0.0
    return left, nuisance


def _refitted(filled: Floats, gaps: Mask, loadings: Floats) -> Floats:
    """The loadings after one round of alternating least squares on the observed cells; the gaps get the fit.

    A gap left at the mean would put the factors' whole part of that cell among the residuals. More rounds could
    drift toward a sparse component that is stronger than the factors.
    """
    _fill_from_span(filled, gaps, loadings)
    scores = _orthonormal_rows(loadings @ filled)
    _fill_from_span(filled.T, gaps.T, scores)
    loadings = _orthonormal_rows(scores @ filled.T)
    _fill_from_span(filled, gaps, loadings)
    return loadings


def _fill_from_span(matrix: Floats, gaps: Mask, basis: Floats) -> None:
    """Fill the gaps of each column with its least-squares fit by the orthonormal rows of `basis` (EM)."""
    for _ in range(_STEPS if gaps.any() else 0):
        np.copyto(matrix, basis.T @ (basis @ matrix), where=gaps)


def squared_lengths(variables: Floats) -> Floats:
    """Of each row: its variance, as the variables are kept divided by the root of n."""
    return np.einsum("dn,dn->d", variables, variables)


def ratios(these: Floats, those: Floats) -> Floats:
    """``these / those``, and zero where there is nothing to divide by."""
    return np.divide(these, those, out=np.zeros(len(those)), where=those > 0)


def _orthonormal_rows(vectors: Floats) -> Floats:
    """A basis of their span, whatever their units."""
    if not len(vectors):
        return vectors
    units = ratios(np.ones(len(vectors)), np.sqrt(squared_lengths(vectors)))
    return scipy.linalg.orth(vectors.T * units, rcond=_EXHAUSTED).T
