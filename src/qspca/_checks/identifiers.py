"""Columns that name a row's subject, and name some of them more than once."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices
from qspca._checks.first_rows import FirstRows
from qspca._checks.likeness import LEAST_DESIGN_EFFECT, largest_subject
from qspca._covariance.cells import Cells
from qspca._covariance.subjects import excess_variances
from qspca._table.data import dense_copy

_NUMBERED = r"[ ._-]?(id|no|nr|num|number|code|name)?"
_NAMES_A_SUBJECT = re.compile(
    rf"(subject|subj|patient|donor|participant|respondent|individual|person|animal|mouse){_NUMBERED}|id|pid|usubjid",
    re.IGNORECASE,
)
_MAY_NAME_A_SUBJECT = re.compile(rf"(sample|family|household|user){_NUMBERED}|.*id", re.IGNORECASE)
# With fewer values, a column called "patient" or "donor" more likely says whether a row is one.
_FEWEST_NAMES = 4
# An identifier that was taken for a variable stands at one end of the table.
_COLUMNS_AT_AN_END = 10
# A chi-squared variable of one degree of freedom passes this once in 1,000.
_BEYOND_CHANCE = 10.8


class Repeats(NamedTuple):
    """An identifier, and how it divides the rows that were looked at."""

    #: None for the rows' own names.
    column: str | None
    n_names: int
    n_rows: int


def repeated_identifier(first: FirstRows, adjusted: Collection[str]) -> Repeats | None:
    """An annotation whose name says that it holds subjects is believed. Any other must group rows that are alike."""
    n = len(first.cells)
    for name, values, is_believed in _candidates(first):
        codes = pd.factorize(values)[0]
        codes[codes < 0] = codes.max() + 1 + np.arange(np.sum(codes < 0))
        sizes = np.bincount(codes)
        typical_size = sizes @ sizes / n
        if name in adjusted or len(sizes) < _FEWEST_NAMES or typical_size < LEAST_DESIGN_EFFECT:
            continue
        if is_believed or (typical_size <= largest_subject(n) and _are_alike(first.cells, codes)):
            return Repeats(name, len(sizes), n)
    return None


def _candidates(first: FirstRows) -> Iterator[tuple[str | None, Any, bool]]:
    """Name, values, and whether the name alone shows an identifier."""
    rows = first.rows
    annotations = {} if rows.annotations is None else {str(name): each for name, each in rows.annotations.items()}
    for pattern in _NAMES_A_SUBJECT, _MAY_NAME_A_SUBJECT:
        for name in filter(pattern.fullmatch, annotations):
            yield name, annotations[name], pattern is _NAMES_A_SUBJECT
    keys = rows.names or ()
    for j in sorted({*range(len(keys))[:_COLUMNS_AT_AN_END], *range(len(keys))[-_COLUMNS_AT_AN_END:]}):
        if _NAMES_A_SUBJECT.fullmatch(keys[j]):
            column = rows.take_columns(np.array([j])).in_memory("A look at the first rows").values
            yield keys[j], dense_copy(column)[:, 0], False
    if rows.index is not None:
        index = rows.index if isinstance(rows.index, pd.Index) else pd.Index(rows.index)
        for level, title in enumerate(index.names):
            yield None, index.get_level_values(level), bool(_NAMES_A_SUBJECT.fullmatch(str(title)))


def _are_alike(cells: Floats, codes: Indices) -> bool:
    """Whether rows with the same code agree on the typical variable, both clearly and enough to matter."""
    n, d = cells.shape
    whole = Cells(cells, np.empty((n, 0)), np.empty((0, d)))
    excess = n * np.median(excess_variances(whole, codes, np.full((n, 1), n**-0.5)))
    return bool(1 + excess >= LEAST_DESIGN_EFFECT and n * excess / 2 > _BEYOND_CHANCE)
