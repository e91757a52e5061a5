"""A covariance kept as sparse data, centred and adjusted implicitly."""

import threading
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance, low_rank_at, single_precision_error
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans

Compressed = tuple[NDArray[np.integer], NDArray[np.integer], Floats]

# A task's stored values: enough to outweigh the d-long sums that it starts and returns.
_VALUES_IN_BLOCK, _VALUES_PER_VARIABLE = 2**19, 100
# More vectors would push the d x b operands out of cache.
_VECTORS_AT_ONCE = 64
# Vectors are padded to a multiple of this, which the processor's vector instructions take whole.
_LANES = 8
# From this many stored values a product is bound by the cache, so that single precision doubles its speed.
_SINGLE_FROM = 2**23
# From this many variables, BLAS on a dense copy of their columns beats sparse products; so many cells at a time.
_DENSE_FROM, _DENSE_ENTRIES = 200, 2**22
_TRANSPOSING = threading.Lock()


class Sparse(Covariance):
    """``samples.T @ samples - offsets @ offsets.T``, with `samples` of shape (n, d).

    The first column of `offsets` centres the data, and any others regress out covariates.
    """

    def __init__(self, samples: sp.csr_array, offsets: Floats, diagonal: Floats) -> None:
        self.samples, self.offsets, self.diagonal, self.n_samples = samples, offsets, diagonal, samples.shape[0]
        self._by_columns: list[sp.csc_array] = []  # a list, so that shallow copies share it

    @property
    def density(self) -> float:
        """The share of the cells that are stored."""
        return self.samples.nnz / self.n_samples / self.n_features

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
        is_quicker = self.samples.nnz >= _SINGLE_FROM and single_precision_error(self.diagonal, 1)
        return self._times(vectors, np.float32 if is_quicker else np.float64)

    def combine(self, index: Indices, weights: Floats) -> Floats:
        out = low_rank_at(self.offsets, index, -weights)
        _combine(_parts(self.columns), _parts(self.samples), index, weights, out)
        return out

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        out = np.ascontiguousarray(low_rank_at(self.offsets, index, -weights, columns))
        _combine_at(_parts(self.columns), self.n_samples, index, weights, columns, out)
        return out

    def submatrices(self, index: Indices) -> Floats:
        m = index.shape[1]
        if m >= _DENSE_FROM:
            return np.array([self._large_submatrix(each) for each in index]).reshape(-1, m, m)
        # Row a of each submatrix, up to the diagonal; the rest is its mirror image.
        columns = np.where(np.tri(m, dtype=bool), index[:, None, :], -1).reshape(-1, m)
        lower = self.combine_at(*self._unit_vectors(index.ravel()), columns).reshape(-1, m, m)
        return lower + np.tril(lower, -1).transpose(0, 2, 1)

    def _times(self, vectors: Floats, precision: type[np.floating]) -> Floats:
        out = -(vectors @ self.offsets) @ self.offsets.T
        samples, runner = _parts(self.samples), Runner.current()
        for batch in spans(len(vectors), _VECTORS_AT_ONCE):
            count = batch.stop - batch.start
            operand = np.zeros((self.n_features, count if count < _LANES else count + -count % _LANES), precision)
            operand[:, :count] = vectors[batch].T
            for part in runner.map(partial(_times_over_rows, samples, operand), row_blocks(self.samples)):
                out[batch] += part[:, :count].T
        return out

    def _large_submatrix(self, index: Indices) -> Floats:
        samples, offsets = self.columns[:, index].tocsr(), self.offsets[index]
        out = -offsets @ offsets.T
        for rows in spans(self.n_samples, _DENSE_ENTRIES // len(index)):
            cells = samples[rows].toarray()
            out += cells.T @ cells
        return out


def row_blocks(samples: sp.csr_array) -> list[slice]:
    """Blocks of rows with about equal numbers of stored values. They depend on the data alone, not on the threads."""
    n, d = samples.shape
    size = max(_VALUES_IN_BLOCK, _VALUES_PER_VARIABLE * d)
    inner_edges = np.searchsorted(samples.indptr, np.arange(size, samples.nnz, size))
    return [slice(*edges) for edges in pairwise(np.unique([0, *inner_edges, n]).tolist())]


def _times_over_rows(samples: Compressed, vectors: Floats, rows: slice) -> Floats:
    """What these rows add to the product."""
    out = np.zeros_like(vectors)
    _add_gram_product(samples, rows.start, rows.stop, vectors, out)
    return out


def _parts(matrix: sp.csc_array | sp.csr_array) -> Compressed:
    """The three arrays of a compressed matrix, for a kernel."""
    # Unsigned positions spare the kernels a check for negative indices on every access.
    unsigned = np.uint32 if matrix.indices.itemsize == 4 else np.uint64
    return matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data


@kernel
def _add_gram_product(samples: Compressed, start: int, stop: int, vectors: Floats, out: Floats) -> None:
    """``out += A.T @ (A @ vectors)`` for some rows A. Each row is read once, and no n x b product is stored."""
    starts, positions, values = samples
    score = np.empty(vectors.shape[1], vectors.dtype)
    for t in range(start, stop):
        score[:] = 0.0
        row_positions, row_values = (
            positions[starts[t] : starts[t + 1]],
            values[starts[t] : starts[t + 1]].astype(vectors.dtype),
        )
        # Four values at a time: a quarter of the work on `score`, and four streams from memory at once.
        whole = len(row_values) - len(row_values) % 4
        for p in range(0, whole, 4):
            a, b, c, d = row_values[p], row_values[p + 1], row_values[p + 2], row_values[p + 3]
            i, j, k, m = row_positions[p], row_positions[p + 1], row_positions[p + 2], row_positions[p + 3]
            for v in range(len(score)):
                score[v] += a * vectors[i, v] + b * vectors[j, v] + c * vectors[k, v] + d * vectors[m, v]
        for p in range(whole, len(row_values)):
            for v in range(len(score)):
                score[v] += row_values[p] * vectors[row_positions[p], v]
        for p in range(len(row_values)):
            value, target = row_values[p], out[row_positions[p]]
            for v in range(len(score)):
                target[v] += value * score[v]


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
