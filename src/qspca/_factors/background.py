"""Sets aside the factors that the table needs and that have no members of their own.

Such a factor is nominated by the shape of its loadings, or as a known method factor: the depth of counts, or
yea-saying. The groups are then sought again beneath it.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._components.members import SIGNIFICANT_Z
from qspca._factors.depth import is_depth
from qspca._factors.groups import (
    Group,
    as_correlations,
    factor_correlations,
    in_any,
    mean_correlations,
    residual_covariance,
)
from qspca._factors.membership import settled
from qspca._factors.proposals import find_communities
from qspca._factors.rotated import rotated_groups
from qspca._factors.search import Found, decide
from qspca._factors.searched import Searched
from qspca._factors.thresholds import UNRELATED
from qspca._factors.yea_saying import yea_saying
from qspca._spectrum.broad import simple_structure_z

# The variables with nothing of their own must hold this share of the broad factors.
_LEAST_SHARE = 1 / 4
# Fewer variables than this for each broad factor can be read as a list, so they are returned as one.
_FOLLOWERS_PER_FACTOR = 30
# With fewer rows than this for each, every factor looks broad, and too little would be left to search.
_ROWS_PER_FACTOR = 10


def search_beneath(whole: Searched, background: Floats) -> Found:
    """The groups, with these orthonormal rows set aside."""
    return decide(find_communities(whole.without(background)))


def search_beside(whole: Searched, nominees: Floats) -> Found:
    """The groups, with any background set aside. The orthonormal rows `nominees` are the broad factors."""
    if len(nominees) > whole.freedom / _ROWS_PER_FACTOR:
        nominees = nominees[:0]
    if len(nominees) and is_depth(whole, nominees):
        return search_beneath(whole, nominees)
    found = decide(find_communities(whole))
    if len(nominees) and (beside := _beside_broad_factors(found, nominees)) is not None:
        return beside
    if not found.loose and (intercept := yea_saying(whole, found.narrow_cores)) is not None:
        beneath = search_beneath(whole, intercept)
        if 0 < len(beneath.groups) < len(found.groups):  # some halves have come together
            return beneath._replace(has_yea_saying=True)
    return found


def _beside_broad_factors(found: Found, broad: Floats) -> Found | None:
    """The answer if the `broad` factors have many followers and no members of their own; otherwise None."""
    whole, d = found.communities.searched, broad.shape[1]
    communities = [*found.communities.cohesive, *found.communities.loose]
    beyond = as_correlations(residual_covariance(whole.covariance, broad))
    has_own = mean_correlations(beyond, communities) > max(UNRELATED, whole.freedom**-0.5)
    pieces = list(compress(communities, ~has_own))
    followers = whole.varying & ~in_any(list(compress(communities, has_own)), d)
    if not _are_many(broad, followers):
        return None
    # Factors that are too faint to make communities have no members. Several have if each variable follows just one.
    is_faint = _share_held(broad, in_any(communities, d)) < _LEAST_SHARE
    if not is_faint and len(broad) > 1 and len(pieces) <= 2 * len(broad) and _share_out(broad[:, whole.varying]):
        return None
    beneath = _without_echo(search_beneath(whole, broad), pieces if len(broad) == 1 else [])
    followers &= ~in_any(beneath.groups, d)
    if not beneath.groups:
        is_continuum = len(broad) > 1 and not is_faint
        return _as_factors(found, broad, followers) if is_continuum or not found.groups else None
    # The traits of an inventory can look like a continuum too, until their items turn up in the groups beneath.
    has_no_members = _are_many(broad, followers) and (
        len(broad) > 1 or _is_all_they_share(whole, pieces, beneath.cores)
    )
    return beneath if is_faint or has_no_members else None


def _share_held(broad: Floats, variables: Mask) -> float:
    """Of the broad factors' squared loadings."""
    return float(np.sum(broad[:, variables] ** 2) / len(broad))


def _are_many(broad: Floats, followers: Mask) -> bool:
    return _share_held(broad, followers) >= _LEAST_SHARE and followers.sum() >= _FOLLOWERS_PER_FACTOR * len(broad)


def _share_out(broad: Floats) -> bool:
    return simple_structure_z(broad) >= SIGNIFICANT_Z


def _is_all_they_share(whole: Searched, followers: Sequence[Group], groups: Sequence[Group]) -> bool:
    """Whether several `groups` all follow the factor of the `followers`, and have little else in common.

    A market passes. A long scale beside short ones fails: they are unrelated to it, or related to each other too.
    """
    if not followers or len(groups) < 2:
        return False
    groups = [Group.principal(whole.correlations, each.members) for each in groups]
    between = factor_correlations(whole.correlations, [max(followers, key=lambda group: group.size), *groups])
    with_market, pairs = between[0, 1:], np.triu_indices(len(groups), 1)
    beyond = (between[1:, 1:] - np.outer(with_market, with_market)) * np.sign(np.outer(with_market, with_market))
    return bool(beyond[pairs].mean() < UNRELATED < np.quantile(np.abs(with_market), 1 / 4, method="lower"))


def _without_echo(beneath: Found, pieces: Sequence[Group]) -> Found:
    """An estimated factor leaves a trace in those that follow it alone, which must not come back as a group."""
    if not pieces:
        return beneath
    followers = max(pieces, key=lambda group: group.size).members
    is_kept = [np.isin(followers, each.members).mean() < 1 / 2 for each in beneath.cores]
    cores, groups = list(compress(beneath.cores, is_kept)), list(compress(beneath.groups, is_kept))
    return beneath._replace(
        cores=cores, groups=groups, broad=list(compress(beneath.broad, is_kept[len(beneath.narrow_cores) :]))
    )


def _as_factors(found: Found, broad: Floats, followers: Mask) -> Found:
    """The broad factors themselves, in place of their pieces: with nothing beneath them, they are the answer."""
    whole = found.communities.searched
    factors = settled(whole.correlations, rotated_groups(whole, len(broad)), followers, whole.freedom)
    factors = [each for each in factors if whole.evidence.is_real(whole.correlations, each)]
    return found._replace(cores=factors, groups=factors, broad=factors)
