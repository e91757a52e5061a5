"""What normalising counts leaves of the rows' totals, which a test must look beyond."""

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Prepared
from qspca._inference.strata import Strata
from qspca._preprocessing.counts import row_totals
from qspca._table.data import Data, dense_copy


def depth_direction(rows: Data, prepared: Prepared) -> Floats:
    """Of shape (1, d): the direction in which dividing by the total ties independent counts together.

    The total has noise of its own, and with y the normalised counts, that moves ``log(1 + y)`` in proportion to
    ``y / (1 + y)``. To first order, all else stays independent.
    """
    sensitivity = np.zeros(rows.n_features)
    for piece in rows.pieces():
        y = np.nan_to_num(prepared.steps.counts.apply(dense_copy(piece.values)))
        sensitivity += np.sum(y / (1 + y), axis=0)
    return (sensitivity * (prepared.variances > 0) / (rows.values.shape[0] * prepared.scale))[None]


def depth_trend(rows: Data, strata: Strata) -> Floats:
    """The logarithm of each row's total, about its stratum's mean: shallow rows have more zeros, even within one."""
    return strata.centred(np.log1p(row_totals(rows.values))[None])[0]
