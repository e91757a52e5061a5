"""Covariances from the rows that have both variables, each weighed by its evidence."""

import numpy as np
from scipy.special import expit

from qspca._arrays import Floats
from qspca._covariance.moments import Moments
from qspca._runtime.runner import spans

# Two rows always lie on a line.
_LEAST_OVERLAP = 3
# A pair with this share of the best pair's rows is taken as it is, so cells missing evenly shrink nothing.
_AMPLE_OVERLAP = 0.5
# What a negative eigenvalue of a correlation matrix is raised to: small, but far above rounding error.
_LEAST_EIGENVALUE = 1e-4


def pairwise_covariance(moments: Moments, n_observed: Floats) -> Floats:
    """With divisor n. `moments` is centred; `n_observed` is like its `counts`, for all the table's variables."""
    sums, weight = moments.pair_sums()
    # Rounded, so that equal weights give whole rows.
    n, overlap = moments.effective_rows, moments.effective_overlap().round(6)
    inverse_weight = np.divide(1.0, weight, out=np.zeros(weight.shape), where=weight > 0)
    matrix = moments.products - sums * sums.T * inverse_weight
    matrix *= inverse_weight
    del inverse_weight
    matrix *= (n - 1) / n * overlap / np.maximum(overlap - 1, 1)
    variance = np.maximum(matrix.diagonal(), 0.0)
    ample = _AMPLE_OVERLAP * n * np.prod(np.sort(n_observed)[-2:] / moments.total_weight)
    for rows in spans(len(matrix), 2**18 // len(matrix)):
        std_product = np.outer(np.sqrt(variance[rows]), np.sqrt(variance))
        # The variances come from more rows than the covariance, so a correlation could stray beyond 1.
        correlation = np.clip(matrix[rows] / np.where(std_product > 0, std_product, 1.0), -1, 1)
        matrix[rows] = correlation * kept_shares(correlation, overlap[rows], ample, len(n_observed)) * std_product
    np.fill_diagonal(matrix, variance)
    return matrix


def nearest_semidefinite(matrix: Floats) -> Floats:
    """The same variances, with the negative eigenvalues of the correlation matrix raised to just above zero."""
    std = np.sqrt(matrix.diagonal())
    safe_std = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe_std, safe_std))
    root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
    root *= (std / np.linalg.norm(root, axis=1))[:, None]
    return root @ root.T


def kept_shares(correlation: Floats, overlap: Floats, ample: float, n_features: int) -> Floats:
    """The share of each correlation that is kept.

    A chance correlation from m rows is about ``1 / sqrt(m)``, so a thin pair is shrunk until its noise is that of
    a pair with `ample` rows. It is spared as far as it stands out from chance among all the pairs: the odds are
    its likelihood ratio ``exp(z^2 / 2)``, with ``z^2 = (m - 1) r^2``, over the square of the number of variables.
    """
    equal_noise = np.sqrt(np.minimum(overlap / max(ample, 1.0), 1.0))
    is_real = expit((overlap - 1) * correlation**2 / 2 - 2 * np.log(n_features))
    return (equal_noise + (1 - equal_noise) * is_real) * (overlap >= _LEAST_OVERLAP)
