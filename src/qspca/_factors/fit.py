"""From prepared data to factors: the stages in their order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Prepared
from qspca._factors.communality import (
    WIDEST_THOROUGH,
    Communalities,
    n_predictors,
    regress_on_all,
    regress_within_blocks,
)
from qspca._factors.components import as_components
from qspca._factors.extraction import Extraction
from qspca._factors.groups import Groups
from qspca._factors.levels import Halves
from qspca._factors.membership import FEWEST_MEMBERS
from qspca._factors.replication import reproducibility
from qspca._factors.rows import sampled
from qspca._q import observed_q
from qspca._runtime.runner import Runner
from qspca._spectrum.background import find_background, without_directions
from qspca._spectrum.broad import are_broad
from qspca._spectrum.eigen import Eigenpairs, leading_eigenpairs
from qspca._spectrum.noise import NOISE_MARGIN, count_above_noise
from qspca._spectrum.rotation import unit_rows
from qspca.solvers import ThresholdedLasso
from qspca.solvers._black_box import Solver
from qspca.solvers._contract import GramSolver

# Eigenpairs are computed in these amounts, the second only if the first all stand above the noise. After that they
# double for as long as the best level is near the top. Gene tables have a dip in replication below 50 factors.
_FIRST_PAIRS, _SECOND_PAIRS = 32, 176
# Simulated halves need the pairs just beyond a level too, as those mix with it. So levels use this share of them.
_USABLE_SHARE = 0.8
# When the number is given, other levels are sought among this many pairs; fewer where each costs a long product.
_PAIRS_FOR_LEVELS, _PAIRS_FOR_LEVELS_IF_WIDE = 40, 16
# One or two eigenvalues above the noise may be wild rows or near-copies.
_SEVERAL = 3
# The eigenvectors by which a very wide table's variables are sorted into blocks.
_SORTING_VECTORS = 24


@dataclass(frozen=True)
class Request:
    #: None to choose it.
    count: int | None
    #: A size for each factor, or one for all; None to choose it.
    sizes: tuple[int | None, ...] | int | None
    solver: Solver
    nonnegative: bool
    thorough: bool


class Factors(NamedTuple):
    #: The data with their background set aside.
    prepared: Prepared
    components: Floats
    variances: Floats
    communalities: Communalities
    dense: Mask
    #: Which factors stand out from chance.
    real: Mask
    reproducibility: Floats
    other_levels: list[tuple[int, float]]
    #: Whether only some pairs of variables were looked at.
    is_screened: bool


def fit_factors(
    prepared: Prepared, request: Request, rng: np.random.Generator, runner: Runner, assess: bool = True
) -> Factors:
    """Without `assess`, nothing is found out about how far to trust the factors."""
    found = _fit(prepared, request, rng, runner, assess)
    if len(found.components) or prepared.preprocessing.background != "auto" or not _has_structure(found.prepared):
        return found
    # With a few dozen rows of a gene table, every factor is broad. Then none is a background to the rest.
    whole = replace(prepared, preprocessing=replace(prepared.preprocessing, background=0))
    broad = _fit(whole, request, rng, runner, assess)
    return broad if len(broad.components) else found


def _has_structure(prepared: Prepared) -> bool:
    """Whether several eigenvalues stand clear of the noise."""
    covariance = prepared.for_regression
    pairs = leading_eigenpairs(covariance, _SEVERAL, tolerance=1e-2)
    return count_above_noise(pairs, covariance.diagonal, prepared.degrees_of_freedom, NOISE_MARGIN) == _SEVERAL


def _fit(prepared: Prepared, request: Request, rng: np.random.Generator, runner: Runner, assess: bool) -> Factors:
    separate, general, leading = find_background(prepared)
    searched, sample = without_directions(prepared, separate), sampled(prepared, runner)
    searched_sample = searched if sample is prepared else sample and without_directions(sample, separate)
    is_wide = not request.thorough and prepared.covariance.n_features > WIDEST_THOROUGH
    if is_wide and isinstance(request.solver, GramSolver):
        communalities = _screened(searched_sample or searched, leading[len(separate) :], request.solver, runner)
    else:
        communalities, is_wide = _thorough(searched, request.solver, runner), False
    del leading  # on a very wide table it is an eighth of the data's size
    weights = _weights(prepared, searched, communalities)
    extraction = Extraction(searched, searched_sample, weights, communalities, runner)
    if request.count is None:
        groups, other_levels = _at_best_level(extraction, rng)
    else:
        groups, other_levels = _at_given_level(extraction, request.count, rng if assess else None)

    real, replication = np.ones(groups.size, dtype=bool), np.full(groups.size, np.nan)
    if assess and request.count is not None:
        real = extraction.are_real(groups)
    if assess and sample is not None and groups.size:
        replication = reproducibility(groups, extraction, sample, separate, rng)
    dense = are_broad(unit_rows(groups.loadings), weights > 0)
    # A general factor stayed in for the rotation, and is only now taken out of the scores.
    result = without_directions(prepared, general) if len(general) else searched
    components, variances, order = as_components(groups, weights, request.sizes, request.nonnegative, result.covariance)
    trust = dense[order], real[order], replication[order]
    return Factors(result, components, variances, communalities, *trust, other_levels, is_wide)


def _weights(prepared: Prepared, searched: Prepared, communalities: Communalities) -> Floats:
    """How much each variable counts; `searched` is `prepared` without its background."""
    filled = prepared.for_regression
    weights = communalities.noise_weights(searched.for_regression, filled.diagonal)
    if prepared.filled is not None:
        # Filling in the mean took variance from the variables with gaps.
        weights *= prepared.covariance.deviations * filled.inverse_deviations
    if prepared.preprocessing.counts and prepared.preprocessing.standardize:
        # Standardising lifts the sampling noise of rarely seen variables to the level of the rest; undo half of that.
        weights *= np.sqrt(prepared.scale)
    return weights


def _thorough(prepared: Prepared, solver: Solver, runner: Runner) -> Communalities:
    """A solver of the user's own gives Q alone, so the predictors then come from the Lasso."""
    if isinstance(solver, GramSolver):
        return regress_on_all(prepared.for_regression, solver, runner)
    communalities = regress_on_all(prepared.for_regression, ThresholdedLasso(), runner)
    return communalities._replace(q=observed_q(prepared, n_predictors(prepared.covariance), solver, runner))


