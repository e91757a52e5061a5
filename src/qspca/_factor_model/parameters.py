"""The table of parameters, and the moments and derivatives that it implies.

The members have the mean ``nu + L alpha`` and the covariance ``L Phi L' + Theta``. A table has a row for each entry of
these five that is not zero, as in lavaan (Rosseel 2012). A misfit is a row that the table lacks, and an equality
between conditions is a row that they share, so one set of derivatives serves every figure.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.model import FactorModel


class Kind(IntEnum):
    """Which matrix a parameter is an entry of. A variance is a covariance whose two indices are the same."""

    LOADING = 0
    FACTOR_COVARIANCE = 1
    ERROR_COVARIANCE = 2
    INTERCEPT = 3
    FACTOR_MEAN = 4


@dataclass(frozen=True, eq=False)
class Parameters:
    """A loading has its variable `first` and its factor `second`. A mean has its one index in both."""

    kind: Indices
    first: Indices
    second: Indices
    #: The numbers of variables and of factors.
    shape: tuple[int, int]

    @classmethod
    def stacked(cls, blocks: Sequence[tuple[Kind, Indices, Indices]], shape: tuple[int, int]) -> "Parameters":
        kinds, firsts, seconds = zip(*blocks, strict=True)
        return cls(np.repeat(kinds, list(map(len, firsts))), np.concatenate(firsts), np.concatenate(seconds), shape)

    @classmethod
    def of(cls, model: FactorModel, with_means: bool) -> "Parameters":
        """The loadings in the order of the pattern; the errors' variances come before their covariances."""
        (m, r), pattern = model.pattern.shape, model.pattern
        variables, factors = np.arange(m), np.arange(r)
        blocks = [
            (Kind.LOADING, pattern.variable, pattern.factor),
            (Kind.FACTOR_COVARIANCE, *np.triu_indices(r)),
            (Kind.ERROR_COVARIANCE, variables, variables),
            (Kind.ERROR_COVARIANCE, model.pairs[:, 0], model.pairs[:, 1]),
        ]
        means = [(Kind.INTERCEPT, variables, variables), (Kind.FACTOR_MEAN, factors, factors)]
        return cls.stacked(blocks + means * with_means, (m, r))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: Indices | Mask | slice) -> "Parameters":
        return Parameters(self.kind[rows], self.first[rows], self.second[rows], self.shape)

    @property
    def has_means(self) -> bool:
        return bool((self.kind == Kind.INTERCEPT).any())

    def are_variances(self, kind: Kind) -> Mask:
        return (self.kind == kind) & (self.first == self.second)

    def are_covariances(self, kind: Kind) -> Mask:
        return (self.kind == kind) & (self.first != self.second)

    def values_in(self, model: FactorModel) -> Floats:
        """For the table `of` this model, with every mean at zero."""
        between = model.correlations[np.triu_indices(self.shape[1])]
        values = np.concatenate([model.loadings, between, model.noise, model.shared_noise])
        return np.pad(values, (0, len(self) - len(values)))

    def matrix(self, kind: Kind, values: Floats, shape: tuple[int, int]) -> Floats:
        """One of the five, written out. A vector is on the diagonal."""
        rows, matrix = self.kind == kind, np.zeros(shape)
        matrix[self.first[rows], self.second[rows]] = values[rows]
        if kind != Kind.LOADING:
            matrix[self.second[rows], self.first[rows]] = values[rows]
        return matrix


class Derivatives(NamedTuple):
    """How some parameters move the moments, in terms of the columns b of `Implied.basis`.

    Each moves the covariance by ``of_covariance * (b_left b_right' + b_right b_left')``, and the mean by
    ``of_mean * b_left``.
    """

    left: Indices
    right: Indices
    of_covariance: Floats
    of_mean: Floats

    def scores(self, for_mean: Floats, for_covariance: Floats) -> Floats:
        """From a vector and a symmetric matrix in the basis, which are the gradient and twice the gradient."""
        return self.of_mean * for_mean[self.left] + self.of_covariance * for_covariance[self.left, self.right]

    def row_scores(self, residuals: Floats) -> Floats:
        """`scores` of each row's ``z`` and ``z z'``."""
        return residuals[:, self.left] * (self.of_mean + self.of_covariance * residuals[:, self.right])

    def information(self, other: "Derivatives", precision: Floats) -> Floats:
        """Fisher's, in one normal row, between these parameters and the `other`. `precision` is in the basis."""
        of_left, of_right = precision[self.left], precision[self.right]
        lefts = of_left[:, other.left]
        crossed = lefts * of_right[:, other.right] + of_left[:, other.right] * of_right[:, other.left]
        crossed *= np.outer(self.of_covariance, other.of_covariance)
        return crossed + lefts * np.outer(self.of_mean, other.of_mean) if self.of_mean.any() else crossed

    def own_information(self, precision: Floats) -> Floats:
        """The diagonal of their `information` with themselves."""
        left, right = precision[self.left, self.left], precision[self.right, self.right]
        crossed = left * right + precision[self.left, self.right] ** 2
        return self.of_covariance**2 * crossed + self.of_mean**2 * left


class Implied:
    """The moments at some values of a table's parameters."""

    def __init__(self, parameters: Parameters, values: Floats) -> None:
        m, r = parameters.shape
        self.parameters, self.values = parameters, values
        self.loadings = parameters.matrix(Kind.LOADING, values, (m, r))
        self.factor_covariance = parameters.matrix(Kind.FACTOR_COVARIANCE, values, (r, r))
        self.factor_means = parameters.matrix(Kind.FACTOR_MEAN, values, (r, r)).diagonal()
        self.structure = self.loadings @ self.factor_covariance
        self.covariance = self.structure @ self.loadings.T + parameters.matrix(Kind.ERROR_COVARIANCE, values, (m, m))
        self.mean = parameters.matrix(Kind.INTERCEPT, values, (m, m)).diagonal() + self.loadings @ self.factor_means

    @cached_property
    def basis(self) -> Floats:
        """The columns of the identity, of L, and of ``L Phi``."""
        return np.hstack([np.eye(len(self.mean)), self.loadings, self.structure])

    @cached_property
    def precision(self) -> Floats:
        """The inverse of the covariance."""
        return np.asarray(np.linalg.inv(self.covariance))

    def to_basis(self, rows: Floats) -> Floats:
        """``rows @ basis``."""
        return np.concatenate([rows, rows @ self.loadings, rows @ self.structure], axis=-1)

    def in_basis(self, symmetric: Floats) -> Floats:
        """``basis.T @ symmetric @ basis``."""
        return self.to_basis(self.to_basis(symmetric).T)

    def derivatives(self, rows: Parameters | None = None) -> Derivatives:
        """Of the table's own rows, or of others that it might have."""
        rows = self.parameters if rows is None else rows
        (m, r), kind = rows.shape, rows.kind
        is_loading, is_factor_mean = kind == Kind.LOADING, kind == Kind.FACTOR_MEAN
        is_mean, offset = (
            is_factor_mean | (kind == Kind.INTERCEPT),
            m * (is_factor_mean | (kind == Kind.FACTOR_COVARIANCE)),
        )
        of_covariance = np.where(is_loading | (rows.first != rows.second), 1.0, 0.5) * ~is_mean
        of_mean = is_mean.astype(np.float64)
        of_mean[is_loading] = self.factor_means[rows.second[is_loading]]
        return Derivatives(rows.first + offset, rows.second + offset + (m + r) * is_loading, of_covariance, of_mean)
