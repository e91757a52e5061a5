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
    communities = split_by(partitions[0])
    # With few rows, some two of many groups always correlate.
    by_chance = critical_correlation(1 / len(communities) ** 2 / 10, freedom)

    def are_unrelated(parts: list[Indices]) -> bool:
        between = factor_correlations(correlations, [Group.principal(correlations, part) for part in parts])
        are_pairs = max(map(len, parts)) < FEWEST_MEMBERS  # two pairs are a scale only if they are alike
        return bool(np.abs(np.triu(between, 1)).max() < max(by_chance, ALIKE if are_pairs else UNRELATED))

    def parts_of(nodes: Indices) -> list[Indices]:
        second_sizes = np.array([np.sort(np.bincount(labels[nodes], minlength=2))[-2] for labels in partitions])
        is_pairs = any(np.all(np.unique(labels[nodes], return_counts=True)[1] == 2) for labels in partitions)
        least = 2 if is_pairs and second_sizes.max() == 2 else FEWEST_MEMBERS
        if not len(splits := np.flatnonzero(second_sizes >= least)):
            return [nodes]
        parts = [nodes[part] for part in split_by(partitions[splits[0]][nodes])]
        return parts if are_unrelated([part for part in parts if len(part) >= least]) else [nodes]

    return [part for nodes in communities for part in parts_of(nodes)]
