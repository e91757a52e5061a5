"""Whether a group's members still agree once the table's other variables are regressed out of them.

Items that are picked at will from one general factor do not, since the others measure it too. Nor do items drawn across
true scales, since each has its own scale's other items outside. A true scale does, however weak beside its neighbours.
The group is cut in two in several ways, and the agreement must remain across every cut.
"""

import numpy as np
from scipy.special import stdtr

from qspca._arrays import Floats, Indices
from qspca._factor_model import GivenGroup
from qspca._spectrum.noise import NOISE_MARGIN, mean_noise_edge

# The share of the agreement that must remain. The other items of a scale leave under a quarter, and three scales that
# correlate at 0.8 leave one another a third.
_LEAST_SHARE_LEFT = 1 / 3
# Only the closest variables are regressed out, one for so many rows.
_ROWS_PER_REGRESSOR = 4
# A variable is close to a group if it correlates with some member at this share of what the members do.
_CLOSE = 0.7
# Correlations that differ by less from those of one factor count as that factor's, however many the rows.
_NEGLIGIBLE_CORRELATION = 0.05
# A factor that takes in more than this share of the other variables is the table's, and not a group's own.
_GENERAL_SHARE = 2 / 3
# This share of a group's agreement must be beyond such a factor. Less is a trifle, or in some hundred rows, luck.
_LEAST_SHARE_BEYOND = 0.1
# A smaller part of a group is a stray member or two. Parts of two scales that correlate below 0.5 are so much closer
# to their own.
_FAIR_PART, _FAR_CLOSER = 0.3, 2.0
# Keeps totals of other scales from a singular matrix.
_RIDGE = 1e-3


class Surroundings:
    """A group within the correlation matrix of a whole table. Each member is turned by its sign."""

    def __init__(self, matrix: Floats, group: GivenGroup, freedom: float) -> None:
        members, k = group.members, len(group.members)
        vectors = np.linalg.eigh(matrix[np.ix_(members, members)])[1]
        signs = np.where(vectors[:, -1] < 0, -1.0, 1.0) if group.signs is None else group.signs
        self.matrix, self.freedom, self.crossed = matrix, freedom, matrix[:, members] * signs
        self.within = self.crossed[members] * signs[:, None]
        # Each member against the rest, and the two sides of the second component.
        self.side = vectors[:, -2] * signs > 0
        cuts = np.vstack([np.eye(k), self.side])
        self.cuts = cuts[(cuts.sum(axis=1) > 0) & (cuts.sum(axis=1) < k)]
        others = np.setdiff1d(np.arange(len(matrix)), members)
        closeness = np.abs(self.crossed[others]).max(axis=1)
        #: Closest first.
        self.others = others[np.argsort(-closeness, kind="stable")]
        self.close = self.others[: np.sum(closeness >= _CLOSE * np.median(self.within[np.triu_indices(k, 1)]))]
        self.is_general = len(self.close) > max(_GENERAL_SHARE * len(others), k)

    def own_agreement(self) -> float:
        """The p-value of the weakest cut's partial correlation; 1 if too little remains across any."""
        cuts, others = self.cuts, self._regressors()
        across, df = _covariances(cuts, self.within, 1 - cuts), self.freedom - len(others) - 1
        if across.min() <= 0 or df < 1:
            return 1.0
        among = self.matrix[np.ix_(others, others)] + _RIDGE * np.eye(len(others))
        left = self.within - self.crossed[others].T @ np.linalg.solve(among, self.crossed[others])
        remaining = _covariances(cuts, left, 1 - cuts)
        if (remaining * self.freedom / (df + 1) < _LEAST_SHARE_LEFT * across).any():
            return 1.0
        weakest = np.min(remaining / np.sqrt(_covariances(cuts, left, cuts) * _covariances(1 - cuts, left, 1 - cuts)))
        return float(stdtr(df, -weakest * np.sqrt(df / max(1 - weakest**2, _RIDGE))))

    def beyond_the_general_factor(self) -> float:
        """The p-value of the members' agreement less what the table's one factor gives; 0 if it has no such factor.

        The best items of that factor agree more than random ones, and are no group for that.
        """
        if not self.is_general or not _have_one_factor(self.crossed[self.close], self.freedom):
            return 0.0
        values, vectors = np.linalg.eigh(self.matrix[np.ix_(self.close, self.close)])
        if values[-1] <= NOISE_MARGIN * mean_noise_edge(len(self.close), self.freedom):
            return 0.0
        # The variance that the factor gives the first component, from the products of different variables only.
        common = (values[-1] - 1) / (1 - np.sum(vectors[:, -1] ** 4))
        loadings = vectors[:, -1] @ self.crossed[self.close] / np.sqrt(common)
        noise, pairs = np.maximum(1 - loadings**2, _RIDGE), np.triu_indices(len(loadings), 1)
        excess = np.sum((self.within - np.outer(loadings, loadings))[pairs])
        if excess < _LEAST_SHARE_BEYOND * self.within[pairs].sum():
            return 1.0
        return float(stdtr(self.freedom, -excess * np.sqrt(self.freedom / np.outer(noise, noise)[pairs].sum())))

    def is_drawn_across(self) -> bool:
        """Whether the group has two fair parts, each far closer to some variable outside than to the other."""
        sides = np.array([self.side, ~self.side], dtype=np.float64)
        if sides.mean(axis=1).min() < _FAIR_PART:
            return False
        sides /= sides.sum(axis=1, keepdims=True)
        outside = np.abs(self.crossed[self.others] @ sides.T).max(axis=0).min()
        by_chance = np.sqrt(2 * np.log(len(self.matrix)) / self.freedom)
        return bool(outside - by_chance > _FAR_CLOSER * abs(sides[0] @ self.within @ sides[1]))

    def _regressors(self) -> Indices:
        """The other variables, but for items of the group's own scale that the key leaves out."""
        are_own = not self.is_general and _have_one_factor(self.crossed[self.close], self.freedom)
        return self.others[len(self.close) * are_own :][: int(self.freedom / _ROWS_PER_REGRESSOR)]


def _covariances(first: Floats, matrix: Floats, second: Floats) -> Floats:
    """Between the sums that the rows of `first` and `second` mark."""
    return np.sum(first @ matrix * second, axis=1)


def _have_one_factor(crossed: Floats, freedom: float) -> bool:
    """Whether the correlations between two sets of variables are of rank one, but for chance or a trifle."""
    if len(crossed) < 2:
        return True
    by_chance = np.sqrt(crossed.shape).sum() / np.sqrt(freedom)
    second = np.linalg.svd(crossed, compute_uv=False)[1]
    return bool(second <= max(by_chance, _NEGLIGIBLE_CORRELATION * np.sqrt(crossed.size)))
