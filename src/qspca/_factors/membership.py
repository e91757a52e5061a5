"""Which variables belong to which factor, from their loadings."""

import numpy as np

from qspca._arrays import Floats, Mask

#: Two variables alone may be copies of one measurement, so a group has at least this many.
FEWEST_MEMBERS = 3
# The shares below were set on six real tables with known groups; values near them gave a mean agreement within 0.01.
# A variable joins a factor on which it loads nearly as much as on its best,
_SHARE_OF_OWN_BEST = 0.8
# or any other on which it rivals the leading variables.
_SHARE_OF_LEADERS_TO_OVERLAP = 0.6
# A loading must reach this share of sqrt(r / d), the length of an average variable's loadings on all r factors,
_SHARE_OF_AVERAGE_LENGTH = 0.4
# and this many times the median loading on the factor, since the typical variable is no member:
_TIMES_MEDIAN = 1.8
# a floor which is kept between these shares of the factor's leading loadings.
_FLOOR_SHARES_OF_LEADERS = (0.2, 0.5)


def members(loadings: Floats, n_varying: int) -> Mask:
    """Of unit-length `loadings` (r, d), those large enough to make a variable a member. Groups may overlap."""
    sizes = np.abs(loadings)
    leaders = leading_size(sizes)
    is_own_best = sizes >= _SHARE_OF_OWN_BEST * sizes.max(axis=0, initial=0.0)
    return (sizes > loading_floor(sizes, n_varying)) & (is_own_best | (sizes >= _SHARE_OF_LEADERS_TO_OVERLAP * leaders))


def leading_size(sizes: Floats) -> Floats:
    """The mean of each row's few largest entries, as a column."""
    count = min(FEWEST_MEMBERS, sizes.shape[1])
    return np.partition(sizes, -count, axis=1)[:, -count:].mean(axis=1, keepdims=True)


def loading_floor(sizes: Floats, n_varying: int) -> Floats:
    """The loading that a member of each factor must exceed, as a column, from the absolute loadings."""
    leaders, (lowest, highest) = leading_size(sizes), _FLOOR_SHARES_OF_LEADERS
    floor = np.maximum(
        _SHARE_OF_AVERAGE_LENGTH * np.sqrt(len(sizes) / n_varying), _TIMES_MEDIAN * _median(sizes, n_varying)
    )
    return np.clip(floor, lowest * leaders, highest * leaders)


def _median(sizes: Floats, n_varying: int) -> Floats:
    """Of each row's entries for the variables that vary, whose sizes are the largest; as a column."""
    middle = max(sizes.shape[1] - 1 - n_varying // 2, 0)
    return np.partition(sizes, middle, axis=1)[:, middle : middle + 1]


def orientation(loadings: Floats) -> Floats:
    """The sign that puts most of each row's weight on the positive side, as a column.

    Weight counts by cubes, so that a few members outweigh many faint loadings.
    """
    return np.where(np.einsum("rd,rd->r", loadings * loadings, loadings) < 0, -1.0, 1.0)[:, None]
