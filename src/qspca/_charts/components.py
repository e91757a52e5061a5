"""Charts of the components' loadings and variance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from qspca._arrays import Floats, Indices
from qspca._charts.style import finish, font_size, literal
from qspca._ranking import strongest_first
from qspca._report.colours import NEGATIVE, NEUTRAL, POSITIVE
from qspca._report.context import Reproduced

_MOST_BARS = 40


def loadings(ax: Axes, values: Floats, names: Sequence[str], title: str) -> None:
    """A bar for each of the strongest variables."""
    order = strongest_first(values)
    shown = order[:_MOST_BARS]
    ax.barh(range(len(shown)), values[shown], color=np.where(values[shown] > 0, POSITIVE, NEGATIVE))
    ax.set_yticks(range(len(shown)), [literal(names[j]) for j in shown], fontsize=9 if len(shown) <= 25 else 7)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.6)
    part = f" (largest {len(shown)} of {len(order)})" if len(shown) < len(order) else ""
    finish(ax, "Loading", "")
    ax.set_title(f"{title}{part}")


def explained_variance(ax: Axes, ratios: Floats, pca: Floats | None, noun: str) -> None:
    """A bar for each component, and one for PCA's if that is given."""
    numbers = np.arange(1, len(ratios) + 1)
    if pca is None:
        ax.bar(numbers, ratios, 0.6, color=POSITIVE)
    else:
        ax.bar(numbers - 0.19, ratios, 0.36, color=POSITIVE, label="Sparse")
        ax.bar(numbers + 0.19, pca, 0.36, color=NEUTRAL, label="Ordinary PCA")
        ax.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    ax.set_xticks(numbers[:: 1 + len(numbers) // 16])
    ax.set_xlim(0.25, len(numbers) + 0.75)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    finish(ax, noun.capitalize(), "Share of variance")


def reproduced_variance(ax: Axes, reproduced: Reproduced, noun: str) -> None:
    """The share of the table's variance that the first so many scores reproduce, beside PCA's."""
    counts = np.arange(reproduced.n_worth_drawing)
    style: dict[str, Any] = {"marker": "o", "markersize": 4 if len(counts) <= 30 else 0}
    ax.plot(counts, reproduced.pca_cumulative[counts], color=NEUTRAL, label="Ordinary PCA", **style)
    ax.plot(counts, reproduced.cumulative[counts], color=POSITIVE, label=f"These {noun}s", **style)
    if reproduced.background:
        ax.axhspan(0, reproduced.background, color=NEUTRAL, alpha=0.25, linewidth=0, label="Background")
    ax.legend(frameon=False, loc="lower right")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    finish(ax, f"Number of {noun}s", "Variance reproduced")


def correlation(ax: Axes, matrix: Floats, names: Sequence[str], group_sizes: Sequence[int]) -> None:
    """A heat map, with a box around each group of neighbouring variables."""
    image = ax.imshow(matrix, cmap="RdBu", vmin=-1, vmax=1, interpolation="nearest")
    ticks, size = [literal(name) for name in names], font_size(names, 400)
    ax.set_xticks(range(len(names)), ticks, rotation=90, fontsize=size)
    ax.set_yticks(range(len(names)), ticks, fontsize=size)
    ax.tick_params(length=0)
    for end, count in zip(np.cumsum(group_sizes), group_sizes, strict=True):
        ax.add_patch(Rectangle((end - count - 0.5,) * 2, count, count, fill=False, linewidth=1.2))
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label="Correlation")


def sparsity_path(ax: Axes, k: Indices, ratios: Floats, chosen: int | None) -> None:
    """Variance against k, with a line at the chosen k."""
    ax.plot(k, ratios, marker="o", markersize=3.5, color=POSITIVE)
    if chosen is not None:
        ax.axvline(chosen, color=NEGATIVE, linestyle="--", label=f"k = {chosen}")
        ax.legend(frameon=False, loc="lower right")
    if k[-1] > 40 * k[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    finish(ax, "Variables in the first component (k)", "Share of variance")
