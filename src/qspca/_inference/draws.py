"""Runs a function on many random variations of the data."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from qspca._covariance import Covariance
from qspca._runtime import memory
from qspca._runtime.runner import Runner

Result = TypeVar("Result")

# In multiplications for one covariance. Below the first, threads only queue for the interpreter; above the second,
# one draw keeps every thread busy by itself.
_TINY, _LARGE = 2 * 10**6, 10**10


def run_draws(
    function: Callable[[Any, np.random.Generator, Runner], Result],
    source: Any,
    like: Covariance,
    count: int,
    rng: np.random.Generator,
    runner: Runner,
) -> Generator[Result, None, None]:
    """``function(source, rng, runner)`` for `count` generators, in order. `like` tells the size of a draw."""
    seeds = rng.integers(2**63, size=count).tolist()
    n, d = like.n_samples, like.n_features
    fits_side_by_side = runner.n_threads * 8 * d * (d + 3 * n) < memory.budget()
    if runner.client is not None or (fits_side_by_side and _TINY < n * d * d < _LARGE):
        return runner.distribute(partial(_draw, function, runner.inner()), source, seeds, "Draws")
    return (_draw(function, runner, source, seed) for seed in runner.steps(seeds, "Draws"))


def _draw(
    function: Callable[[Any, np.random.Generator, Runner], Result], runner: Runner, source: Any, seed: int
) -> Result:
    """One draw. Its seed alone decides it, whichever thread or worker runs it."""
    return function(source, np.random.default_rng(seed), runner)
