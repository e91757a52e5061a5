"""Correlations that rest on different amounts of evidence, because of gaps or of rare answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, Gram, Prepared
from qspca._covariance.pairwise import kept_shares, nearest_semidefinite
from qspca._spectrum.eigen import LARGEST_WHOLE
from qspca._table.data import dense_copy

# A typical pair is sought among this many variables, spread over the table or over a group.
_OF_TABLE, _OF_GROUP = 200, 12
# Two variables that share fewer rows than this say next to nothing of their correlation.
_FEWEST_SHARED_ROWS = 10


@dataclass(frozen=True, eq=False)
class Pairs:
    """What each pair of variables is worth beside the table's typical pair."""

    prepared: Prepared

    @cached_property
    def freedom(self) -> float:
        """What the rows are worth for the typical pair. Rare items and emptier columns do not lower it."""
        if not self._are_uneven:
            return max(self.prepared.effective_freedom, 1.0)
        return max(self._complete_freedom * self._typical_share, 1.0)

    def relative_worth(self, members: Indices) -> float:
        """That of the pairs among these variables, on average."""
        if not self._are_uneven:
            return 1.0
        return float(_off_diagonal(self._shares(members)).mean() / self._typical_share)

    def covariance(self) -> Covariance:
        """The one to search: pairwise where the table has it, and with thin evidence made no noisier than the rest."""
        covariance = self.prepared.covariance
        if not self._are_uneven or (self.prepared.items is None and covariance.n_features > LARGEST_WHOLE):
            return covariance  # mending costs d^3, and a wide table's groups seldom need it
        matrix = covariance.dense()
        if self.prepared.items is not None:
            matrix = self._with_bounds_raised(self._with_chance_shrunk(matrix))
        if np.linalg.eigvalsh(matrix)[0] < -1e-9 * matrix.diagonal().max():
            matrix = nearest_semidefinite(matrix)
        return Gram(matrix, covariance.n_samples)

    def attenuation(self, sets: Sequence[Indices]) -> Floats | None:
        """The share of their factors' correlation that each two sets of variables show; None if they show it all.

        Filling gaps with means weakens a correlation by the rows that lack one of the two. A pairwise one is whole,
        unless the two were never asked together. Either way a block of gaps would look like a factor of its own.
        """
        worth = self.prepared.worth
        if not worth.has_gaps or len(sets) < 2:
            return None
        picked = [_spread(each, _OF_GROUP) for each in sets]
        overlap = worth.overlap(np.concatenate(picked))
        if self._is_pairwise:
            shown = (overlap >= min(_FEWEST_SHARED_ROWS, overlap.max())).astype(np.float64)
        else:
            shown = overlap / np.sqrt(np.maximum(np.outer(overlap.diagonal(), overlap.diagonal()), 1.0))
        np.fill_diagonal(shown, 0.0)
        sizes = np.array([len(each) for each in picked])
        starts = np.cumsum(sizes) - sizes
        means = np.add.reduceat(np.add.reduceat(shown, starts), starts, axis=1) / (
            np.outer(sizes, sizes) - np.diag(sizes)
        )
        within = np.sqrt(np.maximum(means.diagonal(), np.finfo(float).eps))
        return np.minimum(means / np.outer(within, within), 1.0)

    @property
    def _is_pairwise(self) -> bool:
        return self.prepared.filled is not None or self.prepared.items is not None

    @cached_property
    def _are_uneven(self) -> bool:
        is_even = self.prepared.items is None and not (self._is_pairwise and self.prepared.worth.has_gaps)
        return not is_even and int(np.count_nonzero(self.prepared.variances)) > 1

    @cached_property
    def _complete_freedom(self) -> float:
        """For two measured variables without gaps."""
        return replace(self.prepared, items=None).effective_freedom

    @cached_property
    def _typical_share(self) -> float:
        shares = _off_diagonal(self._shares(_spread(np.flatnonzero(self.prepared.variances), _OF_TABLE)))
        return float(np.median(shares[shares > 0])) if shares.any() else 1.0

    def _shares(self, index: Indices) -> Floats:
        """Of the `_complete_freedom`, for each two of these variables."""
        worth, items = self.prepared.worth, self.prepared.items
        shares = worth.overlap(index) / worth.n_rows
        if items is None:
            return shares
        kept = items.information[index] / np.maximum(shares.diagonal(), np.finfo(float).eps)  # it counts the gaps too
        return np.asarray(shares * np.outer(kept, kept))

    def _with_chance_shrunk(self, matrix: Floats) -> Floats:
        """The polychoric correlation of a rare item is very noisy, and would otherwise choose the graph's edges."""
        d, freedoms = len(matrix), self._complete_freedom * self._shares(np.arange(len(matrix)))
        kept = kept_shares(matrix, freedoms + 1, self.freedom + 1, d)
        np.fill_diagonal(kept, 1.0)
        return np.asarray(matrix * kept)

    def _with_bounds_raised(self, matrix: Floats) -> Floats:
        """Where nobody passes a hard item and fails an easy one, their table only bounds the correlation from below.

        The estimate is then set by the correction for continuity. It is raised toward what two items of one scale
        would have, going by their other correlations, as far as chance alone would not have emptied the cell.
        """
        rows = self.prepared.sample
        if rows is None or len(matrix) < 3:
            return matrix
        cells = dense_copy(rows.values)
        is_high, is_low = (cells == np.nanmax(cells, axis=0)), (cells == np.nanmin(cells, axis=0))
        is_binary = np.all(is_high | is_low | np.isnan(cells), axis=0) & (matrix.diagonal() > 0)
        answers = [(each & is_binary).astype(np.float64) for each in (is_high, is_low)]
        answered = answers[0] + answers[1]
        n_both = np.maximum(answered.T @ answered, 1.0)
        sureness = np.zeros_like(matrix)
        for a, b in product(range(2), repeat=2):
            expected = (answers[a].T @ answered) * (answered.T @ answers[b]) / n_both
            is_bound = (answers[a].T @ answers[b] == 0) & ((matrix > 0) == (a != b))
            sureness = np.maximum(sureness, is_bound * -np.expm1(-expected))
        sizes = np.abs(matrix - np.diag(matrix.diagonal()))
        communalities = np.partition(sizes, -2, axis=1)[:, -2]
        shortfall = np.maximum(np.sqrt(np.outer(communalities, communalities)) - sizes, 0.0)
        np.fill_diagonal(shortfall, 0.0)
        return np.asarray(matrix + np.sign(matrix) * sureness * shortfall)


def _spread(variables: Indices, most: int) -> Indices:
    return variables[:: -(-len(variables) // most)]


def _off_diagonal(matrix: Floats) -> Floats:
    return matrix[np.triu_indices(len(matrix), 1)]
