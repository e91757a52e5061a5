"""Branch and bound on the question: does any set of k variables have more variance than a target?

None does exactly when every k x k principal submatrix of ``M = target * I - S`` is positive semi-definite. Putting a
variable into the set is one step of Cholesky's method on M, which leaves the same question, exactly, for k - 1.
"""

import time

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._ranking import nth_largest
from qspca._runtime.jit import kernel

# Limits fall geometrically, so later sweeps, or one that lowers none by this much, cost more than branching.
_MOST_SWEEPS, _LEAST_PROGRESS = 6, 0.02
# A full Cholesky test is cubic in the free variables, and seldom succeeds on more than these.
_LARGEST_FACTORED = 128


class OutOfTime(Exception):
    """The deadline passed before the question was settled."""


def find_above(matrix: Floats, k: int, target: float, deadline: float) -> Indices | None:
    """At most k variables whose variance reaches `target`, or None if there is proof that none exceed it."""
    d = len(matrix)
    factors = np.zeros((k, d))
    # A node: the chosen variables, the free ones, M's diagonal given the chosen, and `_tighten`'s limits.
    stack = [(np.empty(0, np.int64), np.arange(d), target - matrix.diagonal(), np.ones(d))]
    while stack:
        if time.monotonic() > deadline:
            raise OutOfTime
        chosen, free, slack, limits = stack.pop()
        depth = len(chosen)
        if len(free) and slack[free].min() <= 0:
            return np.append(chosen, free[slack[free].argmin()])
        room = min(k - depth, len(free))
        if room < 2:
            continue
        pivot = _tighten(matrix, factors[:depth], free, slack, room, limits)
        if pivot < 0 or (len(free) <= _LARGEST_FACTORED and _is_definite(matrix, factors[:depth], free, slack)):
            continue
        rest = free[free != pivot]
        if len(free) > room:  # otherwise all fit, and leaving one out cannot help
            stack.append((chosen, rest, slack, limits))
        factors[depth] = (matrix[pivot] + factors[:depth, pivot] @ factors[:depth]) / np.sqrt(slack[pivot])
        stack.append((np.append(chosen, pivot), rest, slack - factors[depth] ** 2, np.ones(d)))
    return None


@kernel
def _tighten(matrix: Floats, factors: Floats, free: Indices, slack: Floats, room: int, limits: Floats) -> int:
    """The variable to branch on, or -1 if no `room` of the free ones can break definiteness.

    Scale M to a unit diagonal. A breach has an eigenvector x, largest entry 1, with ``|x_i| <= sum |M_ij| |x_j|``
    over its other members. Starting from ``limits = 1`` this lowers each limit; once none is 1, there is no breach.
    """
    count = len(free)
    units, row = np.empty(count), np.empty(len(matrix))
    terms, scratch = np.empty(count), np.empty(count)
    for a in range(count):
        units[a] = 1 / np.sqrt(slack[free[a]])
    pivot = -1
    for _ in range(_MOST_SWEEPS):
        pivot, highest, progress = -1, 1.0, 0.0
        for a in range(count):
            i = free[a]
            source = matrix[i]
            for j in range(len(row)):
                row[j] = source[j]
            for factor in factors:
                weight = factor[i]
                for j in range(len(row)):
                    row[j] += weight * factor[j]
            row[i] = 0.0
            for c in range(count):
                terms[c] = scratch[c] = abs(row[free[c]]) * units[c] * limits[free[c]]
            cutoff = nth_largest(scratch, count, room - 1)
            total = cutoff * (room - 1)
            for c in range(count):
                total += max(terms[c] - cutoff, 0.0)
            total *= units[a]
            progress = max(progress, limits[i] - total)
            limits[i] = min(limits[i], total)
            if total >= highest and limits[i] == 1.0:
                pivot, highest = i, total
        if pivot < 0 or progress < _LEAST_PROGRESS:
            break
    return pivot


@kernel
def _is_definite(matrix: Floats, factors: Floats, free: Indices, slack: Floats) -> bool:
    """Whether even all the free variables together stay below the target."""
    root = np.empty((len(free), len(free)))
    for a in range(len(free)):
        left = slack[free[a]]
        for c in range(a):
            entry = -matrix[free[a], free[c]]
            for factor in factors:
                entry -= factor[free[a]] * factor[free[c]]
            for t in range(c):
                entry -= root[a, t] * root[c, t]
            root[a, c] = entry / root[c, c]
            left -= root[a, c] ** 2
        if left <= 0.0:
            return False
        root[a, a] = np.sqrt(left)
    return True
