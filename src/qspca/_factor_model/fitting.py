"""Which way given groups are fitted, and what each way can tell.

Groups are fitted together where the table can bear that, and otherwise each on its own. A joint model of moderate size
then becomes a table of parameters, which gives the most figures.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Indices
from qspca._covariance import Gram
from qspca._errors import Note
from qspca._factor_model.estimates import Estimates, joint_model
from qspca._factor_model.fit_indices import Discrepancy, factorability, fit_indices, srmr, why_no_fit
from qspca._factor_model.incomplete import MOST_SCALED_MEMBERS, IncompleteSample
from qspca._factor_model.members import LEAST_OVERLAP, MemberData, count_thin_pairs
from qspca._factor_model.misfit import Misfits, misfits_of
from qspca._factor_model.model import NO_PAIRS, FactorModel, Pattern
from qspca._factor_model.sampling import Sampling, sampling_of
from qspca._factor_model.tabled import TabledModel, are_identified, count_parameters, incomplete_sample

#: A table of parameters costs their cube, and their square for each row: at this size, about a second. It holds 300
#: items in 30 scales.
MOST_PARAMETERS = 1200
# Correlated errors can be had no other way, so they may take longer. Gaps cost a pass over the rows for each parameter.
_MOST_WITH_PAIRS, MOST_WITH_GAPS = 3000, 600
# One of a member's several loadings may pass 1 a little. Beyond this, factors that are nearly twins cancel each other.
_WILD_LOADING = 1.3


class Method(NamedTuple):
    """What is asked of a fit beyond the groups."""

    ordinal: bool = False
    #: Whether gaps are to be handled by maximum likelihood.
    full_information: bool = False
    #: A row for each two columns whose errors may correlate.
    pairs: Indices = NO_PAIRS
    most_parameters: int = MOST_PARAMETERS


@dataclass(frozen=True, eq=False)
class Fitted:
    """The outcome of any of the ways."""

    #: With the correlations by maximum likelihood, where gaps were handled so.
    members: MemberData
    estimates: Estimates
    sampling: Sampling
    #: The reason why there are no fit indices; or the indices.
    no_fit: str | None
    indices: dict[str, float] = field(default_factory=dict)
    misfits: Misfits = field(default_factory=Misfits.none)
    #: Why the groups were not fitted together, if they were not.
    obstacle: str | None = None
    is_tabled: bool = False
    is_full_information: bool = False
    #: What was asked for and could not be done.
    refusals: tuple[Note, ...] = ()


def fitted_apart(members: MemberData, pattern: Pattern, method: Method, obstacle: str) -> Fitted:
    """Each group on its own."""
    estimates, reason = Estimates.separate(members, pattern), "the groups were not fitted together"
    refusals = [_no_pairs(reason)] * bool(len(method.pairs))
    refusals += [_no_full_information(reason)] * (method.full_information and members.has_gaps)
    sampling = sampling_of(members, estimates.parts, with_misfit=False)
    return Fitted(members, estimates, sampling, reason, obstacle=obstacle, refusals=tuple(refusals))


def fitted_together(members: MemberData, pattern: Pattern, method: Method) -> Fitted:
    """The `pairs` of `method` are positions among the members here."""
    model, unsettled = joint_model(members.correlations, pattern)
    if np.abs(model.loadings).max() > _WILD_LOADING and pattern.sizes.min() >= 3:
        return fitted_apart(members, pattern, method, "some overlap so much that their joint loadings far exceed 1")
    size, refusals, incomplete = count_parameters(pattern, len(method.pairs)), [], None
    if method.full_information and members.has_gaps:
        if obstacle := _why_no_table(members, size, MOST_WITH_GAPS):
            refusals.append(_no_full_information(obstacle))
        else:
            incomplete = incomplete_sample(members)
            members = _with_best_correlations(members, incomplete)
    if len(method.pairs):
        freer = replace(model, pairs=method.pairs, shared_noise=np.zeros(len(method.pairs)))
        if obstacle := _why_no_table(members, size, _MOST_WITH_PAIRS) or _why_not_identified(freer):
            refusals.append(_no_pairs(obstacle))
        else:
            model = freer
    if incomplete or len(model.pairs) or not _why_no_table(members, size, method.most_parameters):
        return replace(_tabled(members, model, unsettled, incomplete), refusals=tuple(refusals))
    estimates, no_fit = Estimates.of(members, model, unsettled), why_no_fit(members)
    sampling, indices = sampling_of(members, estimates.parts, with_misfit=no_fit is None), {}
    if no_fit is None:
        indices = fit_indices(Discrepancy.of(members, model), sampling.chance, members.is_plain)
        indices["srmr"] = srmr(members.correlations.dense(), model.implied())
        indices |= factorability(members, sampling.chance)
    return Fitted(members, estimates, sampling, no_fit, indices, refusals=tuple(refusals))


def _tabled(
    members: MemberData, start: FactorModel, unsettled: np.ndarray, incomplete: IncompleteSample | None
) -> Fitted:
    tabled = TabledModel.of(members, start, incomplete)
    if incomplete or len(start.pairs):
        unsettled = np.full(len(unsettled), not tabled.solution.has_converged)
    estimates = Estimates.of(members, tabled.model, unsettled)
    sampling = tabled.sampling(estimates.parts[0].reliability)
    no_fit = why_no_fit(members) if incomplete is None else why_no_full_fit(members, incomplete)
    if no_fit is None and tabled.solution.df and not tabled.is_textbook and sampling.chance is None:
        no_fit = f"with gaps beside weights or subjects they can be scaled for at most {MOST_SCALED_MEMBERS} members"
    fitted = Fitted(members, estimates, sampling, no_fit, is_tabled=True, is_full_information=bool(incomplete))
    if no_fit:
        return fitted
    indices = tabled.fit_indices() | factorability(members, None if tabled.is_textbook else sampling.chance)
    has_misfit = indices["df"] and tabled.solution.discrepancy
    misfits = misfits_of(tabled.solution, indices["chi_square"]) if has_misfit else Misfits.none()
    return replace(fitted, indices=indices, misfits=misfits)


def why_no_full_fit(members: MemberData, incomplete: IncompleteSample) -> str | None:
    """A model may be determined although the moments that it is to be compared with are not."""
    assert members.rows is not None
    if count_thin_pairs(members.rows):
        return f"some pairs of members are observed together in fewer than {LEAST_OVERLAP} rows"
    return None if incomplete.is_determined else "too few rows have some of the members to determine all correlations"


def _with_best_correlations(members: MemberData, incomplete: IncompleteSample) -> MemberData:
    notes = tuple(note for note in members.notes if note.kind != "thin_pairs")
    if why_no_full_fit(members, incomplete):
        return replace(members, notes=notes)
    deviations = np.sqrt(incomplete.covariance.diagonal())
    correlations = Gram(incomplete.covariance / np.outer(deviations, deviations), members.correlations.n_samples)
    return replace(members, correlations=correlations, notes=notes)


def _why_no_table(members: MemberData, size: int, most: int) -> str | None:
    if members.has_too_few_subjects:
        return "there are too few subjects"
    return f"the model has {size:,} parameters, and at most {most:,} are taken" if size > most else None


def _why_not_identified(model: FactorModel) -> str | None:
    return None if are_identified(model) else "no data could tell them from the loadings (the model is not identified)"


def _no_pairs(reason: str) -> Note:
    message = f"The correlated errors are left out of the model, since {reason}"
    return Note("no_correlated_errors", message, "free fewer of them, or confirm fewer groups at a time.", True)


def _no_full_information(reason: str) -> Note:
    message = f"The gaps are handled pairwise and not by maximum likelihood, since {reason}"
    return Note("no_full_information", message, "confirm fewer groups at a time.", True)
