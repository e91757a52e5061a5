"""A user's own sparse regression, run on the data matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone

from qspca._arrays import Floats
from qspca._errors import InputError
from qspca.solvers._contract import GramSolver


@dataclass(frozen=True)
class BlackBox:
    """A function ``(y, X, k) -> beta``, and what to call it in messages."""

    function: Callable[[Floats, Floats, int], Any]
    name: str

    def gain(self, matrix: Floats, target: int, k: int) -> float:
        """Q for one column. The function gets copies, and its answer is checked and cut to k."""
        y = matrix[:, target]
        if not y.any():
            return 0.0
        beta = self._checked(self.function(y.copy(), np.delete(matrix, target, axis=1), k), matrix.shape[1] - 1, target)
        kept = np.argsort(-np.abs(beta), kind="stable")[:k]
        residual = y - matrix[:, kept + (kept >= target)] @ beta[kept]
        return float(y @ y - residual @ residual) / len(y)

    def _checked(self, answer: Any, n_predictors: int, target: int) -> Floats:
        """The function's answer as coefficients, or a refusal that says what is wrong with it."""
        expected = f"it must return {n_predictors} finite coefficients, one for each column of X"
        try:
            beta = np.asarray(answer).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError(f"The solver {self.name} returned a {type(answer).__name__}; {expected}.") from None
        if beta.shape != (n_predictors,):
            raise InputError(f"The solver {self.name} returned shape {beta.shape}; {expected}.")
        if not np.isfinite(beta).all():
            raise InputError(f"The solver {self.name} returned NaN or inf for variable {target}; {expected}.")
        return beta


Solver = GramSolver | BlackBox


@dataclass(frozen=True)
class Regressor:
    """A scikit-learn regressor as a function ``(y, X, k) -> beta``. Its intercept, if any, is not used."""

    estimator: Any

    def __call__(self, y: Floats, X: Floats, k: int) -> Any:
        model = clone(self.estimator, safe=False)
        model.fit(X, y)
        if not hasattr(model, "coef_"):
            raise InputError(f"The solver {type(model).__name__} has no coef_; use a linear regressor, such as Lasso.")
        return np.ravel(model.coef_.toarray() if sp.issparse(model.coef_) else model.coef_)
