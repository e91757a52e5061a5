"""Finds the groups of a weighted covariance: by rotation where they show in the eigenvectors, by pooling where not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._covariance import Covariance, Prepared
from qspca._factors.communality import Communalities
from qspca._factors.evidence import Evidence
from qspca._factors.groups import Groups, residual_covariance
from qspca._factors.membership import FEWEST_MEMBERS, leading_size, loading_floor, members, orientation
from qspca._factors.populations import FEWEST_ROWS_PER_FACTOR, aligned_with_populations
from qspca._factors.rows import Columns
from qspca._factors.sharpening import sharpened
from qspca._factors.weak import find_weak_groups
from qspca._runtime.runner import Runner
from qspca._spectrum.eigen import Eigenpairs, leading_eigenpairs
from qspca._spectrum.noise import count_above_noise
from qspca._spectrum.rotation import simple_structure, unit_rows
from qspca._spectrum.transformed import Weighted

# Pairs that stand out from the noise have converged by the time the rest reach this.
_EIGEN_TOLERANCE = 8e-3
# Varimax creeps on for hundreds of steps beyond this, among factors that do not replicate anyway.
_ROTATION_TOLERANCE = 3e-5
# A half is only compared with the whole, so its iterations may stop this many times sooner.
_SLACK_IN_HALVES = 4
# Sharpening starts from the loadings this many standard errors from zero.
_START_Z = 3.0
# The largest of d unrelated z-scores is near sqrt(2 log d), and this far beyond it about one time in fifty.
_SPARE_Z = 0.7


@dataclass(frozen=True, eq=False)
class Extraction:
    """The stages that find groups in `prepared`, with its variables times `weights`."""

    prepared: Prepared
    #: A sample of the same rows, in memory or on a cluster; None if there are no rows.
    sample: Prepared | None
    weights: Floats
    communalities: Communalities
    runner: Runner
    #: A half of the rows is not smoothed, as the regressions of the whole would leak the other half into it.
    is_half: bool = False

    @cached_property
    def covariance(self) -> Covariance:
        """With gaps filled: pairwise correlations would each have a sampling error of their own."""
        return Weighted(self.prepared.for_regression, self.weights)

    @cached_property
    def evidence(self) -> Evidence:
        columns = None if self.sample is None else Columns(self.sample, self.runner)
        return Evidence(self.prepared.degrees_of_freedom, np.flatnonzero(self.covariance.diagonal), columns)

    @property
    def n_varying(self) -> int:
        return int(np.count_nonzero(self.covariance.diagonal))

    def eigenpairs(self, count: int) -> tuple[Eigenpairs, int]:
        """The leading pairs, and how many of them stand above the noise."""
        pairs = leading_eigenpairs(self.covariance, count, _EIGEN_TOLERANCE * self._slack)
        return pairs, count_above_noise(pairs, self.covariance.diagonal, self.prepared.degrees_of_freedom)

    def real_groups(self, pairs: Eigenpairs) -> Groups:
        """Every group that stands out from chance: among the rotated `pairs`, and beyond them."""
        rotated = self._rotated(pairs)
        real = rotated.take(self.are_real(rotated))
        return real.joined(self._weak(real.weights, real.taken(), self.n_varying))

    def so_many_groups(self, count: int, pairs: Eigenpairs, n_above_noise: int) -> Groups:
        """`count` groups, real or not; fewer only if the rank is lower."""
        rotated = self._rotated(pairs.first(min(count, n_above_noise)))
        if rotated.size == count:
            return rotated
        weak = self._weak(rotated.weights, rotated.taken(), count - rotated.size)
        if rotated.size + weak.size < count:
            if weak.size:
                residual = residual_covariance(self.covariance, weak.weights)
                pairs = leading_eigenpairs(residual, count - weak.size, _EIGEN_TOLERANCE)
            rotated = self._rotated(pairs.first(count - weak.size))
        return rotated.joined(weak)

    def are_real(self, groups: Groups) -> Mask:
        """Which groups stand out from chance."""

        def is_real(loadings: Floats) -> bool:
            return self.evidence.is_real(self.covariance, loadings)

        return np.array([is_real(loadings) for loadings in groups.sparse_loadings()], dtype=bool)

    def _rotated(self, pairs: Eigenpairs) -> Groups:
        """A group for each pair: rotate, smooth or align with populations, cut, and sharpen where noisy."""
        if not len(pairs.values):
            return Groups.none(self.covariance.n_features)
        transform = simple_structure(pairs.vectors, _ROTATION_TOLERANCE * self._slack)
        transform *= orientation(transform @ pairs.vectors)
        aligned = self._aligned(pairs, transform)
        transform = transform if aligned is None else aligned
        weights = loadings = transform @ pairs.vectors
        if not self.is_half and aligned is None:
            loadings = unit_rows(self.communalities.smoothed(loadings, self.weights))
        errors = np.sqrt(transform**2 @ self._sampling_variances(pairs))[:, None]
        is_significant = np.abs(loadings) > errors * (self._largest_chance_z + _SPARE_Z)
        groups = Groups(loadings, members(loadings, self.n_varying) & is_significant, weights)
        return self._sharpened_where_noisy(groups, errors) if aligned is None else groups

    def _sampling_variances(self, pairs: Eigenpairs) -> Floats:
        """Of an unrelated variable's entry in each eigenvector: ``noise * value / (value - noise)^2 / n``."""
        noise = max(self.covariance.diagonal.sum() - pairs.values.sum(), 0.0) / self.n_varying
        # The formula diverges at the noise, where the vector is all error anyway.
        gaps = np.maximum(pairs.values - noise, pairs.values / 4)
        return noise * pairs.values / gaps**2 / self.prepared.degrees_of_freedom

    @property
    def _slack(self) -> int:
        return _SLACK_IN_HALVES if self.is_half else 1

    @property
    def _largest_chance_z(self) -> float:
        return float(np.sqrt(2 * np.log(self.n_varying)))

    def _aligned(self, pairs: Eigenpairs, transform: Floats) -> Floats | None:
        """`transform` turned toward the populations among the rows of a count table, if it has any."""
        if self.sample is None or not self.prepared.preprocessing.counts:
            return None
        if self.sample.covariance.n_samples < FEWEST_ROWS_PER_FACTOR * len(transform):
            return None
        aligned = aligned_with_populations(self.sample.scores(pairs.vectors * self.weights, self.runner), transform)
        return None if aligned is transform else unit_rows(aligned)

    def _sharpened_where_noisy(self, groups: Groups, errors: Floats) -> Groups:
        """Sharpen each group whose floor the noise of some unrelated variable is likely to pass.

        `errors` holds the standard error of each group's loadings, as a column.
        """
        sizes = np.abs(groups.weights)
        noisy = (errors * self._largest_chance_z > loading_floor(sizes, self.n_varying))[:, 0]
        clear = groups.take(~noisy)
        if not noisy.any():
            return clear
        # A start holds at least its leading variables.
        starts = (groups.weights * (sizes >= np.minimum(_START_Z * errors, 0.8 * leading_size(sizes))))[noisy]
        loadings, significant = sharpened(self.covariance, starts, clear.weights, self.prepared.degrees_of_freedom)
        large = members(np.vstack([clear.loadings, loadings * significant]), self.n_varying)[clear.size :]
        weights = np.where(significant.any(axis=1, keepdims=True), loadings * significant, starts)
        return clear.joined(Groups(loadings, significant & large, weights).oriented())

    def _weak(self, found: Floats, taken: Mask, most: int) -> Groups:
        """Groups among the variables not `taken`, once the scores with the weights `found` are regressed out."""
        if self.n_varying - taken.sum() < FEWEST_MEMBERS:
            return Groups.none(len(taken))
        residual = residual_covariance(self.covariance, found)
        # Q is computed once, and discounted by how much of each variable the groups so far have explained.
        discount = (residual.diagonal * self.covariance.inverse_deviations**2) ** 2
        shares = self.communalities.q * self.prepared.for_regression.inverse_deviations**2
        seed_scores = np.array([shares, self.communalities.row_energy]) * discount
        weak = find_weak_groups(residual, ~taken, seed_scores, self.evidence, most, self.runner)
        loadings = unit_rows(weak)
        return Groups(loadings, loadings != 0, loadings).oriented()
