"""Heat maps of scores against labels, and of members across the rows."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from qspca._arrays import Floats, Indices
from qspca._charts.style import font_size, literal
from qspca._meaning.association import as_label, is_categorical, level_means
from qspca._report.profiles import in_ranges

# High is blue, as in the other charts. A missing cell is grey, so that it is not taken for an average one.
_COLOURS = colormaps["RdBu"].with_extremes(bad="#cbd5e0")
# In standard deviations. Beyond it, a few extreme cells would wash out all the others.
_STRONGEST = 2.5
_MOST_CLASSES = 40
# A chart is not this many pixels wide, so with more rows than this, neighbouring ones are averaged.
_MOST_STRIPES = 1_000
_MOST_NAMED_ROWS = 40


def as_classes(label: pd.Series) -> pd.Series:
    """A label's classes, in its own order if it has one; for an amount, its fifths."""
    classes = as_label(label)
    if not is_categorical(classes):
        return in_ranges(classes) if classes.nunique() > 1 else as_label(label.astype("category"))
    order = as_label(label.sort_values()) if label.dtype != object else classes.sort_values()
    return classes.cat.reorder_categories(list(order.dropna().unique()))


def label_means(ax: Axes, scores: Floats, labels: pd.DataFrame, titles: Sequence[str]) -> None:
    """A row for each column of the standardised `scores`, and a column for each of each label's largest classes."""
    blocks, names = [], list[str]()
    for _, label in labels.items():
        classes = as_classes(label)
        means, sizes = level_means(np.nan_to_num(scores), classes)
        shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_CLASSES])
        blocks.append(means[shown].T)
        names.extend(map(literal, classes.cat.categories[shown]))
    means = np.hstack(blocks)
    limit = float(np.clip(np.abs(means).max(), 0.5, _STRONGEST))
    _draw(ax, means, limit, "Mean score, in standard deviations")
    ax.set_yticks(range(len(titles)), [title.replace("$", r"\$") for title in titles], fontsize=font_size(titles, 240))
    ax.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.tick_params(axis="x", labelsize=font_size(names, 220))
    ends = np.cumsum([0, *(block.shape[1] for block in blocks)]) - 0.5
    top = ax.secondary_xaxis("top")
    top.set_xticks((ends[1:] + ends[:-1]) / 2, [literal(str(name)) for name in labels])
    top.tick_params(length=0)
    for end in ends[1:-1]:
        ax.axvline(end, color="black", linewidth=0.8)


def members(
    ax: Axes, values: Floats, names: Sequence[str], score: Floats, label: pd.Series | None, rows: Sequence[str] | None
) -> None:
    """A row for each column of the standardised `values`. The samples run by class, and within it by `score`."""
    classes = None if label is None else as_classes(label)
    codes = np.zeros(len(score), int) if classes is None else classes.cat.codes.to_numpy()
    order, n = np.lexsort((score, codes)), len(score)
    extent = (0, n, len(names) - 0.5, -0.5)
    _draw(ax, _stripes(values[order]).T, _STRONGEST, "Standard deviations from the mean", extent)
    ax.set_yticks(range(len(names)), [literal(name) for name in names], fontsize=font_size(names, 250))
    ax.set_xlabel("Rows, from the lowest score to the highest" + ("" if classes is None else " within each class"))
    if classes is not None:
        _mark_classes(ax, codes[order], [*classes.cat.categories, "(none)"])
    elif rows is not None and n <= _MOST_NAMED_ROWS:
        ax.set_xticks(np.arange(n) + 0.5, [literal(rows[i]) for i in order], rotation=90, fontsize=font_size(rows, 300))


def _stripes(values: Floats) -> Floats:
    if len(values) <= _MOST_STRIPES:
        return values
    return pd.DataFrame(values).groupby(np.arange(len(values)) * _MOST_STRIPES // len(values)).mean().to_numpy()


def _mark_classes(ax: Axes, codes: Indices, names: Sequence[str]) -> None:
    """Lines between the runs of the sorted `codes`, and the names of the longest runs."""
    runs = list(pairwise([0, *(np.flatnonzero(np.diff(codes)) + 1), len(codes)]))
    runs = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:_MOST_CLASSES])
    ticks = [literal(names[codes[start]]) for start, _ in runs]
    ax.set_xticks([sum(run) / 2 for run in runs], ticks, rotation=90 if len(runs) > 4 else 0)
    ax.tick_params(axis="x", labelsize=font_size(runs, 80))
    for edge in {edge for run in runs for edge in run} - {0, len(codes)}:
        ax.axvline(edge, color="black", linewidth=0.6)


def _draw(
    ax: Axes, cells: Floats, limit: float, title: str, extent: tuple[float, float, float, float] | None = None
) -> None:
    image = ax.imshow(cells, _COLOURS, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest", extent=extent)
    ax.tick_params(length=0)
    is_cut = np.nanmax(np.abs(cells), initial=0) > limit
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=title, extend="both" if is_cut else "neither")
