"""Which variables belong with a component: by the evidence for each, or by their size beside the leading ones."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.pooling import left_out_correlations
from qspca._components.prior import Prior
from qspca._covariance import Covariance

#: The |z| that an unrelated variable exceeds one time in twenty.
SIGNIFICANT_Z = 1.96
# A sparse component settles in a few steps. The caps end the slow drift of a dense one.
_MOST_STEPS, _EM_STEPS = 15, 10
#: Imagined N(0, 1) z-scores, which hold the null's variance near 1 when there are few variables.
NULL_PSEUDO_COUNT = 20
#: The cut that gives the largest expected F1 is half of that F1, which is about 0.9 for a component that shows.
MEMBER_PROBABILITY = 0.45


class Members(NamedTuple):
    """The outcome of `probable_members`. Arrays have shape (d,), and are zero for a variable with no variance."""

    #: The posterior mean, as a unit vector.
    loadings: Floats
    #: Against the score with the variable left out.
    z_scores: Floats
    probabilities: Floats

    @property
    def support(self) -> Indices:
        """The probable members."""
        return np.flatnonzero(self.probabilities > MEMBER_PROBABILITY)


def probable_members(covariance: Covariance, loadings: Floats, nonnegative: bool = False) -> Members:
    """Pool evidence from the sparse unit vector `loadings` on, with the share of members and the null fitted by EM.

    The search only ranks variables. Counting them needs z-scores that are right in the tails even with few rows,
    and a null that allows for heavy tails and faint background correlation.
    """
    varying = covariance.diagonal > 0
    prior, null_std = Prior.weakest(min(np.count_nonzero(loadings) / varying.sum(), 0.5), 1), 1.0
    probabilities = np.zeros(covariance.n_features)
    for _ in range(_MOST_STEPS):
        z_scores = _z_scores(covariance, left_out_correlations(covariance, loadings[None], nonnegative)[0])
        sizes = np.abs(z_scores[varying])[None]
        prior, null_std, probabilities[varying] = _fit_mixture(sizes, prior, null_std)
        step = np.sign(z_scores) * covariance.deviations
        step[varying] *= prior.posterior_mean(sizes / null_std)[0]
        if not (length := np.linalg.norm(step)):
            break
        before, loadings = loadings, step / length
        if abs(loadings @ before) > 1 - 1e-4:
            break
    return Members(loadings, z_scores, probabilities)


def core_loadings(covariance: Covariance, loadings: Floats, nonnegative: bool = False) -> Floats:
    """Loadings of the variables at least half as correlated with the score as its leading three are."""
    for _ in range(_MOST_STEPS):
        correlations = left_out_correlations(covariance, loadings[None], nonnegative)[0]
        sizes = np.abs(correlations)
        kept = (sizes >= np.sort(sizes)[-3:].mean() / 2) & (np.abs(_z_scores(covariance, correlations)) > SIGNIFICANT_Z)
        if kept.sum() < 2:
            break
        is_settled = np.array_equal(kept, loadings != 0)
        loadings = kept * correlations * covariance.deviations
        if is_settled:
            break
    return loadings


def _fit_mixture(sizes: Floats, prior: Prior, null_std: float) -> tuple[Prior, float, Floats]:
    """EM steps for the prior and the null's deviation, from |z| of shape (1, d); and each variable's probability."""
    squares = sizes[0] ** 2
    for _ in range(_EM_STEPS):
        scaled = sizes / null_std
        prior = prior.refitted(scaled)
        member = prior.posterior(scaled)[0][0]
        # Jeffreys's half count keeps the share away from 0 and 1.
        prior = prior._replace(share=np.array([[(member.sum() + 0.5) / (sizes.size + 1)]]))
        null_squares, null_count = (1 - member) @ squares, sizes.size - member.sum()
        null_std = max(1.0, (null_squares + NULL_PSEUDO_COUNT) / (null_count + NULL_PSEUDO_COUNT)) ** 0.5
    return prior, null_std, member


def _z_scores(covariance: Covariance, correlations: Floats) -> Floats:
    """Signed roots of the likelihood ratio, with Bartlett's correction: close to N(0, 1) for unrelated variables."""
    unexplained = np.maximum(1 - correlations**2, 1e-12)
    return np.sign(correlations) * np.sqrt(-max(covariance.n_samples - 2.5, 0.5) * np.log(unexplained))
