"""Full-information maximum likelihood: each row counts with the likelihood of the cells that it has.

That is consistent wherever a gap depends only on cells that were observed (Rubin 1976; Arbuckle 1996). With K the
inverse covariance and M a row's gaps, all that the row needs is the inverse of ``K[M, M]``, so a few gaps cost little.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._factor_model.parameters import Implied
from qspca._factor_model.samples import Sample, Slope, Variation, inverse_and_log_determinant, root_of
from qspca._runtime.runner import Runner, spans

#: The scaled chi-square needs the information among all the moments, which for so many members takes 37 MB.
MOST_SCALED_MEMBERS = 64
# EM stops once no moment of the standardised members moves by more. It needs about 1 / (least share observed) steps
# for each digit.
_EM_TOLERANCE, _MOST_EM_STEPS = 1e-7, 2000
# Where too few rows have some of the members, the likelihood has no bound, and EM heads for a singular matrix.
_SINGULAR = 1e-5
# The step of a forward difference, near the root of the rounding error.
_DIFFERENCE = 1e-7
# Entries of the gaps' inverses, or of the patterns' precisions, held at a time: 8 MB.
_CHUNK_CELLS = 2**20


class _Batch(NamedTuple):
    """Rows with equally many gaps."""

    rows: Indices
    #: The gaps of each distinct pattern, and each row's pattern.
    gaps: Indices
    pattern: Indices


class IncompleteSample(Sample):
    """Rows with NaN in their gaps. `shares` add up to 1, and `units` numbers the subjects or their blocks."""

    def __init__(
        self, cells: Floats, n_rows: float, shares: Floats, units: Indices | None = None, n_units: int = 0
    ) -> None:
        has_any = ~np.isnan(cells).all(axis=1)  # an empty row is no row, as in lavaan
        cells, shares = cells[has_any], shares[has_any] / shares[has_any].sum()
        self.is_seen, self.cells, self.shares = ~np.isnan(cells), np.nan_to_num(cells), shares
        self.n_rows, self.n_units, self.is_paired = n_rows * float(has_any.mean()), n_units, units is not None
        self.units = None if units is None else units[has_any]
        self.patterns, pattern = np.unique(self.is_seen, axis=0, return_inverse=True)
        self.pattern_of = pattern.ravel()
        self.rows_of = np.split(np.argsort(self.pattern_of), np.cumsum(np.bincount(self.pattern_of))[:-1])
        self.batches = list(self._batches())
        self.seen_shares = shares @ self.is_seen
        self.mean = shares @ self.cells / self.seen_shares
        self.seen_variances = shares @ ((self.cells - self.mean) * self.is_seen) ** 2 / self.seen_shares
        self.covariance = np.diag(self.seen_variances)
        #: Whether the data determine the moments when nothing is assumed of them.
        self.is_determined = self._estimate_moments()

    def slope(self, mean: Floats, covariance: Floats) -> Slope:
        precision, deviance = inverse_and_log_determinant(covariance)
        filled, m = (self.cells - mean) * self.is_seen, len(mean)
        pulls, uncertainty = filled @ precision, np.zeros(m * m)
        for rows, gaps, pattern in self.batches:
            among = precision[gaps[:, :, None], gaps[:, None, :]]
            inverses, shares = np.linalg.inv(among), np.bincount(pattern, self.shares[rows])
            places = rows[:, None], gaps[pattern]
            filled[places] = -np.einsum("nij,nj->ni", inverses[pattern], pulls[places])
            deviance += shares @ np.linalg.slogdet(among)[1]
            entries = gaps[:, :, None] * m + gaps[:, None, :]
            uncertainty += np.bincount(entries.ravel(), (inverses * shares[:, None, None]).ravel(), m * m)
        products = (filled.T * self.shares) @ filled
        deviance += np.sum(precision * products)
        for_covariance = precision @ (products + uncertainty.reshape(m, m)) @ precision - precision
        return Slope(deviance, precision @ (self.shares @ filled), for_covariance)

    def precisions(self, implied: Implied) -> Iterator[tuple[float, Floats]]:
        for rows, precision in zip(self.rows_of, self._precisions(implied.covariance), strict=True):
            yield self.shares[rows].sum(), implied.in_basis(precision)

    @property
    def n_patterns(self) -> int:
        return len(self.patterns)

    def curvature(self, implied: Implied) -> Floats:
        """The observed information, since Fisher's is wrong where gaps depend on answers (Kenward and Molenberghs)."""
        steps = _DIFFERENCE * np.eye(len(implied.values))
        moved = Runner.current().map(
            lambda step: self.scores(Implied(implied.parameters, implied.values + step)), steps, "Intervals"
        )
        curvature = (self.scores(implied) - np.array(list(moved))) / _DIFFERENCE
        return (curvature + curvature.T) / 2

    def variation(self, implied: Implied) -> Variation:
        derivatives, scores = implied.derivatives(), np.empty((len(self.cells), len(implied.values)))
        for rows, precision in zip(self.rows_of, self._precisions(implied.covariance), strict=True):
            expected = derivatives.of_covariance * implied.in_basis(precision)[derivatives.left, derivatives.right]
            residuals = implied.to_basis((self.cells[rows] - implied.mean) @ precision)
            scores[rows] = derivatives.row_scores(residuals) - expected
        changes = self._by_unit(scores)
        return Variation(changes if self.is_paired else root_of(changes.T @ changes), self._chance_discrepancy, np.nan)

    @cached_property
    def least_deviance(self) -> float:
        return self.slope(self.mean, self.covariance).deviance

    @property
    def independence_deviance(self) -> float:
        return float(self.seen_shares @ (np.log(self.seen_variances) + 1))

    def _batches(self) -> Iterator[_Batch]:
        n_gaps = np.sum(~self.is_seen, axis=1)
        for count in np.unique(n_gaps[n_gaps > 0]):
            alike = np.flatnonzero(n_gaps == count)
            for span in spans(len(alike), _CHUNK_CELLS // count**2 + 1):
                distinct, pattern = np.unique(self.pattern_of[alike[span]], return_inverse=True)
                yield _Batch(alike[span], np.nonzero(~self.patterns[distinct])[1].reshape(-1, count), pattern)

    def _estimate_moments(self) -> bool:
        """By the EM algorithm of Dempster, Laird and Rubin (1977)."""
        for _ in range(_MOST_EM_STEPS):
            if np.linalg.eigvalsh(self.covariance)[0] < _SINGULAR:
                return False
            slope = self.slope(self.mean, self.covariance)
            shift = self.covariance @ slope.for_mean
            change = self.covariance @ slope.for_covariance @ self.covariance - np.outer(shift, shift)
            self.mean, self.covariance = self.mean + shift, self.covariance + (change + change.T) / 2
            if max(np.abs(shift).max(), np.abs(change).max()) < _EM_TOLERANCE:
                return True
        return False

    def _precisions(self, covariance: Floats) -> Iterator[Floats]:
        """The inverse covariance of each pattern's cells, with zeros for its gaps."""
        whole = np.linalg.inv(covariance)
        for is_seen in self.patterns:
            of_gaps = whole[~is_seen]
            yield whole - of_gaps.T @ np.linalg.solve(of_gaps[:, ~is_seen], of_gaps)

    def _by_unit(self, scores: Floats) -> Floats:
        """What each independent row or subject adds to the mean score."""
        changes = (scores - self.shares @ scores) * self.shares[:, None]
        if self.units is None:
            return changes
        rows, count = np.arange(len(scores)), len(np.unique(self.units))
        totals = sp.csr_array((np.ones(len(rows)), (self.units, rows)), shape=(self.n_units, len(rows)))
        return totals @ changes * np.sqrt(count / max(count - 1, 1))

    @cached_property
    def _chance_discrepancy(self) -> float:
        """The trace of the scores' covariance over the observed information, with all the moments as parameters.

        It gives the scale of Yuan and Bentler (2000), in the form that lavaan and Mplus call MLR.
        """
        n, m = self.cells.shape
        if m > MOST_SCALED_MEMBERS or not self.is_determined:
            return np.nan
        i, j = np.triu_indices(m)
        half, size = np.where(i == j, 0.5, 1.0), len(i)
        scores, precisions = np.empty((n, m + size)), self._precisions(self.covariance)
        # Sums over the patterns of the precision's entries, times: the share, the residuals, and their products.
        sums = np.zeros((size, 1 + m + size))
        for span in spans(self.n_patterns, _CHUNK_CELLS // size):
            entries, terms = [], []
            for rows, precision in zip(self.rows_of[span], precisions, strict=False):
                residuals, shares = (self.cells[rows] - self.mean) @ precision, self.shares[rows]
                products, own = residuals[:, i] * residuals[:, j], precision[i, j]
                scores[rows] = np.hstack([residuals, half * (products - own)])
                entries.append(own)
                terms.append(np.r_[shares.sum(), shares @ residuals, shares @ (products - own / 2)])
            sums += np.array(entries).T @ np.array(terms)
        at = np.empty((m, m), dtype=np.int64)
        at[i, j] = at[j, i] = np.arange(size)
        crossed = half * (sums[at[:, i], 1 + j] + sums[at[:, j], 1 + i])
        among = sum(sums[at[a][:, c], 1 + m + at[b][:, d]] for a, b in ((i, j), (j, i)) for c, d in ((i, j), (j, i)))
        information = np.block([[sums[at, 0], crossed], [crossed.T, among * np.outer(half, half)]])
        changes = self._by_unit(scores)
        return float(np.trace(np.linalg.solve(information, changes.T @ changes)))
