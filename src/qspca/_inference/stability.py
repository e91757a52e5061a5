"""How often each variable is chosen again when the rows change."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Indices, Seed
from qspca._components.extraction import Request, extract, parse_sizes
from qspca._covariance import Covariance, Prepared, prepare, unprepared
from qspca._covariance.prepare import lay_out
from qspca._errors import InputError, check_count, check_fraction
from qspca._inference.draws import run_draws
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca._table import Data
from qspca.solvers._registry import as_solver


@dataclass(frozen=True, eq=False)
class Stability:
    """The outcome of `stability`.

    Attributes
    ----------
    frequencies : ndarray of shape (n_components, n_features)
        The share of draws in which a variable was in the component's match.
    similarity : ndarray of shape (n_components,)
        The mean absolute correlation, over all rows, between the component's score and its match's.
    components : ndarray of shape (n_components, n_features)
        The components of the whole data, as `SparsePCA` finds them.
    n_draws : int
    """

    frequencies: Floats
    similarity: Floats
    components: Floats
    n_draws: int


def stability(
    X: Any,
    k: Any = "auto",
    n_components: int = 1,
    *,
    n_draws: int = 50,
    fraction: float = 0.5,
    random_state: Seed = 0,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    nonnegative: bool = False,
    missing: str = "error",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Stability:
    """Refit on random subsets of the rows, and count how often each variable returns.

    A draw's components are matched one to one with those of the whole data by the correlation of their scores, so
    a change of order or sign does not count as instability.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k, n_components
        As in `SparsePCA`. With ``k="auto"`` the sizes are chosen once, on the whole data.
    n_draws : int
    fraction : float
        The share of rows in a draw, taken without replacement.
    random_state, solver, center, standardize, nonnegative, missing, n_jobs, progress
        As in `SparsePCA`.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((200, 30))
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.stability(X, k=4, n_draws=10).frequencies[0, :5].tolist()
    [1.0, 1.0, 1.0, 1.0, 0.0]
    """
    check_count("n_draws", n_draws)
    data, preprocessing = unprepared(X, Preprocessing(center, standardize, missing))
    data, rng = data.in_memory("Resampling"), child_generator(random_state)
    request = Request(parse_sizes(k, n_components, data.n_features), as_solver(solver), nonnegative)
    n_rows = round(check_fraction("fraction", fraction) * data.values.shape[0])
    if n_rows < n_components + 2:
        raise InputError(
            f"A draw of {n_rows} rows is too few for {n_components} components; raise fraction or ask for fewer."
        )
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X if isinstance(X, Prepared) else data, preprocessing, runner)
        whole = extract(prepared, request, runner)
        reference = whole.matrix()
        request = replace(request, sizes=tuple(len(each.index) for each in whole.components), quiet=True)
        refit = partial(_refit, request, preprocessing, n_rows)
        counts, similarity = np.zeros(reference.shape), np.zeros(n_components)
        for drawn in run_draws(refit, data, prepared.covariance, n_draws, rng, runner):
            ours, theirs, closeness = match(prepared.covariance, reference, drawn)
            counts[ours] += drawn[theirs] != 0
            similarity[ours] += closeness
    return Stability(counts / n_draws, similarity / n_draws, reference, n_draws)


def _refit(
    request: Request, preprocessing: Preprocessing, n_rows: int, data: Data, rng: np.random.Generator, runner: Runner
) -> Floats:
    rows = np.sort(rng.choice(data.values.shape[0], n_rows, replace=False))
    prepared = lay_out(data.with_values(data.values[rows]), preprocessing, runner)
    if not prepared.covariance.diagonal.any():
        return np.empty((0, data.n_features))
    # A draw may have a lower rank than the whole; it then has fewer components to match.
    return extract(prepared, request, runner, is_noise=lambda _: False).matrix()


def match(covariance: Covariance, these: Floats, those: Floats) -> tuple[Indices, Indices, Floats]:
    """Pair two sets of components by their scores: positions in each set, and the pairs' absolute correlations."""
    both = np.vstack([these, those])
    scores = covariance.times(both) @ both.T
    deviations = np.sqrt(np.abs(scores.diagonal()))
    closeness = np.abs(scores / np.outer(deviations, deviations))[: len(these), len(these) :]
    ours, theirs = linear_sum_assignment(closeness, maximize=True)
    return ours, theirs, closeness[ours, theirs]
