"""How strong a correlation must be to matter. Every stage of the search judges by these."""

import numpy as np
from scipy.special import stdtrit

#: With many rows any correlation is significant. Below this one, two variables or factors share too little to count.
UNRELATED = 0.15
#: Factors that correlate less than this are different ones, even if the rows are too few to prove it.
ALIKE = 0.5
#: A factor that correlates beyond this with another, or with a sum of two, is the same. It is the usual bar for
#: discriminant validity (Henseler et al. 2015).
SAME = 0.9
# A level has at least this many times the groups of the one above it. Closer ones are nearly the same partition.
_LEVELS_APART = 1.15


def differ(n_coarser: int, n_finer: int) -> bool:
    """Whether partitions with so many groups are far enough apart to be two levels."""
    return n_finer >= _LEVELS_APART * n_coarser


def critical_correlation(p_value: float, freedom: float) -> float:
    """The absolute correlation that two unrelated normal variables exceed with this probability."""
    left = max(freedom - 1, 1.0)
    t = -stdtrit(left, min(p_value, 1.0) / 2)
    return float(t / np.sqrt(left + t * t))
