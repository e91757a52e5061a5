"""A joint model as a table of parameters: correlated errors, gaps by maximum likelihood, intervals, fit and misfit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._factor_model.fit_indices import Discrepancy, fit_indices, srmr
from qspca._factor_model.incomplete import IncompleteSample
from qspca._factor_model.members import MemberData
from qspca._factor_model.model import Changes, FactorModel, Pattern
from qspca._factor_model.parameters import Kind, Parameters
from qspca._factor_model.reliability import Reliability
from qspca._factor_model.samples import JackknifedSample, NormalSample, RowSample, Sample
from qspca._factor_model.sampling import LOST_FREEDOM, ErrorsFrom, Sampling
from qspca._factor_model.solution import TableSolution

# A start on the bound of a noise variance could stay there, though the fuller model does not need it.
_LEAST_STARTING_NOISE = 0.05


def count_parameters(pattern: Pattern, n_pairs: int = 0) -> int:
    """The free ones, apart from means."""
    m, r = pattern.shape
    return len(pattern.variable) + m + r * (r - 1) // 2 + n_pairs


def are_identified(model: FactorModel) -> bool:
    """Whether data could determine its parameters. If one choice of their values is identified, almost all are."""
    rng, (m, r) = np.random.default_rng(0), model.pattern.shape
    shared, loadings = rng.uniform(0.4, 0.7, r), rng.uniform(0.4, 1.0, len(model.loadings))
    between, noise = np.outer(shared, shared) + np.diag(1 - shared**2), rng.uniform(0.3, 0.7, m)
    typical = replace(model, loadings=loadings, correlations=between, noise=noise)
    parameters, sample = Parameters.of(typical, with_means=False), NormalSample(np.zeros(m), typical.implied(), 1)
    return not TableSolution.starting_at(parameters, parameters.values_in(typical)[None], [sample]).undetermined().any()


def starting_values(parameters: Parameters, model: FactorModel, deviations: Floats, mean: Floats) -> Floats:
    """From a standardised model without correlated errors, for variables with these moments."""
    loadings = model.loadings * deviations[model.pattern.variable]
    noise = np.maximum(model.noise, _LEAST_STARTING_NOISE) * deviations**2
    values = parameters.values_in(replace(model, loadings=loadings, noise=noise))
    is_intercept = parameters.kind == Kind.INTERCEPT
    values[is_intercept] = mean[parameters.first[is_intercept]]
    return values


def incomplete_sample(members: MemberData) -> IncompleteSample:
    """Of the standardised members."""
    assert members.rows is not None
    rows, worth = members.rows, members.rows.worth
    cells = np.where(np.isnan(rows.cells), np.nan, rows.standardised())
    return IncompleteSample(cells, members.freedom + 1, rows.shares, worth.subjects, worth.n_units)


@dataclass(frozen=True, eq=False)
class TabledModel:
    """The members, and the solution of a table for them."""

    members: MemberData
    pattern: Pattern
    pairs: Indices
    solution: TableSolution

    @classmethod
    def of(cls, members: MemberData, start: FactorModel, incomplete: IncompleteSample | None = None) -> "TabledModel":
        """`start` is the best model of the members' correlations while its pairs of errors stay uncorrelated."""
        sample, parameters = incomplete or _sample_of(members), Parameters.of(start, with_means=bool(incomplete))
        if incomplete is None and not len(start.pairs):
            solution = TableSolution.starting_at(parameters, parameters.values_in(start)[None], [sample])
        else:
            values = starting_values(parameters, start, np.ones(len(start.noise)), np.zeros(len(start.noise)))
            solution = TableSolution.starting_at(parameters, values[None], [sample]).fitted()
        return cls(members, start.pattern, start.pairs, solution)

    @property
    def is_full_information(self) -> bool:
        return isinstance(self.solution.samples[0], IncompleteSample)

    @property
    def is_textbook(self) -> bool:
        """Whether the plain chi-square is right for normal rows."""
        rows = self.members.rows
        return self.members.is_plain or (self.is_full_information and rows is not None and rows.worth.is_simple)

    @cached_property
    def model(self) -> FactorModel:
        """Standardised."""
        (implied,) = self.solution.implied
        loadings, noise, shared = self._by_kind(implied.values / self._units)
        return FactorModel(self.pattern, loadings, implied.factor_covariance, noise, self.pairs, shared)

    def sampling(self, reliability: Reliability) -> Sampling:
        """By the delta method."""
        errors_from, freedom, inflation = self._source_of_errors()
        table, raw = self.solution.parameters, self.solution.changes[:, 0] * np.sqrt(inflation)
        changes, (first, second) = self._standardised(raw), self.pairs.T
        between = table.matrix(Kind.FACTOR_COVARIANCE, np.linalg.norm(raw, axis=0), (table.shape[1],) * 2)
        noise, relative = self.model.noise, changes.noise / self.model.noise
        of_pairs = changes.shared_noise - self.model.shared_noise * (relative[:, first] + relative[:, second]) / 2
        return Sampling(
            np.linalg.norm(changes.loadings, axis=0),
            np.linalg.norm(reliability.changes(changes), axis=0),
            freedom,
            errors_from,
            self.solution.chance(),
            between,
            np.linalg.norm(of_pairs, axis=0) / np.sqrt(noise[first] * noise[second]),
        )

    def fit_indices(self) -> dict[str, float]:
        (sample,), (implied,) = self.solution.samples, self.solution.implied
        indices = fit_indices(Discrepancy.of_solution(self.solution), self.solution.chance(), self.is_textbook)
        of_means = sample.mean - implied.mean if self.is_full_information else None
        return indices | {"srmr": srmr(sample.covariance, implied.covariance, of_means)}

    def _source_of_errors(self) -> tuple[ErrorsFrom, float, float]:
        """With their degrees of freedom, and the factor by which their variances are too small."""
        members = self.members
        if members.needs_jackknife and not self.is_full_information:
            return "jackknife", members.n_blocks - 1, 1.0
        if members.rows is not None and members.rows.worth.subjects is not None:
            return "sandwich", members.rows.worth.n_units - 1, 1.0
        freedom = members.weighted_freedom
        inflation = (freedom + 1) / max(freedom - LOST_FREEDOM, 1)
        return "normal" if members.rows is None else "sandwich", freedom, inflation

    def _by_kind(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """The loadings, the noise variances and the errors' covariances, along the last axis."""
        table = self.solution.parameters
        is_noise, is_shared = table.are_variances(Kind.ERROR_COVARIANCE), table.are_covariances(Kind.ERROR_COVARIANCE)
        return values[..., table.kind == Kind.LOADING], values[..., is_noise], values[..., is_shared]

    @cached_property
    def _units(self) -> Floats:
        """For each row of the table, the product of its variables' deviations."""
        return np.exp(self._sum_over_variables(np.log(self.solution.implied[0].covariance.diagonal()) / 2))

    def _sum_over_variables(self, of_variables: Floats) -> Floats:
        table = self.solution.parameters
        is_error = table.kind == Kind.ERROR_COVARIANCE
        first = of_variables[..., table.first] * (is_error | (table.kind == Kind.LOADING))
        return first + of_variables[..., table.second] * is_error

    def _standardised(self, changes: Floats) -> Changes:
        (implied,) = self.solution.implied
        rows = implied.derivatives()
        of_variances = changes @ (2 * rows.of_covariance * implied.basis[:, rows.left] * implied.basis[:, rows.right]).T
        of_units = self._sum_over_variables(of_variances / implied.covariance.diagonal() / 2)
        return Changes(*self._by_kind((changes - implied.values * of_units) / self._units))


def _sample_of(members: MemberData) -> Sample:
    correlations, n = members.correlations.dense(), members.freedom + 1
    mean = np.zeros(len(correlations))
    if members.rows is None:
        return NormalSample(mean, correlations, n)
    if not members.needs_jackknife:
        return RowSample(mean, correlations, n, members.rows.standardised(), members.rows.shares)
    inflation = np.sqrt(1 - 1 / members.n_blocks)
    changes = ((mean, inflation * (each.dense() - correlations)) for each in members.jackknife())
    return JackknifedSample(mean, correlations, n, changes)
