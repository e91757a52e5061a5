"""Signs that a table was meant to be read with another option. A hint changes nothing."""

import re

import numpy as np

from qspca._arrays import Floats
from qspca._errors import listing
from qspca._io.options import flag
from qspca._table.table import Table

_MISSING_CODES = (-9, -99, -200, -666, -888, -999, -999.9, -9999, -99999, 99, 999, 9999, 99999)
_CELLS_SEEN = 500_000
_GENE = re.compile(r"ENS[A-Z]*[GT]\d+.*|.*_at|ILMN_\d+|cg\d{8}|[NX][MR]_\d+.*")
_SYMBOL = re.compile(r"[A-Za-z][A-Za-z0-9.-]{1,14}")


def hints(table: Table, turned: bool) -> list[str]:
    if not isinstance(table.values, np.ndarray) or table.n_samples is not None:
        return []
    n, d = table.shape
    head = np.asarray(table.values[: max(_CELLS_SEEN // d, 20)], dtype=np.float64)
    found = _missing_codes(head)
    if d > 1 and (empty := np.flatnonzero(np.isnan(head).all(axis=1))).size:
        rows = [f"row {i + 1}" if table.index is None else repr(table.index[i]) for i in empty]
        found.append(f"Kept as samples although every value is missing: {listing(rows)}.")
    if n == d > 2 and _is_symmetric(head[:, : len(head)]):
        found.append(
            f"The table is square and symmetric; if it is a covariance or correlation matrix, pass "
            f"{flag('covariance', True)} and {flag('n_samples')}."
        )
    if not turned and table.index is not None and n >= 500 and n >= 5 * d and _are_gene_like(table.index[:500]):
        found.append(
            f"There are far more named rows than columns; if the rows are variables such as genes, pass "
            f"{flag('transpose', True)}."
        )
    if n == len(head) > 3 and d > 1 and head[-1].all() and np.allclose(np.nansum(head[:-1], axis=0), head[-1], 1e-6, 0):
        found.append("The last row equals the sum of the others; if it holds totals, remove it from the file.")
    return found


def _missing_codes(values: Floats) -> list[str]:
    """A customary code that recurs far outside the other values of its column."""
    found = []
    for code in _MISSING_CODES:
        is_code = values == code
        columns = np.flatnonzero(is_code.sum(axis=0) >= (1 if code <= -99 else 3))
        others = np.where(is_code[:, columns], np.nan, values[:, columns])
        low, high = np.fmin.reduce(others, axis=0), np.fmax.reduce(others, axis=0)
        if code < 0:
            apart = (low - code > high - low) | ((low >= 0) & (is_code[:, columns].sum(axis=0) > 1))
        else:
            apart = code - high > 2 * (high - low)
        # In a wide table some column has such a value by chance, but then so have others within their range.
        if (
            apart.any()
            and 2 * is_code[:, columns[apart]].sum() > is_code.sum()
            and (values.shape[1] < 500 or apart.sum() > 2)
        ):
            found.append(
                f"The value {code} lies far from the rest of its column; if it means missing, pass "
                f"{flag('na_values', code)}."
            )
    return found


def _is_symmetric(corner: Floats) -> bool:
    if not np.isfinite(corner).all() or (np.diag(corner) <= 0).any():
        return False
    return np.allclose(corner, corner.T, rtol=0, atol=1e-3 * np.abs(corner).max())


def _are_gene_like(names: tuple[str, ...]) -> bool:
    """Probe identifiers, or short symbols with many stems. Samples are mostly one stem and a number, or words."""
    if 2 * sum(bool(_GENE.fullmatch(name)) for name in names) > len(names):
        return True
    if all(re.match(r"gene|probe|feature|protein|otu|asv", name, re.IGNORECASE) for name in names):
        return True
    symbols = [name for name in names if _SYMBOL.fullmatch(name) and not (name.isalpha() and name.istitle())]
    return 2 * len(symbols) > len(names) and len({re.sub(r"\d.*", "", name) for name in symbols}) > len(names) // 10
