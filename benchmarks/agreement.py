"""How well groups that were found match known ones."""

from collections.abc import Collection, Sequence

import numpy as np


def f1_table(found: Sequence[Collection[int]], truth: Sequence[set[int]]) -> np.ndarray:
    """A row for each group found, a column for each known one."""
    table = np.zeros((max(len(found), 1), len(truth)))
    for row, members in zip(table, map(set, found), strict=False):
        row[:] = [2 * len(known & members) / (len(known) + len(members)) for known in truth]
    return table


def agreement(found: Sequence[Collection[int]], truth: Sequence[set[int]]) -> float:
    """The harmonic mean of recovery and relevance, each a mean of best F1 scores."""
    table = f1_table(found, truth)
    recovery, relevance = table.max(axis=0).mean(), table.max(axis=1).mean()
    return float(2 * recovery * relevance / (recovery + relevance)) if recovery else 0.0
