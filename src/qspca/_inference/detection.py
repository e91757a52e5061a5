"""The test for a sparse component."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspca._arrays import Seed
from qspca._components.size import default_k
from qspca._covariance import Prepared
from qspca._errors import InputError, check_choice, check_k
from qspca._inference import statistics
from qspca._inference.calibration import calibrate, check_level
from qspca._inference.nulls import choose_null, default_null
from qspca._inference.paper_rule import passes_paper_cutoff, warn_of_paper_cutoff
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._q import observed_q
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
from qspca.solvers._black_box import Solver
from qspca.solvers._registry import as_solver

_STATISTICS = ("refined", "q", "mdp", "diagonal")


@dataclass(frozen=True)
class Detection:
    """The outcome of `detect`.

    Attributes
    ----------
    reject : bool
        Whether the null is rejected: that the columns are independent, given any background and covariates.
    p_value : float
        NaN for ``null="paper"``, whose cutoff comes with none.
    statistic, threshold : float
        The observed value, and the value it had to exceed.
    n_draws : int
        Draws made: fewer than asked for when the test stopped early.
    k : int
    null : str
        ``"permutation"``, ``"gaussian"`` or ``"paper"``.
    n_background : int
        The broad factors that the test looked beyond.
    n_rows : int
        The rows that the verdict rests on: all of them, or a sample of a long table.
    """

    reject: bool
    p_value: float
    statistic: float
    threshold: float
    n_draws: int
    k: int
    null: str = "permutation"
    n_background: int = 0
    n_rows: int = 0


def detect(
    X: Any,
    k: int | None = None,
    statistic: str = "refined",
    null: str = "permutation",
    level: float = 0.05,
    n_draws: int = 199,
    random_state: Seed = 0,
    *,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    missing: str = "error",
    log1p: bool = False,
    counts: bool = False,
    adjust: str | Sequence[str] | None = None,
    robust: bool = False,
    background: int | str = 0,
    subject: str | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Detection:
    """Test whether the data hold a component of about k variables, against the null that all columns are independent.

    Most real tables reject that null. With ``background="auto"`` the question is the more useful one: whether there
    is such a component beyond the broad factors.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k : int, optional
        By default about the square root of the table's shorter side.
    statistic : {"refined", "q", "mdp", "diagonal"}
        The pooled evidence for the best component found; the largest Q; the minimal dual perturbation; the largest
        variance.
    null : {"permutation", "gaussian", "paper"}
        Shuffling each column gives an exact p-value for any noise distribution. ``"gaussian"`` simulates normal
        columns and needs only a covariance. ``"paper"``, with ``statistic="q"``, is the paper's Algorithm 1.
    level : float
        The chance of a false alarm.
    n_draws : int
        Most draws from the null; the smallest p-value is ``1 / (n_draws + 1)``. Drawing stops as soon as
        significance is out of reach.
    background : int or "auto"
        Broad factors that the null allows for. They are taken out of the table and of every draw.
    counts, adjust
        As in `SparsePCA`. The null is then that columns are independent given the rows' totals, or the covariates.
    subject : str, optional
        The column or annotation that names each row's donor or patient. Shuffles then keep a subject's rows together.
    random_state, solver, center, standardize, missing, log1p, robust, n_jobs, progress
        As in `SparsePCA`. The solver serves ``statistic="q"``.

    Returns
    -------
    Detection

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((100, 30))
    >>> qspca.detect(X, k=3).reject
    False
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.detect(X, k=3).p_value
    0.005
    """
    preprocessing = Preprocessing(center, standardize, missing, log1p, counts, adjust, robust, background, subject)
    _check_pairing(statistic, null, preprocessing)
    check_level(level, n_draws)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, preprocessing, runner)
        return detect_in(
            prepared,
            k,
            runner,
            statistic=statistic,
            null=null,
            level=level,
            n_draws=n_draws,
            random_state=random_state,
            solver=solver,
        )


def detect_in(
    prepared: Prepared,
    k: int | None,
    runner: Runner,
    *,
    statistic: str = "refined",
    null: str | None = None,
    level: float = 0.05,
    n_draws: int = 199,
    random_state: Seed = 0,
    solver: Any = "lasso",
) -> Detection:
    """`detect` for prepared data. Without `null`, it takes the one that suits the data and the statistic."""
    check_choice("statistic", statistic, _STATISTICS)
    check_level(level, n_draws)
    solver, rng = as_solver(solver), child_generator(random_state)
    n, d = prepared.covariance.n_samples, prepared.data.n_features
    k = default_k(n, d) if k is None else check_k(k, d)
    compute, needs = statistics.named(statistic, k, solver)
    null = null or default_null(prepared, needs)
    _check_pairing(statistic, null, prepared.preprocessing)
    if null == "paper":
        return _by_paper_cutoff(set_background_aside(prepared, runner), k, solver, runner)
    comparison = choose_null(prepared, null, needs, runner, "use the Gaussian null (null='gaussian', --null gaussian)")
    table = comparison.observed
    # The observed Q is the one whose faults the user must hear of.
    observed = float(observed_q(table, k, solver, runner).max()) if statistic == "q" else compute(table, runner)
    calibration = calibrate(compute, comparison, level, n_draws, rng, runner, observed)
    p_value = float(calibration.p_values(observed))
    if p_value > level:
        comparison.warn_if_sampled(prepared)
    return Detection(
        reject=p_value <= level,
        p_value=p_value,
        statistic=observed,
        threshold=calibration.threshold,
        n_draws=len(calibration.draws),
        k=k,
        null=null,
        n_background=comparison.n_background,
        n_rows=table.covariance.n_samples,
    )


def _by_paper_cutoff(prepared: Prepared, k: int, solver: Solver, runner: Runner) -> Detection:
    """The paper's Algorithm 1."""
    q = observed_q(prepared, k, solver, runner)
    passes, cutoff = passes_paper_cutoff(prepared, k, q)
    warn_of_paper_cutoff(prepared, k, cutoff)
    n_background, n_rows = len(prepared.background), prepared.covariance.n_samples
    return Detection(bool(passes.any()), np.nan, float(q.max()), cutoff, 0, k, "paper", n_background, n_rows)


def _check_pairing(statistic: str, null: str, preprocessing: Preprocessing) -> None:
    """Refuse a statistic, null and preprocessing that make no valid test together."""
    check_choice("statistic", statistic, _STATISTICS)
    check_choice("null", null, ("permutation", "gaussian", "paper"))
    if null == "paper" and statistic != "q":
        raise InputError("The paper's cutoff is for Q alone; use statistic='q' (--statistic q) with it.")
    if statistic == "diagonal" and null == "permutation":
        raise InputError(
            "Permuting a column leaves its variance, and so the diagonal statistic, unchanged; "
            "use null='gaussian' (--null gaussian)."
        )
    if statistic == "diagonal" and preprocessing.standardize:
        raise InputError(
            "Standardising makes every variance 1, so the diagonal statistic sees nothing; "
            "use standardize=False (--no-standardize)."
        )
    if null == "gaussian" and preprocessing.missing != "error":
        raise InputError(
            "The Gaussian null has no missing cells, so its p-value would be wrong; use the permutation null."
        )
    if null == "gaussian" and preprocessing.sampling:
        raise InputError(
            f"The Gaussian null has independent rows of equal weight, so with {' and '.join(preprocessing.sampling)} "
            "its p-value would be wrong; use the permutation null."
        )
    if null == "gaussian" and preprocessing.counts:
        raise InputError(
            "The Gaussian null knows nothing of the rows' totals, so with counts its p-value would be wrong; "
            "use the permutation null."
        )
