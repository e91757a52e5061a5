"""Finds given components again in other rows, in whatever order they come there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Mask
from qspca._components.extraction import Request, extract
from qspca._covariance import Covariance, Prepared, deflate
from qspca._inference.statistics import quick_search
from qspca._runtime.runner import Runner

# Resemblance is the mean of the scores' correlation and the loadings' cosine. Components with no variable in common
# thus match only if their scores correlate at 0.9, as substitutes do and two sectors under one market do not.
_LEAST_RESEMBLANCE = 0.45
# A component this close in variance to the last one asked for may take its place when the rows change: on a few
# hundred rows, a variance has a standard error of about 10%.
_NEAR_TIE = 0.8
# Each rival costs a search, and makes the tests of `select_variables` stricter.
_MOST_RIVALS = 5


@dataclass(frozen=True, eq=False)
class Reference:
    """Components of the whole data, and the way to fit as many to other rows."""

    loadings: Floats
    refit: Callable[[Prepared, Runner], Floats]
    nonnegative: bool = False
    #: Whether each was found after regressing out those before it, so that there is a last one with rivals.
    in_turn: bool = True

    @classmethod
    def of_model(cls, model: Any) -> "Reference":
        """The components of a fitted estimator."""
        return cls(model.components_, model._refit, model.nonnegative, getattr(model, "_in_turn", True))

    @classmethod
    def of_request(cls, prepared: Prepared, request: Request, runner: Runner) -> "Reference":
        """The components that `SparsePCA` would find."""
        loadings = extract(prepared, request, runner).matrix()
        quiet = Request(request.sizes, request.solver, request.nonnegative, quiet=True)
        return cls(loadings, partial(_extract_up_to_rank, quiet), request.nonnegative)


class Matches(NamedTuple):
    """For each reference component, the candidate paired with it."""

    #: Zero where there were too few candidates.
    loadings: Floats
    #: The absolute correlation of the two scores, over all rows.
    similarity: Floats
    #: Whether the two are alike enough to be the same component.
    found: Mask


def match(whole: Covariance, reference: Floats, candidates: Floats) -> Matches:
    """Pair components one to one, so that the pairs are as alike as they can be. Order and sign do not count."""
    both, count = np.vstack([reference, candidates]), len(reference)
    scores = whole.times(both) @ both.T
    std = np.sqrt(np.maximum(scores.diagonal(), np.finfo(float).tiny))
    similarity = np.abs(scores[:count, count:]) / std[:count, None] / std[count:]
    resemblance = (similarity + np.abs(reference @ candidates.T)) / 2
    # A true match must not be given up for two poor ones with a larger sum.
    ours, theirs = linear_sum_assignment(resemblance + (resemblance >= _LEAST_RESEMBLANCE), maximize=True)
    matches = Matches(np.zeros(reference.shape), np.zeros(count), np.zeros(count, dtype=bool))
    matches.loadings[ours] = candidates[theirs]
    matches.similarity[ours] = similarity[ours, theirs]
    matches.found[ours] = resemblance[ours, theirs] >= _LEAST_RESEMBLANCE
    return matches


def rivals(covariance: Covariance, fitted: Floats, reference: Reference, runner: Runner) -> Iterator[Floats]:
    """The components that come after `fitted` in `covariance`, for as long as they nearly tie with its last."""
    if not (reference.in_turn and len(fitted)):
        return
    for loadings in fitted:
        index = np.flatnonzero(loadings)
        last_variance = covariance.variance(index, loadings[index])
        covariance = deflate(covariance, index, loadings[index])
    k = np.count_nonzero(reference.loadings[-1])
    for _ in range(_MOST_RIVALS):
        if not covariance.diagonal.any():
            return
        rival = quick_search(covariance, k, reference.nonnegative, runner).best(k)
        if rival.variance < _NEAR_TIE * last_variance:
            return
        yield rival.dense(covariance.n_features)
        covariance = deflate(covariance, rival.index, rival.weights)


def _extract_up_to_rank(request: Request, prepared: Prepared, runner: Runner) -> Floats:
    """Fewer rows may have a lower rank, and then have fewer components to match."""
    return extract(prepared, request, runner, is_noise=lambda *_: False).matrix()
