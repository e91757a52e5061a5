"""A covariance that remembers some products, where each would cost a pass over the rows."""

import numpy as np

from qspca._arrays import Floats, Indices, unit_rows
from qspca._covariance.base import Covariance, scatter

# Vectors whose cosine is this near to 1 differ by rounding.
_ROUNDING = 1e-13


class Recalled(Covariance):
    """`base`, but a multiple of one of the unit `vectors` gets that multiple of its row of `products`."""

    def __init__(self, base: Covariance, vectors: Floats, products: Floats) -> None:
        self.base, self.n_samples, self.diagonal = base, base.n_samples, base.diagonal
        self._vectors, self._products = vectors, products

    def times(self, vectors: Floats) -> Floats:
        places = places_among(vectors, self._vectors)
        if (places < 0).any():
            return self.base.times(vectors)
        return np.einsum("bd,bd->b", vectors, self._vectors[places])[:, None] * self._products[places]

    def combine(self, index: Indices, weights: Floats) -> Floats:
        return self.times(scatter(index, weights, self.n_features))

    def combine_at(self, index: Indices, weights: Floats, columns: Indices) -> Floats:
        return self.base.combine_at(index, weights, columns)

    def submatrices(self, index: Indices) -> Floats:
        return self.base.submatrices(index)


def places_among(vectors: Floats, known: Floats) -> Indices:
    """For each vector, the first of the `known` unit rows that it is a positive multiple of, or -1."""
    if not len(known):
        return np.full(len(vectors), -1)
    is_same = unit_rows(vectors) @ known.T > 1 - _ROUNDING
    return np.where(is_same.any(axis=1), is_same.argmax(axis=1), -1)
