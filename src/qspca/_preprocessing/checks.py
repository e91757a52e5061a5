"""Cells that cannot be used, and messages that name their columns."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._errors import InputError
from qspca._preprocessing.chunks import count_by_column, stored
from qspca._preprocessing.options import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table.data import Data
from qspca._table.passes import summed


class UnusableCells(Exception):
    """Raised in a pass, which sees only one chunk; `naming_bad_columns` turns it into the user's message."""


def check_cells(cells: Floats, options: Preprocessing) -> None:
    """Raise `UnusableCells` if these raw cells do not suit the options."""
    if (options.counts and (cells < 0).any()) or (options.log1p and (cells <= -1).any()):
        raise UnusableCells
    with np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(cells.sum(dtype=np.float64)):
            return
    if np.isinf(cells).any() or (options.missing == "error" and np.isnan(cells).any()):
        raise UnusableCells


@contextmanager
def naming_bad_columns(data: Data, options: Preprocessing, columns: Indices | None = None) -> Iterator[None]:
    """Run passes over `data`, or these `columns` of it. After a bad cell, read again to name all at fault."""
    try:
        yield
    except UnusableCells:
        raise _refusal(data, options, columns) from None


def _count_faults(piece: Data) -> Indices:
    """For each column, its cells that are infinite, negative, at most -1, and missing."""
    cells = stored(piece.values)
    faults = np.isinf(cells), cells < 0, cells <= -1, np.isnan(cells)
    return np.array([count_by_column(piece.values, is_bad) for is_bad in faults])


def _refusal(data: Data, options: Preprocessing, columns: Indices | None) -> InputError:
    """The message for the gravest kind of bad cell in these `columns`."""
    counts = summed(data, _count_faults, Runner.current())
    if columns is not None:
        counts *= np.isin(np.arange(data.n_features), columns)
    infinite, negative, without_log, absent = (np.flatnonzero(each) for each in counts)
    if len(infinite):
        return InputError(f"Infinite values (inf) in column {data.describe(infinite)}; fix or remove them.")
    if options.counts and len(negative):
        return InputError(
            f"Counts cannot be negative, as in column {data.describe(negative)}; give the raw counts, or leave "
            "counts off if the data are normalised already."
        )
    if options.log1p and len(without_log):
        return InputError(f"log1p needs values above -1, unlike column {data.describe(without_log)}; leave it off.")
    return InputError(
        f"Missing cells (NaN) in column {data.describe(absent)}; to use the rest, fit with missing='pairwise' "
        "or missing='mean' (--missing on the command line)."
    )
