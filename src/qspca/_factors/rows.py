"""The rows that some stages need beside the covariance: the same bounded sample in every layout."""

from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared, scatter
from qspca._covariance.cells import Cells
from qspca._covariance.prepared import sample_size
from qspca._runtime.runner import Runner
from qspca._table.sample import sample_positions


def sampled(prepared: Prepared, runner: Runner) -> Prepared | None:
    """`prepared` itself if its rows are few and at hand; None for a covariance matrix."""
    n, size = prepared.n_rows_at_hand, sample_size(prepared.covariance.n_features)
    if prepared.data.has_rows and n <= size:
        return prepared
    return prepared.of_rows(sample_positions(n, size), runner, store=False) if n else None


class Columns:
    """Gives a few preprocessed columns of the sampled rows. A table on a cluster stays there, and sends only these."""

    def __init__(self, sample: Prepared, runner: Runner) -> None:
        self._sample, self._runner = sample, runner

    def __call__(self, index: Indices) -> Floats:
        if not self._sample.data.is_dask:
            return self._cells.dense(columns=index)
        unit_vectors = scatter(index[:, None], np.ones((len(index), 1)), self._sample.covariance.n_features)
        return self._sample.scores(unit_vectors, self._runner)

    @cached_property
    def _cells(self) -> Cells:
        return self._sample.cells()
