"""The number of factors: the level at which most groups replicate between two halves of the data.

The halves are simulated from the covariance, by turning the rows with a random orthogonal matrix before cutting them
in two. For normal data these are distributed as real halves are. They need no rows, so every layout gets the same
answer, and a group that is active in a few samples is in both.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Mask
from qspca._factors.membership import FEWEST_MEMBERS, members
from qspca._random import wishart_factor
from qspca._runtime.runner import Runner
from qspca._spectrum.broad import are_broad
from qspca._spectrum.eigen import Eigenpairs
from qspca._spectrum.rotation import promax, unit_rows, varimax

# A factor counts for its level by how far its replication exceeds this: for it if more of it returns than not.
_BREAK_EVEN = 0.55
# With few rows no level may do so well. The bar is then this far below the best level's, but no lower than the floor,
# which factors of noise do not reach.
_BELOW_BEST, _LOWEST_BAR = 0.12, 0.25
# Levels are first tried this far apart, and then down to the second ratio beside those that rival the best.
_LADDER_RATIO, _FINEST_RATIO, _RIVAL_SHARE = 1.25, 1.07, 0.9
# Splits that are averaged: two for a large table, and more where they cost nothing.
_SPLITS, _SPLITS_IF_SMALL, _SMALL_ENTRIES = 2, 6, 20_000
# The variables of largest leverage hold the groups; the rest only add cost.
_MOST_VARIABLES = 10_000
# Another level is named if its factors have this mean congruence, and it is this many times coarser or finer.
# Two factors nearly always replicate, and so say nothing.
_REPLICATES, _DISTINCT_RATIO = 0.8, 1.5
# Its groups must also differ from the chosen ones: a level that only drops the weaker groups is none.
_SAME_GROUPS = 0.8
# Rotations need not converge far for their members to be right.
_TOLERANCE = 3e-4


class Level(NamedTuple):
    n_factors: int
    #: The mean congruence of a factor between the halves.
    congruence: float
    #: The same, with each factor's first member left out: a variable alone always replicates.
    credit: float
    #: (n_factors, variables kept): the groups of one half.
    members: Mask

    def net_replicating(self, bar: float) -> float:
        """About how many factors replicate, less how many do not."""
        return self.n_factors * (self.credit - bar)


class Halves:
    """Pairs of simulated halves, each by its leading eigenvectors, and the levels tried on them so far."""

    def __init__(
        self, pairs: Eigenpairs, variances: Floats, freedom: int, counts_broad: bool, rng: np.random.Generator
    ) -> None:
        """Without `counts_broad`, a factor that touches every variable earns its level nothing."""
        unexplained = np.maximum(variances - pairs.values @ pairs.vectors**2, 0.0)
        leverage = np.einsum("rd,rd->d", pairs.vectors, pairs.vectors)
        kept = np.sort(np.argsort(-leverage, kind="stable")[:_MOST_VARIABLES])
        self._kept, self._n_varying = kept, int(np.count_nonzero(variances))
        self._pairs, self._unexplained = Eigenpairs(pairs.values, pairs.vectors[:, kept]), unexplained[kept]
        self._freedom, self._counts_broad, self._varying = freedom, counts_broad, variances[kept] > 0
        count = _SPLITS_IF_SMALL if self._pairs.vectors.size <= _SMALL_ENTRIES else _SPLITS
        self._splits = [self._split(rng) for _ in range(count)]
        self._tried: dict[int, Level] = {}

    def best_level(self, most: int, runner: Runner) -> int:
        """The number of factors, up to `most`, with the largest net replication; 0 if nothing replicates."""
        self._try(_ladder(most), runner)
        highest = max((level.credit for level in self._tried.values()), default=0.0)
        if highest <= _LOWEST_BAR:
            return 0
        bar = float(np.clip(highest - _BELOW_BEST, _LOWEST_BAR, _BREAK_EVEN))
        while True:
            best = max(self._tried.values(), key=lambda level: level.net_replicating(bar))
            if not (between := self._gaps_near(best, bar)):
                return best.n_factors
            self._try(between, runner)

    def other_levels(self, chosen: int, groups: Mask, most: int, runner: Runner) -> list[tuple[int, float]]:
        """The best coarser and the best finer level, up to `most`, whose factors replicate too.

        `groups` holds the members at the `chosen` level.
        """
        self._try([count for count in _ladder(most) if _is_distinct(count, chosen)], runner)
        good = [level for level in self._tried.values() if level.congruence >= _REPLICATES and level.n_factors > 2]
        good = [level for level in good if _is_distinct(level.n_factors, chosen)]
        good = [level for level in good if _likeness(level.members, groups[:, self._kept]) < _SAME_GROUPS]
        coarser = [level for level in good if level.n_factors < chosen]
        finer = [level for level in good if level.n_factors > chosen]
        # The nearest level is the chosen one but for a few factors, so the peak of congruence marks a level of its own.
        best = [max(side, key=_peak_rank) for side in (coarser, finer) if side]
        return [(level.n_factors, level.congruence) for level in best]

    def _split(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The eigenvectors of two new halves."""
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
        congruences, credits, found = zip(*(self._replication(count, split) for split in self._splits), strict=True)
        return Level(count, float(np.mean(congruences)), float(np.mean(credits)), found[0])

    def _replication(self, count: int, split: tuple[Floats, Floats]) -> tuple[float, float, Mask]:
        """A `Level`'s figures in one split."""
        these, those = (self._groups(vectors[:count]) for vectors in split)
        congruence = np.abs(these @ those.T)
        ours, theirs = linear_sum_assignment(congruence, maximize=True)
        sizes = np.minimum(np.count_nonzero(these, axis=1)[ours], np.count_nonzero(those, axis=1)[theirs])
        matched = congruence[ours, theirs]
        credits = matched * (1 - 1 / np.maximum(sizes, 1))
        return np.mean(matched * (sizes >= FEWEST_MEMBERS)), np.mean(credits), these != 0

    def _groups(self, vectors: Floats) -> Floats:
        """Rotated and cut, as unit rows. Breadth is not judged on a table that was thinned to its largest loadings."""
        rotation = varimax(vectors, _TOLERANCE)
        orthogonal = rotation @ vectors
        loadings = promax(orthogonal) @ orthogonal
        if not self._counts_broad and len(self._varying) < _MOST_VARIABLES:
            loadings[are_broad(orthogonal, self._varying)] = 0.0
        return unit_rows(loadings * members(loadings, self._n_varying))

    def _gaps_near(self, best: Level, bar: float) -> list[int]:
        """The middle of each gap between tried levels that is still wide, and has a rival of the `best` at one end."""
        return [
            (low.n_factors + high.n_factors) // 2
            for low, high in pairwise(sorted(self._tried.values()))
            if high.n_factors > max(low.n_factors + 1, low.n_factors * _FINEST_RATIO)
            and max(low.net_replicating(bar), high.net_replicating(bar)) >= _RIVAL_SHARE * best.net_replicating(bar)
        ]


