"""The Q statistic: how much of each variable a sparse regression on the others explains."""

import warnings
from functools import partial

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Covariance, Prepared
from qspca._covariance.neighbours import Neighbours
from qspca._errors import warn
from qspca._runtime.runner import Runner, spans
from qspca.solvers._black_box import BlackBox, Solver
from qspca.solvers._contract import GramSolver, warn_of_shortfall

# A shrunken fit falls a little short of explaining everything.
_PERFECT_FIT = 0.99


def observed_q(prepared: Prepared, k: int, solver: Solver, runner: Runner) -> Floats:
    """Q, with one warning for each thing that went wrong."""
    if isinstance(solver, GramSolver):
        q, shortfall = _covariance_q(prepared.for_regression, k, solver, runner)
        warn_of_shortfall(solver, shortfall)
    else:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            q = compute_q(prepared, k, solver, runner)
        for category in dict.fromkeys(each.category for each in caught):
            alike = [each for each in caught if each.category is category]
            warn(f"The solver {solver.name} warned {len(alike)} times, first: {alike[0].message}", category)
    warn_of_perfect_fits(prepared, k, q)
    return q


def compute_q(prepared: Prepared, k: int, solver: Solver, runner: Runner) -> Floats:
    """Q, with no warnings of ours: for null draws and refits."""
    d = prepared.data.n_features
    if isinstance(solver, GramSolver):
        return _covariance_q(prepared.for_regression, k, solver, runner)[0]
    if d == 1:
        return np.zeros(1)
    matrix = prepared.matrix("A solver of your own")
    function = partial(_black_box_block, solver, min(k, d - 1))
    return np.concatenate(list(runner.distribute(function, matrix, spans(d, 4), "Regressions")))


def perfect_fits(prepared: Prepared, k: int, q: Floats) -> Mask:
    """Where Q is as large as it is only because k predictors span the rows."""
    variance = prepared.for_regression.diagonal
    return (min(k, len(q) - 1) >= prepared.degrees_of_freedom) & (q > _PERFECT_FIT * variance) & (variance > 0)


def warn_of_perfect_fits(prepared: Prepared, k: int, q: Floats) -> None:
    """One warning for all the `perfect_fits`."""
    if (count := perfect_fits(prepared, k, q).sum()) > 0:
        warn(
            f"{count} of {len(q)} regressions fit perfectly, as k={k} predictors can always do with "
            f"{prepared.covariance.n_samples} samples, so their Q is no evidence; use a smaller k."
        )


def _covariance_q(covariance: Covariance, k: int, solver: GramSolver, runner: Runner) -> tuple[Floats, Floats]:
    """Q and the solver's shortfall for every variable."""
    blocks = solver._laid_out(covariance, runner).map_blocks(partial(block_q, solver, k), runner, "Regressions")
    q, shortfall = zip(*blocks, strict=True)
    return np.concatenate(q), np.concatenate(shortfall)


def block_q(
    solver: GramSolver, k: int, covariance: Covariance, block: slice, neighbours: Neighbours | None = None
) -> tuple[Floats, Floats]:
    """Q and the solver's shortfall for a block of variables."""
    if covariance.n_features == 1:
        return np.zeros(1), np.zeros(1)
    return solver._gains(covariance, np.arange(block.start, block.stop), min(k, covariance.n_features - 1), neighbours)


def _black_box_block(solver: BlackBox, k: int, matrix: Floats, block: slice) -> Floats:
    """Q for a block of variables, by a solver of the user's own."""
    return np.array([solver.gain(matrix, target, k) for target in range(block.start, block.stop)])
