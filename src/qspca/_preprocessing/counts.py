"""Counts: every row is divided by its size, and variables that are hardly ever seen are set aside.

In a deep table, such as bulk RNA-seq or a microbiome survey, the size is a `MedianRatio`. In a shallow one, such as
single cells or words, ratios of ones and twos are too coarse for that, and the size is the row's total.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._errors import InputError
from qspca._preprocessing.chunks import by_column, by_row, row_medians, stored, without_gaps
from qspca._preprocessing.ratios import FEWEST_REFERENCES, MedianRatio
from qspca._preprocessing.sparse_steps import logged_counts, tallied
from qspca._text import counted

# Standardised, a rarer variable is a few huge cells, and any two that share a row look like a group.
LEAST_SHARE_SEEN = 0.01
# Among very many rows, that share would take the markers of every rare population, so `keeps_rare` asks only for a
# number of rows. It begins where a table is longer than its sample, and so is searched for such populations.
_VERY_MANY_ROWS, _ENOUGH_OF_MANY_ROWS = 10_000, 30
# Among fewer rows that share is under two rows, so it sets next to nothing aside, and reads are counted instead.
_FEW_ROWS = 200
# A count is well measured from ten reads, as in edgeR's filterByExpr (Chen, Lun and Smyth 2016). A row of over 100
# million has mostly been counted in bases, so there it takes the same share of the total.
_ENOUGH_READS, _ENOUGH_SHARE = 10, 1e-7
# The smallest group of samples that a study compares is two replicates.
_FEWEST_REPLICATES = 2
# Small counts in this many rows say as much as a few large ones.
_ENOUGH_ROWS = 30
# A table is deep if well-measured counts hold this share of the reads. Droplet single-cell tables have 0.4 to 0.6.
_DEEP_SHARE = 2 / 3
# Fractions in rows of no larger total are proportions or percentages, whose reads are unknown.
_LARGEST_PROPORTION_TOTAL = 101
# The median of this many ratios is within 3% of one variable's deviation; more add only cost.
_MOST_REFERENCES = 2000


@dataclass(frozen=True, eq=False)
class Counts:
    """``x / size``, before the logarithm. Without a `median_ratio`, the size is ``sum(x) / target``."""

    #: The median total of the training rows. A total is over all the variables, the rare ones too.
    target: float
    #: The variables that become zero.
    rare: Indices
    median_ratio: MedianRatio | None = None
    #: Each variable's share of all the counts. Models from before version 0.3 lack it.
    shares: Floats | None = None

    def apply(self, chunk: Any) -> Any:
        """Overwrites the chunk. An empty row stays empty."""
        cells = stored(chunk)
        cells *= by_row(chunk, self._multipliers(chunk, row_totals(chunk)))
        if len(self.rare):
            is_rare = np.zeros(chunk.shape[1], dtype=bool)
            is_rare[self.rare] = True
            np.copyto(cells, 0.0, where=by_column(chunk, is_rare))
            if cells is not chunk:
                chunk.eliminate_zeros()
        return chunk

    def logged_rows(self, rows: Any, totals: Floats, ceilings: Floats | None = None) -> Any:
        """`apply`, the logarithm and any `ceilings` as new rows, for complete sparse ones with these totals."""
        ceilings = np.full(rows.shape[1], np.inf) if ceilings is None else ceilings.copy()
        ceilings[self.rare] = -1.0
        return logged_counts(rows, self._multipliers(rows, totals), ceilings)

    def share_of_size(self, columns: Indices) -> float:
        """How much of the evidence on a row's size these columns hold."""
        if (ratio := self.median_ratio) is not None:
            return float(ratio.weights[np.isin(ratio.columns, columns)].sum() / ratio.weights.sum())
        assert self.shares is not None
        return float(self.shares[columns].sum())

    def take_columns(self, columns: Indices) -> "Counts":
        """The step for a table that has only these columns, in ascending order, which then give the rows' sizes."""
        assert self.shares is not None
        share = float(self.shares[columns].sum()) or 1.0
        ratio = self.median_ratio and self.median_ratio.take_columns(columns)
        rare = np.flatnonzero(np.isin(columns, self.rare))
        return Counts(self.target * share, rare, ratio, self.shares[columns] / share)

    def _multipliers(self, chunk: Any, totals: Floats) -> Floats:
        """One over each row's size. A row too empty for a median of ratios goes by its total."""
        by_total = self.target / np.where(totals > 0, totals, 1.0)
        if self.median_ratio is None:
            return by_total
        sizes = self.median_ratio.sizes(chunk)
        return np.divide(1.0, sizes, out=by_total, where=sizes > 0)


