"""What ``qspca read`` says of each column: its role, coding, range and gaps."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import listing
from qspca._io.names import ColumnsNote
from qspca._io.options import Options
from qspca._table import Chunks, Table
from qspca._table.answers import Coding
from qspca._text import counted, percent, shortened

_MOST_LINES = 80  # beyond this, columns that are alike share a line
_MOST_LISTED = 8  # among so many lines, the columns of one role that still get a line each
_MOST_COMPARED = 1000  # more variables are genes or the like, which come in every size
_MOST_LABELS = 1000  # that are told apart in one column
_CELLS_AT_ONCE = 10**6
_MOST_STEPS = 11  # of a rating scale


@dataclass(frozen=True)
class Column:
    """One column, or `count` that are alike."""

    name: str
    role: str
    coding: str = ""
    low: float = math.nan
    high: float = math.nan
    gaps: int | None = None
    examples: str = ""  # in place of a range
    count: int = 1

    def cells(self, n_rows: int) -> list[str]:
        span = f"{self.low:.6g}" if self.low == self.high else f"{self.low:.6g} to {self.high:.6g}"
        gaps = f"{self.gaps:,} ({percent(self.gaps / (n_rows * self.count))})" if self.gaps else "0"
        return [
            self.name if self.count > 1 else shortened(self.name, 40),
            self.role,
            self.coding,
            self.examples if math.isnan(self.low) else span,
            "" if self.gaps is None else gaps,
        ]

    def as_json(self) -> dict[str, Any]:
        ends = {name: end if math.isfinite(end) else None for name, end in (("low", self.low), ("high", self.high))}
        return {"name": self.name, "role": self.role, "coding": self.coding, **ends, "gaps": self.gaps}


class Tally:
    """The ends and gaps of every column, gathered over a table or its chunks."""

    def __init__(self, table: Table | Chunks, options: Options) -> None:
        self.table, self.options, self.n_rows = table, options, 0
        width = len(table.columns)
        self.low, self.high = np.full(width, np.nan), np.full(width, np.nan)
        self.gaps, self.has_fractions = np.zeros(width, dtype=np.int64), np.zeros(width, dtype=bool)
        self.first_names: tuple[str, ...] = ()
        self.annotations: dict[str, Column] = {}
        self.labels: dict[str, dict[object, None]] = {}

    def add(self, part: Table) -> None:
        # The size of a sparse matrix is the number of its stored cells.
        step = max(_CELLS_AT_ONCE * part.shape[0] // max(part.values.size, 1), 1)
        for start in range(0, part.shape[0], step):
            self._add_numbers(part.values[start : start + step])
        self.n_rows += part.shape[0]
        self.first_names = self.first_names or (part.index or ())[:3]
        for name, cells in () if part.annotations is None else part.annotations.items():
            self._add_annotation(str(name), cells)

    def _add_numbers(self, values: Any) -> None:
        if sp.issparse(values):
            columns, cells, width = values.indices, values.data.astype(float), values.shape[1]
            zeros = np.where(np.bincount(columns, minlength=width) < values.shape[0], 0, np.nan)
            for ends, extreme in ((self.low, np.fmin), (self.high, np.fmax)):
                extreme.at(ends, columns, cells)
                extreme(ends, zeros, out=ends)
            self.gaps += np.bincount(columns[np.isnan(cells)], minlength=width)
            self.has_fractions[columns[cells > np.floor(cells)]] = True
            return
        values = np.asarray(values, dtype=float)
        self.low, self.high = np.fmin(self.low, np.fmin.reduce(values)), np.fmax(self.high, np.fmax.reduce(values))
        self.gaps += np.isnan(values).sum(axis=0)
        self.has_fractions |= (values > np.floor(values)).any(axis=0)

    def _add_annotation(self, name: str, cells: pd.Series) -> None:
        so_far = self.annotations.get(name, Column(name, "annotation", gaps=0))
        column = replace(so_far, gaps=(so_far.gaps or 0) + int(cells.isna().sum()))
        if cells.dtype.kind in "iuf":
            low, high = np.fmin(so_far.low, cells.astype(float).min()), np.fmax(so_far.high, cells.astype(float).max())
            self.annotations[name] = replace(column, coding="numbers", low=float(low), high=float(high))
            return
        labels = self.labels.setdefault(name, {})
        if len(labels) <= _MOST_LABELS:
            labels |= dict.fromkeys(cells.dropna().unique()[: _MOST_LABELS + 1])
        count = f"over {_MOST_LABELS:,} labels" if len(labels) > _MOST_LABELS else counted(len(labels), "label")
        self.annotations[name] = replace(column, coding=count, examples=_examples(labels))

    def columns(self) -> Iterator[Column]:
        """The rows' names, the variables, and the annotations that no note has left out."""
        roles = _noted_roles(self.table.notes)
        if self.first_names:
            is_turned = self.options.transpose
            title = next((name for name, role in roles.items() if role == "row names" and not is_turned), "(names)")
            yield Column(title, "names the rows", examples=_examples(self.first_names, is_all=self.n_rows <= 3))
        codes, for_all = self.table.options.get("column_codes", {}), self.table.options.get("codes")
        for j, name in enumerate(self.table.columns):
            kind = "empty" if np.isnan(self.low[j]) else "numbers" if self.has_fractions[j] else "whole numbers"
            own = codes.get(name, for_all if self.options.transpose else None)
            coding = _ends_of(Coding.of(own)) if own else "constant" if self.low[j] == self.high[j] else kind
            yield Column(name, "variable", coding, float(self.low[j]), float(self.high[j]), int(self.gaps[j]))
        yield from (column for name, column in self.annotations.items() if roles.get(name, "row names") == "row names")


