"""A table of items with few categories, seen through the normal variables behind them."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from qspca._arrays import Floats, Mask
from qspca._covariance.polychoric import are_ordinal, polychoric_correlations
from qspca._preprocessing import Steps
from qspca._runtime import memory
from qspca._table.data import Data, dense_copy


class Items(NamedTuple):
    """What is known of each variable of a polychoric matrix."""

    is_ordinal: Mask
    #: The correlation of two unrelated variables has a variance of ``1 / (n * information[i] * information[j])``.
    information: Floats


def latent_correlations(data: Data, steps: Steps, varies: Mask) -> tuple[Floats, Items]:
    """The polychoric matrix of a table in memory. Only the columns that are no items go through the `steps`."""
    n, d = data.values.shape
    memory.require(24 * n * d, f"A dense copy of the {n:,} x {d:,} table", "leave ordinal off, or use fewer rows")
    data = data.rows_that_count()
    cells, weights = dense_copy(data.values), data.weights
    is_ordinal = are_ordinal(cells)
    if not is_ordinal.all():
        cells[:, ~is_ordinal] = np.vstack([steps.dense(piece)[:, ~is_ordinal] for piece in data.pieces()])
    information = np.average(~np.isnan(cells), axis=0, weights=weights)
    information[is_ordinal] *= [_share_kept(cells[:, j], weights) for j in np.flatnonzero(is_ordinal)]
    matrix = polychoric_correlations(cells, is_ordinal, weights)
    return matrix * np.outer(varies, varies), Items(is_ordinal, information)


def _share_kept(item: Floats, weights: Floats | None) -> float:
    """The share of the normal variable's variance that lies between the categories: 2 / pi for an even yes or no.

    At a correlation of zero, the Fisher information of a pair is the product of these.
    """
    observed = ~np.isnan(item)
    counts = np.bincount(
        np.unique(item[observed], return_inverse=True)[1], None if weights is None else weights[observed]
    )
    thresholds = ndtri(np.cumsum(counts)[:-1] / counts.sum())
    density = np.pad(np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi), 1)
    return float(np.sum(np.diff(density) ** 2 / (counts / counts.sum())))
