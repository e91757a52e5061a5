"""Groups measured in two halves of all the rows of a long table, from one pass.

The sample holds a handful of a rare population's rows, so it can say nothing of such a group. The halves also give
the scores' exact covariances, which spares the stages that follow a pass each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import iadd
from typing import Any, Self

import numpy as np

from qspca._arrays import Floats, Indices, Mask, unit_rows
from qspca._covariance import Gram
from qspca._covariance.blocks import products_within
from qspca._covariance.cells import Cells, Scaling
from qspca._covariance.recalled import Recalled, places_among
from qspca._factors.groups import Group, as_correlations, in_any, loading_matrix
from qspca._factors.searched import Searched
from qspca._table.data import Data
from qspca._table.passes import fold
from qspca._table.sample import priorities
from qspca._table.sparse_rows import Thin

#: Five rows hold at most ``sqrt(5 / m)`` of a variance that m rows carry, so beyond this they hold under half.
MANY_ROWS = 20
# A variance below this share of the mean square is the rounding error of a constant.
_ROUNDING = 1e-9

OfHalf = Callable[[Cells, Floats], list[Any]]


@dataclass(frozen=True, eq=False)
class Halves:
    """Sums over each half of the rows, of some `variables` and of the scores with these `vectors`."""

    searched: Searched
    variables: Indices
    #: Unit rows over all the variables.
    vectors: Floats
    #: For each half: its weight; and the variables' sums, sums of squares and products with the scores.
    weights: Floats
    sums: Floats
    squares: Floats
    products: Floats
    #: And for each score, the sum of squares of the rows' parts in its own sum of squares.
    squared_parts: Floats

    @classmethod
    def of(cls, searched: Searched, groups: Sequence[Group], rivals: Mask) -> "Halves":
        """Of the groups' members, and of the `rivals` that a half might pick instead."""
        is_used = in_any(groups, len(searched.varying)) | rivals
        variables, vectors = np.flatnonzero(is_used & searched.varying), _vectors_of(searched, groups)
        distinct = vectors[np.unique(places_among(vectors, vectors))]
        of_half = partial(_against_scores, Thin(distinct[:, variables].T), distinct[:, variables])
        return cls(searched, variables, distinct, *_summed_by_half(searched, variables, of_half, "Halves"))

    def rows_carrying(self, groups: Sequence[Group]) -> Floats:
        """For each score, how many equal rows would share its variance as evenly; zero if that is not known."""
        places = places_among(_vectors_of(self.searched, groups), self.vectors)
        squares = np.einsum("hrm,rm->r", self.products, self.vectors[:, self.variables])
        counts = squares**2 / np.maximum(self.squared_parts.sum(axis=0), np.finfo(float).tiny)
        return counts[places] * (places >= 0) * self.searched.prepared.preprocessing.center

    def reproducibility(self, groups: Sequence[Group]) -> Floats:
        """The figure of `reproducibility.py`, from this one cut."""
        if not groups or not self.weights.all():
            return np.full(len(groups), np.nan)
        if (places_among(_vectors_of(self.searched, groups), self.vectors) < 0).any():  # they were cut to a size
            is_rival = np.isin(np.arange(len(self.searched.varying)), self.variables)
            return Halves.of(self.searched, groups, is_rival).reproducibility(groups)
        vectors, products, variances = self._moments(groups)
        with_rest = products - vectors * variances[:, None]
        with_rest /= np.sqrt(np.where(variances > 0, variances, np.inf))[:, None]
        ranks = np.argsort(np.argsort(-np.abs(with_rest), kind="stable"))
        picks = unit_rows(with_rest * (ranks < np.count_nonzero(vectors, axis=1)[:, None]))
        return np.clip(np.einsum("rm,rm->r", *picks), 0.0, 1.0)

    def recalled(self) -> Searched:
        """The same rows, for a caller that will compare these scores only with these `variables`."""
        prepared = self.searched.prepared
        if prepared.filled is not None or prepared.items is not None or prepared.reservoir is not None:
            return self.searched  # its matrix is stored, and is not that of these cells
        products = np.zeros_like(self.vectors)
        products[:, self.variables] = self.products.sum(axis=0) / self.weights.sum()
        covariance = Recalled(prepared.covariance, self.vectors, products)
        prepared = replace(prepared, covariance=covariance)
        return replace(self.searched, prepared=prepared, known_regressions=self.searched.regressions)

    def _moments(self, groups: Sequence[Group]) -> tuple[Floats, Floats, Floats]:
        """The groups' vectors; and within each half, the variables' covariances with the scores and their variances."""
        places = places_among(_vectors_of(self.searched, groups), self.vectors)
        vectors, weights = self.vectors[places][:, self.variables], np.where(self.weights > 0, self.weights, 1.0)
        means = self.sums / weights[:, None]
        products = self.products[:, places] / weights[:, None, None] - (means @ vectors.T)[:, :, None] * means[:, None]
        variances = self.squares / weights[:, None] - means**2
        return vectors, products, variances * (variances > _ROUNDING * self.squares / weights[:, None])


