"""Which variables to grow components from: those with a large Q, and those with a large row energy.

A variable's top-k row energy is the variance it explains in the k variables it explains best, itself included.
"""

from functools import partial

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, Prepared
from qspca._covariance.deflated import Deflated
from qspca._covariance.neighbours import Neighbours, block_neighbours, find_neighbours
from qspca._q import block_q, compute_q, observed_q, warn_of_perfect_fits
from qspca._ranking import largest, ranked
from qspca._runtime.runner import Runner
from qspca.solvers._black_box import Solver
from qspca.solvers._contract import GramSolver, warn_of_shortfall

#: No stage of the search starts from more variables than this.
MOST_SEEDS = 256
# Further entries of a row hardly change the ranking.
_MOST_ENTRIES = 64
# Deflation changes who a variable's strongest neighbours are. Once it has removed this share of the variance since
# they were found, they are found again.
_STALE_SHARE = 0.1


class SeedRanking:
    """Ranks the variables of a covariance, and of what is left of it after each component.

    Q and each variable's strongest neighbours come from one pass over all pairs, which later components share.
    `sizes` holds the k of every component to come.
    """

    def __init__(
        self, prepared: Prepared, sizes: list[int], solver: Solver, runner: Runner, quiet: bool = False
    ) -> None:
        self._whole, self._runner = prepared.covariance, runner
        # Spare neighbours take the place of those that deflation weakens.
        self._n_neighbours = _n_entries(max(sizes) * min(len(sizes), 2))
        self.q, self._neighbours = _q_and_neighbours(prepared, sizes[0], self._n_neighbours, solver, runner, quiet)
        self._covariance, self._discounted_q = prepared.for_regression, self.q
        # Neighbours found in a mean-filled covariance do not serve the pairwise one that is deflated.
        self._scanned_variance = self._whole.diagonal.sum() if prepared.filled is None else np.inf

    def seeds(self, k: int) -> Indices:
        """The variables that still vary, the most promising for a component of size k first."""
        return rank_seeds(self._covariance, self._discounted_q, _row_energy(self._covariance, self._neighbours, k))

    def follow(self, residual: Deflated) -> None:
        """Go on to `residual`, which is the covariance so far less one more component."""
        variance = residual.diagonal.sum()
        if variance < (1 - _STALE_SHARE) * self._scanned_variance:
            self._neighbours = find_neighbours(residual, self._n_neighbours, self._runner)
            self._scanned_variance = variance
        else:
            self._neighbours = self._neighbours.deflated(residual.factors[:, -1].copy())
        # Q is computed once, and discounted by how much of each variable the components so far have explained.
        share_left = residual.diagonal * self._whole.inverse_deviations**2
        self._covariance, self._discounted_q = residual, self.q * share_left**2


def seeds_by_row_energy(covariance: Covariance, k: int, runner: Runner) -> Indices:
    """The variables that vary, by descending `top_k_row_energy`: seeds that need no regressions."""
    return rank_seeds(covariance, top_k_row_energy(covariance, k, runner))


def top_k_row_energy(covariance: Covariance, k: int, runner: Runner) -> Floats:
    """The variance that each variable explains in the k variables it explains best, itself included."""
    return _row_energy(covariance, find_neighbours(covariance, _n_entries(k), runner), k)


def rank_seeds(covariance: Covariance, *scores: Floats) -> Indices:
    """Variables with variance, taken in turn from the top of each score."""
    turns = np.column_stack([ranked(score) for score in scores]).ravel()
    order = turns[np.sort(np.unique(turns, return_index=True)[1])]
    return order[covariance.diagonal[order] > 0]


def _n_entries(k: int) -> int:
    """How many entries of a row count toward its energy. The diagonal alone would say nothing of the others."""
    return min(max(k, 2), _MOST_ENTRIES)


def _row_energy(covariance: Covariance, neighbours: Neighbours, k: int) -> Floats:
    """`top_k_row_energy` among the given neighbours."""
    inverse_variances = covariance.inverse_deviations**2
    energy = neighbours.sum_of_squares(_n_entries(k)) * inverse_variances
    if covariance.sketch_error:
        # Those that can become seeds are computed again exactly, so that rounding never decides their order.
        leading = ranked(energy)[:MOST_SEEDS]
        index, sketched = neighbours.take(leading)
        strongest = largest(sketched, np.ones(index.shape[1]), min(_n_entries(k), index.shape[1]))
        columns = np.take_along_axis(index, strongest, axis=1)
        entries = covariance.combine_at(leading[:, None], covariance.inverse_deviations[leading, None], columns)
        energy[leading] = np.einsum("bk,bk->b", entries, entries)
    return energy


def _q_and_neighbours(
    prepared: Prepared, k: int, n_neighbours: int, solver: Solver, runner: Runner, quiet: bool
) -> tuple[Floats, Neighbours]:
    """Both in one pass over the covariance, where the solver allows."""
    covariance = prepared.for_regression
    if not isinstance(solver, GramSolver):
        q = (compute_q if quiet else observed_q)(prepared, k, solver, runner)
        return q, find_neighbours(covariance, n_neighbours, runner)
    task = partial(_block_q_and_neighbours, solver, k, n_neighbours)
    blocks = solver._laid_out(covariance, runner).map_blocks(task, runner, "Regressions")
    q_blocks, shortfall_blocks, neighbour_blocks = zip(*blocks, strict=True)
    q = np.concatenate(q_blocks)
    if not quiet:
        warn_of_shortfall(solver, np.concatenate(shortfall_blocks))
        warn_of_perfect_fits(prepared, k, q)
    return q, Neighbours.stacked(neighbour_blocks)


def _block_q_and_neighbours(
    solver: GramSolver, k: int, n_neighbours: int, covariance: Covariance, block: slice
) -> tuple[Floats, Floats, Neighbours]:
    """Q, the solver's shortfall and the neighbours, from one computation of a block's rows."""
    covariance = covariance.with_cached_rows(block)
    neighbours = block_neighbours(n_neighbours, covariance, block)
    return *block_q(solver, k, covariance, block, neighbours), neighbours
