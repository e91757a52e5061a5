"""The last steps for a candidate: single swaps of variables, then exact loadings."""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from qspca._arrays import Floats, Indices
from qspca._components.power import Candidates
from qspca._covariance import Covariance
from qspca._ranking import largest
from qspca._runtime.jit import kernel

# A swap that gains nearly always brings in one of the variables most related to the score.
_N_OUTSIDERS = 48
# A round that changes the variables draws new outsiders; the cap ends a long walk over a plateau.
_MOST_ROUNDS = 10
# Beyond this k the submatrix is not formed: it is large, and one variable hardly matters.
_LARGEST_SUBMATRIX = 1000
# Beyond this k, Lanczos iteration is quicker than a full decomposition.
_LARGEST_DECOMPOSED = 128
# A smaller relative gain may be rounding.
_LEAST_GAIN = 1e-9


def swap(covariance: Covariance, start: Candidates, nonnegative: bool) -> Candidates:
    """Exchange one variable for another while that adds variance."""
    index, weights, variance = start.copy()
    k, varying = index.shape[1], covariance.diagonal > 0
    n_outsiders = min(_N_OUTSIDERS, int(varying.sum()) - k)
    # Looking entries up beats computing them, even if they are rounded: the variances are made exact at the end.
    entries = covariance.rounded if covariance.rounded.is_stored else covariance
    moving = np.arange(len(index) if k <= _LARGEST_SUBMATRIX else 0)
    for _ in range(_MOST_ROUNDS):
        if not len(moving):
            break
        shortlist = index[moving]
        if n_outsiders > 0:
            product = covariance.rounded.combine(shortlist, weights[moving])
            # Every outsider with variance must rank above the members and the constants.
            gradient = np.maximum(product, 0.0) if nonnegative else np.abs(product)
            gradient += _LEAST_GAIN * covariance.diagonal
            np.put_along_axis(gradient, shortlist, 0.0, axis=1)
            shortlist = np.hstack([shortlist, largest(gradient, varying.astype(np.float64), n_outsiders)])
        changed = []
        for row, members, gram in zip(moving, shortlist, entries.submatrices(shortlist), strict=True):
            variance[row] = _swap_within(gram, members, weights[row], nonnegative)
            order = np.argsort(members[:k])
            changed.append(not np.array_equal(members[order], index[row]))
            index[row], weights[row] = members[order], weights[row, order]
        moving = moving[changed]
    return Candidates(index, weights, variance if entries is covariance else covariance.variances(index, weights))


def exact_loadings(covariance: Covariance, index: Indices, start: Floats, nonnegative: bool) -> Floats:
    """The leading eigenvector on `index`; with `nonnegative`, on the part of it that can stay positive."""
    used = (start > 0) if nonnegative else covariance.diagonal[index] > 0
    while True:
        weights = np.zeros(len(index))
        weights[used] = _converged_eigenvector(covariance, index[used], start[used])
        if not nonnegative or (weights[used] > 0).all():
            return weights
        used[np.flatnonzero(used)[weights[used].argmin()]] = False


def first_of_twins(
    covariance: Covariance, index: Indices, weights: Floats, nonnegative: bool
) -> tuple[Indices, Floats]:
    """Among exact copies of a column, use the first ones, whichever rounding happened to favour. `index` ascends."""
    # Only a variable with the same covariance with the score as a member can be its copy.
    size = np.abs(covariance.rounded.combine(index[None], weights[None])[0])
    is_near = size >= 0.99 * size[index].min()
    is_near[index], is_near[index.max() :] = False, False
    outsiders = np.flatnonzero(is_near)
    if not len(outsiders):
        return index, weights
    both = np.concatenate([index, outsiders])
    size[both] = np.abs(covariance.combine_at(index[None], weights[None], both[None])[0])
    ascending = np.sort(size[index])
    low, high = (np.searchsorted(ascending, size[outsiders] * (1 + side * 2e-9)) for side in (-1, 1))
    index, weights = index.copy(), weights.copy()
    for j in outsiders[low < high]:
        alike = np.flatnonzero((np.abs(size[index] - size[j]) <= 1e-9 * size[j]) & (index > j))
        for member in alike[np.argsort(-index[alike])]:
            pair = covariance.submatrix(np.array([j, index[member]]))
            if np.allclose(pair if nonnegative else np.abs(pair), pair[0, 0], rtol=1e-10, atol=0):
                index[member], weights[member] = j, weights[member] * np.sign(pair[0, 1])
                break
    order = np.argsort(index)
    return index[order], weights[order]


