"""The page's charts, as marks that its templates write out in SVG.

Importing Matplotlib and drawing three charts with it takes longer than the whole analysis of a questionnaire.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices
from qspca._meaning.association import as_label, is_categorical
from qspca._report.colours import ASCENDING, NEGATIVE, NEUTRAL, POSITIVE, factor_colours, shade
from qspca._report.context import Reproduced
from qspca._report.profiles import in_ranges
from qspca._text import shortened

# In pixels: the sides of the plotting area, and about the width of a letter.
_LEFT, _RIGHT, _TOP, _BOTTOM, _LETTER = 62, 440, 12, 292, 7.5
# More points would only hide one another, at 12 bytes each.
_MOST_POINTS, _MOST_CLASSES = 10_000, 12
# The classes take turns in so many layers, so that none is drawn over the others.
_LAYERS = 6
# A heat map has so many shades on each side of zero, which is more than the eye tells apart.
_SHADES = 20


class Mark(NamedTuple):
    """One SVG path. A point is a line of no length, with round ends."""

    path: str
    colour: str
    width: float
    opacity: float = 1.0


class Axis(NamedTuple):
    title: str
    #: From values to pixels.
    at: Callable[[Floats], Floats]
    ticks: list[tuple[float, str]]


class Chart(NamedTuple):
    x: Axis
    y: Axis
    marks: list[Mark]
    #: A colour and a name for each entry.
    legend: list[tuple[str, str]]
    box: tuple[int, int, int, int] = (_LEFT, _TOP, _RIGHT, _BOTTOM)

    @property
    def width(self) -> int:
        return round(_RIGHT + 44 + _LETTER * max((len(name) for _, name in self.legend), default=0))


class HeatMap(NamedTuple):
    """`marks` and `boxes` are in units of one cell."""

    names: list[str]
    marks: list[Mark]
    #: Where each group of neighbouring variables starts, and its size.
    boxes: list[tuple[int, int]]
    #: The colours from a correlation of 1 down to -1.
    scale: list[str]


def reproduced_variance(reproduced: Reproduced, noun: str) -> Chart:
    """The share of the table's variance that the first so many scores reproduce, beside PCA's."""
    counts = np.arange(reproduced.n_worth_drawing, dtype=np.float64)
    x = _axis(f"Number of {noun}s", counts, _LEFT, _RIGHT, least_step=1)
    y = _share_axis("Variance reproduced", reproduced.pca_cumulative)
    curves = {(NEUTRAL, "Ordinary PCA"): reproduced.pca_cumulative, (POSITIVE, f"These {noun}s"): reproduced.cumulative}
    if reproduced.background:
        curves[NEGATIVE, "Background"] = np.full(len(counts), reproduced.background)
    marks = [_line(x.at(counts), y.at(shares[: len(counts)]), colour) for (colour, _), shares in curves.items()]
    if len(counts) <= 30:
        marks.append(_points(x.at(counts), y.at(reproduced.cumulative[: len(counts)]), POSITIVE, 6))
    return Chart(x, y, marks, list(curves))


def sparsity_path(k: Indices, ratios: Floats, chosen: int) -> Chart:
    """Variance against k, with a line at the chosen k."""
    title, sizes = "Variables in the first component (k)", k.astype(np.float64)
    x, y = _axis(title, sizes, _LEFT, _RIGHT, least_step=1), _share_axis("Share of variance", ratios)
    if k[-1] > 40 * k[0]:
        powers = _axis(title, np.log10(sizes), _LEFT, _RIGHT, least_step=1, text=lambda power: f"{10**power:,.0f}")
        x = powers._replace(at=lambda values: powers.at(np.log10(values)))
    upright = _line(x.at(np.full(2, float(chosen))), np.array([_TOP, _BOTTOM], dtype=np.float64), NEGATIVE)
    curve = [_line(x.at(sizes), y.at(ratios), POSITIVE), _points(x.at(sizes), y.at(ratios), POSITIVE, 5)]
    return Chart(x, y, [upright, *curve], [(NEGATIVE, f"k = {chosen}")])


def scores(values: Floats, label: pd.Series | None, shown: Sequence[int], noun: str) -> Chart:
    """Two components against each other, or one against the row number. A long table gives evenly spaced rows."""
    rows = np.unique(np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int))
    across, up = np.column_stack([rows + 1, values[rows][:, shown]]).T[-2:]
    titles = ["Row", *(f"{noun.capitalize()} {i + 1}" for i in shown)]
    x, y = _axis(titles[-2], across, _LEFT, _RIGHT), _axis(titles[-1], up, _BOTTOM, _TOP)
    colours, legend = (np.full(len(rows), POSITIVE), []) if label is None else _by_label(label.iloc[rows])
    size, layer = round(float(np.clip(100 / np.sqrt(len(rows)), 2.5, 7)), 1), np.arange(len(rows)) % _LAYERS
    parts = [(colour, (layer == i) & (colours == colour)) for i in range(_LAYERS) for colour in np.unique(colours)]
    marks = [_points(x.at(across[part]), y.at(up[part]), colour, size, 0.7) for colour, part in parts if part.any()]
    return Chart(x, y, marks, legend)


def heat_map(matrix: Floats, names: Sequence[str], group_sizes: Sequence[int]) -> HeatMap:
    """Of correlations, with a box around each group."""
    steps = np.round(np.clip(np.nan_to_num(matrix), -1, 1) * _SHADES).astype(int)
    marks = [
        Mark("".join(f"M{j} {i}.5h1" for i, j in np.argwhere(steps == step).tolist()), shade(step / _SHADES), 1)
        for step in np.unique(steps[steps != 0]).tolist()
    ]
    starts = np.cumsum([0, *group_sizes[:-1]]).tolist()
    scale = [shade(step / _SHADES) for step in range(_SHADES, -_SHADES - 1, -1)]
    return HeatMap(list(map(shortened, names)), marks, list(zip(starts, group_sizes, strict=True)), scale)


def _by_label(column: pd.Series) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Each row's colour, and the legend: of the largest classes, or of the fifths of an amount."""
    label = as_label(column)
    if is_categorical(label):
        levels = sorted(label.value_counts().index[:_MOST_CLASSES])
        colours = dict(zip(levels, factor_colours(len(levels)), strict=True))
    else:
        label = in_ranges(label)
        colours = dict(zip(label.cat.categories, ASCENDING, strict=False))
    legend = [(colour, shortened(level)) for level, colour in colours.items()]
    if not label.isin(list(colours)).all():
        legend.append((NEUTRAL, "(others)" if label.nunique() > len(colours) else "(none)"))
    return np.array([colours.get(level, NEUTRAL) for level in label]), legend


