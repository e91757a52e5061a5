"""Turns the largest factors down, so that they do not drown the finer ones."""

import numpy as np

from qspca._covariance import Covariance, Gram
from qspca._covariance.wide import Wide
from qspca._spectrum.eigen import LEADING_PAIRS, leading_eigenpairs

# Eigenvalues level off at this many times the largest of noise. From 3 to 30 found known groups about equally well.
_CEILING = 10.0


def ceiling(n_features: int, freedom: float) -> float:
    """Where the damped eigenvalues level off: a multiple of Marchenko and Pastur's edge."""
    return float(_CEILING * (1 + np.sqrt(n_features / freedom)) ** 2)


def damped(correlations: Covariance, freedom: float, tolerance: float = 1e-12) -> Covariance:
    """The correlations once each large eigenvalue v is scaled in proportion to ``1 / (v + ceiling)``.

    No factor is removed, so no verdict is needed on which ones are background. The default `tolerance` of the
    eigenvalues is so small that the order of the columns does not show in the result.
    """
    values, vectors = leading_eigenpairs(correlations, LEADING_PAIRS, tolerance)
    level = ceiling(correlations.n_features, freedom)
    kept_shares = (values[-1] + level) / (values + level)
    if isinstance(correlations, Wide):
        variables = correlations.variables
        variables = variables - vectors.T @ ((1 - np.sqrt(kept_shares))[:, None] * (vectors @ variables))
        return Wide(variables / np.linalg.norm(variables, axis=1, keepdims=True), correlations.n_samples)
    matrix = (vectors.T * (values * (kept_shares - 1))) @ vectors
    matrix += correlations.dense()
    units = matrix.diagonal() ** -0.5
    matrix *= units
    matrix *= units[:, None]
    return Gram(matrix, correlations.n_samples)
