"""The results as CSV that is safe to open in a spreadsheet. Components are counted from 1, as in the report."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from qspca._arrays import Floats
from qspca._meaning.association import label_text
from qspca._ranking import strongest_first, variables_in_use
from qspca._report.analysis import Analysis
from qspca._report.measured import STANDARDISED_COLUMNS
from qspca._report.rows import ScoredRows
from qspca._report.tree import Branch
from qspca._text import spreadsheet_text


def loadings_frame(components: Floats, names: Sequence[str], noun: str = "component") -> pd.DataFrame:
    """A row for each variable in use, a column for each component."""
    used = variables_in_use(components)
    # Adding zero turns -0.0, which a change of sign leaves behind, into 0.0.
    return _with_components(pd.DataFrame({"variable": [names[j] for j in used]}), components[:, used].T + 0.0, noun)


def scores_frame(rows: ScoredRows, noun: str) -> pd.DataFrame:
    """A row for each sample. A single label is titled ``label``, and several by their names."""
    samples = pd.DataFrame({"sample": rows.names or [str(row + 1) for row in range(len(rows.scores))]})
    is_single = rows.labels.shape[1] == 1
    labels = [label_text(column).rename("label" if is_single else name) for name, column in rows.labels.items()]
    return _with_components(pd.concat([samples, *labels], axis=1), rows.scores, noun)


def members_frame(components: Floats, names: Sequence[str]) -> pd.DataFrame:
    """A row for each variable of each component, strongest first. Its index is the variable's position."""
    supports = [strongest_first(loadings) for loadings in components]
    component = np.repeat(np.arange(len(supports)), [len(support) for support in supports])
    index = np.concatenate([np.empty(0, dtype=np.int64), *supports])
    columns = {"component": component, "variable": np.array([names[j] for j in index], dtype=object)}
    frame = pd.DataFrame(columns | {"loading": components[component, index]}, index=index)
    return frame.assign(rank=frame.groupby("component").cumcount().to_numpy() + 1)


def checked_members_frame(analysis: Analysis) -> pd.DataFrame:
    """`members_frame`, with what the checks and the factor model say. A figure that is lacking has an empty cell."""
    frame, checks = members_frame(analysis.model.components_, analysis.names), analysis.checks
    pairs = frame.component.to_numpy(), frame.index.to_numpy()
    if checks.stability is not None:
        frame["stability"] = checks.stability.frequencies[pairs]
    if checks.selections:
        adjusted = np.full(analysis.model.components_.shape, np.nan)
        for row, selection in zip(adjusted, checks.selections, strict=True):
            row[selection.tested] = selection.adjusted_p_values[selection.tested]
        frame["adjusted_p_value"] = adjusted[pairs]
    if analysis.is_factors:
        figures = [member for each in analysis.components for member in each.standardised]
        frame[list(STANDARDISED_COLUMNS)] = np.array(figures, dtype=np.float64).reshape(-1, len(STANDARDISED_COLUMNS))
        frame["omega"] = np.array([each.reliability for each in analysis.components], dtype=np.float64)[pairs[0]]
    return frame


def levels_frame(levels: Sequence[Sequence[Branch]]) -> pd.DataFrame:
    """A row for each member of each group of the tree. ``fitted`` marks the level that holds the factors."""
    rows = [
        (each.level, each.number, each.parent, name, each.is_factor, each.reproducibility)
        for level in levels
        for each in level
        for name in each.names
    ]
    frame = pd.DataFrame(rows, columns=["level", "group", "parent", "variable", "fitted", "reproducibility"])
    return frame.astype({"parent": "Int64", "reproducibility": np.float64})


def correlations_frame(correlations: Floats) -> pd.DataFrame:
    """A row and a column for each factor."""
    return _with_components(pd.DataFrame({"factor": np.arange(len(correlations)) + 1}), correlations, "factor")


def numbered(table: pd.DataFrame, noun: str) -> pd.DataFrame:
    """The table with its ``component`` column counted from 1, and titled `noun`."""
    return table.assign(component=table.component + 1).rename(columns={"component": noun})


def spreadsheet_safe(frame: pd.DataFrame, clean: Callable[[str], str] = str) -> pd.DataFrame:
    """The frame with no title or cell that a spreadsheet would run as a formula. `clean` is applied to each first."""

    def safe(text: str) -> str:
        return spreadsheet_text(clean(text))

    columns = [column if is_numeric_dtype(column) else column.map(safe).astype(object) for _, column in frame.items()]
    return pd.concat(columns, axis=1).rename(columns=safe)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write the frame without its index, safe for spreadsheets."""
    frame = spreadsheet_safe(frame.reset_index(drop=True))
    text = [frame.columns, *(column for _, column in frame.items() if not is_numeric_dtype(column))]
    # Excel reads UTF-8 only after a byte-order mark, which some other tools trip over; so only where it is needed.
    is_plain = all("".join(cells).isascii() for cells in text)
    # With this line ending, the writer quotes a name that holds either character.
    frame.to_csv(path, index=False, encoding="utf-8" if is_plain else "utf-8-sig", lineterminator="\r\n")


def _with_components(first: pd.DataFrame, values: Floats, noun: str) -> pd.DataFrame:
    """`first`, followed by the columns of `values` as ``factor_1``, ``factor_2``, ..."""
    titles = [f"{noun}_{i + 1}" for i in range(values.shape[1])]
    return pd.concat([first, pd.DataFrame(values, columns=titles)], axis=1)
