"""The checks before a fit, and those after it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._checks.adjustment import adjustment_notes
from qspca._checks.answers import straight_liners
from qspca._checks.cells import fixed_totals, logged_counts, raw_counts, square_and_symmetric
from qspca._checks.dependence import dependence_notes
from qspca._checks.excerpt import Excerpt
from qspca._checks.one_level import only_in_some_levels
from qspca._checks.other_columns import columns_of_another_kind
from qspca._checks.row_level import following_the_rows
from qspca._covariance import Prepared
from qspca._errors import Note
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import as_data


def with_notes(prepared: Prepared) -> Prepared:
    """The same data with their excerpt, and with what it shows before any fit."""
    if (excerpt := Excerpt.of_prepared(prepared)) is None:
        return prepared
    cell_notes = (*_non_items(prepared), *_cell_notes(excerpt, prepared.preprocessing))
    return replace(prepared, excerpt=excerpt, cell_notes=cell_notes, row_notes=dependence_notes(prepared, excerpt))


def notes_after_fit(prepared: Prepared, components: Floats, background: Floats, runner: Runner) -> Iterator[Note]:
    """On the `components` that were found beyond the `background`, which is still in the prepared data."""
    if (excerpt := prepared.excerpt) is None:
        return
    yield from columns_of_another_kind(excerpt, prepared.preprocessing, components)
    if not len(background):
        yield from following_the_rows(prepared, excerpt, components)
    yield from adjustment_notes(prepared, excerpt, components, runner)
    yield from only_in_some_levels(prepared, excerpt, components, background, runner)


def notes_on_table(X: Any, options: Preprocessing) -> list[Note]:
    """What the raw cells alone suggest, for a table that is not being fitted."""
    if (excerpt := Excerpt.of(as_data(X))) is None:
        return []
    no_components = np.empty((0, excerpt.data.n_features))
    return [*_cell_notes(excerpt, options), *columns_of_another_kind(excerpt, options, no_components)]


def _cell_notes(excerpt: Excerpt, options: Preprocessing) -> Iterator[Note]:
    yield from square_and_symmetric(excerpt.data)
    for check in [logged_counts] if options.counts else [raw_counts, fixed_totals, straight_liners]:
        yield from check(excerpt)


def _non_items(prepared: Prepared) -> Iterator[Note]:
    """With `ordinal`, the variables that are no items."""
    if prepared.items is None:
        return
    if len(others := np.flatnonzero((prepared.variances > 0) & ~prepared.items.is_ordinal)):
        yield Note(
            "not_an_item",
            f"Column {prepared.data.describe(others)} has too many different values to be an item, so it is taken as "
            "a measurement, and its correlations with the items are polyserial.",
        )
