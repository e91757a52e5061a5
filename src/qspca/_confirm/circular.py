"""Whether a table holds the rows that a model was fitted to. A model keeps no rows, only their number and moments."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtr

from qspca._arrays import Indices
from qspca._confirm.holding import with_quick_products
from qspca._covariance import Prepared
from qspca._errors import InputError
from qspca._factor_model.members import correlations_among
from qspca._model import SparseEstimator
from qspca._pipeline import lay_out
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._spectrum.damping import Damping
from qspca._spectrum.eigen import LEADING_PAIRS, ROUGH_TOLERANCE, leading_eigenpairs
from qspca._table import CovarianceMatrix

# Figures that agree to this share are the same but for rounding in a file. Two samples differ by far more.
_SAME = 1e-5
# The logarithm of a deviation differs between two samples by about 1 / sqrt(n). Within this share of that, the rows are
# the same, though rounded or winsorised a little differently.
_NEARLY_SAME = 0.03
# How often an independent sample may be taken for the training rows.
_FALSE_ALARM = 1e-4
# Means that differ among the variables by less than this share of their sampling variance were made equal.
_EQUALISED = 0.01
_PROBES = 32

SAME_ROWS = "these are the rows that the model was fitted to"
SHARED_ROWS = (
    "the variables' means are closer to those of the model's own rows than an independent sample's would be, so the "
    "two seem to share rows"
)


def why_circular(model: SparseEstimator, prepared: Prepared, places: Indices, runner: Runner) -> str | None:
    """`SAME_ROWS`, `SHARED_ROWS` or None. `places` has the column of each of the model's variables, or -1."""
    table, places = _as_in_the_fit(model, prepared, places, runner)
    ours = np.flatnonzero((places >= 0) & model._analysed & (table.variances[places] > 0))
    if not len(ours):
        return None
    if table.covariance.n_samples == model.n_samples_ and (
        _has_same_scales(model, table, ours, places[ours]) or _has_same_first_score(model, table, places)
    ):
        return SAME_ROWS
    return SHARED_ROWS if _closeness_p_value(model, table, ours, places[ours]) < _FALSE_ALARM else None


def _as_in_the_fit(
    model: SparseEstimator, prepared: Prepared, places: Indices, runner: Runner
) -> tuple[Prepared, Indices]:
    """The model's variables under the model's options, and their new places; the table as it is if that cannot be."""
    data, options, present = prepared.data, model._preprocessing, places >= 0
    # A model of a covariance matrix had no rows to winsorise.
    robust, log1p = model._steps.robust is not None, options.log1p and not data.was_logged
    weights = options.weights if options.weights in data.covariates else None
    options = replace(options, robust=robust, log1p=log1p, subject=None, weights=weights)
    if options.missing == "error":
        options = replace(options, missing=prepared.preprocessing.missing)
    if prepared.covariance.n_samples != model.n_samples_:  # only the means will count, so spare the pairs
        options = replace(options, missing=prepared.preprocessing.missing, ordinal=False)
    is_ready = _cell_options(options) == _cell_options(prepared.preprocessing) and present.sum() == data.n_features
    if is_ready or isinstance(data.values, CovarianceMatrix) or not set(options.adjust) <= set(data.covariates):
        return prepared, places
    try:
        table = lay_out(replace(data, weight_name=weights).take_columns(places[present]), options, runner, store=False)
    except InputError:  # cells that the model's options refuse are not those it was fitted to
        return prepared, places
    return table, np.where(present, np.cumsum(present) - 1, -1)


def _cell_options(options: Preprocessing) -> Preprocessing:
    return replace(options, subject=None, background=0, keeps_rare=options.keeps_rare and options.counts)


def _has_same_scales(model: SparseEstimator, table: Prepared, ours: Indices, theirs: Indices) -> bool:
    """Two tables that were standardised beforehand have the same scales, so these must differ more among themselves."""
    logs, error = np.log(model.scale_[ours]), 1 / np.sqrt(model.n_samples_)
    most = np.quantile(np.abs(np.log(table.scale[theirs]) - logs), 0.75, method="higher")
    return bool(max(most, _SAME) < _NEARLY_SAME * min(error, logs.std()))


def _has_same_first_score(model: SparseEstimator, table: Prepared, places: Indices) -> bool:
    """The variance of a score of standardised variables does not depend on their units."""
    weights = model.components_[0] - (model.background_ @ model.components_[0]) @ model.background_
    used = np.flatnonzero(weights)
    if (places[used] < 0).any():
        return False
    variance = table.covariance.variance(places[used], weights[used]) * table.variance_factor
    return bool(np.isclose(variance, model.explained_variance_[0], _SAME, 0))


def _closeness_p_value(model: SparseEstimator, table: Prepared, ours: Indices, theirs: Indices) -> float:
    """The chance that an independent sample from the very same population has means this close to the model's.

    Their difference has the covariance of a row times ``1 / n + 1 / n'``; each shared row takes ``2 / n n'`` off that.
    Its squared length is matched to a chi-square, with the broad factors weakened so that many directions count.
    """
    deviations = table.scale[theirs] * np.sqrt(table.variances[theirs])
    variance = 1 / model.n_samples_ + 1 / table.covariance.n_samples
    if np.var(model.mean_[ours]) <= _EQUALISED * variance * np.median(deviations) ** 2:
        return 1.0
    correlations = correlations_among(with_quick_products(table).for_regression, theirs)
    damping = Damping.capped(leading_eigenpairs(correlations, LEADING_PAIRS, ROUGH_TOLERANCE), 1.0)
    capped, difference = damping.covariance(correlations), (table.mean[theirs] - model.mean_[ours]) / deviations
    distance = np.sum(damping.of_columns(difference[:, None]) ** 2) / variance
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(ours)))
    trace, squares = capped.diagonal.sum(), np.sum(capped.times(probes) ** 2) / _PROBES
    return float(chdtr(trace**2 / squares, distance * trace / squares))
