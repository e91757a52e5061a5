"""Numbers that may stand for a missing value: far from their column, or right beside the scale of a questionnaire."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from qspca._arrays import Floats, standardized
from qspca._errors import Note
from qspca._io.names import counted, quoted
from qspca._io.options import flag

# Customary codes for missing, such as 99, -999, -99.99, 98, 777, -200 and -9, as `:g` writes their size.
_CUSTOMARY_CODE = re.compile(r"-?(9+[6-9]|9{2,}\.9+|7{2,}|8{2,}|6{3,})|-(200|[7-9])")
_MOST_CODES = 5

_MOST_LEVELS = 14  # answers from 0 to 10, and three codes
_LEAST_ITEMS, _MOST_ITEMS = 3, 1000  # wider tables of small whole numbers are counts or genotypes
_LEAST_ROWS, _LEAST_USES = 30, 3
_MOST_SKIPPED = 0.4  # a value that is given more often is an answer
_MOST_SKIPPED_UNSEEN = 0.25  # the same over all items, where no gap sets the value off
_LEAST_CORRELATION = 0.2  # for another item to say anything about this one
_ERRORS_APART = 4  # standard errors; wide, as one person's answers to several items are not independent

#: For each column, its distinct values in order and their counts.
_Levels = dict[int, tuple[np.ndarray, np.ndarray]]


def hints_of_codes(values: Floats, names: Sequence[str]) -> list[Note]:
    """A sentence for each value that looks like a code."""
    found = dict.fromkeys(_far_codes(values), "lies far from the rest of its column")
    if len(values) >= _LEAST_ROWS and _LEAST_ITEMS <= len(names) <= _MOST_ITEMS:
        levels = {j: np.unique(cells[~np.isnan(cells)], return_counts=True) for j, cells in enumerate(values.T)}
        items = {j: each for j, each in levels.items() if 2 < len(each[0]) <= _MOST_LEVELS and not (each[0] % 1).any()}
        beyond = _beyond_a_gap(items)
        for code, columns in (beyond or _ends_off_the_scale(values, items)).items():
            why = "lies outside the scale" if beyond else "does not behave like an end of the scale"
            where = f"{why} of {counted(len(columns), 'item')}, such as {names[columns[0]]!r}"
            found.setdefault(code, where)
            # The option applies to every column, so it must not take a valid answer unannounced.
            scales = {(items[j][0][0], items[j][0][-1]) for j in columns}
            valid = [
                names[j]
                for j, (seen, _) in levels.items()
                if code in seen and j not in columns and (seen[0], seen[-1]) not in scales
            ]
            found[code] += f", but may be a real value of {quoted(valid, 3)}" if valid else ""
    return [
        Note(
            "missing_code",
            f"The value {code:g} {reason}",
            f"if it means missing, pass {flag('na_values', f'{code:.15g}')}.",
            is_serious=True,
        )
        for code, reason in found.items()
    ]


def _far_codes(values: Floats) -> list[float]:
    """The values that recur far outside the other values of their columns. Zero is left to mean zero."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    candidates: Counter[float] = Counter()
    for extremes in (low, high):
        counts = (values == extremes).sum(axis=0)
        for j in np.flatnonzero((counts >= 3) | (extremes <= -97) & (extremes >= -99999)):
            if extremes[j] and (counts[j] >= 3 or _CUSTOMARY_CODE.fullmatch(f"{extremes[j]:g}")):
                candidates[float(extremes[j])] += int(counts[j])
    by_promise = sorted(candidates, key=lambda code: (not _CUSTOMARY_CODE.fullmatch(f"{code:g}"), -candidates[code]))
    return [code for code in by_promise[:_MOST_CODES] if _stands_apart(code, values, (low == code) | (high == code))]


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


def _beyond_a_gap(items: _Levels) -> dict[float, list[int]]:
    """The values that several items have beyond an unused one, as 8 or -1 beside answers from 1 to 5."""
    apart: dict[float, list[int]] = {}
    for j, (levels, counts) in items.items():
        runs = np.cumsum(np.diff(levels, prepend=levels[0]) > 1)
        is_scale = runs == np.bincount(runs, counts).argmax()
        scale, others = levels[is_scale], levels[~is_scale]
        # Answers with no middle step, such as -2, -1, 1, 2, are the same on both sides of their gap.
        is_mirrored = np.array_equal(levels - levels[0], levels[-1] - levels[::-1]) and len(others) == len(scale)
        if len(scale) < 2 or (is_mirrored and np.diff(levels).max() == 2):
            continue
        for level, count in zip(others, counts[~is_scale], strict=True):
            # The thin tail of a count has gaps by chance.
            n_at_end = counts[is_scale][-1 if level > scale[-1] else 0]
            if min(count, n_at_end) >= _LEAST_USES and count < _MOST_SKIPPED * counts.sum():
                apart.setdefault(float(level), []).append(j)
    return {code: columns for code, columns in apart.items() if len(columns) >= max(_LEAST_ITEMS, len(items) / 20)}


