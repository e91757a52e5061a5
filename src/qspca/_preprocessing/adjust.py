"""Covariates regressed out of every variable. Each variable keeps its mean."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._errors import InputError
from qspca._preprocessing.chunks import by_row, has_gaps, stored, without_gaps
from qspca._preprocessing.design import Design
from qspca._runtime import memory

# A direction with less than this share of the largest variance is a dependence among the covariates.
_RANK_TOLERANCE = 1e-10
# An effect below this share of a variable's mean is the rounding error of the sums.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Adjust:
    """``x - u @ effects``, where the regressors u have mean 0 and identity covariance over the training rows.

    So the covariance of the residuals is that of x less ``effects.T @ effects``, and sparse data can stay sparse.
    """

    design: Design
    #: From the design's columns to the regressors, of shape (design.n_columns, rank).
    whitening: Floats
    #: Of shape (rank, n_features).
    effects: Floats
    #: Each variable's mean once it is adjusted.
    baseline: Floats

    @property
    def rank(self) -> int:
        """The degrees of freedom that are lost."""
        return len(self.effects)

    def regressors(self, covariates: pd.DataFrame) -> Floats:
        return self.design.matrix(covariates) @ self.whitening

    def apply(self, chunk: Any, covariates: pd.DataFrame) -> Any:
        """Overwrites the chunk. A dense one is adjusted; a sparse one is left to be adjusted implicitly.

        For that, a missing cell of a sparse chunk gets its fitted value, whose residual is zero.
        """
        if not sp.issparse(chunk):
            chunk -= self.regressors(covariates) @ self.effects
        elif has_gaps(chunk):
            gaps = np.isnan(chunk.data)
            rows, columns = by_row(chunk, np.arange(chunk.shape[0]))[gaps], chunk.indices[gaps]
            effect = np.einsum("gr,rg->g", self.regressors(covariates)[rows], self.effects[:, columns])
            chunk.data[gaps] = self.baseline[columns] + effect
        return chunk

    def take_columns(self, columns: Indices) -> "Adjust":
        return replace(self, effects=self.effects[:, columns], baseline=self.baseline[columns])


class NormalEquations:
    """The sums that `Adjust` is fitted from. Each variable is regressed over the rows where it is observed."""

    def __init__(self, n_columns: int, n_features: int) -> None:
        self.gram, self.products = np.zeros((n_columns, n_columns)), np.zeros((n_columns, n_features))
        #: For each variable, the part of `gram` that comes from its missing cells; None while there are none.
        self.missing_gram: Floats | None = None

    @classmethod
    def of(cls, design_matrix: Floats, chunk: Any) -> "NormalEquations":
        """The sums over one chunk of rows."""
        q, d = design_matrix.shape[1], chunk.shape[1]
        sums = cls(q, d)
        sums.gram += design_matrix.T @ design_matrix
        sums.products += (without_gaps(chunk).T @ design_matrix).T
        if has_gaps(chunk):
            memory.require(32 * d * q * q, f"Adjusting for {q - 1:,} terms with missing cells", "use fewer levels")
            gaps = chunk.copy()
            stored(gaps)[...] = np.isnan(stored(chunk))
            sums.missing_gram = np.stack([gaps.T @ (design_matrix * term[:, None]) for term in design_matrix.T], axis=1)
        return sums

    def merge(self, other: "NormalEquations") -> Self:
        """`other` may have further levels, which these rows had none of."""
        further = len(other.gram) - len(self.gram)
        self.gram = np.pad(self.gram, (0, further)) + other.gram
        self.products = np.pad(self.products, ((0, further), (0, 0))) + other.products
        if other.missing_gram is not None:
            self.missing_gram = other.missing_gram + (0.0 if self.missing_gram is None else self.missing_gram)
        return self

    add = merge

    @property
    def rank(self) -> int:
        """The number of independent terms, the constant apart."""
        return self._whitening().shape[1] if self.gram[0, 0] else 0

    def fitted(self, design: Design) -> Adjust:
        """Solve the equations. `design` is the one that they were summed with."""
        n, whitening = self.gram[0, 0], self._whitening()
        if whitening.shape[1] and whitening.shape[1] >= n - 1:
            raise InputError(
                f"The covariates use up all the degrees of freedom of the {n:,.0f} rows; adjust for fewer, or "
                "for fewer levels."
            )
        baseline = self.products[0] / n
        effects = whitening.T @ (self.products - np.outer(self.gram[0], baseline)) / n
        if self.missing_gram is not None:
            columns = np.flatnonzero(self.missing_gram[:, 0, 0])
            grams = self.gram - self.missing_gram[columns]
            baseline[columns], effects[:, columns] = _regress_each(grams, self.products[:, columns].T, whitening)
        effects[:, np.linalg.norm(effects, axis=0) <= _ROUNDING * np.abs(baseline)] = 0.0
        return Adjust(design, whitening, effects, baseline)

    def _whitening(self) -> Floats:
        """The map from the design's columns to uncorrelated regressors of mean 0 and variance 1."""
        n = self.gram[0, 0]
        mean = self.gram[0] / n
        covariance = self.gram / n - np.outer(mean, mean)
        # On the scale of correlations, so that the rank does not depend on the covariates' units.
        varies = covariance.diagonal() > _RANK_TOLERANCE * self.gram.diagonal() / n
        inverse_std = varies / np.sqrt(np.where(varies, covariance.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(covariance * np.outer(inverse_std, inverse_std))
        kept = values > _RANK_TOLERANCE * values[-1]
        whitening = inverse_std[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        whitening[0] = -mean @ whitening  # the design's constant column does the centring
        return whitening


def _regress_each(grams: Floats, products: Floats, whitening: Floats) -> tuple[Floats, Floats]:
    """The intercepts and the effects of variables that each have a Gram matrix of their own."""
    basis = np.column_stack([np.eye(len(whitening), 1), whitening])
    # About the observed mean, so that a level in which a variable is never observed is given no large effect.
    mean = products[:, 0] / np.maximum(grams[:, 0, 0], 1)
    centered = (products - mean[:, None] * grams[:, 0]) @ basis
    inverses = np.linalg.pinv(basis.T @ grams @ basis, rtol=_RANK_TOLERANCE, hermitian=True)
    coefficients = np.einsum("dab,db->ad", inverses, centered)
    return mean + coefficients[0], coefficients[1:]