def _axis(
    title: str,
    values: Floats,
    start: int,
    end: int,
    least_step: float = 0.0,
    text: Callable[[float], str] = "{:,.10g}".format,
) -> Axis:
    """With about five ticks at round numbers, and a margin around the `values`."""
    margin = 0.03 * float(np.ptp(values)) or 0.5
    low, high = float(values.min()) - margin, float(values.max()) + margin
    steps = 10 ** np.floor(np.log10((high - low) / 7)) * np.array([1, 2, 5, 10])
    step = max(steps[np.searchsorted(steps, (high - low) / 7)], least_step)

    def at(values: Floats) -> Floats:
        return start + (values - low) * ((end - start) / (high - low))

    ticks = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    return Axis(title, at, list(zip(at(ticks).round(1).tolist(), map(text, ticks.tolist()), strict=True)))


def _share_axis(title: str, shares: Floats) -> Axis:
    return _axis(title, np.append(shares, 0.0), _BOTTOM, _TOP, text=lambda share: f"{100 * share:.6g}%")


def _line(x: Floats, y: Floats, colour: str) -> Mark:
    return Mark("M" + "L".join(f"{across:.1f} {up:.1f}" for across, up in zip(x, y, strict=True)), colour, 2)


def _points(x: Floats, y: Floats, colour: str, size: float, opacity: float = 1.0) -> Mark:
    path = "".join(f"M{across:.1f} {up:.1f}h0" for across, up in zip(x.tolist(), y.tolist(), strict=True))
    return Mark(path, colour, size, opacity)
