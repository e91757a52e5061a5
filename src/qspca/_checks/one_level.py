"""Groups that exist in only one study or batch, or in a few of many.

Adjusting takes out each level's mean, and leaves a group that lives within one level. Such a group may be the
strongest of all, and yet say nothing of the other levels.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import comb

from qspca._arrays import Floats, Indices
from qspca._checks.excerpt import Excerpt, centred, logged_columns
from qspca._covariance import Prepared
from qspca._errors import Note, listing
from qspca._preprocessing.scoring import Scorer
from qspca._ranking import strongest_first
from qspca._runtime.runner import Runner
from qspca._table.frames import label_text

# A group is judged by this many of its strongest members, and may be confined to this many levels.
_MEMBERS, _MOST_LEVELS = 12, 3
# Elsewhere, the members share less than this part of what they share in those levels, and correlate by less than this.
_LEFT_ELSEWHERE, _CORRELATION_ELSEWHERE = 0.15, 0.1
# The note is given by chance in about this share of fits.
_LEVEL = 0.01


def only_in_some_levels(
    prepared: Prepared, excerpt: Excerpt, components: Floats, background: Floats, runner: Runner
) -> Iterator[Note]:
    """A note for each covariate that has such groups."""
    adjust, rows = prepared.steps.adjust, excerpt.rows
    if adjust is None or not adjust.design.categorical or not len(components) or rows.annotations is None:
        return
    products, squares = _terms_of_scores(prepared, excerpt, components, background, runner)
    for name in adjust.design.categorical:
        codes, levels = pd.factorize(rows.annotations[name])
        places = {
            i: " and ".join(repr(label_text(levels[code])) for code in confined)
            for i in range(len(components))
            if len(confined := _confining_levels(products[:, i], squares[:, i], codes, len(components)))
        }
        if places:
            groups = listing([f"group {i + 1} only in {where}" for i, where in places.items()], 10)
            yield Note(
                "only_in",
                f"Not every group holds across the levels of {name!r}: the members go together for {groups}. Elsewhere "
                "they are unrelated, so this may be an artefact of that level, or something that it alone contains.",
                "Do not report such a group as common to all; to see what the others share, fit without that level.",
                is_serious=True,
                flags=[(i, f"only in {where}") for i, where in places.items()],
            )


def _terms_of_scores(
    prepared: Prepared, excerpt: Excerpt, components: Floats, background: Floats, runner: Runner
) -> tuple[Floats, Floats]:
    """For each row and group, the mean product of two different members, and their mean square.

    Their means over some rows are the members' covariance and variance there.
    """
    rows, steps = excerpt.rows, prepared.steps
    leading = [strongest_first(row)[:_MEMBERS] for row in components]
    columns = np.unique(np.concatenate(leading))
    cells = steps.adjust.take_columns(columns).apply(logged_columns(rows, steps, columns), rows.annotations)
    cells = (cells - steps.adjust.baseline[columns]) / prepared.scale[columns]
    if len(background):
        scorer = Scorer(replace(steps, robust=None), steps.adjust.baseline, prepared.scale, background)
        cells -= scorer.scores(rows, runner) @ background[:, columns]
    cells = centred(cells)
    products, squares = np.zeros((2, len(cells), len(components)))
    for i, members in enumerate(leading):
        terms, m = cells[:, np.searchsorted(columns, members)] * np.sign(components[i, members]), len(members)
        squares[:, i] = np.mean(terms**2, axis=1)
        products[:, i] = (terms.sum(axis=1) ** 2 / m - squares[:, i]) / max(m - 1, 1)
    return products, squares


def _confining_levels(products: Floats, squares: Floats, codes: Indices, n_groups: int) -> Indices:
    """The fewest levels outside which the members are unrelated; or none. They are at most half of the levels."""
    sizes, shared = np.bincount(codes), np.bincount(codes, products)
    order = np.argsort(-shared, kind="stable")
    for count in range(1, min(_MOST_LEVELS, len(sizes) // 2) + 1):
        is_inside = np.isin(codes, order[:count])
        inside, elsewhere = products[is_inside], products[~is_inside].mean()
        bound = min(_LEFT_ELSEWHERE * inside.mean(), _CORRELATION_ELSEWHERE * squares[~is_inside].mean())
        if inside.mean() <= 0 or elsewhere > bound:
            continue
        # A group that a few rows carry can fall into one level by chance. This is the number of rows that carry it.
        n_carrying = np.sum(np.maximum(inside, 0)) ** 2 / np.sum(np.maximum(inside, 0) ** 2)
        n_ways = min(comb(len(sizes), count), is_inside.mean() ** -count)
        return np.sort(order[:count]) if n_groups * n_ways * is_inside.mean() ** n_carrying < _LEVEL else order[:0]
    return order[:0]