def principal_in_halves(searched: Searched, groups: Sequence[Group]) -> tuple[list[Group], Floats]:
    """Each group with its members' first principal component in all the rows as its score, from one pass.

    Also, of shape (r, 2), how far that score's variance in each half exceeds that of unrelated members.
    """
    variables = np.flatnonzero(in_any(groups, len(searched.varying)))
    sets = [np.searchsorted(variables, group.members) for group in groups]
    weights, sums, *blocks = _summed_by_half(searched, variables, partial(_within, sets), "Loadings")
    shares, principal, excess = 1 / np.where(weights > 0, weights, np.inf)[:, None], [], np.empty((len(groups), 2))
    for i, (group, places, products) in enumerate(zip(groups, sets, blocks, strict=True)):
        means = sums[:, places] * shares
        if searched.prepared.covariance.is_stored:  # it may be pairwise or polychoric, or of rows that are gone
            principal.append(Group.principal(searched.correlations, group.members))
        else:
            among = as_correlations(Gram(products.sum(axis=0) / weights.sum(), searched.correlations.n_samples))
            principal.append(Group.principal(among, np.arange(group.size)).among(group.members))
        vector = principal[-1].loadings * searched.prepared.covariance.inverse_deviations[group.members]
        covariances = products * shares[:, :, None] - means[:, :, None] * means[:, None]
        unrelated = covariances.diagonal(axis1=1, axis2=2) @ vector**2
        excess[i] = covariances @ vector @ vector / np.where(unrelated > _ROUNDING, unrelated, np.inf) - 1
    return principal, excess


def _vectors_of(searched: Searched, groups: Sequence[Group]) -> Floats:
    """Their components, on the scale of the data."""
    covariance = searched.prepared.covariance
    return unit_rows(loading_matrix(groups, covariance.n_features) * covariance.deviations)


def _first_subjects(searched: Searched) -> Any:
    """The subjects that hold half of the sample's rows, so that each one's rows stay together; None without any."""
    sample = searched.sample
    if sample is None or (column := sample.preprocessing.subject) is None:
        return None
    annotations: Any = sample.data.annotations
    return annotations[column].iloc[sample.halves(np.random.default_rng(0))[0]].unique()


def _summed_by_half(searched: Searched, variables: Indices, function: OfHalf, label: str) -> list[Floats]:
    """The sums of the arrays ``function(cells, weights)`` over each half's pieces, each with a first axis of two."""
    prepared = searched.prepared
    rows: Any = prepared.data if prepared.reservoir is None else prepared.sample
    scaling = Scaling(prepared.steps, prepared.mean, (prepared.variances > 0) / prepared.scale, prepared.background)
    of_piece = partial(_of_halves, scaling, _first_subjects(searched), variables, function)
    sums = fold(rows, of_piece, _Sums, searched.runner, label).arrays
    return [np.array(both) for both in zip(sums[: len(sums) // 2], sums[len(sums) // 2 :], strict=True)]


class _Sums:
    """A running total of each of several arrays."""

    def __init__(self) -> None:
        self.arrays: list[Any] = []

    def add(self, arrays: list[Any]) -> None:
        self.arrays = list(map(iadd, self.arrays, arrays)) if self.arrays else arrays

    def merge(self, other: "_Sums") -> Self:
        self.add(other.arrays)
        return self


def _of_halves(scaling: Scaling, first_subjects: Any, variables: Indices, function: OfHalf, piece: Data) -> list[Any]:
    cells = scaling.cells(piece, variables)
    n, annotations = cells.shape[0], piece.annotations
    if first_subjects is None or annotations is None:
        is_first = priorities(piece.first_row + np.arange(n)) % 2 == 0
    else:
        is_first = annotations[scaling.steps.options.subject].isin(first_subjects).to_numpy()
    weights = np.ones(n) if piece.given_weights is None else piece.given_weights
    halves = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    return [each for rows in halves for each in function(cells.take_rows(rows), weights[rows])]


def _against_scores(thin: Thin, vectors: Floats, cells: Cells, weights: Floats) -> list[Any]:
    """The fields of `Halves`. `thin` is the `vectors`, laid out once for all the pieces."""
    scores = cells.times(vectors, thin)
    products = cells.transposed_times(np.column_stack([weights, scores * weights[:, None]])).T
    return [weights.sum(), products[0], cells.squares(weights), products[1:], weights**2 @ np.square(scores**2)]


def _within(sets: list[Indices], cells: Cells, weights: Floats) -> list[Any]:
    """The weight, the variables' sums, and each set's products."""
    return [weights.sum(), cells.transposed_times(weights[:, None])[:, 0], *products_within(cells, sets, weights)]
