"""The covariance of linearly transformed variables: reweighted, or with some directions projected out."""

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._covariance.deflated import EXHAUSTED
from qspca._covariance.wide import Wide


class Weighted(Covariance):
    """The covariance of ``x * weights``. A weight of zero takes a variable out."""

    def __init__(self, base: Covariance, weights: Floats) -> None:
        if isinstance(base, Weighted):
            weights, base = weights * base.weights, base.base
        self.base: Covariance = base
        self.weights: Floats = weights
        self.n_samples = base.n_samples
        self.diagonal = base.diagonal * weights**2

    @property
    def rounded(self) -> Covariance:
        return self if (base := self.base.rounded) is self.base else Weighted(base, self.weights)

    def times(self, vectors: Floats) -> Floats:
        return self.base.times(vectors * self.weights) * self.weights

    def rough_times(self, vectors: Floats) -> Floats:
        return self.base.rough_times(vectors * self.weights) * self.weights

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.base.combine(index, weights * self.weights[index]) * self.weights

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        return self.base.combine_at(index, weights * self.weights[index], columns) * self.weights[columns]

    def submatrices(self, index: Indices) -> Floats:
        out = self.base.submatrices(index) * self.weights[index][:, :, None]
        out *= self.weights[index][:, None, :]
        return out

    def dense(self) -> Floats:
        return self.base.dense() * self.weights[:, None] * self.weights

    def _sketch_rows(self, index: Indices | slice) -> Floats:
        return self.rows(index)

    def sketch(self, index: Indices, weights: Floats) -> Floats:
        return self.combine(index, weights)


class Projected(Covariance):
    """The covariance of ``x - (x B') B``, for orthonormal `directions` B of shape (b, d).

    That is ``S - B'C - C'B`` with ``C = BS - (BSB')B / 2``: the base less `left` times the transpose of `right`.
    """

    def __init__(self, base: Covariance, directions: Floats) -> None:
        self.base, self.directions, self.n_samples, self.is_stored = base, directions, base.n_samples, base.is_stored
        products = base.times(directions)
        products = products - (products @ directions.T) @ directions / 2
        self._left, self._right = np.vstack([directions, products]).T, np.vstack([products, directions]).T
        remaining = base.diagonal - np.einsum("dr,dr->d", self._left, self._right)
        self.diagonal = np.where(remaining > EXHAUSTED * base.diagonal, remaining, 0.0) * (base.diagonal > 0)

    def times(self, vectors: Floats) -> Floats:
        return self.base.times(vectors) - (vectors @ self._left) @ self._right.T

    def rough_times(self, vectors: Floats) -> Floats:
        return self.base.rough_times(vectors) - (vectors @ self._left) @ self._right.T

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.base.combine(index, weights) - self._along_left(index, weights) @ self._right.T

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        removed = np.einsum("br,bpr->bp", self._along_left(index, weights), self._right[columns])
        return self.base.combine_at(index, weights, columns) - removed * (columns >= 0)

    def submatrices(self, index: Indices) -> Floats:
        return self.base.submatrices(index) - self._left[index] @ self._right[index].transpose(0, 2, 1)

    def rows(self, index: Indices | slice) -> Floats:
        return self.base.rows(index) - self._left[index] @ self._right.T

    def _along_left(self, index: Indices, weights: Floats) -> Floats:
        return np.einsum("bm,bmr->br", weights, self._left[index])


def projected(covariance: Covariance, directions: Floats) -> Covariance:
    """`Projected`, unless there is nothing to project out."""
    return Projected(covariance, directions) if len(directions) else covariance


class Root:
    """A thin matrix A with ``S = A A'``, which is never formed: it is ``weights * (variables - B' B variables)``."""

    def __init__(self, variables: Floats, directions: Floats, weights: Floats) -> None:
        self._variables, self._directions, self._weights = variables, directions, weights
        self._removed = directions @ variables
        self.shape = variables.shape

    @classmethod
    def of(cls, covariance: Covariance, thinner_than: float = np.inf) -> "Root | None":
        """The root of a wide table's covariance, projected and then weighted; None for any other, or a thicker one."""
        weights, directions = None, np.empty((0, covariance.n_features))
        if isinstance(covariance, Weighted):
            weights, covariance = covariance.weights, covariance.base
        if isinstance(covariance, Projected):
            directions, covariance = covariance.directions, covariance.base
        if not isinstance(covariance, Wide) or covariance.variables.shape[1] >= thinner_than:
            return None
        return cls(covariance.variables, directions, np.ones(covariance.n_features) if weights is None else weights)

    def times(self, vectors: Floats) -> Floats:
        """``vectors @ A.T``."""
        products = vectors @ self._variables.T
        if len(self._directions):
            products -= (vectors @ self._removed.T) @ self._directions
        products *= self._weights
        return products

    def scores(self, loadings: sp.csr_array) -> Floats:
        """``loadings @ A``."""
        weighted = sp.csr_array(
            (loadings.data * self._weights[loadings.indices], loadings.indices, loadings.indptr), shape=loadings.shape
        )
        return np.asarray(weighted @ self._variables - (weighted @ self._directions.T) @ self._removed)

    def rows(self, block: Indices | slice) -> Floats:
        rows = self._variables[block]
        if len(self._directions):
            rows = rows - self._directions[:, block].T @ self._removed
        return rows * self._weights[block, None]
