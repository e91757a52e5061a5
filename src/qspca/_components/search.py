"""The search for the k variables of largest variance."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import lambertw

from qspca._arrays import Floats, Indices
from qspca._components.polish import exact_loadings, first_of_twins, swap
from qspca._components.pooling import pool
from qspca._components.power import Candidates, from_seeds, from_vectors, power_steps
from qspca._components.seeds import MOST_SEEDS, seeds_by_row_energy
from qspca._covariance import Covariance, scatter
from qspca._runtime.runner import Runner
from qspca._spectrum.eigen import leading_eigenpairs, with_largest_positive

# Scoring a seed reads k x k entries, so a large k gets fewer seeds.
_SCREENED_ENTRIES = 2**21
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
BRISK = QUICK


@dataclass(frozen=True, eq=False)
class Search:
    """Finds components of one covariance: seeds, power steps, pooling where the signal is weak, then swaps."""

    covariance: Covariance
    #: Variables with variance, the most promising first.
    seeds: Indices
    nonnegative: bool
    runner: Runner
    effort: Effort = THOROUGH

    @classmethod
    def unseeded(cls, covariance: Covariance, nonnegative: bool, runner: Runner) -> "Search":
        """For `refine` and `with_support`, which need no ranking of the variables."""
        return cls(covariance, np.flatnonzero(covariance.diagonal), nonnegative, runner)

    def best(self, k: int, *starts: Floats) -> Component:
        """The best component found with at most k variables. `starts` are further dense vectors to try."""
        covariance, effort = self._rounded, self.effort
        k = min(k, len(self.seeds))
        count = int(np.clip(_SCREENED_ENTRIES // k**2, effort.iterated, effort.screened))
        found = from_seeds(covariance, self.seeds[:count], k, self.nonnegative, self.runner)
        found = self._climb(found.best(effort.iterated))
        leader = Component(found.index[0], found.weights[0], found.variance[0])
        is_weak = 1 < k < len(self.seeds) and not is_clear(covariance, leader)
        vectors = [start[None] for start in starts]
        if k > 1 and (is_weak or covariance.n_features <= _CHEAP_EIGENVECTOR):
            vectors.append(self._leading_eigenvector)
        if vectors:
            found = Candidates.stacked([found, self._climb_from(np.vstack(vectors), k)])
        if is_weak:
            pooled = pool(covariance, self.seeds[: effort.pooled], k, self.nonnegative, self.runner)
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

    nearest, on = refine, with_support

    @cached_property
    def _rounded(self) -> Covariance:
        """Candidates are found in single precision where that is quicker, and finished in double."""
        return self.covariance.rounded

    @cached_property
    def _leading_eigenvector(self) -> Floats:
        """Of shape (1, d). It is only a start, so it need not have converged."""
        return leading_eigenpairs(self._rounded, 1, tolerance=1e-2).vectors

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
        index, weights, _ = swap(self.covariance, found.best(self.effort.swapped), self.nonnegative).best(1)
        return self.with_support(index[0], weights[0])


def quick_search(covariance: Covariance, k: int, runner: Runner, nonnegative: bool = False) -> Component:
    """The estimator's search with fewer starts and no regressions, for a statistic that every null draw needs."""
    return Search(covariance, seeds_by_row_energy(covariance, k, runner), nonnegative, runner, QUICK).best(k)


def is_clear(covariance: Covariance, component: Component) -> bool:
    """Whether a component stands well above what chance could give. It steers effort and is not a test."""
    return signal_to_chance_ratio(covariance, component) >= _CLEAR_RATIO


def signal_to_chance_ratio(covariance: Covariance, component: Component) -> float:
    """The variance a component owes to correlation, over the most that k of d independent variables gain by chance.

    The chance level is a chi-square tail bound, summed over supports.
    """
    k, d = len(component.index), covariance.n_features
    variance_if_independent = covariance.diagonal[component.index] @ component.weights**2
    exponent = 2 * k * (2 + np.log(d / k)) / covariance.n_samples
    # The root above 1 of x - 1 - log(x) = exponent; far out, where the exponential underflows, it is the exponent.
    chance = -lambertw(-np.exp(-1 - exponent), -1).real if exponent < 500 else exponent
    return float((component.variance / variance_if_independent - 1) / (chance - 1))
