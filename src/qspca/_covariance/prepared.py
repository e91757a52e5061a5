"""A covariance together with the rows and the preprocessing it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices
from qspca._covariance.base import Covariance
from qspca._covariance.cells import Cells, recomputed_cells, stored_cells
from qspca._covariance.layout import Layout, choose_layout
from qspca._covariance.ordinal import Items
from qspca._covariance.partitioned import Partitioned
from qspca._covariance.unequal import WeightTally
from qspca._covariance.worth import Worth
from qspca._errors import InputError
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.extremes import Ranges
from qspca._preprocessing.scoring import Scorer
from qspca._preprocessing.steps import with_adjustment
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._table.data import CovarianceMatrix, Data
from qspca._table.passes import fold
from qspca._table.sample import Reservoir, sample_positions, sample_rows, sample_size

Result = TypeVar("Result")

# One figure for a whole table must hold for nearly all its variables, but a few that differ only between subjects,
# as the genes of the Y chromosome do, must not make thousands of cells count as a handful of donors.
_SHARE_WORTH_LESS = 0.05


@dataclass(frozen=True, eq=False)
class Prepared:
    """The covariance of ``(steps(X) - mean) / scale``, and where it came from."""

    covariance: Covariance
    mean: Floats
    scale: Floats
    data: Data
    preprocessing: Preprocessing
    #: With pairwise cells: the mean-filled covariance, since a regression needs a semi-definite one.
    filled: Covariance | None = None
    #: Orthonormal rows B of shape (b, d): `covariance` is that of ``x - (x B') B``.
    background: Floats = field(default_factory=lambda: np.empty((0, 0)))
    #: Of each variable before any background was set aside; by default the diagonal of `covariance`.
    variances: Floats = field(default_factory=lambda: np.empty(0))
    #: `Steps`; by default those of `preprocessing` that need no fitting.
    steps: Any = None
    #: The layout as it was made, if it keeps the preprocessed rows.
    row_layout: Covariance | None = None
    #: What `partial_fit` kept of rows that are gone.
    reservoir: Reservoir | None = None
    ranges: Ranges | None = None
    weight_tally: WeightTally | None = None
    #: Present where `covariance` is polychoric.
    items: Items | None = None
    #: Signs that the rows are not independent, a sentence each. They qualify every verdict on these data.
    row_notes: tuple[str, ...] = ()
    #: Signs that the cells are not what the options take them for.
    cell_notes: tuple[str, ...] = ()
    #: The `Excerpt` that those come from, kept for the checks after a fit.
    excerpt: Any = None
    # What was read again from a stream. Copies share it, so that each pass is made once.
    _reread: dict[tuple[str, Data], Any] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout, steps: Steps) -> "Prepared":
        """From a layout of the rows after `steps`."""
        covariance, scale, data, filled, items = layout
        # A layout has multiplied each row by the root of its weight, which cannot be undone where that is zero.
        rows = covariance if covariance.keeps_rows and not data.weight_name else None
        return cls(
            covariance, scale.mean, scale.scale, data, steps.options, filled, steps=steps, row_layout=rows, items=items
        )

    def __post_init__(self) -> None:
        if not len(self.background):
            object.__setattr__(self, "background", np.empty((0, self.covariance.n_features)))
        if not len(self.variances):
            object.__setattr__(self, "variances", self.covariance.diagonal)
        if self.steps is None:
            object.__setattr__(self, "steps", Steps(self.preprocessing))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be told of the preprocessing, the rows and the cells."""
        return (*self.steps.notes, *self.row_notes, *self.cell_notes)

    @property
    def for_regression(self) -> Covariance:
        return self.filled or self.covariance

    @property
    def total_variance(self) -> float:
        """Before any background was set aside."""
        return float(self.variances.sum())

    @cached_property
    def worth(self) -> Worth:
        """The subjects, weights and gaps of the `n_rows_at_hand` rows. A stream that has any is read again."""
        options, n, n_at_hand = self.preprocessing, self.covariance.n_samples, self.n_rows_at_hand
        may_have_gaps = options.missing != "error"
        if not n_at_hand or not (options.sampling or may_have_gaps):
            return Worth(n, n_at_hand)
        rows: Any = self.data if self.data.has_rows else self.sample
        worth = replace(Worth.of(rows.annotations, options, n_at_hand), gapped=rows if may_have_gaps else None)
        if n_at_hand == n or worth.weights is None:
            return replace(worth, n_rows=n)
        # The sample may well lack the heaviest rows.
        weights = (table.given_weights for table in self.data.tables()) if self.weight_tally is None else ()
        tally = self.weight_tally or self._once("weights", lambda: WeightTally().with_weights(weights))
        return replace(worth, n_rows=n, tally=tally)

    def worth_of_every_row(self) -> Worth:
        """`worth` with all of a stream's rows at hand, for which it is read again."""
        n = self.covariance.n_samples
        if not (self.data.is_stream and self.preprocessing.sampling):
            return self.worth if self.data.has_rows else Worth(n, n)
        annotations: list[Any] = [table.annotations for table in self.data.tables()]
        return Worth.of(pd.concat(annotations), self.preprocessing, n)

    @property
    def degrees_of_freedom(self) -> int:
        """The rows that count, less one for centring and one for each independent term that was regressed out."""
        n = self.covariance.n_samples if self.preprocessing.weights is None else self.worth.n_counted
        return n - self._n_removed_terms

    @cached_property
    def effective_freedom(self) -> float:
        """What the rows are worth in a search: noise then looks no stronger than in so many independent, equal rows.

        It is `degrees_of_freedom` for Pearson's correlations of such rows. With subjects, weights or polychoric
        correlations it is less, and holds for all but a few of the variables. For gaps, see `Worth.overlap`.
        """
        if not self.preprocessing.sampling and self.items is None:
            return float(self.degrees_of_freedom)
        varying = self.variable_freedom[self.variances > 0]
        if not len(varying):
            return float(self.degrees_of_freedom)
        return float(np.quantile(varying, _SHARE_WORTH_LESS)) * self.worth.share_in_search(len(varying))

    @property
    def effective_rows(self) -> int:
        """The number of independent, equal rows that have the `effective_freedom`."""
        return self._n_removed_terms + round(self.effective_freedom)

    @cached_property
    def variable_freedom(self) -> Floats:
        """For each variable, one over the variance of its correlation with an unrelated one like it.

        For a pair, the geometric mean of the two errs on the safe side.
        """
        freedom = np.full(self.covariance.n_features, float(self.degrees_of_freedom))
        if self.preprocessing.weights is not None:
            centring = int(self.preprocessing.center)
            freedom *= (self.worth.kish_rows - centring) / max(self.worth.n_counted - centring, 1)
        if self.preprocessing.subject is not None:
            rows = self._sampled()
            freedom /= 1 + freedom * rows.worth.excess_variances(rows.cells().without(self.background), rows._terms())
        return freedom if self.items is None else freedom * self.items.information**2

    @property
    def variance_factor(self) -> float:
        """Turns a variance into the one users see: divisor n - 1 as in PCA, but a correlation's scale stays."""
        if self.preprocessing.standardize:
            return 1.0
        n = self.covariance.n_samples if self.preprocessing.weights is None else self.worth.kish_rows
        return n / (n - 1)

    @property
    def constant_columns(self) -> Indices:
        """The variables left with no variance, apart from those that `counts` set aside and has told of."""
        idle = np.flatnonzero(self.variances == 0)
        return idle if self.steps.counts is None else np.setdiff1d(idle, self.steps.counts.rare)

    @property
    def n_rows_at_hand(self) -> int:
        """How many rows `of_rows` can choose from: all, those of `sample`, or none for a covariance matrix."""
        if self.data.has_rows:
            return self.covariance.n_samples
        return min(self.covariance.n_samples, sample_size(self.data.n_features)) if self._had_rows else 0

    @cached_property
    def sample(self) -> Data | None:
        """A uniform sample of the raw rows with their covariates, in memory, in order, and the same in any layout.

        It holds every row where they are few, and is None for a covariance matrix. A stream is read again for it.
        """
        if self.reservoir is not None:
            return self.reservoir.sample(self.data)
        if not self._had_rows:
            return None
        rows = self._once("sample", lambda: sample_rows(self.data, sample_size(self.data.n_features)))
        return rows.in_memory("A sample of the rows", "allow more memory")

    @cached_property
    def peaks(self) -> Floats | None:
        """Each variable's largest ``|x - mean|`` over all rows, in its own deviations.

        None for a covariance matrix, with missing cells, and after counts, robust or adjust.
        """
        if not self._had_rows or self.steps.are_fitted:
            return None
        ranges = self.ranges or fold(self.data, self.steps.apply, Ranges, Runner.current())
        farthest = np.maximum(ranges.high - self.mean, self.mean - ranges.low) / self.scale
        if np.isnan(farthest).any():
            return None
        return np.divide(farthest, np.sqrt(self.variances), out=np.zeros_like(farthest), where=self.variances > 0)

    def cells(self, keep_gaps: bool = False) -> Cells:
        """The preprocessed rows in memory, with any background projected out; sparse data stay sparse.

        A missing cell is at its column's mean. With `keep_gaps` it is NaN, the cells are dense and new, and the
        background is still in them.
        """
        if self.row_layout is None or isinstance(self.row_layout, Partitioned) or keep_gaps:
            data = self.data.in_memory("Looking at single rows")
            cells = recomputed_cells(data, self.steps, self.mean, self.scale, self.variances > 0, keep_gaps)
        else:
            cells = stored_cells(self.row_layout, self.data, self.steps)
        return cells if keep_gaps else cells.without(self.background)

    def scores(self, weights: Floats, runner: Runner) -> Floats:
        """``cells @ weights.T`` of shape (n, r), without holding the cells. A stream is read again."""
        if len(self.background):
            weights = weights - (weights @ self.background.T) @ self.background
        if self.row_layout is not None:
            return stored_cells(self.row_layout, self.data, self.steps).times(weights)
        scorer = Scorer(self.steps, self.mean, self.scale, weights * (self.variances > 0))
        needed = self.steps.columns_needed(scorer.used, self.data.n_features)
        if len(needed) in (0, self.data.n_features):
            return scorer.scores(self.data, runner)
        return scorer.take_columns(needed).scores(self.data, runner, needed)

    def of_rows(self, rows: Indices, runner: Runner, store: bool = True) -> "Prepared":
        """Some of the `n_rows_at_hand` rows, with the background back in them.

        Counts and robust stay as they were fitted. The covariates' effects, the mean and the scale are those of
        these rows, so that disjoint sets of rows are independent and their degrees of freedom are right.
        """
        source = self.data if self.data.has_rows else self.sample
        if source is None:
            raise InputError("Resampling needs rows of data, which a covariance matrix lacks; pass the data.")
        is_large = not store and self.data.has_rows  # a stream's sample is bounded, and cheap to copy
        data, steps = source.view_rows(rows) if is_large else source.take_rows(rows), replace(self.steps, notes=())
        if steps.adjust is not None:
            steps = with_adjustment(steps, steps.adjust.design, data, runner)
        return Prepared.of(choose_layout(data, steps, runner, store), steps)

    def halves(self, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """Two random halves of the rows at hand, each ascending, for `of_rows`. A subject's rows stay together."""
        return self.worth.split((self.n_rows_at_hand + 1) // 2, rng)

    def matrix(self, purpose: str) -> Floats:
        """`cells` as a new dense array, by columns, for a regression: each row times the root of any weight."""
        shape = self.data.in_memory(purpose, "use a built-in solver").values.shape
        memory.require(32 * np.prod(shape, dtype=float), purpose, "use a built-in solver")
        return np.asfortranarray(self.cells().weighted(self.data.weights).dense())

    def _once(self, name: str, read: Callable[[], Result]) -> Result:
        """``read()``, which for a stream is kept."""
        if not self.data.is_stream:
            return read()
        if (name, self.data) not in self._reread:
            self._reread[name, self.data] = read()
        return self._reread[name, self.data]

    def _sampled(self) -> "Prepared":
        """The rows of `sample`, with the background back in them."""
        n, size = self.n_rows_at_hand, sample_size(self.data.n_features)
        if self.data.has_rows and n <= size:
            return replace(self, background=self.background[:0])
        return self.of_rows(sample_positions(n, size), Runner.current(), store=False)

    @property
    def _n_removed_terms(self) -> int:
        return bool(self.preprocessing.center) + (0 if self.steps.adjust is None else self.steps.adjust.rank)

    def _terms(self) -> Floats:
        """The constant and the covariates that were regressed out of the rows, uncorrelated and of mean square 1."""
        n, adjust = self.covariance.n_samples, self.steps.adjust
        terms = np.ones((n, int(self.preprocessing.center)))
        if adjust is not None:
            terms = np.hstack([terms, adjust.regressors(self.data.annotations)])
        return terms

    @property
    def _had_rows(self) -> bool:
        return self.reservoir is not None or not isinstance(self.data.values, CovarianceMatrix | None)
