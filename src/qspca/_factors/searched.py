"""A table as the search for groups sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Mask, unit_rows
from qspca._covariance import Covariance, Gram, Prepared
from qspca._covariance.stored import all_rows
from qspca._covariance.wide import Wide
from qspca._factors.evidence import Evidence
from qspca._factors.groups import as_correlations
from qspca._factors.pairs import Pairs
from qspca._factors.regressions import (
    WIDEST_THOROUGH,
    Regressions,
    n_predictors,
    regress_on_all,
    regress_within_blocks,
)
from qspca._factors.rows import Columns
from qspca._q import observed_q
from qspca._ranking import ranked
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._spectrum.background import without_directions
from qspca._spectrum.eigen import LARGEST_WHOLE, LEADING_PAIRS, leading_eigenpairs
from qspca.solvers import ThresholdedLasso
from qspca.solvers._black_box import Solver
from qspca.solvers._contract import GramSolver

# An eigenvector with a smaller cosine than this to the background is as good as it was.
_APART = 0.1


@dataclass(frozen=True, eq=False)
class Searched:
    """The data, and what every stage needs of them. Each of those is worked out once, when it is first asked for."""

    prepared: Prepared
    #: A sample of the same rows, in memory or on a cluster; None if there are no rows.
    sample: Prepared | None
    solver: Solver
    #: Whether each variable is regressed only on those that resemble it.
    is_screened: bool
    runner: Runner
    #: Any leading eigenvectors that are known already.
    leading: Floats | None = None
    #: Those of the sample, where they stand in for the regressions on all the rows.
    known_regressions: Regressions | None = None

    def without(self, background: Floats) -> "Searched":
        """The same with these orthonormal rows projected out."""
        if not len(background):
            return self
        prepared = without_directions(self.prepared, background)
        if self.sample is None or self.sample is self.prepared:
            sample = None if self.sample is None else prepared
        else:
            sample = without_directions(self.sample, background)
        # The other eigenvectors are still such, unless the background is none of them.
        leading = self.leading
        if leading is not None:
            leading = leading[np.linalg.norm(leading @ background.T, axis=1) < _APART]
        return replace(self, prepared=prepared, sample=sample, leading=leading)

    def on_sample(self) -> "Searched":
        """The rows in which groups are sought: all of them, or only the sample if the table is very wide too."""
        if not self.is_screened or self.sample is None or self.sample is self.prepared:
            return self
        return replace(self, prepared=self.sample)

    @cached_property
    def correlations(self) -> Covariance:
        return as_correlations(self.covariance)

    @cached_property
    def covariance(self) -> Covariance:
        return self.pairs.covariance()

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.prepared)

    @cached_property
    def varying(self) -> Mask:
        return self.prepared.covariance.diagonal > 0

    @property
    def freedom(self) -> float:
        return self.pairs.freedom

    @cached_property
    def columns(self) -> Columns | None:
        return None if self.sample is None else Columns(self.sample, self.runner)

    @cached_property
    def leading_vectors(self) -> Floats:
        """Some two dozen leading eigenvectors, roughly."""
        if self.leading is not None and len(self.leading) >= LEADING_PAIRS // 2:
            return self.leading
        return leading_eigenpairs(self.covariance, LEADING_PAIRS, tolerance=0.1).vectors

    @cached_property
    def leading_variances(self) -> Floats:
        """Of the `correlations`, along each of the `leading_vectors`."""
        directions = unit_rows(self.leading_vectors * self.covariance.deviations)
        return np.einsum("rd,rd->r", self.correlations.rough_times(directions), directions)

    @cached_property
    def evidence(self) -> Evidence:
        order = ranked(self.regressions.row_energy)
        return Evidence(self.freedom, order[self.varying[order]], self.columns, self.pairs)

    @cached_property
    def regressions(self) -> Regressions:
        covariance = self.prepared.for_regression
        if self.known_regressions is not None:
            return self.known_regressions
        if not isinstance(self.solver, GramSolver):
            # A solver of the user's own gives Q alone, so the predictors come from the Lasso.
            q = observed_q(self.prepared, n_predictors(covariance), self.solver, self.runner)
            return regress_on_all(covariance, ThresholdedLasso(), self.runner)._replace(q=q)
        if not self.is_screened:
            return regress_on_all(covariance, self.solver, self.runner)
        return regress_within_blocks(covariance, self.leading_vectors, self.solver, self.runner)


def in_common_layout(prepared: Prepared, sample: Prepared | None, runner: Runner) -> Prepared:
    """Sparse, streamed and distributed tables of modest size as dense ones, so that they take the very same steps."""
    covariance, d = prepared.for_regression, prepared.covariance.n_features
    n, room = covariance.n_samples, memory.budget() // 32
    if isinstance(covariance, Wide) or prepared.items is not None:
        return prepared
    if sample is not None and n <= min(d, LARGEST_WHOLE) and n * d <= room and prepared.preprocessing.center:
        covariance = Wide(np.ascontiguousarray(sample.cells().weighted(sample.data.weights).dense().T) / np.sqrt(n), n)
    elif not covariance.is_stored and d <= WIDEST_THOROUGH and d * d <= room:
        covariance = Gram(all_rows(covariance, np.float64, runner), n)
    if prepared.filled is None:
        return replace(prepared, covariance=covariance)
    return replace(prepared, filled=covariance)
