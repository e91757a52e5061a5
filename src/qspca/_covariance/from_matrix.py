"""Checks and scales a covariance matrix that the user computed."""

import numpy as np
import scipy.linalg

from qspca._arrays import Floats
from qspca._covariance.gram import require_matrices
from qspca._errors import InputError, warn
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.scale import Scale
from qspca._table.data import Data, dense_copy

# Allows for a correlation matrix printed to two decimals.
_ROUNDING = 0.0101
# Beyond this, the Cholesky factorisation that looks for a negative eigenvalue would cost more than the fit.
_LARGEST_CHECKED = 2000


def checked_matrix(data: Data, preprocessing: Preprocessing) -> tuple[Floats, Scale]:
    """The matrix with divisor n on the analysis scale, and that scale. `robust` has no rows to act on."""
    given, d = data.values, data.n_features
    if given.matrix.shape != (d, d):
        rows = given.matrix.shape[0]
        raise InputError(f"A covariance matrix is square, and this is {rows} x {d}; if it holds data, fit it as data.")
    for option in ("counts", "log1p", "adjust"):
        if getattr(preprocessing, option):
            raise InputError(f"{option} applies to data, not to a covariance matrix; leave it off.")
    require_matrices(3, d, "pass the data instead")
    matrix = dense_copy(given.matrix)
    if len(bad := np.flatnonzero(~np.isfinite(matrix).all(axis=0))):
        raise InputError(f"The covariance has NaN or inf in column {data.describe(bad)}; remove those variables.")
    if len(bad := np.flatnonzero(matrix.diagonal() < 0)):
        raise InputError(f"The variance of column {data.describe(bad)} is negative; pass a covariance matrix.")
    variance = matrix.diagonal().copy()
    deviation = np.sqrt(np.where(variance > 0, variance, 1.0))
    matrix /= np.outer(deviation, deviation)
    _symmetrize_correlation(matrix, data)

    column_mean = np.zeros(d) if given.mean is None else np.array(given.mean, dtype=np.float64)
    if column_mean.shape != (d,) or not np.isfinite(column_mean).all():
        raise InputError(f"mean must hold {d} finite numbers, one for each variable.")
    is_correlation = preprocessing.standardize and np.allclose(variance, 1.0, rtol=0, atol=1e-9)
    if not is_correlation:
        variance *= (given.n_samples - 1) / given.n_samples
    scale = Scale.fitted(column_mean, variance, Steps(preprocessing))
    deviation = np.where(scale.is_constant, 0.0, np.sqrt(variance) / scale.scale)
    matrix *= np.outer(deviation, deviation)
    if not preprocessing.center:
        matrix += np.outer(column_mean / scale.scale, column_mean / scale.scale)
    return matrix, scale


def _symmetrize_correlation(matrix: Floats, data: Data) -> None:
    """Average the two halves in place, and refuse what no rounding of a correlation matrix could give."""
    d = len(matrix)
    i, j = divmod(int((matrix - matrix.T).argmax()), d)
    if matrix[i, j] - matrix[j, i] > _ROUNDING:
        raise InputError(
            f"The matrix is not symmetric (see variables {data.describe([i, j])}); pass a full covariance matrix."
        )
    matrix += matrix.T
    matrix /= 2
    i, j = divmod(int(np.abs(matrix).argmax()), d)
    if abs(matrix[i, j]) > 1 + _ROUNDING:
        raise InputError(
            f"The matrix gives variables {data.describe([i, j])} a correlation of {matrix[i, j]:.3g}; "
            "pass a covariance or correlation matrix."
        )
    if d <= _LARGEST_CHECKED:
        try:
            scipy.linalg.cholesky(matrix + _ROUNDING * np.sqrt(d) * np.eye(d), check_finite=False)
        except scipy.linalg.LinAlgError:
            warn("The matrix has a clearly negative eigenvalue, so it is the covariance of no data; check its source.")