def _converged_eigenvector(covariance: Covariance, index: Indices, start: Floats) -> Floats:
    """The leading eigenvector on `index` to full precision, however small the gap, with the sign of `start`."""
    k, unit = len(index), covariance.diagonal[index].max()
    if k <= _LARGEST_DECOMPOSED:
        vector = scipy.linalg.eigh(covariance.submatrix(index) / unit, check_finite=False)[1][:, -1]
    else:
        operator: Floats | LinearOperator
        if k <= _LARGEST_SUBMATRIX:
            operator = covariance.submatrix(index) / unit
        else:
            rows = index[None]
            operator = LinearOperator((k, k), lambda v: covariance.combine(rows, v.reshape(1, k) / unit)[0, index])
        # The ripple keeps the start from being exactly a lesser eigenvector.
        vector = eigsh(operator, k=1, which="LA", v0=start + 1e-3 * np.cos(np.arange(k)), tol=1e-13)[1][:, 0]
    return vector if vector @ start >= 0 else -vector


@kernel
def _swap_within(gram: Floats, members: Indices, weights: Floats, nonnegative: bool) -> float:
    """Local search among `members`, of which the first ``len(weights)`` are in the component. Returns its variance."""
    k, m = len(weights), len(members)
    product, variance = np.empty(m), 0.0
    for _ in range(4 * m):
        variance = _power_iteration(gram, weights, nonnegative, product)
        variance, leaving, entering, kept_scale, new_weight = _best_swap(gram, weights, product, variance, nonnegative)
        if leaving < 0:
            break
        for i in range(k):
            weights[i] = new_weight if i == leaving else weights[i] * kept_scale
        members[leaving], members[entering] = members[entering], members[leaving]
        for j in range(m):
            gram[leaving, j], gram[entering, j] = gram[entering, j], gram[leaving, j]
        for j in range(m):
            gram[j, leaving], gram[j, entering] = gram[j, entering], gram[j, leaving]
    return variance


@kernel
def _power_iteration(gram: Floats, weights: Floats, nonnegative: bool, product: Floats) -> float:
    """Improve `weights` on the first variables of `gram`. Returns their variance, with gram times them in `product`."""
    k, variance = len(weights), 0.0
    for step in range(100):
        for j in range(len(product)):
            total = 0.0
            for i in range(k):
                total += gram[j, i] * weights[i]
            product[j] = total
        before, variance, squared_length = variance, 0.0, 0.0
        for i in range(k):
            variance += weights[i] * product[i]
            squared_length += 0.0 if nonnegative and product[i] < 0.0 else product[i] ** 2
        if squared_length == 0.0 or step == 99 or (step > 0 and variance - before <= 1e-11 * variance):
            break
        for i in range(k):
            weights[i] = 0.0 if nonnegative and product[i] < 0.0 else product[i] / np.sqrt(squared_length)
    return variance


@kernel
def _best_swap(
    gram: Floats, weights: Floats, product: Floats, variance: float, nonnegative: bool
) -> tuple[float, int, int, float, float]:
    """The variance after the best swap; who leaves (-1 if none gains) and enters; the stayers' scale; the new weight.

    Without i and with j, the best variance is at least the top eigenvalue of a 2 x 2 matrix: the covariance of
    variable j and the score of those who stay.
    """
    best, leaving, entering, kept_scale, new_weight = variance * (1 + _LEAST_GAIN), -1, -1, 0.0, 0.0
    for i in range(len(weights)):
        squared_length = 1.0 - weights[i] ** 2
        if squared_length < 1e-9:
            continue
        own = (variance - 2 * weights[i] * product[i] + weights[i] ** 2 * gram[i, i]) / squared_length
        inverse_length = 1 / np.sqrt(squared_length)
        for j in range(len(weights), len(product)):
            cross = (product[j] - weights[i] * gram[i, j]) * inverse_length
            if cross * cross > (best - own) * (best - gram[j, j]) and (cross > 0.0 or not nonnegative):
                top = (own + gram[j, j]) / 2 + np.sqrt((own - gram[j, j]) ** 2 / 4 + cross * cross)
                norm = np.sqrt(cross * cross + (top - own) ** 2)
                if top > best and norm > 0.0:
                    best, leaving, entering = top, i, j
                    kept_scale, new_weight = cross / norm * inverse_length, (top - own) / norm
    return (best if leaving >= 0 else variance), leaving, entering, kept_scale, new_weight
