"""Turns the largest factors down, so that they do not drown the finer ones.

Where a market or a general ability touches every variable, any set of them correlates. Removing such factors would
need a verdict on which they are, and could remove a large group. Instead each large eigenvalue keeps only a share.
"""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Covariance, Gram
from qspca._covariance.deflated import Deflated
from qspca._covariance.wide import Wide
from qspca._spectrum.eigen import LEADING_PAIRS, Eigenpairs, leading_eigenpairs
from qspca._spectrum.noise import mean_noise_edge

# Eigenvalues level off at this many times the largest of noise. From 3 to 30 found known groups about equally well.
_CEILING = 10.0


class Damping(NamedTuple):
    """Leading eigenpairs of some correlations, and the share of each eigenvalue that is kept."""

    pairs: Eigenpairs
    kept_shares: Floats

    @classmethod
    def smooth(cls, pairs: Eigenpairs, level: float) -> "Damping":
        """Each eigenvalue v is scaled in proportion to ``1 / (v + level)``, which keeps their order."""
        return cls(pairs, (pairs.values[-1] + level) / (pairs.values + level))

    @classmethod
    def capped(cls, pairs: Eigenpairs, cap: float) -> "Damping":
        """None may pass the cap, or the last of the `pairs` if that is higher. The others stay as they are."""
        cap = max(cap, pairs.values[-1])
        above = pairs.first(int(np.sum(pairs.values > cap)))
        return cls(above, cap / above.values)

    def of_columns(self, columns: Floats) -> Floats:
        """Standardised rows of the table, each a column here, with the factors turned down."""
        vectors = self.pairs.vectors
        return columns - vectors.T @ ((1 - np.sqrt(self.kept_shares))[:, None] * (vectors @ columns))

    def covariance(self, correlations: Covariance) -> Deflated:
        """That of the damped variables, without forming it."""
        return Deflated(correlations, self.pairs.vectors.T * np.sqrt(self.pairs.values * (1 - self.kept_shares)))

    def correlations(self, correlations: Covariance) -> Covariance:
        """Those of the damped variables, as rows or as a stored matrix."""
        if isinstance(correlations, Wide):
            variables = self.of_columns(correlations.variables)
            return Wide(variables / np.linalg.norm(variables, axis=1, keepdims=True), correlations.n_samples)
        values, vectors = self.pairs
        matrix = (vectors.T * (values * (self.kept_shares - 1))) @ vectors
        matrix += correlations.dense()
        units = matrix.diagonal() ** -0.5
        matrix *= units
        matrix *= units[:, None]
        return Gram(matrix, correlations.n_samples)


def ceiling(n_features: int, freedom: float) -> float:
    """Where the damped eigenvalues level off: a multiple of Marchenko and Pastur's edge."""
    return _CEILING * mean_noise_edge(n_features, freedom)


def damped(correlations: Covariance, freedom: float, tolerance: float = 1e-12) -> Covariance:
    """The correlations once their large eigenvalues level off smoothly at the `ceiling`.

    The default `tolerance` of the eigenvalues is so small that the order of the columns does not show in the result.
    """
    pairs = leading_eigenpairs(correlations, LEADING_PAIRS, tolerance)
    return Damping.smooth(pairs, ceiling(correlations.n_features, freedom)).correlations(correlations)
