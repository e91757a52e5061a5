"""Decides whether broad factors are a background to the groups, or an answer themselves.

The shape of their loadings only nominates them. They are set aside if many variables follow nothing else, and if
there are groups beneath them.
"""

from itertools import compress

import numpy as np

from qspca._arrays import Floats, Mask, standardized, unit_rows
from qspca._components.members import SIGNIFICANT_Z
from qspca._covariance import Covariance
from qspca._factors.groups import (
    Group,
    as_correlations,
    factor_correlations,
    in_any,
    residual_covariance,
    score_covariances,
)
from qspca._factors.membership import settled
from qspca._factors.rotated import rotated_groups
from qspca._factors.search import Found, Proposals, judge, propose
from qspca._factors.searched import Searched
from qspca._factors.thresholds import UNRELATED
from qspca._preprocessing.counts import row_totals
from qspca._spectrum.broad import simple_structure_z
from qspca._table import Data
from qspca._table.passes import per_row

# The variables with nothing of their own must hold this share of the broad factors.
_LEAST_SHARE = 1 / 4
# Fewer variables than this for each broad factor can be read as a list, so they are returned as one.
_FOLLOWERS_PER_FACTOR = 30
# With fewer rows than this for each, every factor looks broad, and too little would be left to search.
_ROWS_PER_FACTOR = 10


def search_beside(whole: Searched, broad: Floats) -> Found:
    """The groups, with any background set aside. The orthonormal rows `broad` are the nominees."""
    found = _beside_nominees(whole, broad)
    if found.proposals.searched is not whole or not found.groups:
        return found
    # A library size may touch too few genes to be nominated, and come out as one large, faint group.
    largest = max(found.groups, key=lambda group: group.size)
    is_faint = _mean_correlations(whole.correlations, [largest])[0] < UNRELATED / 2
    if is_faint and largest.size >= _FOLLOWERS_PER_FACTOR:
        loadings = whole.correlations.combine(largest.members[None], largest.loadings[None])
        direction = unit_rows(loadings * whole.prepared.for_regression.deviations)
        if _follows_depth(whole, direction):
            return judge(propose(whole.without(direction)))
    return found


def _beside_nominees(whole: Searched, broad: Floats) -> Found:
    """Search the whole table first, and again beneath the nominees if its communities do not account for them."""
    if not 0 < len(broad) <= whole.freedom / _ROWS_PER_FACTOR:
        return judge(propose(whole))
    if _follows_depth(whole, broad):
        return judge(propose(whole.without(broad)))
    proposals, d = propose(whole), len(whole.varying)
    beyond = as_correlations(residual_covariance(whole.prepared.for_regression, broad))
    least = max(UNRELATED, whole.freedom**-0.5)
    has_own = _mean_correlations(beyond, proposals.communities) > least
    own = [each for each, flag in zip(proposals.communities, has_own, strict=True) if flag]
    only_broad = [each for each, flag in zip(proposals.communities, has_own, strict=True) if not flag]
    if not _have_followers(broad, whole.varying & ~in_any(own, d)):
        return judge(proposals)
    if len(broad) == 1 and _is_market(whole, only_broad, own):
        return _beside_market(proposals, broad, only_broad, own)
    is_faint = _share_held(broad, in_any(proposals.communities, d)) < _LEAST_SHARE
    is_continuum = _is_continuum(whole, broad, only_broad)
    if not (is_faint or is_continuum):
        return judge(proposals)
    beneath = judge(propose(whole.without(broad)))
    if not beneath.groups:
        found = judge(proposals)
        return _as_factors(found, broad, own) if is_continuum or not found.groups else found
    # The traits of an inventory can look like a continuum too, until their items turn up in the groups beneath.
    has_followers = _have_followers(broad, whole.varying & ~in_any(own + beneath.groups, d))
    return beneath if is_faint or has_followers else judge(proposals)


def _share_held(broad: Floats, variables: Mask) -> float:
    """Of the broad factors' squared loadings."""
    return float(np.sum(broad[:, variables] ** 2) / len(broad))


def _have_followers(broad: Floats, followers: Mask) -> bool:
    """Whether the variables with nothing of their own are enough to make the broad factors a background."""
    return _share_held(broad, followers) >= _LEAST_SHARE and followers.sum() >= _FOLLOWERS_PER_FACTOR * len(broad)


