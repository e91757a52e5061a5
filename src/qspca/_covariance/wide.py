"""A covariance kept as its data, for tables with more variables than rows."""

from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._covariance.base import Covariance, inner_products, single_precision_error
from qspca._covariance.gram import combine_rows
from qspca._runtime.jit import kernel

# Rows are gathered in batches of this many entries, which stay in cache.
_GATHERED_ENTRIES = 2**16
# Where rows are this many times as long as they are many, gathering them for BLAS costs more than the product.
_LONG_ROWS = 12


class Wide(Covariance):
    """``variables @ variables.T``, with a row of `variables` for each variable."""

    keeps_rows = True

    def __init__(self, variables: Floats, n_samples: int) -> None:
        self.variables, self.n_samples = variables, n_samples
        self.diagonal = np.einsum("dn,dn->d", variables, variables)
        # An entry sums over the rows, and a stored sketch then over as many entries at most.
        self.sketch_error = single_precision_error(self.diagonal, 2 * variables.shape[1])

    @property
    def rounded(self) -> Covariance:
        if self.stored_sketch is not None:
            return self.stored_sketch
        return self.single if self.sketch_error else self

    @cached_property
    def single(self) -> "SingleWide":
        """The same data in single precision."""
        return SingleWide(self)

    def times(self, vectors: Floats) -> Floats:
        return inner_products(vectors @ self.variables, self.variables)

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return inner_products(combine_rows(self.variables, index, weights), self.variables)

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        out = np.zeros(columns.shape)
        _combine_at(self.variables, *map(np.ascontiguousarray, (index, weights, columns)), out)
        return out

    def variances(self, index: Indices, weights: Floats) -> Floats:
        scores = combine_rows(self.variables, index, weights)
        return np.einsum("bn,bn->b", scores, scores)

    def submatrices(self, index: Indices) -> Floats:
        out = np.empty((*index.shape, index.shape[1]))
        if _LONG_ROWS * index.shape[1] < self.variables.shape[1]:
            _submatrices(self.variables, np.ascontiguousarray(index), out)
            return out
        step = max(1, _GATHERED_ENTRIES // (index.shape[1] * self.variables.shape[1]))
        for start in range(0, len(index), step):
            gathered = self.variables[index[start : start + step]]
            np.matmul(gathered, gathered.transpose(0, 2, 1), out=out[start : start + step])
        return out


class SingleWide(Wide):
    """A `Wide` whose products with all the variables run in single precision, at twice the speed."""

    is_rounded = True

    def __init__(self, exact: Wide) -> None:
        self.variables, self.n_samples, self.diagonal = exact.variables, exact.n_samples, exact.diagonal
        self.sketch_error, self.rounded_variables = exact.sketch_error, exact.variables.astype(np.float32)

    @property
    def rounded(self) -> Covariance:
        return self

    def times(self, vectors: Floats) -> Floats:
        scores = vectors.astype(np.float32) @ self.rounded_variables
        return inner_products(scores, self.rounded_variables).astype(np.float64)

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.sketch(index, weights).astype(np.float64)

    def sketch(self, index: Indices, weights: Floats) -> Sketch:
        return inner_products(combine_rows(self.rounded_variables, index, weights), self.rounded_variables)

    def _sketch_rows(self, index: Indices | slice) -> Sketch:
        return inner_products(self.rounded_variables[index], self.rounded_variables)


@kernel
def _combine_at(variables: Floats, index: Indices, weights: Floats, columns: Indices, out: Floats) -> None:
    """One vector at a time, so that variables which are in it and wanted too are fetched from memory once."""
    score = np.empty(variables.shape[1])
    for b in range(len(columns)):
        for t in range(len(score)):
            score[t] = 0.0
        for a in range(index.shape[1]):
            weight, variable = weights[b, a], variables[index[b, a]]
            if weight != 0.0:
                for t in range(len(score)):
                    score[t] += weight * variable[t]
        for c in range(columns.shape[1]):
            if columns[b, c] < 0:
                break
            variable, total = variables[columns[b, c]], 0.0
            for t in range(len(score)):
                total += score[t] * variable[t]
            out[b, c] = total


@kernel
def _submatrices(variables: Floats, index: Indices, out: Floats) -> None:
    """Inner products of rows where they lie, four at a time: a quarter of the reads, in four streams from memory."""
    m = index.shape[1]
    for b in range(len(index)):
        chosen, gram, last = index[b], out[b], m - 1
        while last > 0 and chosen[last] == chosen[0]:  # padding, whose entries are the first variable's
            last -= 1
        for a in range(last + 1):
            row = variables[chosen[a]]
            for first in range(a, last + 1, 4):
                p, q, r, s = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
                xp, xq, xr, xs = variables[chosen[p]], variables[chosen[q]], variables[chosen[r]], variables[chosen[s]]
                tp = tq = tr = ts = 0.0
                for t in range(len(row)):
                    tp += row[t] * xp[t]
                    tq += row[t] * xq[t]
                    tr += row[t] * xr[t]
                    ts += row[t] * xs[t]
                gram[a, p], gram[a, q], gram[a, r], gram[a, s] = tp, tq, tr, ts
                gram[p, a], gram[q, a], gram[r, a], gram[s, a] = tp, tq, tr, ts
        for a in range(last + 1, m):
            for c in range(a + 1):
                gram[a, c] = gram[c, a] = gram[0, c if c <= last else 0]
