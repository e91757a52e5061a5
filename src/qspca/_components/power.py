"""Truncated power steps on many candidates at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._covariance import Covariance
from qspca._ranking import largest, ranked
from qspca._runtime.runner import Runner, spans

# Steps end at a relative gain this small, or at the cap. Swaps and exact loadings take what is left.
_SETTLED, _MOST_STEPS = 1e-4, 50
# Reading fewer entries than this costs less than handing a task to a thread.
_TASK_ENTRIES = 2**20


class Candidates(NamedTuple):
    """Unit vectors with k entries each, and the variance along each."""

    index: Indices  # type: ignore[assignment]
    weights: Floats
    variance: Floats

    @classmethod
    def stacked(cls, parts: list["Candidates"]) -> "Candidates":
        """Several batches as one."""
        return cls(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def take(self, rows: Indices | slice) -> "Candidates":
        """Some of the candidates."""
        return Candidates(self.index[rows], self.weights[rows], self.variance[rows])

    def copy(self) -> "Candidates":
        """A copy that may be written to."""
        return Candidates(self.index.copy(), self.weights.copy(), self.variance.copy())

    def best(self, count: int) -> "Candidates":
        """The `count` of largest variance, no two on the same variables."""
        first: dict[bytes, int] = {}
        for row in ranked(self.variance):
            first.setdefault(self.index[row].tobytes(), row)
        return self.take(np.array(list(first.values())[:count]))


def truncate(covariance: Covariance, vectors: Sketch, k: int, nonnegative: bool) -> tuple[Indices, Floats]:
    """The k largest entries of each vector, as a unit vector."""
    varying = (covariance.diagonal > 0).astype(np.float64)
    index = largest(vectors, varying, k, signed=nonnegative)
    weights = np.take_along_axis(vectors, index, axis=1) * varying[index]
    if nonnegative:
        weights = np.maximum(weights, 0.0)
    # Scaled by the largest first, so that squares neither overflow nor vanish.
    peak = np.abs(weights).max(axis=1, keepdims=True)
    weights /= np.where(peak > 0, peak, 1.0)
    return index, weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1.0)


def from_vectors(covariance: Covariance, vectors: Sketch, k: int, nonnegative: bool) -> Candidates:
    """Each dense vector cut to its k largest entries."""
    index, weights = truncate(covariance, vectors, k, nonnegative)
    return Candidates(index, weights, covariance.variances(index, weights))


def from_seeds(
    covariance: Covariance, rows_of: Callable[[slice], Sketch], count: int, k: int, nonnegative: bool, runner: Runner
) -> Candidates:
    """Each of the first `count` seeds with the variables most like it; `rows_of` gives some seeds' rows."""

    def grow(part: slice) -> Candidates:
        return from_vectors(covariance, rows_of(part), k, nonnegative)

    return Candidates.stacked(list(runner.map(grow, candidate_tasks(covariance, count, k))))


def power_steps(
    covariance: Covariance, start: Candidates, nonnegative: bool, runner: Runner, most: int = _MOST_STEPS
) -> Candidates:
    """Multiply and truncate, until each candidate's variance settles or `most` steps are done."""
    k = start.index.shape[1]

    def iterate(part: slice) -> Candidates:
        index, weights, variance = start.take(part).copy()
        moving = np.arange(len(index))
        for _ in range(most):
            step = from_vectors(covariance, covariance.sketch(index[moving], weights[moving]), k, nonnegative)
            gain = step.variance - variance[moving]
            better = moving[gain > 0]
            index[better], weights[better], variance[better] = step.take(np.flatnonzero(gain > 0))
            moving = moving[gain > _SETTLED * np.abs(step.variance)]
            if not len(moving):
                break
        return Candidates(index, weights, variance)

    return Candidates.stacked(list(runner.map(iterate, candidate_tasks(covariance, len(start.index), k))))


def candidate_tasks(covariance: Covariance, count: int, k: int) -> list[slice]:
    """Batches of candidates: at least two, unless the work is too small to share."""
    if count * k * covariance.n_features < _TASK_ENTRIES:
        return [slice(0, count)]
    return spans(count, min(32, -(-count // 2)))
