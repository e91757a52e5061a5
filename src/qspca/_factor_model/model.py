"""Groups, the pattern of loadings that they allow, and a model's parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask

#: The least share of a variable's variance that is its own. The likelihood may rise all the way to zero and beyond.
LEAST_NOISE = 1e-3
#: For a model whose errors are all independent.
NO_PAIRS: Indices = np.empty((0, 2), dtype=np.int64)


class GivenGroup(NamedTuple):
    """Variables that are to share a factor."""

    #: As messages show it.
    name: str
    members: Indices
    #: Whether each member rose (1) or fell (-1) with the factor in a model, or does so by a key. None for a plain set.
    signs: Floats | None = None


def groups_of(components: Floats, noun: str) -> list[GivenGroup]:
    """Those of a fitted model. Messages count them from 1."""
    return [
        GivenGroup(f"{noun} {i}", np.flatnonzero(row), np.sign(row[row != 0])) for i, row in enumerate(components, 1)
    ]


@dataclass(frozen=True, eq=False)
class Pattern:
    """The places of the free loadings, one group after another. Every variable and every factor has some."""

    variable: Indices
    factor: Indices

    @classmethod
    def of(cls, groups: Sequence[Indices]) -> "Pattern":
        return cls(np.concatenate(groups), np.repeat(np.arange(len(groups)), [len(each) for each in groups]))

    @classmethod
    def over(cls, groups: Sequence[Indices]) -> tuple[Indices, "Pattern"]:
        """The columns that are in any of these groups, and the pattern over just those."""
        columns = np.unique(np.concatenate(groups))
        return columns, cls.of([np.searchsorted(columns, each) for each in groups])

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.factor)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.variable.max()) + 1, len(self.sizes)

    def matrix(self, values: Floats) -> sp.csr_array:
        """Of shape (variables, factors), with these values in the free places."""
        return sp.csr_array((values, (self.variable, self.factor)), shape=self.shape)

    def sums(self, values: Floats | Mask) -> Floats:
        """Over each group."""
        return np.asarray(np.bincount(self.factor, values), dtype=np.float64)

    def places(self, factors: slice) -> slice:
        """The loadings of these factors."""
        return slice(*np.searchsorted(self.factor, [factors.start, factors.stop]).tolist())

    def padded(self) -> Iterator[tuple[Indices, Indices]]:
        """Factors of about one size, and a row for each with the positions of its loadings and then -1."""
        starts, octaves = np.cumsum(self.sizes) - self.sizes, np.log2(self.sizes).astype(int)
        for octave in np.unique(octaves):
            factors = np.flatnonzero(octaves == octave)
            offsets = np.arange(self.sizes[factors].max())
            yield factors, np.where(offsets < self.sizes[factors, None], starts[factors, None] + offsets, -1)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """L, Phi and Psi."""

    pattern: Pattern
    #: One for each place of the pattern.
    loadings: Floats
    correlations: Floats
    noise: Floats
    #: A row for each two variables whose errors correlate, and those errors' covariance.
    pairs: Indices = field(default_factory=lambda: NO_PAIRS)
    shared_noise: Floats = field(default_factory=lambda: np.empty(0))

    def implied(self) -> Floats:
        """Sigma, written out."""
        loadings, errors = self.pattern.matrix(self.loadings), np.diag(self.noise)
        first, second = self.pairs.T
        errors[first, second] = errors[second, first] = self.shared_noise
        return loadings @ (loadings @ self.correlations).T + errors


class Changes(NamedTuple):
    """Small changes of a standardised model's parameters, a row for each."""

    loadings: Floats
    noise: Floats
    shared_noise: Floats
