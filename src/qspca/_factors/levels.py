"""The number of factors: the level at which most groups replicate between two halves of the data.

The halves are simulated from the covariance, by turning the rows with a random orthogonal matrix before cutting them
in two. For normal data these are distributed as real halves are (Dharamshi and others 2024 call this thinning). They
need no rows, so every layout gets the same answer, and a group that is active in a few samples is in both.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats
from qspca._factors.membership import FEWEST_MEMBERS, members
from qspca._runtime.runner import Runner
from qspca._spectrum.eigen import Eigenpairs
from qspca._spectrum.rotation import simple_structure, unit_rows

# A factor counts for its level by how far its replication exceeds this: for it if more of it returns than not.
_BREAK_EVEN = 0.55
# Levels are first tried this far apart, and then more closely around the best, down to this ratio.
_LADDER_RATIO, _FINEST_RATIO = 1.25, 1.04
# Splits that are averaged: two for a large table, and more where they cost nothing.
_SPLITS, _SPLITS_IF_SMALL, _SMALL_ENTRIES = 2, 6, 20_000
# The variables of largest leverage hold the groups; the rest only add cost.
_MOST_VARIABLES = 10_000
# Another level is named if its factors have this mean congruence, and it is this many times coarser or finer.
_REPLICATES, _DISTINCT_RATIO = 0.75, 1.5
# Rotations need not converge far for their members to be right.
_TOLERANCE = 3e-4


class Level(NamedTuple):
    n_factors: int
    #: The mean congruence of a factor between the halves.
    congruence: float
    #: How many factors replicate, less how many do not.
    net_replicating: float


class Halves:
    """Pairs of simulated halves, each by its leading eigenvectors, and the levels tried on them so far."""

    def __init__(self, pairs: Eigenpairs, variances: Floats, freedom: int, rng: np.random.Generator) -> None:
        unexplained = np.maximum(variances - pairs.values @ pairs.vectors**2, 0.0)
        leverage = np.einsum("rd,rd->d", pairs.vectors, pairs.vectors)
        kept = np.sort(np.argsort(-leverage, kind="stable")[:_MOST_VARIABLES])
        self._n_varying = int(np.count_nonzero(variances))
        self._pairs, self._unexplained = Eigenpairs(pairs.values, pairs.vectors[:, kept]), unexplained[kept]
        self._freedom = freedom
        count = _SPLITS_IF_SMALL if self._pairs.vectors.size <= _SMALL_ENTRIES else _SPLITS
        self._splits = [self._split(rng) for _ in range(count)]
        self._tried: dict[int, Level] = {}

    def best_level(self, most: int, runner: Runner) -> int:
        """The number of factors, up to `most`, with the largest net replication; 0 if no level has a positive one."""
        self._try(_ladder(most), runner)
        while True:
            best = max(self._tried.values(), key=lambda level: level.net_replicating, default=Level(0, 0.0, 0.0))
            if best.net_replicating <= 0:
                return 0
            if not (between := self._between_neighbours(best.n_factors)):
                return best.n_factors
            self._try(between, runner)

    def other_levels(self, chosen: int, most: int, runner: Runner) -> list[tuple[int, float]]:
        """The best coarser and the best finer level, up to `most`, whose factors replicate too."""
        self._try([count for count in _ladder(most) if _is_distinct(count, chosen)], runner)
        good = [level for level in self._tried.values() if level.congruence >= _REPLICATES and level.n_factors > 1]
        good = [level for level in good if _is_distinct(level.n_factors, chosen)]
        sides = (
            [level for level in good if level.n_factors < chosen],
            [level for level in good if level.n_factors > chosen],
        )
        # The nearest level is the chosen one but for a few factors, so the peak of congruence marks a level of its own.
        best = [max(side, key=lambda level: (round(level.congruence, 2), level.n_factors)) for side in sides if side]
        return [(level.n_factors, level.congruence) for level in best]

    def _split(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        values, vectors = self._pairs
        turned = _turned_rows(self._freedom, len(values), rng)
        # What the pairs leave unexplained disturbs one half's loadings, and the other's by as much the other way.
        noise = rng.standard_normal(vectors.shape) * np.sqrt(self._unexplained / self._freedom)
        halves = []
        for sign, gram in zip((1, -1), turned, strict=True):
            half_values, mixing = np.linalg.eigh(2 * gram * np.sqrt(np.outer(values, values)))
            half_values, mixing = np.maximum(half_values[::-1], 1e-9 * values[0]), mixing[:, ::-1].T
            disturbed = mixing @ vectors + sign * noise / np.sqrt(half_values)[:, None]
            halves.append(np.linalg.qr(disturbed.T)[0].T)
        return halves[0], halves[1]

    def _try(self, counts: list[int], runner: Runner) -> None:
        new = sorted(set(counts) - set(self._tried), reverse=True)
        self._tried |= {level.n_factors: level for level in runner.map(self._level, new, "Levels")}

    def _level(self, count: int) -> Level:
        congruences, credits = zip(*map(partial(self._replication, count), self._splits), strict=True)
        return Level(count, float(np.mean(congruences)), count * float(np.mean(credits) - _BREAK_EVEN))

    def _replication(self, count: int, split: tuple[Floats, Floats]) -> tuple[float, float]:
        """The mean congruence of matched factors, and the same less each one's first member, which is no evidence."""
        these, those = (self._groups(vectors[:count]) for vectors in split)
        congruence = np.abs(these @ those.T)
        ours, theirs = linear_sum_assignment(congruence, maximize=True)
        sizes = np.minimum(np.count_nonzero(these, axis=1)[ours], np.count_nonzero(those, axis=1)[theirs])
        matched = congruence[ours, theirs]
        return np.mean(matched * (sizes >= FEWEST_MEMBERS)), np.mean(matched * (1 - 1 / np.maximum(sizes, 1)))

    def _groups(self, vectors: Floats) -> Floats:
        loadings = simple_structure(vectors, _TOLERANCE) @ vectors
        return unit_rows(loadings * members(loadings, self._n_varying))

    def _between_neighbours(self, count: int) -> list[int]:
        """The levels halfway to the nearest tried ones, where these are not yet close."""
        below = max((tried for tried in self._tried if tried < count), default=count)
        above = min((tried for tried in self._tried if tried > count), default=count)
        gaps = [
            (low, high) for low, high in ((below, count), (count, above)) if high > max(low + 1, low * _FINEST_RATIO)
        ]
        return [(low + high) // 2 for low, high in gaps]


def _turned_rows(freedom: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """O'O for the two halves of the rows of a random (freedom, count) matrix O with orthonormal columns."""
    grams = []
    for n_rows in (freedom // 2, freedom - freedom // 2):
        if n_rows < count:
            factor = rng.standard_normal((count, n_rows))
        else:  # Bartlett's factor of a Wishart matrix, whose cost does not grow with the rows
            factor = np.tril(rng.standard_normal((count, count)), -1)
            factor += np.diag(np.sqrt(rng.chisquare(n_rows - np.arange(count))))
        grams.append(factor @ factor.T)
    whitening = np.linalg.inv(np.linalg.cholesky(grams[0] + grams[1]))
    return whitening @ grams[0] @ whitening.T, whitening @ grams[1] @ whitening.T


def _ladder(most: int) -> list[int]:
    if most < 1:
        return []
    n_steps = int(np.ceil(np.log(most) / np.log(_LADDER_RATIO))) + 1
    return sorted({round(count) for count in np.geomspace(1, most, n_steps)})


def _is_distinct(count: int, chosen: int) -> bool:
    return max(count, chosen) >= _DISTINCT_RATIO * min(count, chosen)
