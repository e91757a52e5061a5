"""The factor model's figures for a fit's own groups."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Prepared
from qspca._factor_model import Measurement, groups_of, measure_components
from qspca._ranking import strongest_first

#: The fields of `Standardised` in the JSON and in members.csv, where ``loading`` is the weight in the score.
STANDARDISED_COLUMNS = ("standardised_loading", "standardised_low", "standardised_high", "communality")


class Standardised(NamedTuple):
    """One member's standardised loading, its 95% interval and its communality. A figure that is left out is None."""

    loading: float | None
    low: float | None
    high: float | None
    communality: float | None


def measured(prepared: Prepared, components: Floats) -> Measurement:
    """These figures are an addition to the fit, so a failure here leaves them out, and says why."""
    groups = groups_of(components, "factor")
    # A report may be made of other rows than the fit's.
    if len(idle := np.flatnonzero(components.any(axis=0) & (prepared.variances == 0))):
        reason = f"There is no factor model, since {prepared.data.describe(idle)} does not vary in these rows."
        return replace(Measurement.blank(groups), problems=(reason,))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return measure_components(prepared, components)
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        reason = f"The factor model could not be fitted ({cause}), so its figures are left out. The factors stand."
        return replace(Measurement.blank(groups), problems=(reason,))


def standardised_members(measurement: Measurement, components: Floats) -> list[list[Standardised]]:
    """For each component, its members' figures in the order of `strongest_first`."""
    figures = np.column_stack([measurement.loading, measurement.low, measurement.high, measurement.communality])
    members = []
    for position, loadings in enumerate(components):
        own = measurement.factor == position
        rows = figures[own][np.searchsorted(measurement.variable[own], strongest_first(loadings))]
        members.append([Standardised(*map(known, row)) for row in rows])
    return members


def misfit_sentences(measurement: Measurement) -> list[str]:
    """Where the model fails most, in plain words; none if no single change would clearly help."""
    return list(measurement.worst_misfits)


def known(value: float) -> float | None:
    """None in place of a figure that is left out."""
    return float(value) if np.isfinite(value) else None
