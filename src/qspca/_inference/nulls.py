"""The one place that chooses a null. The choice rests on the cells and the options, never on how they are stored."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Gram, Prepared
from qspca._errors import InputError, Note, warn
from qspca._inference.depth import depth_direction, depth_trend
from qspca._inference.gaussian import Gaussian
from qspca._inference.nuisance import ratios, residuals, squared_lengths
from qspca._inference.permutation import ScaledSample, Shuffle, ShuffledCells, ShuffledInput, is_mostly_zeros
from qspca._inference.strata import Strata, covariates_of
from qspca._inference.subject_shuffle import SubjectShuffle
from qspca._inference.tables import Needs, Null, from_covariance, from_variables
from qspca._pipeline import lay_out
from qspca._preprocessing.chunks import has_gaps
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
from qspca._table import CovarianceMatrix, Data
from qspca._table.sample import sample_rows

# Every draw of `ScaledSample` stores its d x d matrix: 32 MB at this width.
_WIDEST_SCALED = 2000
# Residuals are dense. Of a large sparse table they are formed for as many rows as fill 270 MB, or for 2,000.
_MOST_DENSE_CELLS, _FEWEST_DENSE_ROWS = 2**25, 2000
# Beneath a broad factor, a test at level 0.05 rejected noise in 17% of tables with 6 subjects, and in 4% with 25.
_FEWEST_SUBJECTS = 12


class Comparison(NamedTuple):
    """A null, and the table that its draws stand for. A statistic must be computed on this one."""

    observed: Prepared
    null: Null
    #: What each variable of the caller's prepared data was divided by, to give `observed`.
    units: Floats
    n_background: int = 0

    def warn_if_sampled(self, whole: Prepared) -> None:
        """For a test that found nothing: say so if it saw only some of the rows."""
        used, total = self.observed.covariance.n_samples, whole.worth.n_counted
        if used < total:
            message = (
                f"The test rests on a sample of {used:,} of the {total:,} rows, so it can miss correlations "
                f"below about {5 / np.sqrt(self.observed.worth.kish_rows):.1g}."
            )
            warn(Note("sampled_rows", message))


def default_null(prepared: Prepared, needs: Needs) -> str:
    """Shuffling wherever there are rows to shuffle, unless the statistic is one that shuffling cannot change."""
    is_matrix = isinstance(prepared.data.values, CovarianceMatrix)
    return "gaussian" if is_matrix or needs.equal_variances else "permutation"


def choose_null(prepared: Prepared, name: str, needs: Needs, runner: Runner, cure: str = "") -> Comparison:
    """The ``"permutation"`` or ``"gaussian"`` null that is valid under the data's preprocessing.

    `cure` tells the user what to do if there are no rows to permute.
    """
    if prepared.preprocessing.ordinal:  # items are independent exactly if the variables behind them are
        prepared = lay_out(prepared.data, replace(prepared.preprocessing, ordinal=False), runner)
    prepared = set_background_aside(prepared, runner)
    if name == "gaussian":
        return _gaussian(prepared, needs, runner)
    sample = prepared.sample
    if sample is None:
        raise InputError(
            f"A permutation test needs the rows of the data, which a covariance matrix does not offer; {cure}."
        )
    sample = sample.rows_that_count()
    _warn_of_few_subjects(prepared)
    options, is_sparse = prepared.preprocessing, is_mostly_zeros(sample.values)
    needs_residuals = len(prepared.background) > 0 or options.counts
    if needs_residuals and is_sparse:
        sample = sample_rows(sample, max(_FEWEST_DENSE_ROWS, _MOST_DENSE_CELLS // sample.n_features))
    if needs_residuals or not (is_sparse or options.robust or sample.weights is not None or has_gaps(sample.values)):
        comparison = _of_shuffled_cells(prepared, sample, needs, runner)
    else:
        comparison = _of_shuffled_input(prepared, sample, needs, runner)
    if sample.values.shape[0] < prepared.covariance.n_samples and _can_scale(prepared, sample, needs, runner):
        return _of_scaled_sample(prepared, comparison.null, needs)
    return comparison


def _warn_of_few_subjects(prepared: Prepared) -> None:
    """Broad factors then follow the subjects' chance differences, which the null does not allow for."""
    options, subjects = prepared.preprocessing, prepared.worth.subjects
    if subjects is None or not len(prepared.background) or options.subject in options.adjust:
        return
    if (count := prepared.worth.n_units) < _FEWEST_SUBJECTS:
        message = (
            f"With only {count} subjects, broad factors cannot be told from the differences between them, so a test "
            "beyond those factors rejects too often."
        )
        warn(Note("few_subjects", message, f"To test within subjects, also adjust for {options.subject!r}.", True))


