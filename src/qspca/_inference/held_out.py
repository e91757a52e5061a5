"""Tests, on rows that played no part in choosing them, of whether variables follow a score."""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._covariance.cells import Cells, recomputed_cells
from qspca._inference.strata import Strata, covariates_of
from qspca._table.data import Data, dense_copy

#: A correlation among fewer rows has next to no degrees of freedom.
LEAST_ROWS = 4


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows kept for the tests."""

    #: As they were given, for the places of the gaps.
    data: Data
    #: With the background still in.
    cells: Cells
    background: Floats
    strata: Strata

    @classmethod
    def of(cls, table: Prepared, rows: Indices, scale: Floats, background: Floats) -> "HeldOutRows":
        """These rows of the table, on the training rows' `scale`.

        Variables will be compared only among rows of like covariates, total count and background.
        """
        data = table.data.take_rows(rows)
        cells = recomputed_cells(data, table.steps, table.mean, scale, table.variances > 0, keep_gaps=False)
        covariates = covariates_of(data, table.steps)
        if len(background):
            covariates.append(np.linalg.norm(cells.times(background), axis=1))
        return cls(data, cells, background, Strata.of(len(rows), covariates))

    def p_values(self, weights: Floats, tested: Indices, signs: Floats, rng: np.random.Generator) -> Floats:
        """That each variable `tested` is unrelated to the score of the others, against a relation of its sign."""
        columns = np.union1d(tested, np.flatnonzero(weights))
        filled = self.cells.dense(columns=columns)
        cells = np.where(np.isnan(dense_copy(self.data.values[:, columns])), np.nan, filled)
        scores = _sums_of_the_others(filled * weights[columns])
        estimates = self._background_weights(weights)
        factors = [self.cells.times(each) for each in estimates]
        p_values = np.ones(len(tested))
        for i, (j, place) in enumerate(zip(tested, np.searchsorted(columns, tested), strict=True)):
            pair = [signs[i] * cells[:, place], scores[:, place]]
            for side, (estimate, factor) in enumerate(zip(estimates, factors, strict=True)):
                pair[side] = _regressed_on(pair[side], factor - np.outer(filled[:, place], estimate[:, j]))
            p_values[i] = normal_scores_p_value(pair[0], pair[1], self.strata.labels, rng)
        return p_values

    def _background_weights(self, weights: Floats) -> list[Floats]:
        """Two estimates of the background from disjoint variables: one to take out of a variable, one of the score.

        With one estimate for both, its error would be common to them and pass for a relation.
        """
        if not len(self.background):
            return []
        for_variable = np.zeros(len(weights), dtype=bool)
        for_variable[np.flatnonzero(weights == 0)[::2]] = True
        return [self.background * for_variable, self.background * ~for_variable]


def normal_scores_p_value(variable: Floats, score: Floats, strata: Indices, rng: np.random.Generator) -> float:
    """For a positive correlation within the strata.

    In each, the score is replaced by fresh normal values in the same order. Under independence these are an ordinary
    normal sample, for which the t-test is exact whatever the variable's own distribution.
    """
    observed = ~np.isnan(variable)
    variable, score = variable[observed], score[observed]
    _, strata, sizes = np.unique(strata[observed], return_inverse=True, return_counts=True)
    n, freedom = len(variable), len(variable) - len(sizes) - 1
    if freedom < LEAST_ROWS - 2 or np.ptp(variable) == 0 or np.ptp(score) == 0:
        return 1.0
    fresh, normal = rng.standard_normal(n), np.empty(n)
    normal[np.lexsort((rng.random(n), score, strata))] = fresh[np.lexsort((fresh, strata))]
    variable, normal = (each - (np.bincount(strata, each) / sizes)[strata] for each in (variable, normal))
    if not variable.any():
        return 1.0
    r = float(variable @ normal / np.sqrt((variable @ variable) * (normal @ normal)))
    return float(stdtr(freedom, -r * np.sqrt(freedom / max(1 - r * r, sys.float_info.epsilon))))


def _sums_of_the_others(terms: Floats) -> Floats:
    """For each column, the sum of all the other columns.

    Subtracting a column from the total would leave its trace in the rounding, and so in the ranks of tied rows.
    """
    sums = np.zeros(terms.shape)
    sums[:, 1:] = np.cumsum(terms[:, :-1], axis=1)
    sums[:, :-1] += np.cumsum(terms[:, :0:-1], axis=1)[:, ::-1]
    return sums


def _regressed_on(values: Floats, regressors: Floats) -> Floats:
    """The residuals of a regression with an intercept, over the observed rows."""
    observed, design = ~np.isnan(values), np.column_stack([np.ones(len(values)), regressors])
    return values - design @ np.linalg.lstsq(design[observed], values[observed])[0]
