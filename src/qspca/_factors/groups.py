"""Groups of variables, and their scores. Every covariance here has unit variances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask, Sketch
from qspca._covariance import Covariance, Gram
from qspca._covariance.deflated import Deflated
from qspca._covariance.wide import Wide
from qspca._spectrum.eigen import RANK_TOLERANCE, leading_eigenpairs
from qspca._spectrum.transformed import Root, Weighted

#: Two variables alone may be copies of one measurement, so a group has at least this many.
FEWEST_MEMBERS = 3


class Group(NamedTuple):
    """Some variables, and their weights in the group's score."""

    members: Indices
    #: Of unit length.
    loadings: Floats

    @classmethod
    def principal(cls, correlations: Covariance, members: Indices) -> "Group":
        """The members with their first principal component as the score."""
        # The tolerance is so small that the order of the columns does not show.
        return cls.of(members, leading_eigenpairs(restricted(correlations, members), 1, 1e-12).vectors[0])

    @classmethod
    def of(cls, members: Indices, loadings: Floats) -> "Group":
        """With the loadings at unit length, and most of their weight on the positive side."""
        return cls(members, loadings * orientation(loadings) / np.linalg.norm(loadings))

    @classmethod
    def union(cls, correlations: Covariance, groups: Sequence["Group"]) -> "Group":
        """All their members as one group. A single group stays as it is."""
        if len(groups) == 1:
            return groups[0]
        return cls.principal(correlations, np.unique(np.concatenate([group.members for group in groups])))

    @property
    def size(self) -> int:
        return len(self.members)

    def leading(self, count: int) -> "Group":
        """Its `count` strongest members, the strongest first."""
        order = np.argsort(-np.abs(self.loadings), kind="stable")[:count]
        return Group(self.members[order], self.loadings[order])

    def among(self, variables: Indices) -> "Group":
        """A group that was found among only these `variables`, in the numbering of the whole table."""
        return Group(variables[self.members], self.loadings)


def orientation(loadings: Floats) -> Floats:
    """The sign that puts most of the weight on the positive side; for rows of loadings, as a column.

    Weight counts by cubes, so that a few members outweigh many faint loadings.
    """
    return np.where((loadings * loadings * loadings).sum(axis=-1, keepdims=True) < 0, -1.0, 1.0)


def leading_size(sizes: Floats) -> Floats:
    """The mean of the few largest entries; for rows, as a column."""
    count = min(FEWEST_MEMBERS, sizes.shape[-1])
    return np.partition(sizes, -count, axis=-1)[..., -count:].mean(axis=-1, keepdims=True)


def loading_matrix(groups: Sequence[Group], n_features: int) -> Floats:
    """A row for each group, which is zero outside it."""
    matrix = np.zeros((len(groups), n_features))
    for row, group in zip(matrix, groups, strict=True):
        row[group.members] = group.loadings
    return matrix


def sparse_loadings(groups: Sequence[Group], n_features: int) -> sp.csr_array:
    """`loading_matrix` for at least one group, without its zeros."""
    members, loadings = map(np.concatenate, zip(*groups, strict=True))
    starts = np.cumsum([0, *(group.size for group in groups)])
    return sp.csr_array((loadings, members, starts), shape=(len(groups), n_features))


