"""What an estimator finds, and the safeguard around finding it where cells are missing."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from qspca._arrays import Floats, Mask
from qspca._covariance import Gram, Prepared
from qspca._covariance.pairwise import nearest_semidefinite
from qspca._errors import InputError, Note


@dataclass(frozen=True, eq=False)
class Solution:
    """What an estimator finds in prepared data."""

    #: The data that were searched, with any background set aside.
    prepared: Prepared
    components: Floats
    #: Of each score in ``prepared.covariance``, after regressing out the scores before it.
    variances: Floats
    q: Floats
    dense: Mask
    #: Warnings for the user; a refit drops them.
    notes: tuple[str, ...] = ()
    #: A value for each of the estimator's `_saved_attributes`.
    attributes: Mapping[str, Any] = field(default_factory=dict)


def consistent_solution(solve: Callable[[Prepared], Solution], prepared: Prepared) -> Solution:
    """``solve(prepared)``, and again on a semi-definite matrix if a pairwise one gave an impossible result.

    Covariances from different rows may fit no one table, and then run out of rank, explain over 100% or give a score a
    negative variance. They are not mended beforehand, as that costs d^3 and shrinks the leading components, which
    seldom need it.
    """
    if prepared.filled is None:
        return solve(prepared)
    with suppress(InputError):  # one that has another cause is raised again below
        solution = solve(prepared)
        if (solution.variances >= 0).all() and solution.variances.sum() <= prepared.total_variance * (1 + 1e-9):
            return solution
    whole = prepared.covariance
    solution = solve(replace(prepared, covariance=Gram(nearest_semidefinite(whole.dense()), whole.n_samples)))
    note = Note(
        "contradictory_pairs",
        "The pairwise correlations contradict one another, so they were shrunk to ones that a table could have",
        "ask for fewer components, or leave out the emptiest columns.",
    )
    return replace(solution, notes=(note, *solution.notes))
