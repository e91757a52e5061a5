"""From groups and a table to the figures of the factor model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._errors import Note
from qspca._factor_model.estimates import names_of, why_not_jointly
from qspca._factor_model.faults import problems_of, reasons_for, too_small, worst_misfits
from qspca._factor_model.fitting import Fitted, Method, fitted_apart, fitted_together
from qspca._factor_model.intervals import correlation_interval, plain_interval, share_interval
from qspca._factor_model.members import MemberData
from qspca._factor_model.misfit import Misfits
from qspca._factor_model.model import NO_PAIRS, GivenGroup, Pattern, groups_of
from qspca._factor_model.sampling import ErrorsFrom

#: With fewer rows than this, plus one, a correlation has no standard error.
LEAST_FREEDOM = 3
# Beside a search, the factor model is an extra that must cost little. This many hold 150 items in 15 scales.
_MOST_PARAMETERS_BESIDE_A_SEARCH = 450


class CorrelatedErrors(NamedTuple):
    """A row for each pair of columns that was set free, with its errors' correlation and the ends of its interval."""

    pairs: Indices = NO_PAIRS
    figures: Floats = np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class Measurement:
    """The figures for r groups. Whatever is left out is NaN, or absent from `fit`."""

    #: For each member of each group, in the order given: the group's position, and the member's column.
    factor: Indices
    variable: Indices
    #: For each of those: the standardised loading, its standard error, its 95% interval, and the share of the
    #: variable's variance that the factors explain.
    loading: Floats
    standard_error: Floats
    low: Floats
    high: Floats
    communality: Floats
    #: McDonald's omega of each group's sum of standardised members, with the reversed ones turned round.
    reliability: Floats
    correlations: Floats
    #: The low and the high ends of those two, along the first axis.
    reliability_interval: Floats
    correlation_interval: Floats
    fit: dict[str, float] = field(default_factory=dict)
    correlated_errors: CorrelatedErrors = field(default_factory=CorrelatedErrors)
    #: With factors by the groups' positions, and variables by their columns.
    misfits: Misfits = field(default_factory=Misfits.none)
    #: A sentence for each of the few that matter most.
    worst_misfits: tuple[str, ...] = ()
    #: Whether the groups were fitted together, rather than each on its own.
    is_joint: bool = False
    #: A sentence for each figure that is left out or is made another way, with the reason. These are routine.
    reasons: tuple[str, ...] = ()
    #: A sentence for each fault of the model or the data, which the user should be warned of.
    problems: tuple[str, ...] = ()
    #: How the standard errors were made.
    errors_from: ErrorsFrom = "sandwich"

    @classmethod
    def blank(cls, groups: Sequence[GivenGroup]) -> "Measurement":
        """With every figure left out."""
        r = len(groups)
        variable = np.concatenate([np.empty(0, dtype=np.int64), *(group.members for group in groups)])
        factor = np.repeat(np.arange(r), [len(group.members) for group in groups])
        loading, error, low, high, communality = np.full((5, len(variable)), np.nan)
        # Views of one number, so that thousands of gene sets cost no r x r array.
        between, ends = np.broadcast_to(np.nan, (r, r)), np.broadcast_to(np.nan, (2, r, r))
        of_groups = np.full(r, np.nan), between, np.full((2, r), np.nan), ends
        return cls(factor, variable, loading, error, low, high, communality, *of_groups)


class Measured(NamedTuple):
    """The figures, and for those who would compute more: which groups were fitted, and their fit."""

    measurement: Measurement
    groups: Indices = np.empty(0, dtype=np.int64)
    fitted: Fitted | None = None


def measure_components(prepared: Prepared, components: Floats, noun: str = "factor") -> Measurement:
    """`measure` for a fitted model's own groups, with its signs. Messages count them from 1."""
    method = Method(prepared.preprocessing.ordinal, most_parameters=_MOST_PARAMETERS_BESIDE_A_SEARCH)
    return measure(prepared, groups_of(components, noun), method).measurement