def score_covariances(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    """Of each two groups' scores, from their members alone where the layout allows."""
    loadings = sparse_loadings(groups, correlations.n_features)
    if isinstance(correlations, Gram):
        return np.asarray(loadings @ (loadings @ correlations.matrix).T)
    if (root := Root.of(correlations)) is not None:
        scores = root.scores(loadings)
        return np.asarray(scores @ scores.T)
    return np.asarray(loadings @ correlations.times(loadings.toarray()).T)


def score_correlations(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    covariances = score_covariances(correlations, groups)
    return covariances / np.sqrt(np.outer(covariances.diagonal(), covariances.diagonal()))


def factor_correlations(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    """Those of the groups' scores, corrected for the members' noise."""
    return disattenuated(score_covariances(correlations, groups), sparse_loadings(groups, correlations.n_features))


def disattenuated(covariances: Floats, loadings: sp.csr_array) -> Floats:
    """The factors' correlations from their scores' `covariances`: no variable's product with itself counts."""
    squares = loadings * loadings
    common = covariances - (loadings @ loadings.T).toarray()
    common /= np.maximum(1 - (squares @ squares.T).toarray(), np.finfo(float).eps)
    deviations = np.sqrt(np.maximum(common.diagonal(), np.finfo(float).eps))
    return common / np.outer(deviations, deviations)


def mean_correlations(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    """Between two members of each group, with the signs of their loadings."""
    if not groups:
        return np.empty(0)
    sizes = np.array([group.size for group in groups])
    variances = score_covariances(correlations, [Group(members, np.sign(loadings)) for members, loadings in groups])
    return (variances.diagonal() - sizes) / (sizes * (sizes - 1))


def reliabilities(variances: Floats, groups: Sequence[Group]) -> Floats:
    """The share of each score's variance that its members have in common, given those `variances`."""
    concentration = np.array([np.sum(group.loadings**4) for group in groups])
    common = (variances - 1) / np.maximum(1 - concentration, np.finfo(float).eps)
    return np.clip(common / variances, 1e-3, 1.0)


def with_factors(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    """The correlation of each group's factor with each variable.

    A member is compared with the other members, and the noise in the score is allowed for.
    """
    loadings = loading_matrix(groups, correlations.n_features)
    products = correlations.times(loadings)
    variances = np.einsum("gv,gv->g", products, loadings)
    common = variances * reliabilities(variances, groups)
    return np.asarray((products - loadings) / np.maximum(1 - loadings**2, 1e-9) / np.sqrt(common)[:, None])


def with_scores(correlations: Covariance, groups: Sequence[Group]) -> Floats:
    """The correlation of each group's score with each variable. A member is left out of the score that it meets."""
    return left_out(
        times_loadings(correlations, groups), sparse_loadings(groups, correlations.n_features), correlations
    )


def times_loadings(covariance: Covariance, groups: Sequence[Group]) -> Floats:
    """``loading_matrix(groups) @ S`` for at least one group, without the zeros where the layout gains by that."""
    if covariance.is_stored or Root.of(covariance) is not None:
        return covariance.combine(*padded(sparse_loadings(groups, covariance.n_features)))
    return covariance.times(loading_matrix(groups, covariance.n_features))


def padded(loadings: sp.csr_array) -> tuple[Indices, Floats]:
    """The rows as the sparse vectors that a covariance takes."""
    sizes = np.diff(loadings.indptr)
    is_used = np.arange(max(sizes.max(), 1)) < sizes[:, None]
    index, weights = np.zeros(is_used.shape, dtype=np.int64), np.zeros(is_used.shape)
    index[is_used], weights[is_used] = loadings.indices, loadings.data
    return index, weights


def left_out(products: Sketch, loadings: sp.csr_array, covariance: Covariance) -> Any:
    """Turn ``loadings @ S`` into `with_scores`, in place."""
    owners, members = np.repeat(np.arange(len(products)), np.diff(loadings.indptr)), loadings.indices
    weights, own = loadings.data, products[owners, members]
    variances = np.bincount(owners, weights * own, len(products))
    with_rest = own - weights * covariance.diagonal[members]
    rest_variances = variances[owners] - weights * (own + with_rest)
    rest_variances[rest_variances <= 1e-9 * np.abs(variances[owners])] = np.inf
    products /= np.sqrt(np.where(variances > 0, variances, np.inf)).astype(products.dtype)[:, None]
    products[owners, members] = with_rest / np.sqrt(rest_variances)
    products *= covariance.inverse_deviations.astype(products.dtype)
    return products


def in_any(groups: Sequence[Group], n_features: int) -> Mask:
    """Which variables belong to some group."""
    taken = np.zeros(n_features, dtype=bool)
    for group in groups:
        taken[group.members] = True
    return taken


def as_correlations(covariance: Covariance) -> Covariance:
    """The correlations. A constant variable keeps a variance of zero."""
    return Weighted(covariance, covariance.inverse_deviations)


def restricted(covariance: Covariance, variables: Indices) -> Covariance:
    """The covariance of some variables only, kept as their rows where that is the smaller form."""
    if (root := Root.of(covariance, thinner_than=len(variables))) is not None:
        return Wide(root.rows(variables), covariance.n_samples)
    return Gram(covariance.submatrix(variables), covariance.n_samples)


def residual_covariance(covariance: Covariance, weights: Floats) -> Covariance:
    """What is left of every variable after regressing it on the scores with these `weights`."""
    if not len(weights):
        return covariance
    products = covariance.times(weights)
    variances, directions = np.linalg.eigh(products @ weights.T)
    kept = variances > RANK_TOLERANCE * variances[-1]
    return Deflated(covariance, products.T @ (directions[:, kept] / np.sqrt(variances[kept])))
