"""Signs that a table was meant to be read with another option. A hint changes nothing."""

import re
import shlex
from collections import Counter

import numpy as np

from qspca._arrays import Floats
from qspca._errors import Note, listing
from qspca._io.known import counters_among, is_lineage, is_listed, plain_names
from qspca._io.looks_long import hint_of_long
from qspca._io.missing_codes import hints_of_codes
from qspca._io.names import counted, quoted
from qspca._io.options import flag
from qspca._table.table import Table

_CELLS_SEEN = 500_000
_MOST_SURVEY_COLUMNS, _MOST_NAMED = 5000, 8
_LEAST_FEATURES = 10
_TIMES_FAINTER = 10  # an isobaric tag leaks up to about a tenth of its signal into the next channel
_EDGE_ROWS = 5  # tools put up to so many counters before or after the features
_GENE = re.compile(r"ENS[A-Z]*[GT]\d+.*|.*_at|ILMN_\d+|cg\d{8}|[NX][MR]_\d+.*")
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z0-9.-]{1,14}")


@np.errstate(over="ignore", invalid="ignore")  # a guess from absurd values is no fault
def hints(table: Table, turned: bool, index_name: str | None, is_whole: bool = True) -> list[Note]:
    """A sentence for each sign. The table may be the first chunk of a stream only."""
    if not isinstance(table.values, np.ndarray) or table.n_samples is not None:
        return []
    if not turned and (long := hint_of_long(table, index_name)):
        return long  # the other signs would only be its symptoms
    n, d = table.shape
    head = np.asarray(table.values[: max(_CELLS_SEEN // d, 20)], dtype=np.float64)
    low, high = np.fmin.reduce(head), np.fmax.reduce(head)
    # What was given in words is an answer, whichever number it got.
    worded = table.options.get("column_codes", ())
    numeric = [j for j, name in enumerate(table.columns) if name not in worded]
    codes = hints_of_codes(head[:, numeric] if worded else head, [table.columns[j] for j in numeric]) if numeric else []
    found = _dwarfing_the_rest(table, low, high) if turned and not codes else []
    if table.index is not None and len(set(table.index)) < n:
        repeated = [name for name, count in Counter(table.index).items() if count > 1]
        found.append(Note("reading", f"Kept every row, although these names occur more than once: {quoted(repeated)}."))
    if is_whole and (
        empty := [table.columns[j] for j in np.flatnonzero(np.isnan(low)) if np.isnan(table.values[:, j]).all()]
    ):
        message = f"Every value is missing in {counted(len(empty), 'variable')}: {quoted(empty)}"
        cure = f"leave such out with {flag('drop', empty[0])}, or choose the others with {flag('select')}."
        found.append(Note("empty_columns", message, cure))
    found += codes + (_nearly_empty(table) if turned else _survey_weights(table, head, low))
    if d > 1 and (blank := np.flatnonzero(np.isnan(head).all(axis=1))).size:
        rows = [f"row {i + 1}" if table.index is None else repr(table.index[i]) for i in blank]
        found.append(Note("empty_rows", f"Kept as samples although every value is missing: {listing(rows)}."))
    if not turned and _begins_with_codes(head):
        found += _doubt("header", "Only the first row is all whole numbers", "it holds codes", flag("header_rows", 2))
    if n == d > 2 and _is_symmetric(head[:, : len(head)]):
        message, both = (
            "The table is square, and symmetric or triangular",
            f"{flag('covariance', True)} and {flag('n_samples')}",
        )
        found += _doubt("covariance", message, "it is a covariance or correlation matrix", both)
    is_told = turned or any("--transpose" in note for note in table.notes)
    if not is_told and table.index is not None and (features := _features_in_rows(table.index, d)):
        found += _doubt(
            "turned", f"The rows are named like {features}", "they are the variables", flag("transpose", True)
        )
    if n == len(head) > 3 and d > 1 and head[-1].all() and np.allclose(np.nansum(head[:-1], axis=0), head[-1], 1e-6, 0):
        cure = "if it holds totals, remove it from the file."
        found.append(Note("totals_row", "The last row equals the sum of the others", cure, is_serious=True))
    return found


def _doubt(kind: str, sign: str, meaning: str, option: str) -> list[Note]:
    return [Note(kind, sign, f"if {meaning}, pass {option}.", is_serious=True)]


def _survey_weights(table: Table, head: Floats, low: Floats) -> list[Note]:
    """Columns named as a survey's weights, beside answers in whole numbers."""
    is_whole = np.max(np.nan_to_num(head) % 1, axis=0) == 0
    if 2 * is_whole.sum() < len(is_whole) or len(is_whole) > _MOST_SURVEY_COLUMNS:
        return []
    plain = plain_names(table.columns)
    names = [name for j, name in enumerate(table.columns) if low[j] >= 0 and is_listed("survey_weights", plain[j])]
    if not names:
        return []
    drops = " ".join(f"--drop {shlex.quote(name)}" for name in names[:_MOST_NAMED])
    cure = (
        f"They are no answers; weight the rows by one with --weights {shlex.quote(names[0])} (weights= in Python), or "
        f"leave them out with {drops} (drop= in Python)."
    )
    return [Note("weights", f"Survey weights seem to be among the variables: {quoted(names)}.", cure, is_serious=True)]


def _nearly_empty(table: Table) -> list[Note]:
    """A few samples with a tiny part of the others' signal, as an unused channel picks up from its neighbours."""
    if table.index is None or table.shape[1] < _LEAST_FEATURES or np.fmin.reduce(table.values, axis=None) < 0:
        return []
    totals = np.nansum(table.values, axis=1)
    is_faint = totals < np.median(totals) / _TIMES_FAINTER
    if not 0 < is_faint.mean() <= 1 / 3 or totals[~is_faint].min() < np.median(totals) / 4:
        return []
    names = [table.index[i] for i in np.flatnonzero(is_faint)]
    sign = f"These samples have almost no signal beside the others: {quoted(names)}"
    return _doubt("unlike_sample", sign, "they are empty channels or blanks", flag("drop", names[0]))


def _dwarfing_the_rest(table: Table, low: Floats, high: Floats) -> list[Note]:
    """First or last rows of a turned table whose smallest value is ten times the largest of all the others."""
    if len(low) < 4 * _EDGE_ROWS:
        return []
    edges = [*range(_EDGE_ROWS), *range(-_EDGE_ROWS, 0)]
    largest = np.fmax.reduce(high[_EDGE_ROWS:-_EDGE_ROWS])
    names = [table.columns[j] for j in edges if low[j] / 10 > largest > 0]
    sign = f"These rows dwarf all others: {quoted(names)}"
    return _doubt("totals_row", sign, "they are totals or the like", flag("drop", names[0])) if names else []


def _begins_with_codes(head: Floats) -> bool:
    """Whether the first row is whole numbers, not all the same, above rows of mostly fractions."""
    whole = (head[:20] % 1 == 0).mean(axis=1)
    return min(head.shape) >= 5 and whole[0] == 1 and np.ptp(head[0]) > 0 and bool((whole[1:] < 0.5).all())


def _is_symmetric(corner: Floats) -> bool:
    corner = np.where(np.isnan(corner), corner.T, corner)
    if not np.isfinite(corner).all() or (np.diag(corner) <= 0).any():
        return False
    return np.allclose(corner, corner.T, rtol=0, atol=1e-3 * np.abs(corner).max())


def _features_in_rows(index: tuple[str, ...], n_columns: int) -> str:
    """'taxa' or 'genes' if the rows are named so."""
    if 2 * sum(map(is_lineage, index[:500])) > len(index[:500]):
        return "taxa"
    return "genes" if _are_rows_genes(index, n_columns) else ""


def _are_rows_genes(index: tuple[str, ...], n_columns: int) -> bool:
    """Probe identifiers, or very many short symbols with many stems. Samples are mostly one stem and a number."""
    names = index[:500]
    if counters_among(index[:5] + index[-5:]) or 2 * sum(bool(_GENE.fullmatch(name)) for name in names) > len(names):
        return True
    if len(index) < max(500, 5 * n_columns):
        return False
    if all(re.match(r"gene|probe|feature|protein|otu|asv", name, re.IGNORECASE) for name in names):
        return True
    symbols = [name for name in names if _SYMBOL.fullmatch(name) and not (name.isalpha() and name.istitle())]
    return 2 * len(symbols) > len(names) and len({re.sub(r"\d.*", "", name) for name in symbols}) > len(names) // 10
