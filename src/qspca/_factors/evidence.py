"""Whether a group is more than the best that a search of noise would turn up. It judges every proposal alike.

The model and its penalty are those of `likelihood.py`, which takes the data as normal. Where rows are at hand, the
ratio is first discounted for skewed, rare or wild cells, and for rows of unequal noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from scipy.special import gammaln

from qspca._arrays import Floats, Indices, standardized
from qspca._covariance import Covariance
from qspca._factors.groups import FEWEST_MEMBERS, Group
from qspca._factors.likelihood import log_likelihood_ratio, penalty_for_picking
from qspca._factors.pairs import Pairs
from qspca._factors.rows import Columns

# A group is proven by its leading members: any of these numbers of them, or all.
_SIZES = (3, 4, 6, 9, 13, 20, 30, 45, 70, 100, 200, 400)
# The discount is measured on this many members, with values in this many bins.
_CHECKED_MEMBERS, _BINS = 8, 32
# The best exponential tilt, over the correlation, is 1 for normal data and smaller for heavy tails.
_TILTS = 1.3 ** np.arange(-14.0, 2.0)
# Each row's noise level is measured on this many variables, of which a sixth must be no members.
_REFERENCE_VARIABLES = 64


@dataclass(frozen=True, eq=False)
class Evidence:
    #: What the rows are worth.
    freedom: float
    #: The variables that a group is picked from, in an order that the data decide.
    candidates: Indices
    #: None to take the data as normal.
    columns: Columns | None
    pairs: Pairs
    #: Where the groups are numbered among only some of the table's variables, those.
    variables: Indices | None = None

    def among(self, variables: Indices) -> "Evidence":
        """The same for groups and correlations that are numbered among these variables of the table."""
        return replace(self, variables=variables)

    @cached_property
    def as_if_normal(self) -> "Evidence":
        """The same without the discounts, which is quicker and more lenient."""
        return replace(self, columns=None)

    def is_real(self, correlations: Covariance, group: Group, inflation: float = 1.0, n_taken: int = 0) -> bool:
        """Whether the group has enough members, and `is_beyond_chance`."""
        return group.size >= FEWEST_MEMBERS and self.is_beyond_chance(correlations, group, inflation, n_taken)

    def is_beyond_chance(
        self, correlations: Covariance, group: Group, inflation: float = 1.0, n_taken: int = 0
    ) -> bool:
        """Whether some leading members are, of which there may be only two.

        The rows count as `inflation` times fewer, and the group was picked once `n_taken` variables were in others.
        """
        among = correlations.submatrix(group.leading(_SIZES[-1]).members)
        group = group if self.variables is None else group.among(self.variables)
        freedom = self.freedom * self.pairs.relative_worth(group.leading(_CHECKED_MEMBERS).members)
        most_per_member, shares, share, needed = None, self._shares_that_hold(group), None, 1.0
        for k in (*(size for size in _SIZES if size < len(among)), len(among)):
            penalty = inflation * penalty_for_picking(k, len(self.candidates), n_taken)
            ratio = log_likelihood_ratio(np.maximum(np.linalg.eigvalsh(among[:k, :k])[-1:], 1.0), k, freedom)
            if ratio <= penalty:
                continue
            if most_per_member is None or share is None:  # these read rows, so only once they can matter
                most_per_member, share = self._most_per_member(group), next(shares)
            needed = min(needed, penalty / max(min(ratio, (k - 1) * most_per_member), penalty))
            if share > needed and needed < 1:  # most groups are proven by a few members
                return True
        return needed < 1 and any(share > needed for share in shares)

    def _most_per_member(self, group: Group) -> float:
        """The log of the number of ways to shuffle a member's cells. No match can be rarer than one in so many.

        Mostly zero columns of a few rows have so few that some are exact copies by chance.
        """
        if self.columns is None:
            return np.inf
        cells = standardized(self.columns.cells(group.leading(_CHECKED_MEMBERS).members)).round(9)
        cells = np.sort(cells.T, axis=1)
        is_first = np.ones(cells.shape, dtype=bool)
        is_first[:, 1:] = cells[:, 1:] != cells[:, :-1]
        ties = np.diff(np.flatnonzero(is_first), append=cells.size)
        return float(gammaln(cells.shape[1] + 1) - gammaln(ties[ties > 1] + 1).sum() / len(cells))

    def _shares_that_hold(self, group: Group) -> Iterator[float]:
        """The share of the normal theory's evidence that holds for the members' actual distributions.

        It comes as rising lower bounds, one for each member that is checked, so that the caller may stop early.
        The row with the most extreme score is left out, since one sample is not a group.
        """
        if self.columns is None:
            yield 1.0
            return
        index, loadings = group.leading(4 * _CHECKED_MEMBERS)
        terms = standardized(self.columns.cells(index)) * loadings
        score = terms.sum(axis=1)
        others = np.arange(len(score)) != np.abs(score).argmax()
        checked = slice(None, None, -(-len(index) // _CHECKED_MEMBERS))
        terms, rests = terms[:, checked], score[:, None] - terms[:, checked]
        with_rest = np.mean(standardized(terms) * standardized(rests), axis=0)
        claimed = len(score) * np.sum(np.maximum(with_rest, 0.0) ** 2) / 2 * self._row_noise_at(score, group)
        # Only where it is observed: variables that are missing together are zero together.
        used = self.columns.observed(index[checked]).T & others
        exponents = (chernoff_exponent(x[rows], y[rows]) for x, y, rows in zip(terms.T, rests.T, used, strict=True))
        yield from (held / claimed if claimed else 0.0 for held in accumulate(exponents))

    def _row_noise_at(self, score: Floats, group: Group) -> float:
        """How much noisier than average the rows are in which the score is large, going by other variables.

        Where rows differ in noise, as shallow and deep cells do, a search builds its score on the noisy ones.
        """
        assert self.columns is not None
        index, squares = self._references
        is_outside = (index[:, None] != group.members).all(axis=1)
        if 6 * is_outside.sum() < _REFERENCE_VARIABLES or not squares.any():
            return 1.0
        row_noise = squares @ is_outside
        ratio = row_noise @ score**2 / (row_noise.mean() * (score @ score))
        # Sampling weights make the rows unequal too, which the freedom has allowed for.
        return max(float(ratio / (1.0 if self.columns.weights is None else np.mean(self.columns.weights**2))), 1.0)

    @cached_property
    def _references(self) -> tuple[Indices, Floats]:
        """Variables spread over the table, and their squared standardised cells."""
        assert self.columns is not None
        index = self.candidates[:: -(-len(self.candidates) // _REFERENCE_VARIABLES)]
        return index, standardized(self.columns.cells(index)) ** 2


def chernoff_exponent(x: Floats, y: Floats) -> float:
    """Minus the log of a bound on the chance that x, redrawn from its own values, would agree as well with y.

    For normal data it is about ``n r^2 / 2``. Where a few cells make the correlation, it is far less.
    """
    if (n := len(x)) < 2:
        return 0.0
    x, y = standardized(np.array([x, y]).T).T
    if (correlation := x @ y / n) <= 0:
        return 0.0
    (x_values, x_counts), (y_values, y_counts) = _binned(x), _binned(y)
    tilts = correlation * _TILTS
    slopes = np.outer(tilts, y_values)
    peaks = np.maximum(slopes * x_values[0], slopes * x_values[-1])  # taken out, so that nothing overflows
    cumulants = (np.log(np.exp(slopes[:, :, None] * x_values - peaks[:, :, None]) @ (x_counts / n)) + peaks) @ y_counts
    return max(float(np.max(tilts * n * correlation - cumulants)), 0.0)


def _binned(values: Floats) -> tuple[Floats, Floats]:
    """Standardised values as the ascending means, and the counts, of the bins that they fall in."""
    # Bins widen toward the tails, where values are few and far apart.
    spread = np.arcsinh(values)
    bins = ((spread - spread.min()) * (_BINS / np.ptp(spread))).astype(np.int64)
    counts = np.bincount(bins)
    return np.bincount(bins, values)[counts > 0] / counts[counts > 0], counts[counts > 0].astype(np.float64)