def measure(prepared: Prepared, groups: Sequence[GivenGroup], method: Method) -> Measured:
    """Fit the factor model to groups whose members are not constant. Nothing is warned of.

    `prepared` should have its background still in it, as `prepare` returns it.
    """
    result, sizes = Measurement.blank(groups), np.array([len(group.members) for group in groups], dtype=np.int64)
    if prepared.degrees_of_freedom < LEAST_FREEDOM:
        return Measured(replace(result, reasons=(Note("left_out", "There are too few rows for a factor model."),)))
    chosen: Indices = np.flatnonzero(sizes >= 2)
    obstacle = why_not_jointly([groups[k] for k in chosen], prepared.degrees_of_freedom) if len(chosen) > 1 else None
    if obstacle or len(chosen) == 1:
        chosen = np.flatnonzero(sizes >= 3)
    if len(small := np.setdiff1d(np.arange(len(groups)), chosen)):
        result = replace(result, problems=(too_small(names_of(groups, small)),))
    if not len(chosen):
        return Measured(result)
    used = [groups[k] for k in chosen]
    columns, pattern = Pattern.over([group.members for group in used])
    members = MemberData.of(prepared, columns, method.ordinal)
    pairs = np.sort(np.searchsorted(columns, method.pairs[np.isin(method.pairs, columns).all(axis=1)]), axis=1)
    method = method._replace(pairs=pairs)
    fitted = fitted_apart(members, pattern, method, obstacle) if obstacle else fitted_together(members, pattern, method)
    result = _filled(result, chosen, fitted, fitted.estimates.directions(used))
    result = replace(
        result,
        fit=fitted.indices,
        worst_misfits=tuple(worst_misfits(result.misfits, fitted.indices, groups, prepared.data)),
        is_joint=fitted.obstacle is None,
        errors_from=fitted.sampling.errors_from,
        reasons=tuple(reasons_for(fitted)),
        problems=(*result.problems, *problems_of(fitted, used, prepared.data)),
    )
    return Measured(result, chosen, fitted)


def _filled(blank: Measurement, chosen: Indices, fitted: Fitted, turn: Floats) -> Measurement:
    """With the figures of the `chosen` groups, each factor turned by its sign."""
    estimates, sampling, pattern = fitted.estimates, fitted.sampling, fitted.estimates.pattern
    places, loadings = np.isin(blank.factor, chosen), estimates.loadings * turn[pattern.factor]
    # On the boundary an estimate is not normal, and its standard error means nothing.
    errors = np.where(estimates.is_at_one, np.nan, sampling.loadings)
    # A variable's only loading is a correlation. One of several may pass 1.
    is_correlation = (np.bincount(pattern.variable)[pattern.variable] == 1) | bool(fitted.obstacle)
    ends = [interval(loadings, errors, sampling.freedom) for interval in (correlation_interval, plain_interval)]
    blank.loading[places], blank.standard_error[places] = loadings, errors
    blank.low[places], blank.high[places] = np.where(is_correlation, *ends)
    least_noise = np.ones(pattern.shape[0])
    np.minimum.at(least_noise, pattern.variable, estimates.noise)
    blank.communality[places] = 1 - least_noise[pattern.variable]
    blank.reliability[chosen] = omega = np.concatenate([part.reliability.omega for part in estimates.parts])
    blank.reliability_interval[:, chosen] = share_interval(omega, sampling.reliabilities, sampling.freedom)
    result = replace(blank, correlated_errors=_correlated_errors(fitted), misfits=_misfits(fitted, chosen, turn))
    if not len(estimates.correlations):
        return result
    between, among = np.array(blank.correlations), np.ix_(chosen, chosen)
    between[among] = estimates.correlations * np.outer(turn, turn)
    if sampling.correlations is None:
        return replace(result, correlations=between)
    interval = np.array(blank.correlation_interval)
    interval[:, chosen[:, None], chosen] = correlation_interval(between[among], sampling.correlations, sampling.freedom)
    return replace(result, correlations=between, correlation_interval=interval)


def _correlated_errors(fitted: Fitted) -> CorrelatedErrors:
    model, sampling = fitted.estimates.parts[0].model, fitted.sampling
    if sampling.error_correlations is None:
        return CorrelatedErrors()
    values = model.shared_noise / np.sqrt(model.noise[model.pairs].prod(axis=1))
    ends = correlation_interval(values, sampling.error_correlations, sampling.freedom)
    return CorrelatedErrors(fitted.members.columns[model.pairs], np.vstack([values, ends]).T)


def _misfits(fitted: Fitted, chosen: Indices, turn: Floats) -> Misfits:
    misfits, columns = fitted.misfits, fitted.members.columns
    factors = misfits.first * misfits.is_loading
    return misfits._replace(
        first=np.where(misfits.is_loading, chosen[factors], columns[misfits.first]),
        second=columns[misfits.second],
        expected_change=misfits.expected_change * np.where(misfits.is_loading, turn[factors], 1.0),
    )
