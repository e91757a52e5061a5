"""Where a model fails: what each parameter that its table lacks would gain (Sorbom 1989)."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.parameters import Implied, Kind, Parameters
from qspca._factor_model.solution import LEAST_OWN_SHARE, TableSolution, inverse_information

#: Nobody reads more, and with hundreds of members the rest would cost most of the time.
MOST_MISFITS = 1000
# Each candidate costs a product for each parameter and pattern of gaps. This many take about a second.
_OPERATIONS, _FEWEST_CANDIDATES = 5e7, 50


class Misfits(NamedTuple):
    """Cross-loadings and correlated errors that the model lacks, the worst first."""

    is_loading: Mask
    #: The factor of a loading, or the first variable of a pair; and the variable.
    first: Indices
    second: Indices
    #: How far the chi-square is expected to fall if this one parameter is set free.
    modification_index: Floats
    #: The standardised loading, or the errors' correlation, that it is expected to get.
    expected_change: Floats

    @classmethod
    def none(cls) -> "Misfits":
        return cls(np.empty(0, bool), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))


def misfits_of(solution: TableSolution, chi_square: float) -> Misfits:
    """Of one condition. The indices are on the scale of `chi_square`."""
    (sample,), (implied,) = solution.samples, solution.implied
    is_free = np.append(~solution.is_held, False)[solution.number[0]]
    slope = sample.slope(implied.mean, implied.covariance)
    gradient = implied.to_basis(slope.for_mean), implied.in_basis(slope.for_covariance)
    most = int(np.clip(_OPERATIONS / (sample.n_patterns * is_free.sum()), _FEWEST_CANDIDATES, 2 * MOST_MISFITS))
    candidates = _most_promising(implied, gradient, most)
    free, added = implied.derivatives(implied.parameters[is_free]), implied.derivatives(candidates)
    among, crossed = np.zeros((is_free.sum(),) * 2), np.zeros((len(candidates), is_free.sum()))
    own = np.zeros(len(candidates))
    for share, precision in sample.precisions(implied):
        among += share * free.information(free, precision)
        crossed += share * added.information(free, precision)
        own += share * added.own_information(precision)
    regression = crossed @ inverse_information(among)
    left = own - np.sum(regression * crossed, axis=1)
    kept = np.flatnonzero(left > LEAST_OWN_SHARE * own)
    scores = (added.scores(*gradient) - regression @ free.scores(*gradient))[kept]
    gains = scores**2 / left[kept]
    order = np.argsort(-gains, kind="stable")[:MOST_MISFITS]
    rows, changes = candidates[kept[order]], (scores / left[kept])[order]
    is_loading = rows.kind == Kind.LOADING
    noise = np.sqrt(implied.values[implied.parameters.are_variances(Kind.ERROR_COVARIANCE)])
    first, second = np.where(is_loading, [rows.second, rows.first], [rows.first, rows.second])
    units = np.where(is_loading, np.sqrt(implied.covariance.diagonal())[second], noise[first] * noise[second])
    return Misfits(is_loading, first, second, gains[order] * chi_square / solution.discrepancy, changes / units)


def _most_promising(implied: Implied, gradient: tuple[Floats, Floats], most: int) -> Parameters:
    """Of the absent loadings and error covariances, those that gain most while all other parameters stand still."""
    table, (m, r) = implied.parameters, implied.parameters.shape
    has_loading = table.matrix(Kind.LOADING, np.ones(len(table)), (m, r))
    has_pair = table.matrix(Kind.ERROR_COVARIANCE, np.ones(len(table)), (m, m))
    variable, factor = np.nonzero(has_loading == 0)
    first, second = np.nonzero(np.triu(has_pair == 0))
    absent = Parameters.stacked([(Kind.LOADING, variable, factor), (Kind.ERROR_COVARIANCE, first, second)], (m, r))
    if len(absent) <= most:
        return absent
    derivatives = implied.derivatives(absent)
    information = derivatives.own_information(implied.in_basis(implied.precision))
    return absent[np.argsort(-(derivatives.scores(*gradient) ** 2) / np.maximum(information, 1e-12))[:most]]
