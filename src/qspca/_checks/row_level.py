"""Groups that only follow their rows' totals or level, as sequencing depth and uneven loading make them.

A row's level is what all its cells share. A group is no finding if its members have nothing else in common, and the
other variables follow the level as much as they do.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from qspca._arrays import Floats, Indices, standardized
from qspca._checks.answers import on_answer_scales
from qspca._checks.excerpt import Excerpt, centred, logged_columns, spread_over
from qspca._covariance import Prepared
from qspca._errors import Note, listing
from qspca._preprocessing.chunks import row_medians
from qspca._preprocessing.counts import row_totals
from qspca._table.sample import sample_rows

# Rows, members of a group and variables for the level. A mean correlation is then known to within about 0.02.
_ROWS, _MEMBERS, _VARIABLES = 1000, 16, 128
_FEWEST_ROWS, _FEWEST_VARIABLES, _FEWEST_OUTSIDERS = 12, 16, 3
# The level moves every variable the same way, so this share of the members' weight must have one sign.
_ONE_SIGN = 0.95
# The members correlate by the first figure or more, and beyond the level by the second at most, give or take chance.
# A bound of 0.1 would take the broadest sectors of a stock market for the market itself.
_LEAST_CORRELATION, _LEFT_CORRELATION = 0.15, 0.02
# With counts, a row's size has an error of its own, which the members share. So they may keep this share of their
# covariance.
_LEFT_BY_SIZE = 0.1
# The other variables' slope on the members, over the members' own. A level gives 1, and correlated factors their
# correlation.
_LEAST_SLOPE = 0.75
# Logarithms of amounts stay below the first figure, and vary by less than the second share of their mean.
_LARGEST_LOG, _SPREAD_OF_LOGS = 50, 0.3
# Below this typical count, zeros are common enough for a row's depth to move the logarithm even after scaling.
_LOW_COUNT = 5
# A group of such counts that is made by depth alone mostly correlates 0.3 to 0.6 with it, and by chance this seldom.
_FOLLOWS_DEPTH, _LEVEL = 0.3, 0.01

_SET_ASIDE = "set the level aside with background=1 (--background 1)"


def following_the_rows(prepared: Prepared, excerpt: Excerpt, components: Floats) -> Iterator[Note]:
    """For `components` that were found with no background set aside."""
    varying, squares = np.flatnonzero(prepared.variances > 0), components**2
    if len(excerpt.positions) < _FEWEST_ROWS or len(varying) < _FEWEST_VARIABLES:
        return
    positive = np.sum(squares * (components > 0), axis=1)
    one_signed = np.flatnonzero(np.maximum(positive, 1 - positive) >= _ONE_SIGN)
    groups = {int(i): np.flatnonzero(components[i]) for i in one_signed if np.count_nonzero(components[i]) > 1}
    if groups:
        excerpt = replace(excerpt, rows=sample_rows(excerpt.rows, _ROWS))
        yield from (_level_notes if prepared.steps.counts is None else _depth_notes)(prepared, excerpt, groups)


def _level_notes(prepared: Prepared, excerpt: Excerpt, groups: dict[int, Indices]) -> Iterator[Note]:
    """Without `counts`. Amounts are compared by their logarithms, in which a row's size is a level like any other."""
    reference = spread_over(np.flatnonzero(prepared.variances > 0), _VARIABLES)
    columns = np.union1d(reference, np.concatenate([spread_over(each, _MEMBERS) for each in groups.values()]))
    cells, in_reference = logged_columns(excerpt.rows, prepared.steps, columns), np.isin(columns, reference)
    if on_answer_scales(cells[:, in_reference]).any():  # there the level is a trait, or a way of answering
        return
    is_positive, are_logs = not (cells < 0).any(), prepared.preprocessing.log1p or prepared.data.was_logged
    are_amounts = is_positive and not are_logs and _look_like_amounts(cells)
    if are_amounts:
        cells = np.log(cells + np.min(cells, where=cells > 0, initial=np.inf) * (cells == 0).any())
    cells = centred(cells)
    level, found = row_medians(cells[:, in_reference]), []
    for i, members in groups.items():
        own, is_outside = cells[:, np.isin(columns, members)], in_reference & ~np.isin(columns, members)
        # With no others to compare, a single factor of values about zero is just what it seems.
        is_shared = is_positive if is_outside.sum() < _FEWEST_OUTSIDERS else _are_followed(own, cells[:, is_outside])
        # A group that holds half of the table measures the level better than a median that other groups pull at.
        is_most = 2 * len(members) >= np.count_nonzero(prepared.variances)
        if is_shared and _have_only(own, own.mean(axis=1) if is_most else level):
            found.append(i)
    if not found:
        return
    divide = "divide each row by its size with counts=True (--counts)"
    if are_amounts or prepared.preprocessing.log1p:
        what, cure = "totals", f"If the totals only reflect depth or loading, {divide}, or {_SET_ASIDE}."
    else:
        what, cure = "level", f"If the level only reflects loading or the like, {_SET_ASIDE}."
    why = "all the variables rise and fall together, and its members have nothing else in common"
    yield _note(found, f"only follows the rows' {what}: {why}.", cure)


