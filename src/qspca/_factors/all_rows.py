"""What all the rows of a long table add to the groups of its sample: their other members, and further groups.

A population of one row in a thousand is a handful of rows in the sample, and invisible there. `directions.py` proposes
such groups from all the rows. One is kept if its score is reliable beside the others', and in both halves of the rows.
Rarely seen variables get directions of their own, as those of a real table's continuum would crowd them out.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Covariance, Gram
from qspca._factors.directions import Directions, Rest
from qspca._factors.followers import Followers
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, loading_matrix
from qspca._factors.halves import Halves, principal_in_halves
from qspca._factors.likelihood import log_likelihood_ratio, penalty_for_picking
from qspca._factors.rows import rarely_seen
from qspca._factors.search import Found
from qspca._factors.searched import Searched
from qspca._ranking import ranked
from qspca._spectrum.transformed import Weighted

# Directions among the common variables, and among the rarely seen. A pass takes 32 for the price of one.
_DIRECTIONS, _RARE_DIRECTIONS = 20, 12
# A further group's score must have this much more variance than that of unrelated members, once the other groups are
# regressed out. That is a reliability of 1/4. A group that fades into the other variables needs one of 1/2.
_LEAST_EXCESS, _LEAST_EXCESS_WITHOUT_EDGE = 1 / 3, 1.0
# Each half of the rows must show this share of the other's excess, which one wild row or one subject does not give.
_LEAST_BALANCE = 1 / 4
# A proposal is settled once its loadings turn by no more than this cosine, or after so many passes.
_SETTLED_COSINE, _MOST_SETTLINGS = 0.8, 4
# If half of a pool's directions became groups, there are probably more, and the search is repeated with more.
_MOST_SEARCHES = 4
# Beside the members, a half may pick from this many of the most strongly linked variables.
_RIVALS = 1250


def part_to_search(whole: Searched) -> Searched:
    """The sample of a very wide table. Of any other, all the rows, but only the variables that the sample can judge."""
    part, sample, prepared = whole.on_sample(), whole.sample, whole.prepared
    if part is not whole or sample is None or sample.steps.counts is None:
        return part
    is_kept = ~np.isin(np.arange(len(whole.varying)), sample.steps.counts.rare)
    if is_kept[whole.varying].all():
        return whole

    def without_rare(covariance: Covariance) -> Covariance:
        if isinstance(covariance, Gram):
            return Gram(covariance.matrix * is_kept * is_kept[:, None], covariance.n_samples)
        return Weighted(covariance, is_kept.astype(np.float64))

    covariance, filled = without_rare(prepared.covariance), prepared.filled and without_rare(prepared.filled)
    variances = prepared.variances * is_kept
    return replace(whole, prepared=replace(prepared, covariance=covariance, filled=filled, variances=variances))


def completed(whole: Searched, found: Found) -> Found:
    """`found` is of the sample; or else of the `whole`, and then only rarely seen counts are looked at again."""
    d, is_sampled = len(whole.varying), _is_sampled(whole, found)
    if whole.sample is None or whole.sample.covariance.n_samples == whole.prepared.covariance.n_samples:
        return found
    if not (is_sampled or whole.prepared.preprocessing.counts):
        return found
    rare, unplaced = whole.varying & rarely_seen(whole.sample.data, whole.runner), ~in_any(found.narrow_cores, d)
    if not is_sampled and np.sum(rare & unplaced) < FEWEST_MEMBERS:
        return found
    pools = [(rare, _RARE_DIRECTIONS), (whole.varying & ~rare & is_sampled, _DIRECTIONS)]
    # The first step of the directions shares its pass with the groups.
    directions, loadings = Directions.random(pools, unplaced, 0), loading_matrix(found.groups, d)
    both = whole.correlations.rough_times(np.vstack([loadings, directions.vectors]))
    (products, first_step), is_kept = np.split(both, [len(loadings)]), np.ones(len(loadings), dtype=bool)
    if is_sampled:
        found, is_kept = _with_all_members(whole, found, products)
    rest = Rest(whole, np.empty((0, d))).without(loadings[is_kept], products[is_kept])
    free = whole.varying & ~in_any(found.groups, d)
    further = _further_groups(rest, directions.stepped(rest, free, first_step), pools, free)
    return _with_loadings(whole, found, further, is_sampled)


def _further_groups(rest: Rest, directions: Directions, pools: list[tuple[Mask, int]], free: Mask) -> list[Group]:
    """Among the `free` variables, from `directions` that have had one step. The first pool is the rarely seen."""
    further, rare, freedom = list[Group](), pools[0][0], rest.whole.freedom
    for search in range(1, _MOST_SEARCHES + 1):
        if search > 1:
            free = free & ~in_any(further, len(free))
            more = [(pool, search * count) for pool, count in pools]
            directions = Directions.random(more, free, search).stepped(rest, free)
        for _ in range(directions.n_steps(freedom) - 1):
            directions = directions.stepped(rest, free)
        groups, rest = _accepted(rest, directions.proposals(freedom), free, rare)
        further += groups
        n_rare = sum(_is_rare(group, rare) for group in groups)
        if max(n_rare / _RARE_DIRECTIONS, (len(groups) - n_rare) / _DIRECTIONS) < search / 2:
            break
    return further


def halves_of(whole: Searched, found: Found, levels: Sequence[Sequence[Group]], may_grow: bool) -> Halves | None:
    """The groups of all the `levels` in halves of all the rows; None unless `completed` had a part in them."""
    groups = [group for level in levels for group in level]
    if not groups or not (found.further or _is_sampled(whole, found)):
        return None
    # A group that is to grow, or that may fade into the rest of the table, is compared with every variable.
    rivals = np.full(len(whole.varying), may_grow or 3 * max(group.size for group in groups) > whole.varying.sum())
    rivals[ranked(whole.regressions.row_energy)[:_RIVALS]] = True
    return Halves.of(whole, groups, rivals)


def _is_sampled(whole: Searched, found: Found) -> bool:
    return found.communities.searched.prepared.covariance.n_samples < whole.prepared.covariance.n_samples


def _with_all_members(whole: Searched, found: Found, products: Floats) -> tuple[Found, Mask]:
    """And which of the groups that were `found` remain, as one that the sample made up does not.

    A free variable may join the group that it follows most. A rotated factor without an edge stays as it is.
    """
    d, variances = len(whole.varying), whole.varying.astype(np.float64)
    followers = [Followers.of(group, row, variances) for group, row in zip(found.groups, products, strict=True)]
    is_kept = np.zeros(len(followers), dtype=bool)
    if not followers:
        return found, is_kept
    n_narrow, nearest = len(found.narrow_cores), np.argmax([each.sizes for each in followers], axis=0)
    unplaced = whole.varying & ~in_any(found.groups[:n_narrow], d)
    free = unplaced & ~in_any(found.loose, d)
    cores, groups, broad = [], [], []
    for i, (core, group, own) in enumerate(zip(found.cores, found.groups, followers, strict=True)):
        is_rotated = i >= n_narrow  # its leading variables may be the members of other groups
        is_member = in_any([group], d) & (not is_rotated)
        has_edge = own.has_edge(whole, whole.varying if is_rotated else is_member | unplaced)
        members = own.members(whole, is_member | ((unplaced if has_edge else free) & (nearest == i)), has_edge)
        inner = np.setdiff1d(members, np.setdiff1d(group.members, core.members))
        if len(inner) >= FEWEST_MEMBERS and (not is_rotated or has_edge):
            cores.append(own.group(inner))
            groups.append(own.group(members))
            is_kept[i] = True
        elif is_rotated and group.loadings @ own.with_rest[group.members] > _LEAST_EXCESS_WITHOUT_EDGE:
            broad.append(group)
            is_kept[i] = True
    return found._replace(cores=[*cores, *broad], groups=[*groups, *broad], broad=broad), is_kept


def _accepted(rest: Rest, proposals: list[Group], free: Mask, rare: Mask) -> tuple[list[Group], Rest]:
    """The proposals that add a reliable score to the others and the groups, with their members; and what is left."""
    for n_left in reversed(range(_MOST_SETTLINGS)):
        if not proposals:
            break
        loadings = loading_matrix(proposals, len(free))
        products = rest.whole.correlations.rough_times(loadings)
        left, is_free, groups, unsettled = rest, free.copy(), [], []
        for i in np.argsort(-np.einsum("rd,rd->r", rest.left_of(loadings, products), loadings), kind="stable"):
            own = Followers.of(proposals[i], left.left_of(loadings[i], products[i]), left.variances)
            has_edge = own.has_edge(rest.whole, is_free)
            if len(members := own.members(rest.whole, is_free, has_edge)) < FEWEST_MEMBERS:
                continue
            group, excess = own.group(members), loadings[i] @ own.with_rest / (loadings[i] ** 2 @ left.variances)
            is_settled = abs(loadings[i, members] @ group.loadings) > _SETTLED_COSINE
            if _is_reliable(rest.whole, group, excess, has_edge, rare):
                groups.append(group)
            elif is_settled:
                continue
            else:
                unsettled.append(group)
            is_free[members] = False
            left = left.without(loadings[i : i + 1], products[i : i + 1])
        if not (unsettled and n_left):
            return groups, left
        proposals = groups + unsettled
    return [], rest


def _is_reliable(whole: Searched, group: Group, excess: float, has_edge: bool, rare: Mask) -> bool:
    """What fades into the common variables is a piece of a continuum, on which the sample has had its say."""
    if not has_edge and not _is_rare(group, rare):
        return False
    if excess < (_LEAST_EXCESS if has_edge else _LEAST_EXCESS_WITHOUT_EDGE):
        return False
    ratio = log_likelihood_ratio(np.array([min(1 + excess, group.size)]), group.size, whole.freedom)
    return ratio > penalty_for_picking(group.size, int(whole.varying.sum()))


def _is_rare(group: Group, rare: Mask) -> bool:
    return bool(group.loadings**2 @ rare[group.members] > 1 / 2)


def _with_loadings(whole: Searched, found: Found, further: list[Group], is_sampled: bool) -> Found:
    """With the loadings of all the rows, and with those of the `further` groups that both halves of them show."""
    n_narrow = len(found.narrow_cores) * is_sampled
    differing = [i for i in range(n_narrow) if found.cores[i].size != found.groups[i].size]
    if not (asked := [*further, *found.groups[:n_narrow], *(found.cores[i] for i in differing)]):
        return found
    principal, excess = principal_in_halves(whole, asked)
    is_in_both = excess.min(axis=1) > np.maximum(_LEAST_BALANCE * excess.max(axis=1), _LEAST_EXCESS / 2)
    groups, own_cores = (
        principal[len(further) :][:n_narrow],
        dict(zip(differing, principal[len(further) + n_narrow :], strict=True)),
    )
    return found._replace(
        cores=[*(own_cores.get(i, group) for i, group in enumerate(groups)), *found.cores[n_narrow:]],
        groups=[*groups, *found.groups[n_narrow:]],
        further=list(compress(principal[: len(further)], is_in_both)),
    )
