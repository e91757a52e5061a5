"""The correlations of the groups' members, and the rows behind them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices, Mask, standardized
from qspca._covariance import Covariance, Gram, Prepared, scatter
from qspca._covariance.polychoric import MOST_CATEGORIES, are_ordinal, pairwise_pearson, polychoric_correlations
from qspca._covariance.wide import Wide
from qspca._errors import InputError
from qspca._runtime.memory import MOST_DENSE_CELLS
from qspca._table import Data
from qspca._table.sample import sample_rows

# A long table is sampled, but never below this many rows.
_FEWEST_ROWS = 2000
#: The most members whose correlation matrix is written out where there is a choice: 32 MB.
MOST_STORED = 2000
#: Fewer subjects give no variance to speak of.
LEAST_SUBJECTS = 3
# The jackknife leaves out one block of rows at a time. More blocks give steadier intervals, and they are as many as
# this number of operations pays for. Solving for one polychoric correlation costs as much as counting so many rows.
_BLOCKS_RANGE, _JACKKNIFE_OPERATIONS, _POLYCHORIC_ROWS = (20, 100), 2e9, 10_000


class Rows(NamedTuple):
    """Some columns of the preprocessed rows, or of a uniform sample of them."""

    #: With NaN in the gaps.
    cells: Floats
    #: Each row's subject by name, so that it is the same in the rows of another condition.
    subjects: np.ndarray | None

    def blocks(self, most: int) -> Indices:
        """Each row's block, from 0. Subjects are dealt whole and at random, so that blocks are independent."""
        units = np.arange(len(self.cells)) if self.subjects is None else pd.factorize(self.subjects)[0]
        return np.random.default_rng(0).permutation(units.max() + 1)[units] % most


@dataclass(frozen=True, eq=False)
class Members:
    """What the factor model is fitted to."""

    correlations: Covariance
    #: None for a covariance matrix.
    rows: Rows | None
    #: The rows that the correlations come from, less one for centring and one for each term regressed out.
    freedom: int
    is_ordinal: Mask
    has_gaps: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, prepared: Prepared, columns: Indices, ordinal: bool) -> "Members":
        """These columns, none of them constant. Any background is left in them."""
        n, freedom = prepared.covariance.n_samples, prepared.degrees_of_freedom - (not prepared.preprocessing.center)
        rows, none = rows_of(prepared, columns, ordinal), np.zeros(len(columns), dtype=bool)
        if rows is None:
            return cls(correlations_among(prepared.covariance, columns), None, freedom, none)
        is_ordinal, has_gaps = are_ordinal(rows.cells) if ordinal else none, bool(np.isnan(rows.cells).any())
        notes, n_used = list(_notes(rows.cells, is_ordinal, ordinal, has_gaps)), len(rows.cells)
        members = cls(prepared.covariance, rows, freedom, is_ordinal, has_gaps, tuple(notes))
        options = prepared.preprocessing
        if n_used < n:
            if members.is_plain and options.center and not options.ordinal and not len(prepared.background):
                return replace(members, correlations=correlations_among(prepared.covariance, columns))
            notes.append(f"The factor model is fitted to a sample of {n_used:,} of the {n:,} rows.")
            members = replace(members, freedom=round(freedom * n_used / n), notes=tuple(notes))
        return replace(members, correlations=members._correlations_of(rows.cells))

    @property
    def is_plain(self) -> bool:
        """Whether the correlations are Pearson's, of complete and independent rows."""
        return not (self.has_gaps or self.is_ordinal.any() or (self.rows and self.rows.subjects is not None))

    @property
    def has_too_few_subjects(self) -> bool:
        """To tell how the correlations vary from one sample to another."""
        return self.rows is not None and self.rows.blocks(LEAST_SUBJECTS).max() + 1 < LEAST_SUBJECTS

    def jackknife(self) -> tuple[int, Iterator[Covariance]]:
        """The number of blocks of rows, and the correlations without each."""
        assert self.rows is not None
        cells, (n, m) = self.rows.cells, self.rows.cells.shape
        operations = m * min(m, MOST_STORED) * n + _POLYCHORIC_ROWS * int(self.is_ordinal.sum()) ** 2
        blocks = self.rows.blocks(int(np.clip(_JACKKNIFE_OPERATIONS / operations, *_BLOCKS_RANGE)))
        count = int(blocks.max()) + 1
        return count, (self._correlations_of(cells[blocks != block]) for block in range(count))

    def _correlations_of(self, cells: Floats) -> Covariance:
        n, m = cells.shape
        if self.is_ordinal.any():
            matrix = polychoric_correlations(cells, self.is_ordinal)
        elif self.has_gaps and m <= MOST_STORED:
            matrix = pairwise_pearson(cells)
        else:
            variables = np.ascontiguousarray(standardized(cells).T) / np.sqrt(n)
            if self.has_gaps:
                # Gaps that fall independently shrink a product by the two shares observed (Lounici 2014).
                return _Rescaled(Wide(variables, n), np.arange(m), 1 / np.maximum(np.mean(cells == cells, 0), 1 / n))
            if m > min(2 * n, MOST_STORED):
                return Wide(variables, n)
            matrix = variables @ variables.T
        np.fill_diagonal(matrix, 1.0)
        return Gram(matrix, n)


