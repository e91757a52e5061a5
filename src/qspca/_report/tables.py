"""The results as CSV that is safe to open in a spreadsheet. Components are counted from 1, as in the report."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_float_dtype, is_numeric_dtype

from qspca._arrays import Floats
from qspca._meaning.association import label_text
from qspca._ranking import strongest_first, variables_in_use
from qspca._report.analysis import Analysis
from qspca._report.measured import STANDARDISED_COLUMNS
from qspca._report.rows import ScoredRows
from qspca._report.tree import Branch
from qspca._runtime.runner import spans
from qspca._text import spreadsheet_text

# Cells that are turned into text at once: about 10 MB of it.
_BLOCK_CELLS = 2**19
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def loadings_frame(components: Floats, names: Sequence[str], noun: str = "component") -> pd.DataFrame:
    """A row for each variable in use, a column for each component."""
    used = variables_in_use(components)
    # Adding zero turns -0.0, which a change of sign leaves behind, into 0.0.
    return variables_frame(components[:, used].T + 0.0, [names[j] for j in used], noun)


def variables_frame(values: Floats, names: Sequence[str], noun: str) -> pd.DataFrame:
    """For `values` with a row for each variable, and a column for each component."""
    return _with_components(pd.DataFrame({"variable": names}, dtype=object), values, noun)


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
    """Write the frame without its index, safe for spreadsheets, and a block of rows at a time."""
    text = [frame.columns, *(column for _, column in frame.items() if not is_numeric_dtype(column))]
    # Excel reads UTF-8 only after a byte-order mark, which some other tools trip over; so only where it is needed.
    is_plain = all("".join(map(str, cells)).isascii() for cells in text)
    with path.open("w", encoding="utf-8" if is_plain else "utf-8-sig", newline="") as file:
        file.write(",".join(_cells(pd.Series(frame.columns, dtype=object)).to_pylist()) + "\r\n")
        for rows in spans(len(frame), max(_BLOCK_CELLS // frame.shape[1], 1)):
            columns = [_cells(column) for _, column in frame.iloc[rows].items()]
            file.writelines(f"{line}\r\n" for line in pc.binary_join_element_wise(*columns, ",").to_pylist())


def _cells(column: pd.Series) -> pa.Array:
    """As CSV holds them. Arrow finds a number's shortest digits several times faster than pandas does."""
    if is_float_dtype(column):
        digits = pc.cast(pa.array(column, from_pandas=True), pa.string()).fill_null("")
        has_whole = (column == column.round()).any()
        return pc.replace_substring_regex(digits, r"^(-?\d+)$", r"\1.0") if has_whole else digits
    codes, values = pd.factorize(column)
    texts = (spreadsheet_text(str(value)) for value in values.tolist())
    quoted = ['"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text for text in texts]
    return pa.array([*quoted, ""], pa.string()).take(codes % (len(quoted) + 1))


def _with_components(first: pd.DataFrame, values: Floats, noun: str) -> pd.DataFrame:
    """`first`, followed by the columns of `values` as ``factor_1``, ``factor_2``, ..."""
    titles = [f"{noun}_{i + 1}" for i in range(values.shape[1])]
    return pd.concat([first, pd.DataFrame(values, columns=titles, copy=False)], axis=1)
