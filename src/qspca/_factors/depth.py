"""What dividing counts by their rows' sizes leaves behind: a faint factor, which is no program."""

import numpy as np

from qspca._arrays import Floats, Mask, standardized
from qspca._factors.groups import Group, loading_matrix, mean_correlations
from qspca._factors.searched import Searched
from qspca._preprocessing.counts import row_totals
from qspca._table import Data
from qspca._table.passes import per_row

# Broad factors are faint below this share of the table's variance, and a group below this correlation of two members.
_FAINT_SHARE, _FAINT_CORRELATION = 0.15, 0.075
# A score follows the rows' totals if they explain this share of it, and what so many rows' worth of chance could add.
_LEAST_EXPLAINED, _ROWS_OF_CHANCE = 1 / 4, 10
# Where some programs take more of a row's total, all other variables fall together. So they rise with such a score
# well over half the time, where a real program leaves them alone or lowers them.
_SHARE_RISING = 2 / 3


def is_depth(searched: Searched, broad: Floats) -> bool:
    """Whether these orthonormal rows are faint and follow the totals. A treatment may follow them, but is strong."""
    sample = searched.sample
    if sample is None or not sample.preprocessing.counts:
        return False
    scores = sample.scores(broad, searched.runner)
    if scores.var(axis=0).sum() >= _FAINT_SHARE * sample.total_variance:
        return False
    basis = np.asarray(np.linalg.qr(standardized(scores))[0], dtype=np.float64)
    return bool(_are_enough(np.sum(_with_totals(searched, basis) ** 2, keepdims=True), len(scores))[0])


def are_left_by_sizes(searched: Searched, groups: list[Group]) -> Mask:
    """Which groups are faint, and either follow the totals or rise with most of the table."""
    sample, flags = searched.sample, np.zeros(len(groups), dtype=bool)
    if sample is None or not sample.preprocessing.counts:
        return flags
    faint = np.flatnonzero(mean_correlations(searched.correlations, groups) < _FAINT_CORRELATION)
    if not len(faint):
        return flags
    loadings = loading_matrix([groups[i] for i in faint], len(searched.varying))
    others = searched.varying & (loadings == 0)
    rising = np.sum((searched.correlations.times(loadings) > 0) & others, axis=1) / np.maximum(others.sum(axis=1), 1)
    scores = sample.scores(loadings * searched.covariance.inverse_deviations, searched.runner)
    follows_totals = _are_enough(_with_totals(searched, standardized(scores) / np.sqrt(len(scores))) ** 2, len(scores))
    flags[faint] = follows_totals | (rising > _SHARE_RISING + others.sum(axis=1).clip(1) ** -0.5)
    return flags


def _with_totals(searched: Searched, scores: Floats) -> Floats:
    """The correlation of each centred column of unit length with the log of the rows' totals."""
    assert searched.sample is not None
    depth = standardized(np.log1p(per_row(searched.sample.data, _totals, searched.runner)))
    return np.asarray(depth @ scores / np.sqrt(len(depth)))


def _are_enough(explained: Floats, n_rows: int) -> Mask:
    return explained > _LEAST_EXPLAINED + _ROWS_OF_CHANCE / n_rows


def _totals(piece: Data) -> Floats:
    return row_totals(piece.values)
