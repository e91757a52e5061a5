"""A file that holds a covariance or correlation matrix, whole or as one triangle."""

import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._errors import InputError, Note
from qspca._io.names import counted, unique
from qspca._io.options import flag
from qspca._io.scan import Block, Scan
from qspca._runtime import memory

_USUAL_ALPHA = 0.5  # at the least


def completed_matrix(whole: Block, scan: Scan, source: str) -> Block:
    """Check that the matrix is square and named alike on both sides, and fill in a triangle that was left out."""
    _check_square(whole, scan, source)
    values = whole.values
    if sp.issparse(values) or len(values) < 2:
        return whole
    memory.require(12 * values.size, f"The matrix in {source}", "use fewer variables")
    values = np.array(values, dtype=np.float64, copy=True if isinstance(values, np.memmap) else None)
    above = ~np.tri(len(values), dtype=bool)
    for side, empty, filled in (("lower", values, values.T), ("upper", values.T, values)):
        is_left_out = np.isnan(empty[above]).all() or (not empty[above].any() and filled[above].any())
        if is_left_out and not np.isnan(filled[above]).any():
            empty[above] = filled[above]
            scan.notes.append(f"Mirrored the {side} triangle to complete the matrix.")
    if np.isnan(values.diagonal()).all() and (np.abs(values[above]) <= 1).all():
        np.fill_diagonal(values, 1)
        scan.notes.append("Took the empty diagonal to be 1, as in a correlation matrix.")
    elif _may_hold_reliabilities(values):
        cure = "if it holds reliabilities or the like beside correlations, empty it or write 1 there."
        scan.notes.append(
            Note("covariance", "Took the diagonal, which is below 1, as variances", cure, is_serious=True)
        )
    return replace(whole, values=values)


def _may_hold_reliabilities(values: Floats) -> bool:
    """Whether the matrix is printed to a few digits, and its diagonal lies where alphas do."""
    diagonal = values.diagonal()
    is_like_alphas = np.median(diagonal) > _USUAL_ALPHA and diagonal.min() < 1 and diagonal.max() <= 1
    return bool(is_like_alphas and np.allclose(diagonal, diagonal.round(3), rtol=0, atol=1e-9))


def _check_square(whole: Block, scan: Scan, source: str) -> None:
    """Refuse a matrix that is not square, or whose rows are named otherwise than its columns."""
    rows, width = whole.values.shape
    if rows != width:
        raise InputError(
            f"{source} has {counted(rows, 'row')} and {counted(width, 'column')} of numbers, and a covariance matrix "
            f"is square; if these are samples, omit {flag('covariance', True)}."
        )
    if whole.index is None or not scan.named:
        return
    if list(whole.index) in ([str(i + first) for i in range(rows)] for first in (0, 1)):
        return
    for position, (row, column) in enumerate(zip(unique(whole.index, []), scan.columns, strict=True), 1):
        if bare_name(row) != bare_name(column):
            raise InputError(
                f"{source} calls row {position} {row!r} and column {position} {column!r}; a covariance matrix lists "
                "the same variables in the same order on both sides."
            )


def bare_name(name: str) -> str:
    """A name without what R changes in a header: '2 m' becomes 'X2.m'."""
    return re.sub(r"^X(?=[\d.])|[\W_]", "", name).casefold()
