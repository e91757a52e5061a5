"""Undoes the joins that only the resolution made.

One resolution cannot suit groups of every size: modularity joins small ones, however clear they are (Fortunato and
Barthelemy 2007). So a community gives way to its parts where their factors are unrelated.
"""

import numpy as np

from qspca._arrays import Indices
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group, factor_correlations
from qspca._factors.louvain import split_by
from qspca._factors.thresholds import ALIKE, UNRELATED, critical_correlation


def split_communities(correlations: Covariance, partitions: list[Indices], freedom: float) -> list[Indices]:
    """The communities of the first partition, or their parts in the first of the finer ones that cuts them."""
    communities, labels = split_by(partitions[0]), np.array(partitions)
    cuts = [_first_cut(labels[:, nodes]) for nodes in communities]
    tested = [
        (i, communities[i][part]) for i, (parts, fewest) in enumerate(cuts) for part in parts if len(part) >= fewest
    ]
    if not tested:
        return communities
    owners = np.array([i for i, _ in tested])
    between = factor_correlations(correlations, [Group.principal(correlations, nodes) for _, nodes in tested])
    likeness = np.abs(np.triu(between, 1) * (owners[:, None] == owners)).max(axis=1)
    # With few rows, some two of many groups always correlate.
    by_chance = critical_correlation(1 / len(communities) ** 2 / 10, freedom)
    split: list[Indices] = []
    for i, (nodes, (parts, fewest)) in enumerate(zip(communities, cuts, strict=True)):
        # Two pairs are a scale only if they are alike. Larger parts must be related by over a standard error.
        bar = UNRELATED + freedom**-0.5 if fewest == FEWEST_MEMBERS else ALIKE
        are_unrelated = bool(parts) and likeness[owners == i].max() < max(bar, by_chance)
        split += [nodes[part] for part in parts] if are_unrelated else [nodes]
    return split


def _first_cut(labels: Indices) -> tuple[list[Indices], int]:
    """The parts of one community under the first row of `labels` that gives two large enough, and that least size.

    They must be large enough for groups, unless the community is nothing but pairs.
    """
    sizes = [np.sort(np.unique(row, return_counts=True)[1]) for row in labels]
    second_sizes = np.array([each[-2] if len(each) > 1 else 0 for each in sizes])
    is_pairs = second_sizes.max() == 2 and any(np.all(each == 2) for each in sizes)
    fewest = 2 if is_pairs else FEWEST_MEMBERS
    rows = np.flatnonzero(second_sizes >= fewest)
    return split_by(labels[rows[0]]) if len(rows) else [], fewest
