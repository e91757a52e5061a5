"""Columns of another kind than the rest: page times among answers, age among taxa.

Most tables hold one kind of variable. A column is of another kind if the rest agree in something that it plainly
lacks. Where the rest differ among themselves, as the measurements of a wine do, nothing stands out.
"""

import shlex
from collections.abc import Iterator

import numpy as np

from qspca._arrays import Floats, Indices, Mask, standardized
from qspca._checks.answers import LARGEST_ANSWER, are_whole, on_answer_scales
from qspca._checks.excerpt import Excerpt, spread_over
from qspca._errors import Note
from qspca._preprocessing import Preprocessing
from qspca._text import counted

_FEWEST_ROWS, _MOST_NAMED = 20, 8
# A column is off the items' scale if this share of its cells is. A few stray ones are codes for missing answers.
_OFF_THE_SCALE = 0.25
# Descriptions of the samples are joined on at an end of a table: up to so many, and a quarter of it. Among thousands
# of variables, looking everywhere would always find a few odd ones.
_MOST_AT_AN_END = 30
# They form a block there, in which at least this share is plainly odd. A sex or a grade may pass for a count.
_SHARE_OF_BLOCK = 0.25
# The columns between the ends, which show what the table's kind is.
_FEWEST_OTHERS, _MOST_OTHERS = 8, 256
# Beyond all those others by this many typical deviations, or by this factor in its own, a column is in other units.
_OTHER_UNITS = 10
# A deviation over its mean. Amounts have more than the first, and age or weight less than the second. A column among
# amounts must also be this many times as steady as any of them.
_SPREAD_OF_AMOUNTS, _SPREAD_OF_DESCRIPTIONS, _STEADIER = 0.2, 0.35, 2.0
# A correlation that chance seldom gives in the fewest rows.
_OPPOSED = 0.4
# An amount grows in proportion to its row's total, with an elasticity of 1, and a description with one of 0. The
# estimate must be within the first number of standard errors of 0, and the second from 1.
_ABOUT, _CLEARLY = 3.0, 6.0
# The larger half of the rows must hold this many times the smaller half's total, for an elasticity to be measured.
_UNEVEN_TOTALS = 1.3


def columns_of_another_kind(excerpt: Excerpt, options: Preprocessing, components: Floats) -> Iterator[Note]:
    """The note is serious if such a column is a member, or counts toward the rows' totals."""
    cells, data = excerpt.cells, excerpt.data
    if len(cells) < _FEWEST_ROWS:
        return
    varies = np.fmax.reduce(cells) > np.fmin.reduce(cells)
    varies[list(data.only_in_totals)] = False
    candidates = np.flatnonzero(varies)
    with np.errstate(all="ignore"):  # a guess from absurd values is no fault
        is_odd, why = _unlike_the_rest(cells if varies.all() else cells[:, candidates], options.counts)
    if not len(columns := candidates[is_odd]):
        return
    shares = np.sum(components[:, columns] ** 2, axis=1)
    yield Note(
        "other_columns",
        f"Column {data.describe(columns)} seems to be of another kind than the rest, {why}.",
        f"If such columns only describe the samples, {_cure(data.column_keys, columns)}.",
        is_serious=options.counts or bool(shares.any()),
        flags=[(i, "other kind of column") for i in np.flatnonzero(shares > 0.5)],
    )


def _cure(keys: tuple[str, ...] | None, columns: Indices) -> str:
    if keys is None:
        return "leave them out"
    drops = " ".join(f"--drop {shlex.quote(keys[j])}" for j in columns[:_MOST_NAMED])
    rest = f" and so on for all {counted(len(columns), 'column')}, or --select the rest" * (len(columns) > _MOST_NAMED)
    return f"leave them out ({drops}{rest})"


