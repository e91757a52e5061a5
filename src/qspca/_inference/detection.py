"""The test for a sparse component."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qspca._arrays import Seed
from qspca._components.size import default_k
from qspca._covariance import Prepared, prepare, unprepared
from qspca._errors import InputError, check_choice, check_k
from qspca._inference import statistics
from qspca._inference.nulls import Gaussian, Null, Permutation, Statistic, calibrate, check_level
from qspca._inference.paper_rule import passes_paper_cutoff, warn_of_paper_cutoff
from qspca._preprocessing import Preprocessing
from qspca._q import observed_q
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca.solvers._black_box import BlackBox
from qspca.solvers._registry import as_solver


@dataclass(frozen=True)
class Detection:
    """The outcome of `detect`.

    Attributes
    ----------
    reject : bool
        Whether independent columns are rejected.
    p_value : float
        NaN for ``null="paper"``, whose cutoff comes with none.
    statistic, threshold : float
        The observed value, and the value it had to exceed.
    n_draws : int
        Draws made: fewer than asked for when the test stopped early.
    k : int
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
    n_jobs: int | None = None,
    progress: bool = False,
) -> Detection:
    """Test whether the data hold a component of about k variables, against the null that all columns are independent.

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
    random_state, solver, center, standardize, missing, n_jobs, progress
        As in `SparsePCA`. The solver serves ``statistic="q"``.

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
    _, preprocessing = unprepared(X, Preprocessing(center, standardize, missing))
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
    null = null or ("permutation" if prepared.data.has_rows and statistic != "diagonal" else "gaussian")
    _check_pairing(statistic, null, prepared.preprocessing)
    check_level(level, n_draws)
    solver, rng = as_solver(solver), child_generator(random_state)
    d = prepared.data.n_features
    k = default_k(prepared.covariance.n_samples, d) if k is None else check_k(k, d)
    if null == "paper":
        q = observed_q(prepared, k, solver, runner)
        passes, cutoff = passes_paper_cutoff(prepared, k, q)
        warn_of_paper_cutoff(prepared, k, cutoff)
        return Detection(bool(passes.any()), np.nan, float(q.max()), cutoff, 0, k, null)
    source: Null
    if null == "permutation":
        source = Permutation.of(prepared, "use the Gaussian null (null='gaussian', --null gaussian)")
    else:
        source = Gaussian.of(prepared, statistic == "diagonal", statistic == "q" and isinstance(solver, BlackBox))
    functions: dict[str, Statistic] = {
        "refined": partial(statistics.refined, k),
        "q": partial(statistics.largest_q, k, solver),
        "mdp": partial(statistics.dual_perturbation, k),
        "diagonal": statistics.largest_variance,
    }
    function = functions[statistic]
    observed = float(observed_q(prepared, k, solver, runner).max()) if statistic == "q" else function(prepared, runner)
    calibration = calibrate(function, source, prepared, level, n_draws, rng, runner, observed)
    p_value = float(calibration.p_values(observed))
    return Detection(p_value <= level, p_value, observed, calibration.threshold, len(calibration.draws), k, null)


def _check_pairing(statistic: str, null: str, preprocessing: Preprocessing) -> None:
    check_choice("statistic", statistic, ("refined", "q", "mdp", "diagonal"))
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
