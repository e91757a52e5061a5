"""The reliability of each group's sum of standardised members, with the reversed ones turned round.

It is McDonald's omega: the variance that the factor gives the sum, over that and the variance of its errors. An item
with ordered categories is a step function of a normal variable, and the sum is of the steps (Green and Yang 2009). By
Mehler's formula, two such functions have the covariance ``sum(a[t] * b[t] * rho ** t)`` in their Hermite coefficients.
A measurement has only the first coefficient, which gives the usual omega.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from qspca._arrays import Floats, Mask
from qspca._factor_model.model import Changes, FactorModel

# Term t falls as a communality to the power t, and besides as t ** -1.5.
_TERMS = 100


class Reliability(NamedTuple):
    """Each factor's omega, and its derivatives for the loadings, the noise variances and the errors' covariances."""

    omega: Floats
    gradients: tuple[sp.csr_array, sp.csr_array, sp.csr_array]

    def changes(self, changes: Changes) -> Floats:
        return np.asarray(sum(each @ gradient for each, gradient in zip(changes, self.gradients, strict=True)))


def hermite_coefficients(cells: Floats, is_ordinal: Mask, weights: Floats | None = None) -> Floats:
    """Of each standardised column as a function of the normal variable behind it: shape (columns, terms)."""
    coefficients = np.zeros((cells.shape[1], _TERMS))
    coefficients[:, 0] = 1.0
    items = np.flatnonzero(is_ordinal)
    cuts = [_cuts(cells[:, j], np.ones(len(cells)) if weights is None else weights) for j in items]
    thresholds, steps = map(np.concatenate, zip(*cuts, strict=True))
    item = np.repeat(np.arange(len(items)), [len(each) for each, _ in cuts])
    before, term = np.zeros(len(steps)), steps * np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    for t in range(1, _TERMS + 1):
        coefficients[items, t - 1] = np.bincount(item, term, len(items)) / np.sqrt(t)
        before, term = term, (thresholds * term - np.sqrt(t - 1) * before) / np.sqrt(t)
    return coefficients


def _cuts(item: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """An item's thresholds, and how far its standardised value rises at each."""
    is_seen = ~np.isnan(item) & (weights > 0)
    values, category = np.unique(item[is_seen], return_inverse=True)
    shares = np.bincount(category, weights[is_seen]) / weights[is_seen].sum()
    return ndtri(np.cumsum(shares)[:-1]), np.diff(values) / (np.sqrt(shares @ (values - shares @ values) ** 2) or 1.0)


def reliability_of(model: FactorModel, coefficients: Floats | None = None) -> Reliability:
    """`coefficients` are the members' `hermite_coefficients`, if any is an item."""
    pattern, (first, second) = model.pattern, model.pairs.T
    coefficients = np.ones((len(model.noise), 1)) if coefficients is None else coefficients
    signs, places = np.where(model.loadings < 0, -1.0, 1.0), np.arange(len(model.loadings))
    by_factor = sp.csr_array((np.ones(len(places)), (pattern.factor, places)))

    terms, slopes = _series(signs[:, None] * coefficients[pattern.variable], model.loadings)
    sums = by_factor @ terms
    common, common_slopes = np.sum(sums**2, axis=1), 2 * np.sum(sums[pattern.factor] * slopes, axis=1)

    explained, noise_slopes = (each.sum(axis=1) for each in _series(coefficients**2, 1 - model.noise))
    membership, signed = pattern.matrix(np.ones(len(places))), pattern.matrix(signs)
    errors = (1 - explained) @ membership

    loadings, products = pattern.matrix(model.loadings), coefficients[first] * coefficients[second]
    by_factors = np.sum((loadings[first] @ model.correlations) * loadings[second].toarray(), axis=1)
    whole, pair_slopes = (each.sum(axis=1) for each in _series(products, by_factors + model.shared_noise))
    both = 2 * signed[first] * signed[second]
    errors += (whole - _series(products, by_factors)[0].sum(axis=1)) @ both

    total = common + errors
    of_common, of_errors = sp.diags_array(errors / total**2), sp.diags_array(-common / total**2)
    gradients = (
        sp.csr_array(by_factor.T * common_slopes[:, None] @ of_common),
        sp.csr_array(membership * noise_slopes[:, None] @ of_errors),
        sp.csr_array(both * pair_slopes[:, None] @ of_errors),
    )
    return Reliability(common / total, gradients)


def _series(coefficients: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """The terms ``coefficient * correlation ** t`` from t = 1, and their derivatives. A cross-loading may pass 1."""
    t = np.arange(1, coefficients.shape[1] + 1)
    lower = coefficients * np.clip(correlations, -1, 1)[:, None] ** (t - 1)
    return lower * correlations[:, None], lower * t
