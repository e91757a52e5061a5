"""Who belongs to a group in all the rows of a long table, from one product with its score."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._factors.groups import Group, leading_size, loading_matrix
from qspca._factors.membership import FALSE_SHARE, SHARE_OF_LEADERS, SHARE_OF_LEADERS_IN_COUNTS
from qspca._factors.searched import Searched
from qspca._factors.thresholds import critical_correlation
from qspca._spectrum.eigen import RANK_TOLERANCE

# A group has an edge if halving the bar for membership would make it less than this many times as large. In a
# continuum that lets in several times as many.
_MOST_GROWTH = 1.5


class Followers(NamedTuple):
    """How closely each variable follows one score, with itself left out of it."""

    #: Covariances, which are in proportion to the loadings of the members' first principal component.
    with_rest: Floats
    #: Absolute correlations.
    sizes: Floats
    #: That of the leading members.
    leaders: float

    @classmethod
    def of(cls, group: Group, products: Floats, variances: Floats) -> "Followers":
        loadings = loading_matrix([group], len(products))[0]
        with_rest = products - loadings * variances
        spread = (loadings @ products - loadings * (products + with_rest)) * variances
        sizes = np.abs(with_rest) / np.sqrt(np.where(spread > RANK_TOLERANCE, spread, np.inf))
        return cls(with_rest, sizes, float(leading_size(sizes[group.members])[0]))

    def has_edge(self, whole: Searched, candidates: Mask) -> bool:
        """Whether the variables that follow the score stand apart from the other `candidates`.

        In counts, those that fall are left out of it, as a rise in the rows' totals lowers every other variable.
        """
        if whole.prepared.preprocessing.counts:
            candidates = candidates & (self.with_rest > 0)
        least, sizes = SHARE_OF_LEADERS * self.leaders, self.sizes[candidates]
        return bool(np.sum(sizes > least / 2) < _MOST_GROWTH * np.sum(sizes > least))

    def members(self, whole: Searched, candidates: Mask, has_edge: bool) -> Indices:
        """The bar for counts is lowered for the variables that rise with a score, if an edge sets them apart."""
        may_be_tied = whole.prepared.preprocessing.counts & ((self.with_rest < 0) | (not has_edge))
        least = np.where(may_be_tied, SHARE_OF_LEADERS_IN_COUNTS, SHARE_OF_LEADERS) * self.leaders
        by_chance = critical_correlation(FALSE_SHARE / max(candidates.sum(), 1), whole.freedom)
        return np.flatnonzero(candidates & (self.sizes > np.maximum(least, by_chance)))

    def group(self, members: Indices) -> Group:
        return Group.of(members, self.with_rest[members])
