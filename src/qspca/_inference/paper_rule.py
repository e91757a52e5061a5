"""The cutoff of the paper's Algorithms 1 and 2."""

import math

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Prepared
from qspca._errors import Note, warn
from qspca._q import perfect_fits

# The cutoff is for noise of variance 1, and its constant 13 has room for about twice that.
_NOISE_VARIANCE_ALLOWED = 2.0


def paper_cutoff(n_samples: int, n_features: int, k: int) -> float:
    """``13 k log(d/k) / n``."""
    return float(13 * k * np.log(n_features / k) / n_samples)


def passes_paper_cutoff(prepared: Prepared, k: int, q: Floats) -> tuple[Mask, float]:
    """Which Q exceed the cutoff, other than by a perfect fit that any data would give; and the cutoff."""
    cutoff = paper_cutoff(prepared.effective_rows, len(q), k)
    return (q > cutoff) & ~perfect_fits(prepared, k, q), cutoff


def warn_of_paper_cutoff(prepared: Prepared, k: int, cutoff: float) -> None:
    """Say so where the cutoff cannot fire, or where the paper's assumptions fail and noise can pass it."""
    variances, cure = prepared.for_regression.diagonal, "use the permutation cutoff."
    if cutoff >= variances.max():
        message = (
            f"The paper's cutoff 13 k log(d/k) / n is {cutoff:.3g}, and no Q can exceed {variances.max():.3g}, the "
            "largest variance, so it cannot fire on these data"
        )
    elif len(variances) < math.e * k:
        message = f"The paper's cutoff holds for d/k of at least e; at {len(variances) / k:.3g} noise can pass it"
    elif (typical := np.median(variances)) > _NOISE_VARIANCE_ALLOWED:
        message = f"The paper's cutoff assumes noise of variance 1, and here it is near {typical:.3g}"
        cure = f"standardise or {cure}"
    else:
        return
    warn(Note("paper_cutoff", message, cure, is_serious=True))
