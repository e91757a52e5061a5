"""Tests, on rows that played no part in choosing them, of whether variables follow a score."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared, Worth
from qspca._covariance.cells import Cells, recomputed_cells
from qspca._covariance.subjects import excess_variances, indicators
from qspca._inference.belonging import Proxies, beyond_factors
from qspca._inference.depth import depth_direction, depth_trend
from qspca._inference.strata import Strata, covariates_of
from qspca._table.data import Data, dense_copy

#: A correlation among fewer rows has next to no degrees of freedom.
LEAST_ROWS = 4


class Tests(NamedTuple):
    """Variables to test, each against a score of its own in which it has no part."""

    variables: Indices
    #: All the variables involved, ascending.
    columns: Indices
    #: A row for each test and a column for each of `columns`, signed so that the relation should be positive.
    weights: Floats
    #: For each test, other factors to look beyond, which the variable and the score may both follow.
    beyond: list[Proxies] | None = None


class _Half(NamedTuple):
    """The nuisance directions on some of the variables, and the rows' scores on those."""

    directions: Floats
    scores: Floats

    def without(self, variables: Indices, cells: Floats) -> "_Half":
        """With more variables, whose `cells` these are, left out."""
        directions = self.directions.copy()
        directions[:, variables] = 0.0
        return _Half(directions, self.scores - cells @ self.directions[:, variables].T)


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
    worth: Worth

    @classmethod
    def of(cls, table: Prepared, rows: Indices, scale: Floats, background: Floats) -> "HeldOutRows":
        """These rows of the table, on the training rows' `scale`."""
        data = table.data.take_rows(rows)
        cells = recomputed_cells(data, table.steps, table.mean, scale, table.variances > 0, keep_gaps=False)
        strata = Strata.of(len(rows), covariates_of(data, table.steps, cells.times(background)))
        worth = table.worth.take(rows)
        if table.steps.counts is None:
            return cls(data, cells, background, background[:0], np.empty((len(rows), 0)), strata, worth)
        return cls(data, cells, background, depth_direction(data, table), depth_trend(data, strata), strata, worth)

    def p_values(self, tests: Tests, rng: np.random.Generator) -> Floats:
        """That each variable is unrelated to its score, against a positive relation.

        The nuisance directions are estimated from one half of the variables to clean a variable, and from the other
        to clean the score. With one estimate for both, its error would be common to them and pass for a relation.
        """
        filled = self.cells.dense(columns=tests.columns)
        cells = np.where(np.isnan(dense_copy(self.data.values[:, tests.columns])), np.nan, filled)
        in_first = np.zeros(self.data.n_features, dtype=bool)
        in_first[np.setdiff1d(np.arange(len(in_first)), tests.columns[tests.weights.any(axis=0)])[::2]] = True
        halves = self._half(in_first), self._half(~in_first)
        if tests.beyond is not None:
            # The factor's own members would make it one of the nuisance directions.
            halves = halves[0].without(tests.columns, filled), halves[1].without(tests.columns, filled)
        p_values = np.ones(len(tests.variables))
        for i, (j, weights) in enumerate(zip(tests.variables, tests.weights, strict=True)):
            place = np.searchsorted(tests.columns, [j])
            pair = [cells[:, place[0]], filled @ weights]
            depths = self.depth[:, j], self.depth[:, tests.columns] @ weights
            if tests.beyond is not None:
                pair = self._beyond(tests.beyond[i], pair, depths, halves)
            elif len(self.background) or len(self.depth):
                apart = [half.without(tests.columns[place], filled[:, place]) for half in halves]
                pair = [self._cleaned(*each) for each in zip(pair, depths, apart, strict=True)]
            p_values[i] = normal_scores_p_value(
                pair[0], pair[1], self.strata.labels, rng, self.worth.subjects, self.worth.weights
            )
        return p_values

    @property
    def _weights(self) -> Floats:
        return np.ones(self.worth.n_at_hand) if self.worth.weights is None else self.worth.weights

    def _half(self, mask: Mask) -> _Half:
        directions = np.vstack([self.depth, self.background]) * mask
        return _Half(directions, self.cells.times(directions))

    def _beyond(
        self, proxies: Proxies, pair: list[Floats], depths: Sequence[Floats], halves: Sequence[_Half]
    ) -> list[Floats]:
        """A variable and its score, less the other factors. The broad factors are then simply more of those."""
        cells, m, sides = self.cells.dense(columns=proxies.columns), len(self.depth), []
        for values, depth, half, weights in zip(pair, depths, halves, (proxies.first, proxies.second), strict=True):
            half = half.without(proxies.columns, cells)
            columns = np.column_stack([values, cells @ weights.T, half.scores[:, m:]])
            if m:
                totals = _Half(half.directions[:m], half.scores[:, :m])
                on_depth = [depth, *(weights @ self.depth[:, proxies.columns].T), *(half.directions[m:] @ self.depth.T)]
                columns = np.column_stack(
                    [self._cleaned(*each, totals) for each in zip(columns.T, on_depth, strict=True)]
                )
            sides.append(self.strata.centred(columns.T).T)
        return list(beyond_factors(sides[0][:, 0], sides[1][:, 0], sides[0][:, 1:], sides[1][:, 1:], self._weights))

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
        roots = np.sqrt(self._weights[observed])
        return values - design @ np.linalg.lstsq(design[observed] * roots[:, None], values[observed] * roots)[0]


