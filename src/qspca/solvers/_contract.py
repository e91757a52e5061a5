"""What a built-in solver is."""

from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, scatter
from qspca._covariance.neighbours import Neighbours
from qspca._covariance.stored import stored_exactly
from qspca._covariance.wide import Wide
from qspca._errors import InputError, check_count, warn
from qspca._runtime.runner import Runner


class Regressions(NamedTuple):
    """One regression for each of b targets."""

    #: (b, m) predictors. Padding may be any valid position.
    index: Indices  # type: ignore[assignment]
    #: (b, m) coefficients, at most k of them non-zero in a row; zero for the padding and for the target itself.
    coefficients: Floats
    #: (b,) zero where the solver converged; where it stopped at its cap, how far off it was, relative to the target.
    shortfall: Floats


class GramSolver(ABC):
    """A sparse regression that works from the covariance alone, on a block of targets at a time.

    An instance is also a plain black box ``(y, X, k) -> beta``.
    """

    @abstractmethod
    def regress(self, covariance: Covariance, targets: Indices, k: int) -> Regressions:
        """Regress each target on at most k other variables; ``1 <= k < d``."""

    def _gains(
        self, covariance: Covariance, targets: Indices, k: int, neighbours: Neighbours | None = None
    ) -> tuple[Floats, Floats]:
        """Q and the shortfall of each target's regression. The targets' `neighbours`, if known, may save time."""
        index, coefficients, shortfall = self.regress(covariance, targets, k)
        return gains_of(covariance, targets, index, coefficients), shortfall

    def _laid_out(self, covariance: Covariance, runner: Runner) -> Covariance:
        """`covariance` in the layout on which this solver regresses all the variables most quickly."""
        return stored_exactly(covariance, runner)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The solver's options, so that scikit-learn can clone it and search over ``solver__alpha`` and the like.

        Returns
        -------
        dict
            Each option's value, by name.
        """
        return {field.name: getattr(self, field.name) for field in fields(self)} if is_dataclass(self) else {}

    def set_params(self, **options: Any) -> Self:
        """Change options in place, as scikit-learn expects. If one is refused, none is changed.

        Returns
        -------
        self
        """
        known = self.get_params()
        if unknown := sorted(set(options) - set(known)):
            offer = f"its options are {', '.join(known)}" if known else "it has none"
            raise InputError(f"{type(self).__name__} has no option {unknown[0]!r}; {offer}.")
        replace(self, **options)  # type: ignore[type-var]  # a new instance checks the values
        for name, value in options.items():
            object.__setattr__(self, name, value)
        return self

    def __call__(self, y: Any, X: Any, k: int) -> Floats:
        """The coefficients, at most k of them non-zero, of y on the columns of X, with no intercept."""
        y, X = np.asarray(y, dtype=np.float64), np.asarray(X, dtype=np.float64)
        if X.ndim != 2 or y.shape != X.shape[:1] or not (np.isfinite(X).all() and np.isfinite(y).all()):
            raise InputError(f"Expected finite y of shape (n,) and X of shape (n, p); got {y.shape} and {X.shape}.")
        n, p = X.shape
        covariance = Wide(np.ascontiguousarray(np.vstack([X.T, y]) / np.sqrt(n)), n)
        fit = self.regress(covariance, np.array([p]), min(check_count("k", k), p))
        warn_of_shortfall(self, fit.shortfall)
        return scatter(fit.index, fit.coefficients, p + 1)[0, :p]


def warn_of_shortfall(solver: object, shortfall: Floats) -> None:
    """One warning for all the regressions that stopped at the solver's cap."""
    from sklearn.exceptions import ConvergenceWarning

    if shortfall.any():
        warn(
            f"{solver!r} hit its iteration cap in {np.count_nonzero(shortfall)} of {len(shortfall)} regressions "
            f"(largest relative error {shortfall.max():.2g}); raise max_iter.",
            ConvergenceWarning,
        )


def gains_of(covariance: Covariance, targets: Indices, index: Indices, coefficients: Floats) -> Floats:
    """``Q = beta' S (2 e_target - beta)`` for each target."""
    weights = np.column_stack([np.full(len(targets), 2.0), -coefficients])
    slopes = covariance.combine_at(np.column_stack([targets, index]), weights, np.ascontiguousarray(index))
    return np.einsum("bm,bm->b", coefficients, slopes)


def residual_vectors(targets: Indices, index: Indices, coefficients: Floats) -> tuple[Indices, Floats]:
    """``e_target - beta`` as sparse vectors: S times one is each variable's covariance with the residual."""
    return np.column_stack([targets, index]), np.column_stack([np.ones(len(targets)), -coefficients])


def keep_largest(index: Indices, coefficients: Floats, sizes: Floats, k: int) -> tuple[Indices, Floats]:
    """The k coefficients of each row with the largest `sizes`, largest first and without all-zero padding."""
    width = max(1, min(k, int(np.count_nonzero(coefficients, axis=1).max(initial=0))))
    order = np.argsort(-sizes, axis=1, kind="stable")[:, :width]
    return np.take_along_axis(index, order, axis=1), np.take_along_axis(coefficients, order, axis=1)


def least_squares(covariance: Covariance, targets: Indices, index: Indices, used: Any) -> Floats:
    """Coefficients of each target on the predictors of its row of `index` that are marked in `used`."""
    both = np.column_stack([targets, index])
    units = covariance.inverse_deviations[index] * used
    gram = covariance.submatrices(both)
    system = gram[:, 1:, 1:] * units[:, :, None] * units[:, None, :]
    # A trace of ridge makes collinear predictors share their coefficient instead of failing.
    system += np.eye(index.shape[1]) * np.where(units > 0, 1e-12, 1.0)[:, None, :]
    return np.linalg.solve(system, (gram[:, 0, 1:] * units)[:, :, None])[:, :, 0] * units
