"""What all the charts share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from qspca._text import shortened


def literal(name: str) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return shortened(name).replace("$", r"\$")


def font_size(names: Sequence[object], room: float) -> float:
    """In points, so that the names fit side by side in so many points."""
    return float(np.clip(room / max(len(names), 1), 5, 9))


def finish(ax: Axes, x: str, y: str) -> None:
    """Title the axes, and drop the frame."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
