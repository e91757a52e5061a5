"""The rows' scores, with their names and labels."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Floats
from qspca._errors import InputError, listing
from qspca._model import SparseEstimator
from qspca._table import Chunks, Data, Table, as_data


class ScoredRows(NamedTuple):
    """`labels` has a row for each row of `scores`, and may have no columns."""

    scores: Floats
    names: list[str] | None
    labels: pd.DataFrame
    #: The scores of the broad factors, where they were asked for and there are any.
    background: Floats | None = None

    def extremes(self, score: Floats, count: int = 3) -> tuple[list[str], list[str]]:
        """The names of the rows with the highest scores, and of those with the lowest."""
        # Only the two ends are sorted, as a table may have millions of rows.
        ends = [min(count, len(score)) - 1, max(len(score) - count, 0)]
        low, high = np.partition(score, ends)[ends]
        rows = np.flatnonzero((score <= low) | (score >= high))
        order = rows[np.argsort(score[rows], kind="stable")]
        return [self.name(row) for row in order[::-1][:count]], [self.name(row) for row in order[:count]]

    def name(self, row: int) -> str:
        """The row's own name, or else its number, counted from 1."""
        return self.names[row] if self.names else f"row {row + 1}"

    def first_label(self) -> pd.Series | None:
        """The label that colours a plot."""
        return self.labels.iloc[:, 0] if self.labels.shape[1] else None


def score_rows(model: SparseEstimator, X: Any, labels: Any = None, **options: bool) -> ScoredRows:
    """Score X and gather its rows' names and labels. `labels` is that of `report`, and `options` are `transform`'s."""
    tap = _Tap(X, labels)
    return tap.rows(np.asarray(model.transform(tap.source, **options)))


def score_and_correlate(model: SparseEstimator, X: Any, labels: Any = None) -> tuple[ScoredRows | None, Floats]:
    """`score_rows` with the background's scores, and from the same pass `correlations`. A matrix has no rows."""
    tap, b = _Tap(X, labels), model.n_background_
    scores, correlations, _ = model._scored(tap.source)
    rows = tap.rows(scores[:, b:])._replace(background=scores[:, :b] if b else None) if len(scores) else None
    return rows, correlations[:, b:]


class _Tap:
    """Takes the rows' names and labels from a stream while it is being scored, which spares a second pass."""

    def __init__(self, X: Any, labels: Any) -> None:
        if isinstance(X, Chunks) and X.whole is not None:
            X = X.whole
        elif isinstance(X, str | os.PathLike):
            X = as_data(X)
        self._X, self._labels = X, labels
        self._parts: list[tuple[Sequence[str], pd.DataFrame | None]] = []
        #: To be scored in place of X.
        self.source = replace(X, tables=self._tables) if isinstance(X, Chunks) else X

    def rows(self, scores: Floats) -> ScoredRows:
        """Once `source` has given these scores."""
        X, n = self._X, len(scores)
        parts = self._parts if isinstance(X, Chunks) else [(_row_names(X), _named_labels(X, self._labels, n))]
        names, frames = [name for own, _ in parts for name in own], [frame for _, frame in parts]
        if any(frame is None for frame in frames) or not frames:
            # A frame's rows are matched by its index even where that only numbers them, as pandas itself would.
            keys = _as_text(X.index).tolist() if isinstance(X, pd.DataFrame) else names
            return ScoredRows(scores, names or None, _given_labels(self._labels if frames else {}, keys, n))
        return ScoredRows(scores, names or None, pd.concat(frames, ignore_index=True).rename(columns=str))

    def _tables(self) -> Iterator[Table]:
        parts = []
        for table in self._X:
            parts.append((_row_names(table), _named_labels(table, self._labels, table.shape[0])))
            yield table
        self._parts = parts  # only a pass that reaches the end counts


def labels_of(adata: Any, labels: Any) -> pd.DataFrame:
    """The labels of an AnnData's rows, without scoring them."""
    named = _named_labels(adata, labels, adata.n_obs)
    return _given_labels(labels, _row_names(adata), adata.n_obs) if named is None else named


def _row_names(X: Any) -> Sequence[str]:
    """Empty where the rows are only numbered."""
    if isinstance(X, Table):
        return X.index or ()
    index = X.index if isinstance(X, pd.DataFrame | Data) else getattr(X, "obs_names", None)
    if index is None or index.equals(pd.RangeIndex(len(index))):
        return ()
    return _as_text(index).tolist()


def _as_text(index: pd.Index) -> pd.Index:
    """Row names of any type, or of several levels, as text."""
    return index.to_flat_index().astype(str)


def _named_labels(X: Any, labels: Any, n_rows: int) -> pd.DataFrame | None:
    """The columns of X that `labels` names, or those it was read with. None if `labels` holds the values itself."""
    if labels is None and isinstance(X, Table):
        labels = [] if X.annotations is None else X.annotations.attrs.get("labels", [])
        if not labels and X.labels is not None:
            return pd.DataFrame({"label": X.labels})
    names = [] if labels is None else [labels] if isinstance(labels, str) else labels
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return None
    source: Any = X.annotations if isinstance(X, Table | Data) else getattr(X, "obs", X)
    columns = list(getattr(source, "column_names", getattr(source, "columns", ())))
    if absent := [name for name in names if name not in columns]:
        # A list of text holds either columns' names or the rows' classes; a chunk has fewer rows than classes.
        if len(names) >= n_rows > 1:
            return None
        known = f"it has {listing([repr(name) for name in columns], 8)}" if columns else "give the labels' values"
        raise InputError(f"labels names {listing([repr(name) for name in absent])}, which X lacks; {known}.")
    return pd.DataFrame({name: _by_position(source[name]) for name in names}, index=range(n_rows))


def _given_labels(labels: Any, row_names: Sequence[str], n_rows: int) -> pd.DataFrame:
    """Labels given as values: one column of them, or a mapping or data frame of several."""
    if isinstance(labels, Mapping):
        columns = dict(labels)
    elif hasattr(labels, "columns"):
        columns = {name: labels[name] for name in getattr(labels, "column_names", labels.columns)}
    else:
        columns = {getattr(labels, "name", None) or "label": labels}
    aligned = {}
    for name, column in columns.items():
        column = _by_name(column, row_names, name)
        if np.shape(column) != (n_rows,):
            raise InputError(f"labels has shape {np.shape(column)} for {n_rows} rows; give one label for each.")
        aligned[str(name)] = _by_position(column)
    return pd.DataFrame(aligned, index=range(n_rows))


def _by_name(column: Any, row_names: Sequence[str], title: object) -> Any:
    """Where both the rows and a pandas column have names, those decide its order."""
    if not isinstance(column, pd.Series) or not row_names:
        return column
    names = _as_text(column.index)
    is_numbered = column.index.equals(pd.RangeIndex(len(column))) and not set(row_names) <= set(names)
    if is_numbered or list(names) == list(row_names):
        return column
    if names.has_duplicates:
        raise InputError(f"Label {title!r} repeats a row's name; give one label for each row, or a plain array.")
    positions = names.get_indexer(row_names)
    if absent := [repr(row_names[row]) for row in np.flatnonzero(positions < 0).tolist()]:
        raise InputError(f"Label {title!r} has no entry for row {listing(absent)}; add it, or give a plain array.")
    return column.iloc[positions]


def _by_position(column: Any) -> pd.Series:
    """The column without its index; pandas' own types, such as categories, stay."""
    if isinstance(column, pd.Series | pd.Categorical | list | tuple):
        return pd.Series(column).reset_index(drop=True)
    return pd.Series(np.asarray(column))