def _of_shuffled_cells(prepared: Prepared, sample: Data, needs: Needs, runner: Runner) -> Comparison:
    """Shuffle the residuals, and take covariates and background out of them again (Freedman and Lane's scheme)."""
    n, d = sample.values.shape
    if prepared.data.has_rows:  # a stream's sample is in memory whatever the budget, and must give the same verdict
        memory.require(8 * n * d, "A shuffled copy of the data", "use fewer variables, or allow more memory")
    options = replace(prepared.preprocessing, center=prepared.preprocessing.center or needs.correlations)
    rows = lay_out(sample, options, runner, store=False)
    variables = _scaled_variables(rows)
    background_scores = (prepared.background @ np.nan_to_num(variables)).T if len(prepared.background) else None
    covariates = covariates_of(sample, rows.steps, background_scores)

    design = np.empty((n, 0)) if rows.steps.adjust is None else rows.steps.adjust.regressors(sample.annotations)
    directions = np.empty((0, d))
    if options.counts:
        # Means taken out across subjects would leak into the differences within them, which are then shuffled apart.
        strata = Strata.of(n, covariates if rows.worth.subjects is None else ())
        variables, design = strata.centred(variables), np.column_stack([design, depth_trend(sample, strata)])
        directions = depth_direction(sample, rows)
    roots = None if rows.worth.weights is None else np.sqrt(rows.worth.weights)
    if roots is not None:  # a shuffle changes the weighted means, so they are taken out of every draw too
        variables, design = (
            variables * roots,
            np.column_stack([np.ones((n, int(options.center))), design]) * roots[:, None],
        )
    observed, nuisance = residuals(variables, prepared.background, design, directions)
    noise = np.where(np.isnan(variables), np.nan, nuisance.noise_behind(observed))

    units = rows.scale / prepared.scale
    if needs.correlations:
        std = np.sqrt(squared_lengths(observed))
        observed *= ratios(np.ones(d), std)[:, None]
        units *= std
    noise = noise if roots is None else noise / roots
    null = ShuffledCells(noise, squared_lengths(observed), _shuffle(rows, covariates), nuisance, needs, roots)
    return Comparison(from_variables(observed, n, needs, runner), null, units, len(prepared.background))


def _scaled_variables(rows: Prepared) -> Floats:
    """Of shape (d, n), with NaN in the gaps, and divided by the root of n so that products are covariances."""
    variables = np.ascontiguousarray(rows.steps.dense(rows.data).T)
    variables -= rows.mean[:, None]
    variables *= ((rows.variances > 0) / (rows.scale * np.sqrt(variables.shape[1])))[:, None]
    return variables


def _of_shuffled_input(prepared: Prepared, sample: Data, needs: Needs, runner: Runner) -> Comparison:
    """Shuffle the raw cells: every draw must go through gaps, robust and weights, and zeros stay unstored."""
    options = prepared.preprocessing
    if needs.correlations:
        options = replace(options, center=True, standardize=True)
    n = sample.values.shape[0]
    is_at_hand = options == prepared.preprocessing and prepared.data.has_rows and n == prepared.covariance.n_samples
    observed = prepared if is_at_hand else lay_out(sample, options, runner)
    null = ShuffledInput.of(sample, _shuffle(observed, covariates_of(sample, observed.steps)), options)
    return Comparison(observed, null, observed.scale / prepared.scale)


def _shuffle(rows: Prepared, covariates: list[Any]) -> Shuffle:
    """Among rows that are alike in these covariates, and with each subject's rows together. Weights stay in place."""
    if rows.worth.subjects is None:
        return Strata.of(rows.covariance.n_samples, covariates)
    return SubjectShuffle.of(rows.worth.subjects, covariates)


def _can_scale(prepared: Prepared, sample: Data, needs: Needs, runner: Runner) -> bool:
    """Whether shuffles of the sample can stand for all the rows. Otherwise the sample alone is tested, exactly."""
    options = prepared.preprocessing
    if needs.rows or len(prepared.background) or not options.center or prepared.data.n_features > _WIDEST_SCALED:
        return False
    if not prepared.worth.is_simple:  # chance correlations then do not shrink in step with the number of rows
        return False
    return ScaledSample.represents(lay_out(sample, options, runner, store=False), prepared)


def _of_scaled_sample(prepared: Prepared, of_sample: Null, needs: Needs) -> Comparison:
    """Set all the rows against the sample's shuffles."""
    whole = prepared.covariance
    observed, units = prepared, np.ones(whole.n_features)
    if needs.correlations:
        correlations = whole.dense() * np.outer(whole.inverse_deviations, whole.inverse_deviations)
        observed, units = from_covariance(Gram(correlations, whole.n_samples)), whole.deviations
    return Comparison(observed, ScaledSample(of_sample, observed.covariance.deviations, whole.n_samples), units)


def _gaussian(prepared: Prepared, needs: Needs, runner: Runner) -> Comparison:
    """Simulate normal columns. The table is prepared again where that is needed for its means or correlations."""
    options = prepared.preprocessing
    centring = replace(options, center=True, standardize=options.standardize or needs.correlations)
    centred = prepared if centring == options else lay_out(prepared.data, centring, runner)
    observed = set_background_aside(centred, runner) if needs.correlations else prepared
    background = observed.background
    means = (centred.mean - observed.mean) / observed.scale * (observed.covariance.diagonal > 0)
    means -= (background @ means) @ background
    variances = np.maximum(observed.covariance.diagonal - means**2, 0.0)
    freedom = max(centred.degrees_of_freedom - len(background), 1)
    null = Gaussian(variances, means, background, observed.covariance.n_samples, freedom, needs)
    return Comparison(observed, null, observed.scale / prepared.scale, len(background))