def _ends_off_the_scale(values: Floats, items: _Levels) -> dict[float, list[int]]:
    """The lowest or highest values that do not act as answers, as 0 for 'skipped' beside answers from 1 to 5."""
    found = {}
    for end, inwards in ((0, 1), (-1, -1)):
        ends = {j: levels[end] for j, (levels, _) in items.items() if len(levels) > 3}
        for code, n_items in Counter(ends.values()).items():
            having = [j for j in ends if ends[j] == code]
            columns = [j for j in having if _LEAST_USES <= items[j][1][end] < _MOST_SKIPPED * items[j][1].sum()]
            if 2 * len(columns) < n_items or len(columns) < _LEAST_ITEMS or (inwards == 1 and code > 0):
                continue
            if np.mean(values[:, having] == code) > _MOST_SKIPPED_UNSEEN:
                continue
            # An item that lacks the code has the same scale if it ends one step short of it.
            alike = [j for j in items if j not in columns and items[j][0][end] in (code, code + inwards)]
            answers = values[:, columns + alike]
            if _go_missing_together(answers[:, : len(columns)], code) or _breaks_the_trend(answers, code, inwards):
                found[float(code)] = columns
    return found


def _go_missing_together(answers: Floats, code: float) -> bool:
    """Whether several items have the code in exactly the same rows, as a skipped page has, and differ elsewhere."""
    is_code = answers == code
    patterns = Counter(map(bytes, is_code.T))
    pattern, n_items = patterns.most_common(1)[0]
    together = answers[:, [bytes(column) == pattern for column in is_code.T]]
    rows = np.frombuffer(pattern, dtype=bool)
    do_differ = np.mean(np.ptp(together[~rows], axis=1) > 0) > 0.5
    return bool(n_items >= _LEAST_ITEMS and rows.sum() >= 2 * _LEAST_USES and do_differ)


def _breaks_the_trend(answers: Floats, code: float, inwards: int) -> bool:
    """Whether those who give the code are less extreme on related items than those who give the step next to it.

    People at the true end of a scale are more extreme than that; people who skipped an item are about average.
    """
    # Some people favour both ends, and would seem to lean the other way if only one end were left out.
    far_end = np.median((np.fmax if inwards == 1 else np.fmin).reduce(answers))
    is_far = inwards * answers >= inwards * far_end
    n_others = np.maximum(np.count_nonzero(~np.isnan(answers) & (answers != code), axis=1), 1)
    habits = standardized(np.c_[(answers == code).sum(axis=1), is_far.sum(axis=1) / n_others])
    if habits[:, 0] @ habits[:, 1] > _ERRORS_APART * np.sqrt(len(answers)):  # those who give the code are such people
        return False
    valid = np.where((answers == code) | is_far, np.nan, answers)
    scores = standardized(valid)
    is_known = (~np.isnan(valid) & scores.any(axis=0)).astype(float)
    # What the related items that were answered say of each answer: larger is nearer the end in question. The
    # relations come from the other half of the rows, or chance ones would fit the steps and not the code.
    expected = np.empty_like(scores)
    for own, other in permutations((slice(0, None, 2), slice(1, None, 2))):
        weights = scores[other].T @ scores[other] / np.maximum(is_known[other].T @ is_known[other], 1)
        np.fill_diagonal(weights, 0)
        weights[np.abs(weights) < _LEAST_CORRELATION] = 0
        expected[own] = -inwards * (scores[own] @ weights) / (is_known[own] @ np.abs(weights))
    has_code = (answers == code).sum(axis=0) >= _LEAST_USES
    at_code, beside = (
        expected[(answers == level) & has_code & np.isfinite(expected)] for level in (code, code + inwards)
    )
    if min(len(at_code), len(beside)) < _LEAST_ROWS:
        return False
    error = np.sqrt(at_code.var() / len(at_code) + beside.var() / len(beside))
    return bool(at_code.mean() < beside.mean() / 2 and beside.mean() - at_code.mean() > _ERRORS_APART * error)
