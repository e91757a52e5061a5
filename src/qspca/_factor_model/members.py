"""The correlations of the groups' members, and the rows behind them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance, Gram, Prepared, scatter
from qspca._covariance.polychoric import MOST_CATEGORIES, are_ordinal, pairwise_pearson, polychoric_correlations
from qspca._covariance.wide import Wide
from qspca._errors import Note
from qspca._factor_model.rows import MemberRows, is_read_in_passes, rows_of
from qspca._runtime.runner import Runner

#: The most members whose correlation matrix is written out where there is a choice: 32 MB.
MOST_STORED = 2000
#: Fewer subjects give no variance to speak of.
LEAST_SUBJECTS = 3
#: Two rows always lie on a line.
LEAST_OVERLAP = 3
# The jackknife leaves out one block of rows at a time. More blocks give steadier intervals, and they are as many as
# this number of operations pays for. Solving for one polychoric correlation costs as much as counting so many rows.
_BLOCKS_RANGE, _JACKKNIFE_OPERATIONS, _POLYCHORIC_ROWS = (20, 100), 2e9, 10_000


@dataclass(frozen=True, eq=False)
class MemberData:
    """What the factor model is fitted to."""

    #: The table's column of each.
    columns: Indices
    correlations: Covariance
    #: None for a covariance matrix.
    rows: MemberRows | None
    #: The rows that the correlations come from, less one for centring and one for each term regressed out.
    freedom: int
    is_ordinal: Mask
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, prepared: Prepared, columns: Indices, ordinal: bool) -> "MemberData":
        """These columns, none of them constant. Any background is left in them."""
        options, rows = prepared.preprocessing, rows_of(prepared, columns, ordinal)
        freedom, none = prepared.degrees_of_freedom - (not options.center), np.zeros(len(columns), dtype=bool)
        if rows is None:
            return cls(columns, correlations_among(prepared.covariance, columns), None, freedom, none)
        is_ordinal = are_ordinal(rows.cells) if ordinal else none
        members = cls(columns, prepared.covariance, rows, freedom, is_ordinal, (*_notes(rows, is_ordinal, ordinal),))
        if len(rows) < (n := prepared.worth.n_counted):
            is_same = not members.needs_jackknife and options.center and not options.ordinal
            is_cheap = len(columns) <= MOST_STORED or not is_read_in_passes(prepared)
            if is_same and is_cheap and not len(prepared.background):
                return replace(members, correlations=correlations_among(prepared.covariance, columns))
            note = Note("sampled_rows", f"The factor model is fitted to a sample of {len(rows):,} of the {n:,} rows.")
            members = replace(members, freedom=round(freedom * len(rows) / n), notes=(*members.notes, note))
        return replace(members, correlations=correlations_of(rows, is_ordinal))

    @property
    def has_gaps(self) -> bool:
        return self.rows is not None and self.rows.has_gaps

    @property
    def needs_jackknife(self) -> bool:
        """Whether the correlations are other than Pearson's, of complete and independent rows."""
        has_subjects = self.rows is not None and self.rows.worth.subjects is not None
        return bool(self.has_gaps or self.is_ordinal.any() or has_subjects)

    @property
    def is_plain(self) -> bool:
        """Whether the textbook's formulas apply, which also take the rows to count equally."""
        return not self.needs_jackknife and (self.rows is None or self.rows.worth.is_simple)

    @property
    def weighted_freedom(self) -> float:
        """`freedom` in the equal rows that would be as precise as the weighted ones."""
        return self.freedom if self.rows is None else self.freedom * self.rows.worth.kish_rows / len(self.rows)

    @property
    def has_too_few_subjects(self) -> bool:
        """To tell how the correlations vary from one sample to another."""
        return self.rows is not None and self.rows.worth.n_units < LEAST_SUBJECTS

    @property
    def n_blocks(self) -> int:
        """Of the jackknife."""
        assert self.rows is not None
        n, m = self.rows.cells.shape
        operations = m * min(m, MOST_STORED) * n + _POLYCHORIC_ROWS * int(self.is_ordinal.sum()) ** 2
        return min(int(np.clip(_JACKKNIFE_OPERATIONS / operations, *_BLOCKS_RANGE)), self.rows.worth.n_units)

    def jackknife(self) -> Iterator[Covariance]:
        """The correlations without each block of rows."""
        assert self.rows is not None
        blocks = self.rows.worth.blocks(self.n_blocks)
        for block in Runner.current().steps(range(self.n_blocks), "Intervals"):
            yield correlations_of(self.rows.without(blocks == block), self.is_ordinal)


def correlations_of(rows: MemberRows, is_ordinal: Mask) -> Covariance:
    """Polychoric among the items, and each from the rows that have both variables."""
    n, m = rows.cells.shape
    if is_ordinal.any():
        matrix = polychoric_correlations(rows.cells, is_ordinal, rows.worth.weights)
    elif rows.has_gaps and m <= MOST_STORED:
        matrix = pairwise_pearson(rows.cells, rows.worth.weights)
    else:
        variables = np.ascontiguousarray(rows.standardised().T) * np.sqrt(rows.shares)
        if rows.has_gaps:
            # Gaps that fall independently shrink a product by the two shares observed (Lounici 2014).
            return _Rescaled(Wide(variables, n), np.arange(m), 1 / np.maximum(rows.seen_shares, 1 / n))
        if m > min(2 * n, MOST_STORED):
            return Wide(variables, n)
        matrix = variables @ variables.T
    np.fill_diagonal(matrix, 1.0)
    return Gram(matrix, n)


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


def count_thin_pairs(rows: MemberRows) -> int:
    """The pairs of columns that too few rows have for a correlation."""
    observed = (~np.isnan(rows.cells)).astype(np.float32)
    return int(np.count_nonzero(np.triu(observed.T @ observed < LEAST_OVERLAP, 1)))


def _notes(rows: MemberRows, is_ordinal: Mask, ordinal: bool) -> Iterator[Note]:
    """Where the correlations are not what the options would lead one to expect."""
    if ordinal and not is_ordinal.any():
        yield Note(
            "no_items",
            f"No member has {MOST_CATEGORIES} or fewer categories, so ordinal changes nothing: the correlations are "
            "Pearson's.",
        )
    if not rows.has_gaps:
        return
    if rows.cells.shape[1] > MOST_STORED and not is_ordinal.any():
        yield Note(
            "independent_gaps",
            f"With over {MOST_STORED:,} members, the gaps are taken to fall independently in each variable. Where "
            "members are missing from the same rows, their loadings are too high",
            "confirm fewer groups at a time.",
            is_serious=True,
        )
    elif n_apart := count_thin_pairs(rows):
        yield Note(
            "thin_pairs",
            f"Some pairs of members ({n_apart:,}) are observed together in fewer than {LEAST_OVERLAP} rows and count "
            "as uncorrelated, which lowers the loadings and correlations",
            "leave out the emptiest variables, or use confirm with missing='ml' (--missing ml).",
            is_serious=True,
        )
