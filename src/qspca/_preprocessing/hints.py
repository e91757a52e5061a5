"""Signs that a table is not what the options take it for."""

from collections.abc import Iterator

import numpy as np

from qspca._preprocessing.options import Preprocessing
from qspca._table.data import Data, dense_copy
from qspca._table.sample import sample_rows

_ROWS_LOOKED_AT = 200
# Fewer columns, or smaller totals, vary severalfold from row to row by chance alone.
_FEWEST_COUNT_COLUMNS, _LEAST_MEDIAN_TOTAL = 20, 30
# The totals' ninth decile over their first. Questionnaires and genotypes stay well below this.
_UNEVEN_TOTALS = 2.5


def covariance_hints(data: Data) -> Iterator[str]:
    """A hint if the data look like a covariance matrix. The readers give their own for a file."""
    values = data.values
    if data.read_options is not None or not isinstance(values, np.ndarray) or not 2 < len(values) == data.n_features:
        return
    # The first row rules out nearly every table, at no cost.
    if np.allclose(values[0], values[:, 0], atol=0) and np.allclose(values, values.T) and values.diagonal().min() > 0:
        yield (
            "X is square and symmetric, and is being analysed as rows of data. If it is a covariance or correlation "
            "matrix, use fit_covariance(S, n_samples), or pass qspca.CovarianceMatrix(S, n_samples) as X."
        )


def count_hints(data: Data, options: Preprocessing) -> Iterator[str]:
    """A hint if the data look like raw counts of uneven depth, and `counts` is off."""
    if options.counts or data.n_features < _FEWEST_COUNT_COLUMNS or not (data.has_rows or data.is_stream):
        return
    rows = next(data.tables(), None) if data.is_stream or data.is_dask else data
    if rows is None or not _are_counts(dense_copy(rows.values[:1])):
        return
    totals = []
    for chunk in sample_rows(rows, _ROWS_LOOKED_AT).row_chunks():
        if not _are_counts(cells := dense_copy(chunk)):
            return
        totals.extend(np.nansum(cells, axis=1))
    low, median, high = np.quantile(totals or [0], [0.1, 0.5, 0.9])
    if median >= _LEAST_MEDIAN_TOTAL and high >= _UNEVEN_TOTALS * low:
        yield (
            f"The cells look like raw counts, and the rows' totals are very uneven (most lie between {low:,.0f} and "
            f"{high:,.0f}), so components may only follow the total; if so, fit with counts=True (--counts)."
        )


def _are_counts(cells: np.ndarray) -> bool:
    return not ((cells < 0) | (cells > np.floor(cells))).any()
