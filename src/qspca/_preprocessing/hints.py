"""Signs that a table is not what the options take it for."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Floats
from qspca._preprocessing.chunks import stored, writable_copy
from qspca._preprocessing.counts import row_totals
from qspca._preprocessing.options import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table.data import Data
from qspca._table.passes import per_row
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
    halves = (values[0], values[:, 0]), (values, values.T)
    is_symmetric = all(np.allclose(a, b, atol=0, equal_nan=True) for a, b in halves)
    if is_symmetric and not (values.diagonal() <= 0).any():
        yield (
            "X is square and symmetric, and is being analysed as rows of data. If it is a covariance or correlation "
            "matrix, use fit_covariance(S, n_samples), or pass qspca.CovarianceMatrix(S, n_samples) as X."
        )


def count_hints(data: Data, options: Preprocessing, runner: Runner) -> Iterator[str]:
    """A hint if the data look like raw counts of uneven depth, and `counts` is off."""
    if options.counts or data.n_features < _FEWEST_COUNT_COLUMNS or not (data.has_rows or data.is_stream):
        return
    table = next(data.tables()) if data.is_stream else data
    # The first row rules out nearly every other kind of table, at no cost.
    if np.isnan(per_row(table.take_rows(slice(1)), _count_totals, runner)).any():
        return
    totals = per_row(sample_rows(table, _ROWS_LOOKED_AT), _count_totals, runner)
    low, median, high = np.quantile(totals, [0.1, 0.5, 0.9])
    if median >= _LEAST_MEDIAN_TOTAL and high >= _UNEVEN_TOTALS * low:
        yield (
            f"The cells look like raw counts, and the rows' totals are very uneven (most lie between {low:,.0f} and "
            f"{high:,.0f}), so components may only follow the total; if so, fit with counts=True (--counts)."
        )


def _count_totals(piece: Data) -> Floats:
    """Each row's total; NaN unless every cell is a whole number from zero."""
    chunk = writable_copy(piece.values)
    cells = stored(chunk)
    return row_totals(chunk) * (np.nan if ((cells < 0) | (cells > np.floor(cells))).any() else 1.0)
