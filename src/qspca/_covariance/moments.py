"""Sums of squares and products, gathered in one pass and merged without loss of precision."""

from typing import Any, Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance.gram import outer_product
from qspca._runtime.runner import Runner, spans


class Moments:
    """Sums over rows of z = x - shift, taken as zero in a missing cell. With weights, a count is a sum of them.

    The shift is the mean of the first values seen. That lies within ``sqrt(n)`` deviations of the final mean
    whatever follows, so centring at the end cancels no large terms.
    """

    def __init__(self, n_features: int) -> None:
        self.n_samples = 0
        #: The sum of the rows' weights, and that of their squares.
        self.total_weight = self._squared_weight = 0.0
        self.shift = np.zeros(n_features)
        self.counts = np.zeros(n_features)
        self.sums = np.zeros(n_features)
        self.products = np.zeros((n_features, n_features))
        # Kept only once a cell is missing: the sum of z_i where j is observed, and the rows where both are.
        self._pairs: tuple[Floats, Floats] | None = None
        # Kept only with weights: their squares over the rows of each pair, as one number until a cell is missing.
        self._squared_overlap: Any = None

    @property
    def is_complete(self) -> bool:
        return self._pairs is None

    @property
    def effective_rows(self) -> float:
        """Kish's number of equally weighted rows that give as precise a mean."""
        return self.total_weight**2 / self._squared_weight if self._squared_weight else 0.0

    def effective_overlap(self) -> Floats:
        """`effective_rows` among the rows that have both variables of each pair."""
        overlap = self.pair_sums()[1]
        if self._squared_overlap is None:
            return overlap
        return np.divide(overlap**2, self._squared_overlap, out=np.zeros(overlap.shape), where=overlap > 0)

    def add(self, rows: Floats, runner: Runner, weights: Floats | None = None) -> Self:
        """Take in a chunk of rows, which is overwritten."""
        self.n_samples += len(rows)
        if weights is not None and not weights.all():
            rows, weights = rows[weights > 0], weights[weights > 0]
        absent = np.isnan(rows) if np.isnan(rows.sum()) else None
        weight = float(len(rows) if weights is None else weights.sum())
        counts = np.full(rows.shape[1], weight) if absent is None else _column_sums(~absent, weights)
        fresh = (self.counts == 0) & (counts > 0)
        if fresh.any():
            # Measured from one of its values, a constant column's mean is exact.
            first = rows[0].copy() if absent is None else rows[absent.argmin(axis=0), np.arange(rows.shape[1])]
            offsets = rows - first
            total = _column_sums(offsets if absent is None else np.where(absent, 0.0, offsets), weights)
            self.shift[fresh] = first[fresh] + total[fresh] / counts[fresh]
            del offsets
        rows -= self.shift
        if absent is not None:
            rows[absent] = 0.0
        sums, observed = _column_sums(rows, weights), None if absent is None else (~absent).astype(np.float64)
        if weights is not None:
            rows *= np.sqrt(weights)[:, None]
            self._add_squared_overlap(weights @ weights if observed is None else observed.T * weights**2 @ observed)
        if observed is not None:
            if weights is not None:
                observed *= np.sqrt(weights)[:, None]
            self._add_pairs(rows.T @ observed, observed.T @ observed)
        elif self._pairs is not None:
            self._add_pairs(sums[:, None], np.array(weight))
        outer_product(rows.T, runner, self.products)
        self.total_weight += weight
        self._squared_weight += weight if weights is None else float(weights @ weights)
        self.counts += counts
        self.sums += sums
        return self

    def merge(self, other: "Moments") -> Self:
        """Take in the moments of other rows. `other` is shifted, but stands for the same rows."""
        self.shift = np.where(self.counts > 0, self.shift, other.shift)
        other._move(np.where(other.counts > 0, other.shift - self.shift, 0.0), self.shift)
        if not (self.is_complete and other.is_complete):
            self._add_pairs(*other.pair_sums())
        if other._squared_overlap is not None:
            self._add_squared_overlap(other._squared_overlap)
        self.n_samples += other.n_samples
        self.total_weight += other.total_weight
        self._squared_weight += other._squared_weight
        self.counts += other.counts
        self.sums += other.sums
        self.products += other.products
        return self

    def center(self) -> Self:
        """Make the shift the mean, as a last step: the sums move by more digits than a large shift can hold."""
        step = -self.sums / np.where(self.counts > 0, self.counts, 1.0)
        return self._move(step, self.shift - step)

    def clear(self, columns: Indices) -> None:
        """Make these columns what they would be had every observed cell been zero."""
        self.shift[columns] = self.sums[columns] = 0.0
        self.products[columns] = self.products[:, columns] = 0.0
        if self._pairs is not None:
            self._pairs[0][columns] = 0.0

    def _move(self, step: Floats, shift: Floats) -> Self:
        """Add `step` to every observed z, which makes them measured from `shift`."""
        sums, counts = self.pair_sums()
        for rows in spans(len(step), 2**18 // len(step)):
            ours, theirs = step[rows, None], step[None, :]
            self.products[rows] += (sums[rows] * theirs + ours * sums.T[rows]) + (ours * theirs) * counts[rows]
        if self._pairs is not None:
            sums += step[:, None] * counts
        self.sums += step * self.counts
        self.shift = shift.copy()
        return self

    def pair_sums(self) -> tuple[Floats, Floats]:
        """For each i and j: the sum of z_i, and the number of rows, where both are observed."""
        if self._pairs is not None:
            return self._pairs
        shape = self.products.shape
        return np.broadcast_to(self.sums[:, None], shape), np.broadcast_to(self.total_weight, shape)

    def _add_pairs(self, sums: Floats, counts: Floats) -> None:
        own_sums, own_counts = self.pair_sums()
        self._pairs = own_sums + sums, own_counts + counts

    def _add_squared_overlap(self, squares: Any) -> None:
        self._squared_overlap = squares if self._squared_overlap is None else self._squared_overlap + squares


def _column_sums(rows: Any, weights: Floats | None) -> Floats:
    return rows.sum(axis=0, dtype=np.float64) if weights is None else weights @ rows
