"""Variance against k."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.search import Component, Search
from qspca._components.seeds import rank_seeds, survey
from qspca._covariance import prepare
from qspca._errors import InputError, check_k
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca.solvers._registry import as_solver

_EVERY_K_UP_TO = 30
_LARGEST_K = 200
_N_SIZES = 20


@dataclass(frozen=True, eq=False)
class SparsityPath:
    """The leading component at each size.

    Attributes
    ----------
    k : ndarray of shape (n_sizes,)
        Ascending.
    variance, variance_ratio : ndarray of shape (n_sizes,)
        As `SparsePCA` reports them. They never decrease.
    components : ndarray of shape (n_sizes, n_features)
    """

    k: Indices
    variance: Floats
    variance_ratio: Floats
    components: Floats


def sparsity_path(
    X: Any,
    k: Iterable[int] | None = None,
    *,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    nonnegative: bool = False,
    missing: str = "error",
    n_jobs: int | None = None,
    progress: bool = False,
) -> SparsityPath:
    """The variance of the leading component at many sizes, to see where more variables stop paying.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k : iterable of int, optional
        The sizes. By default all of them for up to 30 variables, and otherwise about 20 between 1 and 200.
    solver, center, standardize, nonnegative, missing, n_jobs, progress
        As in `SparsePCA`.

    Examples
    --------
    >>> import qspca, sklearn.datasets
    >>> qspca.sparsity_path(sklearn.datasets.load_wine().data, [1, 5, 10]).variance.round(3).tolist()
    [1.0, 3.44, 4.594]
    """
    solver = as_solver(solver)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, Preprocessing(center, standardize, missing), runner)
        covariance, d = prepared.covariance, prepared.data.n_features
        sizes = _sizes(k, d)
        q, mass = survey(prepared, sizes[len(sizes) // 2], solver, runner)
        search = Search(covariance, rank_seeds(covariance, q, mass), nonnegative, runner)
        found: list[Component] = []
        for size in runner.steps(sizes, "Sizes"):
            found.append(search.best(size, *(each.dense(d) for each in found[-1:])))
        # A good component found at one size is a start for its neighbours: down, then up again.
        last = len(sizes) - 1
        for source, i in [(i + 1, i) for i in range(last - 1, -1, -1)] + [(i - 1, i) for i in range(1, last + 1)]:
            rivals = [found[i], search.nearest(sizes[i], found[source].dense(d))] + [found[source]] * (source < i)
            found[i] = max(rivals, key=lambda each: each.variance)
    variance = np.array([each.variance for each in found])
    return SparsityPath(
        np.array(sizes),
        variance * prepared.variance_factor,
        variance / covariance.diagonal.sum(),
        np.array([each.dense(d) for each in found]),
    )


def default_sizes(n_features: int, largest: int = _LARGEST_K) -> list[int]:
    if n_features <= _EVERY_K_UP_TO:
        return list(range(1, n_features + 1))
    return sorted({round(size) for size in np.geomspace(1, min(n_features, largest), _N_SIZES)})


def _sizes(k: Iterable[int] | None, n_features: int) -> list[int]:
    if k is None:
        return default_sizes(n_features)
    if not isinstance(k, Iterable) or not (sizes := sorted({check_k(size, n_features) for size in k})):
        raise InputError(f"k must be a list of sizes, such as range(1, 21); got {k!r}.")
    return sizes
