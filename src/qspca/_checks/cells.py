"""Signs that a table is not what the options take it for: a covariance matrix, counts, logarithms or shares."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._checks.answers import are_whole, look_like_answers
from qspca._checks.excerpt import Excerpt
from qspca._errors import Note
from qspca._table import Data

# Shares among other columns are sought in no more than this many, as the cost grows with their square.
_MOST_COMPARED_COLUMNS = 300
# Cells count as whole numbers if this share of them is; the rest may have been imputed.
_MOSTLY = 0.9

# Fewer columns, or smaller totals, vary severalfold from row to row by chance alone.
_FEWEST_COUNT_COLUMNS, _LEAST_MEDIAN_TOTAL = 20, 30
# The totals' ninth decile over their first.
_UNEVEN_TOTALS = 2.5

# The logarithm, to base 2, of more reads than one gene ever has.
_LARGEST_LOG = 30
# The 99th percentile of logged counts is within this multiple of their median; that of abundances is far beyond.
_LOGGED_TAIL = 8

# Totals are fixed if they vary by under this share of what unrelated columns would give, which allows for rounding.
_FIXED_TOTALS = 0.2
# The typical total may be this far from 1 or 100, on the scale of logarithms to base 10: about 2%.
_NEAR_POWER_OF_TEN = 0.01


def square_and_symmetric(data: Data) -> Iterator[Note]:
    """A note if the data look like a covariance matrix. The readers give their own for a file."""
    values = data.values
    if data.read_options is not None or not isinstance(values, np.ndarray) or not 2 < len(values) == data.n_features:
        return
    # The first row rules out nearly every table, at no cost.
    halves = (values[0], values[:, 0]), (values, values.T)
    is_symmetric = all(np.allclose(a, b, atol=0, equal_nan=True) for a, b in halves)
    if is_symmetric and not (values.diagonal() <= 0).any():
        yield Note(
            "covariance_as_rows",
            "X is square and symmetric, and is being analysed as rows of data.",
            "If it is a covariance or correlation matrix, use fit_covariance(S, n_samples), or pass "
            "qspca.CovarianceMatrix(S, n_samples) as X.",
            is_serious=True,
        )


def raw_counts(excerpt: Excerpt) -> Iterator[Note]:
    """Counts of uneven depth, with `counts` off."""
    cells = excerpt.cells
    if cells.shape[1] < _FEWEST_COUNT_COLUMNS or (cells < 0).any() or not are_whole(cells).all():
        return
    low, median, high = np.quantile(np.nansum(cells, axis=1), [0.1, 0.5, 0.9])
    if median >= _LEAST_MEDIAN_TOTAL and high >= _UNEVEN_TOTALS * low and not look_like_answers(cells):
        yield Note(
            "raw_counts",
            f"The cells look like raw counts, and the rows' totals are very uneven (most lie between {low:,.0f} and "
            f"{high:,.0f}), so components may only follow the total",
            "if so, fit with counts=True (--counts).",
            is_serious=True,
        )


def logged_counts(excerpt: Excerpt) -> Iterator[Note]:
    """Small fractions without a long tail, with `counts` on. Proportions are small too, and suit `counts`."""
    positive = excerpt.cells[excerpt.cells > 0]
    if are_whole(positive).sum() >= _MOSTLY * len(positive) or not 1 < positive.max() <= _LARGEST_LOG:
        return
    median, high = np.quantile(positive, [0.5, 0.99])
    if high <= _LOGGED_TAIL * median and not _round_total(excerpt.cells):
        yield Note(
            "logged_counts",
            f"The cells look already logged: they are fractions, and none is above {np.ceil(positive.max()):.0f}. "
            "counts=True (--counts) expects raw counts and takes the logarithm again",
            "give it the raw counts, or leave it off.",
            is_serious=True,
        )


def fixed_totals(excerpt: Excerpt) -> Iterator[Note]:
    """Shares of a whole: all the columns, or some of them."""
    if len(cells := excerpt.cells) < 3:
        return
    whose, total = "Each row's values", _round_total(cells)
    if not total and len(parts := _parts_of_a_whole(cells)):
        whose = f"In each row, the values of column {excerpt.data.describe(parts)}"
        total = _round_total(cells[:, parts])
    if total:
        yield Note(
            "fixed_totals",
            f"{whose} sum to {total:,.0f}, so when a large part rises all the others fall together, which can look "
            "like a group.",
            "Fit these columns with counts=True (--counts), which compares them by their ratios.",
            is_serious=True,
        )


def _round_total(cells: Floats) -> float:
    """The power of ten that the rows sum to, or zero."""
    if cells.shape[1] < 3 or (cells < 0).any():
        return 0.0
    cells = np.nan_to_num(cells)
    totals = cells.sum(axis=1)
    low, median, high = np.quantile(totals, [0.16, 0.5, 0.84])
    power = round(np.log10(median)) if 0 < median < np.inf else -1
    if power < 0 or abs(np.log10(median) - power) > _NEAR_POWER_OF_TEN:
        return 0.0
    # The cells must vary in the very rows whose totals agree, and not merely in a few others.
    typical = cells[(low <= totals) & (totals <= high)]
    if np.isin(typical, (0, 1)).all():  # ticks of one choice are no shares
        return 0.0
    return 10.0**power if (high - low) / 2 < _FIXED_TOTALS * np.sqrt(typical.var(axis=0).sum()) else 0.0


def _parts_of_a_whole(cells: Floats) -> Indices:
    """The columns that may have a fixed sum: those with the large weights when a constant is regressed on all."""
    complete = cells[~np.isnan(cells).any(axis=1)]
    if not cells.shape[1] <= min(_MOST_COMPARED_COLUMNS, len(complete) / 2):
        return np.empty(0, dtype=np.int64)
    candidates = np.flatnonzero((complete.min(axis=0) >= 0) & (np.ptp(complete, axis=0) > 0))
    if not len(candidates):
        return candidates
    weights = np.linalg.lstsq(complete[:, candidates], np.ones(len(complete)))[0]
    return candidates[weights > weights.max() / 2]
