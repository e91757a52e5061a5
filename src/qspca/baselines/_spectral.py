"""Leading eigenvectors, and the baselines that are little more than one."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._covariance.gram import require_matrices
from qspca._ranking import ranked
from qspca._runtime import memory
from qspca._runtime.runner import Runner

# Below this size ARPACK gains nothing over LAPACK.
_LARGEST_DENSE = 64
# A value and its position take 12 bytes, in the blocks, in their stack and in the search for connected groups.
_BYTES_PER_ENTRY = 36


def principal_axes(covariance: Covariance, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues, and their eigenvectors as rows."""
    d, unit = covariance.n_features, covariance.diagonal.max()

    def times(columns: Floats) -> Floats:
        return covariance.times(columns.reshape(d, -1).T).T / unit

    values, vectors = _leading(LinearOperator((d, d), matvec=times, matmat=times, dtype=np.float64), count)
    return values * unit, vectors * (covariance.diagonal > 0)


def top_positions(scores: Floats, k: int) -> Indices:
    """Where the k largest scores are, ascending."""
    return np.sort(ranked(scores)[:k])


def truncated(vector: Floats, k: int) -> Floats:
    """The k largest entries, with zeros for the rest."""
    kept, out = top_positions(np.abs(vector), k), np.zeros(len(vector))
    out[kept] = vector[kept]
    return out


def best_on(covariance: Covariance, support: Indices) -> Floats:
    """The unit vector of largest variance on the given variables."""
    support = support[covariance.diagonal[support] > 0]
    require_matrices(2, len(support), "use a smaller k")
    vector = np.zeros(covariance.n_features)
    vector[support] = _leading(covariance.submatrix(support) / covariance.diagonal.max(), 1)[1][0]
    return vector


def thresholded_axis(covariance: Covariance, tau: float, runner: Runner) -> tuple[float, Floats]:
    """The leading eigenpair of ``S / noise - I`` soft-thresholded at ``tau / sqrt(n)``; zeros if none is positive."""
    noise = float(np.median(covariance.diagonal[covariance.diagonal > 0]))
    threshold = partial(_thresholded_rows, noise, tau / np.sqrt(covariance.n_samples))
    blocks, entries = [], 0
    for block in covariance.map_blocks(threshold, runner, "Thresholding"):
        blocks.append(block)
        entries += block.nnz
        memory.require(_BYTES_PER_ENTRY * entries, "The thresholded covariance", "raise tau")
    matrix = sp.vstack(blocks, format="csr")
    nothing = 0.0, np.zeros(covariance.n_features)
    if not entries:
        return nothing
    (value,), (vector,) = _leading(matrix, 1)
    if value <= 1e-9:
        return nothing
    # The eigenvector lives on one connected group of variables. Elsewhere it holds only rounding errors.
    groups = connected_components(matrix, directed=True, connection="strong")[1]
    return float(value), vector * (groups == groups[np.abs(vector).argmax()])


def _thresholded_rows(noise: float, level: float, covariance: Covariance, block: slice) -> Any:
    """A block of rows of the thresholded matrix, in CSR form."""
    rows = covariance.rows(block) / noise
    rows[np.arange(len(rows)), np.arange(block.start, block.stop)] -= covariance.diagonal[block] > 0
    flat = np.flatnonzero(np.abs(rows) > level)
    values, (height, d) = rows.ravel()[flat], rows.shape
    starts = np.searchsorted(flat, d * np.arange(height + 1))
    return sp.csr_array((values - np.copysign(level, values), flat % d, starts), shape=rows.shape)


def _leading(matrix: Any, count: int) -> tuple[Floats, Floats]:
    """The largest eigenpairs of a matrix or operator that may be indefinite."""
    d = matrix.shape[0]
    if d <= max(_LARGEST_DENSE, 3 * count):
        require_matrices(4, d, "ask for fewer components")
        values, vectors = np.linalg.eigh(matrix @ np.eye(d))
    else:
        values, vectors = eigsh(matrix, count, which="LA", v0=np.random.default_rng(0).standard_normal(d), tol=1e-9)
    order = np.argsort(-values, kind="stable")[:count]
    return values[order], vectors.T[order]
