"""How often each variable is chosen again when the rows change."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Indices, Seed
from qspca._components.extraction import Request, parse_sizes
from qspca._components.search import Search
from qspca._covariance import Covariance, Prepared, deflate, prepare, unprepared
from qspca._covariance.prepare import lay_out
from qspca._errors import InputError, check_count, check_fraction
from qspca._inference import matching
from qspca._inference.draws import run_draws
from qspca._inference.matching import Matches, Reference, rivals
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca.solvers._registry import as_solver


@dataclass(frozen=True, eq=False)
class Stability:
    """The outcome of `stability`.

    Attributes
    ----------
    frequencies : ndarray of shape (n_components, n_features)
        The share of draws in which a variable was in the component's closest counterpart.
    similarity : ndarray of shape (n_components,)
        The mean absolute correlation, over all rows, between the component's score and its counterpart's.
    components : ndarray of shape (n_components, n_features)
        The components of the whole data.
    n_draws : int
    matched : ndarray of shape (n_components,)
        The share of draws in which the counterpart was alike enough to be the same component.
    """

    frequencies: Floats
    similarity: Floats
    components: Floats
    n_draws: int
    matched: Floats = field(default_factory=lambda: np.empty(0))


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
    data = data.in_memory("Resampling")
    request = Request(parse_sizes(k, n_components, data.n_features), as_solver(solver), nonnegative)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X if isinstance(X, Prepared) else data, preprocessing, runner)
        reference = Reference.of_request(prepared, request, runner)
        return stability_of(prepared, reference, runner, n_draws=n_draws, fraction=fraction, random_state=random_state)


def stability_of(
    prepared: Prepared,
    reference: Reference,
    runner: Runner,
    *,
    n_draws: int = 50,
    fraction: float = 0.5,
    random_state: Seed = 0,
) -> Stability:
    """`stability` for components already found in the prepared data."""
    check_count("n_draws", n_draws)
    prepared = replace(prepared, data=prepared.data.in_memory("Resampling"))
    count = len(reference.loadings)
    n_rows = round(check_fraction("fraction", fraction) * prepared.covariance.n_samples)
    if n_rows < count + 2:
        raise InputError(f"A draw of {n_rows} rows is too few for {count} components; raise fraction or ask for fewer.")
    frequencies, similarity, matched = np.zeros(reference.loadings.shape), np.zeros(count), np.zeros(count)
    draw, rng = partial(_match_in_subset, reference, n_rows), child_generator(random_state)
    for matches in run_draws(draw, prepared, prepared.covariance, n_draws if count else 0, rng, runner):
        frequencies += matches.loadings != 0
        similarity += matches.similarity
        matched += matches.found
    return Stability(frequencies / n_draws, similarity / n_draws, reference.loadings, n_draws, matched / n_draws)


def _match_in_subset(
    reference: Reference, n_rows: int, whole: Prepared, rng: np.random.Generator, runner: Runner
) -> Matches:
    """Refit on `n_rows` random rows, and pair what is found there with the reference."""
    rows = np.sort(rng.choice(whole.covariance.n_samples, n_rows, replace=False))
    subset = lay_out(whole.data.with_values(whole.data.values[rows]), whole.preprocessing, runner)
    if not subset.covariance.diagonal.any():
        return matching.match(whole.covariance, reference.loadings, reference.loadings[:0])
    candidates = reference.refit(subset, runner)
    further = rivals(subset.covariance, candidates, reference, runner)
    while not (matches := matching.match(whole.covariance, reference.loadings, candidates)).found.all():
        if (rival := next(further, None)) is None:
            break
        candidates = np.vstack([candidates, rival])
    if reference.in_turn:
        return matches._replace(loadings=_at_reference_sizes(subset.covariance, matches.loadings, reference, runner))
    return matches


def _at_reference_sizes(covariance: Covariance, paired: Floats, reference: Reference, runner: Runner) -> Floats:
    """Give each counterpart its reference's size, which it lacks if it was found in another one's place."""
    sizes = np.count_nonzero(reference.loadings, axis=1)
    if np.array_equal(np.count_nonzero(paired, axis=1), sizes):
        return paired
    resized = paired.copy()
    for loadings, k in zip(resized, sizes, strict=True):
        if not covariance.diagonal[loadings != 0].any():
            continue
        if np.count_nonzero(loadings) != k:
            search = Search(covariance, np.flatnonzero(covariance.diagonal), reference.nonnegative, runner)
            loadings[:] = search.nearest(k, covariance.times(loadings[None])[0]).dense(len(loadings))
        index = np.flatnonzero(loadings)
        covariance = deflate(covariance, index, loadings[index])
    return resized


def match(covariance: Covariance, these: Floats, those: Floats) -> tuple[Indices, Indices, Floats]:
    """Pair two sets of components by their scores: positions in each set, and the pairs' absolute correlations."""
    both = np.vstack([these, those])
    scores = covariance.times(both) @ both.T
    deviations = np.sqrt(np.abs(scores.diagonal()) + 1e-100)
    closeness = np.abs(scores / np.outer(deviations, deviations))[: len(these), len(these) :]
    ours, theirs = linear_sum_assignment(closeness, maximize=True)
    return ours, theirs, closeness[ours, theirs]
