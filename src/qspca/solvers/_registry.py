"""What the `solver` option may be."""

from collections.abc import Callable
from typing import Any

from qspca._errors import InputError
from qspca.solvers._black_box import BlackBox, Regressor
from qspca.solvers._contract import GramSolver
from qspca.solvers._cosamp import CoSaMP
from qspca.solvers._iht import IHT
from qspca.solvers._lasso import ThresholdedLasso
from qspca.solvers._stepwise import OMP, FoBa

BY_NAME: dict[str, Callable[[], GramSolver]] = {
    "lasso": ThresholdedLasso,
    "omp": OMP,
    "foba": FoBa,
    "cosamp": CoSaMP,
    "iht": IHT,
}


def as_solver(solver: Any) -> GramSolver | BlackBox:
    """A built-in solver for a name or for one of its objects, and otherwise a black box around the user's code."""
    if isinstance(solver, GramSolver | BlackBox):
        return solver
    if isinstance(solver, str) and solver.lower() in BY_NAME:
        return BY_NAME[solver.lower()]()
    if isinstance(solver, type):
        raise InputError(f"solver is the class {solver.__name__}; pass an instance, {solver.__name__}().")
    if hasattr(solver, "fit"):
        return BlackBox(Regressor(solver), repr(solver))
    if callable(solver):
        return BlackBox(solver, getattr(solver, "__name__", repr(solver)))
    raise InputError(
        f"solver must be one of {', '.join(map(repr, BY_NAME))}, a solver object, a scikit-learn regressor or a "
        f"function (y, X, k) -> beta; got {solver!r}."
    )
