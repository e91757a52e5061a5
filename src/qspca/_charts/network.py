"""The map of the variables, coloured by factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patheffects import withStroke

from qspca._arrays import Floats, Mask
from qspca._charts.style import literal
from qspca._report.colours import NEGATIVE, NEUTRAL, factor_colours
from qspca._report.network_map import NetworkMap

_RISING_EDGE = "#4a5568"
_HALO = [withStroke(linewidth=2, foreground="white")]
_NAME_SIZE, _NUMBER_SIZE = 7, 11
# With more nodes than this, only each factor's strongest few are named.
_MOST_ALL_NAMED, _NAMED_EACH = 100, 3
# A letter's mean width, over its height.
_LETTER_WIDTH = 0.62


def network(ax: Axes, drawn: NetworkMap, names: Sequence[str]) -> None:
    """A node's size shows its loading, an edge's width its weight, and an orange edge a negative one."""
    positions, colours = drawn.positions, [*factor_colours(len(drawn.radii)), NEUTRAL]
    low, high = positions.min(axis=0) - 1, positions.max(axis=0) + 1
    ax.set(
        xlim=(low[0], high[0]), ylim=(high[1], low[1] - 0.03 * (high[1] - low[1])), aspect="equal"
    )  # as in the report
    ax.set_axis_off()
    points_per_unit = float(np.min(np.array([ax.bbox.width, ax.bbox.height]) * 72 / ax.figure.dpi / (high - low)))
    _edges(ax, drawn, thickness=float(np.clip(points_per_unit / 15, 0.3, 2)))
    diameters = 0.28 + 0.3 * drawn.strength
    nodes = EllipseCollection(
        diameters, diameters, 0, units="xy", offsets=positions, offset_transform=ax.transData, zorder=2
    )
    nodes.set(facecolor=[colours[factor] for factor in drawn.factor], linewidth=0)
    ax.add_collection(nodes, autolim=False)
    _names(ax, drawn, names, diameters, colours, points_per_unit)


def _edges(ax: Axes, drawn: NetworkMap, thickness: float) -> None:
    size = np.abs(drawn.weight)
    colours = to_rgba_array([_RISING_EDGE, NEGATIVE])[(drawn.weight < 0).astype(int)]
    is_within = drawn.factor[drawn.source] == drawn.factor[drawn.target]
    colours[:, 3] = np.clip(0.15 + 1.5 * size, 0, 0.8) * np.where(is_within, 1, 0.6)
    ends = np.stack([drawn.positions[drawn.source], drawn.positions[drawn.target]], axis=1)
    widths = thickness * (0.3 + 3 * size)
    ax.add_collection(LineCollection(list(ends), colors=colours, linewidths=widths, zorder=1), autolim=False)


def _names(
    ax: Axes, drawn: NetworkMap, names: Sequence[str], diameters: Floats, colours: Sequence[str], points_per_unit: float
) -> None:
    """The factors' numbers, and then the variables' names from the strongest on, wherever there is room."""
    taken = np.empty((0, 4))

    def write(text: str, x: float, y: float, size: float, **style: Any) -> None:
        nonlocal taken
        half = np.array([_LETTER_WIDTH * len(text), 1]) * size / points_per_unit / 2
        box = np.array([x, y - half[1], *half])
        if not (np.abs(taken[:, :2] - box[:2]) < taken[:, 2:] + half).all(axis=1).any():
            taken = np.vstack([taken, box])
            ax.text(x, y, text, fontsize=size, ha="center", va="bottom", path_effects=_HALO, **style)

    for factor in np.flatnonzero(np.isfinite(drawn.radii)).tolist():
        top = drawn.positions[drawn.factor == factor, 1].min() - 0.3 - 1.3 * _NAME_SIZE / points_per_unit
        write(str(factor + 1), drawn.centres[factor, 0], top, _NUMBER_SIZE, color=colours[factor], fontweight="bold")
    order = np.argsort(-drawn.strength, kind="stable")
    for node in order[_are_named(drawn)[order]]:
        x, y = drawn.positions[node]
        write(literal(names[drawn.variables[node]]), x, y - diameters[node] / 2, _NAME_SIZE)


def _are_named(drawn: NetworkMap) -> Mask:
    named = np.full(len(drawn.variables), len(drawn.variables) <= _MOST_ALL_NAMED)
    for factor in range(len(drawn.radii)):
        own = np.flatnonzero(drawn.factor == factor)
        named[own[np.argsort(-drawn.strength[own], kind="stable")[:_NAMED_EACH]]] = True
    return named
