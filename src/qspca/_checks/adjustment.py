"""Groups that `adjust` weakened or shifted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import betainc, chdtri, kolmogorov

from qspca._arrays import Floats, Mask
from qspca._checks.excerpt import Excerpt
from qspca._covariance import Prepared
from qspca._errors import Note, listing
from qspca._preprocessing.adjust import Adjust
from qspca._preprocessing.scoring import Scorer
from qspca._runtime.runner import Runner
from qspca._table import Data

# Each kind of note is given by chance in about this share of fits.
_LEVEL = 0.01
_FEWEST_IN_GROUP = 3
# Scores are examined only in a level that has this many rows in the excerpt.
_FEWEST_LEVEL_ROWS = 20
# The Kolmogorov-Smirnov distance from which levels differ in make-up. A threefold difference in spread gives 0.24.
_UNLIKE = 0.25
# A level's scores must have been moved by this many of the score's deviations for that to matter.
_NOTABLE_SHIFT = 0.25


def adjustment_notes(prepared: Prepared, excerpt: Excerpt, components: Floats, runner: Runner) -> Iterator[Note]:
    """For the `components` found in these data, whose background is still in them."""
    if (adjust := prepared.steps.adjust) is None or not adjust.rank:
        return
    covariates = listing([repr(name) for name in prepared.preprocessing.adjust])
    effects = adjust.effects / prepared.scale
    means = prepared.mean if prepared.preprocessing.center else adjust.baseline
    offsets = (means - prepared.mean) / prepared.scale  # which an uncentred covariance includes
    left = np.einsum("rd,rd->r", prepared.covariance.times(components), components) - (components @ offsets) ** 2
    if len(weakened := np.flatnonzero(_lost_most(effects @ components.T, left, prepared)) + 1):
        yield Note(
            "weakened_by_adjusting",
            f"Adjusting for {covariates} took away most of the variance of group {listing(weakened.tolist())}, so its "
            "scores hold only what is left.",
            "If the covariate goes with what you study, compare a fit without adjust.",
        )
    is_gone = _lost_most(effects, prepared.variances - offsets**2, prepared) & ~components.any(axis=0)
    if is_gone.sum() >= _FEWEST_IN_GROUP and _still_move_together(effects * is_gone, offsets, prepared):
        yield Note(
            "lost_by_adjusting",
            f"Adjusting for {covariates} took away most of the variance of {is_gone.sum():,} variables that are now in "
            f"no group: {prepared.data.describe(np.flatnonzero(is_gone))}. They still move together a little, so "
            "they may be a real group that goes with the covariate",
            "compare a fit without adjust.",
            is_serious=True,
        )
    if len(components) and adjust.design.levels:
        yield from _make_up_notes(prepared, adjust, excerpt.rows, components, runner)


def _freedom(prepared: Prepared) -> float:
    """Of the residuals, with the rows counted by their weights."""
    worth = prepared.worth
    return max((worth.n_counted - 1 - prepared.steps.adjust.rank) * worth.kish_rows / worth.n_counted, 1.0)


def _lost_most(effects: Floats, left: Floats, prepared: Prepared) -> Mask:
    """For each column of `effects`: whether its adjusted R^2 is above a half, and beyond what chance gives any."""
    freedom, rank = _freedom(prepared), len(effects)
    left = np.maximum(left, 0.0)
    total = left + np.sum(effects**2, axis=0)
    unexplained = np.divide(left, total, out=np.ones_like(left), where=total > 0)
    p_values = betainc(freedom / 2, rank / 2, unexplained)
    return (unexplained * (freedom + rank) / freedom < 0.5) & (p_values * len(left) < _LEVEL)


def _still_move_together(effects: Floats, offsets: Floats, prepared: Prepared) -> bool:
    """Whether the residuals vary along the covariates' main effect more than unrelated ones would.

    They do if the covariate acts through a factor that has a life of its own, and not if it is a plain batch effect.
    """
    from sklearn.utils.extmath import randomized_svd  # slow to import, and seldom needed

    direction = np.zeros(len(offsets))
    columns = np.flatnonzero(effects.any(axis=0))
    direction[columns] = randomized_svd(effects[:, columns], 1, random_state=0)[2][0]
    variance = prepared.covariance.times(direction[None])[0] @ direction - (offsets @ direction) ** 2
    if_unrelated = direction**2 @ (prepared.variances - offsets**2)
    freedom = _freedom(prepared)
    return bool(freedom * variance > chdtri(freedom, _LEVEL) * if_unrelated > 0)


def _make_up_notes(
    prepared: Prepared, adjust: Adjust, rows: Data, components: Floats, runner: Runner
) -> Iterator[Note]:
    """Levels that hold other kinds of rows than the rest.

    Subtracting each level's mean aligns levels that differ by a shift. If their scores are still distributed
    differently, the means differed because of what the levels hold, and like rows now get unlike scores.
    """
    assert rows.annotations is not None
    scores = Scorer(prepared.steps, prepared.mean, prepared.scale, components).scores(rows, runner)
    shifts = adjust.predicted(rows.annotations, adjust.effects @ (components / prepared.scale).T)
    for name in adjust.design.categorical:
        codes, levels = pd.factorize(rows.annotations[name])
        sizes = np.bincount(codes)
        compared = np.flatnonzero((sizes >= _FEWEST_LEVEL_ROWS) & (sizes <= len(codes) - _FEWEST_LEVEL_ROWS))
        if not len(compared):
            continue
        is_in = codes[:, None] == compared
        is_shifted = np.abs(shifts.T @ is_in / sizes[compared]) > _NOTABLE_SHIFT * scores.std(axis=0)[:, None]
        distances = np.array([_distances(score, is_in) for score in scores.T])
        p_values = kolmogorov(distances * np.sqrt(sizes[compared] * (1 - sizes[compared] / len(codes))))
        is_unlike = is_shifted & (distances > _UNLIKE) & (p_values * distances.size < _LEVEL)
        if is_unlike.any():
            unlike = listing([repr(str(level)) for level in levels[compared[is_unlike.any(axis=0)]]])
            groups = listing((np.flatnonzero(is_unlike.any(axis=1)) + 1).tolist())
            yield Note(
                "unlike_levels",
                f"The levels of {name!r} differ in their make-up ({unlike}), as when a batch lacks a cell type. "
                f"Adjusting then shifts the scores of group {groups}, so that like rows score differently in "
                "different levels.",
                "Compare scores only within a level, or fit without adjust.",
            )


def _distances(score: Floats, is_in: Mask) -> Floats:
    """The Kolmogorov-Smirnov distance between the rows of each column of `is_in` and all the others."""
    order = np.argsort(score)
    ends = np.flatnonzero(np.diff(score[order], append=np.inf))  # of the runs of equal scores
    inside, sizes = np.cumsum(is_in[order], axis=0)[ends], is_in.sum(axis=0)
    return np.abs(inside / sizes - (ends[:, None] + 1 - inside) / (len(score) - sizes)).max(axis=0)
