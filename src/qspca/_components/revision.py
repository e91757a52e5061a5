"""Revises components together.

Found in turn, a component may straddle two correlated groups and leave scraps for a later one.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dger

from qspca._arrays import Floats
from qspca._components.search import Component, Search
from qspca._covariance import Covariance, deflate
from qspca._covariance.deflated import Deflated
from qspca._runtime.runner import Runner

# Groups that can be untangled are after a sweep or two; overlapping ones may trade variables for ever.
_MOST_SWEEPS = 4
# For a smaller gain in total variance it is not worth giving up that each component is the best given those before.
_LEAST_GAIN = 1e-3


def revise(
    whole: Covariance, found: list[Component], sizes: Sequence[int | None], nonnegative: bool, runner: Runner
) -> tuple[list[int], list[Component]]:
    """Let each component but the first choose its variables again, given all the others.

    Returns the position in `found` that each component comes from, and the components. The revision is kept only if
    it explains more in total. Components trade places only where they were asked for with equal `sizes`.
    """
    unchanged = list(range(len(found))), found
    if len(found) < 3 or all(len(each.index) == np.count_nonzero(whole.diagonal) for each in found):
        return unchanged
    try:
        reselected = _reselected(whole, found, nonnegative, runner)
    except scipy.linalg.LinAlgError:  # scores that are nearly dependent cannot be taken out in another order
        return unchanged
    if _same_variables(found, reselected):
        return unchanged
    order, revised = _refitted_in_turn(whole, reselected, sizes, nonnegative, runner)
    gain = sum(each.variance for each in revised) / sum(each.variance for each in found) - 1
    return (order, revised) if len(revised) == len(found) and gain > _LEAST_GAIN else unchanged


def _reselected(whole: Covariance, found: list[Component], nonnegative: bool, runner: Runner) -> list[Component]:
    """The components after sweeps of local search; or `found`, if the others leave one of them too few variables."""
    current, d = list(found), whole.n_features
    for _ in range(_MOST_SWEEPS):
        before, scores = list(current), _Scores(whole, current)
        for i in range(1, len(current)):
            residual = scores.release(i)
            search, k = Search.unseeded(residual, nonnegative, runner), len(current[i].index)
            if len(search.seeds) < k:
                return found
            current[i] = search.refine(k, current[i].dense(d))
            scores.replace(i, current[i], residual)
        if _same_variables(before, current):
            break
    return current


class _Scores:
    """The components' scores, regressed out of a covariance so that one can be exchanged by two rank-one updates."""

    def __init__(self, whole: Covariance, components: list[Component]) -> None:
        products = np.vstack([whole.combine(each.index[None], each.weights[None]) for each in components])
        score_covariance = np.array([products[:, each.index] @ each.weights for each in components])
        self._whole = whole
        #: Each score as a row, in an orthonormal basis of them all.
        self._coordinates = scipy.linalg.cholesky(score_covariance, lower=True)
        #: (d, r): each variable's covariance with that basis.
        self._factors = np.ascontiguousarray(scipy.linalg.solve_triangular(self._coordinates, products, lower=True).T)
        self._released = np.empty(0)

    def release(self, i: int) -> Covariance:
        """What is left after regressing on every score but one. It is valid until `replace`."""
        # The one direction of the basis in which no other score has a part.
        direction = np.linalg.solve(self._coordinates, np.eye(len(self._coordinates))[i])
        self._released = direction / np.linalg.norm(direction)
        self._add_to_released(-(self._factors @ self._released))
        return Deflated(self._whole, self._factors)

    def replace(self, i: int, component: Component, residual: Covariance) -> None:
        """Regress out this component in place of the one released."""
        product = residual.combine(component.index[None], component.weights[None])[0]
        if (variance := product[component.index] @ component.weights) <= 0:
            raise scipy.linalg.LinAlgError
        self._add_to_released(product / np.sqrt(variance))
        self._coordinates[i] = component.weights @ self._factors[component.index]

    def _add_to_released(self, factor: Floats) -> None:
        self._factors = dger(1.0, self._released, factor, a=self._factors.T, overwrite_a=True).T


def _same_variables(these: Sequence[Component], those: Sequence[Component]) -> bool:
    return all(np.array_equal(a.index, b.index) for a, b in zip(these, those, strict=True))


def _refitted_in_turn(
    whole: Covariance, components: list[Component], sizes: Sequence[int | None], nonnegative: bool, runner: Runner
) -> tuple[list[int], list[Component]]:
    """Refit the loadings on fixed variables, each given those before; largest first where sizes allow a choice."""
    order, result, covariance = [0], components[:1], whole
    variances = np.array([whole.variance(each.index, each.weights) for each in components])
    while len(order) < len(components):
        covariance = residual = deflate(covariance, result[-1].index, result[-1].weights)
        factor = residual.factors[:, -1].copy()
        variances -= [(factor[each.index] @ each.weights) ** 2 for each in components]
        eligible = [i for i in range(len(components)) if i not in order and sizes[i] == sizes[len(order)]]
        chosen = eligible[int(np.argmax(variances[eligible]))]
        index, weights, _ = components[chosen]
        if not covariance.diagonal[index].all():
            break
        order.append(chosen)
        result.append(Search.unseeded(covariance, nonnegative, runner).with_support(index, weights))
    return order, result
