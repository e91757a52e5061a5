"""How strong a correlation must be to matter. Every stage of the search judges by these."""

import numpy as np
from scipy.special import stdtrit

#: With many rows any correlation is significant. Below this one, two variables or factors share too little to count.
UNRELATED = 0.15
#: Factors that correlate less than this are different ones, even if the rows are too few to prove it.
ALIKE = 0.5
#: Factors that correlate beyond this are one, however many the rows. It is the usual bar for discriminant validity
#: (Henseler et al. 2015).
SAME = 0.9


def critical_correlation(p_value: float, freedom: float) -> float:
    """The absolute correlation that two unrelated normal variables exceed with this probability."""
    left = max(freedom - 1, 1.0)
    t = -stdtrit(left, min(p_value, 1.0) / 2)
    return float(t / np.sqrt(left + t * t))
