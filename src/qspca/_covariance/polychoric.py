"""Correlations of the normal variables behind items with few categories.

An item is taken to be a standard normal variable cut at thresholds. The thresholds come from the item's own shares,
and each pair's correlation from its table of counts by maximum likelihood: the two-step estimate of Olsson (1979),
Psychometrika 44, 443-460.
"""

import math

import numpy as np
from scipy.special import ndtri

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance.pairwise import nearest_semidefinite
from qspca._runtime import memory
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans

#: A rating from 0 to 10 is the longest scale in common use. With more categories, Pearson's correlation loses little.
MOST_CATEGORIES = 11
# Two rows always lie on a line.
_LEAST_OVERLAP = 3
_LARGEST_CORRELATION = 0.999
# Stands for an infinite threshold: the normal tail beyond it is below rounding error.
_FAR = 9.0
# A cell's probability is a difference of numbers near 1, so anything smaller is rounding error.
_LEAST_PROBABILITY = 1e-14
_TOLERANCE, _MOST_STEPS = 1e-6, 50
# Six Gauss-Legendre nodes to each panel of this many radians give the bivariate normal to about ten digits.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)
_PANEL = 0.3


def polychoric_correlations(cells: Floats, ordinal: Mask | None = None, weights: Floats | None = None) -> Floats:
    """The semi-definite correlation matrix of `cells`, of shape (n, d) with NaN in the gaps.

    Only the order of an item's values counts, so they may be logged or standardised, but not adjusted or winsorised.
    `ordinal` says which columns are items; by default those that `are_ordinal`. Two items get the polychoric
    correlation, an item and another column the polyserial, and two others Pearson's, each from the rows that have both.
    A constant column has zeros throughout, even on the diagonal. With `weights`, every count is a sum of them.
    """
    cells, weights = _with_weights(cells, weights)
    d = cells.shape[1]
    memory.require(64 * d * d + 32 * cells.size, f"The polychoric matrix of {d:,} variables", "use fewer variables")
    items = np.flatnonzero(are_ordinal(cells) if ordinal is None else ordinal)
    codes, thresholds, n_categories = _categories(cells[:, items], weights)
    matrix = np.zeros((d, d)) if len(items) == d else _polyserial(cells, weights, items, codes, thresholds)
    among_items = np.zeros((len(items), len(items)))
    Runner.current().each(
        lambda block: _fill_pairs(codes, weights, thresholds, n_categories, block.start, block.stop, among_items),
        spans(len(items), 16),
        "Polychoric correlations",
    )
    matrix[np.ix_(items, items)] = among_items + among_items.T
    varies = np.fmax.reduce(cells, axis=0) > np.fmin.reduce(cells, axis=0)
    matrix *= np.outer(varies, varies)
    np.fill_diagonal(matrix, 1.0)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # correlations estimated pair by pair need not fit one table
        matrix = nearest_semidefinite(matrix)
    return matrix * np.outer(varies, varies)


def are_ordinal(cells: Floats) -> Mask:
    """Which columns have at most `MOST_CATEGORIES` values, with two rows or more to a value on average."""
    ordered = np.sort(cells, axis=0)
    n_values = 1 + np.count_nonzero(np.diff(ordered, axis=0) > 0, axis=0)
    return (n_values <= MOST_CATEGORIES) & (2 * n_values <= np.count_nonzero(~np.isnan(cells), axis=0))


def pairwise_pearson(cells: Floats, weights: Floats | None = None) -> Floats:
    """Each pair's correlation among the rows that have both; zero where these are too few or do not vary."""
    is_weighted, (cells, weights) = weights is not None, _with_weights(cells, weights)
    observed = (~np.isnan(cells)).astype(np.float64)
    values = np.nan_to_num(cells - np.nansum(cells, axis=0) / np.maximum(observed.sum(axis=0), 1))
    overlap, present = observed.T @ observed, observed * weights[:, None]
    sums, raw_squares = values.T @ present, (values**2).T @ present
    means = sums / np.where(overlap > 0, observed.T @ present if is_weighted else overlap, 1.0)
    values *= np.sqrt(weights)[:, None]
    squares = raw_squares - sums * means
    spread = np.sqrt(np.where(squares > 1e-12 * raw_squares, squares, 0.0))
    spread = spread * spread.T * (overlap >= _LEAST_OVERLAP)
    return np.divide(values.T @ values - sums * means.T, spread, out=np.zeros_like(spread), where=spread > 0)


