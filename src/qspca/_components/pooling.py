"""Pools weak evidence across variables, to reach components that truncated power steps miss.

A step z-scores every variable against the component's score with that variable left out, and replaces its loading
by the posterior mean under a sparse prior. Leaving out keeps a chance member from confirming itself, and soft
loadings keep a doubtful one from being lost early.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, unit_rows
from qspca._components.prior import Prior
from qspca._covariance import Covariance
from qspca._ranking import ranked
from qspca._runtime.jit import kernel
from qspca._runtime.runner import Runner, spans

# The posterior mean is tabulated for |z| up to 12, where membership is certain, and continued in proportion.
_GRID_STEP, _GRID_POINTS = 0.125, 97
_GRID: Floats = _GRID_STEP * np.arange(_GRID_POINTS, dtype=np.float64)[None, :]
# Successive halving: the steps in each round, after which the best third of the candidates go on, but at least four.
_ROUND_STEPS, _FEWEST_KEPT = (5, 4, 5, 8), 4
# Candidates whose loadings have a larger cosine are on their way to one component.
_SAME_COSINE = 0.6


class Pooled(NamedTuple):
    """A batch of b candidates after some pooling steps."""

    #: (b, d), of no particular length.
    loadings: Floats
    prior: Prior
    #: How many variables had their |z| at each point of the grid, in the last step that refitted the prior.
    z_counts: Floats

    @classmethod
    def stacked(cls, parts: list["Pooled"]) -> "Pooled":
        """Several batches as one."""
        loadings, priors, z_counts = zip(*parts, strict=True)
        prior = Prior(*map(np.concatenate, zip(*priors, strict=True)))
        return cls(np.concatenate(loadings), prior, np.concatenate(z_counts))

    def take(self, rows: Indices | slice) -> "Pooled":
        """Some of the candidates."""
        return Pooled(self.loadings[rows], Prior(*(field[rows] for field in self.prior)), self.z_counts[rows])

    def best(self, count: int, k: int, distinct: bool = False) -> "Pooled":
        """The `count` candidates with the largest sum of their k largest squared z-scores.

        With `distinct`, those that resemble a better one are passed over.
        """
        among_largest = np.diff(np.minimum(np.cumsum(self.z_counts[:, ::-1], axis=1), k), prepend=0.0)
        order = ranked(among_largest @ _GRID[0, ::-1] ** 2)
        if distinct:
            units = unit_rows(self.loadings[order])
            order = order[~np.tril(np.abs(units @ units.T) > _SAME_COSINE, -1).any(axis=1)]
        return self.take(order[:count])


def pool(
    covariance: Covariance, seeds: Indices, k: int, nonnegative: bool, runner: Runner, *, distinct: bool = False
) -> Floats:
    """Dense loadings, a row each, of the most promising components of about k variables grown from single `seeds`.

    With `distinct`, one strong component does not take every place.
    """
    d, count = covariance.n_features, len(seeds)

    def begin(part: slice) -> Pooled:
        loadings = np.zeros((len(seeds[part]), d))
        loadings[np.arange(len(loadings)), seeds[part]] = covariance.inverse_deviations[seeds[part]]
        prior = Prior.weakest(min(k / d, 0.9), len(loadings))  # a share of 1 has infinite odds
        return pooling_steps(covariance, loadings, prior, _ROUND_STEPS[0], nonnegative, pinned=seeds[part])

    def resume(n_steps: int, batch: Pooled) -> Pooled:
        return pooling_steps(covariance, batch.loadings, batch.prior, n_steps, nonnegative)

    batches = runner.map(begin, _tasks(d, count), "Pooling")
    for n_steps in _ROUND_STEPS[1:]:
        count = min(count, max(_FEWEST_KEPT, count // 3))
        # Culled as they arrive, since all the candidates' loadings at once could outweigh the data.
        leaders = next(batches).best(count, k, distinct)
        for batch in batches:
            leaders = Pooled.stacked([leaders, batch]).best(count, k, distinct)
        batches = runner.map(
            partial(resume, n_steps), [leaders.take(part) for part in _tasks(d, len(leaders.loadings))], "Pooling"
        )
    return np.concatenate([batch.loadings for batch in batches])


def pooling_steps(
    covariance: Covariance,
    loadings: Floats,
    prior: Prior,
    n_steps: int,
    nonnegative: bool = False,
    *,
    pinned: Indices | None = None,
    refit_prior: bool = True,
    damping: float = 0.0,
) -> Pooled:
    """Take `n_steps` pooling steps from each row of `loadings`, with ``z = correlation * sqrt(n)``.

    Each row's `pinned` variable is taken to be a member: a seed has no evidence of its own until others have joined.
    `damping` is the weight that the old loadings keep in a step.
    """
    grid_steps_per_unit = np.sqrt(covariance.n_samples) / _GRID_STEP
    z_counts, posterior_means = np.zeros((len(loadings), _GRID_POINTS)), prior.posterior_mean(_GRID)
    for _ in range(n_steps):
        step = left_out_correlations(covariance, loadings, nonnegative)
        if refit_prior:
            _histogram(step, grid_steps_per_unit, z_counts)
            prior = prior.refitted(_GRID, z_counts)
            posterior_means = prior.posterior_mean(_GRID)
        _shrink(step, grid_steps_per_unit, posterior_means, covariance.relative_deviations)
        if pinned is not None:
            step[np.arange(len(step)), pinned] = prior.mean[:, 0] * covariance.relative_deviations[pinned]
        loadings = unit_rows((1 - damping) * unit_rows(step) + damping * loadings) if damping else step
    return Pooled(loadings, prior, z_counts)


def left_out_correlations(covariance: Covariance, loadings: Floats, nonnegative: bool = False) -> Floats:
    """Each variable's correlation with the score of all the others, for each row of `loadings`.

    With `nonnegative`, a negative one counts as zero.
    """
    correlations = covariance.times(loadings)
    _leave_out(loadings, correlations, covariance.diagonal, covariance.inverse_deviations)
    return np.maximum(correlations, 0.0, out=correlations) if nonnegative else correlations


def _tasks(n_features: int, n_candidates: int) -> list[slice]:
    """Batches of 32, enough for a product to run at full speed; at least two, unless the work is too small to share."""
    is_small = n_candidates < 16 or n_features < 256
    return spans(n_candidates, 32 if is_small else min(32, -(-n_candidates // 2)))


@kernel
def _leave_out(loadings: Floats, product: Floats, diagonal: Floats, inverse_deviations: Floats) -> None:
    """Turn ``loadings @ S`` into left-out correlations, in place."""
    for b in range(len(loadings)):
        weights, row, variance = loadings[b], product[b], 0.0
        for j in range(len(row)):
            variance += weights[j] * row[j]
        for j in range(len(row)):
            # With variable j taken out of the score: its covariance with the rest, and the variance of the rest.
            with_rest = row[j] - weights[j] * diagonal[j]
            rest_variance = variance - weights[j] * (row[j] + with_rest)
            has_rest = rest_variance > 1e-9 * abs(variance)
            row[j] = with_rest * inverse_deviations[j] / np.sqrt(rest_variance) if has_rest else 0.0


@kernel
def _histogram(correlations: Floats, grid_steps_per_unit: float, counts: Floats) -> None:
    """Each value is shared between its two neighbouring points, so the result is continuous in the data."""
    for b in range(len(counts)):
        row, count = correlations[b], counts[b]
        for point in range(_GRID_POINTS):
            count[point] = 0.0
        for j in range(len(row)):
            place = min(abs(row[j]) * grid_steps_per_unit, _GRID_POINTS - 1.000001)
            below = np.uint32(place)
            count[below] += 1.0 - (place - below)
            count[below + 1] += place - below


@kernel
def _shrink(correlations: Floats, grid_steps_per_unit: float, posterior_means: Floats, deviations: Floats) -> None:
    """Turn `correlations` into loadings, in place, by interpolation in each row's table of posterior means."""
    for b in range(len(correlations)):
        row, table = correlations[b], posterior_means[b]
        for j in range(len(row)):
            size = abs(row[j]) * grid_steps_per_unit
            place = min(size, _GRID_POINTS - 1.000001)
            below = np.uint32(place)
            value = table[below] + (place - below) * (table[below + 1] - table[below])
            value *= max(1.0, size / (_GRID_POINTS - 1)) * deviations[j]
            row[j] = np.copysign(value, row[j])
