"""Which variables belong to which factor, from their loadings."""

import numpy as np

from qspca._arrays import Floats, Mask

#: Two variables alone may be copies of one measurement, so a group has at least this many.
FEWEST_MEMBERS = 3
# The shares below were set on six real tables with known groups; a fifth more or less moves the agreement by 0.005.
# A variable joins a factor on which it loads nearly as much as on its best,
_SHARE_OF_OWN_BEST = 0.8
# or any other on which it rivals the leading variables.
_SHARE_OF_LEADERS_TO_OVERLAP = 0.6
# A loading must reach this share of sqrt(r / d), the length of an average variable's loadings on all r factors,
_SHARE_OF_AVERAGE_LENGTH = 0.4
# a floor which is kept between these shares of the factor's leading loadings.
_FLOOR_SHARES_OF_LEADERS = (0.2, 0.5)


def members(loadings: Floats, n_varying: int) -> Mask:
    """Of unit-length `loadings` (r, d), those large enough to make a variable a member. Groups may overlap."""
    sizes = np.abs(loadings)
    leaders = leading_size(sizes)
    is_own_best = sizes >= _SHARE_OF_OWN_BEST * sizes.max(axis=0, initial=0.0)
    return (sizes > loading_floor(leaders, n_varying)) & (
        is_own_best | (sizes >= _SHARE_OF_LEADERS_TO_OVERLAP * leaders)
    )


def leading_size(sizes: Floats) -> Floats:
    """The mean of each row's few largest entries, as a column."""
    count = min(FEWEST_MEMBERS, sizes.shape[1])
    return np.partition(sizes, -count, axis=1)[:, -count:].mean(axis=1, keepdims=True)


def loading_floor(leaders: Floats, n_varying: int) -> Floats:
    """The loading that a member of each factor must exceed, as a column; `leaders` is from `leading_size`."""
    lowest, highest = _FLOOR_SHARES_OF_LEADERS
    return np.clip(_SHARE_OF_AVERAGE_LENGTH * np.sqrt(len(leaders) / n_varying), lowest * leaders, highest * leaders)


def oriented(loadings: Floats) -> Floats:
    """Each row with the sign that puts most of its weight on the positive side."""
    return loadings * np.where(np.einsum("rd,rd->r", loadings, np.abs(loadings)) < 0, -1.0, 1.0)[:, None]
