"""The members' cells, and what their rows are worth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices, Mask, standardized
from qspca._covariance import Prepared
from qspca._covariance.worth import Worth
from qspca._errors import InputError
from qspca._runtime.memory import MOST_DENSE_CELLS
from qspca._table import Data
from qspca._table.data import dense_copy
from qspca._table.sample import sample_rows

# A long table is sampled, but never below this many rows.
_FEWEST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class MemberRows:
    """Some columns of the preprocessed rows that have any weight, or of a uniform sample of them."""

    #: With NaN in the gaps.
    cells: Floats
    worth: Worth
    annotations: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Indices) -> "MemberRows":
        annotations = None if self.annotations is None else self.annotations.iloc[rows]
        return MemberRows(self.cells[rows], self.worth.take(rows), annotations)

    def without(self, is_left_out: Mask) -> "MemberRows":
        """For a jackknife, which needs only the other rows' cells and weights."""
        kept = np.flatnonzero(~is_left_out)
        return MemberRows(self.cells[kept], replace(self.worth, subject_names=None).take(kept))

    @cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.cells).any())

    @cached_property
    def shares(self) -> Floats:
        """Each row's share of the weight."""
        return (np.ones(len(self)) if self.worth.weights is None else self.worth.weights) / len(self)

    @cached_property
    def seen_shares(self) -> Floats:
        """For each column, the share of the weight that has it."""
        return self.shares @ ~np.isnan(self.cells) if self.has_gaps else np.ones(self.cells.shape[1])

    @cached_property
    def mean(self) -> Floats:
        lowest = np.nan_to_num(np.fmin.reduce(self.cells, axis=0))  # so that a constant's mean is exact
        return lowest + self._average(self.cells - lowest)

    @cached_property
    def deviations(self) -> Floats:
        return np.sqrt(self._average((self.cells - self.mean) ** 2))

    def standardised(self) -> Floats:
        """New cells with mean 0 and variance 1. Gaps and constant columns become zero."""
        if self.worth.weights is None:
            return standardized(self.cells)
        return np.nan_to_num(self.cells - self.mean) / np.where(self.deviations > 0, self.deviations, 1.0)

    def _average(self, values: Floats) -> Floats:
        return self.shares @ np.nan_to_num(values) / np.where(self.seen_shares > 0, self.seen_shares, 1.0)


def is_read_in_passes(prepared: Prepared) -> bool:
    """Whether each product with the covariance may read the whole table again, as for a long, sparse file."""
    is_held = prepared.covariance.is_stored or prepared.covariance.keeps_rows
    return not is_held and (prepared.data.is_on_disk or prepared.data.is_dask)


def rows_of(prepared: Prepared, columns: Indices, ordinal: bool = False) -> MemberRows | None:
    """None for a covariance matrix. With `ordinal` the cells are not winsorised, which would blur the categories."""
    if ordinal and not prepared.n_rows_at_hand:
        raise InputError("ordinal needs the rows of the data, and this is a covariance matrix; pass the data instead.")
    if not prepared.n_rows_at_hand:
        return None
    steps = replace(prepared.steps, robust=None) if ordinal else prepared.steps
    source: Data = prepared.data if prepared.reservoir is None else prepared.reservoir.sample(prepared.data)
    sample = sample_rows(source, max(MOST_DENSE_CELLS // len(columns), _FEWEST_ROWS))
    if sample.has_sparse_pieces and steps.adjust is None:  # which spares making the other columns dense
        cells = np.vstack([dense_copy(steps.apply(piece)[:, columns]) for piece in sample.pieces(keep_sparse=True)])
    else:
        cells = np.vstack([steps.dense(piece)[:, columns] for piece in sample.pieces()])
    rows = MemberRows(cells, Worth.of(sample.annotations, prepared.preprocessing, len(cells)), sample.annotations)
    return rows if rows.worth.n_counted == len(rows) else rows.take(np.flatnonzero(rows.shares))
