"""A covariance kept as sparse data, centred and adjusted implicitly."""

import threading
from functools import partial

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance, low_rank_at, single_precision_error
from qspca._covariance.column_products import Products
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans
from qspca._table.sparse_rows import Compressed, Thin, equal_spans, parts, row_view, some_columns

# A task's stored values: enough to outweigh the d-long sums that it starts and returns.
_VALUES_IN_BLOCK, _VALUES_PER_VARIABLE = 2**19, 100
#: From this many stored values a product is bound by the cache, so that single precision doubles its speed.
SINGLE_FROM = 2**22
#: With under this share of the variables in the vectors, it pays to drop the others before multiplying.
FEW_COLUMNS = 0.3
# From this many variables, a submatrix is quicker from a copy of their rows than column by column.
_COPIED_FROM = 24
_TRANSPOSING = threading.Lock()


class Sparse(Covariance):
    """``samples.T @ samples - offsets @ offsets.T``, with `samples` of shape (n, d).

    The first column of `offsets` centres the data, and any others regress out covariates.
    """

    keeps_rows = True

    def __init__(self, samples: sp.csr_array, offsets: Floats, diagonal: Floats) -> None:
        self.samples, self.offsets, self.diagonal, self.n_samples = samples, offsets, diagonal, samples.shape[0]
        self._by_columns: list[sp.csc_array] = []  # a list, so that shallow copies share it

    @property
    def columns(self) -> sp.csc_array:
        """A second copy of the data, made when first needed: `times` does without it."""
        if not self._by_columns:
            with _TRANSPOSING:
                if not self._by_columns:
                    self._by_columns.append(self.samples.tocsc())
        return self._by_columns[0]

    def times(self, vectors: Floats) -> Floats:
        return self._times(vectors, np.float64)

    def rough_times(self, vectors: Floats) -> Floats:
        is_quicker = self.samples.nnz >= SINGLE_FROM and single_precision_error(self.diagonal, 1)
        return self._times(vectors, np.float32 if is_quicker else np.float64)

    def combine(self, index: Indices, weights: Floats) -> Floats:
        out = low_rank_at(self.offsets, index, -weights)
        _combine(parts(self.columns), parts(self.samples), index, weights, out)
        return out

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        out = np.ascontiguousarray(low_rank_at(self.offsets, index, -weights, columns))
        _combine_at(parts(self.columns), self.n_samples, index, weights, columns, out)
        return out

    def submatrices(self, index: Indices) -> Floats:
        m = index.shape[1]
        if m >= _COPIED_FROM:
            return np.array([self._large_submatrix(each) for each in index]).reshape(-1, m, m)
        # Row a of each submatrix, up to the diagonal; the rest is its mirror image.
        columns = np.where(np.tri(m, dtype=bool), index[:, None, :], -1).reshape(-1, m)
        lower = self.combine_at(*self._unit_vectors(index.ravel()), columns).reshape(-1, m, m)
        return lower + np.tril(lower, -1).transpose(0, 2, 1)

    def _times(self, vectors: Floats, precision: type[np.floating]) -> Floats:
        out = -(vectors @ self.offsets) @ self.offsets.T
        if len(vectors):
            used = np.flatnonzero(vectors.any(axis=0))
            used = used if len(used) < FEW_COLUMNS * self.n_features else np.arange(self.n_features)
            product = partial(_times_over_rows, self.samples, used, Thin(vectors.T[used], precision))
            out += sum(Runner.current().map(product, row_blocks(self.samples)), np.zeros(out.T.shape)).T
        return out

    def _large_submatrix(self, index: Indices) -> Floats:
        columns, offsets = self.columns[:, index], self.offsets[index]
        out = Products(len(index)).add(columns.tocsr(), Runner.current().quiet(), columns).matrix()
        for lines in spans(len(index), 256):
            out[lines] -= offsets[lines] @ offsets.T
        return out


def row_blocks(samples: sp.csr_array) -> list[slice]:
    """Blocks of rows with about equal numbers of stored values. They depend on the data alone, not on the threads."""
    return equal_spans(samples.indptr, max(_VALUES_IN_BLOCK, _VALUES_PER_VARIABLE * samples.shape[1]))


def _times_over_rows(samples: sp.csr_array, used: Indices, vectors: Thin, rows: slice) -> Floats:
    """What these rows add to the product."""
    block = row_view(samples, rows)
    return Thin(vectors.times(some_columns(block, used)), vectors.precision).transposed_times(block)


@kernel
def _add_line(matrix: Compressed, line: int, weight: float, total: Floats) -> None:
    """Add a multiple of one row of a CSR matrix, or one column of a CSC matrix, to `total`."""
    starts, positions, values = matrix
    for p in range(starts[line], starts[line + 1]):
        total[positions[p]] += weight * values[p]


@kernel
def _combine(columns: Compressed, samples: Compressed, index: Indices, weights: Floats, out: Floats) -> None:
    """Each vector's scores from the columns, then the sum of the rows that have a score."""
    score = np.zeros(len(samples[0]) - 1)
    for b in range(len(index)):
        for a in range(index.shape[1]):
            if weights[b, a] != 0.0:
                _add_line(columns, index[b, a], weights[b, a], score)
        for t in range(len(score)):
            if score[t] != 0.0:
                _add_line(samples, t, score[t], out[b])
                score[t] = 0.0


@kernel
def _combine_at(
    columns: Compressed, n_samples: int, index: Indices, weights: Floats, wanted: Indices, out: Floats
) -> None:
    """Each vector's scores, their products with the `wanted` columns, and a reset of just those scores."""
    starts, positions, values = columns
    score = np.zeros(n_samples)
    for b in range(len(index)):
        for a in range(index.shape[1]):
            if weights[b, a] != 0.0:
                _add_line(columns, index[b, a], weights[b, a], score)
        for c in range(wanted.shape[1]):
            if wanted[b, c] < 0:
                break
            total = 0.0
            for p in range(starts[wanted[b, c]], starts[wanted[b, c] + 1]):
                total += values[p] * score[positions[p]]
            out[b, c] += total
        for a in range(index.shape[1]):
            if weights[b, a] != 0.0:
                for p in range(starts[index[b, a]], starts[index[b, a] + 1]):
                    score[positions[p]] = 0.0
