"""Answers on rating scales: how to know them, and respondents who give one answer to all."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Floats, Indices, Mask, standardized
from qspca._checks.excerpt import Excerpt
from qspca._errors import Note, listing

#: A rating scale ends here at most.
LARGEST_ANSWER = 10
# A survey has a few such scales, and some other columns such as age.
_MOST_SCALES, _LEAST_ITEM_SHARE = 5, 0.8
# With its page times and other records, an export may have only this share of items. Ticks and genotypes look much
# like rare counts and like the yes-or-no columns of any table, so they must be the most, with few other ceilings.
_LEAST_SHARE_OF_RATINGS, _LEAST_SHARE_OF_TICKS, _MOST_SCALES_OF_TICKS = 1 / 3, 0.7, 4
# Items share their scale with others, and this share of the answers is at its top. Counts reach theirs about once.
_FEWEST_ON_A_SCALE, _FEWEST_ON_SCALES, _LEAST_AT_THE_TOP = 3, 6, 0.02
# Cells count as whole numbers if this share of them is; the rest may have been imputed.
_MOSTLY = 0.9
# The cost of comparing the items' correlations grows as the square of their number.
_MOST_COMPARED_COLUMNS = 300

# Among fewer items, many attentive respondents give one answer to all.
_FEWEST_ITEMS = 8
# Straight-liners are reported once they move the correlations by this much, as a root mean square.
_NOTABLE_CHANGE, _FEWEST_STRAIGHT_LINERS = 0.04, 3
# People at the end of a trait come with neighbours who differ in an answer or two. Straight-liners far outnumber them.
_NEARLY_THE_SAME, _EXCESS_OVER_NEIGHBOURS = 2, 2


def look_like_answers(cells: Floats) -> bool:
    """Whether most columns end at one of a few ceilings, as ratings and ticks do, and counts do not."""
    tops = np.fmax.reduce(cells, axis=0)
    ceilings, n_columns = np.unique(tops[tops > 0], return_counts=True)
    is_scale = ceilings <= LARGEST_ANSWER
    on_scales = n_columns[is_scale].sum() if is_scale.sum() <= _MOST_SCALES else 0
    return bool(max(on_scales, n_columns.max()) >= _LEAST_ITEM_SHARE * n_columns.sum())


def on_answer_scales(cells: Floats) -> Mask:
    """The items of a questionnaire: whole numbers that end where several others do. None in any other table."""
    tops = np.fmax.reduce(cells, axis=0)
    is_whole = are_whole(cells).mean(axis=0) >= _MOSTLY
    ceilings, n_columns = np.unique(tops[is_whole & (tops > 0)], return_counts=True)
    is_scale = (ceilings <= LARGEST_ANSWER) | (n_columns >= _LEAST_SHARE_OF_TICKS * len(tops))
    is_item = is_whole & np.isin(tops, ceilings[is_scale & (n_columns >= _FEWEST_ON_A_SCALE)])
    if is_item.sum() < _FEWEST_ON_SCALES or np.sum(is_scale & (n_columns >= _FEWEST_ON_A_SCALE)) > _MOST_SCALES:
        return np.zeros(len(tops), dtype=bool)
    at_the_top = np.median(np.sum(cells[:, is_item] == tops[is_item], axis=0))
    if np.median(tops[is_item]) > 2:
        are_enough = is_item.mean() >= _LEAST_SHARE_OF_RATINGS
    else:
        are_enough = is_item.mean() >= _LEAST_SHARE_OF_TICKS and is_scale.sum() <= _MOST_SCALES_OF_TICKS
    return is_item & (are_enough and at_the_top > max(_LEAST_AT_THE_TOP * len(cells), 1))


def straight_liners(excerpt: Excerpt) -> Iterator[Note]:
    """Respondents with one answer to every item, if they sway the correlations."""
    cells = excerpt.cells
    answers = cells[:, _rating_items(cells)[:_MOST_COMPARED_COLUMNS]]
    if answers.shape[1] < _FEWEST_ITEMS:
        return
    n_answered = np.count_nonzero(~np.isnan(answers), axis=1)
    is_straight = np.zeros(len(answers), dtype=bool)
    for answer in np.unique(answers[answers == np.floor(answers)]):
        n_others = np.where(n_answered >= _FEWEST_ITEMS, n_answered - np.sum(answers == answer, axis=1), np.inf)
        n_neighbours = np.count_nonzero((n_others > 0) & (n_others <= _NEARLY_THE_SAME))
        if np.count_nonzero(n_others == 0) > _EXCESS_OVER_NEIGHBOURS * n_neighbours:
            is_straight |= n_others == 0
    if is_straight.sum() < _FEWEST_STRAIGHT_LINERS or is_straight.mean() > 0.5:
        return
    change = _correlations(answers) - _correlations(answers[~is_straight])
    if np.sqrt(np.mean(change**2)) >= _NOTABLE_CHANGE:
        yield Note(
            "straight_liners",
            f"About {is_straight.mean():.0%} of the rows give the same answer to every item, such as row "
            f"{listing(excerpt.name_rows(np.flatnonzero(is_straight)[:3]))}. That makes unrelated items rise and fall "
            "together, and hides reversed ones.",
            "Leave these rows out, unless such answers are sincere.",
            is_serious=True,
        )


def _rating_items(cells: Floats) -> Indices:
    """The columns of small whole numbers with three or more answers, if most of them end at the same ceiling."""
    low, high = np.fmin.reduce(cells, axis=0), np.fmax.reduce(cells, axis=0)
    items = np.flatnonzero((high - low >= 2) & (np.maximum(high, -low) <= LARGEST_ANSWER))
    items = items[are_whole(cells[:, items]).mean(axis=0) >= _MOSTLY]
    if not len(items):
        return items
    ceilings, n_columns = np.unique(high[items], return_counts=True)
    ceiling = ceilings[n_columns.argmax()]
    return items[high[items] == ceiling] if 2 * n_columns.max() > len(items) else items[:0]


def are_whole(cells: Floats) -> Mask:
    """A missing cell counts as whole."""
    return ~(cells > np.floor(cells))


def _correlations(cells: Floats) -> Floats:
    """With missing cells at their column's mean, and zero for a constant column."""
    cells = standardized(cells)
    cells /= np.maximum(np.linalg.norm(cells, axis=0), 1.0)
    return cells.T @ cells
