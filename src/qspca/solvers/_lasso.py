"""The thresholded Lasso."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real

import numpy as np
from scipy.special import stdtrit

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._covariance.neighbours import Neighbours
from qspca._covariance.stored import store_sketch
from qspca._errors import InputError, check_count
from qspca._runtime.runner import Runner
from qspca.solvers._contract import GramSolver, Regressions, gains_of, keep_largest, least_squares
from qspca.solvers._screening import solve_screened
from qspca.solvers._working_set import Lassos

# The default penalty lets about this many unrelated predictors into a regression, and at most this share of them.
_CHANCE_PREDICTORS = 4
_CHANCE_SHARE = 0.1


@dataclass(frozen=True)
class ThresholdedLasso(GramSolver):
    """The paper's black box: a Lasso, of which the k largest coefficients are kept.

    Minimises ``|y - X beta|^2 / (2 n) + alpha |beta|_1`` exactly, with no intercept.

    Parameters
    ----------
    alpha : float, optional
        The penalty, as in scikit-learn's `Lasso`. By default every variable is measured in its own deviation, and
        the penalty is the correlation that about four of d unrelated variables exceed by chance in n rows, close
        to ``sqrt(2 log(d / 4) / n)``.
    refit : bool, default False
        Refit the kept coefficients by least squares.
    max_iter : int, default 10000
        Most changes to the set of active predictors in one regression.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((100, 6))
    >>> beta = qspca.solvers.ThresholdedLasso(alpha=0.1, refit=True)(2 * X[:, 1] - X[:, 4], X, 2)
    >>> beta.round(6).tolist()
    [0.0, 2.0, 0.0, 0.0, -1.0, 0.0]
    """

    alpha: float | None = None
    _: KW_ONLY
    refit: bool = False
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        if self.alpha is not None and not (isinstance(self.alpha, Real) and 0 < self.alpha < np.inf):
            raise InputError(f"alpha must be a positive number, or None for the default; got {self.alpha!r}.")
        check_count("max_iter", self.max_iter)

    def _laid_out(self, covariance: Covariance, runner: Runner) -> Covariance:
        store_sketch(covariance, runner)
        return covariance

    def regress(self, covariance: Covariance, targets: Indices, k: int) -> Regressions:
        return self._thresholded(self._solved(covariance, targets), k)

    def _gains(
        self, covariance: Covariance, targets: Indices, k: int, neighbours: Neighbours | None = None
    ) -> tuple[Floats, Floats]:
        # A Lasso that loses nothing to the threshold has its gain already, which saves reading its predictors again.
        lassos = self._solved(covariance, targets, neighbours)
        gains, changed = lassos.gains, self.refit | (np.count_nonzero(lassos.beta, axis=1) > k)
        if changed.any():
            index, coefficients, _ = self._thresholded(lassos, k)
            gains[changed] = gains_of(covariance, targets[changed], index[changed], coefficients[changed])
        return gains, lassos.shortfall

    def _solved(self, covariance: Covariance, targets: Indices, neighbours: Neighbours | None = None) -> Lassos:
        """The whole Lassos, before any threshold."""
        if self.alpha is None:
            units = covariance.deviations
            levels = chance_correlation(covariance.n_samples, covariance.n_features) * units[targets]
        else:
            units, levels = np.ones(covariance.n_features), np.full(len(targets), float(self.alpha))
        return solve_screened(covariance, targets, levels, units, self.max_iter, neighbours)

    def _thresholded(self, lassos: Lassos, k: int) -> Regressions:
        """The k largest coefficients of each Lasso, refitted on request."""
        sizes = np.abs(lassos.beta) * lassos.units[lassos.index]
        index, coefficients = keep_largest(lassos.index, lassos.beta, sizes, k)
        if self.refit:
            coefficients = least_squares(lassos.covariance, lassos.targets, index, coefficients != 0)
        return Regressions(index, coefficients, lassos.shortfall)


def chance_correlation(n_samples: int, n_features: int) -> Floats:
    """The default penalty: the correlation that a few of d unrelated variables exceed, by Student's t."""
    freedom = max(n_samples - 2, 1)
    t = -stdtrit(freedom, min(_CHANCE_PREDICTORS / n_features, _CHANCE_SHARE) / 2)
    return t / np.sqrt(freedom + t * t)