def _with_weights(cells: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The rows that count, and their weights with a mean of 1."""
    if weights is None:
        return cells, np.ones(len(cells))
    return cells[weights > 0], weights[weights > 0] / weights[weights > 0].mean()


def _categories(cells: Floats, weights: Floats) -> tuple[np.ndarray, Floats, Indices]:
    """For each item: its rows' categories (-1 in a gap), the edges of its categories, and their number."""
    n, d = cells.shape
    codes, n_categories = np.full((d, n), -1, dtype=np.int8), np.zeros(d, dtype=np.int64)
    thresholds = np.full((d, MOST_CATEGORIES + 1), _FAR)
    thresholds[:, 0] = -_FAR
    for j, column in enumerate(cells.T):
        observed = ~np.isnan(column)
        codes[j, observed] = np.unique(column[observed], return_inverse=True)[1]
        counts = np.bincount(codes[j, observed], weights[observed])
        n_categories[j] = len(counts)
        thresholds[j, 1 : max(len(counts), 1)] = ndtri(np.cumsum(counts)[:-1] / (counts.sum() or 1.0))
    return codes, thresholds, n_categories


def _polyserial(cells: Floats, weights: Floats, items: Indices, codes: np.ndarray, thresholds: Floats) -> Floats:
    """Right for every pair but two items.

    Scored by the mean of the normal variable within each category, an item correlates with any other normal variable
    at the hidden correlation times the score's own deviation.
    """
    scored, deviations = np.array(cells, dtype=np.float64), np.ones(cells.shape[1])
    for j, code, edges in zip(items, codes, thresholds, strict=True):
        observed = code >= 0
        shares = np.bincount(code[observed], weights[observed]) / (weights[observed].sum() or 1.0)
        means = -np.diff(np.exp(-(edges[: len(shares) + 1] ** 2) / 2)) / np.sqrt(2 * np.pi) / shares
        scored[observed, j] = means[code[observed]]
        deviations[j] = np.sqrt(shares @ means**2) or 1.0
    matrix = pairwise_pearson(scored, weights) / np.outer(deviations, deviations)
    return np.clip(matrix, -_LARGEST_CORRELATION, _LARGEST_CORRELATION)


@kernel
def _fill_pairs(
    codes: np.ndarray, weights: Floats, thresholds: Floats, n_categories: Indices, start: int, stop: int, out: Floats
) -> None:
    """The rows from `start` to `stop` of the lower triangle."""
    for i in range(start, stop):
        for j in range(i):
            a, b = n_categories[i], n_categories[j]
            if min(a, b) < 2:
                continue
            table = np.zeros((a, b))
            for row in range(codes.shape[1]):
                if codes[i, row] >= 0 and codes[j, row] >= 0:
                    table[codes[i, row], codes[j, row]] += weights[row]
            if _smooth(table):
                out[i, j] = _most_likely(table, thresholds[i, : a + 1], thresholds[j, : b + 1])


@kernel
def _smooth(table: Floats) -> bool:
    """Whether the table says anything of a correlation. One that would give exactly 1 or -1 is changed in place.

    That happens when no two rows are ordered in opposite ways (or none in the same way), as by chance with a rare
    answer. Such a table is mixed with that of independent items, which keeps its margins, until its empty cells hold
    half a row in all. For two yes-or-no items this is the usual correction for continuity.
    """
    a, b = table.shape
    by_row, by_column, total = np.zeros(a), np.zeros(b), 0.0
    has_concordant = has_discordant = False
    leftmost, rightmost = b, -1  # of the cells in use in the rows above
    for p in range(a):
        first, last = b, -1
        for q in range(b):
            if table[p, q] > 0:
                first, last = min(first, q), q
                by_row[p] += table[p, q]
                by_column[q] += table[p, q]
                total += table[p, q]
        has_concordant |= last > leftmost
        has_discordant |= first < rightmost
        leftmost, rightmost = min(leftmost, first), max(rightmost, last)
    if total < _LEAST_OVERLAP or not (has_concordant or has_discordant):
        return False
    if not (has_concordant and has_discordant):
        expected_in_empty = 0.0
        for p in range(a):
            for q in range(b):
                expected_in_empty += (table[p, q] == 0) * by_row[p] * by_column[q] / total
        share = 0.5 / max(expected_in_empty, 1.0)
        for p in range(a):
            for q in range(b):
                table[p, q] += share * (by_row[p] * by_column[q] / total - table[p, q])
    return True


@kernel
def _most_likely(table: Floats, row_edges: Floats, column_edges: Floats) -> float:
    """Steps by the score over its squares (Berndt, Hall, Hall and Hausman), then by secants, within a bracket."""
    below, density = np.zeros((len(row_edges), len(column_edges))), np.zeros((len(row_edges), len(column_edges)))
    low, high, rho, last_rho, last_score = -_LARGEST_CORRELATION, _LARGEST_CORRELATION, 0.0, 0.0, 0.0
    for step in range(_MOST_STEPS):
        _bivariate_normal(row_edges, column_edges, rho, below, density)
        score = curvature = 0.0
        for p in range(table.shape[0]):
            for q in range(table.shape[1]):
                probability = below[p + 1, q + 1] - below[p, q + 1] - below[p + 1, q] + below[p, q]
                if probability > _LEAST_PROBABILITY:
                    slope = (
                        density[p + 1, q + 1] - density[p, q + 1] - density[p + 1, q] + density[p, q]
                    ) / probability
                else:  # the logarithm of so far a tail falls at about this rate
                    slope = math.log(_LEAST_PROBABILITY) * rho / (1 - abs(rho))
                score += table[p, q] * slope
                curvature += table[p, q] * slope * slope
        if score == 0:
            break
        low, high = (rho, high) if score > 0 else (low, rho)
        if step:
            curvature = (last_score - score) / (rho - last_rho)
        last_rho, last_score = rho, score
        rho += score / curvature
        if not low < rho < high:
            rho = (low + high) / 2
        if abs(rho - last_rho) < _TOLERANCE:
            break
    return rho


@kernel
def _bivariate_normal(row_edges: Floats, column_edges: Floats, rho: float, below: Floats, density: Floats) -> None:
    """The distribution function and the density at each corner.

    The density is also the function's derivative in rho (Plackett 1954), and is integrated over ``arcsin(rho)``.
    """
    a, b = len(row_edges) - 1, len(column_edges) - 1
    for q in range(b + 1):
        below[a, q] = math.erfc(-column_edges[q] / math.sqrt(2)) / 2
    for p in range(a):
        share = math.erfc(-row_edges[p] / math.sqrt(2)) / 2
        for q in range(b + 1):
            below[p, q] = share * below[a, q]
    angle = math.asin(rho)
    n_panels = math.ceil(abs(angle) / (_PANEL * math.sqrt(math.cos(angle))))  # the integrand is steep near 1
    for panel in range(n_panels):
        for node in range(len(_NODES)):
            sine = math.sin(angle * (panel + (_NODES[node] + 1) / 2) / n_panels)
            weight = _NODE_WEIGHTS[node] * angle / (4 * math.pi * n_panels)
            for p in range(1, a):
                for q in range(1, b):
                    below[p, q] += weight * _bell(row_edges[p], column_edges[q], sine)
    for p in range(1, a):
        for q in range(1, b):
            density[p, q] = _bell(row_edges[p], column_edges[q], rho) / (2 * math.pi * math.sqrt(1 - rho * rho))


@kernel
def _bell(h: float, k: float, rho: float) -> float:
    return math.exp((rho * h * k - (h * h + k * k) / 2) / (1 - rho * rho))
