"""Small summaries of one component's scores, for its card on the page."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Floats, standardized
from qspca._meaning.association import is_categorical, level_means

#: The strip's height in the units of its paths.
STRIP_HEIGHT = 100
# A strip is about 500 pixels wide, so more bars would not show.
_MOST_BARS = 300
_MOST_BOXES = 8
_MOST_GRID_LEVELS = 24
_N_RANGES = 5
_QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]


class Strip(NamedTuple):
    """Scores in the rows' order, as two SVG paths of bars: above zero and below. A bar may span several rows."""

    n_bars: int
    above: str
    below: str


class Box(NamedTuple):
    """The scores of one level's rows. `marks` are their quantiles, in percent of the axis."""

    level: str
    n_rows: int
    marks: list[float]


class Grid(NamedTuple):
    """Mean standardised scores, of shape (components, levels), for the label's largest levels."""

    levels: list[str]
    means: Floats
    n_levels: int


def strip(score: Floats) -> Strip:
    """Each bar reaches the highest and lowest score of its rows, so a lone extreme row stays visible."""
    starts = np.unique(np.linspace(0, len(score), _MOST_BARS, endpoint=False).astype(int))
    highs, lows = np.maximum.reduceat(score, starts).clip(min=0), np.minimum.reduceat(score, starts).clip(max=0)
    unit = STRIP_HEIGHT / ((highs.max() - lows.min()) or 1.0)
    zero = round(highs.max() * unit)

    def bars(heights: Floats) -> str:
        steps = "".join(f"V{zero - round(height * unit)}h1" for height in heights.tolist())
        return f"M0 {zero}{steps}V{zero}z"

    return Strip(len(starts), bars(highs), bars(lows))


def boxes(score: Floats, label: pd.Series) -> list[Box]:
    """A box for each fifth of a numeric label, or for the classes that stand out most, highest first."""
    if not is_categorical(label):
        label = in_ranges(label)
        shown = np.arange(len(label.cat.categories))
    else:
        means = level_means(standardized(score)[:, None], label)[0][:, 0]
        shown = np.argsort(-np.abs(means), kind="stable")[:_MOST_BOXES]
        shown = shown[np.argsort(-means[shown], kind="stable")]
    codes, names = label.cat.codes.to_numpy(), list(label.cat.categories)
    groups = {names[code]: score[codes == code] for code in shown}
    if (rest := (codes >= 0) & ~np.isin(codes, shown)).any():
        groups[f"({len(names) - len(shown):,} others)"] = score[rest]
    if not groups:
        return []
    quantiles = np.array([np.quantile(values, _QUANTILES) for values in groups.values()])
    marks = np.round(100 * (quantiles - quantiles.min()) / (np.ptp(quantiles) or 1.0), 1).tolist()
    return [Box(name, len(values), each) for (name, values), each in zip(groups.items(), marks, strict=True)]


def in_ranges(amount: pd.Series) -> pd.Series:
    """A numeric label as classes: its fifths, in ascending order and named by their ends."""
    ranges = pd.qcut(amount, _N_RANGES, duplicates="drop").cat.remove_unused_categories()
    ends = amount.groupby(ranges, observed=True).agg(["min", "max"]).to_numpy().tolist()
    for digits in range(4, 18):  # as few as tell the ranges apart
        names = [f"{low:.{digits}g} to {high:.{digits}g}" for low, high in ends]
        if len(set(names)) == len(names):
            break
    return ranges.cat.rename_categories(names)


def grid(scores: Iterable[Floats], label: pd.Series) -> Grid:
    """For a categorical label. The scores come one by one, as those of a million rows are too large to copy."""
    found = [level_means(standardized(score)[:, None], label) for score in scores]
    means, sizes = np.hstack([means for means, _ in found]), found[0][1]
    shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_GRID_LEVELS])
    return Grid(list(label.cat.categories[shown]), means[shown].T, len(sizes))
