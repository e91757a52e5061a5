"""Counts: every row is scaled to the same total, and variables that are hardly ever seen are set aside."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._errors import InputError
from qspca._preprocessing.chunks import by_column, by_row, count_by_column, stored, without_gaps
from qspca._text import counted

# Standardised, a rarer variable is a few huge cells, and any two that share a row look like a group.
_LEAST_SHARE_SEEN = 0.01


@dataclass(frozen=True, eq=False)
class Counts:
    """``x * target / sum(x)``, before the logarithm. The sum is over all the variables, the rare ones too."""

    #: The median total of the training rows.
    target: float
    #: The variables that become zero.
    rare: Indices

    def apply(self, chunk: Any) -> Any:
        """Overwrites the chunk. An empty row stays empty."""
        totals, cells = row_totals(chunk), stored(chunk)
        cells *= by_row(chunk, self.target / np.where(totals > 0, totals, 1.0))
        if len(self.rare):
            is_rare = np.zeros(chunk.shape[1], dtype=bool)
            is_rare[self.rare] = True
            np.copyto(cells, 0.0, where=by_column(chunk, is_rare))
            if cells is not chunk:
                chunk.eliminate_zeros()
        return chunk


class CountTally:
    """What `Counts` is fitted from: each row's total, and the number of rows that have each variable."""

    def __init__(self, n_features: int) -> None:
        self.totals: list[Floats] = []
        self.rows_seen = np.zeros(n_features, dtype=np.int64)

    def add(self, chunk: Any) -> None:
        self.totals.append(row_totals(chunk))
        self.rows_seen += count_by_column(chunk, stored(chunk) > 0)

    def merge(self, other: "CountTally") -> Self:
        self.totals += other.totals
        self.rows_seen += other.rows_seen
        return self

    def fitted(self, masked: Sequence[int] = ()) -> Counts:
        """`masked` variables are set aside with the rare ones."""
        totals = np.concatenate([[], *self.totals])
        if not totals.any():
            raise InputError("Every count is zero, so there is nothing to analyse; check the data.")
        rare = np.flatnonzero(self.rows_seen < _LEAST_SHARE_SEEN * len(totals))
        return Counts(float(np.median(totals[totals > 0])), np.union1d(rare, masked).astype(np.int64))

    def notes(self, masked: Sequence[int] = ()) -> Iterator[str]:
        """What the user should know was left out."""
        d, rare = len(self.rows_seen) - len(masked), len(self.fitted(masked).rare) - len(masked)
        if rare:
            yield f"Set aside {rare:,} of {d:,} variables, each seen in under {_LEAST_SHARE_SEEN:.0%} of the rows."
        if empty := sum(int(np.count_nonzero(totals == 0)) for totals in self.totals):
            yield f"{counted(empty, 'row')} with no counts at all stayed zero; consider leaving such rows out."


def row_totals(chunk: Any) -> Floats:
    """The sum of each row's observed cells."""
    return np.asarray(without_gaps(chunk).sum(axis=1), dtype=np.float64)
