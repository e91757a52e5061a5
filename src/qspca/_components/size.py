"""How many variables a component has."""

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._components.members import SIGNIFICANT_Z, Members, core_loadings, probable_members
from qspca._components.search import Component, Search, is_clear, signal_to_chance_ratio
from qspca._covariance import Covariance
from qspca._spectrum.noise import mean_noise_edge

# At a new size another component may lead, which has a size of its own; the cap ends a cycle of them.
_MOST_RESIZES = 3
# A component of this many variables can be read as it is, however small the table.
_READABLE = 12
# A dense component is summed up by a list that fits a page, and that reproduces this share of its score's variance.
_SHORTEST_SUMMARY, _LONGEST_SUMMARY, _SCORE_KEPT = 10, 50, 0.9
# A second factor among the members shows in this many of them, at a cost that does not grow with the table.
_MOST_MEMBERS_EXAMINED = 128


def default_k(n_samples: int, n_features: int) -> int:
    """For use before k is known: the root of the table's shorter side, near the largest k that n can resolve."""
    return min(n_features, max(2, min(round(n_samples**0.5), round(n_features**0.5) + 1)))


def best_of_any_size(search: Search) -> tuple[Component, int]:
    """The leading component at its own size, and how many variables load on it if it is dense (otherwise 0)."""
    covariance, d = search.covariance, len(search.seeds)
    k = default_k(covariance.n_samples, d)
    component = search.best(k)
    if d <= 2:
        return component, 0
    if not is_clear(covariance, component):
        # A weak component shows only near its own size.
        others = [search.best(size) for size in sorted({max(2, k // 3), min(3 * k, d)} - {k})]
        component = max([component, *others], key=lambda each: signal_to_chance_ratio(covariance, each))
    for _ in range(_MOST_RESIZES):
        measured = component
        loadings, count, is_dense = measure_size(covariance.rounded, measured, search.nonnegative)
        if is_dense:
            return _summary_of_dense(search, loadings), count
        component = search.refine(max(count, 2), loadings)
        if not is_clear(covariance, component):
            break
        rival = search.best(max(count, 2), component.dense(covariance.n_features))
        if rival.variance <= component.variance * (1 + 1e-9):
            break
        component = rival
        if np.array_equal(rival.index, measured.index):  # another turn would repeat this one
            break
    return component, 0


def measure_size(covariance: Covariance, component: Component, nonnegative: bool) -> tuple[Floats, int, bool]:
    """The loadings of all that belongs with a component, how many variables that is, and whether it is dense."""
    start, d = component.dense(covariance.n_features), int(np.count_nonzero(covariance.diagonal))
    members = probable_members(covariance, start, nonnegative)
    if not _is_widespread(members.z_scores[covariance.diagonal > 0]) or _stand_apart(covariance, members):
        return members.loadings, len(members.support), False
    # With enough rows every variable of real data is significantly related, so relative size must decide.
    loadings = core_loadings(covariance, start, nonnegative)
    count = int(np.count_nonzero(loadings))
    return loadings, count, count > _most_sparse(covariance.n_samples, d)


def _most_sparse(n_samples: int, n_features: int) -> float:
    """A component is dense if it has more variables than there are rows, held between a tenth and half the table."""
    return max(_READABLE, float(np.clip(n_samples, n_features / 10, n_features / 2)))


def _is_widespread(z_scores: Floats) -> bool:
    """Whether five times as many of these variables are significantly related to the score as would be by chance."""
    return bool(np.count_nonzero(np.abs(z_scores) > SIGNIFICANT_Z) > len(z_scores) / 4)


def _stand_apart(covariance: Covariance, members: Members) -> bool:
    """Whether the members are a group of their own, however large a part of the table short of nearly all.

    They are if their z-scores end in a gap; or if the other variables are unrelated to them, and one factor is all
    they share. In a mixture of related groups neither holds.
    """
    count, sizes, d = len(members.support), np.abs(members.z_scores), np.count_nonzero(covariance.diagonal)
    if not 1 < count <= 0.75 * d:
        return False
    order = np.argsort(-sizes, kind="stable")[:d]
    if sizes[order[count - 1]] > 2 * sizes[order[count]]:
        return True
    examined = order[: min(count, _MOST_MEMBERS_EXAMINED)]
    return not _is_widespread(sizes[order[count:]]) and _share_one_factor(covariance, examined)


def _share_one_factor(covariance: Covariance, index: Indices) -> bool:
    """Whether the variables are as good as independent, given one common factor."""
    units = covariance.inverse_deviations[index]
    correlations = covariance.submatrix(index) * np.outer(units, units)
    np.fill_diagonal(correlations, 0.0)
    # Least squares on the off-diagonal (minres). Whole steps would overshoot by as much as they correct.
    loadings = correlations[0] + np.eye(len(index))[0]
    for _ in range(50):
        fitted = correlations @ loadings / np.maximum(loadings @ loadings - loadings**2, 1e-12)
        loadings = np.clip((loadings + fitted) / 2, -0.999, 0.999)
    unique_std = np.sqrt(1 - loadings**2)
    partial = (correlations - np.outer(loadings, loadings)) / np.outer(unique_std, unique_std)
    np.fill_diagonal(partial, 0.0)
    # Chance reaches the Marchenko-Pastur edge. A fifth more covers its scatter in small samples.
    by_chance = mean_noise_edge(len(index), covariance.n_samples) - 1
    return bool(np.linalg.eigvalsh(partial)[-1] <= 1.2 * by_chance)


def _summary_of_dense(search: Search, loadings: Floats) -> Component:
    """The best component with as many variables as it takes, within reason, to mimic the dense score."""
    covariance, d = search.covariance, len(search.seeds)
    product = covariance.times(loadings[None])[0]
    order, score_variance = np.argsort(-np.abs(product), kind="stable"), product @ loadings
    k, most = min(_SHORTEST_SUMMARY, d // 2), min(_LONGEST_SUMMARY, d)
    while k < most:
        # The squared correlation of the dense score with the one that has these weights on the k leading variables.
        weights = product[order[:k]]
        if (weights @ weights) ** 2 >= _SCORE_KEPT * covariance.variance(order[:k], weights) * score_variance:
            break
        k = min(most, k + max(1, k // 4))
    return search.best(k, product)
