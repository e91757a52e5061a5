"""Whether the factors are measured alike in every condition (Meredith 1993), and how their means differ.

One table of parameters is fitted three times: free in each condition (configural), with equal loadings (metric), and
with equal intercepts as well (scalar). Each is tested against the one before by the scaled difference of chi-squares.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr

from qspca._arrays import Floats, Indices
from qspca._factor_model.by_condition import samples_by_condition
from qspca._factor_model.fit_indices import Discrepancy, fit_indices
from qspca._factor_model.fitting import MOST_WITH_GAPS, Fitted
from qspca._factor_model.incomplete import IncompleteSample
from qspca._factor_model.intervals import plain_interval
from qspca._factor_model.members import LEAST_SUBJECTS
from qspca._factor_model.parameters import Kind, Parameters
from qspca._factor_model.rows import MemberRows
from qspca._factor_model.samples import Sample
from qspca._factor_model.solution import TableSolution
from qspca._factor_model.tabled import count_parameters, starting_values
from qspca._runtime.runner import Runner

LEVELS: dict[str, tuple[Kind, ...]] = {
    "configural": (),
    "metric": (Kind.LOADING,),
    "scalar": (Kind.LOADING, Kind.INTERCEPT),
}
FIGURES = ("chi_square", "df", "cfi", "rmsea", "p_value")
# Over all the conditions. Each step costs their cube, and at this size a fit takes some seconds.
_MOST_PARAMETERS = 2000
# A smaller eigenvalue of a condition's correlations is rounding error, or one that was negative and has been raised.
_SINGULAR = 2e-4


class Invariance(NamedTuple):
    """The outcome of the three fits."""

    #: Of shape (levels, figures).
    figures: Floats
    #: Of shape (4, conditions, factors): each mean, its interval's two ends and its p-value. Those of the first
    #: condition are zero by definition, and the unit is that condition's standard deviation.
    means: Floats
    #: For the metric and the scalar level, and each member: the modification index of its loading or its intercept in
    #: the one condition where that is largest. It is not scaled.
    indices: dict[str, Floats]
    #: The levels whose fit did not converge.
    unsettled: list[str]


def invariance_of(fitted: Fitted, condition: Indices, names: Sequence[str], turn: Floats) -> Invariance | str:
    """Or the reason why there is none. `condition` is that of each of the members' rows; `turn` signs the factors."""
    members, model = fitted.members, fitted.estimates.parts[0].model
    assert members.rows is not None
    rows = [members.rows.take(np.flatnonzero(condition == c)) for c in range(len(names))]
    if obstacle := next(_obstacles(fitted, rows, names), None):
        return obstacle
    samples, freedom = samples_by_condition(members, rows, fitted.is_full_information)
    if singular := [name for name, sample in zip(names, samples, strict=True) if _is_singular(sample)]:
        return f"the rows of {singular[0]!r} do not determine a correlation matrix of full rank"
    parameters = Parameters.of(model, with_means=True)
    start = replace(model, shared_noise=np.zeros(len(model.pairs)), correlations=_definite(model.correlations))
    values = np.array([starting_values(parameters, start, np.sqrt(s.covariance.diagonal()), s.mean) for s in samples])
    solutions: list[TableSolution] = []
    for equal in Runner.current().steps(LEVELS.values(), "Invariance"):
        # A condition's own fit may have turned a factor round, so equal loadings start from those of all the rows.
        values = solutions[-1].values if Kind.INTERCEPT in equal else values
        solutions.append(TableSolution.starting_at(parameters, values, samples, equal).fitted())
    is_textbook = members.is_plain or (fitted.is_full_information and members.rows.worth.is_simple)
    befores = [None, *solutions[:-1]]
    figures = [_figures(each, before, is_textbook) for each, before in zip(solutions, befores, strict=True)]
    unsettled = [level for level, each in zip(LEVELS, solutions, strict=True) if not each.has_converged]
    indices = {
        level: _indices(each, LEVELS[level][-1]) for level, each in zip(LEVELS, solutions, strict=True) if LEVELS[level]
    }
    return Invariance(np.array(figures), _means(solutions[-1], model.loadings, turn, freedom), indices, unsettled)


def _obstacles(fitted: Fitted, rows: Sequence[MemberRows], names: Sequence[str]) -> Iterator[str]:
    pattern, (m, _) = fitted.estimates.pattern, fitted.estimates.pattern.shape
    most = 2 * MOST_WITH_GAPS if fitted.is_full_information else _MOST_PARAMETERS
    if (size := len(rows) * (count_parameters(pattern) + m)) > most:
        yield f"the conditions have {size:,} parameters in all, and at most {most:,} are taken"
    for name, each in zip(names, rows, strict=True):
        if len(each) <= m:
            yield f"{name!r} needs more rows than the {m:,} members"
        if each.worth.n_units < LEAST_SUBJECTS:
            yield f"{name!r} has fewer than {LEAST_SUBJECTS} subjects"
        if not each.deviations.all():
            yield f"some members do not vary in {name!r}"


def _is_singular(sample: Sample) -> bool:
    if isinstance(sample, IncompleteSample) and not sample.is_determined:
        return True
    deviations = np.sqrt(sample.covariance.diagonal())
    return bool(np.linalg.eigvalsh(sample.covariance / np.outer(deviations, deviations))[0] < _SINGULAR)


def _definite(correlations: Floats) -> Floats:
    """Shrunk toward the identity by as much as an eigenvalue is negative."""
    lack = max(-np.linalg.eigvalsh(correlations)[0], 0.0)
    return (correlations + lack * np.eye(len(correlations))) / (1 + lack)


def _figures(solution: TableSolution, before: TableSolution | None, is_textbook: bool) -> list[float]:
    chance = None if is_textbook else solution.chance()
    figures = {"df": float(solution.df)}
    if is_textbook or chance or not solution.df:
        figures |= fit_indices(Discrepancy.of_solution(solution), chance, is_textbook)
    figures["p_value"] = np.nan
    if before is not None and (df := solution.df - before.df) > 0:
        loss = max(solution.discrepancy - before.discrepancy, 0.0)
        figures["p_value"] = chdtrc(df, df * loss / solution.chance_gain(before))
    return [figures.get(name, np.nan) for name in FIGURES]


def _indices(solution: TableSolution, kind: Kind) -> Floats:
    table, indices = solution.parameters, np.zeros(solution.parameters.shape[0])
    gains = solution.gains_of_release().max(axis=0)[table.kind == kind]
    np.maximum.at(indices, table.first[table.kind == kind], solution.n_rows * gains)
    return indices


def _means(solution: TableSolution, loadings: Floats, turn: Floats, freedom: float) -> Floats:
    """`turn` applies to factors that point as those of `loadings` do."""
    table = solution.parameters
    is_loading, is_mean = table.kind == Kind.LOADING, table.kind == Kind.FACTOR_MEAN
    agreement = np.bincount(table.second[is_loading], solution.values[0, is_loading] * loadings)
    means = solution.values[:, is_mean] * turn * np.where(agreement < 0, -1, 1) + 0.0  # no negative zeros
    errors = np.linalg.norm(solution.changes[:, :, is_mean], axis=0)
    errors[0] = np.nan
    return np.array([means, *plain_interval(means, errors, freedom), 2 * stdtr(freedom, -np.abs(means / errors))])
