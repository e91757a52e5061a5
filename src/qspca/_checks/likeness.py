"""Rows that are more alike than independent rows would be, whatever factors or clusters those have.

Each check compares a row's nearest rows, in space or in order, with those a little farther away. Broad structure
acts on both alike, while dependence acts on the nearest only.
"""

import numpy as np

from qspca._arrays import Floats, standardized, unit_rows
from qspca._preprocessing.chunks import row_medians

#: Dependence is worth a warning once it makes the variance of a correlation this many times as large.
LEAST_DESIGN_EFFECT = 1.2
# Fewer sets of like rows are the conditions of an experiment, as far as the cells can show.
_FEWEST_SUBJECTS = 6
# Rows whose neighbours are looked at, and the further neighbours that tell how densely rows lie around each.
_PROBES, _FARTHER = 128, 24
# An exponential spacing is this many times the mean of two dozen others once in 4,000.
_CLEAR_GAP = 10.0
# Rows enough to tell a series from noise many times over.
_SERIES_ROWS = 500
# In levels, the typical change over L rows is sqrt(L) times that over one; in independent rows the two are equal.
# Twice marks an autocorrelation of 0.75 or more.
_LEVEL_GROWTH = 2.0
# A smaller share of rows with copies is a few rare clusters, and one of series in levels does not mark a table.
_SIZEABLE = 0.25
# Standard errors by which consecutive rows must be closer than others.
_CLEARLY = 4.0


def largest_subject(n_rows: int) -> int:
    """The most rows in a set that is taken for a subject. Sets with more rows than there are sets are clusters."""
    return min(int(np.sqrt(n_rows)), n_rows // _FEWEST_SUBJECTS)


def replicate_design_effect(cells: Floats) -> float:
    """One plus the sum of a row's squared correlations with its near copies, on average over the rows.

    Among independent rows from any smooth density, the spacings ``j log(d[j + 1] / d[j])`` of a row's distances to
    its neighbours are about independent and exponential, with a mean set by the local dimension (Levina and Bickel
    2004). Its near copies are the neighbours before a spacing that is far longer than those after it.
    """
    n, most = len(cells), largest_subject(len(cells)) - 1
    if most < 1:
        return 1.0
    # At unit length, a row's spread does not count.
    directions, probes = unit_rows(cells), np.unique(np.linspace(0, n - 1, _PROBES).astype(np.int64))
    distances = np.maximum(1 - directions[probes] @ directions.T, np.finfo(float).eps)
    distances[np.arange(len(probes)), probes] = np.inf
    count = min(most + _FARTHER, n - 1)
    nearest = np.sort(np.partition(distances, count - 1, axis=1)[:, :count], axis=1)
    spacings = np.arange(1, count) * np.diff(np.log(nearest), axis=1)
    excess, n_copies = np.zeros((2, len(probes)))
    for copies in range(1, most + 1):
        farther = spacings[:, copies : copies + _FARTHER]
        is_apart = spacings[:, copies - 1] > _CLEAR_GAP * farther.mean(axis=1)
        correlations = 1 - nearest[is_apart, :copies] / nearest[is_apart, copies + farther.shape[1], None]
        excess[is_apart], n_copies[is_apart] = np.sum(correlations**2, axis=1), copies
    has_copies = n_copies > 0
    n_subjects = round(n * np.mean(has_copies / (1 + n_copies)))
    return 1 + float(excess.mean()) if n_subjects >= _FEWEST_SUBJECTS and has_copies.mean() >= _SIZEABLE else 1.0


def series_of(cells: Floats) -> Floats:
    """The first rows without their leading principal component, along which they may simply have been sorted."""
    series = standardized(cells[:_SERIES_ROWS])
    score = series @ (series.T @ np.linspace(-1, 1, len(series)))
    for _ in range(3):
        score = series @ (series.T @ score)
        score /= np.linalg.norm(score) or 1.0
    return series - np.outer(score, score @ series)


def are_levels(series: Floats) -> bool:
    """Whether many variables wander, so that they change much more over several rows than over one.

    Medians pass over the few jumps between the clusters of a sorted table.
    """
    near, far = (_typical_changes(series, lag) for lag in (1, _far_lag(len(series))))
    # Among few rows, the ratio of two medians is itself noisy: its logarithm has a deviation of about 1.5 / sqrt(n).
    growth = max(_LEVEL_GROWTH, np.exp(_CLEARLY * 1.5 / np.sqrt(len(series))))
    return bool(np.mean(far > growth * near) >= _SIZEABLE)


def has_jumps(series: Floats) -> bool:
    """Whether the rows move in steps, with most variables changing at once, as they do from one subject to the next."""
    far = _typical_changes(series, _far_lag(len(series)))
    # From one subject to the next, about half of the variables change by more than their median over several rows.
    is_jump = np.mean(np.abs(np.diff(series, axis=0)) > far, axis=1) > 0.4
    return bool(is_jump.mean() * largest_subject(len(series)) > 0.5)


def are_neighbours_alike(series: Floats) -> bool:
    """Whether rows resemble the next one more than one a few places on, as visits in order and slow series do."""
    directions, lag = unit_rows(series), _far_lag(len(series))
    inner = np.arange(lag, len(series) - lag)
    near, far = (
        1 - np.stack([np.einsum("nd,nd->n", directions[inner], directions[inner + step]) for step in (-k, k)])
        for k in (1, lag)
    )
    closer = far[1] - near[1]
    if closer.mean() * np.sqrt(len(closer)) <= _CLEARLY * closer.std():
        return False
    # The nearer of the two sides lies within a subject at one step, and within a large cluster at both.
    correlation = 1 - np.median(near.min(axis=0) / np.maximum(far.min(axis=0), np.finfo(float).eps))
    # In a table sorted by class, that is a share of what varies within a class. Of all the variance it is less.
    squares = [np.sum((series[inner] - series[inner + step]) ** 2, axis=1) for step in (-1, 1, -lag, lag)]
    share = np.median(np.minimum(*squares[2:]) - np.minimum(*squares[:2])) / (2 * series.var(axis=0).sum())
    return bool(correlation > 0 and 1 + 2 * correlation * min(share, correlation) >= LEAST_DESIGN_EFFECT)


def _typical_changes(series: Floats, lag: int) -> Floats:
    """Each variable's median absolute change over `lag` rows."""
    return row_medians(np.abs((series[lag:] - series[:-lag]).T, order="C"))


def _far_lag(n_rows: int) -> int:
    """Beyond most subjects, and short of a cluster."""
    return max(2, round(0.6 * largest_subject(n_rows)))