def left_out_columns(notes: Iterable[str], tally: Tally) -> Iterator[Column]:
    """Each with its reason, and with what it holds if it was kept as an annotation."""
    for name, role in _noted_roles(notes).items():
        if role != "row names":
            yield replace(tally.annotations.get(name, Column(name, "")), role=role)
        elif tally.options.transpose:
            yield Column(name, "names the variables", examples=_examples(tally.table.columns[:4]))


def summarised(columns: list[Column], n_rows: int) -> list[Column]:
    """All the columns if they are few, and otherwise a line for each set of those that are alike."""
    if len(columns) <= _MOST_LINES:
        return columns
    alike: dict[tuple[Any, ...], list[Column]] = {}
    for column in columns:
        alike.setdefault(_likeness(column, n_rows, len(columns)), []).append(column)
    lines = []
    for group in alike.values():
        lines += group if len(group) <= (_MOST_LISTED if len(alike) <= _MOST_LISTED else 1) else [_pooled(group)]
    return lines


def _likeness(column: Column, n_rows: int, n_columns: int) -> tuple[Any, ...]:
    """Variables are alike in their coding, gaps, sign and order of size, so that an odd one stands out."""
    if column.role != "variable":
        return (column.role,)
    kind = column.role, column.coding, 2 * (column.gaps or 0) > n_rows
    size = max(abs(column.low), abs(column.high))
    magnitude = 0 if not size > _MOST_STEPS else 1 + math.floor(math.log10(min(size, 1e300)) / 3)
    return kind if n_columns > _MOST_COMPARED else (*kind, column.low < 0, magnitude)


def _pooled(group: list[Column]) -> Column:
    first, codings = group[0], {column.coding for column in group}
    name = f"{len(group):,} columns: {shortened(first.name, 16)} … {shortened(group[-1].name, 16)}"
    if first.role != "variable":
        return Column(name, first.role, first.coding if len(codings) == 1 else "", count=len(group))
    low, high = min(column.low for column in group), max(column.high for column in group)
    return Column(name, first.role, first.coding, low, high, sum(each.gaps or 0 for each in group), count=len(group))


def _noted_roles(notes: Iterable[str]) -> dict[str, str]:
    return {name: note.role for note in notes if isinstance(note, ColumnsNote) for name in note.names}


def _examples(labels: Iterable[object], is_all: bool | None = None) -> str:
    texts = [shortened(label, 20) for label in labels]
    return listing(texts[:3]) + ("" if (len(texts) <= 3 if is_all is None else is_all) else ", …")


def _ends_of(coding: Coding) -> str:
    """The notes give the steps between."""
    steps = {number: word for word, number in reversed(list(coding.numbers.items())) if not math.isnan(number)}
    ends = dict.fromkeys(sorted(steps)[:: max(len(steps) - 1, 1)])
    return " … ".join(f"{shortened(steps[end], 24)} = {end:g}" for end in ends) or "numbers"
