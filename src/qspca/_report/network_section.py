"""The map as the page's template draws it: in whole numbers, with one path for all the edges that look alike."""

from typing import NamedTuple

import numpy as np

from qspca._model import SparseFactors
from qspca._report.network_map import NetworkMap, network_map

# The page's units in the usual distance between two nodes, and around the map.
_SPACING, _MARGIN = 40, 16
# The radius of the weakest member and of the strongest. Two nodes are at least 32 apart.
_RADII = (7, 13)
# Edges are drawn in a few widths, which begin at these weights.
_WEIGHT_STEPS = (0.05, 0.1, 0.18, 0.3)


class Node(NamedTuple):
    name: str
    x: int
    y: int
    radius: int
    #: The numbers of all the factors that it is in, if they are several.
    factors: list[int]
    #: Whether it falls as the score of its factor rises.
    falls: bool


class Cluster(NamedTuple):
    """The nodes of one colour, the strongest first."""

    #: The factor's, from 1; 0 for the variables in none.
    number: int
    nodes: list[Node]
    #: The centre and the radius of the factor's disc.
    disc: list[int]


class Strand(NamedTuple):
    """Edges of one sign and about one weight."""

    #: ``M x y L x y`` for each. The page's script reads the neighbours from it.
    path: str
    #: From 0 for the weakest.
    step: int
    is_negative: bool
    #: The number of the factor that holds both ends; 0 if none does.
    factor: int


class NetworkSection(NamedTuple):
    width: int
    height: int
    clusters: list[Cluster]
    strands: list[Strand]
    n_nodes: int
    n_members: int
    n_edges: int
    n_all_edges: int
    spacing: int = _SPACING


def network_section(model: SparseFactors, reading_order: list[int]) -> NetworkSection:
    """The clusters come in the `reading_order` of the factors' numbers, which decides whose label shows in a crowd."""
    drawn, names = network_map(model), model._variable_names()
    corner = drawn.positions.min(axis=0) - _MARGIN / _SPACING
    points = np.round(_SPACING * (drawn.positions - corner)).astype(int)
    radii = np.round(np.interp(drawn.strength, (0, 1), _RADII) * np.where(drawn.factor < 0, 0.75, 1)).astype(int)
    discs = np.round(_SPACING * np.nan_to_num(np.column_stack([drawn.centres - corner, drawn.radii]))).astype(int)

    def node(i: int) -> Node:
        loadings = model.components_[:, drawn.variables[i]]
        holders, falls = (np.flatnonzero(loadings) + 1).tolist(), bool(loadings[drawn.factor[i]] < 0)
        x, y = points[i].tolist()
        return Node(names[drawn.variables[i]], x, y, int(radii[i]), holders if len(holders) > 1 else [], falls)

    clusters = [
        Cluster(number, list(map(node, own.tolist())), discs[number - 1].tolist() if number else [])
        for number in [*reading_order, 0]
        if len(own := np.flatnonzero(drawn.factor == number - 1))
    ]
    width, height = (points.max(axis=0) + _MARGIN).tolist()
    counts = len(points), int(np.sum(drawn.factor >= 0)), len(drawn.weight), len(model._network_edges().weight)
    return NetworkSection(width, height, clusters, _strands(drawn, points), *counts)


def _strands(drawn: NetworkMap, points: np.ndarray) -> list[Strand]:
    """The weakest first, as later ones are drawn on top."""
    steps, ends = np.digitize(np.abs(drawn.weight), _WEIGHT_STEPS), drawn.factor[[drawn.source, drawn.target]]
    kinds = zip(
        steps.tolist(), (drawn.weight < 0).tolist(), ((ends[0] == ends[1]) * (ends[0] + 1)).tolist(), strict=True
    )
    paths: dict[tuple[int, bool, int], list[str]] = {}
    for kind, line in zip(kinds, np.hstack([points[drawn.source], points[drawn.target]]).tolist(), strict=True):
        paths.setdefault(kind, []).append("M{} {}L{} {}".format(*line))
    return [Strand("".join(paths[kind]), *kind) for kind in sorted(paths)]
