"""The groups that the graph and the rotation put forward. `criterion.py` decides among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._factors.communities import are_cohesive, best_partitions, cohesion, without_strays
from qspca._factors.criterion import Proposal
from qspca._factors.graph import Graph, regression_graph
from qspca._factors.groups import FEWEST_MEMBERS, Group, restricted, with_factors
from qspca._factors.linked import linked_variables
from qspca._factors.louvain import split_by
from qspca._factors.merging import merged
from qspca._factors.rotated import rotated_groups
from qspca._factors.searched import Searched
from qspca._factors.splitting import split_communities
from qspca._spectrum.damping import ceiling
from qspca._spectrum.eigen import LEADING_PAIRS, leading_eigenpairs
from qspca._spectrum.noise import mean_noise_edge
from qspca._spectrum.rotation import simple_structure

#: A factor with no edge to cut at is proposed by this many leading variables, which measure it and can still be read.
MOST_LEADING = 100
# A factor is large if its variance reaches this share of the level at which damping sets in, or this share of the
# table: with a few dozen rows that level is out of reach.
_SHARE_OF_CEILING, _SHARE_OF_TABLE = 1 / 3, 0.05
# A program has this share of its weight on members that rise with it. With less it is a contrast between two others.
_LEAST_RISING = 2 / 3
# After a rotation the variables are dealt out to their nearest factors this many times, by when hardly any moves.
_DEALS = 4


class Linked(NamedTuple):
    """The regression graph, and the correlations of its nodes."""

    graph: Graph
    correlations: Covariance
    #: The one at which the communities were found.
    resolution: float


@dataclass(frozen=True, eq=False)
class Communities:
    """Those of the regression graph that could be beyond chance, if the data are normal."""

    searched: Searched
    #: None if too few variables are linked to have a graph.
    linked: Linked | None = None
    #: Those whose members predict one another better than the rest of the table does, and the others; the most
    #: cohesive first.
    cohesive: Sequence[Group] = ()
    loose: Sequence[Group] = ()
    #: How many parts the graph was cut into, before any were joined or dropped.
    n_parts: int = 0

    @property
    def have_continuum(self) -> bool:
        """Whether a fifth are loose, and more than two. Gene tables have over half, and questionnaires hardly any."""
        return len(self.loose) > max(2, (len(self.cohesive) + len(self.loose)) / 5)


def find_communities(searched: Searched) -> Communities:
    """Build the graph, find its communities, and split and join them."""
    variables = linked_variables(searched)
    if len(variables) < FEWEST_MEMBERS:
        return Communities(searched)
    among = restricted(searched.correlations, variables)
    # The markers of two cell types exclude each other, and are two programs all the same.
    is_signed = not searched.prepared.preprocessing.counts
    graph = regression_graph(among, searched.freedom, searched.runner, is_signed)
    among, graph = restricted(among, graph.variables), graph._replace(variables=variables[graph.variables])
    partitions, resolution = best_partitions(graph, searched.runner)
    parts = without_strays(graph, split_communities(among, partitions, searched.freedom))
    linked, n_parts = Linked(graph, among, resolution), sum(len(part) > 1 for part in parts)
    groups = _plausible(searched, _joined(searched, among, graph.variables, parts), among, graph.variables)
    if not groups:
        return Communities(searched, linked, n_parts=n_parts)
    nodes = [each.members for each in groups]
    is_cohesive, order = are_cohesive(graph, nodes), np.argsort(-cohesion(graph, nodes), kind="stable")
    cohesive = [groups[i].among(graph.variables) for i in order if is_cohesive[i]]
    loose = [groups[i].among(graph.variables) for i in order if not is_cohesive[i]]
    return Communities(searched, linked, cohesive, loose, n_parts)


def large_factors(searched: Searched) -> list[Group]:
    """The table's largest factors. A program of hundreds of genes can be a continuum in the graph."""
    d = int(searched.varying.sum())
    least = min(_SHARE_OF_CEILING * ceiling(d, searched.freedom), _SHARE_OF_TABLE * d)
    count = int(np.sum(searched.leading_variances > least))
    return _by_leading_variables(searched, rotated_groups(searched, count, above_noise=True)) if count else []


