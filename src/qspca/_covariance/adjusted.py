"""Variances of correlated scores that add up."""

import numpy as np

from qspca._arrays import Floats

# A score left with less than this share of its variance is a combination of those before it.
_DEPENDENT = 1e-12


def adjusted_variances(score_covariance: Floats) -> Floats:
    """Each score's variance after regressing out those before it (Zou, Hastie and Tibshirani).

    These are the squared pivots of Cholesky's method, but the matrix may be singular, which gives a zero, or
    indefinite, which gives a negative entry.
    """
    rest, variances = score_covariance.copy(), np.zeros(len(score_covariance))
    for i in range(len(rest)):
        if abs(rest[i, i]) > _DEPENDENT * abs(score_covariance[i, i]):
            variances[i] = rest[i, i]
            rest -= np.outer(rest[i], rest[i] / variances[i])
    return variances
