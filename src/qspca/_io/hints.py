"""Signs that a table was meant to be read with another option. A hint changes nothing."""

import re
from collections import Counter

import numpy as np

from qspca._arrays import Floats
from qspca._errors import listing
from qspca._io.known import counters_among
from qspca._io.names import counted, quoted
from qspca._io.options import flag
from qspca._table.table import Table

_CELLS_SEEN = 500_000
# Customary codes for missing, such as 99, -999, -99.99, 98, 777, -200 and -9, as `:g` writes their size.
_CUSTOMARY_CODE = re.compile(r"-?(9+[6-9]|9{2,}\.9+|7{2,}|8{2,}|6{3,})|-(200|[7-9])")
_MOST_CODES = 5
_EDGE_ROWS = 5  # tools put up to so many counters before or after the features
_GENE = re.compile(r"ENS[A-Z]*[GT]\d+.*|.*_at|ILMN_\d+|cg\d{8}|[NX][MR]_\d+.*")
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z0-9.-]{1,14}")


@np.errstate(over="ignore", invalid="ignore")  # a guess from absurd values is no fault
def hints(table: Table, turned: bool, is_whole: bool = True) -> list[str]:
    """A sentence for each sign. The table may be the first chunk of a stream only."""
    if not isinstance(table.values, np.ndarray) or table.n_samples is not None:
        return []
    n, d = table.shape
    head = np.asarray(table.values[: max(_CELLS_SEEN // d, 20)], dtype=np.float64)
    low, high = np.fmin.reduce(head), np.fmax.reduce(head)
    codes = _missing_codes(head, low, high)
    found = (
        [] if codes else _dwarfing_the_rest(table, low, high) if turned else _off_the_common_scale(table, head, high)
    )
    if table.index is not None and len(set(table.index)) < n:
        repeated = [name for name, count in Counter(table.index).items() if count > 1]
        found.append(f"Kept every row, although these names occur more than once: {quoted(repeated)}.")
    if is_whole and (
        empty := [table.columns[j] for j in np.flatnonzero(np.isnan(low)) if np.isnan(table.values[:, j]).all()]
    ):
        found.append(
            f"Every value is missing in {counted(len(empty), 'variable')}: {quoted(empty)}; leave such out with "
            f"{flag('drop', empty[0])}, or choose the others with {flag('select')}."
        )
    found += codes
    if d > 1 and (blank := np.flatnonzero(np.isnan(head).all(axis=1))).size:
        rows = [f"row {i + 1}" if table.index is None else repr(table.index[i]) for i in blank]
        found.append(f"Kept as samples although every value is missing: {listing(rows)}.")
    if not turned and _begins_with_codes(head):
        found.append(f"Only the first row is all whole numbers; if it holds codes, pass {flag('header_rows', 2)}.")
    if n == d > 2 and _is_symmetric(head[:, : len(head)]):
        found.append(
            f"The table is square, and symmetric or triangular; if it is a covariance or correlation matrix, pass "
            f"{flag('covariance', True)} and {flag('n_samples')}."
        )
    if not turned and table.index is not None and _are_rows_genes(table.index, d):
        found.append(f"The rows are named like genes; if they are the variables, pass {flag('transpose', True)}.")
    if n == len(head) > 3 and d > 1 and head[-1].all() and np.allclose(np.nansum(head[:-1], axis=0), head[-1], 1e-6, 0):
        found.append("The last row equals the sum of the others; if it holds totals, remove it from the file.")
    return found


def _missing_codes(values: Floats, low: Floats, high: Floats) -> list[str]:
    """A value that recurs far outside the other values of its columns. Zero is left to mean zero."""
    candidates: Counter[float] = Counter()
    for extremes in (low, high):
        counts = (values == extremes).sum(axis=0)
        for j in np.flatnonzero((counts >= 3) | (extremes <= -97) & (extremes >= -99999)):
            if extremes[j] and (counts[j] >= 3 or _CUSTOMARY_CODE.fullmatch(f"{extremes[j]:g}")):
                candidates[float(extremes[j])] += int(counts[j])
    by_promise = sorted(candidates, key=lambda code: (not _CUSTOMARY_CODE.fullmatch(f"{code:g}"), -candidates[code]))
    return [
        f"The value {code:g} lies far from the rest of its column; if it means missing, pass "
        f"{flag('na_values', f'{code:.15g}')}."
        for code in by_promise[:_MOST_CODES]
        if _stands_apart(code, values, (low == code) | (high == code))
    ]


def _stands_apart(code: float, values: Floats, is_extreme: np.ndarray) -> bool:
    """Whether the code is far from the rest in the columns where it is extreme. A customary one need be less far."""
    is_customary = _CUSTOMARY_CODE.fullmatch(f"{code:g}") is not None
    columns = values[:, is_extreme]
    counts = (columns == code).sum(axis=0)
    # Surveys use neighbouring codes, such as 98 for 'refused' and 99 for 'not asked'.
    others = np.where(np.abs(columns - code) <= (2 if is_customary else 0), np.nan, columns)
    low, high = np.fmin.reduce(others), np.fmax.reduce(others)
    gap, span = np.maximum(low - code, code - high), high - low
    if is_customary and code < 0:
        apart = (gap > span / 4) & (counts >= 3) | (gap > span) & (code <= -99) | (low >= 0) & (counts > 1)
    elif is_customary:
        apart = (gap > 2 * span) & (counts >= 3)
    else:  # two levels, such as 0 and 1, are far apart by any measure; 9 among answers from 1 to 5 is just enough
        apart = (gap >= span * (1 if code == 9 else 3)) & (span > 0) & (counts >= 3)
    # In a wide table some column has such a value by chance, but then so have others within their range.
    if not apart.any() or (values.shape[1] >= 500 and apart.sum() <= 2):
        return False
    return 2 * counts[apart].sum() > np.count_nonzero(values == code)


def _off_the_common_scale(table: Table, head: Floats, high: Floats) -> list[str]:
    """A few columns such as age or duration beside many answers or genotypes that share one largest value."""
    top, count = Counter(high[~np.isnan(high)].tolist()).most_common(1)[0] if not np.isnan(high).all() else (0, 0)
    if top <= 0 or count < max(6, 0.7 * len(high)):
        return []
    names = [table.columns[j] for j in np.flatnonzero(high > 3 * top) if np.nanmedian(head[:, j]) > 2 * top]
    if not names:
        return []
    return [
        f"Most variables go up to {top:g}, and these far higher: {quoted(names)}; if they only describe the samples, "
        f"pass {flag('drop', names[0])}."
    ]


def _dwarfing_the_rest(table: Table, low: Floats, high: Floats) -> list[str]:
    """First or last rows of a turned table whose smallest value is ten times the largest of all the others."""
    if len(low) < 4 * _EDGE_ROWS:
        return []
    edges = [*range(_EDGE_ROWS), *range(-_EDGE_ROWS, 0)]
    largest = np.fmax.reduce(high[_EDGE_ROWS:-_EDGE_ROWS])
    names = [table.columns[j] for j in edges if low[j] / 10 > largest > 0]
    cure = flag("drop", names[0]) if names else ""
    return (
        [f"These rows dwarf all others: {quoted(names)}; if they are totals or the like, pass {cure}."] if names else []
    )


def _begins_with_codes(head: Floats) -> bool:
    """Whether the first row is whole numbers, not all the same, above rows of mostly fractions."""
    whole = (head[:20] % 1 == 0).mean(axis=1)
    return min(head.shape) >= 5 and whole[0] == 1 and np.ptp(head[0]) > 0 and bool((whole[1:] < 0.5).all())


def _is_symmetric(corner: Floats) -> bool:
    corner = np.where(np.isnan(corner), corner.T, corner)
    if not np.isfinite(corner).all() or (np.diag(corner) <= 0).any():
        return False
    return np.allclose(corner, corner.T, rtol=0, atol=1e-3 * np.abs(corner).max())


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