def population_factors(searched: Searched) -> list[Group]:
    """The factors above the noise of a count table. A small population's few markers can be lost in a larger one's."""
    factors = _by_leading_variables(searched, rotated_groups(searched, LEADING_PAIRS, above_noise=True))
    return [each for each in factors if np.sum(np.maximum(each.loadings, 0.0) ** 2) > _LEAST_RISING]


def count_by_parallel_analysis(searched: Searched, variables: Indices, most: int) -> int:
    """How many factors each have more variance than the noise that they leave would give, on average (Horn 1965)."""
    d, values = len(variables), leading_eigenpairs(restricted(searched.correlations, variables), most).values
    for count, value in enumerate(values):
        n_variables, freedom = d - count, searched.freedom - count
        if min(n_variables, freedom) < 2:
            return count
        noise = (d - values[:count].sum()) / n_variables
        # The halves are Johnstone's (2001) correction for a small table.
        if value < noise * mean_noise_edge(n_variables - 1 / 2, freedom - 1 / 2):
            return count
    return len(values)


def rotated_partition(searched: Searched, variables: Indices, count: int) -> list[Proposal]:
    """Each of the `variables` with the nearest of `count` rotated factors, the strongest group first.

    That pools a variable's correlations with a whole scale, where the graph must go by a few noisy edges.
    """
    among = restricted(searched.correlations, variables)
    vectors = leading_eigenpairs(among, count).vectors
    parts = split_by(np.abs(simple_structure(vectors) @ vectors).argmax(axis=0))
    for _ in range(_DEALS):
        if groups := [Group.principal(among, nodes) for nodes in parts if len(nodes) > 1]:
            parts = split_by(np.abs(with_factors(among, groups)).argmax(axis=0))
    groups = sorted(_joined(searched, among, variables, parts), key=lambda group: -among.variance(*group))
    return [Proposal(each.among(variables)) for each in groups]


def _joined(searched: Searched, among: Covariance, variables: Indices, parts: Sequence[Indices]) -> list[Group]:
    """The groups that some `parts` of the `variables` make, in the numbering of their correlations `among`."""

    def attenuation(sets: list[Indices]) -> Floats | None:
        return searched.pairs.attenuation([variables[nodes] for nodes in sets])

    groups = merged(among, parts, searched.freedom, attenuation=attenuation)
    return [each for each in groups if each.size >= FEWEST_MEMBERS]


def _plausible(searched: Searched, groups: list[Group], among: Covariance, variables: Indices) -> list[Group]:
    """Those that would be real in normal data, with the other such groups accepted before them."""
    lenient, kept, n_taken = searched.evidence.as_if_normal.among(variables), np.zeros(len(groups), dtype=bool), 0
    while True:
        for i in np.flatnonzero(~kept):
            kept[i] = lenient.is_real(among, groups[i], n_taken=n_taken)
        n_before, n_taken = n_taken, sum(each.size for each in compress(groups, kept))
        # The penalty falls as the log of the variables that are left, so a few more taken make no difference.
        if n_taken - n_before <= (searched.varying.sum() - n_before) / 10:
            return list(compress(groups, kept))


def _by_leading_variables(searched: Searched, factors: list[Group]) -> list[Group]:
    """The strongest first. Their signs stay, since a factor that is aligned with a population is high in it."""
    leading = [each.leading(MOST_LEADING) for each in factors if each.size >= FEWEST_MEMBERS]
    groups = [Group(members, loadings / np.linalg.norm(loadings)) for members, loadings in leading]
    return sorted(groups, key=lambda group: -searched.correlations.variance(*group))
