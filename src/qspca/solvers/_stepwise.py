"""Solvers that add, or remove, one predictor at a time."""

from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._errors import check_count, check_fraction
from qspca.solvers._contract import GramSolver, Regressions
from qspca.solvers._subsets import NO_GAIN, fit_subsets, slopes


@dataclass(frozen=True)
class OMP(GramSolver):
    """Orthogonal matching pursuit: k times, add the predictor most correlated with the residual, and refit.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> X = np.random.default_rng(0).standard_normal((100, 6))
    >>> qspca.solvers.OMP()(2 * X[:, 1] - X[:, 4], X, 2).round(6).tolist()
    [0.0, 2.0, 0.0, 0.0, -1.0, 0.0]
    """

    def regress(self, covariance: Covariance, targets: Indices, k: int) -> Regressions:
        path = _Path(covariance, targets, k)
        rows = np.arange(len(targets))
        while len(rows):
            rows = rows[path.add(rows)]
            rows = rows[path.size[rows] < k]
        return Regressions(path.index, path.beta, np.zeros(len(targets)))


@dataclass(frozen=True, kw_only=True)
class FoBa(GramSolver):
    """Zhang's adaptive forward-backward algorithm: `OMP` that takes back predictors which later ones made needless.

    The result is the best fit of at most k predictors met on the way, so it is seldom worse than `OMP`'s.

    Parameters
    ----------
    nu : float, default 0.5
        Remove a predictor if zeroing it loses less than this share of what the step up to the current size gained.
    lookahead : int, default 5
        Go on to ``k + lookahead`` predictors, since a mistake may only show once its replacements are in.
    max_iter : int, default 1000
        Most removals in one regression.

    Examples
    --------
    The last column is a decoy, which `OMP` takes first and keeps.

    >>> import numpy as np, qspca
    >>> a, b, c = np.random.default_rng(0).standard_normal((3, 100))
    >>> X = np.column_stack([a, b, a + b + c / 2])
    >>> qspca.solvers.FoBa()(a + b, X, 2).round(6).tolist()
    [1.0, 1.0, 0.0]
    """

    nu: float = 0.5
    lookahead: int = 5
    max_iter: int = 1000

    def __post_init__(self) -> None:
        check_fraction("nu", self.nu)
        check_count("lookahead", self.lookahead, 0)
        check_count("max_iter", self.max_iter)

    def regress(self, covariance: Covariance, targets: Indices, k: int) -> Regressions:
        b, most = len(targets), min(k + self.lookahead, covariance.n_features - 1)
        path = _Path(covariance, targets, most)
        index, beta, explained = path.index[:, :k].copy(), np.zeros((b, k)), np.zeros(b)
        removals, shortfall = np.zeros(b, np.int64), np.zeros(b)

        def keep_best(rows: Indices) -> None:
            rows = rows[(path.size[rows] <= k) & (path.explained[rows] > explained[rows])]
            index[rows], beta[rows], explained[rows] = path.index[rows, :k], path.beta[rows, :k], path.explained[rows]

        rows = np.arange(b)
        while len(rows):
            shrinking = rows = rows[path.add(rows)]
            while len(shrinking):
                keep_best(shrinking)
                position, loss = path.weakest(shrinking)
                saving = self.nu * path.gains[shrinking, path.size[shrinking] - 1] - loss
                capped = (saving > 0) & (removals[shrinking] == self.max_iter)
                shortfall[shrinking[capped]] = np.sqrt(saving[capped] / path.variance[shrinking[capped]])
                going = (saving > 0) & ~capped
                shrinking = shrinking[going]
                path.remove(shrinking, position[going])
                removals[shrinking] += 1
            rows = rows[path.size[rows] < most]
        return Regressions(index, beta, shortfall)


class _Path:
    """For each target, a set of at most `most` predictors and its least-squares fit."""

    def __init__(self, covariance: Covariance, targets: Indices, most: int) -> None:
        self.covariance, self.targets, self.variance = covariance, targets, covariance.diagonal[targets]
        self.index, self.beta = np.repeat(targets[:, None], most, axis=1), np.zeros((len(targets), most))
        self.size, self.explained = np.zeros(len(targets), np.int64), np.zeros(len(targets))
        #: What the latest step up to each size gained.
        self.gains = np.zeros((len(targets), most))

    def add(self, rows: Indices) -> Mask:
        """Add the steepest predictor to each of `rows`. Tells where that gained; the others stay as they are."""
        size, each = self.size[rows], np.arange(len(rows))
        width = int(size.max()) + 1
        index = self.index[rows, :width]
        steepness = slopes(self.covariance, self.targets[rows], index, self.beta[rows, :width])
        np.abs(steepness, out=steepness)
        steepness[each[:, None], index] = -1.0
        index[each, size] = steepness.argmax(axis=1)
        beta, explained = fit_subsets(self.covariance, self.targets[rows], index)
        gain = explained - self.explained[rows]
        grew = gain > NO_GAIN * self.variance[rows]
        rows = rows[grew]
        self.index[rows, :width], self.beta[rows, :width] = index[grew], beta[grew]
        self.explained[rows], self.gains[rows, size[grew]] = explained[grew], gain[grew]
        self.size[rows] += 1
        return grew

    def weakest(self, rows: Indices) -> tuple[Indices, Floats]:
        """The position of the predictor whose zeroing loses least, and that loss."""
        index = self.index[rows]
        losses = self.beta[rows] ** 2 * self.covariance.diagonal[index]
        losses[index == self.targets[rows, None]] = np.inf
        return losses.argmin(axis=1), losses.min(axis=1)

    def remove(self, rows: Indices, position: Indices) -> None:
        """Drop the predictor at each row's `position`, and refit."""
        if not len(rows):
            return
        self.size[rows] -= 1
        self.index[rows, position] = self.index[rows, self.size[rows]]
        self.index[rows, self.size[rows]] = self.targets[rows]
        self.beta[rows], self.explained[rows] = fit_subsets(self.covariance, self.targets[rows], self.index[rows])
