"""The rows that some stages need beside the covariance: the same bounded sample in every layout."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared, scatter
from qspca._covariance.cells import Cells
from qspca._preprocessing.chunks import count_by_column, stored
from qspca._preprocessing.counts import LEAST_SHARE_SEEN
from qspca._runtime.runner import Runner
from qspca._table.data import Data, dense_copy
from qspca._table.passes import summed
from qspca._table.sample import sample_positions, sample_rows, sample_size


def sampled(prepared: Prepared, runner: Runner) -> Prepared | None:
    """`prepared` itself if its rows are few and at hand; None for a covariance matrix.

    Counts that many rows have may be a few huge cells in the sample, so it sets aside what is rare in itself.
    """
    n, size = prepared.n_rows_at_hand, sample_size(prepared.covariance.n_features)
    if prepared.data.has_rows and n <= size:
        return prepared
    if not n:
        return None
    rows = sample_rows(prepared.data, size) if prepared.data.has_rows else prepared.sample
    if rows is not None and (counts := prepared.steps.counts) is not None and prepared.preprocessing.keeps_rare:
        rare = np.union1d(counts.rare, np.flatnonzero(rarely_seen(rows, runner)))
        if len(rare) < rows.n_features:
            prepared = replace(prepared, steps=replace(prepared.steps, counts=replace(counts, rare=rare)))
    return prepared.of_rows(sample_positions(n, size), runner, store=False)


def rarely_seen(rows: Data, runner: Runner) -> Mask:
    """Which variables are zero in all but a few of these raw rows."""
    return summed(rows, _count_seen, runner) < LEAST_SHARE_SEEN * rows.values.shape[0]


def _count_seen(piece: Data) -> Indices:
    return count_by_column(piece.values, stored(piece.values) != 0)


class Columns:
    """Gives a few preprocessed columns of the sampled rows. A table on a cluster stays there, and sends only these."""

    def __init__(self, sample: Prepared, runner: Runner) -> None:
        self._sample, self._runner = sample, runner
        #: Of the rows, with a mean of 1.
        self.weights = sample.data.weights

    def cells(self, index: Indices) -> Floats:
        """With a missing cell at its column's mean. Each row is multiplied by the root of any weight it has."""
        if not self._sample.data.is_dask:
            return self._cells.dense(columns=index)
        unit_vectors = scatter(index[:, None], np.ones((len(index), 1)), self._sample.covariance.n_features)
        cells = self._sample.scores(unit_vectors, self._runner)
        return cells if self.weights is None else cells * np.sqrt(self.weights)[:, None]

    def observed(self, index: Indices) -> Mask:
        """Which of those cells are not missing."""
        if self._sample.preprocessing.missing == "error":
            return np.ones((self._sample.covariance.n_samples, len(index)), dtype=bool)
        return ~np.isnan(dense_copy(self._sample.data.take_columns(index).in_memory("A few columns").values))

    @cached_property
    def _cells(self) -> Cells:
        """Sparse values are kept by column, as that is how they are read."""
        cells = self._sample.cells().weighted(self.weights)
        return replace(cells, values=cells.values.tocsc()) if sp.issparse(cells.values) else cells