class CountTally:
    """What `Counts` is fitted from: each row's total, and how much and how often each variable was counted.

    Weights decide which total is typical. What is too rare to measure is a matter of the rows that were seen, so
    there a weight counts only if it is zero.
    """

    def __init__(self, n_features: int) -> None:
        #: NaN for a row of weight zero.
        self.totals: list[Floats] = []
        self.weights: list[Floats] = []
        self.reads = np.zeros(n_features)
        self.rows_seen, self.rows_well_measured = np.zeros((2, n_features), dtype=np.int64)
        self.well_measured_reads, self.has_fractions = 0.0, False
        #: Set by `fit_ratios`.
        self.median_ratio: MedianRatio | None = None

    @classmethod
    def of(cls, chunk: Any, totals: Floats, weights: Floats | None = None) -> "CountTally":
        """The tally of one chunk of rows without gaps."""
        tally = cls(chunk.shape[1])
        tally.totals = [totals]
        if weights is not None:
            tally.totals, tally.weights = [np.where(weights > 0, totals, np.nan)], [weights]
            chunk, totals = chunk[weights > 0], totals[weights > 0]
        least = np.maximum(_ENOUGH_READS, _ENOUGH_SHARE * totals)
        if sp.issparse(chunk):
            tally.reads, tally.rows_seen, tally.rows_well_measured, *overall = tallied(chunk, least)
            tally.well_measured_reads, tally.has_fractions = float(overall[0]), bool(overall[1])
            return tally
        is_well_measured = chunk >= least[:, None]
        tally.reads, tally.rows_seen = chunk.sum(axis=0), np.sum(chunk > 0, axis=0)
        tally.rows_well_measured = is_well_measured.sum(axis=0)
        tally.well_measured_reads = float(chunk.sum(where=is_well_measured))
        tally.has_fractions = bool((chunk != np.floor(chunk)).any())
        return tally

    def merge(self, other: "CountTally") -> Self:
        self.totals += other.totals
        self.weights += other.weights
        self.reads += other.reads
        self.rows_seen += other.rows_seen
        self.rows_well_measured += other.rows_well_measured
        self.well_measured_reads += other.well_measured_reads
        self.has_fractions |= other.has_fractions
        return self

    add = merge

    @property
    def n_rows(self) -> int:
        return sum(map(len, self.totals))

    def reference_candidates(self) -> Indices:
        """The most abundant of the variables seen in most rows; none if the rows' totals are to be their sizes."""
        is_common = 2 * self.rows_seen > sum(np.count_nonzero(totals > 0) for totals in self.totals)
        is_dense = np.count_nonzero(is_common) >= FEWEST_REFERENCES and self._share_of_reads(is_common) > 0.5
        if not (is_dense and (self._is_deep or self._holds_proportions)):
            return np.empty(0, dtype=np.int64)
        least = np.sort(self.reads[is_common])[-_MOST_REFERENCES:][0]
        return np.flatnonzero(is_common & (self.reads >= least))

    def fit_ratios(self, cells: Floats, rows: Indices, columns: Indices) -> None:
        """Fit the `median_ratio` to the `cells` of some of the `rows`, in the candidate `columns`."""
        totals = np.concatenate(self.totals)[rows]
        self.median_ratio = MedianRatio.fitted(cells[totals > 0], columns, totals[totals > 0] / self._target)

    def fitted(self, masked: Sequence[int] = (), keeps_rare: bool = False) -> Counts:
        """`masked` variables are set aside with the rare ones."""
        if not self.reads.any():
            raise InputError("Every count is zero, so there is nothing to analyse; check the data.")
        rare = np.union1d(np.flatnonzero(self._rare(keeps_rare)[0]), masked).astype(np.int64)
        return Counts(self._target, rare, self.median_ratio, self.reads / self.reads.sum())

    def notes(self, masked: Sequence[int] = (), keeps_rare: bool = False) -> Iterator[str]:
        """What the user should know was left out."""
        d, rare = len(self.rows_seen) - len(masked), len(self.fitted(masked, keeps_rare).rare) - len(masked)
        if rare:
            yield f"Set aside {rare:,} of {d:,} variables, each {self._rare(keeps_rare)[1]}."
        if empty := sum(int(np.count_nonzero(totals == 0)) for totals in self.totals):
            yield f"{counted(empty, 'row')} with no counts at all stayed zero; consider leaving such rows out."

    def _rare(self, keeps_rare: bool) -> tuple[Mask, str]:
        """Which variables are set aside, and the reason in words."""
        n = sum(np.count_nonzero(totals >= 0) for totals in self.totals)
        if keeps_rare and self.n_rows > _VERY_MANY_ROWS:
            return self.rows_seen < _ENOUGH_OF_MANY_ROWS, f"seen in under {_ENOUGH_OF_MANY_ROWS} rows"
        if n >= _FEW_ROWS or self._holds_proportions:
            return self.rows_seen < LEAST_SHARE_SEEN * n, f"seen in under {LEAST_SHARE_SEEN:.0%} of the rows"
        if not self._is_deep:
            is_rare = (self.reads < _ENOUGH_READS) | (self.rows_seen < LEAST_SHARE_SEEN * n)
            return is_rare, f"with under {_ENOUGH_READS} counts in all, or seen in under 1% of the rows"
        is_rare = (self.rows_well_measured < min(_FEWEST_REPLICATES, n)) & (self.rows_seen < _ENOUGH_ROWS)
        enough = max(_ENOUGH_READS, _ENOUGH_SHARE * self._target)
        return is_rare, f"too rare to measure: no two rows have a count of about {enough:,.0f} or more"

    def _share_of_reads(self, is_counted: Mask) -> float:
        return float(self.reads[is_counted].sum() / self.reads.sum())

    @property
    def _target(self) -> float:
        totals = np.concatenate(self.totals)
        weights = np.concatenate(self.weights)[totals > 0] if self.weights else None
        return float(row_medians(totals[totals > 0][None], weights)[0])

    @property
    def _is_deep(self) -> bool:
        return bool(self.well_measured_reads >= _DEEP_SHARE * self.reads.sum())

    @property
    def _holds_proportions(self) -> bool:
        return self.has_fractions and self._target <= _LARGEST_PROPORTION_TOTAL


def row_totals(chunk: Any) -> Floats:
    """The sum of each row's observed cells."""
    return np.asarray(without_gaps(chunk).sum(axis=1), dtype=np.float64)
