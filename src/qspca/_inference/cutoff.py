"""The rules for which Q are large."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from qspca._arrays import Floats, Indices, Seed
from qspca._covariance import Prepared
from qspca._inference import statistics
from qspca._inference.calibration import calibrate, check_level
from qspca._inference.nulls import Comparison, choose_null
from qspca._inference.paper_rule import passes_paper_cutoff, warn_of_paper_cutoff
from qspca._q import observed_q
from qspca._random import child_generator
from qspca._ranking import ranked
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
from qspca.solvers._black_box import Solver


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


class Cutoff:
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