def _unlike_the_rest(cells: Floats, are_counts: bool) -> tuple[Mask, str]:
    """The odd ones among columns that vary, and what the others have in common."""
    if not are_counts and (is_item := on_answer_scales(cells)).any():
        low, top = np.nanmin(cells[:, is_item]), np.nanmax(cells[:, is_item])
        n_off = np.sum((np.abs(cells) > max(top, LARGEST_ANSWER if top > 2 else 2 * top)) | ~are_whole(cells), axis=0)
        is_odd = ~is_item & (n_off > _OFF_THE_SCALE * np.sum(~np.isnan(cells), axis=0))
        return is_odd, f"which are whole numbers from {low:g} to {top:g}"
    d = cells.shape[1]
    width, is_odd = min(_MOST_AT_AN_END, d // 4), np.zeros(d, dtype=bool)
    if d - 2 * width < _FEWEST_OTHERS:
        return is_odd, ""
    ends, others = np.r_[:width, d - width : d], cells[:, spread_over(np.arange(width, d - width), _MOST_OTHERS)]
    signs = [sign(cells[:, ends], others) for sign in (_in_other_numbers, _not_amounts, _in_other_units)]
    is_odd[ends] = np.any([found for found, _ in signs], axis=0)
    is_odd = _in_first_block(is_odd) | _in_first_block(is_odd[::-1])[::-1]
    return is_odd, next((f"which {why}" for found, why in signs if (found & is_odd[ends]).any()), "")


def _in_first_block(is_odd: Mask) -> Mask:
    """Those among the longest run of first columns in which they are common."""
    half = is_odd & (np.arange(len(is_odd)) < len(is_odd) / 2)
    lengths = 1 + np.flatnonzero(half & (np.cumsum(half) >= _SHARE_OF_BLOCK * np.arange(1, len(half) + 1)))
    return half & (np.arange(len(half)) < lengths.max(initial=0))


def _in_other_numbers(ends: Floats, others: Floats) -> tuple[Mask, str]:
    """Whole numbers among fractions, or the reverse."""
    of_ends, of_others = (np.sum(~are_whole(x), axis=0) / np.sum(np.abs(x) > 0, axis=0) for x in (ends, others))
    if of_others.min() > 0.5:
        return of_ends == 0, "have fractions"
    return (of_ends > 0.5) & (of_others.max() == 0), "are whole numbers"


def _in_other_units(ends: Floats, others: Floats) -> tuple[Mask, str]:
    """A size or a spread far from those of the others. Amounts come in all sizes, so theirs is a relative spread."""
    (means, deviations), (their_means, theirs) = _tamed_moments(ends), _tamed_moments(others)
    if np.nanmin(others) >= 0 and not np.median(theirs) < _SPREAD_OF_AMOUNTS * np.median(their_means):
        least = np.min(theirs / their_means, where=theirs > 0, initial=np.inf)
        is_steady = deviations / means < min(_SPREAD_OF_DESCRIPTIONS, least / _STEADIER)
        # The largest part of a fixed total is steady too, but falls as the others rise.
        is_part = standardized(np.nansum(others, axis=1)) @ standardized(ends) / len(ends) < -_OPPOSED
        return is_steady & ~is_part & (deviations > 0), "vary far more for their size"
    if not theirs.max() < _OTHER_UNITS * theirs.min():
        return np.zeros(len(means), dtype=bool), ""
    is_scaled = (deviations > 0) & _is_beyond(np.log(deviations), np.log(theirs), np.log(_OTHER_UNITS))
    return is_scaled | _is_beyond(means, their_means, _OTHER_UNITS * np.median(theirs)), "are all of one size"


def _tamed_moments(cells: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, with the outer twentieths drawn in, so that a wild cell does not count."""
    ordered, last = np.sort(cells, axis=0), np.sum(~np.isnan(cells), axis=0, keepdims=True) - 1  # NaN is sorted last
    cut = np.ceil(last / 20).astype(np.int64)
    cells = np.clip(cells, *(np.take_along_axis(ordered, at, axis=0) for at in (cut, last - cut)))
    return np.nanmean(cells, axis=0), np.nanstd(cells, axis=0)


def _not_amounts(ends: Floats, others: Floats) -> tuple[Mask, str]:
    """Columns that stay as they are where all the others rise and fall with their row's total."""
    # The rows are divided by half of the columns and compared by the other half, as any column follows its own noise.
    none, sizes, totals = np.zeros(ends.shape[1], dtype=bool), *(np.nansum(others[:, i::2], axis=1) for i in (0, 1))
    is_large = sizes > np.median(sizes)
    growth = np.log(totals[is_large].sum() / totals[~is_large].sum() * (~is_large).sum() / is_large.sum())
    if np.nanmin(others) < 0 or not growth > np.log(_UNEVEN_TOTALS):
        return none, ""

    def is_steady(cells: Floats) -> Mask:
        halves = cells[is_large], cells[~is_large]
        counts = [np.sum(~np.isnan(half), axis=0) for half in halves]
        means = [np.nansum(half, axis=0) / count for half, count in zip(halves, counts, strict=True)]
        variance = sum(
            np.nansum((x / m - 1) ** 2, axis=0) / n**2 for x, m, n in zip(halves, means, counts, strict=True)
        )
        change, error = np.log(means[0] / means[1]), np.sqrt(variance)
        return (np.abs(change) < _ABOUT * error) & (growth - change > _CLEARLY * error)

    return none if is_steady(others).any() else is_steady(ends), "rise and fall with their row's total"


def _is_beyond(values: Floats, others: Floats, least_gap: float) -> Mask:
    """Outside the others' range by that range itself, and by `least_gap`."""
    return np.maximum(values - others.max(), others.min() - values) > max(np.ptp(others), least_gap)
