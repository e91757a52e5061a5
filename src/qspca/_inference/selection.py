"""A component's variables, with false discovery control."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import false_discovery_control

from qspca._arrays import Floats, Indices, Seed
from qspca._components.pooling import left_out_correlations
from qspca._covariance import Covariance, Prepared
from qspca._errors import InputError, Note, check_count, check_fraction, warn
from qspca._inference.belonging import other_factors
from qspca._inference.held_out import LEAST_ROWS, HeldOutRows, Tests
from qspca._inference.matching import Reference, deflated_by, find_again
from qspca._inference.reference import fit_reference, reference_of_model
from qspca._inference.resampling import random_split, rows_at_hand
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._ranking import ranked
from qspca._runtime.runner import Runner

# A factor's candidates are chosen beyond at most one other factor for this many rows. More would leave them nothing.
_ROWS_PER_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Selection:
    """The outcome of `select_variables`.

    Attributes
    ----------
    support : ndarray of int
        Positions of the selected variables, ascending.
    p_values, adjusted_p_values : ndarray of shape (n_features,)
        Before and after the adjustment for the number of tests; 1 for a variable that was not tested.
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
    log1p: bool = False,
    counts: bool = False,
    adjust: str | Sequence[str] | None = None,
    robust: bool = False,
    background: int | str = 0,
    model: Any = None,
    subject: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Selection:
    """Find a component again on some rows, and test its variables on the others.

    The null for a variable is that it is independent of the score of the component's other variables. Its p-value
    is exact for any distribution, although the component was chosen from the data. If the training rows do not
    hold the component, a warning says so and nothing is selected.

    Factors may correlate, so for a `SparseFactors` model the null is instead that the variable has no loading on this
    factor beyond the others. That p-value, like one with `subject`, is approximate.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
        Its rows must be independent of one another, unless `subject` says which belong together.
    fdr : float
        The expected share of selected variables that do not belong.
    k : int, "auto", or one of these for each component up to this one
        Twice as many variables as the component has are tested.
    component : int
        Which component of the whole data, counted from 0. The score of a `SparsePCA` component is adjusted for those
        before it.
    held_out : float
        The share of rows kept for the tests.
    model : SparsePCA or SparseFactors, optional
        Test a component of this fitted model, under its options; `k` and the options below must then be left out,
        but for `random_state`, `n_jobs` and `progress`.
    subject : str, optional
        The column or annotation that names each row's donor or patient. The split keeps a subject's rows together,
        and the tests count what the held-out subjects are worth.
    counts, adjust, background
        As in `SparsePCA`. A variable is then tested given the rows' totals, the covariates or the broad factors.
    random_state, solver, center, standardize, nonnegative, missing, log1p, robust, n_jobs, progress
        As in `SparsePCA`.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((300, 30))
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.select_variables(X, fdr=0.01).support.tolist()
    [0, 1, 2, 3]
    """
    check_fraction("fdr", fdr)
    count = check_count("component", component, 0) + 1
    options = Preprocessing(center, standardize, missing, log1p, counts, adjust, robust, background, subject)
    with Runner(n_jobs, progress) as runner:
        if model is None:
            prepared, reference = fit_reference(X, options, k, count, solver, nonnegative, runner)
        else:
            prepared, reference = reference_of_model(X, model, options, k, 1, solver, nonnegative, runner)
        if count > len(reference.loadings):
            raise InputError(
                f"There is no component={component}: the model has {len(reference.loadings)}, counted from 0."
            )
        selection = select_in(prepared, reference, fdr, runner, held_out=held_out, random_state=random_state)[component]
    if not selection.matched:
        message = (
            f"Nothing like component {component} was found in the training rows, so none of its variables was tested; "
            "it may be noise, or one of many that are about as strong."
        )
        warn(Note("not_found_again", message, is_serious=True))
    return selection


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
    table, rng = rows_at_hand(prepared, "Holding rows out", runner), child_generator(random_state)
    n, d = table.covariance.n_samples, table.covariance.n_features
    n_held_out = round(check_fraction("held_out", held_out) * n)
    held_rows, training_rows = random_split(table, n_held_out, rng)
    if min(len(held_rows), len(training_rows)) < LEAST_ROWS:
        raise InputError(f"Each part of the split needs {LEAST_ROWS} rows, and there are {n} in all; get more samples.")
    if not len(reference.loadings):
        return []
    whole = reference.searched(prepared, runner)
    refitted, fitted, n_candidates, matches = find_again(
        reference, table, training_rows, whole.covariance, runner, all_rivals=True
    )
    training = refitted.covariance
    # The reference has seen the held-out rows, so matching chooses among the candidates with their help. Benjamini
    # and Bogomolov's factor pays for that choice.
    selection_factor = n_candidates / max(int(matches.found.sum()), 1)
    held = HeldOutRows.of(table, held_rows, refitted.scale, whole.background)
    selections, positions = [], np.arange(len(reference.loadings))
    for i, loadings in enumerate(matches.loadings * matches.found[:, None]):
        tested, p_values, adjusted = np.empty(0, dtype=np.int64), np.ones(d), np.ones(d)
        if matches.found[i]:
            is_given = positions < i if reference.in_turn else positions != i
            given = matches.loadings[matches.found & is_given]
            if not reference.in_turn:
                given = _closest(training, loadings, given, len(training_rows) // _ROWS_PER_FACTOR)
            tested, follows = _put_forward(training, loadings, given, reference.nonnegative)
            others = fitted[(fitted != loadings).any(axis=1)]
            if reference.in_turn or not len(others):
                tests = _tests(training, loadings, given, tested, reference.nonnegative)
            else:
                tests = _factor_tests(training, loadings, others, tested, follows)
            p_values[tested] = held.p_values(tests, rng)
            adjusted[tested] = np.minimum(selection_factor * false_discovery_control(p_values[tested]), 1.0)
        support = np.flatnonzero(adjusted <= fdr)
        selections.append(Selection(support, p_values, adjusted, tested, loadings, bool(matches.found[i])))
    return selections


def _closest(training: Covariance, loadings: Floats, others: Floats, most: int) -> Floats:
    """The `others`, or as many as there is room for of those whose scores are most like this factor's."""
    if len(others) <= most:
        return others
    products = training.times(others)
    deviations = np.sqrt(np.maximum(np.sum(products * others, axis=1), np.finfo(float).tiny))
    return others[ranked(np.abs(products @ loadings) / deviations)[:most]]


def _put_forward(training: Covariance, loadings: Floats, given: Floats, nonnegative: bool) -> tuple[Indices, Floats]:
    """The component's variables and as many runners-up, beyond the `given` components; and the sign of each."""
    residual = deflated_by(training, given)
    correlations = left_out_correlations(residual, loadings[None])[0]
    members, order = np.flatnonzero(loadings), ranked(correlations if nonnegative else np.abs(correlations))
    others = order[(loadings[order] == 0) & (residual.diagonal[order] > 0)]
    tested = np.union1d(members, others[: len(members)])
    falls = np.where(loadings != 0, loadings, correlations)[tested] < 0
    return tested, np.where(falls & (not nonnegative), -1.0, 1.0)


def _factor_tests(training: Covariance, loadings: Floats, others: Floats, tested: Indices, signs: Floats) -> Tests:
    """For each variable, the score of the factor's other members, and the `others` that could explain it instead."""
    weights = signs[:, None] * loadings[tested] * (1 - np.eye(len(tested)))
    return Tests(tested, tested, weights, other_factors(training, others, loadings, tested))


def _tests(training: Covariance, loadings: Floats, given: Floats, tested: Indices, nonnegative: bool) -> Tests:
    """For each variable, the score of the component's other variables, with the `given` scores regressed out.

    The regression is done anew without the variable. Merely dropping its term would bring those scores back.
    """
    vectors = np.vstack([given, loadings])
    products = training.times(vectors)
    gram = products @ vectors.T
    columns = np.union1d(tested, np.flatnonzero(vectors.any(axis=0)))
    weights = np.empty((len(tested), len(columns)))
    for row, j in zip(weights, tested, strict=True):
        # With variable j taken out of every score: its covariance with each, and theirs with one another.
        own = vectors[:, j]
        with_rest = products[:, j] - training.diagonal[j] * own
        rest = gram - np.outer(own, products[:, j]) - np.outer(with_rest, own)
        coefficients = np.append(-np.linalg.lstsq(rest[:-1, :-1], rest[:-1, -1])[0], 1.0)
        sign = 1.0 if nonnegative or coefficients @ with_rest >= 0 else -1.0
        row[:] = sign * (coefficients @ vectors[:, columns]) * (columns != j)
    return Tests(tested, columns, weights)
