"""Undoes the joins that only the resolution made.

One resolution cannot suit groups of every size: modularity joins small ones, however clear they are (Fortunato and
Barthelemy 2007). So a community gives way to its parts where their factors are unrelated, beyond what they share with
the other communities too.
"""

from itertools import chain

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group, factor_correlations
from qspca._factors.louvain import split_by
from qspca._factors.thresholds import ALIKE, UNRELATED, critical_correlation


def split_communities(correlations: Covariance, partitions: list[Indices], freedom: float) -> list[Indices]:
    """The communities of the first partition, or their parts in the finer ones for as long as those are unrelated."""
    labels, communities = np.array(partitions), split_by(partitions[0])
    # With few rows, some two of many groups always correlate.
    by_chance = critical_correlation(1 / len(communities) ** 2 / 10, freedom)
    whole: list[Indices] = []
    known: dict[bytes, Group] = {}

    def principal(nodes: Indices) -> Group:
        if (key := nodes.tobytes()) not in known:
            known[key] = Group.principal(correlations, nodes)
        return known[key]

    while communities:
        cuts = [_first_cut(labels[:, nodes]) for nodes in communities]
        tested = [
            [nodes[part] for part in parts if len(part) >= fewest] or [nodes]
            for nodes, (parts, fewest) in zip(communities, cuts, strict=True)
        ]
        sets = [*chain.from_iterable(tested), *whole]
        owners = np.repeat(np.arange(len(tested) + 1), [*map(len, tested), len(whole)])
        between = np.abs(factor_correlations(correlations, [principal(nodes) for nodes in sets]))
        is_group, split = np.array([len(nodes) >= FEWEST_MEMBERS for nodes in sets]), []
        for i, (nodes, (parts, fewest)) in enumerate(zip(communities, cuts, strict=True)):
            own = between[owners == i]
            # Two pairs are a scale only if they are alike.
            bar = ALIKE if fewest < FEWEST_MEMBERS else _least_related(own[:, is_group & (owners != i)], freedom)
            if parts and np.triu(own[:, owners == i], 1).max() < max(bar, by_chance):
                split += [nodes[part] for part in parts]
            else:
                whole.append(nodes)
        communities = split
    return sorted(whole, key=lambda nodes: nodes[0])


def _least_related(with_others: Floats, freedom: float) -> float:
    """The correlation from which two parts count as related, given theirs with the factors of other communities.

    It lies a standard error above what is negligible. Beneath a strong common factor, that is measured beyond it.
    """
    are_many_alike = 2 * np.count_nonzero(with_others > ALIKE) >= with_others.size > 0  # far quicker than a quantile
    common = float(np.quantile(with_others, 1 / 4)) if are_many_alike else 0.0
    common = min(common, 1.0) if common > ALIKE else 0.0
    return float(common + UNRELATED * (1 - common) + freedom**-0.5)


def _first_cut(labels: Indices) -> tuple[list[Indices], int]:
    """The parts of one community under the first row of `labels` that gives two large enough, and that least size.

    They must be large enough for groups, unless the community is nothing but pairs.
    """
    in_order = np.sort(labels, axis=1)
    # Each row's parts are numbered from zero, in a range of its own.
    numbers = np.cumsum(np.diff(in_order, axis=1, prepend=in_order[:, :1]) != 0, axis=1)
    width = int(numbers.max()) + 2
    numbers += width * np.arange(len(labels))[:, None]
    sizes = np.sort(np.bincount(numbers.ravel(), minlength=width * len(labels)).reshape(-1, width), axis=1)
    second_sizes = sizes[:, -2]
    is_pairs = second_sizes.max() == 2 and ((sizes == 2) | (sizes == 0)).all(axis=1).any()
    fewest = 2 if is_pairs else FEWEST_MEMBERS
    rows = np.flatnonzero(second_sizes >= fewest)
    return split_by(labels[rows[0]]) if len(rows) else [], fewest
