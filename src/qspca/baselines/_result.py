"""What every baseline returns."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices, unit_rows
from qspca._covariance import Covariance
from qspca._covariance.adjusted import adjusted_variances


@dataclass(frozen=True, eq=False)
class BaselineResult:
    """Sparse components, and the method's evidence for them.

    Attributes
    ----------
    components : ndarray of shape (n_components, n_features)
        Unit rows on the analysed scale, largest entry positive. A row is zero where the method found nothing.
    support : ndarray of int
        The variables that any component uses, ascending.
    explained_variance_ratio : ndarray of shape (n_components,)
        The share of the total variance that each component adds to those before it.
    statistic : float
        Large when there is a sparse component; each method says what it is. Variances have divisor n.

    Examples
    --------
    >>> import qspca
    >>> S = qspca.CovarianceMatrix([[1, 0, 0.8], [0, 1, 0], [0.8, 0, 1]], n_samples=100)
    >>> result = qspca.baselines.truncated_power(S, 2)
    >>> result.support.tolist(), result.explained_variance_ratio.round(3).tolist(), round(result.statistic, 3)
    ([0, 2], [0.6], 1.8)
    """

    components: Floats
    support: Indices
    explained_variance_ratio: Floats
    statistic: float


def summarize(covariance: Covariance, vectors: Floats, statistic: float | None = None) -> BaselineResult:
    """The result for these vectors. The statistic is by default the variance along the first vector."""
    components = unit_rows(np.atleast_2d(vectors))
    # Rounding must not decide between entries of equal size.
    peaks = np.abs(components).round(9).argmax(axis=1)
    components = components * np.sign(components[np.arange(len(components)), peaks])[:, None] + 0.0
    added = np.maximum(adjusted_variances(covariance.times(components) @ components.T), 0.0)
    support = np.flatnonzero(components.any(axis=0))
    ratio = added / covariance.diagonal.sum()
    return BaselineResult(components, support, ratio, float(added[0] if statistic is None else statistic))
