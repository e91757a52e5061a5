"""Maximum likelihood for each group on its own, hundreds of groups at a time."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._factor_model.likelihood import fit_jointly
from qspca._factor_model.members import correlations_among
from qspca._factor_model.model import LEAST_NOISE, Pattern
from qspca._runtime.runner import Runner, spans

_POWER_STEPS, _STEPS, _TOLERANCE = 20, 150, 1e-6
# All the noise variances move at once, each as if the others stood still, so a whole step can overshoot.
_STEP_LENGTH = 0.7
# Enough to hide the interpreter's overhead, and few enough for a progress bar to move.
_GROUPS_PER_BATCH = 500
# A start on the boundary, or at zero, could stay there.
_START_RANGE = (0.1, 0.9)


class SeparateFits(NamedTuple):
    """A loading and a noise variance for each place of the pattern, so a variable has both anew in each group."""

    loadings: Floats
    noise: Floats
    #: For each group.
    unsettled: Mask


def principal_loadings(correlations: Covariance, pattern: Pattern) -> Floats:
    """Each member's correlation with its group's first principal component, roughly: a start for any fit."""
    loadings = np.random.default_rng(0).uniform(0.5, 1.5, len(pattern.variable))
    for _ in range(_POWER_STEPS):
        products = within_groups(correlations, pattern, loadings)
        loadings = products / np.sqrt(np.maximum(pattern.sums(products * loadings), 1e-12))[pattern.factor]
    return np.copysign(np.clip(0.9 * np.abs(loadings), *_START_RANGE), loadings)


def within_groups(correlations: Covariance, pattern: Pattern, weights: Floats) -> Floats:
    """Each member's covariance with the weighted sum of its group."""
    products = np.empty(len(weights))
    for _, places in pattern.padded():
        index, is_member = pattern.variable[places], places >= 0
        padded = correlations.combine_at(index, weights[places] * is_member, np.where(is_member, index, -1))
        products[places[is_member]] = padded[is_member]
    return products


def fit_separately(correlations: Covariance, pattern: Pattern) -> SeparateFits:
    """The few groups that the quick iteration leaves unsettled go on to the general method."""
    start = principal_loadings(correlations, pattern)
    fits = SeparateFits(start.copy(), 1 - start**2, np.zeros(pattern.shape[1], dtype=bool))
    batches = [
        (ks[span], places[span]) for ks, places in pattern.padded() for span in spans(len(ks), _GROUPS_PER_BATCH)
    ]
    for factors, places in Runner.current().steps(batches, "Fitting the groups"):
        for k in factors[_iterate(correlations, pattern, places, fits)]:
            own = pattern.places(slice(k, k + 1))
            alone = Pattern.of([np.arange(pattern.sizes[k])])
            model, unsettled = fit_jointly(correlations_among(correlations, pattern.variable[own]), alone, start[own])
            fits.loadings[own], fits.noise[own], fits.unsettled[k] = model.loadings, model.noise, unsettled[0]
    return fits


def score_correlations(correlations: Covariance, pattern: Pattern, fits: SeparateFits) -> Floats:
    """The factors' correlations, from those of their scores corrected for the scores' noise.

    A variable's product with itself is left out, since it would make any two groups that share it correlate.
    """
    weights = pattern.matrix(fits.loadings / fits.noise)
    shares = pattern.matrix(fits.loadings**2 / fits.noise)
    observed = np.empty((pattern.shape[1], pattern.shape[1]))
    for factors, places in pattern.padded():
        padded = (fits.loadings / fits.noise)[places] * (places >= 0)
        observed[factors] = correlations.combine(pattern.variable[places], padded) @ weights
    totals = shares.sum(axis=0)
    expected = np.outer(totals, totals) - (shares.T @ shares).toarray()
    between = np.clip((observed - (weights.T @ weights).toarray()) / np.maximum(expected, 1e-12), -1, 1)
    np.fill_diagonal(between, 1.0)
    return (between + between.T) / 2


def _iterate(correlations: Covariance, pattern: Pattern, places: Indices, fits: SeparateFits) -> Indices:
    """Improve `fits` for the groups in these rows of `places`, and return the rows that did not settle.

    The loadings take a power step toward the eigenvector that they are at the optimum, and each noise variance a step
    toward the value that is best given all else.
    """
    active = np.arange(len(places))
    for _ in range(_STEPS):
        own = places[active]
        index, is_member = pattern.variable[own], own >= 0
        loadings, noise = fits.loadings[own] * is_member, fits.noise[own]
        products = correlations.combine_at(index, loadings / noise, np.where(is_member, index, -1))
        precision = np.sum(loadings**2 / noise, axis=1, keepdims=True)
        gamma = np.maximum(np.sum(products * loadings / noise, axis=1, keepdims=True) / precision, 1 + 1e-6)
        stretch = np.sqrt((gamma - 1) / precision)
        loadings, with_score = loadings * stretch, products * stretch / gamma
        residual = 1 - 2 * loadings * with_score + loadings**2 * (gamma - 1) / gamma
        kept = 1 - loadings**2 / (noise * gamma)
        new_noise = np.clip(noise + _STEP_LENGTH * (residual - noise * kept) / kept**2, LEAST_NOISE, 1.0)
        moves = (np.abs(with_score - fits.loadings[own]) + np.abs(new_noise - noise)) * is_member
        fits.loadings[own[is_member]], fits.noise[own[is_member]] = with_score[is_member], new_noise[is_member]
        active = active[~(moves.max(axis=1) < _TOLERANCE)]
        if not len(active):
            break
    return active
