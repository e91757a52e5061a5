"""Whether a table that was read as wide is long, and which columns would make it wide.

In a long table two columns of labels cross, as samples and variables do, and there are few measurements beside them.
A panel of countries and years crosses too, so among more measurements the columns' names must agree.
"""

import re
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Indices
from qspca._errors import Note
from qspca._io.known import plain_names
from qspca._io.options import flag
from qspca._table.table import Table

# These patterns are for `plain_names`.
_OF_VARIABLES = re.compile(
    r"(.* )?(item|variable|var|question|measure|parameter|param(cd)?|feature|gene|protein|peptide|precursor|analyte"
    r"|assay|metabolite|compound|taxon|otu|species|indicator|series|metric|marker|target|ticker|symbol|test|key|field"
    r"|name)s?( ?(id|name|code|no|group)s?)?"
)
_OF_VALUES = re.compile(
    r"(.* )?(values?|val|resp|response|answer|rating|score|result|counts?|abundance|intensity|quantity|npx|expression"
    r"|concentration|aval)"
)
_OF_SAMPLES = re.compile(
    r"(.* )?(sample|subject|respondent|participant|person|patient|user|run|file|date|country|location|geo)( ?\w+)?|id"
)
_OF_ERRORS = re.compile(r"(.* )?(lower|upper|[lu]?c[il]|s[de]|(std ?)?err(or)?|moe)( .*)?")
_MOST_KEYS = 12  # columns of labels that are tried
_MOST_COLUMNS = 100  # the reports of mass spectrometers have up to about 70
_ROWS_SEEN = 50_000
_MOST_MEASURES, _MOST_TITLED_MEASURES = 2, 12
_MOST_FURTHER_KEYS = 3  # such as the year, the sex and the age group
_NEARLY_ALL = 0.95  # a few repeats are slips


class _Columns(NamedTuple):
    """Each column's cells as places among its distinct ones, and the names of the columns of each part."""

    places: dict[str, Indices]
    keys: list[str]
    measures: list[str]
    amounts: list[str]  # that a tool's layout has set aside, and that may be the values all the same
    labels: set[str]  # not among the variables


def hint_of_long(table: Table, index_name: str | None) -> list[Note]:
    """A note with the ``--long`` that fits, if one does."""
    if table.options.get("long") or table.shape[1] > _MOST_COLUMNS:
        return []
    numbers = dict(zip(table.columns, np.asarray(table.values[:_ROWS_SEEN], dtype=float).T, strict=True))
    labels: dict[str, Any] = {}
    if index_name is not None and table.index is not None:
        labels[index_name] = np.array(table.index[:_ROWS_SEEN], dtype=object)
    if table.annotations is not None and table.annotations.shape[1] <= _MOST_COLUMNS:
        labels |= {str(name): column.to_numpy() for name, column in table.annotations[:_ROWS_SEEN].items()}
    whole = [name for name, cells in numbers.items() if len(numbers) <= _MOST_KEYS and not (cells % 1).any()]
    places = {name: _places((labels | numbers)[name]) for name in [*labels, *whole]}
    if len(keys := _keys(list(places), places)) < 2:
        return []
    places |= {name: _places(cells) for name, cells in numbers.items() if name not in places}
    # A number that only goes with a label, such as a unit's code or a fragment's mass, is no measurement.
    measures = [
        name
        for name in numbers
        if places[name].any() and not any(key != name and _settles(places[key], places[name]) for key in keys)
    ]
    amounts = [name for name, cells in labels.items() if cells.dtype.kind == "f" and _is(name, _OF_VALUES)]
    columns = _Columns(places, keys, measures, amounts, set(labels))
    found = filter(None, (_reading(pair, columns) for pair in combinations(keys, 2)))
    if (best := max(found, key=lambda each: each[0], default=None)) is None:
        return []
    cure = f"if so, pass {flag('long', best[1])}."
    return [Note("long_table", "The table looks long, with one value a row", cure, is_serious=True)]


