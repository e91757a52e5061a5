"""Decides whether broad factors are a background to the groups, or an answer themselves.

The shape of their loadings only nominates them. They are set aside if many variables follow nothing else, and if
there are groups beneath them.
"""

from itertools import compress

import numpy as np

from qspca._arrays import Floats, standardized, unit_rows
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
from qspca._factors.search import Found, judge, propose
from qspca._factors.searched import Searched
from qspca._factors.thresholds import UNRELATED
from qspca._preprocessing.counts import row_totals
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
    strengths, follows = np.sum(broad**2, axis=0) / len(broad), whole.varying & ~in_any(own, d)
    if strengths[follows].sum() < _LEAST_SHARE or follows.sum() < _FOLLOWERS_PER_FACTOR * len(broad):
        return judge(proposals)

    # Too faint to give edges; a continuum, which the graph cuts into more pieces than it has dimensions; or a market.
    is_faint = strengths[~in_any(proposals.communities, d)].sum() > 1 - _LEAST_SHARE
    is_continuum = len(only_broad) > len(broad) > 1
    is_market = len(broad) == 1 and _is_market(whole, only_broad, own)
    if not (is_faint or is_continuum or is_market):
        return judge(proposals)
    beneath = judge(propose(whole.without(broad)))
    if is_market:
        beneath = _without_echo(beneath, max(only_broad, key=lambda group: group.size))
    if len(beneath.groups) > (1 if is_market and not is_faint else 0):
        return beneath
    found = judge(proposals)
    if is_market and not own:
        # A long scale with one cluster of like items is still an answer, and so is the cluster.
        return found._replace(cores=found.cores + beneath.cores, groups=found.groups + beneath.groups)
    if is_continuum or not found.groups:
        factors = settled(whole.correlations, rotated_groups(whole, len(broad)), follows, whole.freedom)
        factors = [each for each in factors if whole.evidence.is_real(whole.correlations, each)]
        return found._replace(cores=factors, groups=factors, broad=factors)
    return found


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
