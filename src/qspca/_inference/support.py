"""The variables whose Q passes a cutoff, for known and unknown sparsity."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices, Seed
from qspca._covariance import Prepared, prepare
from qspca._errors import check_choice, check_k
from qspca._inference import statistics
from qspca._inference.calibration import calibrate, check_level
from qspca._inference.nulls import Comparison, choose_null
from qspca._inference.paper_rule import passes_paper_cutoff, warn_of_paper_cutoff
from qspca._preprocessing import Preprocessing
from qspca._q import observed_q
from qspca._random import child_generator
from qspca._ranking import ranked
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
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
        The k of the regressions. From `estimate_sparsity`: the number of chosen variables if that is larger, and 0
        if there is none.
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
    log1p: bool = False,
    counts: bool = False,
    adjust: str | Sequence[str] | None = None,
    robust: bool = False,
    background: int | str = 0,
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
    counts, adjust, background
        As in `detect`.
    random_state, solver, center, standardize, missing, log1p, robust, n_jobs, progress
        As in `SparsePCA`.

    Returns
    -------
    Support

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((200, 30))
    >>> X[:, :3] += X[:, [3]]
    >>> qspca.recover_support(X, k=4).support.tolist()
    [0, 1, 2, 3]
    """
    preprocessing = Preprocessing(center, standardize, missing, log1p, counts, adjust, robust, background)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, preprocessing, runner)
        return recover_support_in(
            prepared, k, runner, rule=rule, level=level, n_draws=n_draws, random_state=random_state, solver=solver
        )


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
    log1p: bool = False,
    counts: bool = False,
    adjust: str | Sequence[str] | None = None,
    robust: bool = False,
    background: int | str = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Support:
    """The paper's procedure for unknown sparsity: start high, and halve k until more than k / 2 of the Q pass.

    For a strong component the result's ``k`` is at least the true size and below twice it.

    Parameters
    ----------
    X : table of shape (n_samples, n_features)
    k_max : int, optional
        The largest k of a regression, and the first one tried; by default the smaller of d / e and n / 2.
    rule : {"permutation", "paper"}
    level, n_draws
        As in `recover_support`. The level applies to each k tried; they all use the same shuffles.
    random_state, solver, center, standardize, missing, log1p, counts, adjust, robust, background, n_jobs, progress
        As in `recover_support`.

    Returns
    -------
    Support

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((200, 60))
    >>> X[:, :3] += X[:, [3]]
    >>> found = qspca.estimate_sparsity(X, k_max=16)
    >>> found.k, found.support.tolist()
    (4, [0, 1, 2, 3])
    """
    preprocessing = Preprocessing(center, standardize, missing, log1p, counts, adjust, robust, background)
    with Runner(n_jobs, progress) as runner:
        prepared = prepare(X, preprocessing, runner)
        return estimate_sparsity_in(
            prepared, k_max, runner, rule=rule, level=level, n_draws=n_draws, random_state=random_state, solver=solver
        )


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
    check_choice("rule", rule, ("permutation", "paper", "top-k"))
    k = check_k(k, prepared.data.n_features)
    cutoff = _Cutoff(prepared, rule, level, n_draws, random_state, as_solver(solver), runner)
    return cutoff.reported(cutoff.apply(k))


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
    check_choice("rule", rule, ("permutation", "paper"))
    n, d = prepared.covariance.n_samples, prepared.data.n_features
    # The paper's cutoff holds up to d / e, and a regression on half as many variables as rows explains much by chance.
    k = max(1, int(min(d / math.e, n / 2))) if k_max is None else check_k(k_max, d)
    cutoff = _Cutoff(prepared, rule, level, n_draws, random_state, as_solver(solver), runner)
    while len((result := cutoff.apply(k, needed=k // 2 + 1)).support) <= k // 2 and k > 1:
        k = (k + 1) // 2
    # A component can be larger than the first k tried: its variables pass all the same, each predicted by some others.
    size = len(result.support)
    return replace(cutoff.reported(result), k=max(k, size) if size else 0)


class _Cutoff:
    """A rule for which Q are large, to be applied to one table at one k or several."""

    def __init__(
        self,
        prepared: Prepared,
        rule: str,
        level: float,
        n_draws: int,
        random_state: Seed,
        solver: Solver,
        runner: Runner,
    ) -> None:
        check_level(level, n_draws)
        self.rule, self.level, self.n_draws, self.solver, self.runner = rule, level, n_draws, solver, runner
        self.rng = child_generator(random_state)
        self.prepared = set_background_aside(prepared, runner)
        self.comparison: Comparison | None = None
        if rule == "permutation":
            cure = "use the top-k rule (rule='top-k', --rule top-k)"
            self.comparison = choose_null(self.prepared, rule, statistics.needs_of_q(solver), runner, cure)

    def apply(self, k: int, needed: int = 0) -> Support:
        """The variables that pass. With `needed`, permutations stop once fewer than that can."""
        table = self.prepared if self.comparison is None else self.comparison.observed
        q = observed_q(table, k, self.solver, self.runner)
        if self.comparison is not None:
            statistic = partial(statistics.largest_q, k, self.solver)
            decisive = np.sort(q)[-needed] if needed else np.inf
            # With the same shuffles at every k, trying several adds little to the chance of a false alarm.
            rng = deepcopy(self.rng)
            calibration = calibrate(statistic, self.comparison, self.level, self.n_draws, rng, self.runner, decisive)
            p_values = calibration.p_values(q)
            return Support(np.flatnonzero(p_values <= self.level), q, calibration.threshold, p_values, k)
        if self.rule == "paper":
            passes, cutoff = passes_paper_cutoff(table, k, q)
            return Support(np.flatnonzero(passes), q, cutoff, None, k)
        order = ranked(q)
        chosen = order[table.covariance.diagonal[order] > 0][:k]
        return Support(np.sort(chosen), q, float(q[chosen[-1]]), None, k)

    def reported(self, result: Support) -> Support:
        """`result`, after any warnings about it."""
        if self.rule == "paper":
            warn_of_paper_cutoff(self.prepared, result.k, result.threshold)
        elif self.comparison is not None and not len(result.support):
            self.comparison.warn_if_sampled(self.prepared)
        return result
