"""Zou, Hastie and Tibshirani's SPCA: elastic nets and rotations in turn."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, unit_rows
from qspca._covariance import Covariance
from qspca._errors import InputError
from qspca._runtime.runner import Runner
from qspca.baselines._elastic_net import elastic_net, on_same_signs
from qspca.baselines._spectral import principal_axes


def zht_components(
    covariance: Covariance,
    sizes: Sequence[int],
    penalties: Sequence[float],
    ridge: float,
    tol: float,
    max_iter: int,
    runner: Runner,
) -> tuple[Floats, float]:
    """Unit loadings, and their largest change in the last round. `max_iter` 0 gives the direct approximation."""
    d, count = covariance.n_features, len(sizes)
    values, axes = principal_axes(covariance, count)
    if (rank := np.count_nonzero(values > 1e-12 * values[0])) < count:
        raise InputError(f"The data have rank {rank}, too low for {count} components; ask for at most {rank}.")
    ridge *= covariance.diagonal.mean()

    def regress(task: tuple[Floats, int, float, Floats]) -> Floats:
        pull, size, penalty, guess = task
        known = on_same_signs(covariance, pull, ridge, penalty / 2, guess) if size == d else None
        return elastic_net(covariance, pull, ridge, penalty / 2, size) if known is None else known

    def regress_all(axes: Floats, guesses: Floats) -> Floats:
        tasks = list(zip(covariance.times(axes), sizes, penalties, guesses, strict=True))
        return np.array(list(runner.map(regress, tasks)))

    beta, change = regress_all(axes, np.zeros_like(axes)), 0.0
    for _ in range(max_iter):
        left, _, right = np.linalg.svd(covariance.times(beta), full_matrices=False)
        # The rotation is arbitrary for a component that the penalty emptied, so that one stays empty.
        previous, beta = unit_rows(beta), regress_all(left @ right * beta.any(axis=1, keepdims=True), beta)
        change = float(np.abs(unit_rows(beta) - previous).max())
        if change < tol:
            break
    return unit_rows(beta), change
