"""What the `random_state` option may be, and draws that several packages need."""

from numbers import Integral

import numpy as np

from qspca._arrays import Floats, Seed
from qspca._errors import InputError


def as_generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    is_seed = isinstance(random_state, Integral) and random_state >= 0
    if not (is_seed or random_state is None or isinstance(random_state, np.random.Generator)):
        raise InputError(f"random_state must be None, a whole number from 0 or a Generator; got {random_state!r}.")
    return np.random.default_rng(random_state)


def child_generator(random_state: Seed) -> np.random.Generator:
    """A stream of its own, so that data simulated from the same seed are not met again among a test's draws."""
    return np.random.default_rng(as_generator(random_state).integers(2**63, size=2))


def wishart_factor(order: int, freedom: int, rng: np.random.Generator) -> Floats:
    """A matrix A of `order` rows, with A A' distributed as the cross-products of `freedom` standard normal samples."""
    if freedom < order:
        return rng.standard_normal((order, freedom))
    # Bartlett's factor, whose cost does not grow with the samples.
    below_diagonal = np.tril(rng.standard_normal((order, order)), -1)
    return below_diagonal + np.diag(np.sqrt(rng.chisquare(freedom - np.arange(order))))
