"""The two quick ways to fit given groups, whose time grows only in proportion to the members."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Covariance
from qspca._errors import listing
from qspca._factor_model.likelihood import fit_jointly
from qspca._factor_model.linearisation import unidentified
from qspca._factor_model.members import MemberData
from qspca._factor_model.model import LEAST_NOISE, FactorModel, GivenGroup, Pattern
from qspca._factor_model.one_factor import fit_separately, principal_loadings, score_correlations
from qspca._factor_model.reliability import hermite_coefficients, reliability_of
from qspca._factor_model.sampling import Part
from qspca._runtime.runner import spans

# With fewer rows for each factor, their correlations fit the noise, and each factor collapses onto one member.
_ROWS_PER_FACTOR = 4
#: A joint fit costs the cube of the factors at each step, and its intervals the cube of the overlapping pairs.
MOST_JOINT_FACTORS, _MOST_OVERLAPS = 150, 400
#: Groups fitted on their own get correlations up to this number (8 MB).
MOST_CORRELATED = 1000
# They get their intervals this many at a time.
_GROUPS_PER_PART = 32


@dataclass(frozen=True, eq=False)
class Estimates:
    """For the groups that have any; loadings and noise are by the places of `pattern`."""

    pattern: Pattern
    loadings: Floats
    noise: Floats
    #: Empty where the groups are too many.
    correlations: Floats
    unsettled: Mask
    parts: list[Part]

    @classmethod
    def of(cls, members: MemberData, model: FactorModel, unsettled: Mask) -> "Estimates":
        """From one model of all the members."""
        parts = [Part(model, np.arange(len(model.noise)), reliability_of(model, _coefficients(members)))]
        noise = model.noise[model.pattern.variable]
        return cls(model.pattern, model.loadings, noise, model.correlations, unsettled, parts)

    @classmethod
    def separate(cls, members: MemberData, pattern: Pattern) -> "Estimates":
        """Of each group on its own."""
        fits, r, coefficients = fit_separately(members.correlations, pattern), pattern.shape[1], _coefficients(members)
        parts = []
        for factors in spans(r, _GROUPS_PER_PART):
            own = pattern.places(factors)
            apart = Pattern(np.arange(own.stop - own.start), pattern.factor[own] - factors.start)
            model = FactorModel(apart, fits.loadings[own], np.eye(apart.shape[1]), fits.noise[own])
            reliability = reliability_of(model, None if coefficients is None else coefficients[pattern.variable[own]])
            parts.append(Part(model, pattern.variable[own], reliability))
        between = score_correlations(members.correlations, pattern, fits) if r <= MOST_CORRELATED else np.empty((0, 0))
        return cls(pattern, fits.loadings, fits.noise, between, fits.unsettled, parts)

    @property
    def is_at_one(self) -> Mask:
        """The places of the members that have no noise left: Heywood cases."""
        return self.noise <= 1.01 * LEAST_NOISE

    def directions(self, groups: Sequence[GivenGroup]) -> Floats:
        """The sign that makes each factor agree with its group's signs, or else rise with most of its members."""
        signs = np.concatenate([np.ones(len(each.members)) if each.signs is None else each.signs for each in groups])
        votes = self.pattern.sums(np.sign(self.loadings) * signs)
        return np.where(np.where(votes == 0, self.pattern.sums(self.loadings * signs), votes) < 0, -1.0, 1.0)


def joint_model(correlations: Covariance, pattern: Pattern) -> tuple[FactorModel, Mask]:
    """The model, and the factors whose parameters had not settled."""
    start = principal_loadings(correlations, pattern) / np.bincount(pattern.variable)[pattern.variable]
    return fit_jointly(correlations, pattern, start)


def why_not_jointly(groups: Sequence[GivenGroup], freedom: int) -> str | None:
    """For two or more groups."""
    r = len(groups)
    if _ROWS_PER_FACTOR * r > freedom + 1:
        return f"a joint model of {r:,} groups needs {_ROWS_PER_FACTOR * r:,} rows"
    if r > MOST_JOINT_FACTORS:
        return f"a joint model takes at most {MOST_JOINT_FACTORS} groups"
    pattern = Pattern.over([group.members for group in groups])[1]
    incidence = pattern.matrix(np.ones(len(pattern.factor)))
    n_overlaps = ((incidence.T @ incidence).nnz - r) // 2
    if n_overlaps > _MOST_OVERLAPS:
        return f"{n_overlaps:,} pairs of them overlap, and a joint model takes at most {_MOST_OVERLAPS}"
    if n_overlaps and len(lost := np.flatnonzero(unidentified(pattern))):
        return (
            f"a joint model is not identified: {names_of(groups, lost)} cannot be told from the groups that it "
            "overlaps, as when one group holds another"
        )
    return None


def names_of(groups: Sequence[GivenGroup], positions: Indices) -> str:
    return listing([groups[k].name for k in positions])


def _coefficients(members: MemberData) -> Floats | None:
    if members.rows is None or not members.is_ordinal.any():
        return None
    return hermite_coefficients(members.rows.cells, members.is_ordinal, members.rows.worth.weights)
