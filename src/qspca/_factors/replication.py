"""How well each factor replicates on disjoint halves of the rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._factors.extraction import Extraction
from qspca._factors.groups import Groups
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._spectrum.background import without_directions
from qspca._spectrum.rotation import unit_rows

# Fewer rows in a half have no correlation to speak of.
_FEWEST_ROWS = 4
# The halves' raw rows, their preprocessed rows, and those in single precision.
_BYTES_PER_CELL = 20


def reproducibility(
    groups: Groups, whole: Extraction, sample: Prepared, background: Floats, rng: np.random.Generator
) -> Floats:
    """For each group, the least cosine among its own loadings and those of its match in each half; NaN if too few rows.

    Each half is fitted afresh, with as many factors. Only the variables' weights and seeds come from the `whole`.
    """
    n = sample.covariance.n_samples
    if n < 2 * _FEWEST_ROWS:
        return np.full(groups.size, np.nan)
    reference = _sparse_unit_rows(groups)

    def matches(rows: Indices) -> sp.csr_array:
        """A row for each group: its match in these rows, or zeros."""
        runner = Runner.current()
        half = sample.of_rows(np.sort(rows), runner, store=False)
        if not (half.covariance.diagonal * whole.weights).any():
            return sp.csr_array(reference.shape)
        half = without_directions(half, background)
        extraction = replace(whole, prepared=half, sample=half, runner=runner, is_half=True)
        found = _sparse_unit_rows(extraction.so_many_groups(groups.size, *extraction.eigenpairs(groups.size)))
        pairs = linear_sum_assignment(np.abs((reference @ found.T).toarray()), maximize=True)
        return sp.csr_array((np.ones(len(pairs[0])), pairs), shape=(groups.size, found.shape[0])) @ found

    halves = np.array_split(rng.permutation(n), 2)
    side_by_side = not sample.data.is_dask and _BYTES_PER_CELL * _stored_cells(sample) < memory.budget() / 2
    first, second = whole.runner.map(matches, halves, "Halves") if side_by_side else map(matches, halves)
    cosines = [(a * b).sum(axis=1) for a, b in ((first, second), (reference, first), (reference, second))]
    return np.minimum(np.abs(cosines).min(axis=0), 1.0)


def _sparse_unit_rows(groups: Groups) -> sp.csr_array:
    return sp.csr_array(unit_rows(groups.sparse_loadings()))


def _stored_cells(sample: Prepared) -> int:
    """A sparse table counts only the values that it stores."""
    return int(sample.data.values.size)