def _depth_notes(prepared: Prepared, excerpt: Excerpt, groups: dict[int, Indices]) -> Iterator[Note]:
    """With `counts`: what dividing by a row's size leaves of it."""
    rows, ratio = excerpt.rows, prepared.steps.counts.median_ratio
    size_of = row_totals if ratio is None else ratio.sizes
    sizes = np.concatenate([size_of(piece.values) for piece in rows.pieces(keep_sparse=True)])
    groups = {i: spread_over(members, _MEMBERS) for i, members in groups.items()}
    columns = np.unique(np.concatenate(list(groups.values())))
    cells = logged_columns(rows, prepared.steps, columns)
    if prepared.steps.adjust is not None:
        cells = prepared.steps.adjust.take_columns(columns).apply(cells, rows.annotations)
    logs = standardized(np.log(np.where(sizes > 0, sizes, np.nan)))
    cells, depth = centred(cells), _ranks(logs)
    found, low = [], []
    for i, members in groups.items():
        own = cells[:, np.isin(columns, members)]
        if not _goes_with(standardized(own).sum(axis=1), depth, len(groups)):
            continue
        # In a shallow table, the kinds of cell or text differ in their totals as a matter of course.
        is_low = prepared.preprocessing.center and np.median(prepared.mean[members]) < np.log1p(_LOW_COUNT)
        if ratio is not None and is_low:
            low.append(i)
        elif _is_explained(standardized(own), np.column_stack([depth, logs, logs**2])):
            found.append(i)
    cure = "leave out the shallowest rows or the rarest variables, and see if it stays."
    if found:
        yield _note(found, "only follows the rows' totals: its members have nothing else in common", cure)
    if low:
        why = "Rare variables drop to zero together where few reads are left for them, so it may be no real group"
        yield _note(low, f"is made of low counts and follows the rows' depth. {why}", cure)


def _note(groups: list[int], finding: str, cure: str) -> Note:
    message = f"Group {listing([i + 1 for i in groups])} {finding}"
    return Note("row_level", message, cure, is_serious=True, flags=[(i, "follows the rows' level") for i in groups])


def _look_like_amounts(cells: Floats) -> bool:
    means, deviations = np.nansum(cells, axis=0) / len(cells), centred(cells).std(axis=0)
    return bool(np.nanmax(cells) > _LARGEST_LOG or np.mean(deviations > _SPREAD_OF_LOGS * means) > 0.5)


def _mean_covariance(cells: Floats) -> float:
    """Of two different centred columns."""
    n, m = cells.shape
    return float((np.sum(cells.sum(axis=1) ** 2) - np.sum(cells**2)) / (n * m * (m - 1)))


def _are_followed(members: Floats, others: Floats) -> bool:
    """Whether the typical other column covaries with the members nearly as they do with one another."""
    return bool(np.median(members.mean(axis=1) @ others) / len(members) > _LEAST_SLOPE * _mean_covariance(members) > 0)


def _without(cells: Floats, terms: Floats) -> Floats:
    terms = standardized(terms)
    return cells - terms @ np.linalg.lstsq(terms, cells)[0]


def _is_explained(members: Floats, terms: Floats) -> bool:
    """Whether the `terms` explain nearly all that the members share."""
    shared = _mean_covariance(members)
    return shared > _LEAST_CORRELATION and _mean_covariance(_without(members, terms)) < _LEFT_BY_SIZE * shared


def _have_only(members: Floats, level: Floats) -> bool:
    """Whether the members correlate, and are unrelated beyond the level."""
    n, m = members.shape
    bound = _LEFT_CORRELATION + 2 * np.sqrt(2 / (n * m * (m - 1)))  # two standard errors of a mean correlation
    before, after = (_mean_covariance(standardized(x)) for x in (members, _without(members, level[:, None])))
    return bool(before > max(_LEAST_CORRELATION, 2 * bound) and after < bound)


def _ranks(values: Floats) -> Floats:
    """Standardised. SciPy's statistics would take long to import for this alone."""
    return standardized(pd.Series(values).rank().to_numpy())


def _goes_with(score: Floats, depth: Floats, n_tests: int) -> bool:
    """By Spearman's correlation. `depth` holds standardised ranks."""
    n = len(score)
    r = min(abs(float(_ranks(score) @ depth)) / n, 1 - 1e-12)
    return bool(r > _FOLLOWS_DEPTH and 2 * n_tests * stdtr(n - 2, -r * np.sqrt((n - 2) / (1 - r * r))) < _LEVEL)
