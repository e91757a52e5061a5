"""The figures of a scale that need no factor model: Cronbach's alpha and the heterotrait-monotrait ratio."""

import numpy as np

from qspca._arrays import Floats
from qspca._covariance import Prepared
from qspca._factor_model.estimates import MOST_JOINT_FACTORS
from qspca._factor_model.members import MOST_STORED, MemberData, correlations_of
from qspca._factor_model.model import Pattern
from qspca._factor_model.one_factor import within_groups


def alphas(prepared: Prepared, members: MemberData, pattern: Pattern, signs: Floats) -> Floats:
    """Of each group's sum of members as they are, not standardised, with those of negative sign turned round."""
    rows, correlations = members.rows, members.correlations
    if rows is None:
        deviations = (prepared.scale * np.sqrt(prepared.variances))[members.columns]
    else:
        deviations = rows.deviations
        if members.is_ordinal.any():
            correlations = correlations_of(rows, np.zeros_like(members.is_ordinal))
    weights = signs * deviations[pattern.variable]
    of_sums = pattern.sums(weights * within_groups(correlations, pattern, weights))
    ratio = np.divide(pattern.sums(weights**2), of_sums, out=np.full(len(of_sums), np.nan), where=of_sums > 0)
    return pattern.sizes / (pattern.sizes - 1) * (1 - ratio)


def has_ratios(pattern: Pattern) -> bool:
    """They need the whole correlation matrix."""
    return pattern.shape[0] <= MOST_STORED and pattern.shape[1] <= MOST_JOINT_FACTORS


def heterotrait_monotrait(members: MemberData, pattern: Pattern) -> Floats | None:
    """Henseler, Ringle and Sarstedt's (2015) ratio of absolute correlations; None for too many groups or members.

    The correlation of a shared member with itself is left out.
    """
    if not has_ratios(pattern):
        return None
    incidence, sizes = pattern.matrix(np.ones(len(pattern.factor))), pattern.sizes
    shared = (incidence.T @ incidence).toarray()
    sums = incidence.T @ (incidence.T @ np.abs(members.correlations.dense())).T - shared
    means = sums / (np.outer(sizes, sizes) - shared)
    within = np.sqrt(np.where(means.diagonal() > 0, means.diagonal(), np.nan))
    return means / np.outer(within, within)
