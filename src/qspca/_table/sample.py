"""A uniform sample of rows that is the same however the rows are stored or cut into chunks.

Each row has a priority, a fixed hash of its position; the sample is the rows of lowest priority.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qspca._arrays import Indices
from qspca._table.data import Data, stack_rows


def sample_positions(n_rows: int, size: int) -> Indices:
    """Ascending positions of `size` rows out of `n_rows`, or of all if there are no more."""
    return _lowest(np.arange(n_rows), size)


def sample_rows(data: Data, size: int) -> Data:
    """At most `size` rows, in their order. A stream is read once; a Dask array stays on its workers."""
    if data.is_stream:
        return Reservoir(size).with_rows(data).sample(data)
    n = data.values.shape[0]
    return data if n <= size else data.take_rows(sample_positions(n, size))


@dataclass(frozen=True, eq=False)
class Reservoir:
    """The sample of the rows seen so far."""

    size: int
    n_seen: int = 0
    #: Positions and rows of the candidates. The list is pruned only now and then, so that rows are seldom copied.
    parts: tuple[tuple[Indices, Data], ...] = ()
    #: No row of a higher priority can be in the sample.
    cutoff: np.uint64 = np.uint64(2**64 - 1)  # noqa: RUF009

    @property
    def holds_every_row(self) -> bool:
        return self.n_seen <= self.size

    @property
    def positions(self) -> Indices:
        return sample_positions(self.n_seen, self.size)

    def with_rows(self, data: Data) -> "Reservoir":
        """The reservoir after further rows; this one stays as it is."""
        reservoir = self
        for table in [data] if data.is_dask else data.tables():
            n_seen = reservoir.n_seen + table.values.shape[0]
            positions = np.arange(reservoir.n_seen, n_seen)
            positions = _lowest(positions[_priorities(positions) <= reservoir.cutoff], self.size)
            parts = reservoir.parts
            if len(positions):
                rows = table.take_rows(positions - reservoir.n_seen).in_memory("A sample of the rows")
                parts = (*parts, (positions, next(rows.tables())))
            reservoir = replace(reservoir, n_seen=n_seen, parts=parts)
            if sum(len(positions) for positions, _ in parts) > 1.25 * self.size:
                reservoir = reservoir._pruned()
        return reservoir

    def sample(self, like: Data) -> Data:
        """The sampled rows with their covariates, under the names of `like`."""
        if not self.parts:
            return like.with_values(np.empty((0, like.n_features)))
        rows = stack_rows([rows for _, rows in self._pruned().parts])
        return replace(like, values=rows.values, annotations=rows.annotations, index=None)

    def _pruned(self) -> "Reservoir":
        """With only the rows that are in the sample now."""
        if self.holds_every_row:
            return self
        kept = _lowest(np.concatenate([positions for positions, _ in self.parts]), self.size)
        cutoff, parts = _priorities(kept).max(), []
        for positions, rows in self.parts:
            if len(staying := np.flatnonzero(_priorities(positions) <= cutoff)):
                parts.append((positions[staying], rows.take_rows(staying)))
        return replace(self, parts=tuple(parts), cutoff=cutoff)


def _lowest(positions: Indices, size: int) -> Indices:
    """Those of lowest priority, in their order."""
    if len(positions) <= size:
        return positions
    return positions[np.sort(np.argpartition(_priorities(positions), size)[:size])]


def _priorities(positions: Indices) -> NDArray[np.uint64]:
    """The SplitMix64 hash. It is one to one, so no two rows tie."""
    bits = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
