"""The fitted steps that come before scaling, applied to a piece of rows in their order."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qspca._arrays import Floats, Indices
from qspca._errors import InputError
from qspca._preprocessing.adjust import Adjust, NormalEquations
from qspca._preprocessing.checks import check_cells
from qspca._preprocessing.chunks import stored, without_gaps, writable_copy
from qspca._preprocessing.counts import Counts, CountTally, row_totals
from qspca._preprocessing.design import Design
from qspca._preprocessing.extremes import Extremes
from qspca._preprocessing.options import Preprocessing
from qspca._preprocessing.robust import KEPT_RANK, Robust
from qspca._preprocessing.sparse_steps import count_totals
from qspca._runtime.runner import Runner
from qspca._table.data import Data, dense_copy
from qspca._table.passes import fold, transformed
from qspca._table.sample import sample_positions, sample_rows
from qspca._table.weights import require_some_weight

# The median of 1,000 rows is within 0.04 deviations of that of all; a narrow table can afford more.
_FEWEST_MEDIAN_ROWS, _MOST_MEDIAN_ROWS, _MEDIAN_CELLS = 1000, 10_000, 2**21
# The weights of a median of ratios need only be roughly right; this many rows give each to within 3%.
_RATIO_ROWS = 500


@dataclass(frozen=True, eq=False)
class Steps:
    """Counts, log, robust and adjust. A step that is None is skipped; the logarithm has nothing to fit."""

    options: Preprocessing
    counts: Counts | None = None
    robust: Robust | None = None
    adjust: Adjust | None = None
    #: What the user should be told of the fit. It is not saved.
    notes: tuple[str, ...] = ()

    @property
    def are_fitted(self) -> bool:
        """Whether any step has learnt from the data, and needs more of a row than the one cell."""
        return any(step is not None for step in (self.counts, self.robust, self.adjust))

    def apply(self, piece: Data) -> Any:
        """New cells, dense or sparse as they were, with NaN in the gaps. Sparse cells are not yet adjusted."""
        chunk = self._before_adjusting(piece)
        return chunk if self.adjust is None else self.adjust.apply(chunk, piece.annotations)

    def dense(self, piece: Data) -> Floats:
        """New dense cells after every step, with NaN in the gaps."""
        chunk = self._before_adjusting(piece)
        cells = dense_copy(chunk) if piece.is_sparse else chunk
        return cells if self.adjust is None else self.adjust.apply(cells, piece.annotations)

    def columns_needed(self, columns: Indices, n_features: int) -> Indices:
        """The raw columns that these columns are computed from."""
        if self.counts is not None:
            return np.arange(n_features)
        return columns if self.robust is None else np.union1d(columns, self.robust.spread_columns)

    def take_columns(self, columns: Indices) -> "Steps":
        """The steps for a table that has only these columns, in ascending order."""
        return replace(
            self,
            counts=self.counts and self.counts.take_columns(columns),
            robust=self.robust and self.robust.take_columns(columns),
            adjust=self.adjust and self.adjust.take_columns(columns),
        )

    def logged(self, piece: Data) -> Any:
        """New cells after counts and the logarithm."""
        if (rows := self._logged_sparse_counts(piece)) is not None:
            return rows
        chunk = _checked_copy(self.options, piece)
        if self.counts is not None:
            chunk = self.counts.apply(chunk)
        if self.options.takes_log:
            np.log1p(stored(chunk), out=stored(chunk))
        return chunk

    def after_log(self) -> "Steps":
        """The steps that remain for `logged` cells."""
        return replace(self, options=replace(self.options, counts=False, log1p=False), counts=None)

    def _before_adjusting(self, piece: Data) -> Any:
        """New cells after counts, log and robust, which all keep a sparse piece sparse."""
        only_caps = self.robust is not None and piece.is_sparse and self.robust.only_caps
        if only_caps and (rows := self._logged_sparse_counts(piece, self.robust and self.robust.high)) is not None:
            return rows
        chunk = self.logged(piece)
        return chunk if self.robust is None else self.robust.apply(chunk)

    def _logged_sparse_counts(self, piece: Data, ceilings: Any = None) -> Any:
        """In one visit to the values; None unless the piece is one of complete sparse counts."""
        if self.counts is None or not piece.is_sparse or (totals := count_totals(piece.values)) is None:
            return None
        return self.counts.logged_rows(piece.values, totals, ceilings)


def fit_steps(data: Data, options: Preprocessing, runner: Runner) -> Steps:
    """Fit each step to the output of those before it. A step takes one pass over the rows, or two."""
    steps = Steps(options)
    if data.is_stream and (options.robust or options.adjust) and next(data.pieces(), None) is None:
        return steps  # no rows to fit to, which is reported with the covariance
    if options.counts:
        tally = tally_counts(data, options, runner)
        which = data.only_in_totals, options.keeps_rare
        steps = Steps(options, tally.fitted(*which), notes=tuple(tally.notes(*which)))
    if options.robust:
        robust = robust_centers(data, steps, runner)
        steps = replace(steps, robust=robust.with_limits(extremes_about(robust, data, steps, runner)))
    if options.adjust:
        covariates = all_covariates(data, options)
        design = Design().with_rows(covariates)
        steps = with_adjustment(replace(steps, notes=(*steps.notes, *design.notes(covariates))), design, data, runner)
    return steps


def tally_counts(data: Data, options: Preprocessing, runner: Runner) -> CountTally:
    """One pass for the rows' totals and the rare variables, and for a deep table a sample for its size factors."""
    if data.was_logged:
        raise InputError("counts needs raw counts, and log1p was applied when the file was read; read it without.")
    tally = fold(data, partial(_tallied, options), partial(CountTally, data.n_features), runner, "Counting")
    if tally.weights:
        require_some_weight(sum(map(np.sum, tally.weights)), data.weight_name)
    if len(columns := tally.reference_candidates()):
        if data.is_stream:
            sample = sample_rows(data.take_columns(columns), _RATIO_ROWS)
        else:
            sample = sample_rows(data, _RATIO_ROWS).take_columns(columns)
        cells = dense_copy(sample.in_memory("Finding the rows' size factors").values)
        tally.fit_ratios(cells, sample_positions(tally.n_rows, _RATIO_ROWS), columns)
    return tally


