"""A row's size factor as the median of its ratios to a typical row (Anders and Huber 2010).

Dividing by the total passes the ups and downs of the most abundant variables on to all the others, which then look
like a group. A median follows no single variable. Two refinements keep its own error from tying variables together:

- Each variable is weighted by one over its standard deviation on the log scale. For normal noise that leaves every
  pair a covariance of ``(pi / 2 - 2) / sum(1 / variance)``: slightly negative, which cannot make a group.
- Variables that rise and fall together, apart from the majority, are left out, as they would pull the median along.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import median_abs_deviation

from qspca._arrays import Floats, Indices, Mask
from qspca._preprocessing.chunks import weighted_medians
from qspca._table.data import dense_copy

#: A median of fewer is no steadier than the total.
FEWEST_REFERENCES = 5
# The sizes and the weights are fitted in turn, starting from the totals. Further rounds change next to nothing.
_ROUNDS = 3
# Each variance is drawn toward the typical one, as if by this many rows: among few rows, some are tiny by chance.
_PRIOR_ROWS = 4
# A loading this many robust deviations from the majority's marks a member. One in 80 of the others is lost with them.
_MEMBER_DEVIATIONS = 2.5
# Weaker groups than the first few move a median too little to matter.
_MOST_GROUPS = 10
# An eigenvalue counts from this multiple of the largest that noise gives (Marchenko and Pastur 1967).
_BEYOND_NOISE = 1.2


@dataclass(frozen=True, eq=False)
class MedianRatio:
    """``size = weighted median of x[columns] / levels``, over the cells that are observed."""

    #: The reference variables, in ascending order.
    columns: Indices
    #: Their counts in a typical row of size 1.
    levels: Floats
    weights: Floats

    @classmethod
    def fitted(cls, cells: Floats, columns: Indices, sizes: Floats) -> "MedianRatio | None":
        """From the `cells` of these `columns` in some rows, and a first guess of the rows' `sizes`.

        None if too few of the variables are seen in most of the rows.
        """
        is_usable = 2 * np.count_nonzero(cells > 0, axis=0) > len(cells)
        if np.count_nonzero(is_usable) < FEWEST_REFERENCES:
            return None
        cells, columns = cells[:, is_usable], columns[is_usable]
        weights = np.ones(len(columns))
        for _ in range(_ROUNDS):
            found = weighted_medians(cells / np.nanmedian(cells / sizes[:, None], axis=0), weights)
            sizes = np.where(found > 0, found, sizes)
            weights = _weights(cells / sizes[:, None])
        kept = weights > 0
        return cls(columns[kept], np.nanmedian(cells[:, kept] / sizes[:, None], axis=0), weights[kept])

    def sizes(self, chunk: Any) -> Floats:
        """Zero for a row that lacks most of the reference variables."""
        return np.nan_to_num(weighted_medians(dense_copy(chunk[:, self.columns]) / self.levels, self.weights))

    def take_columns(self, columns: Indices) -> "MedianRatio | None":
        """For a table that has only these columns, in ascending order; None if it has no reference variable."""
        kept = np.isin(self.columns, columns)
        if not kept.any():
            return None
        return MedianRatio(np.searchsorted(columns, self.columns[kept]), self.levels[kept], self.weights[kept])


def _weights(scaled: Floats) -> Floats:
    """How precisely each variable shows a row's size, from counts that are already divided by a guess of it."""
    n = len(scaled)
    # A change of size moves log(1 + y) by y / (1 + y) times as much, so this puts all variables on the size's scale.
    logs = np.log1p(scaled) / np.nanmean(scaled / (1 + scaled), axis=0)
    logs = np.nan_to_num(logs - np.nanmean(logs, axis=0))
    variance = np.mean(logs**2, axis=0)
    variance = (n * variance + _PRIOR_ROWS * np.median(variance)) / (n + _PRIOR_ROWS)
    if not variance.min() > np.finfo(np.float64).eps:  # most variables are in exact proportion
        return np.ones(len(variance))
    # A variable that the guess leans on looks steadier than it is, by about the variance of the guess.
    deviation = np.sqrt(variance + 1 / np.sum(1 / variance))
    is_member = _are_in_groups(logs / deviation)
    if np.count_nonzero(~is_member) < max(FEWEST_REFERENCES, len(is_member) / 3):
        return 1 / deviation  # there is no majority to go by
    return ~is_member / deviation


def _are_in_groups(standardized: Floats) -> Mask:
    """Which variables stand out from the majority on a principal component that noise would not give."""
    n, d = standardized.shape
    if n <= d:
        variances, scores = np.linalg.eigh(standardized @ standardized.T / n)
        loadings = standardized.T @ scores[:, -_MOST_GROUPS:]
    else:
        variances, loadings = np.linalg.eigh(standardized.T @ standardized / n)
    is_real = variances[-_MOST_GROUPS:] > _BEYOND_NOISE * (1 + np.sqrt(d / n)) ** 2
    if not is_real.any():
        return np.zeros(d, dtype=bool)
    loadings = loadings[:, -_MOST_GROUPS:][:, is_real]
    reach = _MEMBER_DEVIATIONS * median_abs_deviation(loadings, scale="normal")
    return np.any(np.abs(loadings - np.median(loadings, axis=0)) > reach, axis=1)
