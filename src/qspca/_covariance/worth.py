"""What the rows of a table are worth: the one place where subjects, sampling weights and gaps meet.

Rows are worth less than their number if some share a subject, if they have unequal weights, or, for a given pair of
variables, if they lack one of the two. Other code asks this object, and never reads those options itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance.cells import Cells
from qspca._covariance.subjects import excess_variances, split_units, subject_codes
from qspca._covariance.unequal import WeightTally
from qspca._preprocessing import Preprocessing
from qspca._preprocessing.chunks import has_gaps
from qspca._table.data import Data
from qspca._table.sample import sample_rows
from qspca._table.weights import checked_weights, require_some_weight

# Rows in which gaps are counted: the share that has a pair of variables is then known to within 0.005.
_ROWS_FOR_GAPS = 10_000


@dataclass(frozen=True, eq=False)
class Worth:
    """The arrays describe the rows at hand, which are all the rows or a uniform sample. The figures are for all."""

    #: Of the whole table, and at hand.
    n_rows: int
    n_at_hand: int
    #: Each row's subject by name, so that it is the same in another part of the table; None without the option.
    subject_names: pd.Series | None = None
    #: With a mean of 1; None without the option.
    weights: Floats | None = None
    #: The weights of the whole table.
    tally: WeightTally | None = None
    #: The raw rows at hand, if they may have gaps.
    gapped: Data | None = None

    @classmethod
    def of(cls, annotations: Any, options: Preprocessing, n_rows: int) -> "Worth":
        """Rows with these `annotations`, which hold the columns that the options name. Gaps are not looked at."""
        worth = cls(n_rows, n_rows, None if options.subject is None else annotations[options.subject])
        if options.weights is None:
            return worth
        weights = checked_weights(annotations[options.weights])
        require_some_weight(weights.sum(), options.weights)
        return worth._weighted(weights)

    def take(self, rows: Indices) -> "Worth":
        """Some of the rows at hand, as a table of their own."""
        names = None if self.subject_names is None else self.subject_names.iloc[rows]
        worth = Worth(len(rows), len(rows), names, gapped=self.gapped and self.gapped.view_rows(rows))
        return worth if self.weights is None else worth._weighted(self.weights[rows])

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and count equally, as the usual formulas assume. They may have gaps."""
        return self.subject_names is None and self.weights is None

    @cached_property
    def subjects(self) -> Indices | None:
        """Each row's subject as a number from 0."""
        return None if self.subject_names is None else subject_codes(self.subject_names)

    @property
    def units(self) -> Indices:
        """What is independent, numbered from 0 for each row: its subject, or else the row itself."""
        return np.arange(self.n_at_hand) if self.subjects is None else self.subjects

    @property
    def n_units(self) -> int:
        return int(self.units.max(initial=-1)) + 1

    def split(self, size: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """About `size` random rows and the others, each ascending. A subject's rows stay together."""
        return split_units(self.units, size, rng)

    def blocks(self, most: int) -> Indices:
        """Each row's block for a jackknife, from 0. Units are dealt whole and at random, so blocks are independent."""
        return np.random.default_rng(0).permutation(self.n_units)[self.units] % most

    @property
    def n_counted(self) -> int:
        """The rows that have any weight."""
        return self.n_rows if self.tally is None else self.tally.n_rows

    @property
    def kish_rows(self) -> float:
        """The number of equal rows that give as precise a mean as the weighted ones, if they are independent."""
        return float(self.n_rows) if self.tally is None else self.tally.kish_rows

    def share_in_search(self, n_variables: int) -> float:
        """The share of their freedom that the rows keep when so many variables are searched; 1 for equal weights."""
        return 1.0 if self.tally is None else min(self.tally.rows_in_search(n_variables) / self.kish_rows, 1.0)

    def excess_variances(self, cells: Cells, removed: Floats) -> Floats:
        """What subjects add to the variance of each column's correlation with an unrelated one like it.

        `cells` are the rows at hand, and `removed` the terms that were regressed out of them, with mean square 1.
        The excess rests on the share of pairs of rows that have one subject, which a uniform sample keeps.
        """
        if self.subjects is None:
            return np.zeros(cells.shape[1])
        if self.weights is None:
            return excess_variances(cells, self.subjects, removed / np.sqrt(self.n_at_hand))
        # How alike a subject's rows are is measured without the weights, which then count each pair of those rows.
        basis, sizes = np.linalg.qr(removed)[0], np.bincount(self.subjects)
        n_pairs = max(int(sizes @ sizes) - self.n_at_hand, 1)
        weight_of_pairs = np.sum(np.bincount(self.subjects, self.weights) ** 2) - self.weights @ self.weights
        return excess_variances(_regressed_out(cells, basis), self.subjects, basis) * weight_of_pairs / n_pairs

    @property
    def has_gaps(self) -> bool:
        return self._gaps is not None

    def overlap(self, index: Indices) -> Floats:
        """For each two of these variables, the number of rows that have both; `n_rows` where there are no gaps.

        With weights it is the same share of `n_rows` that those rows have of `kish_rows`. So a pair's freedom is
        the table's times ``overlap / n_rows`` in every case.
        """
        if self._gaps is None:
            return np.full((len(index), len(index)), float(self.n_rows))
        gaps, weights = self._gaps
        observed = ~(gaps[:, index].toarray() if sp.issparse(gaps) else gaps[:, index])
        if weights is None:
            ones = observed.astype(np.float32)  # exact for so few rows
            return (ones.T @ ones).astype(np.float64) * (self.n_rows / len(ones))
        sums, squares = observed.T * weights @ observed, observed.T * weights**2 @ observed
        rows = np.divide(sums**2, squares, out=np.zeros(sums.shape), where=squares > 0)
        return np.minimum(rows * (weights @ weights) / weights.sum() ** 2, 1.0) * self.n_rows

    @cached_property
    def _gaps(self) -> tuple[Any, Floats | None] | None:
        """The missing cells of a sample of the rows, by column, and those rows' weights. None if there are none."""
        if self.gapped is None:
            return None
        rows = sample_rows(self.gapped, _ROWS_FOR_GAPS).in_memory("Counting the gaps", "allow more memory")
        if not has_gaps(rows.values):
            return None
        if not rows.is_sparse:
            return np.asfortranarray(np.isnan(rows.values)), rows.weights
        values = rows.values
        return sp.csr_array((np.isnan(values.data), values.indices, values.indptr), values.shape).tocsc(), rows.weights

    def _weighted(self, weights: Floats) -> "Worth":
        return replace(self, weights=weights / (weights.mean() or 1.0), tally=WeightTally().with_weights([weights]))


def _regressed_out(cells: Cells, basis: Floats) -> Cells:
    """The cells without the orthonormal columns of `basis`."""
    slopes = cells.unit * (cells.values.T @ basis).T - basis.T @ cells.row_factors @ cells.column_factors
    row_factors, column_factors = np.hstack([cells.row_factors, basis]), np.vstack([cells.column_factors, slopes])
    return replace(cells, row_factors=row_factors, column_factors=column_factors)
