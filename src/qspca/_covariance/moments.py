"""Sums of squares and products, gathered in one pass and merged without loss of precision."""

from typing import Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance.gram import outer_product
from qspca._runtime.runner import Runner, spans


class Moments:
    """Sums over rows of z = x - shift, taken as zero in a missing cell.

    The shift is the mean of the first values seen. That lies within ``sqrt(n)`` deviations of the final mean
    whatever follows, so centring at the end cancels no large terms.
    """

    def __init__(self, n_features: int) -> None:
        self.n_samples = 0
        self.shift = np.zeros(n_features)
        self.counts = np.zeros(n_features)
        self.sums = np.zeros(n_features)
        self.products = np.zeros((n_features, n_features))
        # Kept only once a cell is missing: the sum of z_i where j is observed, and the rows where both are.
        self._pairs: tuple[Floats, Floats] | None = None

    @property
    def is_complete(self) -> bool:
        return self._pairs is None

    def add(self, rows: Floats, runner: Runner) -> Self:
        """Take in a chunk of rows, which is overwritten."""
        absent = np.isnan(rows) if np.isnan(rows.sum()) else None
        counts = len(rows) - (np.zeros(rows.shape[1]) if absent is None else absent.sum(axis=0))
        fresh = (self.counts == 0) & (counts > 0)
        if fresh.any():
            # Measured from one of its values, a constant column's mean is exact.
            first = rows[0].copy() if absent is None else rows[absent.argmin(axis=0), np.arange(rows.shape[1])]
            offsets = rows - first
            total = offsets.sum(axis=0) if absent is None else np.nansum(offsets, axis=0)
            self.shift[fresh] = (first + total / np.maximum(counts, 1))[fresh]
            del offsets
        rows -= self.shift
        if absent is not None:
            rows[absent] = 0.0
        sums = rows.sum(axis=0)
        if absent is not None:
            observed = (~absent).astype(np.float64)
            self._add_pairs(rows.T @ observed, observed.T @ observed)
        elif self._pairs is not None:
            self._add_pairs(sums[:, None], np.array(float(len(rows))))
        outer_product(rows.T, runner, self.products)
        self.n_samples += len(rows)
        self.counts += counts
        self.sums += sums
        return self

    def merge(self, other: "Moments") -> Self:
        """Take in the moments of other rows. `other` is shifted, but stands for the same rows."""
        self.shift = np.where(self.counts > 0, self.shift, other.shift)
        other._move(np.where(other.counts > 0, other.shift - self.shift, 0.0), self.shift)
        if not (self.is_complete and other.is_complete):
            self._add_pairs(*other.pair_sums())
        self.n_samples += other.n_samples
        self.counts += other.counts
        self.sums += other.sums
        self.products += other.products
        return self

    def center(self) -> Self:
        """Make the shift the mean, as a last step: the sums move by more digits than a large shift can hold."""
        step = -self.sums / np.maximum(self.counts, 1)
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
        return np.broadcast_to(self.sums[:, None], shape), np.broadcast_to(float(self.n_samples), shape)

    def _add_pairs(self, sums: Floats, counts: Floats) -> None:
        own_sums, own_counts = self.pair_sums()
        self._pairs = own_sums + sums, own_counts + counts
