"""From groups to the components that users see: cut to size, in order, and on the scale of the data."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._covariance.adjusted import adjusted_variances
from qspca._factors.groups import Groups
from qspca._factors.membership import FEWEST_MEMBERS
from qspca._ranking import ranked
from qspca._spectrum.rotation import unit_rows


def as_components(
    groups: Groups,
    weights: Floats,
    sizes: tuple[int | None, ...] | int | None,
    nonnegative: bool,
    covariance: Covariance,
) -> tuple[Floats, Floats, Indices]:
    """Unit rows, the variance that each adds to those before it (descending), and each one's place in `groups`.

    The groups were found among the variables times `weights`. Several `sizes` go to the factors in their final order.
    """
    if not groups.size:
        return groups.loadings, np.empty(0), np.empty(0, dtype=np.int64)
    loadings = (np.maximum(groups.loadings, 0.0) if nonnegative else groups.loadings) * (covariance.diagonal > 0)

    def cut(order: Indices, sizes: Sequence[int | None]) -> tuple[Floats, Floats]:
        rows = [_cut(loadings[i], groups.members[i], size) for i, size in zip(order, sizes, strict=True)]
        components = unit_rows(np.array(rows) * weights)
        return components, covariance.times(components) @ components.T

    components, scores = cut(np.arange(groups.size), [None if isinstance(sizes, tuple) else sizes] * groups.size)
    order = _by_added_variance(scores)
    if not isinstance(sizes, tuple):
        return components[order], adjusted_variances(scores[np.ix_(order, order)]), order
    order = order[: len(sizes)]
    components, scores = cut(order, sizes[: len(order)])
    return components, adjusted_variances(scores), order


def _by_added_variance(scores: Floats) -> Indices:
    """Each next score is the one that adds most to those before it, as in a pivoted Cholesky factorisation."""
    rest, order = scores.copy(), list[int]()
    while len(order) < len(scores):
        best = next(int(i) for i in ranked(rest.diagonal()) if i not in order)
        order.append(best)
        if rest[best, best] > 1e-12 * scores[best, best]:
            rest -= np.outer(rest[best], rest[best] / rest[best, best])
    return np.array(order)


def _cut(loadings: Floats, members: Mask, size: int | None) -> Floats:
    """The members' loadings. To reach a `size`, or the least size of a group, the largest of the rest join."""
    sizes = np.abs(loadings)
    members = members & (sizes > 0)
    if size is None and members.sum() >= FEWEST_MEMBERS:
        return loadings * members
    chosen = ranked(sizes + members * sizes.max())[: size or FEWEST_MEMBERS]
    kept = np.zeros(len(loadings))
    kept[chosen] = loadings[chosen]
    return kept