def _is_continuum(whole: Searched, broad: Floats, only_broad: list[Group]) -> bool:
    """Whether the variables follow several broad factors in every mixture, so that the communities are arbitrary cuts.

    Then the graph makes far more pieces than there are factors, or no rotation gives each variable one factor.
    """
    if len(broad) < 2:
        return False
    return len(only_broad) > 2 * len(broad) or simple_structure_z(broad[:, whole.varying]) < SIGNIFICANT_Z


def _beside_market(proposals: Proposals, market: Floats, only_broad: list[Group], own: list[Group]) -> Found:
    """The sectors beneath one broad factor, if there are several."""
    whole = proposals.searched
    beneath = _without_echo(judge(propose(whole.without(market))), max(only_broad, key=lambda group: group.size))
    is_faint = _share_held(market, in_any(proposals.communities, len(whole.varying))) < _LEAST_SHARE
    if len(beneath.groups) > (0 if is_faint else 1):
        return beneath
    found = judge(proposals)
    if own:
        return found
    # A long scale with one cluster of like items is still an answer, and so is the cluster.
    return found._replace(cores=found.cores + beneath.cores, groups=found.groups + beneath.groups)


def _as_factors(found: Found, broad: Floats, own: list[Group]) -> Found:
    """The broad factors themselves, in place of their pieces: with nothing beneath them, they are the answer."""
    whole = found.proposals.searched
    followers = whole.varying & ~in_any(own, len(whole.varying))
    factors = settled(whole.correlations, rotated_groups(whole, len(broad)), followers, whole.freedom)
    factors = [each for each in factors if whole.evidence.is_real(whole.correlations, each)]
    return found._replace(cores=factors, groups=factors, broad=factors)


def _is_market(whole: Searched, only_broad: list[Group], own: list[Group]) -> bool:
    """Whether the communities with something of their `own` all follow the broad factor, and share little else.

    A long scale beside short ones fails this: either they are unrelated to it, or they are related to each other too.
    """
    # Its followers are one community, unless they are thousands, of which the graph holds scattered pieces.
    if not only_broad or (len(only_broad) > 1 and not whole.is_screened):
        return False
    if len(own) < 2:
        return not own
    between = factor_correlations(whole.correlations, [max(only_broad, key=lambda group: group.size), *own])
    with_market, pairs = between[0, 1:], np.triu_indices(len(own), 1)
    beyond = (between[1:, 1:] - np.outer(with_market, with_market)) * np.sign(np.outer(with_market, with_market))
    return bool(beyond[pairs].mean() < UNRELATED < np.abs(with_market).mean())


def _without_echo(found: Found, followers: Group) -> Found:
    """An estimated market leaves a trace in those that follow it alone, which must not come back as a group."""
    is_kept = [np.isin(followers.members, each.members).mean() < 1 / 2 for each in found.cores]
    return found._replace(cores=list(compress(found.cores, is_kept)), groups=list(compress(found.groups, is_kept)))


def _follows_depth(whole: Searched, broad: Floats) -> bool:
    """Whether the broad factors of a count table are what normalising leaves of the rows' totals.

    That is faint. A strong factor may follow the totals too, as a treatment that switches genes on does.
    """
    sample = whole.sample
    if sample is None or not sample.preprocessing.counts:
        return False
    depth = standardized(np.log1p(per_row(sample.data, _totals, whole.runner)))
    scores = sample.scores(broad, whole.runner)
    explained = np.sum((depth @ np.linalg.qr(standardized(scores))[0]) ** 2) / len(depth)
    is_faint = scores.var(axis=0).sum() < UNRELATED * sample.total_variance
    return bool(is_faint and explained > _LEAST_SHARE + _ROWS_PER_FACTOR / len(depth))


def _totals(piece: Data) -> Floats:
    return row_totals(piece.values)


def _mean_correlations(correlations: Covariance, groups: list[Group]) -> Floats:
    """Between two members of each group, with the signs of their loadings."""
    if not groups:
        return np.empty(0)
    sizes = np.array([group.size for group in groups])
    variances = score_covariances(correlations, [Group(members, np.sign(loadings)) for members, loadings in groups])
    return (variances.diagonal() - sizes) / (sizes * (sizes - 1))
