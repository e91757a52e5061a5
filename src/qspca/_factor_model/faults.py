"""What is said of a factor model: the figures that are left out or made another way, and its faults."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import chdtri

from qspca._arrays import Floats, Indices
from qspca._errors import Note, listing
from qspca._factor_model.estimates import MOST_CORRELATED, names_of
from qspca._factor_model.fitting import Fitted
from qspca._factor_model.incomplete import MOST_SCALED_MEMBERS
from qspca._factor_model.members import LEAST_SUBJECTS
from qspca._factor_model.misfit import Misfits
from qspca._factor_model.model import GivenGroup
from qspca._table import Data

# An eigenvalue of the factors' correlations that is zero but for rounding.
_SINGULAR = 1e-7
# A standard error at which a 95% interval covers every possible loading.
_UNINFORMATIVE = 0.5
# With m members and n rows, the chi-square of a true model is too large by a share of about m / 3n (Bartlett 1950).
_TOLERATED_EXCESS = 0.1
# The customary limits of an acceptable fit (Browne and Cudeck 1992; Hu and Bentler 1999 ask for more).
_LEAST_CFI, _MOST_RMSEA, _MOST_SRMR, _SIGNIFICANT = 0.9, 0.08, 0.08, 0.05
# Each repair changes the other indices, so only a few are named. A smaller loading or correlation explains under 2%.
_MOST_NAMED, _LEAST_CHANGE = 3, 0.14


def named(data: Data, columns: Sequence[int] | Indices) -> str:
    """Columns for a message. Those without names are x0, x1 and so on, as in the tables beside it."""
    return data.describe(columns) if data.column_keys else listing([f"x{j}" for j in columns])


def too_small(names: str) -> Note:
    return Note(
        "too_few_members",
        f"There are no loadings for {names}: a factor is not identified by fewer than three members, or two if it is "
        "fitted with other factors.",
    )


def reasons_for(fitted: Fitted) -> Iterator[Note]:
    """The routine notes."""
    members, pattern = fitted.members, fitted.estimates.pattern
    if obstacle := fitted.obstacle:
        overlap = " A variable in several groups has its correlation with each factor as its loading."
        is_shared = len(pattern.variable) > pattern.shape[0]
        yield Note("fitted_apart", f"Each group was fitted on its own, since {obstacle}.{overlap if is_shared else ''}")
    if not len(fitted.estimates.correlations):
        yield _left_out("The factors' correlations", f"there are over {MOST_CORRELATED:,} groups")
    if members.rows is None:
        yield Note("normal_intervals", "A covariance matrix shows no tails, so the intervals are those of normal data.")
    if fitted.is_full_information:
        yield Note("gaps", "Some cells are missing, so each row counts with the likelihood of the cells that it has.")
    elif members.has_gaps:
        yield Note("gaps", "Some cells are missing, so each correlation comes from the rows that have both variables.")
    if members.has_too_few_subjects:
        yield _left_out("The intervals", f"there are fewer than {LEAST_SUBJECTS} subjects")
    yield from [_left_out("The fit indices", fitted.no_fit)] if fitted.no_fit else _reasons_of_fit(fitted)


def _reasons_of_fit(fitted: Fitted) -> Iterator[Note]:
    indices, m = fitted.indices, len(fitted.members.columns)
    if not indices["df"]:
        yield _left_out("CFI, TLI and RMSEA", "the model has no degrees of freedom")
        return
    if "cfi" not in indices:
        yield _left_out("CFI and TLI", "the members correlate as by chance")
    unscaled = "" if "scaled_chi_square" in indices else " The p-value is that of normal data."
    if not fitted.is_tabled:
        figures = "The misfits, the scaled chi-square" if unscaled else "The misfits"
        yield _left_out(f"{figures} and the correlations' intervals", "the model has too many parameters", unscaled)
    elif unscaled and fitted.is_full_information:
        message = (
            f"With gaps by maximum likelihood, the chi-square is scaled for at most {MOST_SCALED_MEMBERS} members."
        )
        yield Note("left_out", message + unscaled)
    chance, n = fitted.sampling.chance, fitted.members.freedom + 1.0
    if chance is not None and not fitted.members.is_plain:  # the equal, independent rows that would vary as much
        n = min(n, m * (m - 1) / 2 / chance.of_independence)
    if m / (3 * n) > _TOLERATED_EXCESS:
        message = f"For {m:,} members these rows are worth so little that even a true model would seem to fit badly."
        yield Note("few_rows", message)


def _left_out(figures: str, reason: str, more: str = "") -> Note:
    return Note("left_out", f"{figures} are left out, since {reason}.{more}")


def problems_of(fitted: Fitted, groups: Sequence[GivenGroup], data: Data) -> Iterator[Note]:
    """`groups` are those that were fitted."""
    estimates, pattern = fitted.estimates, fitted.estimates.pattern
    yield from (*fitted.members.notes, *fitted.refusals)
    if estimates.unsettled.any():
        yield Note(
            "no_convergence",
            f"The fit of {names_of(groups, np.flatnonzero(estimates.unsettled))} did not converge, so its figures are "
            "rough; the members may not share one factor.",
            is_serious=True,
        )
    if (at_one := estimates.is_at_one).any():
        variables = named(data, fitted.members.columns[np.unique(pattern.variable[at_one])])
        yield Note(
            "heywood_case",
            f"In {names_of(groups, np.unique(pattern.factor[at_one]))}, the factor explains all of {variables} (a "
            "loading at 1, or Heywood case), which has no interval. The usual causes are few rows, two members that "
            "are nearly copies, and a group that is not there.",
            is_serious=True,
        )
    is_vague = (fitted.sampling.loadings > _UNINFORMATIVE) & ~at_one
    if len(vague := np.flatnonzero(pattern.sums(is_vague) >= pattern.sizes / 2)):
        yield Note(
            "barely_identified",
            f"These data do not determine the loadings of {names_of(groups, vague)}: the factor is barely identified, "
            "as when its members hardly correlate.",
            is_serious=True,
        )
    if not fitted.obstacle:
        yield from _singular_factors(estimates.correlations, groups)


def _singular_factors(correlations: Floats, groups: Sequence[GivenGroup]) -> Iterator[Note]:
    values, vectors = np.linalg.eigh(correlations)
    involvement = np.sum(vectors[:, values < _SINGULAR] ** 2, axis=1)
    if involvement.any():
        tied = np.flatnonzero(involvement >= involvement.max() / 4)
        yield Note(
            "singular_factors",
            f"The factors' correlations are singular: {names_of(groups, tied)} cannot be told from a combination of "
            "the other factors.",
            "Merge such groups, or leave out one that is not there.",
            is_serious=True,
        )


def worst_misfits(
    misfits: Misfits, fit: Mapping[str, float], groups: Sequence[GivenGroup], data: Data
) -> Iterator[Note]:
    """The first few that are beyond chance among so many, and large enough to matter, in plain words."""
    if "p_value" not in fit or not len(misfits.first):
        return
    scaled = misfits.modification_index * fit.get("scaled_chi_square", fit["chi_square"]) / fit["chi_square"]
    is_clear = scaled > chdtri(1, _SIGNIFICANT / len(scaled))
    for i in np.flatnonzero(is_clear & (np.abs(misfits.expected_change) >= _LEAST_CHANGE))[:_MOST_NAMED]:
        is_loading, first, second, index, change = (each[i] for each in misfits)
        variable, gain = named(data, [second]), f"would lower the chi-square by about {index:,.0f}"
        if is_loading:
            words = f"{variable} also measures {groups[first].name}: a loading there, of about {change:.2f}, {gain}"
        else:
            how = "agree more" if change > 0 else "agree less"
            words = f"{named(data, [first])} and {variable} {how} than the factors explain: correlated errors {gain}"
        yield Note("misfit", f"{words}.")


def poor_indices(fit: Mapping[str, float]) -> list[str]:
    """The indices beyond their customary limits, in words; none if chance explains the misfit."""
    if fit.get("p_value", 1.0) > _SIGNIFICANT:
        return []
    limits = [("cfi", "below", _LEAST_CFI), ("rmsea", "above", _MOST_RMSEA), ("srmr", "above", _MOST_SRMR)]
    return [
        f"{name.upper()} {fit[name]:.3f} is {side} {limit}"
        for name, side, limit in limits
        if name in fit and (fit[name] < limit if side == "below" else fit[name] > limit)
    ]
