"""The rows as points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from sklearn.isotonic import isotonic_regression

from qspca._arrays import Floats
from qspca._charts.style import finish, literal
from qspca._meaning.association import as_label, is_categorical
from qspca._report.colours import NEUTRAL, POSITIVE

_MOST_POINTS = 20_000
_MOST_CLASSES = 12
_CLASS_COLOURS = [colormaps["tab20"](i) for i in (0, 2, 4, 6, 8, 10, 12, 16, 18, 1, 3, 5)]
_OTHERS = (0.8, 0.8, 0.8, 1)
# A correlation of 1 is drawn this many standard deviations long, which is the edge of most clouds of points.
_ARROW_SCALE = 3.0
# The angle that a name takes up on the biplot's rim.
_NAME_ANGLE = np.radians(6.5)


def scores(ax: Axes, values: Floats, label: pd.Series | None, shown: Sequence[int], noun: str) -> None:
    """Two components against each other, or one against the row number."""
    rows = np.unique(np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).astype(int))
    rows = np.random.default_rng(0).permutation(rows)  # so that no class is drawn over the others
    x, y = (rows + 1, values[rows, shown[0]]) if len(shown) == 1 else values[rows][:, shown].T
    style: dict[str, Any] = {"s": np.clip(4000 / len(rows), 5, 30), "linewidths": 0, "alpha": 0.75}
    style["rasterized"] = len(rows) > 2000
    if label is None:
        ax.scatter(x, y, color=POSITIVE, **style)
    else:
        _by_label(ax, x, y, as_label(label).iloc[rows], style)
    titles = ["Row", *(f"{noun.capitalize()} {i + 1}" for i in shown)]
    finish(ax, *titles[-2:])


def biplot(
    ax: Axes, values: Floats, label: pd.Series | None, shown: Sequence[int], noun: str, arrows: pd.DataFrame
) -> None:
    """Standardised scores as points. `arrows` has a row for each variable, with its correlations with the two."""
    scores(ax, values, label, shown, noun)
    ax.collections[-1].set_alpha(0.35 if label is None else 0.6)
    tips = _ARROW_SCALE * arrows.to_numpy()
    rim = max(_ARROW_SCALE, 1.08 * np.hypot(*tips.T).max())
    origin = np.zeros(len(tips))
    ax.quiver(origin, origin, *tips.T, angles="xy", scale_units="xy", scale=1, width=0.004, color="#1a202c")
    for name, tip, angle in zip(arrows.index, tips, _spread_out(np.arctan2(tips[:, 1], tips[:, 0])), strict=True):
        x, y = rim * np.cos(angle), rim * np.sin(angle)
        ax.plot([tip[0], x], [tip[1], y], color="#4a5568", linewidth=0.5, linestyle=":")
        turn = {"rotation": np.degrees(angle) + 180 * (x < 0), "rotation_mode": "anchor"}
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        ax.text(x, y, literal(name), fontsize=7.5, ha="right" if x < 0 else "left", va="center", bbox=box, **turn)
        room = 1 + 0.045 * len(literal(name))
        ax.update_datalim([(room * x, room * y)])
    ax.autoscale_view()
    ax.set_aspect("equal")
    ticks, scale = [-1, -0.5, 0, 0.5, 1], (lambda score: score / _ARROW_SCALE, lambda r: r * _ARROW_SCALE)
    top, right = ax.secondary_xaxis("top", scale), ax.secondary_yaxis("right", scale)
    top.set(xticks=ticks, xlabel="Correlation of a variable with the score")
    right.set(yticks=ticks)
    if legend := ax.get_legend():
        legend.set_bbox_to_anchor((1.12, 1))


def _spread_out(angles: Floats) -> Floats:
    """The nearest angles that keep their order and leave room for a name between any two."""
    order = np.argsort(angles)
    gaps = np.diff(angles[order], append=angles[order[0]] + 2 * np.pi)
    order = np.roll(order, -1 - int(gaps.argmax()))  # the circle is cut where it is emptiest
    along = angles[order[0]] + (angles[order] - angles[order[0]]) % (2 * np.pi)
    steps = _NAME_ANGLE * np.arange(len(angles))
    spread = np.empty(len(angles))
    spread[order] = isotonic_regression(along - steps) + steps
    return spread


def _by_label(ax: Axes, x: Floats, y: Floats, label: pd.Series, style: dict[str, Any]) -> None:
    """Points coloured by a result of `as_label`: on a scale for an amount, with a legend for classes."""
    if not is_categorical(label):
        colours = colormaps["viridis"].with_extremes(bad=NEUTRAL)
        points = ax.scatter(x, y, c=label, cmap=colours, plotnonfinite=True, **style)
        ax.figure.colorbar(points, ax=ax, label=literal(str(label.name or "Label")))
        return
    text = label.astype(object).where(label.notna(), "")
    colours_by_class = dict(zip(sorted(text.value_counts().index[:_MOST_CLASSES]), _CLASS_COLOURS, strict=False))
    ax.scatter(x, y, c=[colours_by_class.get(level, _OTHERS) for level in text], **style)
    entries = list(colours_by_class.items())
    if text.nunique() > _MOST_CLASSES:
        entries.append(("(others)", _OTHERS))
    handles = [ax.plot([], [], "o", color=colour)[0] for _, colour in entries]
    legend = ax.legend(handles, ["class"] * len(entries), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    # Set afterwards, because a legend drops any label that starts with an underscore.
    for entry, (level, _) in zip(legend.get_texts(), entries, strict=True):
        entry.set_text(literal(level) or "(none)")
