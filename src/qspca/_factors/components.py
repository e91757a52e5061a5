"""From groups to the components that users see: cut to size, in order, and on the scale of the data."""

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._covariance.adjusted import adjusted_variances
from qspca._factors.groups import Groups
from qspca._factors.membership import FEWEST_MEMBERS, oriented
from qspca._ranking import ranked
from qspca._spectrum.eigen import with_largest_positive
from qspca._spectrum.rotation import unit_rows


def as_components(
    groups: Groups,
    weights: Floats,
    sizes: tuple[int | None, ...] | int | None,
    nonnegative: bool,
    covariance: Covariance,
) -> tuple[Floats, Floats, Indices]:
    """Unit rows by descending variance, the variance each adds to those before it, and each one's place in `groups`.

    The groups were found among the variables times `weights`. Several `sizes` go to the factors in their final order.
    """
    if not groups.size:
        return groups.loadings, np.empty(0), np.empty(0, dtype=np.int64)
    signs = np.sign(np.einsum("rd,rd->r", oriented(groups.sparse_loadings()), groups.loadings))
    loadings = np.where(signs[:, None] == 0, oriented(groups.loadings), groups.loadings * signs[:, None])
    loadings = (np.maximum(loadings, 0.0) if nonnegative else loadings) * (covariance.diagonal > 0)

    def cut(order: Indices, sizes: list[int | None]) -> tuple[Floats, Floats]:
        rows = [_cut(loadings[i], groups.members[i], size) for i, size in zip(order, sizes, strict=False)]
        components = unit_rows(np.array(rows) * weights)
        return components, covariance.times(components) @ components.T

    each = sizes if isinstance(sizes, tuple) else None
    components, scores = cut(np.arange(groups.size), [None if isinstance(sizes, tuple) else sizes] * groups.size)
    order = ranked(scores.diagonal())
    if each is None:
        components, scores = components[order], scores[np.ix_(order, order)]
    else:
        order = order[: len(each)]
        components, scores = cut(order, list(each))
    return with_largest_positive(components), adjusted_variances(scores), order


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
