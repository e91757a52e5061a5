"""The first rows of a table, on a scale on which they can be compared with one another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from qspca._arrays import Floats, standardized
from qspca._checks.excerpt import centred, logged_columns, spread_over
from qspca._covariance import Prepared
from qspca._table import Data

# Over this many variables, the correlation of two rows has a standard error of 0.06. A long table gives up half of
# them, so that the cells stay in cache.
_MOST_VARIABLES, _MOST_CELLS = 256, 2**18
# In deviations. One wild cell must not decide which rows are alike.
_CLIP = 4.0


@dataclass(frozen=True, eq=False)
class FirstRows:
    #: As they were given, with all their variables, annotations and names.
    rows: Data
    #: Some of the variables after counts, log and adjust, standardised, with zero in the gaps.
    cells: Floats
    #: Whether one of those is in order and the typical one has few values, as in a sorted questionnaire.
    is_sorted_by_answers: bool

    @classmethod
    def of(cls, prepared: Prepared, rows: Data) -> "FirstRows":
        count = min(_MOST_VARIABLES, _MOST_CELLS // rows.values.shape[0])
        columns = spread_over(np.flatnonzero(prepared.variances > 0), count)
        cells = logged_columns(rows, prepared.steps, columns)
        is_sorted, blur = _is_sorted_by_answers(cells), _rounding_noise(cells)
        if (adjust := prepared.steps.adjust) is not None:
            cells = adjust.take_columns(columns).apply(cells, rows.annotations)
        return cls(rows, np.clip(standardized(centred(cells) + blur), -_CLIP, _CLIP), is_sorted)


def _rounding_noise(cells: Floats) -> Floats:
    """Uniform noise as wide as each column's step, which is the distance from its median to the nearest other value.

    With it, the answers to a short questionnaire are a continuous cloud, in which equal rows are merely close. The
    noise is the same in every run.
    """
    some = cells[:: len(cells) // 200 + 1]
    middle = np.sum(~np.isnan(some), axis=0, keepdims=True) // 2  # NaN is sorted last
    distances = np.abs(cells - np.take_along_axis(np.sort(some, axis=0), middle, axis=0))
    steps = np.min(distances, axis=0, where=distances > 0, initial=np.inf)
    return np.where(np.isfinite(steps), steps, 0.0) * np.random.default_rng(0).random(cells.shape)


def _is_sorted_by_answers(cells: Floats) -> bool:
    changes = np.diff(cells, axis=0)
    is_in_order: Any = (changes > 0).any(axis=0) != (changes < 0).any(axis=0)
    return bool(is_in_order.any() and pd.DataFrame(cells).nunique().median() <= np.sqrt(len(cells)))
