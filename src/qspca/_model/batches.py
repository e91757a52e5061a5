"""The running sums behind `partial_fit`."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from qspca._covariance import Prepared, Worth
from qspca._covariance.from_rows import accumulate
from qspca._covariance.layout import from_moments
from qspca._covariance.moments import Moments
from qspca._covariance.prepared import sample_size
from qspca._covariance.unequal import WeightTally
from qspca._errors import InputError
from qspca._model.columns import are_same_columns
from qspca._pipeline import reviewed
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.adjust import NormalEquations
from qspca._preprocessing.checks import naming_bad_columns
from qspca._preprocessing.counts import CountTally
from qspca._preprocessing.design import Design
from qspca._preprocessing.extremes import Extremes, Ranges
from qspca._preprocessing.robust import KEPT_RANK
from qspca._preprocessing.steps import all_covariates, extremes_about, normal_equations, robust_centers, tally_counts
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data
from qspca._table.passes import fold
from qspca._table.sample import Reservoir


@dataclass(eq=False)
class _Sums:
    """All that is summed over the rows. Rare variables and covariates are taken out only at the end."""

    #: The counts' target and the medians are fixed. The limits of `robust` follow the extremes seen so far.
    steps: Steps
    moments: Moments
    ranges: Ranges
    tally: CountTally
    extremes: Extremes
    design: Design
    equations: NormalEquations
    weights: WeightTally = field(default_factory=WeightTally)

    @classmethod
    def empty(cls, sample: Data, options: Preprocessing, runner: Runner) -> "_Sums":
        """Sums of no rows, with what must be fixed beforehand taken from `sample`."""
        steps, d = Steps(options), sample.n_features
        if options.counts:
            steps = Steps(options, replace(tally_counts(sample, options, runner).fitted(), rare=np.empty(0, np.int64)))
        if options.robust:
            steps = replace(steps, robust=robust_centers(sample, steps, runner))
        return cls(steps, Moments(d), Ranges(), CountTally(d), Extremes(d, KEPT_RANK), Design(), NormalEquations(1, d))

    def add(self, batches: list[Data], options: Preprocessing, runner: Runner) -> None:
        """Take in these tables, after the limits of `robust` have seen them all."""
        steps = replace(self.steps, options=options)
        if steps.robust is not None:
            for data in batches:
                self.extremes.merge(extremes_about(steps.robust, data, replace(steps, robust=None), runner))
            steps = replace(steps, robust=steps.robust.with_limits(self.extremes))
        for data in batches:
            self.moments.merge(accumulate(data, steps, runner))
            if options.weights is not None:
                parts = data.tables() if data.is_stream else [data]
                self.weights = self.weights.with_weights(part.given_weights for part in parts)
            if options.counts:
                self.tally.merge(tally_counts(data, options, runner))
            if options.adjust:
                self.design = self.design.with_rows(all_covariates(data, options))
                self.equations.merge(normal_equations(self.design, data, steps, runner))
            if not steps.are_fitted:
                self.ranges.merge(fold(data, partial(Steps.apply, steps), Ranges, runner))
        if options.adjust and not self.moments.is_complete:
            raise InputError("partial_fit cannot adjust where cells are missing; use fit, on read_chunks if need be.")
        self.steps = steps


@dataclass(frozen=True, eq=False)
class Batches:
    """What has been seen so far. `columns` describes the first batch, without its rows."""

    columns: Data
    reservoir: Reservoir
    sums: _Sums

    def can_fit(self, n_components: int) -> bool:
        """Whether the rows so far vary, outnumber the components and covariates, and are of two subjects or more."""
        moments, options = self.sums.moments, self.sums.steps.options
        n_counted = moments.n_samples if options.weights is None else self.sums.weights.n_rows
        if n_counted - self.sums.equations.rank <= n_components or not moments.products.diagonal().any():
            return False
        if not options.sampling:
            return True
        sample = self.reservoir.sample(self.columns)
        return Worth.of(sample.annotations, options, sample.values.shape[0]).n_units > 1 and moments.effective_rows >= 2

    def prepared(self) -> Prepared:
        """All the rows so far."""
        sums, steps, moments = self.sums, self.sums.steps, deepcopy(self.sums.moments)
        equations = deepcopy(sums.equations)
        if steps.counts is not None:
            keeps_rare = steps.options.keeps_rare
            rare = sums.tally.fitted(keeps_rare=keeps_rare).rare
            notes = tuple(sums.tally.notes(keeps_rare=keeps_rare))
            steps = replace(steps, counts=replace(steps.counts, rare=rare), notes=notes)
            moments.clear(rare)
            equations.products[:, rare] = 0.0
        if steps.options.adjust:
            adjust = equations.fitted(sums.design)
            covariates = all_covariates(self.reservoir.sample(self.columns), steps.options)
            steps = replace(steps, adjust=adjust, notes=(*steps.notes, *sums.design.notes(covariates)))
            moments.products -= moments.total_weight * (adjust.effects.T @ adjust.effects)
        prepared = Prepared.of(from_moments(moments, self.columns, steps), steps)
        return reviewed(replace(prepared, reservoir=self.reservoir, ranges=sums.ranges, weight_tally=sums.weights))


def with_batch(seen: Batches | None, data: Data, options: Preprocessing, runner: Runner) -> Batches:
    """New sums; `seen` still stands for the earlier rows."""
    if isinstance(data.values, CovarianceMatrix):
        raise InputError("partial_fit takes rows of data; pass a covariance matrix to fit.")
    if options.ordinal:
        raise InputError("ordinal needs all the rows at once, which partial_fit does not keep; use fit.")
    if seen is not None:
        _check_same(seen, data, options)
    if options.subject is not None:
        for table in data.tables() if data.is_stream else [data]:
            # Refuses a missing subject before the batch is taken in. One batch may well have no weight.
            _ = Worth.of(table.annotations, replace(options, weights=None), table.values.shape[0]).units
    columns = replace(data, values=None, annotations=None, index=None) if seen is None else seen.columns
    earlier = Reservoir(sample_size(data.n_features)) if seen is None else seen.reservoir
    with naming_bad_columns(data, options):
        reservoir = earlier.with_rows(data)
        # While every row is still at hand, start afresh: a small first batch then fixes nothing for good.
        if seen is None or (earlier.holds_every_row and (options.counts or options.robust)):
            sums = _Sums.empty(reservoir.sample(columns), options, runner)
            sums.add([data] if seen is None else [earlier.sample(columns), data], options, runner)
        else:
            sums = deepcopy(seen.sums)
            sums.add([data], options, runner)
    return Batches(columns, reservoir, sums)


def _check_same(seen: Batches, data: Data, options: Preprocessing) -> None:
    """Refuse a batch that cannot be summed with the earlier ones."""
    first, earlier = seen.columns, seen.sums.steps.options
    if not are_same_columns(first.column_keys, data.column_keys):
        raise InputError("The columns' names or order differ from the first batch's; give every batch the same ones.")
    fixed = ("counts", "robust", "adjust", "subject", "weights")
    changed = [name for name in fixed if getattr(options, name) != getattr(earlier, name)]
    if (options.log1p or data.was_logged) != (earlier.log1p or first.was_logged):
        changed.append("log1p")
    if changed:
        raise InputError(f"{changed[0]} differs from the earlier batches'; keep it the same, or start a new model.")
