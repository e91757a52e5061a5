"""Sets of groups, and what is left of a covariance once their scores are regressed out."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Covariance
from qspca._covariance.deflated import Deflated
from qspca._factors.membership import orientation

# Scores are dependent where their covariance has an eigenvalue below this share of the largest.
_RANK_TOLERANCE = 1e-9


class Groups(NamedTuple):
    """Each field has a row for each group and a column for each variable."""

    #: Of every variable, member or not.
    loadings: Floats
    members: Mask
    #: Of the score that stands for the group when others are sought beside it.
    weights: Floats

    @classmethod
    def none(cls, n_features: int) -> "Groups":
        empty = np.empty((0, n_features))
        return cls(empty, empty.astype(bool), empty)

    @property
    def size(self) -> int:
        return len(self.loadings)

    def sparse_loadings(self) -> Floats:
        return self.loadings * self.members

    def oriented(self) -> "Groups":
        """With most of the members' weight on the positive side."""
        signs = orientation(self.sparse_loadings())
        return Groups(self.loadings * signs, self.members, self.weights * signs)

    def taken(self) -> Mask:
        """Which variables belong to some group."""
        return np.asarray(self.members.any(axis=0))

    def take(self, which: Mask) -> "Groups":
        return Groups(self.loadings[which], self.members[which], self.weights[which])

    def joined(self, other: "Groups") -> "Groups":
        return Groups(*(np.vstack(pair) for pair in zip(self, other, strict=True)))


def residual_covariance(covariance: Covariance, weights: Floats) -> Covariance:
    """What is left of every variable after regressing it on the scores with these `weights`."""
    if not len(weights):
        return covariance
    products = covariance.times(weights)
    variances, directions = np.linalg.eigh(products @ weights.T)
    kept = variances > _RANK_TOLERANCE * variances[-1]
    return Deflated(covariance, products.T @ (directions[:, kept] / np.sqrt(variances[kept])))
