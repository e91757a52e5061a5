"""A component's variables, with false discovery control."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr
from scipy.stats import false_discovery_control

from qspca._arrays import Floats, Indices, Seed
from qspca._components.extraction import Request, parse_sizes
from qspca._components.pooling import left_out_correlations
from qspca._covariance import Covariance, Prepared, prepare, unprepared
from qspca._covariance.prepare import lay_out
from qspca._errors import InputError, check_count, check_fraction
from qspca._inference.matching import Reference, match, rivals
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._ranking import ranked
from qspca._runtime.runner import Runner
from qspca._table.data import dense_copy
from qspca.solvers._registry import as_solver

_LEAST_ROWS = 4


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of `select_variables`.

    Attributes
    ----------
    support : ndarray of int
        Positions of the selected variables, ascending.
    p_values, adjusted_p_values : ndarray of shape (n_features,)
        Before and after the Benjamini-Hochberg adjustment; 1 for a variable that was not tested.
    tested : ndarray of int
        The candidates that the training rows put forward.
    component : ndarray of shape (n_features,)
        The matching component of the training rows; zero if there is none.
    matched : bool
        Whether the training rows held the component at all. If not, nothing is tested or selected.
    """

    support: Indices
    p_values: Floats
    adjusted_p_values: Floats
    tested: Indices
    component: Floats
    matched: bool = True


def select_variables(
    X: Any,
    fdr: float = 0.1,
    *,
    k: Any = "auto",
    component: int = 0,
    held_out: float = 1 / 3,
    random_state: Seed = 0,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    nonnegative: bool = False,
    missing: str = "error",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Selection:
    """Find a component on some rows, and test its variables on the others.

    The null for a variable is that it is independent of the score of the component's other variables. Its p-value
    is exact for any distribution, although the component was chosen from the data.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        Its rows must be independent of one another.
    fdr : float
        The expected share of selected variables that do not belong.
    k : int, "auto", or one of these for each component up to this one
        Twice as many variables as the component has are tested.
    component : int
        Which component, counted from 0. Its score is adjusted for those before it.
    held_out : float
        The share of rows kept for the tests.
    random_state, solver, center, standardize, nonnegative, missing, n_jobs, progress
        As in `SparsePCA`.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((300, 30))
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.select_variables(X, fdr=0.01).support.tolist()
    [0, 1, 2, 3]
    """
    check_fraction("fdr", fdr)
    data, preprocessing = unprepared(X, Preprocessing(center, standardize, missing))
    data = data.in_memory("Holding rows out")
    request = Request(
        parse_sizes(k, check_count("component", component, 0) + 1, data.n_features), as_solver(solver), nonnegative
    )
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X if isinstance(X, Prepared) else data, preprocessing, runner)
        reference = Reference.of_request(prepared, request, runner)
        return select_in(prepared, reference, fdr, runner, held_out=held_out, random_state=random_state)[component]


def select_in(
    prepared: Prepared,
    reference: Reference,
    fdr: float,
    runner: Runner,
    *,
    held_out: float = 1 / 3,
    random_state: Seed = 0,
) -> list[Selection]:
    """`select_variables` for each of the components already found in the prepared data, from one split."""
    check_fraction("fdr", fdr)
    data, rng = prepared.data.in_memory("Holding rows out"), child_generator(random_state)
    n, d = data.values.shape
    n_held_out = round(check_fraction("held_out", held_out) * n)
    if min(n_held_out, n - n_held_out) < _LEAST_ROWS:
        raise InputError(
            f"Each part of the split needs {_LEAST_ROWS} rows, and there are {n} in all; get more samples."
        )
    if not len(reference.loadings):
        return []
    held, rows = (np.sort(rows) for rows in np.split(rng.permutation(n), [n_held_out]))
    training = lay_out(data.with_values(data.values[rows]), prepared.preprocessing, runner)
    fitted = reference.refit(training, runner)
    candidates = np.vstack([fitted, *rivals(training.covariance, fitted, reference, runner)])
    matches = match(prepared.covariance, reference.loadings, candidates)
    selections = []
    for i, loadings in enumerate(matches.loadings):
        p_values, adjusted = np.ones(d), np.ones(d)
        if not matches.found[i]:
            selections.append(Selection(np.empty(0, int), p_values, adjusted, np.empty(0, int), np.zeros(d), False))
            continue
        weights = _adjusted_weights(
            training.covariance, loadings, matches.loadings[:i][matches.found[:i] & reference.in_turn]
        )
        correlations = left_out_correlations(training.covariance, weights[None])[0]
        members = np.flatnonzero(loadings)
        order = ranked(correlations if reference.nonnegative else np.abs(correlations))
        others = order[~np.isin(order, members) & (training.covariance.diagonal[order] > 0)]
        tested = np.union1d(members, others[: len(members)])
        columns = np.union1d(tested, np.flatnonzero(weights))
        cells = (
            dense_copy(prepared.preprocessing.cleaned(data.values[:, columns][held])) - training.mean[columns]
        ) / training.scale[columns]
        terms = np.nan_to_num(cells) * weights[columns]
        for j, place in zip(tested, np.searchsorted(columns, tested), strict=True):
            score = np.delete(terms, place, axis=1).sum(axis=1)
            sign = -1 if correlations[j] < 0 and not reference.nonnegative else 1
            p_values[j] = _p_value(cells[:, place] * sign, score, rng)
        penalty = len(candidates) / np.count_nonzero(matches.found)
        adjusted[tested] = np.minimum(penalty * false_discovery_control(p_values[tested]), 1.0)
        selections.append(Selection(np.flatnonzero(adjusted <= fdr), p_values, adjusted, tested, loadings))
    return selections


def _adjusted_weights(covariance: Covariance, loadings: Floats, earlier: Floats) -> Floats:
    """`loadings`, less what makes their score correlate with the `earlier` ones."""
    products = covariance.times(earlier)
    return loadings - np.linalg.lstsq(products @ earlier.T, products @ loadings)[0] @ earlier


def _p_value(variable: Floats, score: Floats, rng: np.random.Generator) -> float:
    """For a positive correlation.

    The score is replaced by fresh normal values in the same order. Under independence these are an ordinary normal
    sample, for which the t-test is exact whatever the variable's own distribution.
    """
    observed = ~np.isnan(variable)
    variable, score, n = variable[observed], score[observed], int(observed.sum())
    if n < _LEAST_ROWS or np.ptp(variable) == 0 or np.ptp(score) == 0:
        return 1.0
    normal = np.empty(n)
    normal[np.lexsort((rng.random(n), score))] = np.sort(rng.standard_normal(n))
    r = np.corrcoef(variable, normal)[0, 1]
    return float(stdtr(n - 2, -r * np.sqrt((n - 2) / max(1 - r * r, 1e-16))))
