"""Each variable's strongest neighbours: what is worth keeping of one pass over all pairs."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance
from qspca._ranking import largest
from qspca._runtime.runner import Runner


class Neighbours(NamedTuple):
    """The largest entries in each row of a covariance, the diagonal included. Both fields have shape (d, m)."""

    index: Indices  # type: ignore[assignment]
    #: As precise as the covariance's sketch.
    covariances: Floats

    @classmethod
    def stacked(cls, blocks: Iterable["Neighbours"]) -> "Neighbours":
        """Those of consecutive blocks of variables, as one."""
        return cls(*(np.concatenate(field) for field in zip(*blocks, strict=True)))

    def deflated(self, factor: Floats) -> "Neighbours":
        """The same pairs in the covariance less ``outer(factor, factor)``."""
        removed = factor[self.index]
        removed *= factor[:, None]
        return Neighbours(self.index, np.subtract(self.covariances, removed, out=removed))

    def take(self, variables: Indices) -> "Neighbours":
        """Those of some variables only."""
        return Neighbours(self.index[variables], self.covariances[variables])

    def sum_of_squares(self, count: int) -> Floats:
        """For each variable, over its `count` largest covariances."""
        squares = self.covariances**2
        if (surplus := squares.shape[1] - count) > 0:
            squares.partition(surplus, axis=1)
            squares = squares[:, surplus:]
        return squares.sum(axis=1)


def find_neighbours(covariance: Covariance, count: int, runner: Runner) -> Neighbours:
    """The `count` strongest neighbours of every variable."""
    return Neighbours.stacked(covariance.map_blocks(partial(block_neighbours, count), runner, "Seeds"))


def block_neighbours(count: int, covariance: Covariance, block: slice) -> Neighbours:
    """`find_neighbours` for a block of variables."""
    rows, varying = covariance.sketch_rows(block), covariance.diagonal > 0
    index = largest(rows, varying.astype(np.float64), min(count, covariance.n_features))
    return Neighbours(index, np.take_along_axis(rows, index, axis=1).astype(np.float64) * varying[index])