def _screened(prepared: Prepared, leading: Floats, solver: GramSolver, runner: Runner) -> Communalities:
    """`leading` holds what eigenvectors are known already."""
    if len(leading) < _SORTING_VECTORS // 2:
        leading = leading_eigenpairs(prepared.covariance, _SORTING_VECTORS, tolerance=0.1).vectors
    return regress_within_blocks(prepared.for_regression, leading, solver, runner)


def _at_best_level(extraction: Extraction, rng: np.random.Generator) -> tuple[Groups, list[tuple[int, float]]]:
    """The real groups at the level that replicates best, and the other levels."""
    count = _FIRST_PAIRS
    pairs, n_above_noise = extraction.eigenpairs(count)
    if n_above_noise > _USABLE_SHARE * count and len(pairs.values) == count:
        count = _SECOND_PAIRS
        pairs, n_above_noise = extraction.eigenpairs(count)
    while True:
        halves, finest = _halves(extraction, pairs, n_above_noise, count, rng)
        level = halves.best_level(finest, extraction.runner)
        if level < _USABLE_SHARE**2 * count:
            break
        count *= 2
        pairs, n_above_noise = extraction.eigenpairs(count)
    groups = extraction.real_groups(pairs.first(level))
    return groups, halves.other_levels(level, groups.members, finest, extraction.runner) if level else []


def _at_given_level(
    extraction: Extraction, count: int, rng: np.random.Generator | None
) -> tuple[Groups, list[tuple[int, float]]]:
    """So many groups; and with `rng`, the other levels among those that cost little to try."""
    n_tried = _PAIRS_FOR_LEVELS if extraction.covariance.n_features <= WIDEST_THOROUGH else _PAIRS_FOR_LEVELS_IF_WIDE
    pairs, n_above_noise = extraction.eigenpairs(count if rng is None else max(count, n_tried))
    groups = extraction.so_many_groups(count, pairs, n_above_noise)
    if rng is None:
        return groups, []
    halves, finest = _halves(extraction, pairs.first(n_tried), n_above_noise, n_tried, rng)
    return groups, halves.other_levels(count, groups.members, finest, extraction.runner)


def _halves(
    extraction: Extraction, pairs: Eigenpairs, n_above_noise: int, n_asked: int, rng: np.random.Generator
) -> tuple[Halves, int]:
    """Simulated halves, and the finest level that they can judge."""
    freedom = extraction.prepared.degrees_of_freedom
    finest = min(n_above_noise, int(_USABLE_SHARE * n_asked), freedom // 2, extraction.n_varying // FEWEST_MEMBERS)
    counts_broad = extraction.prepared.preprocessing.background != "auto"
    pairs = pairs.first(min(freedom, 2 * finest + 8))  # pairs far beyond a level no longer mix with it
    return Halves(pairs, extraction.covariance.diagonal, freedom, counts_broad, rng), finest