def robust_centers(data: Data, before: Steps, runner: Runner) -> Robust:
    """`Robust` without its limits, from a sample of the rows that is the same in every layout."""
    size = int(np.clip(_MEDIAN_CELLS // data.n_features, _FEWEST_MEDIAN_ROWS, _MOST_MEDIAN_ROWS))
    sample = sample_rows(data, size)
    _ = sample.weights  # refuses a stream whose weights are all zero
    sample = sample.rows_that_count()
    if before.options.takes_log or sample.is_dask or sample.is_on_disk:
        return Robust.from_sample(transformed(sample, before.apply, runner), runner)
    # The raw cells will do, which spares a copy of a wide table; but they must be checked first.
    runner.each(lambda piece: check_cells(stored(piece.values), before.options), sample.pieces(keep_sparse=True))
    return Robust.from_sample(sample, runner)


def extremes_about(robust: Robust, data: Data, before: Steps, runner: Runner) -> Extremes:
    """From all the rows, as a sample would miss a group that is active in a few."""
    start = partial(Extremes, data.n_features, KEPT_RANK)
    return fold(data, partial(_deviations, before, robust), start, runner, "Finding outliers")


def all_covariates(data: Data, options: Preprocessing) -> pd.DataFrame:
    """The columns to adjust for. A stream is read once for them."""
    frames: list[Any] = [table.annotations for table in data.tables()] if data.is_stream else [data.annotations]
    frames = [frame[list(options.adjust)] for frame in frames]
    # pandas joins categories that differ between chunks as plain values, and numbers would become a straight line.
    categories = dict.fromkeys(frames[0].select_dtypes("category"), "category")
    return pd.concat(frames, ignore_index=True).astype(categories)


def normal_equations(design: Design, data: Data, before: Steps, runner: Runner) -> NormalEquations:
    start = partial(NormalEquations, design.n_columns, data.n_features)
    return fold(data, partial(_equations, before, design), start, runner, "Adjusting")


def with_adjustment(steps: Steps, design: Design, data: Data, runner: Runner) -> Steps:
    """`steps`, with the covariates' effects fitted to `data` afresh."""
    before = replace(steps, adjust=None)
    return replace(steps, adjust=normal_equations(design, data, before, runner).fitted(design))


def _checked_copy(options: Preprocessing, piece: Data) -> Any:
    """The piece's cells, for the steps to overwrite."""
    chunk = writable_copy(piece.values)
    check_cells(stored(chunk), options)
    return chunk


def _tallied(options: Preprocessing, piece: Data) -> CountTally:
    if piece.is_sparse and (totals := count_totals(piece.values)) is not None:
        return CountTally.of(piece.values, totals, piece.given_weights)
    chunk = without_gaps(_checked_copy(options, piece))
    return CountTally.of(chunk, row_totals(chunk), piece.given_weights)


def _deviations(before: Steps, robust: Robust, piece: Data) -> Any:
    """How many rows share a value is a matter of evidence, so a weight counts only if it is zero."""
    chunk = robust.deviations(before.apply(piece.rows_that_count()))
    # A sparse piece is long, so it is worth summing up on its own thread.
    return Extremes(piece.n_features, KEPT_RANK).add(chunk) if piece.is_sparse else chunk


def _equations(before: Steps, design: Design, piece: Data) -> NormalEquations:
    return NormalEquations.of(design, piece.annotations, before.apply(piece), piece.given_weights)
