"""Groups too weak for any one edge to show, found by pooling evidence from the variables of largest Q."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qspca._arrays import Indices, Mask, unit_rows
from qspca._components.members import probable_members
from qspca._components.pooling import pool
from qspca._components.seeds import rank_seeds
from qspca._components.size import default_k
from qspca._covariance import Covariance, Gram
from qspca._factors.groups import FEWEST_MEMBERS, Group, loading_matrix, residual_covariance
from qspca._factors.linked import strongest_neighbours
from qspca._factors.membership import settled
from qspca._factors.regressions import WIDEST_THOROUGH
from qspca._factors.searched import Searched
from qspca._spectrum.broad import are_broad
from qspca._spectrum.eigen import ROUGH_TOLERANCE, leading_eigenpairs
from qspca._spectrum.noise import NOISE_MARGIN, noise_edge
from qspca._spectrum.transformed import Weighted

# Seeds in one round. A weak group needs many, as few of its members rank high; a round costs in proportion.
_SEEDS = 192


def find_weak_groups(searched: Searched, found: Sequence[Group], free: Mask) -> list[Group]:
    """Real groups among the `free` variables, once the scores of those `found` are regressed out.

    Each round grows the best seeds that are left, and keeps every distinct group that is real. The first round that
    keeps none is the last.
    """
    if free.sum() < FEWEST_MEMBERS or len(found) > searched.freedom / 2:  # so many scores would leave nothing
        return []
    residual = residual_covariance(searched.correlations, loading_matrix(found, len(free)))
    # Q is computed once, and discounted by how much of each variable the groups so far have explained.
    regressions, variances = searched.regressions, searched.prepared.for_regression.inverse_deviations**2
    seed_scores = np.array([regressions.q * variances, regressions.row_energy]) * residual.diagonal**2
    weak: list[Group] = []
    free, inflation = free & (residual.diagonal > 0), np.inf
    evidence = replace(searched.evidence, freedom=searched.freedom - len(found))
    while (n_free := free.sum()) >= FEWEST_MEMBERS:
        correlations = Weighted(residual, residual.inverse_deviations * free)
        if inflation > 1:  # taking variables out can only lower it
            inflation = _inflation(correlations, evidence.freedom)
        starts = _starts(searched, correlations, rank_seeds(correlations, *seed_scores))
        for start in starts:
            if not (
                free[start.leading(FEWEST_MEMBERS).members].all()
                and evidence.as_if_normal.is_real(correlations, start, inflation)
            ):
                continue
            group = _grown(correlations, start, evidence.freedom)
            if group is not None and free[group.members].all() and evidence.is_real(correlations, group, inflation):
                weak.append(group)
                free[group.members] = False
            else:
                # Two near-copies or a few wild cells are no group, but would draw every later round to themselves.
                free[start.leading(FEWEST_MEMBERS).members] = False
        if free.sum() == n_free:
            break
    return weak


def _starts(searched: Searched, correlations: Covariance, seeds: Indices) -> list[Group]:
    """The distinct sets of variables that pooling reaches, the most promising first."""
    d, k = correlations.n_features, max(default_k(correlations.n_samples, len(seeds)), FEWEST_MEMBERS)
    if d <= WIDEST_THOROUGH:
        variables, working, seeds = np.arange(d), correlations.rounded, seeds[:_SEEDS]
    else:  # pooled on a working set
        seeds = seeds[: _SEEDS // 2]
        variables = np.union1d(seeds, strongest_neighbours(searched, seeds)[0])
        working = Gram(correlations.submatrix(variables), correlations.n_samples)
    pooled = pool(working, np.searchsorted(variables, seeds), k, False, searched.runner, distinct=True)
    starts = [Group(variables, loadings).leading(min(k, int(np.count_nonzero(loadings)))) for loadings in pooled]
    return [Group.of(*start) for start in starts if start.size]


def _grown(correlations: Covariance, start: Group, freedom: float) -> Group | None:
    """The probable members of the group that `start` leads to. A faint broad factor's largest loadings are none."""
    d, varying = correlations.n_features, correlations.diagonal > 0
    if d > WIDEST_THOROUGH:  # the mixture would cost too much, and what shows among so many is not faint
        return next(iter(settled(correlations, [start], varying, freedom)), None)
    found = probable_members(correlations, loading_matrix([start], d)[0])
    if len(found.support) < FEWEST_MEMBERS or are_broad(unit_rows(found.z_scores[None]), varying)[0]:
        return None
    return Group.of(found.support, found.loadings[found.support])


def _inflation(correlations: Covariance, freedom: float) -> float:
    """How many times fewer rows it would take for independent variables to give so large a leading eigenvalue.

    What is left of a real table is not noise: it holds finer groups and blends of them. A group must stand out from
    that, as it would from noise in so many fewer rows.
    """
    variances = correlations.diagonal[correlations.diagonal > 0]
    edge = NOISE_MARGIN * noise_edge(variances, len(variances), freedom)
    largest = leading_eigenpairs(correlations, 1, ROUGH_TOLERANCE).values[0]
    return float((np.sqrt(max(largest, edge)) - 1) / (np.sqrt(edge) - 1)) ** 2