def rows_of(prepared: Prepared, columns: Indices, ordinal: bool = False) -> Rows | None:
    """None for a covariance matrix. With `ordinal` the cells are not winsorised, which would blur the categories."""
    options, steps = prepared.preprocessing, prepared.steps
    if ordinal and not prepared.n_rows_at_hand:
        raise InputError("ordinal needs the rows of the data, and this is a covariance matrix; pass the data instead.")
    if not prepared.n_rows_at_hand:
        return None
    steps = replace(steps, robust=None) if ordinal else steps
    source: Data = prepared.data if prepared.reservoir is None else prepared.reservoir.sample(prepared.data)
    sample = sample_rows(source, max(MOST_DENSE_CELLS // len(columns), _FEWEST_ROWS))
    cells = np.vstack([steps.dense(piece)[:, columns] for piece in sample.pieces()])
    if options.subject is None or sample.annotations is None:
        return Rows(cells, None)
    return Rows(cells, sample.annotations[options.subject].to_numpy(dtype=object))


def correlations_among(covariance: Covariance, columns: Indices) -> Covariance:
    """The correlations of these variables. One that is named twice correlates with itself at 1."""
    scale = covariance.inverse_deviations[columns]
    if isinstance(covariance, Wide):
        return Wide(covariance.variables[columns] * scale[:, None], covariance.n_samples)
    if len(columns) <= MOST_STORED and not isinstance(covariance, _Rescaled):
        return Gram(covariance.submatrix(columns) * np.outer(scale, scale), covariance.n_samples)
    return _Rescaled(covariance, columns, scale)


class _Rescaled(Covariance):
    """Some variables of another covariance, each times its `scale`, and with ones on the diagonal."""

    def __init__(self, whole: Covariance, columns: Indices, scale: Floats) -> None:
        self.whole, self.columns, self.scale = whole, columns, scale
        self.n_samples, self.diagonal = whole.n_samples, np.ones(len(columns))
        self.shortfall = 1 - scale**2 * whole.diagonal[columns]

    def times(self, vectors: Floats) -> Floats:
        spread = scatter(np.broadcast_to(self.columns, vectors.shape), vectors * self.scale, self.whole.n_features)
        return self.whole.times(spread)[:, self.columns] * self.scale + vectors * self.shortfall

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.times(scatter(index, weights, self.n_features))

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        wanted = np.where(columns >= 0, self.columns[columns], -1)
        products = self.whole.combine_at(self.columns[index], weights * self.scale[index], wanted) * self.scale[columns]
        own = np.take_along_axis(scatter(index, weights * self.shortfall[index], self.n_features), columns, axis=1)
        return products + own * (columns >= 0)

    def submatrices(self, index: Indices) -> Floats:
        scale = self.scale[index]
        matrices = self.whole.submatrices(self.columns[index]) * scale[:, :, None] * scale[:, None, :]
        return np.where(index[:, :, None] == index[:, None, :], 1.0, matrices)


def _notes(cells: Floats, is_ordinal: Mask, ordinal: bool, has_gaps: bool) -> Iterator[str]:
    """Where the correlations are not what the options would lead one to expect."""
    if ordinal and not is_ordinal.any():
        yield (
            f"No member has {MOST_CATEGORIES} or fewer categories, so ordinal changes nothing: the correlations are "
            "Pearson's."
        )
    if not has_gaps:
        return
    if cells.shape[1] > MOST_STORED and not is_ordinal.any():
        yield (
            f"With over {MOST_STORED:,} members, the gaps are taken to fall independently in each variable. Where "
            "members are missing from the same rows, their loadings are too high; confirm fewer groups at a time."
        )
        return
    observed = (~np.isnan(cells)).astype(np.float32)
    if n_apart := np.count_nonzero(np.triu(observed.T @ observed < 3, 1)):
        yield (
            f"Some pairs of members ({n_apart:,}) are observed together in fewer than 3 rows and count as "
            "uncorrelated, which lowers the loadings and correlations; leave out the emptiest variables."
        )
