"""Broad factors that touch every variable, such as a market or a library size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Covariance, Prepared
from qspca._errors import InputError
from qspca._runtime.runner import Runner
from qspca._spectrum.broad import FEWEST_VARIABLES, are_like_normal, kurtosis
from qspca._spectrum.eigen import LEADING_PAIRS, ROUGH_TOLERANCE, Eigenpairs, leading_eigenpairs, with_largest_positive
from qspca._spectrum.noise import NOISE_MARGIN, count_above_noise
from qspca._spectrum.rotation import simple_structure, varimax
from qspca._spectrum.transformed import projected

# A separate factor's score is unrelated to the groups': they explain at most this share of it. What is broad and
# related is a blend of finer groups, which real tables always have.
_MOST_SHARED = 0.2
# Noise with unequal rows reaches beyond its edge, but its eigenvalues lie closer together than this ratio.
_LEAST_GAP = 1.04
# A general factor has nearly equal loadings, several times the variance of the next, and several groups beneath it.
_GENERAL_KURTOSIS, _GENERAL_DOMINANCE, _FEWEST_BENEATH = 2.0, 3.0, 3
# A rotated factor with this share of its variance from the general factor is that factor itself.
_PURELY_GENERAL = 0.93


class Background(NamedTuple):
    """Directions, as orthonormal rows over the variables."""

    #: Factors that rotation leaves broad, and that lie apart from the groups.
    separate: Floats
    #: At most one row: what all the groups share, as the sectors share the market. Only if none is separate.
    general: Floats
    #: The leading eigenvectors that were looked at.
    leading: Floats


def set_background_aside(prepared: Prepared, runner: Runner) -> Prepared:
    """The data with the broad factors projected out, as `preprocessing.background` asks."""
    if len(prepared.background):
        return prepared
    separate, general, _ = find_background(prepared)
    return without_directions(prepared, np.vstack([general, separate]))


def without_directions(prepared: Prepared, directions: Floats) -> Prepared:
    """The data with these orthonormal rows projected out, and recorded as their background."""
    if not len(directions):
        return prepared
    covariance = projected(prepared.covariance, directions)
    if not covariance.diagonal.any():
        raise InputError(f"Nothing is left of the data beyond {len(directions)} broad factors; lower background.")
    filled = None if prepared.filled is None else projected(prepared.filled, directions)
    return replace(prepared, covariance=covariance, filled=filled, background=directions)


def find_background(prepared: Prepared, fewest_variables: int = FEWEST_VARIABLES) -> Background:
    """A number asks for that many leading eigenvectors; ``"auto"`` for the factors that rotation leaves broad."""
    covariance, wanted = prepared.for_regression, prepared.preprocessing.background
    none = np.empty((0, covariance.n_features))
    if not isinstance(wanted, str):
        return Background(leading_eigenpairs(covariance, wanted).vectors if wanted else none, none, none)
    varying, count = covariance.diagonal > 0, LEADING_PAIRS
    if varying.sum() < fewest_variables:
        return Background(none, none, none)
    while True:
        pairs = leading_eigenpairs(covariance, count, ROUGH_TOLERANCE)
        n_above = count_above_noise(pairs, covariance.diagonal, prepared.effective_freedom, NOISE_MARGIN)
        clear = pairs.first(_before_last_gap(pairs.values, n_above))
        separate = _broad_part(clear, covariance)
        if n_above < count or len(_broad_part(pairs, covariance)) < count:
            break
        count *= 2  # all of these are broad
    if len(separate) or not _leads_with_general_factor(clear, covariance):
        return Background(separate, none, pairs.vectors)
    if _has_own_dimension(clear, covariance):
        return Background(clear.vectors[:1], none, pairs.vectors)
    return Background(none, clear.vectors[:1], pairs.vectors)


def _before_last_gap(values: Floats, n_above: int) -> int:
    """How many of the first `n_above` eigenvalues come before the last gap among them. After the last known is none."""
    followed = np.append(values, values[-1:])
    gaps = np.flatnonzero(followed[:n_above] > _LEAST_GAP * followed[1 : n_above + 1])
    return int(gaps[-1]) + 1 if len(gaps) else 0


def _broad_part(pairs: Eigenpairs, covariance: Covariance) -> Floats:
    """The span of the rotated factors that are broad and separate, by its principal directions."""
    rotation = varimax(pairs.vectors, 1e-4)
    is_broad = are_like_normal(rotation @ pairs.vectors, covariance.diagonal > 0)
    scores = rotation * np.sqrt(pairs.values)
    shared = np.sum((scores @ np.linalg.qr(scores[~is_broad].T)[0]) ** 2, axis=1) / np.sum(scores**2, axis=1)
    broad = rotation[is_broad & (shared <= _MOST_SHARED)]
    principal = np.linalg.eigh((broad * pairs.values) @ broad.T)[1][:, ::-1].T
    return with_largest_positive(principal @ broad @ pairs.vectors)


def _leads_with_general_factor(pairs: Eigenpairs, covariance: Covariance) -> bool:
    if len(pairs.values) <= _FEWEST_BENEATH or pairs.values[0] < _GENERAL_DOMINANCE * pairs.values[1]:
        return False
    loadings = pairs.vectors[0, covariance.diagonal > 0]
    return kurtosis(loadings * np.sqrt(len(loadings))) < _GENERAL_KURTOSIS


def _has_own_dimension(pairs: Eigenpairs, covariance: Covariance) -> bool:
    """Whether some variables follow the general factor alone, which rotation would otherwise make a group of.

    If every variable is in a group, the general factor is just the groups' sum. Each rotated factor's share of it
    comes from Spearman's triads: ``r_gi r_gj / r_ij``, pooled over the pairs i, j of other factors.
    """
    n_left = max(int(np.count_nonzero(covariance.diagonal)) - len(pairs.values), 1)
    noise = (covariance.diagonal.sum() - pairs.values.sum()) / n_left
    weights = np.linalg.pinv(simple_structure(pairs.vectors, 1e-4)).T
    factors = (weights * (pairs.values - noise)) @ weights.T
    between = factors / np.sqrt(np.outer(factors.diagonal(), factors.diagonal())) - np.eye(len(factors))
    triads = np.einsum("gi,ij,gj->g", between, between, between)
    return bool(np.any(triads > _PURELY_GENERAL * (np.sum(between**2) - 2 * np.sum(between**2, axis=1))))
