"""Columns that are computed from members: the totals, means and recoded copies that survey files carry."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.rows import MemberRows

# A total holds its items' own noise, so they predict it far better than they do one another. If one of four items is
# not among the members, they leave an eighth as much of it; of a further item of their scale, as much.
_SHARE_LEFT_OF_A_TOTAL = 0.25
# A regression needs this many rows for each member.
_ROWS_PER_MEMBER = 2
# Keeps members that are copies of one another from a singular matrix.
_RIDGE = 1e-8
# A recoding keeps at least this correlation unless nearly all its rows fall in one category. Fewer rows than the first
# number may be in the same order by chance, and the second is plenty.
_LEAST_COPY_CORRELATION, _COPY_ROWS_RANGE = 0.4, (20, 2000)


def derived_columns(matrix: Floats, groups: Sequence[Indices], rows: MemberRows | None, freedom: float) -> Mask:
    """Among the variables of a correlation matrix. No member is one."""
    members, is_derived = np.unique(np.concatenate(groups)), np.zeros(len(matrix), dtype=bool)
    others = np.setdiff1d(np.arange(len(matrix)), members)
    if not len(others):
        return is_derived
    for items in [members, *groups]:
        if 2 <= len(items) <= freedom / _ROWS_PER_MEMBER:
            is_derived[others] |= _are_totals(matrix, items, others)
    if rows is not None:
        closest = members[np.abs(matrix[np.ix_(others, members)]).argmax(axis=1)]
        cells = rows.cells[: _COPY_ROWS_RANGE[1]]
        for other, member in zip(others, closest, strict=True):
            if abs(correlation := matrix[other, member]) >= _LEAST_COPY_CORRELATION:
                is_derived[other] |= _are_in_one_order(cells[:, member], np.sign(correlation) * cells[:, other])
    return is_derived


def _are_totals(matrix: Floats, items: Indices, others: Indices) -> Mask:
    inverse = np.linalg.inv(matrix[np.ix_(items, items)] + _RIDGE * np.eye(len(items)))
    crossed = matrix[np.ix_(others, items)]
    left = 1 - np.sum(crossed @ inverse * crossed, axis=1)
    return left < _SHARE_LEFT_OF_A_TOTAL * np.median(1 / inverse.diagonal())


def _are_in_one_order(first: Floats, second: Floats) -> bool:
    """Whether no two rows are ordered in opposite ways, as when one column is the other logged or cut into classes."""
    both = np.flatnonzero(~np.isnan(first + second))
    order = both[np.lexsort((second[both], first[both]))]
    return len(both) >= _COPY_ROWS_RANGE[0] and bool((np.diff(second[order]) >= 0).all())
