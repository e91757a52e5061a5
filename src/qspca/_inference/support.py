"""The variables whose Q passes a cutoff, for known and unknown sparsity."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices, Seed
from qspca._covariance import Prepared, prepare
from qspca._errors import check_choice, check_k
from qspca._inference.nulls import Permutation, calibrate, check_level
from qspca._inference.paper_rule import passes_paper_cutoff, warn_of_paper_cutoff
from qspca._inference.statistics import largest_q
from qspca._preprocessing import Preprocessing
from qspca._q import observed_q
from qspca._random import child_generator
from qspca._ranking import ranked
from qspca._runtime.runner import Runner
from qspca.solvers._black_box import Solver
from qspca.solvers._registry import as_solver


@dataclass(frozen=True, eq=False)
class Support:
    """The outcome of `recover_support` and `estimate_sparsity`.

    Attributes
    ----------
    support : ndarray of int
        Positions of the chosen variables, ascending.
    q : ndarray of shape (n_features,)
    threshold : float
    p_values : ndarray of shape (n_features,) or None
        For the permutation rule: adjusted for having looked at every variable.
    k : int
        The k of the regressions; 0 if `estimate_sparsity` found none.
    """

    support: Indices
    q: Floats
    threshold: float
    p_values: Floats | None
    k: int


def recover_support(
    X: Any,
    k: int,
    rule: str = "permutation",
    level: float = 0.05,
    *,
    n_draws: int = 199,
    random_state: Seed = 0,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    missing: str = "error",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Support:
    """The variables with a large Q: those that a few others predict.

    They need not form one component; `SparsePCA` and `select_variables` look for that.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k : int
        Most predictors in one regression.
    rule : {"permutation", "paper", "top-k"}
        The cutoff: what the largest Q reaches when each column is shuffled; ``13 k log(d/k) / n`` (the paper's
        Algorithm 2); or the k-th largest Q.
    level : float
        For the permutation rule, the chance of choosing any variable at all from independent columns.
    n_draws : int
        Permutations.
    random_state, solver, center, standardize, missing, n_jobs, progress
        As in `SparsePCA`.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((200, 30))
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.recover_support(X, k=4).support.tolist()
    [0, 1, 2, 3]
    """
    check_choice("rule", rule, ("permutation", "paper", "top-k"))
    cutoff = _Cutoff(rule, level, n_draws, child_generator(random_state), as_solver(solver))
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, Preprocessing(center, standardize, missing), runner)
        result = cutoff.apply(prepared, check_k(k, prepared.data.n_features), runner)
    if rule == "paper":
        warn_of_paper_cutoff(prepared, k, result.threshold)
    return result


def estimate_sparsity(
    X: Any,
    k_max: int | None = None,
    rule: str = "permutation",
    level: float = 0.05,
    *,
    n_draws: int = 199,
    random_state: Seed = 0,
    solver: Any = "lasso",
    center: bool = True,
    standardize: bool = True,
    missing: str = "error",
    n_jobs: int | None = None,
    progress: bool = False,
) -> Support:
    """The paper's procedure for unknown sparsity: start high, and halve k until more than k / 2 of the Q pass.

    For a strong component the result's ``k`` is at least the true size and below twice it.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k_max : int, optional
        The overestimate to start from; by default the smaller of d / e and n / 2.
    rule : {"permutation", "paper"}
    level, n_draws, random_state, solver, center, standardize, missing, n_jobs, progress
        As in `recover_support`. The level applies to each k tried.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((200, 60))
    >>> X[:, :3] += X[:, [3]]
    >>> found = qspca.estimate_sparsity(X, k_max=16)
    >>> found.k, found.support.tolist()
    (4, [0, 1, 2, 3])
    """
    check_choice("rule", rule, ("permutation", "paper"))
    cutoff = _Cutoff(rule, level, n_draws, child_generator(random_state), as_solver(solver))
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, Preprocessing(center, standardize, missing), runner)
        n, d = prepared.covariance.n_samples, prepared.data.n_features
        k = max(1, int(min(d / math.e, n / 2))) if k_max is None else check_k(k_max, d)
        while True:
            result = cutoff.apply(prepared, k, runner, needed=k // 2 + 1)
            if len(result.support) > k // 2 or k == 1:
                break
            k = (k + 1) // 2
    if rule == "paper":
        warn_of_paper_cutoff(prepared, k, result.threshold)
    return result if len(result.support) else Support(result.support, result.q, result.threshold, result.p_values, 0)


def recover_support_in(
    prepared: Prepared,
    k: int,
    runner: Runner,
    *,
    rule: str = "permutation",
    level: float = 0.05,
    n_draws: int = 199,
    random_state: Seed = 0,
    solver: Any = "lasso",
) -> Support:
    """`recover_support` for prepared data."""
    return recover_support(
        prepared,
        k,
        rule,
        level,
        n_draws=n_draws,
        random_state=random_state,
        solver=solver,
        n_jobs=runner.n_threads,
        progress=runner.progress,
    )


def estimate_sparsity_in(
    prepared: Prepared,
    k_max: int | None,
    runner: Runner,
    *,
    rule: str = "permutation",
    level: float = 0.05,
    n_draws: int = 199,
    random_state: Seed = 0,
    solver: Any = "lasso",
) -> Support:
    """`estimate_sparsity` for prepared data."""
    return estimate_sparsity(
        prepared,
        k_max,
        rule,
        level,
        n_draws=n_draws,
        random_state=random_state,
        solver=solver,
        n_jobs=runner.n_threads,
        progress=runner.progress,
    )


@dataclass(frozen=True)
class _Cutoff:
    rule: str
    level: float
    n_draws: int
    rng: np.random.Generator
    solver: Solver

    def __post_init__(self) -> None:
        check_level(self.level, self.n_draws)

    def apply(self, prepared: Prepared, k: int, runner: Runner, needed: int = 0) -> Support:
        """With `needed`, permutations stop once fewer variables than that can pass."""
        q = observed_q(prepared, k, self.solver, runner)
        if self.rule == "top-k":
            order = ranked(q)
            chosen = order[prepared.covariance.diagonal[order] > 0][:k]
            return Support(np.sort(chosen), q, float(q[chosen[-1]]), None, k)
        if self.rule == "paper":
            passes, cutoff = passes_paper_cutoff(prepared, k, q)
            return Support(np.flatnonzero(passes), q, cutoff, None, k)
        null = Permutation.of(prepared, "use the top-k rule (rule='top-k', --rule top-k)")
        statistic, decisive = partial(largest_q, k, self.solver), np.sort(q)[-needed] if needed else np.inf
        calibration = calibrate(statistic, null, prepared, self.level, self.n_draws, self.rng, runner, decisive)
        p_values = calibration.p_values(q)
        return Support(np.flatnonzero(p_values <= self.level), q, calibration.threshold, p_values, k)
