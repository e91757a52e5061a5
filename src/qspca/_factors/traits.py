"""The coarser levels. Groups are joined along the regression graph, and then by the graph of their own scores."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Gram
from qspca._factors.communities import best_partitions, coarser_resolution, weight_between
from qspca._factors.graph import regression_graph
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, score_correlations
from qspca._factors.louvain import louvain, split_by
from qspca._factors.merging import merged
from qspca._factors.proposals import Communities
from qspca._factors.search import Found
from qspca._factors.searched import Searched
from qspca._factors.thresholds import SAME, UNRELATED, critical_correlation, differ

# A level must join its groups more closely than the one above it does, by this many standard errors.
_STANDARD_ERRORS = 1.5


def find_traits(found: Found) -> list[list[Group]]:
    """The levels above the groups, the coarsest first."""
    searched, cores, groups = found.communities.searched, found.cores, found.groups
    between = score_correlations(searched.correlations, cores)
    ancestors, last_strength = np.arange(len(cores)), np.inf
    levels: list[list[Group]] = []
    families = _neighbourhoods(found.communities, cores)
    if len(families) == len(cores):
        families = _families(searched, cores)
    while len(families) < len(cores):
        parents = np.empty(len(cores), dtype=np.int64)
        for parent, family in enumerate(families):
            parents[family] = parent
        were_apart, ancestors = ancestors[:, None] != ancestors, parents[ancestors]
        signs = _signs_within(between, ancestors)
        joined = (between * np.outer(signs, signs))[were_apart & (ancestors[:, None] == ancestors)]
        strength = np.abs(joined).mean()
        if last_strength - strength < _STANDARD_ERRORS * (1 - strength**2) / np.sqrt(searched.freedom):
            del levels[0]  # it joined some of these groups no more closely than the rest
        if joined.mean() < UNRELATED + searched.freedom**-0.5:
            break  # it only lumps unrelated groups, and so would any above it
        cores, groups = _joined(searched, cores, families), _joined(searched, groups, families)
        levels.insert(0, groups)
        families, last_strength = _families(searched, cores), strength
    if len(levels) > 1 and _is_one_lump_beside_leftovers(*levels[:2]):
        del levels[0]
    return _far_enough_apart(levels, len(found.groups))


def _signs_within(between: Floats, families: Indices) -> Floats:
    """For each group, the sign of its loading on its family's first principal component."""
    signs = np.ones(len(between))
    for family in split_by(families):
        signs[family] = np.sign(np.linalg.eigh(between[np.ix_(family, family)])[1][:, -1])
    return signs


def _is_one_lump_beside_leftovers(level: list[Group], beneath: list[Group]) -> bool:
    """Whether one group has most of the variables, while most of the others are those of the level `beneath`.

    That is no way to share a table out, though a request for so many factors would get it.
    """
    sizes = [group.size for group in level]
    n_untouched = sum(any(group is each for each in beneath) for group in level)
    return 2 * max(sizes) > sum(sizes) and 2 * n_untouched > len(level)


def _far_enough_apart(levels: list[list[Group]], n_beneath: int) -> list[list[Group]]:
    kept: list[list[Group]] = []
    for level in reversed(levels):
        if differ(len(level), len(kept[0]) if kept else n_beneath):
            kept.insert(0, level)
    return kept


def _neighbourhoods(found: Communities, groups: Sequence[Group]) -> list[Indices]:
    """Which groups are one community of the regression graph at a lower resolution."""
    if found.linked is None:
        return split_by(np.arange(len(groups)))
    (graph, _, resolution), searched = found.linked, found.searched
    communities = [np.flatnonzero(in_any([each], len(searched.varying))[graph.variables]) for each in groups]
    degrees = graph.edges.sum(axis=1)
    volumes = np.array([degrees[nodes].sum() for nodes in communities])
    are_related = _are_related(searched, score_correlations(searched.correlations, groups))
    edges = sp.csr_array(weight_between(graph, communities) * are_related)
    return split_by(louvain(edges, volumes, coarser_resolution(resolution) * volumes.sum() / degrees.sum()))


def _families(searched: Searched, groups: Sequence[Group]) -> list[Indices]:
    """Which groups go together: the communities of the regression graph of their scores."""
    count, n = len(groups), searched.correlations.n_samples
    if count < 2:
        return [np.arange(count)]
    between = score_correlations(searched.correlations, groups)
    graph = regression_graph(Gram(between, n), searched.freedom, searched.runner)
    between = between[np.ix_(graph.variables, graph.variables)]
    graph = graph._replace(edges=sp.csr_array(graph.edges.toarray() * _are_related(searched, between)))
    purest, coarse = best_partitions(graph, searched.runner)[0][0], louvain(graph.edges, graph.edges.sum(axis=1), 1.0)
    for labels in (purest, coarse):
        families = [
            each.members
            for each in merged(Gram(between, n), split_by(labels), searched.freedom, fewest=2, different=SAME)
        ]
        # Families hold three groups on average, or else they are chance pairs among groups that are all alike.
        if sum(map(len, families)) >= FEWEST_MEMBERS * len(families) > 0:
            break
    alone = np.setdiff1d(np.arange(count), np.concatenate([np.empty(0, dtype=np.int64), *families]))
    return [graph.variables[nodes] for nodes in (*families, *alone[:, None])]


def _are_related(searched: Searched, between: Floats) -> Mask:
    """Which correlations `between` the groups' scores are large enough to put two under one parent."""
    # Setting a background aside turns the groups against one another, by about this much.
    opposed = bool(len(searched.prepared.background)) / len(between)
    by_chance = critical_correlation(0.05 / len(between), searched.freedom)
    # In counts, programs that exclude each other belong to different cells, and make no family.
    likeness = between if searched.prepared.preprocessing.counts else np.abs(between)
    return likeness > opposed + max(UNRELATED, by_chance)


def _joined(searched: Searched, groups: Sequence[Group], families: Sequence[Indices]) -> list[Group]:
    """A group for each family, of all its groups' members."""
    return [Group.union(searched.correlations, [groups[i] for i in family]) for family in families]
