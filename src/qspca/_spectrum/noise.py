"""How many eigenvalues stand above those of noise."""

import numpy as np

from qspca._arrays import Floats
from qspca._spectrum.eigen import Eigenpairs

#: Within this ratio of the edge an eigenvector is mostly noise, and a weak group's looks as broad as any other.
NOISE_MARGIN = 1.15
# The largest eigenvalue of noise stays below the edge plus this many Tracy-Widom scales 99 times in 100.
_TRACY_WIDOM_QUANTILE = 2.02
# The edge needs the variances only roughly, and on a grid it costs nothing however many there are.
_VARIANCE_BINS = 64
_GAPS = np.geomspace(1e-3, 1e4, 120)


def count_above_noise(pairs: Eigenpairs, variances: Floats, freedom: float, margin: float = 1.0) -> int:
    """How many leading `pairs` each exceed `margin` times the noise that is left once those before are taken out.

    `variances` is the covariance's diagonal, and `freedom` the degrees of freedom among the rows.
    """
    varying = variances > 0
    remaining, d = variances[varying], int(varying.sum())
    for count, (value, vector) in enumerate(zip(*pairs, strict=True)):
        if min(d, freedom) - count < 2:
            return count
        # Each pair taken out removes a dimension from the variables and from the rows, with the noise that it held.
        noise = np.maximum(remaining, 0.0) * d / (d - count)
        if value <= margin * noise_edge(noise, d - count, freedom - count):
            return count
        remaining = remaining - value * vector[varying] ** 2
    return len(pairs.values)


def mean_noise_edge(n_features: float, freedom: float) -> float:
    """Marchenko and Pastur's edge: about the largest eigenvalue among the correlations of unrelated variables."""
    return float((1 + np.sqrt(n_features / freedom)) ** 2)


def noise_edge(variances: Floats, d: int, freedom: float) -> float:
    """What the largest sample eigenvalue of d independent normal variables, with variances like these, seldom exceeds.

    The edge is the least ``u (1 + sum(v / (u - v)) / freedom)`` over u above every variance v. For
    equal variances that is v times `mean_noise_edge`.
    """
    largest = variances.max()
    if largest <= 0:
        return np.inf
    bins = np.minimum((variances * (_VARIANCE_BINS / largest)).astype(np.int64), _VARIANCE_BINS - 1)
    counts = np.bincount(bins, minlength=_VARIANCE_BINS)
    levels = np.bincount(bins, variances, _VARIANCE_BINS) / np.maximum(counts, 1)
    candidates = largest * (1 + _GAPS)
    pull = (levels / (candidates[:, None] - levels)) @ counts * (d / len(variances) / freedom)
    # Johnstone's scale of the largest eigenvalue, relative to the edge.
    scale = (freedom**-0.5 + d**-0.5) ** (1 / 3) / (freedom**0.5 + d**0.5)
    return float((candidates * (1 + pull)).min() * (1 + _TRACY_WIDOM_QUANTILE * scale))
