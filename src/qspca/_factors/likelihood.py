"""The one model behind two questions: whether a group is real, and whether some groups are really one.

Standardised variables are a few factors plus noise of equal variance, as in probabilistic PCA (Tipping and Bishop
1999). A factor must raise the log likelihood by more than a penalty for the search that found it, as in a description
length (Rissanen 1978): the log of the number of choices, and the half nat that each free parameter gains by chance.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from qspca._arrays import Indices

# The penalty in nats for a group as such. Set by simulation, so that the whole search finds a group in about one table
# of noise in thirty at 10 variables, and more seldom in wider ones.
_PENALTY_PER_GROUP = 3.0
# The more of a table is in groups, the farther it is from noise, and the less one more is a surprise. With up to this
# share of that penalty waived, a few unrelated columns beside a questionnaire still seldom make a group.
_WAIVED_AT_MOST = 2 / 3


def log_likelihood_ratio(variances: NDArray[np.floating], n_variables: int, freedom: float) -> float:
    """Of uncorrelated scores with these `variances` as the factors, against independent variables."""
    n_left = n_variables - len(variances)
    noise = max((n_variables - variances.sum()) / n_left, 1e-9)
    return float(-(freedom - 1) / 2 * (np.log(variances).sum() + n_left * np.log(noise)))


def above_noise(variances: NDArray[np.floating], n_variables: int) -> NDArray[np.floating]:
    """The descending `variances` that can be factors, as they exceed the noise that they leave; at least one."""
    noise = (n_variables - np.cumsum(variances)) / np.maximum(n_variables - np.arange(1, len(variances) + 1), 1)
    return variances[: max(int(np.count_nonzero(variances > np.maximum(noise, 1e-9))), 1)]


def penalty_for_picking(size: int, n_candidates: int, n_taken: int = 0) -> float:
    """For a group of `size` variables, each with a free loading, once `n_taken` of the candidates are in others."""
    as_such = _PENALTY_PER_GROUP * (1 - _WAIVED_AT_MOST * n_taken / max(n_candidates, 1))
    return _log_partitions(np.array([size, max(n_candidates - n_taken - size, 0)])) + size / 2 + as_such


def penalty_for_splitting(sizes: Indices) -> float:
    """For cutting one group into parts of these `sizes`. Each two of them get a free correlation."""
    return _log_partitions(sizes) + len(sizes) * (len(sizes) - 1) / 4


def _log_partitions(sizes: Indices) -> float:
    """The log of the number of ways to share variables out in sets of these sizes."""
    return float(gammaln(sizes.sum() + 1) - gammaln(sizes + 1).sum())