def normal_scores_p_value(
    variable: Floats,
    score: Floats,
    strata: Indices,
    rng: np.random.Generator,
    subjects: Indices | None = None,
    weights: Floats | None = None,
) -> float:
    """For a positive correlation within the strata.

    In each, the score is replaced by fresh normal values in the same order. Under independence these are an ordinary
    normal sample, for which the t-test is exact whatever the variable's own distribution. With `subjects`, it has the
    degrees of freedom that they are worth. A weighted covariance is the plain one with the centred variable times the
    `weights`, so the test of that product is exact too.
    """
    observed = ~np.isnan(variable)
    variable, score = variable[observed], score[observed]
    _, strata, sizes = np.unique(strata[observed], return_inverse=True, return_counts=True)
    n, freedom = len(variable), float(len(variable) - len(sizes) - 1)
    if freedom < LEAST_ROWS - 2 or np.ptp(variable) == 0 or np.ptp(score) == 0:
        return 1.0
    fresh, normal = rng.standard_normal(n), np.empty(n)
    normal[np.lexsort((rng.random(n), score, strata))] = fresh[np.lexsort((fresh, strata))]
    if weights is not None:
        weights = weights[observed]
        means = np.bincount(strata, weights * variable) / np.bincount(strata, weights)
        variable = weights * (variable - means[strata])
    variable, normal = (each - (np.bincount(strata, each) / sizes)[strata] for each in (variable, normal))
    if not variable.any():
        return 1.0
    if subjects is not None:
        freedom = _worth(np.column_stack([variable, normal]), subjects[observed], strata) - 1
        if freedom < 1:
            return 1.0
    r = float(variable @ normal / np.sqrt((variable @ variable) * (normal @ normal)))
    return float(stdtr(freedom, -r * np.sqrt(freedom / max(1 - r * r, sys.float_info.epsilon))))


def _worth(pair: Floats, subjects: Indices, strata: Indices) -> float:
    """One over the variance of a chance correlation of two columns, which were centred within the strata."""
    n, removed = len(pair), indicators(strata).T.toarray() / np.sqrt(np.bincount(strata))
    excess = excess_variances(Cells(pair, np.empty((n, 0)), np.empty((0, 2))), subjects, removed)
    return float(1 / (1 / (n - removed.shape[1]) + np.sqrt(excess.prod())))
