"""A component's variables, with false discovery control."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr
from scipy.stats import false_discovery_control

from qspca._arrays import Floats, Indices, Seed
from qspca._components.extraction import Extraction, Request, extract, parse_sizes
from qspca._components.pooling import left_out_correlations
from qspca._covariance import Prepared, prepare, unprepared
from qspca._errors import InputError, check_count, check_fraction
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
        The component found in the training rows.
    """

    support: Indices
    p_values: Floats
    adjusted_p_values: Floats
    tested: Indices
    component: Floats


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
    data, rng = data.in_memory("Holding rows out"), child_generator(random_state)
    n, d = data.values.shape
    n_held_out = round(check_fraction("held_out", held_out) * n)
    if min(n_held_out, n - n_held_out) < _LEAST_ROWS:
        raise InputError(
            f"Each part of the split needs {_LEAST_ROWS} rows, and there are {n} in all; get more samples."
        )
    request = Request(parse_sizes(k, check_count("component", component, 0) + 1, d), as_solver(solver), nonnegative)
    held, training = (np.sort(rows) for rows in np.split(rng.permutation(n), [n_held_out]))
    preprocessing.check(data)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(data.with_values(data.values[training]), preprocessing, runner)
        found = extract(prepared, request, runner)
        weights = _adjusted_weights(prepared, found)
        correlations = left_out_correlations(prepared.covariance, weights[None])[0]
    members = found.components[-1].index
    order = ranked(correlations if nonnegative else np.abs(correlations))
    others = order[~np.isin(order, members) & (prepared.covariance.diagonal[order] > 0)]
    tested = np.union1d(members, others[: len(members)])

    columns = np.union1d(tested, np.flatnonzero(weights))
    cells = (
        dense_copy(preprocessing.cleaned(data.values[:, columns][held])) - prepared.mean[columns]
    ) / prepared.scale[columns]
    terms = np.nan_to_num(cells) * weights[columns]
    p_values, adjusted = np.ones(d), np.ones(d)
    for j, place in zip(tested, np.searchsorted(columns, tested), strict=True):
        # Summed afresh: subtracting the variable's term would leave its trace in the rounding, and so in the ranks.
        score = np.delete(terms, place, axis=1).sum(axis=1)
        p_values[j] = _p_value(cells[:, place] * (-1 if correlations[j] < 0 else 1), score, rng)
    adjusted[tested] = false_discovery_control(p_values[tested])
    return Selection(np.flatnonzero(adjusted <= fdr), p_values, adjusted, tested, found.matrix()[-1])


def _adjusted_weights(prepared: Prepared, found: Extraction) -> Floats:
    """The last component, less what makes its score correlate with the earlier ones."""
    loadings = found.matrix()
    scores = prepared.covariance.times(loadings) @ loadings.T
    return loadings[-1] - np.linalg.solve(scores[:-1, :-1], scores[:-1, -1]) @ loadings[:-1]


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
