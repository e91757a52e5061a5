"""Groups measured in two halves of all the rows of a long table, from one pass.

The sample holds a handful of a rare population's rows, so it can say nothing of such a group. The halves also give
the scores' exact covariances, which spares the stages that follow a pass each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices, Mask, unit_rows
from qspca._covariance import Gram
from qspca._covariance.blocks import products_within
from qspca._covariance.cells import Cells, Scaling
from qspca._covariance.recalled import Recalled, places_among
from qspca._factors.groups import Group, as_correlations, in_any, loading_matrix
from qspca._factors.searched import Searched
from qspca._table.data import Data
from qspca._table.passes import summed
from qspca._table.sample import priorities

# A variance below this share of the mean square is the rounding error of a constant.
_ROUNDING = 1e-9

OfHalf = Callable[[Cells, Floats], Floats]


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

    @classmethod
    def of(cls, searched: Searched, groups: Sequence[Group], rivals: Mask) -> "Halves":
        """Of the groups' members, and of the `rivals` that a half might pick instead."""
        is_used = in_any(groups, len(searched.varying)) | rivals
        variables, vectors = np.flatnonzero(is_used & searched.varying), _vectors_of(searched, groups)
        distinct = vectors[np.unique(places_among(vectors, vectors))]
        sums = _summed_by_half(searched, variables, partial(_against_scores, distinct[:, variables]), "Halves")
        return cls(searched, variables, distinct, sums[:, 0, 0], sums[:, 1], sums[:, 2], sums[:, 3:])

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
    summed_up = _summed_by_half(searched, variables, partial(_within, sets), "Loadings")
    weights, sums, *blocks = np.split(
        summed_up, np.cumsum([1, len(variables), *(len(each) ** 2 for each in sets[:-1])]), axis=1
    )
    shares, principal, excess = 1 / np.where(weights > 0, weights, np.inf), [], np.empty((len(groups), 2))
    for i, (group, places, block) in enumerate(zip(groups, sets, blocks, strict=True)):
        products, means = block.reshape(2, group.size, group.size), sums[:, places] * shares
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


def _summed_by_half(searched: Searched, variables: Indices, function: OfHalf, label: str) -> Floats:
    """The sum of ``function(cells, weights)`` over the pieces of each half, with the cells of these variables."""
    prepared = searched.prepared
    rows: Any = prepared.data if prepared.reservoir is None else prepared.sample
    scaling = Scaling(prepared.steps, prepared.mean, (prepared.variances > 0) / prepared.scale, prepared.background)
    of_piece = partial(_of_halves, scaling, _first_subjects(searched), variables, function)
    return np.asarray(summed(rows, of_piece, searched.runner, label))


def _of_halves(scaling: Scaling, first_subjects: Any, variables: Indices, function: OfHalf, piece: Data) -> Floats:
    cells = scaling.cells(piece, variables)
    n, annotations = cells.shape[0], piece.annotations
    if first_subjects is None or annotations is None:
        is_first = priorities(piece.first_row + np.arange(n)) % 2 == 0
    else:
        is_first = annotations[scaling.steps.options.subject].isin(first_subjects).to_numpy()
    weights = np.ones(n) if piece.given_weights is None else piece.given_weights
    return np.array(
        [function(cells.take_rows(rows), weights[rows]) for rows in map(np.flatnonzero, (is_first, ~is_first))]
    )


def _against_scores(vectors: Floats, cells: Cells, weights: Floats) -> Floats:
    """Of shape (3 + r, m), with the fields of `Halves` in their order."""
    terms = np.hstack([np.ones((len(weights), 1)), cells.times(vectors)])
    products = cells.transposed_times(terms * weights[:, None]).T
    return np.vstack([np.full(cells.shape[1], weights.sum()), products[0], cells.squares(weights), products[1:]])


def _within(sets: list[Indices], cells: Cells, weights: Floats) -> Floats:
    """In one run: the weight, the variables' sums, and each set's products."""
    sums = cells.transposed_times(weights[:, None])[:, 0]
    return np.concatenate([[weights.sum()], sums, *(each.ravel() for each in products_within(cells, sets, weights))])
