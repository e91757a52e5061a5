"""Statistics that are large when the data hold a sparse component."""

from qspca._components.evidence import evidence
from qspca._components.search import BRISK, Search
from qspca._components.seeds import rank_seeds, row_mass
from qspca._covariance import Covariance, Prepared
from qspca._q import compute_q
from qspca._runtime.runner import Runner
from qspca.solvers._black_box import Solver


def refined(k: int, prepared: Prepared, runner: Runner) -> float:
    covariance = prepared.covariance
    return evidence(covariance, rank_seeds(covariance, row_mass(covariance, k, runner)), k)


def largest_q(k: int, solver: Solver, prepared: Prepared, runner: Runner) -> float:
    return float(compute_q(prepared, k, solver, runner).max())


def dual_perturbation(k: int, prepared: Prepared, runner: Runner) -> float:
    from qspca.baselines._mdp import mdp_value

    return mdp_value(prepared.covariance.dense(), k)


def largest_variance(prepared: Prepared, runner: Runner) -> float:
    return float(prepared.covariance.diagonal.max())


def quick_search(covariance: Covariance, k: int, nonnegative: bool, runner: Runner) -> Search:
    """The estimator's search with fewer starts, for use once in every draw."""
    return Search(covariance, rank_seeds(covariance, row_mass(covariance, k, runner)), nonnegative, runner, BRISK)
