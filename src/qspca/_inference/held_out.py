"""Tests, on rows that played no part in choosing them, of whether variables follow a score."""

import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared
from qspca._covariance.cells import Cells, recomputed_cells
from qspca._inference.depth import depth_direction, depth_trend
from qspca._inference.strata import Strata, covariates_of
from qspca._table.data import Data, dense_copy

#: A correlation among fewer rows has next to no degrees of freedom.
LEAST_ROWS = 4


class _Half(NamedTuple):
    """The nuisance directions on some of the variables, and the rows' scores on those."""

    directions: Floats
    scores: Floats

    def without(self, variable: int, cells: Floats) -> "_Half":
        """With one more variable, whose `cells` these are, left out."""
        directions = self.directions.copy()
        directions[:, variable] = 0.0
        return _Half(directions, self.scores - np.outer(cells, self.directions[:, variable]))


@dataclass(frozen=True, eq=False)
class HeldOutRows:
    """The rows kept for the tests."""

    #: As they were given, for the places of the gaps.
    data: Data
    #: With the background still in.
    cells: Cells
    background: Floats
    #: With counts, the `depth_direction` and the `depth_trend`; otherwise empty.
    depth: Floats
    trend: Floats
    strata: Strata

    @classmethod
    def of(cls, table: Prepared, rows: Indices, scale: Floats, background: Floats) -> "HeldOutRows":
        """These rows of the table, on the training rows' `scale`."""
        data = table.data.take_rows(rows)
        cells = recomputed_cells(data, table.steps, table.mean, scale, table.variances > 0, keep_gaps=False)
        strata = Strata.of(len(rows), covariates_of(data, table.steps, cells.times(background)))
        if table.steps.counts is None:
            return cls(data, cells, background, background[:0], np.empty((len(rows), 0)), strata)
        return cls(data, cells, background, depth_direction(data, table), depth_trend(data, strata), strata)

    def p_values(self, weights: Floats, tested: Indices, signs: Floats, rng: np.random.Generator) -> Floats:
        """That each variable `tested` is unrelated to the score of the others, against a relation of its sign.

        The nuisance directions are estimated from one half of the variables to clean a variable, and from the other
        to clean the score. With one estimate for both, its error would be common to them and pass for a relation.
        """
        columns = np.union1d(tested, np.flatnonzero(weights))
        filled = self.cells.dense(columns=columns)
        cells = np.where(np.isnan(dense_copy(self.data.values[:, columns])), np.nan, filled)
        scores = _sums_of_the_others(filled * weights[columns])
        in_first = np.zeros(len(weights), dtype=bool)
        in_first[np.flatnonzero(weights == 0)[::2]] = True
        first, second = (self._half(mask) for mask in (in_first, ~in_first))
        p_values = np.ones(len(tested))
        for i, (j, place) in enumerate(zip(tested, np.searchsorted(columns, tested), strict=True)):
            variable, score = cells[:, place], scores[:, place]
            if len(self.background) or len(self.depth):
                own = self.depth[:, j]
                variable = self._cleaned(variable, own, first.without(j, filled[:, place]))
                score = self._cleaned(
                    score, self.depth @ weights - own * weights[j], second.without(j, filled[:, place])
                )
            p_values[i] = normal_scores_p_value(signs[i] * variable, score, self.strata.labels, rng)
        return p_values

    def _half(self, mask: Mask) -> _Half:
        directions = np.vstack([self.depth, self.background]) * mask
        return _Half(directions, self.cells.times(directions))

    def _cleaned(self, values: Floats, depth_loadings: Floats, half: _Half) -> Floats:
        """`values` less what the totals and the background put into them, as far as `half` of the variables shows.

        The loadings on the depth directions are known; those on the background are found by regression.
        """
        m = len(self.depth)
        if m:
            directions = half.directions[:m]
            values = values - half.scores[:, :m] @ np.linalg.lstsq(directions @ directions.T, depth_loadings)[0]
        observed = ~np.isnan(values)
        design = np.column_stack([np.ones(len(values)), self.trend, half.scores[:, m:]])
        return values - design @ np.linalg.lstsq(design[observed], values[observed])[0]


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
