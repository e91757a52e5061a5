"""What the user is told of rows that are not independent."""

import shlex
from dataclasses import replace

import numpy as np

from qspca._checks import likeness
from qspca._checks.excerpt import Excerpt
from qspca._checks.first_rows import FirstRows
from qspca._checks.identifiers import Repeats, repeated_identifier
from qspca._covariance import Prepared, Worth
from qspca._covariance.subjects import indicators
from qspca._errors import Note

# In a smaller table, nothing can be told from how alike the rows are.
_FEWEST_ROWS, _FEWEST_VARIABLES = 12, 3
_HARM = "Chance patterns can then pass for real ones."
_NAME_SUBJECTS = "give each row's subject in a column, and name that with subject= (--subject NAME)"
_TAKE_DIFFERENCES = "analyse the differences between consecutive rows (for prices, the returns)"
_IF_REPEATED = f"If the rows are repeated measurements, {_NAME_SUBJECTS}."
_IF_SERIES = f"If the rows are a time series, {_TAKE_DIFFERENCES}."
_TO_COMPARE = f"To compare them, {_TAKE_DIFFERENCES}."
_AVERAGE = f"Average the copies, or {_NAME_SUBJECTS}."
_LEVELS = (
    "many variables drift from row to row, like series in levels, and such series correlate even when they are "
    "unrelated."
)
_COPIES = f"many have near copies, as replicates and repeated visits do. {_HARM}"
_NEIGHBOURS = f"each resembles the next. {_HARM}"


def dependence_notes(prepared: Prepared, excerpt: Excerpt) -> tuple[Note, ...]:
    """The plainest sign that the rows are not independent, if there is any. With `subject`, only series count."""
    first, options = FirstRows.of(prepared, excerpt.first), prepared.preprocessing
    cells = first.cells
    can_compare = len(cells) >= _FEWEST_ROWS and cells.shape[1] >= _FEWEST_VARIABLES
    has_order = can_compare and not first.is_sorted_by_answers
    if options.sampling and prepared.worth.n_units < prepared.worth.n_at_hand:
        subjects = Worth.of(first.rows.annotations, replace(options, weights=None), len(cells)).units
        within = cells - (indicators(subjects) @ cells / np.bincount(subjects)[:, None])[subjects]
        return _said(_LEVELS, _TO_COMPARE) if has_order and likeness.are_levels(likeness.series_of(within)) else ()
    if (repeats := repeated_identifier(first, options.adjust)) is not None:
        return _of_identifier(repeats, prepared.covariance.n_samples)
    if not can_compare:
        return ()
    series = likeness.series_of(cells)
    changes_slowly = has_order and likeness.are_levels(series)
    if changes_slowly and not likeness.has_jumps(series):
        return _said(_LEVELS, f"{_TO_COMPARE} {_IF_REPEATED}")
    if likeness.replicate_design_effect(cells) >= likeness.LEAST_DESIGN_EFFECT:
        return _said(_COPIES, f"{_AVERAGE} {_IF_SERIES}" if changes_slowly else _AVERAGE)
    if changes_slowly or (has_order and likeness.are_neighbours_alike(series)):
        return _said(_NEIGHBOURS, f"{_IF_REPEATED} {_IF_SERIES}")
    return ()


def _of_identifier(repeats: Repeats, n_samples: int) -> tuple[Note]:
    name = repeats.column
    rows = f"{'the first ' if repeats.n_rows < n_samples else ''}{repeats.n_rows:,} rows"
    if name is None:
        found, cure = f"{rows} have only {repeats.n_names:,} different names", _NAME_SUBJECTS
    else:
        found = f"{name!r} has only {repeats.n_names:,} different values in {rows}"
        cure = f"use subject={name!r} (--subject {shlex.quote(name)})"
    return _said(f"{found}. {_HARM}", f"To count each subject for what it is worth, {cure}.")


def _said(sign: str, cure: str) -> tuple[Note]:
    return (Note("dependent_rows", f"The rows are not independent: {sign}", cure, is_serious=True),)
