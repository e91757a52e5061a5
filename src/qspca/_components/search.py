"""The search for the k variables of largest variance."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from qspca._arrays import Floats, Indices, Sketch
from qspca._components.polish import exact_loadings, first_of_twins, swap
from qspca._components.pooling import pool
from qspca._components.power import Candidates, candidate_tasks, from_seeds, from_vectors, power_steps
from qspca._components.seeds import MOST_SEEDS, seeds_by_row_energy
from qspca._covariance import Covariance, scatter
from qspca._runtime.runner import Runner
from qspca._spectrum.eigen import ROUGH_TOLERANCE, leading_eigenpairs, with_largest_positive

# Scoring a seed reads k x k entries, so a large k gets fewer seeds.
_SCREENED_ENTRIES = 2**21
# At this length the rows of all the seeds take about 20 MB.
_LONGEST_KEPT_ROW = 20_000
# Beyond this `signal_to_chance_ratio`, a component is too strong for pooling to find a better one.
_CLEAR_RATIO = 1.25
# Up to this many variables the leading eigenvector costs little beside the search, and is always tried as a start.
_CHEAP_EIGENVECTOR = 2000


class Component(NamedTuple):
    """A unit vector by its non-zero entries, in ascending position, and the variance along it."""

    index: Indices  # type: ignore[assignment]
    weights: Floats
    variance: float

    def dense(self, n_features: int) -> Floats:
        """The vector with its zeros."""
        return scatter(self.index[None], self.weights[None], n_features)[0]


class Effort(NamedTuple):
    """How many starts each stage takes."""

    screened: int
    iterated: int
    pooled: int
    swapped: int


THOROUGH = Effort(screened=MOST_SEEDS, iterated=32, pooled=MOST_SEEDS, swapped=8)
#: For a search that runs once for every null draw.
QUICK = Effort(screened=32, iterated=8, pooled=24, swapped=2)


@dataclass(frozen=True, eq=False)
class Search:
    """Finds components of one covariance: seeds, power steps, pooling where the signal is weak, then swaps."""

    covariance: Covariance
    #: Variables with variance, the most promising first.
    seeds: Indices
    nonnegative: bool
    runner: Runner
    effort: Effort = THOROUGH
    #: The outcome of `_from_seeds` at each size so far: choosing k comes back to the same sizes.
    _grown: dict[int, Candidates] = field(default_factory=dict, init=False, repr=False)
    _kept_rows: dict[tuple[int, int], Sketch] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def unseeded(cls, covariance: Covariance, nonnegative: bool, runner: Runner) -> "Search":
        """For `refine` and `with_support`, which need no ranking of the variables."""
        return cls(covariance, np.flatnonzero(covariance.diagonal), nonnegative, runner)

    def best(self, k: int, *starts: Floats) -> Component:
        """The best component found with at most k variables. `starts` are further dense vectors to try."""
        covariance, k = self._rounded, min(k, len(self.seeds))
        found = self._from_seeds(k)
        is_weak = 1 < k < len(self.seeds) and self._may_hide_better(found)
        vectors = [start[None] for start in starts]
        if k > 1 and (is_weak or covariance.n_features <= _CHEAP_EIGENVECTOR):
            vectors.append(self._leading_eigenvector)
        if vectors:
            found = Candidates.stacked([found, self._climb_from(np.vstack(vectors), k)])
        if is_weak:
            pooled = pool(covariance, self.seeds[: self.effort.pooled], k, self.nonnegative, self.runner)
            found = Candidates.stacked([found, self._climb_from(pooled, k)])
        return self._finish(found)

    def refine(self, k: int, *starts: Floats) -> Component:
        """The best component with at most k variables that local steps reach from the dense vectors `starts`."""
        return self._finish(self._climb_from(np.vstack(starts), min(k, len(self.seeds))))

    def with_support(self, index: Indices, start: Floats) -> Component:
        """The best component on the variables `index`, with its largest entry positive; `start` is close to it."""
        weights = exact_loadings(self.covariance, index, start, self.nonnegative)
        used = np.abs(weights) > 1e-14
        index, weights = first_of_twins(self.covariance, index[used], weights[used], self.nonnegative)
        weights = with_largest_positive(weights[None])[0]
        return Component(index, weights, self.covariance.variance(index, weights))

    @cached_property
    def _rounded(self) -> Covariance:
        """Candidates are found in single precision where that is quicker, and finished in double."""
        return self.covariance.rounded

    @cached_property
    def _leading_eigenvector(self) -> Floats:
        """Of shape (1, d). It is only a start, so it need not have converged."""
        return leading_eigenpairs(self._rounded, 1, ROUGH_TOLERANCE).vectors

    def _from_seeds(self, k: int) -> Candidates:
        """The best candidates that power steps reach from single seeds."""
        if k not in self._grown:
            count = int(np.clip(_SCREENED_ENTRIES // k**2, self.effort.iterated, self.effort.screened))
            count = min(count, len(self.seeds))
            found = from_seeds(self._rounded, self._seed_rows, count, k, self.nonnegative, self.runner)
            self._grown[k] = self._climb(found.best(self.effort.iterated))
        return self._grown[k]

    def _seed_rows(self, part: slice) -> Sketch:
        """Some seeds' rows of the covariance. They serve every size, so they are kept unless they are very long."""
        if (rows := self._kept_rows.get((part.start, part.stop))) is None:
            rows = self._rounded.sketch_rows(self.seeds[part])
            if self.covariance.n_features <= _LONGEST_KEPT_ROW:
                self._kept_rows[part.start, part.stop] = rows
        return rows

    def _may_hide_better(self, found: Candidates) -> bool:
        """Whether a component too weak for power steps to find could have more variance than the best of `found`.

        Such a one is made of ordinary variables. It cannot rival a leader that is clear, nor one that would be if
        its variance were that of variables from the upper decile.
        """
        leader, variances = Component(found.index[0], found.weights[0], found.variance[0]), self.covariance.diagonal
        own, upper_decile = variances[leader.index] @ leader.weights**2, np.quantile(variances[self.seeds], 0.9)
        ordinary = min(float(own), float(upper_decile))
        return leader.variance / ordinary - 1 < _CLEAR_RATIO * _gain_by_chance(self.covariance, len(leader.index))

    def _climb_from(self, vectors: Floats, k: int) -> Candidates:
        """`_climb` from the k largest entries of each dense vector."""
        if self.nonnegative:
            vectors = np.vstack([vectors, -vectors])
        return self._climb(from_vectors(self._rounded, vectors, k, self.nonnegative))

    def _climb(self, found: Candidates) -> Candidates:
        """Two power steps for all candidates, and as many as it takes for the better half."""
        found = power_steps(self._rounded, found, self.nonnegative, self.runner, most=2)
        found = found.best(max(self.effort.swapped, len(found.index) // 2))
        return power_steps(self._rounded, found, self.nonnegative, self.runner).best(self.effort.swapped)

    def _finish(self, found: Candidates) -> Component:
        """Swaps for the best few candidates, and exact loadings for the winner."""
        found = found.best(self.effort.swapped)
        batches = [found.take(part) for part in candidate_tasks(self.covariance, *found.index.shape)]
        swapped = self.runner.map(partial(swap, self.covariance, nonnegative=self.nonnegative), batches)
        index, weights, _ = Candidates.stacked(list(swapped)).best(1)
        return self.with_support(index[0], weights[0])


def quick_search(covariance: Covariance, k: int, runner: Runner, nonnegative: bool = False) -> Component:
    """The estimator's search with fewer starts and no regressions, for a statistic that every null draw needs."""
    return Search(covariance, seeds_by_row_energy(covariance, k, runner), nonnegative, runner, QUICK).best(k)


def is_clear(covariance: Covariance, component: Component) -> bool:
    """Whether a component stands well above what chance could give. It steers effort and is not a test."""
    return signal_to_chance_ratio(covariance, component) >= _CLEAR_RATIO


def signal_to_chance_ratio(covariance: Covariance, component: Component) -> float:
    """The variance a component owes to correlation, over the most that independent variables gain by chance."""
    variance_if_independent = covariance.diagonal[component.index] @ component.weights**2
    return float(component.variance / variance_if_independent - 1) / _gain_by_chance(covariance, len(component.index))


def _gain_by_chance(covariance: Covariance, k: int) -> float:
    """The most by which k of d independent variables exceed variance 1: a chi-square tail bound over all supports."""
    exponent = 2 * k * (2 + np.log(covariance.n_features / k)) / covariance.n_samples
    # The root above 1 of x - 1 - log(x) = exponent; far out, where the exponential underflows, it is the exponent.
    return float(-lambertw(-np.exp(-1 - exponent), -1).real if exponent < 500 else exponent) - 1