def _turned_rows(freedom: int, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """O'O for the two halves of the rows of a random (freedom, count) matrix O with orthonormal columns."""
    factors = [wishart_factor(count, n_rows, rng) for n_rows in (freedom // 2, freedom - freedom // 2)]
    grams = [factor @ factor.T for factor in factors]
    whitening = np.linalg.inv(np.linalg.cholesky(grams[0] + grams[1]))
    return whitening @ grams[0] @ whitening.T, whitening @ grams[1] @ whitening.T


def _ladder(most: int) -> list[int]:
    """Levels from 1 to `most`, in equal ratios."""
    if most < 1:
        return []
    n_steps = int(np.ceil(np.log(most) / np.log(_LADDER_RATIO))) + 1
    return sorted({round(count) for count in np.geomspace(1, most, n_steps)})


def _peak_rank(level: Level) -> tuple[float, int]:
    """Of levels that replicate equally well, the finer says more."""
    return round(level.congruence, 2), level.n_factors


def _likeness(these: Mask, those: Mask) -> float:
    """The mean, over these groups, of the best F1 score against those."""
    shared = these.astype(np.float32) @ those.T
    sizes = np.maximum(these.sum(axis=1)[:, None] + those.sum(axis=1), 1)
    return float(np.mean(np.max(2 * shared / sizes, axis=1, initial=0.0)))


def _is_distinct(count: int, chosen: int) -> bool:
    return max(count, chosen) >= _DISTINCT_RATIO * min(count, chosen)
