"""What the groups leave unexplained: a further sparse component by the paper's Q, and the variance beside PCA's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, Gram
from qspca._covariance.pairwise import nearest_semidefinite
from qspca._factors.groups import FEWEST_MEMBERS, Group, as_correlations, loading_matrix, residual_covariance
from qspca._factors.membership import settled
from qspca._factors.regressions import regress_on_all
from qspca._factors.searched import Searched
from qspca._ranking import ranked
from qspca._spectrum.noise import mean_noise_edge
from qspca.solvers import ThresholdedLasso
from qspca.solvers._contract import GramSolver

# Q is computed anew for this many variables, those whose first Q the groups account for least, and the regressions of
# so many of them are grown into components.
_VARIABLES, _SEEDS = 200, 3
# A component is clear if its members correlate this much in the residuals, as the items of a usable scale do, and if it
# would be real with this many times fewer rows: real residuals are never quite noise.
_CLEAR_CORRELATION, _CLEAR = 0.25, 2.0
# Groups seldom reach what as many principal components explain, since they leave variables out. They fall far short
# below this share of it, and by this share of the table.
_SHARE_OF_PCA, _SHARE_OF_TABLE = 0.6, 0.1


class Leftover(NamedTuple):
    #: The members of a clear component in the residuals, the strongest first; empty if there is none.
    members: Indices
    #: The shares of the variance that the groups' scores and as many principal components explain; None unless the
    #: groups fall far short.
    shortfall: tuple[float, float] | None = None


def find_leftover(searched: Searched, groups: Sequence[Group]) -> Leftover:
    """After regressing every variable on the scores of the `groups`."""
    if not groups or len(groups) > searched.freedom / 2:  # so many scores leave nothing to look at
        return Leftover(np.empty(0, dtype=np.int64))
    residual = residual_covariance(searched.correlations, loading_matrix(groups, len(searched.varying)))
    return Leftover(_component(searched, residual, groups), _shortfall(searched, residual, len(groups)))


def _component(searched: Searched, residual: Covariance, groups: Sequence[Group]) -> Indices:
    variances = searched.prepared.for_regression.inverse_deviations**2
    promise = (searched.regressions.q * variances - (1 - residual.diagonal)) * residual.diagonal
    variables = ranked(np.where(residual.diagonal > 0, np.maximum(promise + 1, 0.0), 0.0))[:_VARIABLES]
    variables = variables[residual.diagonal[variables] > 0]
    if len(variables) < FEWEST_MEMBERS:
        return variables[:0]
    among = Gram(_across_groups(as_correlations(residual).submatrix(variables), variables, groups), residual.n_samples)
    solver = searched.solver if isinstance(searched.solver, GramSolver) else ThresholdedLasso()
    regressions, freedom = regress_on_all(among, solver, searched.runner), searched.freedom - len(groups)
    evidence = replace(searched.evidence.among(variables), freedom=freedom)
    for seed in ranked(regressions.shares(among))[:_SEEDS]:
        start = np.union1d(regressions.coefficients[[seed]].indices, [seed])
        if len(start) < FEWEST_MEMBERS:
            continue
        for group in settled(among, [Group.principal(among, start)], np.ones(len(variables), dtype=bool), freedom):
            leading = group.leading(FEWEST_MEMBERS).members
            is_tight = np.abs(among.submatrix(leading)).min() > _CLEAR_CORRELATION
            if is_tight and evidence.is_real(among, group, _CLEAR):
                return np.asarray(variables[group.leading(group.size).members])
    return variables[:0]


def _across_groups(matrix: Floats, variables: Indices, groups: Sequence[Group]) -> Floats:
    """Without the correlations within each group, which its own score turns negative, and which its facets show."""
    is_member = np.array([np.isin(variables, each.members) for each in groups], dtype=np.float64)
    matrix = np.where(is_member.T @ is_member > 0, 0.0, matrix)
    np.fill_diagonal(matrix, 1.0)
    return nearest_semidefinite(matrix)


def _shortfall(searched: Searched, residual: Covariance, count: int) -> tuple[float, float] | None:
    d, variances = int(searched.varying.sum()), searched.leading_variances[:count]
    by_groups, by_pca = 1 - residual.diagonal.sum() / d, variances.sum() / d
    # Principal components also take up noise, which is no shortfall.
    beyond_noise = by_pca - len(variances) * (mean_noise_edge(d, searched.freedom) - 1) * (1 - by_pca) / d
    is_short = by_groups < min(_SHARE_OF_PCA * beyond_noise, beyond_noise - _SHARE_OF_TABLE)
    return (float(by_groups), float(by_pca)) if is_short else None
