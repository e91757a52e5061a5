"""Loadings for factors whose eigenvectors are mostly noise.

An eigenvector sums the noise of all d variables. A score made of the probable members alone has far less, so
regressing the variables on it finds the members more surely, and gives each a z-score.
"""

import numpy as np
from scipy.special import expit

from qspca._arrays import Floats, Mask
from qspca._components.members import MEMBER_PROBABILITY, NULL_PSEUDO_COUNT
from qspca._components.prior import Prior
from qspca._covariance import Covariance
from qspca._spectrum.rotation import unit_rows

_MOST_STEPS, _EM_STEPS = 8, 10
# The prior is fitted to a histogram of |z|. Beyond its last point membership is certain.
_GRID: Floats = np.arange(0, 40, 0.125)


def sharpened(covariance: Covariance, starts: Floats, fixed: Floats, freedom: int) -> tuple[Floats, Mask]:
    """Unit loadings grown together from the sparse rows `starts`, and which of them are significant.

    Each factor's loadings are partial: the scores of the other starts, and of the weights `fixed`, are held constant.
    """
    fixed_products = covariance.rough_times(fixed) if len(fixed) else fixed
    weights, loadings, significant = unit_rows(starts), starts.copy(), starts != 0
    for _ in range(_MOST_STEPS):
        products = np.vstack([covariance.rough_times(weights), fixed_products])
        precision = _inverse(products @ np.vstack([weights, fixed]).T)
        coefficients = precision @ products
        unexplained = np.maximum(covariance.diagonal - np.einsum("rd,rd->d", coefficients, products), 0.0)
        change = 0.0
        for i, old in enumerate(weights):
            correlations, deviations = _left_out_partial(old, coefficients[i], 1 / precision[i, i], unexplained)
            z_scores = fisher_z(correlations, freedom - len(products))
            probabilities = _probabilities(np.abs(z_scores), covariance.diagonal > 0, significant[i])
            if not (probabilities > MEMBER_PROBABILITY).any():
                significant[i] = False
                continue
            loadings[i], significant[i] = correlations * deviations, probabilities > MEMBER_PROBABILITY
            new = unit_rows(loadings[i : i + 1] * probabilities)[0]
            change, weights[i] = max(change, 1 - abs(new @ old)), new
        if change < 1e-3:
            break
    # Scaled by their members alone, so that a weak factor's loadings compare with a strong one's.
    lengths = np.linalg.norm(loadings * significant, axis=1, keepdims=True)
    return loadings / np.where(lengths > 0, lengths, 1.0), significant


def fisher_z(correlations: Floats, freedom: int) -> Floats:
    """Close to N(0, 1) for unrelated variables, also in the tails and with few rows."""
    return np.arctanh(np.clip(correlations, -1 + 1e-12, 1 - 1e-12)) * np.sqrt(max(freedom - 1, 1))


def _inverse(scores: Floats) -> Floats:
    """A trace of ridge lets two starts that have become one share their coefficients."""
    return np.linalg.inv(scores + np.diag(1e-6 * scores.diagonal() + 1e-12 * scores.diagonal().max() + 1e-300))


def _left_out_partial(
    weights: Floats, coefficients: Floats, score_variance: float, unexplained: Floats
) -> tuple[Floats, Floats]:
    """Each variable's correlation with the score of the others, and its deviation; both given the other factors."""
    product = coefficients * score_variance
    variances = unexplained + coefficients * product
    with_rest = product - weights * variances
    rest_variance = score_variance - weights * (product + with_rest)
    usable = (variances > 0) & (rest_variance > 1e-4 * score_variance)
    correlations = np.divide(
        with_rest, np.sqrt(np.abs(variances * rest_variance)), out=np.zeros_like(product), where=usable
    )
    return correlations, np.sqrt(variances)


def _probabilities(sizes: Floats, varying: Mask, members: Mask) -> Floats:
    """That each variable is a member, with the share of members, their strength and the null's width fitted by EM.

    It starts from the `members` so far.
    """
    bins = np.minimum(np.rint(sizes / _GRID[1]), len(_GRID) - 1).astype(np.int64)
    counts = np.bincount(bins[varying], minlength=len(_GRID)).astype(np.float64)
    prior, null_std = Prior.weakest(min(max(members.sum(), 1) / counts.sum(), 0.5), 1), 1.0
    if members.any():
        prior = prior._replace(mean=np.maximum(prior.mean, min(np.median(sizes[members]), _GRID[-1])))
    for _ in range(_EM_STEPS):
        prior = prior.refitted(_GRID[None] / null_std, counts)
        member = expit(prior.log_odds(_GRID[None] / null_std))[0]
        # Jeffreys's half count keeps the share away from 0 and 1.
        prior = prior._replace(share=np.array([[(member @ counts + 0.5) / (counts.sum() + 1)]]))
        others = (1 - member) * counts
        null_std = max(1.0, (others @ _GRID**2 + NULL_PSEUDO_COUNT) / (others.sum() + NULL_PSEUDO_COUNT)) ** 0.5
    return np.interp(sizes, _GRID, member) * varying
