"""Broad factors that touch every variable, such as a market or a library size."""

from dataclasses import replace

import numpy as np

from qspca._covariance import Prepared
from qspca._covariance.deflated import Deflated
from qspca._runtime.runner import Runner
from qspca._spectrum.eigen import leading_eigenpairs

_MOST_BROAD = 20
_BROAD_KURTOSIS = 5.0


def set_background_aside(prepared: Prepared, runner: Runner) -> Prepared:
    """The data with the broad factors projected out, as `preprocessing.background` asks."""
    wanted, covariance = prepared.preprocessing.background, prepared.covariance
    if wanted == 0 or len(prepared.background):
        return prepared
    pairs = leading_eigenpairs(covariance, _MOST_BROAD if isinstance(wanted, str) else wanted)
    if isinstance(wanted, str):
        d = np.count_nonzero(covariance.diagonal)
        edge = covariance.diagonal.sum() / d * (1 + np.sqrt(d / prepared.degrees_of_freedom)) ** 2
        pairs = pairs.take((pairs.values > 1.05 * edge) & (d * np.sum(pairs.vectors**4, axis=1) < _BROAD_KURTOSIS))
    if not len(pairs.values):
        return prepared
    factors = np.ascontiguousarray(pairs.vectors.T * np.sqrt(pairs.values))
    filled = None if prepared.filled is None else Deflated(prepared.filled, factors)
    return replace(prepared, covariance=Deflated(covariance, factors), filled=filled, background=pairs.vectors)
