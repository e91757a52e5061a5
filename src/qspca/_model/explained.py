"""The share of a table's variance that some scores explain, from chunks of its standardised rows."""

from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.adjusted import adjusted_variances
from qspca._covariance.moments import Moments
from qspca._covariance.pairwise import nearest_semidefinite, pairwise_covariance
from qspca._preprocessing.scale import ColumnMoments
from qspca._runtime.runner import Runner

#: The sampling weights of each chunk's rows.
RowWeights = Iterable[Floats | None] | None


def mean_filled_share(chunks: Iterator[Floats], weights: Floats, row_weights: RowWeights = None) -> float:
    """With missing cells at the mean. The diagonal of the scores' QR factor holds their adjusted deviations."""
    total, root = 0.0, np.zeros((0, len(weights)))
    for cells, of_rows in zip(chunks, row_weights or repeat(None), strict=False):
        np.nan_to_num(cells, copy=False)
        if of_rows is not None:
            cells *= np.sqrt(of_rows)[:, None]
        total += np.einsum("nd,nd->", cells, cells)
        root = np.asarray(np.linalg.qr(np.vstack([root, cells @ weights.T]), mode="r"))
    return float(np.sum(root.diagonal() ** 2) / total) if total else 0.0


def pairwise_share(chunks: Iterator[Floats], weights: Floats, row_weights: RowWeights = None) -> float:
    """From the pairwise covariance, as in the fit. Scores of rows with gaps are noisier, and would overstate it."""
    used = np.flatnonzero(weights.any(axis=0))
    columns, moments = ColumnMoments(weights.shape[1]), Moments(len(used))
    for cells, of_rows in zip(chunks, row_weights or repeat(None), strict=False):
        columns.merge(ColumnMoments.of(cells, of_rows))
        moments.add(cells[:, used], Runner(1), of_rows)
    n, weights = moments.effective_rows, weights[:, used]
    row = moments.total_weight / n if n else 1.0  # the weight of one effective row
    variance = columns.squares / np.maximum(columns.n_observed - row, row) * (n - 1) / max(n, 1)
    total = float(np.sum(variance + columns.mean**2))
    if not total:
        return 0.0
    moments.center()
    is_complete = moments.is_complete
    covariance = (
        moments.products / moments.total_weight if is_complete else pairwise_covariance(moments, columns.n_observed)
    )
    second_moments = covariance + np.outer(moments.shift, moments.shift)
    explained = adjusted_variances(weights @ second_moments @ weights.T)
    if explained.min() < -1e-9 * total or explained.sum() > total * (1 + 1e-9):
        explained = adjusted_variances(weights @ nearest_semidefinite(second_moments) @ weights.T)
    return float(explained.sum() / total)
