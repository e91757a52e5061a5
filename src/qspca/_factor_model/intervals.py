"""Intervals of 95%, each made on a scale that keeps it within what the figure can be."""

import numpy as np
from scipy.special import expit, logit, stdtrit

from qspca._arrays import Floats

# Keeps a figure on its bound from an infinite transform.
_INSIDE = 1e-9


def plain_interval(values: Floats, errors: Floats, freedom: float) -> Floats:
    """The low and the high ends, along a new first axis."""
    margins = stdtrit(freedom, 0.975) * errors
    return np.array([values - margins, values + margins])


def correlation_interval(values: Floats, errors: Floats, freedom: float) -> Floats:
    """On Fisher's scale."""
    inside = np.clip(values, _INSIDE - 1, 1 - _INSIDE)
    return np.tanh(plain_interval(np.arctanh(inside), errors / (1 - inside**2), freedom))


def share_interval(values: Floats, errors: Floats, freedom: float) -> Floats:
    """On the scale of log odds."""
    inside = np.clip(values, _INSIDE, 1 - _INSIDE)
    return expit(plain_interval(logit(inside), errors / (inside * (1 - inside)), freedom))