def _keys(names: list[str], places: dict[str, Indices]) -> list[str]:
    """The columns whose labels each come about thrice or more. Of a code and its name, the first stands for both."""
    keys: dict[bytes, str] = {}
    for name in sorted(names, key=lambda name: not (_is(name, _OF_SAMPLES) or _is(name, _OF_VARIABLES))):
        if 2 <= _count(places[name]) <= len(places[name]) / 3:
            keys.setdefault(places[name].tobytes(), name)
    return sorted(list(keys.values())[:_MOST_KEYS], key=names.index)


def _reading(pair: tuple[str, str], columns: _Columns) -> tuple[tuple[int, ...], str] | None:
    """The merits of these two columns as the sample and the variable, and the option; None if they are not."""
    places, keys, measures, amounts, labels = columns
    sample, variable = sorted(pair, key=lambda name: _is(name, _OF_VARIABLES) - 2 * _is(name, _OF_SAMPLES))
    others = [name for name in measures if name not in pair]
    n_samples, n_variables = _count(places[sample]), _count(places[variable])
    is_narrow = sum(not _is(name, _OF_ERRORS) for name in others) <= _MOST_MEASURES
    if not others or min(n_samples, n_variables) < 3 or not (is_narrow or _is(variable, _OF_VARIABLES)):
        return None
    cells = _joined(places[sample], places[variable])
    values = [name for name in [*others, *amounts] if _is(name, _OF_VALUES)] or others
    value = max(values, key=lambda name: (_settles(cells, places[name]), _count(places[name])))
    is_titled = _is(variable, _OF_VARIABLES) and _is(value, _OF_VALUES)
    n_pairs, named = _count(cells), [sample]
    # Two columns of measurements can be distinct in pairs too, but then most of their pairs never occur.
    is_crossed = 2 * n_pairs >= n_samples * n_variables and n_pairs > max(n_samples, n_variables)
    spare = [name for name in keys if name not in (*pair, value) and not _settles(places[name], places[variable])]
    while is_narrow and spare and len(named) <= _MOST_FURTHER_KEYS and not _settles(cells, places[value]):
        named.append(max(spare, key=lambda name: (_count(_joined(cells, places[name])), -_count(places[name]))))
        spare.remove(named[-1])
        cells = _joined(cells, places[named[-1]])
    is_settled, is_of_samples = _settles(cells, places[value]), _is(sample, _OF_SAMPLES)
    if not is_settled:
        is_long, named = is_narrow and is_titled and is_of_samples, [sample]
    elif is_titled and (len(named) == 1 or is_crossed):
        is_long = len(measures) <= _MOST_TITLED_MEASURES or n_variables > len(measures)
    elif is_crossed:  # answers in whole numbers cross as well, but then their pairs repeat
        is_long = is_narrow and (n_pairs >= _NEARLY_ALL * len(cells) or labels.issuperset(pair))
    else:  # as when each user rates a few films
        is_long = len(others) == len(named) == 1 and is_of_samples and labels.issuperset(pair)
    merits = (is_titled, is_of_samples, is_settled, -len(named), n_pairs)
    return (merits, f"{'+'.join(named)},{variable},{value}") if is_long else None


def _places(cells: Any) -> Indices:
    return pd.factorize(cells, use_na_sentinel=False)[0]


def _joined(first: Indices, second: Indices) -> Indices:
    return _places(first * _count(second) + second)


def _count(places: Indices) -> int:
    return int(places.max()) + 1


def _settles(key: Indices, values: Indices) -> bool:
    """Whether rows with the same key nearly always have the same value."""
    return _count(key) >= _NEARLY_ALL * _count(_joined(key, values))


def _is(name: str, pattern: re.Pattern[str]) -> bool:
    return pattern.fullmatch(plain_names([name])[0]) is not None
