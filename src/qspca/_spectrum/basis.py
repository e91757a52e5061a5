"""An orthonormal basis that grows by blocks of vectors."""

from collections.abc import Callable

import numpy as np

from qspca._arrays import Floats
from qspca._runtime.runner import Runner, spans

# Long vectors are kept in stretches of so many entries. A block's stretch stays in cache, and threads share them out.
_STRETCH = 2048


class Basis:
    """Of vectors with `length` entries. A direction with under `tolerance` of a block's sum of squares adds nothing."""

    def __init__(self, length: int, tolerance: float) -> None:
        self._spans, self._tolerance, self._runner = spans(length, _STRETCH), tolerance, Runner.current()
        self._stretches = [np.empty((0, span.stop - span.start)) for span in self._spans]

    def coordinates(self, block: Floats) -> Floats:
        """``block @ basis.T``."""
        return np.sum(self._each(lambda i: block[:, self._spans[i]] @ self._stretches[i].T), axis=0)

    def combined(self, coordinates: Floats) -> Floats:
        """``coordinates @ basis``."""
        return np.hstack(self._each(lambda i: coordinates @ self._stretches[i]))

    def extend(self, block: Floats, coordinates: Floats) -> Floats:
        """Add the new directions of a block with these `coordinates`, and return them."""
        block = self._orthonormal_rest(block, coordinates)
        block = self._orthonormal_rest(block, self.coordinates(block))  # removes the first pass's rounding error

        def append(i: int) -> None:
            self._stretches[i] = np.vstack([self._stretches[i], block[:, self._spans[i]]])

        self._runner.each(append, range(len(self._spans)))
        return block

    def _orthonormal_rest(self, block: Floats, coordinates: Floats) -> Floats:
        rest = np.empty(block.shape)

        def project(i: int) -> Floats:
            span = self._spans[i]
            part = np.subtract(block[:, span], coordinates @ self._stretches[i], out=rest[:, span])
            return part @ part.T

        lengths, directions = np.linalg.eigh(np.sum(self._each(project), axis=0))
        kept = lengths > self._tolerance * (lengths.sum() + np.sum(coordinates**2))
        return (directions[:, kept] / np.sqrt(lengths[kept])).T @ rest

    def _each(self, function: Callable[[int], Floats]) -> list[Floats]:
        return list(self._runner.map(function, range(len(self._spans))))
