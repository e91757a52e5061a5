"""A uniform sample of rows that is the same however the rows are stored or cut into chunks.

Each row has a priority, a fixed hash of its position; the sample is the rows of lowest priority.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from qspca._arrays import Indices
from qspca._table.data import Data, stack_rows

# Enough rows for a null to see cells as rare as one in a thousand; a narrow table can afford more.
FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS = 10_000, 2**22


def sample_size(n_features: int) -> int:
    """The most rows in the sample that stands in for a long table."""
    return max(FEWEST_SAMPLE_ROWS, _SAMPLE_CELLS // n_features)


def sample_positions(n_rows: int, size: int) -> Indices:
    """Ascending positions of `size` rows out of `n_rows`, or of all if there are no more."""
    return _lowest(np.arange(n_rows), size)


def sample_rows(data: Data, size: int) -> Data:
    """At most `size` rows, in their order. A stream is read once; a dense Dask array stays on its workers."""
    if data.is_stream:
        return Reservoir(size).with_rows(data).sample(data)
    n = data.values.shape[0]
    if data.has_sparse_pieces and not data.is_sparse and size <= FEWEST_SAMPLE_ROWS < n:
        data.fetch_rows(sample_positions(n, FEWEST_SAMPLE_ROWS))  # it holds every smaller sample too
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
            positions = _lowest(positions[priorities(positions) <= reservoir.cutoff], self.size)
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
        cutoff, parts = priorities(kept).max(), []
        for positions, rows in self.parts:
            if len(staying := np.flatnonzero(priorities(positions) <= cutoff)):
                parts.append((positions[staying], rows.take_rows(staying)))
        return replace(self, parts=tuple(parts), cutoff=cutoff)


def _lowest(positions: Indices, size: int) -> Indices:
    """Those of lowest priority, in their order."""
    if len(positions) <= size:
        return positions
    return positions[np.sort(np.argpartition(priorities(positions), size)[:size])]


def priorities(positions: Indices) -> NDArray[np.uint64]:
    """The SplitMix64 hash. It is one to one, so no two rows tie."""
    bits = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
