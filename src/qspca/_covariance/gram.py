"""A stored covariance matrix."""

from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._covariance.base import Covariance
from qspca._runtime import memory
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans

# The side of a tile of the product: large enough for BLAS to run at full speed, small enough to share among threads.
_TILE = 1280
# What a thread can count on of the last level of cache.
_CACHE_BYTES = 10 * 2**20


class Gram(Covariance):
    """The d x d matrix itself."""

    is_stored = True

    def __init__(self, matrix: Sketch, n_samples: int) -> None:
        self.matrix: Any = np.ascontiguousarray(matrix, dtype=np.float64)
        self.n_samples = n_samples
        self.diagonal = np.maximum(self.matrix.diagonal(), 0.0)

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return combine_rows(self.matrix, index, weights)

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        out = np.zeros(columns.shape)
        _combine_at(self.matrix, index, weights, columns, out)
        return out

    def submatrices(self, index: Indices) -> Floats:
        out = np.empty((*index.shape, index.shape[1]))
        _submatrices(self.matrix, index, out)
        return out

    def rows(self, index: Indices | slice) -> Floats:
        return self.matrix[index]

    def dense(self) -> Floats:
        return self.matrix

    def block_rows(self) -> int:
        """Few enough that a block is still in cache when it is read a second time."""
        return int(np.clip(_CACHE_BYTES // (8 * self.n_features), 32, 256))


def require_matrices(count: float, n_features: int, cure: str) -> None:
    """Refuse `count` d x d matrices if they cannot fit."""
    memory.require(count * 8 * n_features**2, f"The covariance of {n_features:,} variables", cure)


def outer_product(variables: Sketch, runner: Runner, total: Floats | None = None) -> Any:
    """``variables @ variables.T`` by tiles, each computed once; added to `total` in place if that is given."""
    d = len(variables)
    out = np.empty((d, d), variables.dtype) if total is None else total

    def fill(tile: tuple[slice, slice]) -> None:
        rows, columns = tile
        if total is None:
            np.matmul(variables[rows], variables[columns].T, out=out[rows, columns])
        else:
            out[rows, columns] += variables[rows] @ variables[columns].T
        if rows != columns:
            _transpose(out[rows, columns], out[columns, rows])

    cuts = spans(d, _TILE)
    # Diagonal tiles cost half as much, so they go last, where they even out the threads.
    tiles = [(a, b) for i, a in enumerate(cuts) for b in cuts[i + 1 :]] + [(a, a) for a in cuts]
    runner.each(fill, tiles, "Covariance")
    return out


def combine_rows(matrix: Sketch, index: Indices, weights: Floats) -> Any:
    """Weighted sums of a matrix's rows, in its own precision."""
    out = np.empty((len(index), matrix.shape[1]), matrix.dtype)
    _combine_rows(matrix, np.ascontiguousarray(index), np.ascontiguousarray(weights, matrix.dtype), out)
    return out


@kernel
def _transpose(tile: Sketch, out: Sketch) -> None:
    """Four columns at a time, as each read brings its neighbours into cache."""
    whole = tile.shape[1] - tile.shape[1] % 4
    for j in range(0, whole, 4):
        source, target = tile[:, j : j + 4], out[j : j + 4]
        for i in range(len(tile)):
            for c in range(4):
                target[c, i] = source[i, c]
    for j in range(whole, tile.shape[1]):
        for i in range(len(tile)):
            out[j, i] = tile[i, j]


@kernel
def _combine_rows(matrix: Floats, index: Indices, weights: Floats, out: Floats) -> None:
    used = np.empty(index.shape[1], np.int64)
    for b in range(len(index)):
        total, count = out[b], 0
        for j in range(len(total)):
            total[j] = 0.0
        for a in range(index.shape[1]):
            if weights[b, a] != 0.0:
                used[count] = a
                count += 1
        # Four rows at a time: a quarter of the writes, and four streams from memory at once.
        for a in range(0, count - 3, 4):
            p, q, r, s = used[a], used[a + 1], used[a + 2], used[a + 3]
            wp, wq, wr, ws = weights[b, p], weights[b, q], weights[b, r], weights[b, s]
            xp, xq, xr, xs = matrix[index[b, p]], matrix[index[b, q]], matrix[index[b, r]], matrix[index[b, s]]
            for j in range(len(total)):
                total[j] += wp * xp[j] + wq * xq[j] + wr * xr[j] + ws * xs[j]
        for a in range(count - count % 4, count):
            weight, row = weights[b, used[a]], matrix[index[b, used[a]]]
            for j in range(len(total)):
                total[j] += weight * row[j]


@kernel
def _combine_at(matrix: Floats, index: Indices, weights: Floats, columns: Indices, out: Floats) -> None:
    for b in range(len(index)):
        count = 0
        while count < columns.shape[1] and columns[b, count] >= 0:
            count += 1
        for a in range(index.shape[1]):
            weight, row = weights[b, a], matrix[index[b, a]]
            if weight != 0.0:
                for c in range(count):
                    out[b, c] += weight * row[columns[b, c]]


@kernel
def _submatrices(matrix: Floats, index: Indices, out: Floats) -> None:
    for b in range(len(index)):
        for a in range(index.shape[1]):
            row = matrix[index[b, a]]
            for c in range(a + 1):
                out[b, a, c] = out[b, c, a] = row[index[b, c]]
