"""The one question behind every verdict on a group: does it explain something that the rest of the answer does not?

In the model, each variable is its group's factor plus noise. A proposal earns its place by an effect size, which more
rows do not enlarge, and by evidence, which must outweigh a penalty for the search that found it (`likelihood.py`).

- **Joined.** Parts are one group if their sum measures each one's factor as well as its own score does, or if the
  evidence for several factors falls short (`merging.py`).
- **Refused.** A proposal is refused if the accepted scores account for most of its factor, or if the evidence for the
  rest falls short. All of it counts as new if its members predict one another better than the rest of the table does.
- **Replaced.** Of two rival answers, the better has the larger likelihood after all its penalties.

No bar depends on how good some other group is, so an unrelated module costs a table nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from qspca._arrays import Floats, Indices
from qspca._factors.groups import Group, leading_size, reliabilities, score_covariances
from qspca._factors.likelihood import above_noise, log_likelihood_ratio, penalty_for_picking
from qspca._factors.searched import Searched

# The accepted scores must leave this share of a proposal's factor unexplained. Known gene modules were matched no
# better with less. Programs of counts need less, as a subtype shares most of its score with its lineage.
_LEAST_NEW_SHARE, _LEAST_NEW_SHARE_IN_COUNTS = 1 / 3, 1 / 4
# A factor is regressed on this many accepted scores at most, as there may be more of them than rows.
_PREDICTORS = 20
# A predictor of which the others leave less than this share of the variance would only fit rounding error.
_LEAST_VARIANCE = 1e-3


class Proposal(NamedTuple):
    group: Group
    #: Whether its members predict one another better than all the other variables do.
    is_cohesive: bool = False


def accepted(searched: Searched, proposals: Sequence[Proposal]) -> list[int]:
    """The places of the proposals that earn one. Each is judged against those accepted before it."""
    if not proposals:
        return []
    correlations, groups = searched.correlations, [each.group for each in proposals]
    covariances = score_covariances(correlations, groups)
    between = covariances / np.sqrt(np.outer(covariances.diagonal(), covariances.diagonal()))
    reliability = reliabilities(covariances.diagonal(), groups)
    # In counts, programs add up: they may share genes, and a cell type is not explained by the absence of the others.
    is_additive = searched.prepared.preprocessing.counts
    kept: list[int] = []
    is_placed, is_taken = np.zeros((2, correlations.n_features), dtype=bool)

    def new_share(i: int) -> float:
        if proposals[i].is_cohesive:
            return 1.0
        if not is_additive and groups[i].loadings ** 2 @ is_placed[groups[i].members] > 1 / 2:
            return 0.0  # a part of some groups belongs on a finer level
        explained = _explained(between, i, np.array(kept, dtype=np.int64), is_additive, searched.freedom)
        return float(1 - explained / reliability[i])

    # A group is picked from the variables that are left, so each one that is accepted lowers the penalty for the rest.
    waiting, n_before = list(range(len(groups))), -1
    while len(kept) > n_before:
        n_before, unproven = len(kept), []
        for i in waiting:
            if (share := new_share(i)) < (_LEAST_NEW_SHARE_IN_COUNTS if is_additive else _LEAST_NEW_SHARE):
                continue
            if kept and not proposals[i].is_cohesive:
                # In counts too, members that only fall together where one program is on are no evidence of another.
                # Weak evidence grows as the square of the shared variance.
                share = min(share, max(1 - np.max(between[i, kept] ** 2) / reliability[i], _LEAST_VARIANCE) ** 2)
            # A proposal that shares members with the accepted groups was picked from all the variables.
            n_taken = 0 if is_taken[groups[i].members].any() else int(is_taken.sum())
            if searched.evidence.is_real(correlations, groups[i], 1 / share, n_taken):
                kept.append(i)
                is_placed[groups[i].members] = is_taken[_firm_members(groups[i])] = True
            else:
                unproven.append(i)
        waiting = unproven
    return kept


def penalised_likelihood(searched: Searched, groups: Sequence[Group]) -> float:
    """The log likelihood ratio of groups that share no member, less the penalties for picking and relating them."""
    if not groups:
        return 0.0
    n_left = n_variables = int(searched.varying.sum())
    # Each two groups have a free correlation, and their order is no choice.
    penalty = len(groups) * (len(groups) - 1) / 4 - float(gammaln(len(groups) + 1))
    for group in groups:
        penalty += penalty_for_picking(group.size, n_left)
        n_left -= group.size
    variances = np.linalg.eigvalsh(score_covariances(searched.correlations, groups))[::-1]
    return log_likelihood_ratio(above_noise(variances, n_variables), n_variables, searched.freedom) - penalty


def _firm_members(group: Group) -> Indices:
    """Without the unrelated variables that any partition must put somewhere. Those are still there to be picked."""
    sizes = np.abs(group.loadings)
    return group.members[sizes > leading_size(sizes) / 2]


def _explained(between: Floats, target: int, others: Indices, is_additive: bool, freedom: float) -> float:
    """The share of one score that a forward regression on the `others` explains. `between` holds their correlations.

    It stops at the first predictor that gains no more than an unrelated one would. With few rows the best of many still
    fits by luck, which errs toward refusing what the data cannot show to be new.
    """
    covariances, variances = between[target, others], np.ones(len(others))
    steps, explained = np.zeros((min(_PREDICTORS, len(others)), len(others))), 0.0
    for step in steps:
        gains = (np.maximum(covariances, 0.0) if is_additive else covariances) ** 2 / variances
        if gains[best := int(gains.argmax())] <= (1 - explained) / freedom:
            break
        explained += gains[best]
        step[:] = (between[others[best], others] - steps[:, best] @ steps) / np.sqrt(variances[best])
        covariances = covariances - step * covariances[best] / np.sqrt(variances[best])
        variances = np.maximum(variances - step**2, _LEAST_VARIANCE)
    return float(explained)
