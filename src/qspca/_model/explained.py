"""The share of a table's variance that some scores explain, from chunks of its standardised rows."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.adjusted import adjusted_variances
from qspca._covariance.moments import Moments
from qspca._covariance.pairwise import nearest_semidefinite, pairwise_covariance
from qspca._preprocessing.scale import ColumnMoments
from qspca._runtime.runner import Runner


def mean_filled_share(chunks: Iterator[Floats], weights: Floats) -> float:
    """With missing cells at the mean. The diagonal of the scores' QR factor holds their adjusted deviations."""
    total, root = 0.0, np.zeros((0, len(weights)))
    for cells in chunks:
        np.nan_to_num(cells, copy=False)
        total += np.einsum("nd,nd->", cells, cells)
        root = np.asarray(np.linalg.qr(np.vstack([root, cells @ weights.T]), mode="r"))
    return float(np.sum(root.diagonal() ** 2) / total) if total else 0.0


def pairwise_share(chunks: Iterator[Floats], weights: Floats) -> float:
    """From the pairwise covariance, as in the fit. Scores of rows with gaps are noisier, and would overstate it."""
    used = np.flatnonzero(weights.any(axis=0))
    columns, moments = ColumnMoments(weights.shape[1]), Moments(len(used))
    for cells in chunks:
        columns.merge(ColumnMoments.of(cells))
        moments.add(cells[:, used], Runner(1))
    n, weights = moments.n_samples, weights[:, used]
    variance = columns.squares / np.maximum(columns.n_observed - 1, 1) * (n - 1) / max(n, 1)
    total = float(np.sum(variance + columns.mean**2))
    if not total:
        return 0.0
    moments.center()
    covariance = moments.products / n if moments.is_complete else pairwise_covariance(moments, columns.n_observed)
    second_moments = covariance + np.outer(moments.shift, moments.shift)
    explained = adjusted_variances(weights @ second_moments @ weights.T)
    if explained.min() < -1e-9 * total or explained.sum() > total * (1 + 1e-9):
        explained = adjusted_variances(weights @ nearest_semidefinite(second_moments) @ weights.T)
    return float(explained.sum() / total)
