"""Proposals of groups from a few passes over all the rows.

The markers of a small population make an eigenvector that stands well above the noise of very many rows. So some
random directions are multiplied by the correlations that the known groups leave, a pass each time (subspace
iteration). Long before they have converged, rotation singles the markers out, as no noise is sparse.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Mask
from qspca._factors.groups import FEWEST_MEMBERS, Group, leading_size
from qspca._factors.searched import Searched
from qspca._spectrum.eigen import RANK_TOLERANCE
from qspca._spectrum.noise import mean_noise_edge
from qspca._spectrum.rotation import varimax

# Steps go on until a group that doubles its score's variance would have about this cosine with a direction.
_ENOUGH_COSINE, _FEWEST_STEPS, _MOST_STEPS = 0.7, 2, 8
# A variable stands out in a direction from this many times the typical entry: four normal deviations.
_STANDS_OUT = 6.0
# It must also reach this share of the leading entries. In a small pool half of them is enough, as the typical entry may
# be a member's.
_SHARE_OF_LEADERS = 0.25
# With fewer variables than this to a direction, rotation can make single variables of noise, which it prefers to a
# group. With more, all are rotated together, since two groups that have half converged may share two directions.
_SMALL_POOL = 40


class Rest(NamedTuple):
    """The correlations of all the rows, less ``factors.T @ factors``: what is left beside some scores."""

    whole: Searched
    factors: Floats

    @property
    def variances(self) -> Floats:
        return np.maximum(self.whole.varying - np.sum(self.factors**2, axis=0), 0.0)

    def left_of(self, vectors: Floats, products: Floats) -> Floats:
        """From the vectors' `products` with the correlations themselves."""
        return products - (vectors @ self.factors.T) @ self.factors

    def without(self, vectors: Floats, products: Floats) -> "Rest":
        """With these scores regressed out too."""
        left = self.left_of(vectors, products)
        variances, axes = np.linalg.eigh(left @ vectors.T)
        kept = variances > np.sqrt(RANK_TOLERANCE) * variances.max(initial=0.0)  # the products are rough
        return self._replace(factors=np.vstack([self.factors, (axes[:, kept] / np.sqrt(variances[kept])).T @ left]))


class _Block(NamedTuple):
    """Orthonormal rows that are zero outside a pool of variables, and what the last step multiplied each by."""

    pool: Mask
    vectors: Floats
    stretches: Floats

    @classmethod
    def spanning(cls, rows: Floats, pool: Mask, before: Floats) -> "_Block":
        """From the `rows` that a step made of those `before`."""
        rows = rows * pool
        squares, axes = np.linalg.eigh(rows @ rows.T)
        kept = squares > RANK_TOLERANCE * squares.max(initial=0.0)
        axes, lengths = axes[:, kept].T, np.sqrt(squares[kept])
        vectors = axes @ rows / lengths[:, None]
        is_reversed = np.einsum("bd,bd->b", vectors, axes @ before) < -1 / 2
        return cls(pool, vectors, np.where(is_reversed, -lengths, lengths))

    def proposals(self, freedom: float) -> Iterator[Group]:
        """In a small pool, the directions that have converged are rotated apart, as the others would break them up.

        Those that a step reverses are contrasts among a group's members, and would do the same.
        """
        variables = np.flatnonzero(self.pool)
        is_clear = self.stretches > mean_noise_edge(len(variables), freedom) - 1
        is_clear &= len(variables) < _SMALL_POOL * len(self.vectors)
        for vectors, is_converged in (
            (self.vectors[is_clear], True),
            (self.vectors[~is_clear & (self.stretches > 0)], False),
        ):
            for row in varimax(vectors[:, variables], 1e-4) @ vectors[:, variables] if len(vectors) else ():
                least = _STANDS_OUT * np.median(sizes := np.abs(row))
                least = max(least, _SHARE_OF_LEADERS * leading_size(sizes)[0])
                least = min(least, leading_size(sizes)[0] / 2) if is_converged else least
                if len(members := np.flatnonzero(sizes > least)) >= FEWEST_MEMBERS:
                    yield Group.of(variables[members], row[members])


class Directions(NamedTuple):
    """Several blocks of directions that share their passes."""

    blocks: list[_Block]

    @classmethod
    def random(cls, pools: Sequence[tuple[Mask, int]], free: Mask, seed: int) -> "Directions":
        """So many for the `free` variables of each pool."""
        rng = np.random.default_rng(seed)
        starts = [rng.standard_normal((count, len(free))) for _, count in pools]
        return cls([_Block.spanning(rows, pool & free, rows) for rows, (pool, _) in zip(starts, pools, strict=True)])

    @property
    def vectors(self) -> Floats:
        return np.vstack([block.vectors for block in self.blocks])

    def n_steps(self, freedom: float) -> int:
        """Each step multiplies a group's part in a direction by about ``sqrt(n / d)``, against that of the noise."""
        needed = [_FEWEST_STEPS]
        for pool, vectors, _ in self.blocks:
            if len(vectors):
                growth = _ENOUGH_COSINE * np.sqrt(pool.sum() / len(vectors))
                needed.append(int(np.ceil(np.log(growth) / np.log(max(np.sqrt(freedom / pool.sum()), 1.01)))))
        return min(max(needed), _MOST_STEPS)

    def stepped(self, rest: Rest, free: Mask, products: Floats | None = None) -> "Directions":
        """Times the `rest` without its diagonal, which would only slow the steps down. The pass may be done already."""
        vectors = self.vectors
        products = rest.whole.correlations.rough_times(vectors) if products is None else products
        turned = rest.left_of(vectors, products) - vectors * rest.variances
        parts = np.split(turned, np.cumsum([len(block.vectors) for block in self.blocks])[:-1])
        return Directions(
            [_Block.spanning(part, old.pool & free, old.vectors) for part, old in zip(parts, self.blocks, strict=True)]
        )

    def proposals(self, freedom: float) -> list[Group]:
        """The variables that stand out in each rotated direction."""
        return [group for block in self.blocks for group in block.proposals(freedom)]
