"""Statistics that are large when the data hold a sparse component."""

from collections.abc import Callable
from functools import partial

from qspca._components.evidence import evidence
from qspca._components.seeds import seeds_by_row_energy
from qspca._covariance import Prepared
from qspca._inference.tables import Needs
from qspca._q import compute_q
from qspca._runtime.runner import Runner
from qspca.solvers._black_box import BlackBox, Solver

Statistic = Callable[[Prepared, Runner], float]


def named(name: str, k: int, solver: Solver) -> tuple[Statistic, Needs]:
    """One of `detect`'s statistics, and what it asks of a table."""
    choices: dict[str, tuple[Statistic, Needs]] = {
        "refined": (partial(_pooled_evidence, k), Needs(correlations=True)),
        "q": (partial(largest_q, k, solver), needs_of_q(solver)),
        "mdp": (partial(_dual_perturbation, k), Needs(stored=True)),
        "diagonal": (_largest_variance, Needs(equal_variances=True)),
    }
    return choices[name]


def needs_of_q(solver: Solver) -> Needs:
    """The built-in solvers work on the covariance, and a user's on the rows."""
    return Needs(rows=isinstance(solver, BlackBox), stored=True)


def largest_q(k: int, solver: Solver, prepared: Prepared, runner: Runner) -> float:
    """The paper's statistic."""
    return float(compute_q(prepared, k, solver, runner).max())


def _pooled_evidence(k: int, prepared: Prepared, runner: Runner) -> float:
    """How strongly the variables speak for the best component found."""
    covariance = prepared.covariance
    return evidence(covariance, seeds_by_row_energy(covariance, k, runner), k)


def _dual_perturbation(k: int, prepared: Prepared, runner: Runner) -> float:
    """Berthet and Rigollet's upper bound on the k-sparse eigenvalue."""
    from qspca.baselines._mdp import mdp_value

    return mdp_value(prepared.covariance.dense(), k)


def _largest_variance(prepared: Prepared, runner: Runner) -> float:
    """Johnstone and Lu's diagonal thresholding, as a test."""
    return float(prepared.covariance.diagonal.max())
