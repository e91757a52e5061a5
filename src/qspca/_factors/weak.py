"""Groups too weak or too small for rotation to see, found by pooling evidence from the variables of largest Q."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._components.pooling import left_out_correlations, pool
from qspca._components.seeds import rank_seeds
from qspca._components.size import default_k
from qspca._covariance import Covariance, Gram, scatter
from qspca._factors.communality import WIDEST_THOROUGH
from qspca._factors.evidence import Evidence
from qspca._factors.membership import FEWEST_MEMBERS
from qspca._factors.sharpening import fisher_z, sharpened
from qspca._ranking import largest, strongest_first
from qspca._runtime.runner import Runner, spans
from qspca._spectrum.broad import are_broad
from qspca._spectrum.eigen import leading_eigenpairs
from qspca._spectrum.noise import NOISE_MARGIN, noise_edge
from qspca._spectrum.rotation import unit_rows
from qspca._spectrum.transformed import Weighted

# Seeds in one round. A weak group needs many, as few of its members rank high; a round costs in proportion.
_SEEDS = 192
# A very wide table is pooled on a working set: each seed with this many of its strongest neighbours,
_NEIGHBOURS = 24
# up to this many variables in all, or fewer if their covariance would take more multiplications than this.
_LARGEST_WORKING_SET, _WORKING_SET_PRODUCTS = 3000, 10**11
# The seeds' rows of the covariance are computed about this many entries at a time.
_ROW_ENTRIES = 2**23
# Candidates whose loadings have a larger cosine than this are one group.
_SAME_GROUP = 0.3


def find_weak_groups(
    residual: Covariance, free: Mask, seed_scores: Floats, evidence: Evidence, most: int, runner: Runner
) -> Floats:
    """Sparse loadings of at most `most` groups among the `free` variables, on the scale of `residual`.

    Each round grows the best seeds that are left, and keeps every distinct group that is real. The first round that
    keeps none is the last. `seed_scores` has a row for each way to rank the seeds.
    """
    found: list[Floats] = []
    free = free & (residual.diagonal > 0)
    inflation = np.inf
    while len(found) < most and free.sum() >= FEWEST_MEMBERS:
        correlations = Weighted(residual, residual.inverse_deviations * free)
        n_free = free.sum()
        if inflation > 1:  # taking variables out can only lower it
            inflation = _inflation(correlations, evidence.freedom)
        for group in _candidates(correlations, rank_seeds(correlations, *seed_scores), evidence.freedom, runner):
            if not free[group != 0].all():
                continue
            if len(found) < most and evidence.is_real(correlations, group, inflation):
                found.append(group * residual.inverse_deviations)
                free[group != 0] = False
            elif _is_decoy(correlations, group, evidence, inflation):
                free[strongest_first(group)[:FEWEST_MEMBERS]] = False
        if free.sum() == n_free:
            break
    return np.array(found).reshape(-1, residual.n_features)


def _candidates(covariance: Covariance, seeds: Indices, freedom: int, runner: Runner) -> Iterator[Floats]:
    """The distinct groups that pooling reaches, the most promising first, each by the loadings of its members.

    The largest loadings of a faint broad factor are no group.
    """
    d, k = covariance.n_features, default_k(covariance.n_samples, len(seeds))
    if d <= WIDEST_THOROUGH:
        variables, pooled = np.arange(d), pool(covariance.rounded, seeds[:_SEEDS], k, False, runner, distinct=True)
    else:
        variables, pooled = _pooled_in_working_set(covariance, seeds, k, runner)
    k = min(k, len(variables))
    starts: list[Floats] = []
    for loadings in pooled:
        start = np.where(np.abs(loadings) >= np.partition(np.abs(loadings), -k)[-k], loadings, 0.0)
        if start.any():
            start /= np.linalg.norm(start)
            if all(abs(start @ other) <= _SAME_GROUP for other in starts):
                starts.append(start)
    if starts:
        in_full = scatter(np.tile(variables, (len(starts), 1)), np.array(starts), d)
        loadings, significant = sharpened(covariance, in_full, np.empty((0, d)), freedom)
        # With few rows, chance correlations come near the members' own. As z-scores they do not.
        z_scores = fisher_z(left_out_correlations(covariance, loadings * significant), freedom)
        yield from (loadings * significant)[~are_broad(unit_rows(z_scores), covariance.diagonal > 0)]


def _inflation(correlations: Covariance, freedom: int) -> float:
    """How many times fewer rows it would take for independent variables to give so large a leading eigenvalue.

    What is left of a real table is not noise: it holds finer groups and blends of them. A group must stand out from
    that, as it would from noise in so many fewer rows.
    """
    variances = correlations.diagonal[correlations.diagonal > 0]
    edge = NOISE_MARGIN * noise_edge(variances, len(variances), freedom)
    largest = leading_eigenpairs(correlations, 1, tolerance=1e-2).values[0]
    return float((np.sqrt(max(largest, edge)) - 1) / (np.sqrt(edge) - 1)) ** 2


def _pooled_in_working_set(covariance: Covariance, seeds: Indices, k: int, runner: Runner) -> tuple[Indices, Floats]:
    """The seeds with their neighbours, and the loadings on these that pooling reaches. One pass, not twenty."""
    size = min(_LARGEST_WORKING_SET, int(np.sqrt(_WORKING_SET_PRODUCTS / covariance.n_samples)))
    seeds, varying = seeds[: max(size // _NEIGHBOURS, 1)], (covariance.diagonal > 0).astype(np.float64)

    def neighbours(part: slice) -> Indices:
        return largest(covariance.rows(seeds[part]), varying, _NEIGHBOURS + 1).ravel()

    parts = spans(len(seeds), min(_ROW_ENTRIES // covariance.n_features, len(seeds) // 2))
    variables = np.union1d(seeds, np.concatenate(list(runner.map(neighbours, parts))))
    working = Gram(covariance.submatrix(variables), covariance.n_samples)
    return variables, pool(working, np.searchsorted(variables, seeds), k, False, runner, distinct=True)


def _is_decoy(covariance: Covariance, group: Floats, evidence: Evidence, inflation: float) -> bool:
    """Whether what is no group would still draw every later round: two near-copies, or a few wild cells."""
    index = np.flatnonzero(group)
    if len(index) != 2:
        return replace(evidence, columns=None).is_real(covariance, group, inflation)
    largest_by_chance = np.sqrt(4 * np.log(covariance.n_features)) + 1
    return bool(abs(fisher_z(covariance.submatrix(index)[0, 1], evidence.freedom)) > largest_by_chance)
