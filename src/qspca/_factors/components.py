"""From groups to the components that users see: cut to size, in order, and on the scale of the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask, unit_rows
from qspca._covariance.adjusted import adjusted_variances
from qspca._factors.groups import FEWEST_MEMBERS, Group, in_any, loading_matrix, score_covariances
from qspca._factors.proposals import MOST_LEADING
from qspca._factors.searched import Searched
from qspca._ranking import ranked
from qspca._spectrum.broad import are_broad, kurtosis

#: A size for each factor, or one for all; None to leave it as it was found.
Sizes = tuple[int | None, ...] | int | None
# Equal loadings, as of one long scale, have a kurtosis of 1, and normal ones of 3.
_EVEN_KURTOSIS = 1.5


class Components(NamedTuple):
    """The groups in their final order."""

    groups: list[Group]
    #: Unit rows.
    loadings: Floats
    #: What each score adds to those before it.
    variances: Floats
    #: Each one's place among the groups that were given.
    places: Indices


def as_components(searched: Searched, groups: Sequence[Group], sizes: Sizes, nonnegative: bool) -> Components:
    """By descending variance. Several `sizes` go to the factors in their final order."""
    covariance = searched.prepared.covariance

    def cut(places: Indices, sizes: Sequence[int | None]) -> tuple[list[Group], Floats, Floats]:
        kept = [_cut(searched, groups[i], size, nonnegative) for i, size in zip(places, sizes, strict=True)]
        loadings = loading_matrix(kept, covariance.n_features)
        loadings *= covariance.deviations
        loadings = unit_rows(loadings)
        scaled = [Group(each.members, row[each.members]) for each, row in zip(kept, loadings, strict=True)]
        return kept, loadings, score_covariances(covariance, scaled) if kept else np.empty((0, 0))

    kept, loadings, scores = cut(np.arange(len(groups)), [None if isinstance(sizes, tuple) else sizes] * len(groups))
    order = _by_added_variance(scores)
    if not isinstance(sizes, tuple):
        variances = adjusted_variances(scores[np.ix_(order, order)])
        return Components([kept[i] for i in order], loadings[order], variances, order)
    order = order[: len(sizes)]
    kept, loadings, scores = cut(order, sizes[: len(order)])
    return Components(kept, loadings, adjusted_variances(scores), order)


def are_dense(searched: Searched, groups: Sequence[Group], is_rotated: Sequence[bool]) -> Mask:
    """Which groups are only the leading variables of their factors.

    Those are rotated factors that were cut short, and groups that hold a third of the table and fade into the rest as
    normal loadings do. Where hardly a variable is left out of the groups, there is no rest to fade into.
    """
    varying = searched.varying
    n_unplaced = int(np.sum(varying & ~in_any(groups, len(varying))))

    def is_dense(group: Group) -> bool:
        loadings = unit_rows(searched.correlations.combine(group.members[None], group.loadings[None]))
        sizes = -np.sort(-np.abs(loadings[0, varying])) * np.sqrt(len(loadings[0, varying]))
        has_edge = sizes[int(0.9 * group.size)] > 3 * sizes[min(int(1.1 * group.size), len(sizes) - 1)]
        return bool(are_broad(loadings, varying)[0]) and kurtosis(sizes) > _EVEN_KURTOSIS and not has_edge

    def is_cut_short(group: Group, is_rotated: bool) -> bool:
        if is_rotated:
            return group.size > MOST_LEADING or (group.size == MOST_LEADING and n_unplaced >= FEWEST_MEMBERS)
        return 3 * group.size > varying.sum() and n_unplaced >= max(FEWEST_MEMBERS, group.size / 20) and is_dense(group)

    return np.array([is_cut_short(*each) for each in zip(groups, is_rotated, strict=True)], dtype=bool)


def _by_added_variance(scores: Floats) -> Indices:
    """Each next score is the one that adds most to those before it, as in a pivoted Cholesky factorisation.

    Once the rank is used up, the rest follow by their own variance.
    """
    rest, order = scores.copy(), list[int]()
    while len(order) < len(scores):
        best = next(int(i) for i in ranked(rest.diagonal()) if i not in order)
        if rest[best, best] <= 1e-9 * scores[best, best]:
            break
        order.append(best)
        rest -= np.outer(rest[best], rest[best] / rest[best, best])
    return np.array(order + [i for i in ranked(scores.diagonal()) if i not in order], dtype=np.int64)


def _cut(searched: Searched, group: Group, size: int | None, nonnegative: bool) -> Group:
    """To reach a `size`, or the least size of a group, the variables that follow its score most closely join."""
    is_kept = group.loadings > 0 if nonnegative else group.loadings != 0
    kept = Group(group.members[is_kept], group.loadings[is_kept])
    size = size or max(kept.size, FEWEST_MEMBERS)
    if size <= kept.size:
        return kept.leading(size)
    products = searched.correlations.combine(group.members[None], group.loadings[None])[0]
    others = products / (products[group.members] @ group.loadings) * searched.varying
    others = np.maximum(others, 0.0) if nonnegative else others
    others[group.members] = 0.0
    joining = ranked(np.abs(others))[: min(size - kept.size, np.count_nonzero(others))]
    return Group(np.append(kept.members, joining), np.append(kept.loadings, others[joining]))
