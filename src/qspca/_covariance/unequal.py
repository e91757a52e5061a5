"""How many equal rows a set of unequally weighted ones is worth."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from qspca._arrays import Floats

# Weights within 4% of one another are kept as one size, which changes what they are worth by about 0.01%.
_SIZES_PER_DOUBLING = 16


@dataclass(frozen=True, eq=False)
class WeightTally:
    """The sizes that the weights have, and the number of rows of each. It stays small however many rows pass."""

    sizes: Floats = field(default_factory=lambda: np.empty(0))
    counts: Floats = field(default_factory=lambda: np.empty(0))

    def with_weights(self, chunks: Iterable[Floats | None]) -> "WeightTally":
        """The tally after further rows. Those of weight zero are not counted."""
        tally = self
        for weights in chunks:
            if weights is not None:
                sizes = np.append(tally.sizes, weights[weights > 0])
                counts = np.append(tally.counts, np.ones(len(sizes) - len(tally.sizes)))
                bins = np.unique(np.round(np.log2(sizes) * _SIZES_PER_DOUBLING), return_inverse=True)[1]
                totals = np.bincount(bins, counts).astype(np.float64)
                tally = WeightTally(np.bincount(bins, counts * sizes) / totals, totals)
        return tally

    @property
    def n_rows(self) -> int:
        return round(self.counts.sum())

    @property
    def kish_rows(self) -> float:
        """The number of equal rows with which a mean, or a correlation of unrelated variables, varies as much."""
        return float(1 / (self.counts @ self._shares**2))

    def rows_in_search(self, n_variables: int) -> float:
        """The number of equal rows in which noise of so many variables has the same largest eigenvalue.

        A search of many variables finds those that happen to agree in the heaviest rows, so a weighted correlation's
        tail matters and not its variance. With each row's share p of the weight, and d variables, the spectrum of
        noise ends at the least ``u (d + sum(p / (u - p)))`` over u above every p (Silverstein and Choi 1995). For n
        equal rows that is ``(1 + sqrt(d / n))^2``. The result falls from `kish_rows` to ``1 / max(p)`` as d grows.
        """
        shares, largest, d = self._shares, self._shares.max(), max(n_variables, 1)

        def slope(log_gap: float) -> float:
            return float(d - self.counts @ (shares / (largest * np.exp(log_gap) + (largest - shares))) ** 2)

        u = largest * (1 + np.exp(brentq(slope, -np.log(4 * d) / 2, np.log(4 * self.n_rows) / 2, xtol=1e-6)))
        edge = u * (d + self.counts @ (shares / (u - shares)))
        return float(d / (np.sqrt(edge) - 1) ** 2)

    @property
    def _shares(self) -> Floats:
        return self.sizes / (self.counts @ self.sizes)
