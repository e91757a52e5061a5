"""The rows that the checks look at, so that they cost the same at any length and are read only once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._preprocessing import Steps
from qspca._table.data import CovarianceMatrix, Data, dense_copy, stack_rows
from qspca._table.sample import sample_positions, sample_rows

# Enough to show a series or replicates many times over.
_FIRST_ROWS = 2000
# A level of a covariate that holds 1% of the rows still has 50 here.
_SAMPLED_ROWS = 5000
# Checks that need every column take about this many cells, and a number of rows between these bounds.
_DENSE_CELLS, _DENSE_ROWS = 2**19, (20, 2000)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Raw rows, with all their variables and annotations. Those of a Dask array stay on its workers."""

    #: The whole table, for its names.
    data: Data
    #: The first rows with their names, as the checks of order need consecutive ones.
    first: Data
    #: Rows from all over the table, and their positions in it. Rows of weight zero are left out.
    rows: Data
    positions: Indices

    @classmethod
    def of_prepared(cls, prepared: Prepared) -> "Excerpt | None":
        """A stream is read to its end only for a covariate's levels, which may come one after another."""
        if prepared.reservoir is not None and prepared.sample is not None:
            return cls.of(prepared.sample)
        if prepared.data.is_stream and prepared.preprocessing.adjust and prepared.sample is not None:
            positions = sample_positions(prepared.covariance.n_samples, prepared.n_rows_at_hand)
            return cls._sampled(prepared.data, _first_rows(prepared.data), prepared.sample, positions)
        return cls.of(prepared.data)

    @classmethod
    def of(cls, data: Data) -> "Excerpt | None":
        """None for a covariance matrix. Of a stream, only the first chunks are read."""
        if isinstance(data.values, CovarianceMatrix):
            return None
        first = _first_rows(data)
        rows = first if data.is_stream else data
        return cls._sampled(data, first, rows, np.arange(rows.values.shape[0]))

    @classmethod
    def _sampled(cls, data: Data, first: Data, rows: Data, positions: Indices) -> "Excerpt":
        weights = rows.given_weights
        counted = np.arange(len(positions)) if weights is None or not weights.any() else np.flatnonzero(weights)
        chosen = counted[sample_positions(len(counted), _SAMPLED_ROWS)]
        if len(chosen) < len(positions):
            rows = rows.view_rows(chosen)
        is_all_first = len(chosen) == len(positions) == first.values.shape[0]
        return cls(data, first, first if is_all_first else _read(rows), positions[chosen])

    @cached_property
    def cells(self) -> Floats:
        """Some of the `rows` as a dense array, which must not be written to."""
        return np.vstack([dense_copy(piece.values) for piece in sample_rows(self.rows, self._n_dense).pieces()])

    def name_rows(self, rows: Indices) -> list[str]:
        """Rows of `cells` for a message: by name, or else counted from 1."""
        positions = self.positions[sample_positions(len(self.positions), self._n_dense)[rows]]
        index = self.first.index if self.data.is_stream else self.data.index
        return [str(i + 1) if index is None or i >= len(index) else repr(str(index[i])) for i in positions]

    @property
    def _n_dense(self) -> int:
        return int(np.clip(_DENSE_CELLS // self.data.n_features, *_DENSE_ROWS))


def logged_columns(rows: Data, steps: Steps, columns: Indices) -> Floats:
    """These columns after counts and log, dense and with NaN in the gaps. Only counts need the others."""
    steps = replace(steps, robust=None, adjust=None)
    if steps.counts is None and rows.is_dask:  # only these columns leave the workers
        return steps.dense(rows.take_columns(columns).in_memory("A look at some rows"))
    if steps.counts is None:
        return np.vstack([steps.dense(piece.take_columns(columns)) for piece in rows.pieces(keep_sparse=True)])
    return np.vstack([dense_copy(steps.apply(piece)[:, columns]) for piece in rows.pieces(keep_sparse=True)])


def centred(cells: Floats) -> Floats:
    """Each column less its mean, with zero in the gaps."""
    return np.nan_to_num(cells - np.nansum(cells, axis=0) / np.maximum(np.sum(~np.isnan(cells), axis=0), 1))


def spread_over(items: Indices, most: int) -> Indices:
    """At most so many of the items, evenly spaced."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(np.int64)]


def _first_rows(data: Data) -> Data:
    if not data.is_stream:
        index = None if data.index is None else data.index[:_FIRST_ROWS]
        return replace(_read(data.take_rows(slice(_FIRST_ROWS))), index=index)
    parts, names, wanted = [], list[str](), _FIRST_ROWS
    for table in data.values:
        annotations = None if table.annotations is None else table.annotations.iloc[:wanted]
        parts.append(replace(data, values=table.values[:wanted], annotations=annotations))
        names.extend((table.index or ())[:wanted])
        if (wanted := wanted - table.shape[0]) <= 0:
            break
    return replace(stack_rows(parts), index=tuple(names) or None)


def _read(rows: Data) -> Data:
    """Rows that are still in their file are read now, and so only once."""
    return rows.in_memory("A look at some rows") if rows.is_on_disk else rows
