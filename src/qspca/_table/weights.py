"""Sampling weights: how much of the population each row stands for."""

import numpy as np
import pandas as pd

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca._text import counted

# Weights are squared and summed, which must neither overflow nor vanish.
_LARGEST, _SMALLEST_TOTAL = 1e100, 1e-100


def checked_weights(column: pd.Series) -> Floats:
    """The column as numbers that are finite and not negative. They may all be zero, as in one chunk of a table."""
    name = column.name
    if column.dtype.kind not in "biuf":  # text, dates, or categories of anything
        cells = column.astype(object).map(lambda cell: None if isinstance(cell, str) and not cell.strip() else cell)
        column = pd.to_numeric(cells, errors="coerce")
        if len(unreadable := cells[column.isna() & cells.notna()]):
            raise InputError(
                f"The weights in {name!r} must be numbers, and {str(unreadable.iloc[0])!r} is not; name the column "
                "of sampling weights."
            )
    weights = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if n_missing := int(np.isnan(weights).sum()):
        raise InputError(
            f"The weight {name!r} is missing in {counted(n_missing, 'row')}; fill it in, with 0 for a row that is "
            "not to count, or leave such rows out."
        )
    if (weights < 0).any():
        raise InputError(
            f"The weights in {name!r} cannot be negative, and one is {weights.min():g}; if that is a code for a "
            "missing weight, make it 0 or leave such rows out."
        )
    if (weights > _LARGEST).any():
        raise InputError(f"A weight in {name!r} is {weights.max():g}; correct it, or divide them all by a constant.")
    return weights


def require_some_weight(total: float, name: str | None) -> None:
    """Refuse rows whose weights add up to `total`, if that leaves nothing."""
    if total == 0:
        raise InputError(f"Every weight in {name!r} is zero, so no row counts; name the column of sampling weights.")
    if total < _SMALLEST_TOTAL:
        raise InputError(f"The weights in {name!r} are too small to square; multiply them all by a constant.")
