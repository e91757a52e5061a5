"""Covariates regressed out of every variable. Each variable keeps its mean.

The covariate with the most levels is absorbed: its effects are the levels' means, and the other covariates are
regressed within its levels (Frisch and Waugh 1933; Lovell 1963). So no matrix is levels by levels, and thousands of
patients or plates cost no more than their means.
"""

from dataclasses import dataclass, field, replace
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
    The first regressors are contrasts of the absorbed levels, one fewer than there are levels.
    """

    design: Design
    #: From the design's columns to the regressors that follow the contrasts, with a row for each column.
    whitening: Floats
    #: Of shape (rank, n_features).
    effects: Floats
    #: Each variable's mean once it is adjusted.
    baseline: Floats
    #: The design's columns for the absorbed levels, and their shares of the rows. By default all rows are one level.
    absorbed: Indices = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    shares: Floats = field(default_factory=lambda: np.ones(1))

    @property
    def rank(self) -> int:
        """The degrees of freedom that are lost."""
        return len(self.effects)

    def regressors(self, covariates: pd.DataFrame) -> Floats:
        """Of shape (n, rank). To multiply them by something, `predicted` needs far less memory."""
        size = 24 * max(len(covariates), self.rank) * self.rank
        memory.require(size, f"Adjusting for {self.rank:,} terms", "use fewer levels, or allow more memory")
        return self.predicted(covariates, np.eye(self.rank))

    def predicted(self, covariates: pd.DataFrame, effects: Floats) -> Floats:
        """``regressors @ effects``."""
        terms, of_levels, of_others = self.design.terms(covariates), *self._split(effects)
        predicted = terms[:, self.absorbed] @ of_levels
        if len(of_others):
            predicted += terms @ self.whitening @ of_others
        return predicted

    def apply(self, chunk: Any, covariates: pd.DataFrame) -> Any:
        """Overwrites the chunk. A dense one is adjusted; a sparse one is left to be adjusted implicitly.

        For that, a missing cell of a sparse chunk gets its fitted value, whose residual is zero.
        """
        if not sp.issparse(chunk):
            chunk -= self.predicted(covariates, self.effects)
        elif has_gaps(chunk):
            gaps = np.isnan(chunk.data)
            rows, columns = by_row(chunk, np.arange(chunk.shape[0]))[gaps], chunk.indices[gaps]
            terms, (of_levels, of_others) = self.design.terms(covariates), self._split(self.effects)
            # Counted from 1, so that a level which the training rows lacked is 0, and has no effect.
            level = (terms[:, self.absorbed] @ np.arange(1, len(self.absorbed) + 1)).astype(np.int64)[rows]
            effect = np.where(level > 0, of_levels[level - 1, columns], 0.0)
            effect += np.einsum("gr,rg->g", (terms @ self.whitening)[rows], of_others[:, columns])
            chunk.data[gaps] = self.baseline[columns] + effect
        return chunk

    def take_columns(self, columns: Indices) -> "Adjust":
        return replace(self, effects=self.effects[:, columns], baseline=self.baseline[columns])

    def _split(self, effects: Floats) -> tuple[Floats, Floats]:
        """The effect of each absorbed level, and the effects of the other regressors."""
        n_contrasts = len(self.absorbed) - 1
        contrasts = np.pad(effects[:n_contrasts], ((1, 0), (0, 0)))
        return _reflected(contrasts, self.shares) / np.sqrt(self.shares)[:, None], effects[n_contrasts:]


class NormalEquations:
    """The sums that `Adjust` is fitted from. Each variable is regressed over the rows where it is observed."""

    def __init__(self, n_columns: int, n_features: int) -> None:
        self.gram, self.products = sp.csr_array((n_columns, n_columns)), np.zeros((n_columns, n_features))
        #: Those of a weight above zero.
        self.n_rows = 0
        #: The design's `widest_columns`.
        self.absorbed = np.zeros(1, dtype=np.int64)
        #: For each variable, what its missing cells add to the `_others` rows of `gram`; None while there are none.
        self.missing_gram: Floats | None = None

    @classmethod
    def of(
        cls, design: Design, covariates: pd.DataFrame, chunk: Any, weights: Floats | None = None
    ) -> "NormalEquations":
        """The sums over one chunk of rows."""
        q, d = design.n_columns, chunk.shape[1]
        memory.require(32 * q * d, f"Adjusting {d:,} variables for {q - 1:,} terms", "use fewer levels")
        sums, terms = cls(q, d), design.terms(covariates)
        counted = terms if weights is None else sp.csr_array(sp.diags_array(weights) @ terms)
        sums.n_rows = chunk.shape[0] if weights is None else int(np.count_nonzero(weights))
        sums.absorbed, sums.gram = design.widest_columns, sp.csr_array(counted.T @ terms)
        sums.products = _dense(counted.T @ without_gaps(chunk))
        if has_gaps(chunk):
            size = 48 * d * q * len(sums._others)
            memory.require(size, f"Adjusting for {q - 1:,} terms with missing cells", "use fewer levels")
            gaps = chunk.copy()
            stored(gaps)[...] = np.isnan(stored(chunk))
            weighted = (counted.multiply(terms[:, [j]].toarray()).T for j in sums._others)
            sums.missing_gram = np.stack([_dense(each @ gaps).T for each in weighted], axis=1)
        return sums

    def merge(self, other: "NormalEquations") -> Self:
        """`other` may have further levels, which these rows had none of."""
        self.gram.resize(other.gram.shape)
        self.gram = self.gram + other.gram
        self.products = np.pad(self.products, ((0, len(other.products) - len(self.products)), (0, 0)))
        self.products += other.products
        self.n_rows += other.n_rows
        if other.gram.nnz:
            self.absorbed = other.absorbed
        if other.missing_gram is not None:
            self.missing_gram = other.missing_gram + (0.0 if self.missing_gram is None else self.missing_gram)
        return self

    add = merge

    @property
    def rank(self) -> int:
        """The number of independent terms, the constant apart."""
        return len(self._levels) - 1 + self._whitening().shape[1] if self.gram.nnz else 0

    def fitted(self, design: Design) -> Adjust:
        """Solve the equations. `design` is the one that they were summed with."""
        levels, whitening = self._levels, self._whitening()
        sizes = self.gram.diagonal()[levels]
        n, rank = sizes.sum(), len(levels) - 1 + whitening.shape[1]
        if rank and rank >= self.n_rows - 1:
            raise InputError(
                f"The covariates use up all the degrees of freedom of the {self.n_rows:,} rows; adjust for fewer, or "
                "for fewer levels."
            )
        means = self.products[levels] / sizes[:, None]
        slopes = whitening.T @ (self.products - self.gram[:, levels] @ means) / n
        if self.missing_gram is not None:
            columns = np.flatnonzero(self.missing_gram[:, 0, 0])
            means[:, columns], slopes[:, columns] = self._regress_each(self.missing_gram[columns], columns, whitening)
        shares = sizes / n
        baseline = shares @ means
        effects = np.vstack([_reflected(np.sqrt(shares)[:, None] * (means - baseline), shares)[1:], slopes])
        effects[:, np.linalg.norm(effects, axis=0) <= _ROUNDING * np.abs(baseline)] = 0.0
        return Adjust(design, whitening, effects, baseline, levels, shares)

    @property
    def _levels(self) -> Indices:
        """The absorbed columns that have any rows."""
        return self.absorbed[self.gram.diagonal()[self.absorbed] > 0]

    @property
    def _others(self) -> Indices:
        """The constant, and the columns that are not absorbed."""
        return np.union1d(0, np.setdiff1d(np.arange(len(self.products)), self.absorbed))

    def _whitening(self) -> Floats:
        """The map from the design's columns to uncorrelated regressors of variance 1, with mean 0 in each level."""
        levels, others = self._levels, self._others
        q = len(self.products)
        memory.require(40 * q * len(others), f"Adjusting for {q - 1:,} terms", "use fewer levels")
        gram = self.gram[others].toarray()
        n, means = gram[0, 0], gram[:, levels] / gram[0, levels]
        covariance = (gram[:, others] - means @ gram[:, levels].T) / n
        # On the scale of correlations, so that the rank does not depend on the covariates' units.
        varies = covariance.diagonal() > _RANK_TOLERANCE * gram[:, others].diagonal() / n
        inverse_std = varies / np.sqrt(np.where(varies, covariance.diagonal(), 1.0))
        values, vectors = np.linalg.eigh(covariance * np.outer(inverse_std, inverse_std))
        kept = values > _RANK_TOLERANCE * values[-1]
        within = inverse_std[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        whitening = np.zeros((q, within.shape[1]))
        whitening[others] = within
        # The levels' own columns do the centring. One without rows is taken to be average.
        whitening[self.absorbed] = -gram[:, 0] @ within / n
        whitening[levels] = -means.T @ within
        return whitening

    def _regress_each(self, missing_gram: Floats, columns: Indices, whitening: Floats) -> tuple[Floats, Floats]:
        """The levels' means and the slopes of the variables in `columns`, which each lack some rows."""
        levels, others = self._levels, self._others
        grams = self.gram[others].toarray() - missing_gram
        within, offsets = whitening[others] * (others > 0)[:, None], whitening[levels]
        counts, sums = grams[:, 0, levels], within.T @ grams[:, :, levels]
        counts[counts <= _ROUNDING * self.gram.diagonal()[levels]] = 0.0
        inverse_counts = np.divide(1.0, counts, out=np.zeros_like(counts), where=counts > 0)
        means = self.products[np.ix_(levels, columns)].T * inverse_counts
        centers = sums * inverse_counts[:, None]
        products = self.products[np.ix_(others, columns)].T @ within - np.einsum("dal,dl->da", sums, means)
        values, vectors = np.linalg.eigh(within.T @ grams[:, :, others] @ within - centers @ sums.transpose(0, 2, 1))
        inverses = np.divide(1, values, out=np.zeros_like(values), where=values > _RANK_TOLERANCE * self.gram[0, 0])
        slopes = np.einsum("dab,db->da", vectors, inverses * np.einsum("dab,da->db", vectors, products))
        # From the mean of a level's observed rows to that of all its rows.
        means -= np.einsum("dal,da->dl", centers + offsets.T, slopes)
        # A level in which a variable is never observed is given no effect.
        overall = np.sum(counts * means, axis=1) / np.maximum(counts.sum(axis=1), np.finfo(float).tiny)
        return np.where(counts > 0, means, overall[:, None]).T, slopes.T


def _reflected(rows: Floats, shares: Floats) -> Floats:
    """The Householder reflection that takes ``sqrt(shares)`` to the first axis, so the other axes are contrasts."""
    normal = np.sqrt(shares)
    normal[0] += 1
    return rows - np.outer(normal, normal @ rows / normal[0])


def _dense(matrix: Any) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix
