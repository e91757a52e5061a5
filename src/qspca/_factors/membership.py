"""Settles who belongs to a group, whatever proposed it, by regressing the variables on the groups' scores."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, leading_size, with_scores
from qspca._factors.thresholds import critical_correlation

#: The expected share of a group's members that are there by chance.
FALSE_SHARE = 0.05
#: A member's correlation with the score is at least this share of the leading members'. With many rows almost anything
#: is significant, such as education beside a personality scale.
SHARE_OF_LEADERS = 0.25
#: In counts it is more, as the rows' totals tie all other variables weakly to every strong group.
SHARE_OF_LEADERS_IN_COUNTS = 0.45
# A variable is like the members if it falls short of the typical one by no more than this many standard errors.
_SHORTFALL = 2.5
# Newcomers improve a weak group's score, which lets in more. A clear group settles at once.
_MOST_ROUNDS = 5


def settled(
    correlations: Covariance, groups: Sequence[Group], free: Mask, freedom: float, least_share: float = SHARE_OF_LEADERS
) -> list[Group]:
    """The groups without the members that do not follow them, and with the `free` variables that do.

    A variable is always compared with the score of the other members, so that it cannot confirm itself.
    """
    d, groups = correlations.n_features, list(groups)
    unplaced = free | in_any(groups, d)
    for _ in range(_MOST_ROUNDS):
        if not groups:
            break
        rows = with_scores(correlations, groups)
        outside = np.flatnonzero(unplaced & ~in_any(groups, d))
        nearest, revised, has_settled = np.abs(rows[:, outside]).argmax(axis=0), [], True
        for i, (group, row) in enumerate(zip(groups, rows, strict=True)):
            own, newcomers = np.abs(row[group.members]), outside[nearest == i]
            to_stay, to_join = _least_correlations(own, least_share, int(free.sum()), freedom)
            members = np.union1d(group.members[own > to_stay], newcomers[np.abs(row[newcomers]) > to_join])
            has_settled &= np.array_equal(members, np.sort(group.members))
            if len(members) >= FEWEST_MEMBERS:
                revised.append(Group.of(members, row[members]))
        groups = revised
        if has_settled:
            break
    return [Group.principal(correlations, group.members) for group in groups]


def _least_correlations(members: Floats, least_share: float, n_free: int, freedom: float) -> tuple[float, float]:
    """With the score, for a member to stay and for a newcomer to join, given those of the `members`.

    A variable that is like the members needs only to be significant among them. A weaker one may stay, but only if no
    unrelated variable is likely to have come as close.
    """
    n_tried, floor = n_free + len(members), least_share * leading_size(members)[0]
    like_the_rest = np.tanh(np.arctanh(min(np.median(members), 1 - 1e-12)) - _SHORTFALL / np.sqrt(freedom))
    to_join = max(floor, like_the_rest, critical_correlation(FALSE_SHARE * len(members) / n_tried, freedom))
    return min(to_join, max(floor, critical_correlation(FALSE_SHARE / 5 / n_tried, freedom))), to_join
