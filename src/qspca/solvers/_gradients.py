"""Kernels that read the Lassos' gradients: which variables to work on, and which may still break the penalty."""

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._runtime.jit import kernel


@kernel
def assemble(
    targets: Indices,
    index: Indices,
    beta: Floats,
    steepest: Indices,
    gradient: Sketch,
    priority: Floats,
    working: Indices,
    start: Floats,
) -> None:
    """Each working set: the target, its active predictors with their coefficients, then the steepest of the rest."""
    size = working.shape[1]
    member, rest = np.full(gradient.shape[1], -1), np.empty(size, np.int64)
    for b in range(len(targets)):
        working[b, 0], member[targets[b]], filled = targets[b], b, 1
        for a in range(index.shape[1]):
            if beta[b, a] != 0.0:
                working[b, filled], start[b, filled], member[index[b, a]] = index[b, a], beta[b, a], b
                filled += 1
        count = 0
        for a in range(size):
            if member[steepest[b, a]] != b:
                rest[count] = steepest[b, a]
                count += 1
        while filled + count > size:
            flattest = 0
            for a in range(count):
                j, least = rest[a], rest[flattest]
                if abs(gradient[b, j]) * priority[j] <= abs(gradient[b, least]) * priority[least]:
                    flattest = a
            count -= 1
            for a in range(flattest, count):
                rest[a] = rest[a + 1]
        for a in range(count):
            working[b, filled + a] = rest[a]


@kernel
def list_doubtful(
    gradient: Sketch, excluded: Indices, by_row: Sketch, by_variable: Sketch, doubtful: Indices, excess: Floats
) -> int:
    """List the variables that may break the penalty, padded with -1, and return the length of the longest list.

    `by_row` has the columns level, drift and error, and `by_variable` the rows units, deviations and scales.
    A list that does not fit is left empty, with an `excess` of infinity; the others get minus infinity.
    """
    d, room, longest = gradient.shape[1], doubtful.shape[1], 0
    units, deviations, scales = by_variable[0], by_variable[1], by_variable[2]
    flags = np.zeros(8 * (d // 8 + 1), np.uint8)
    words, found = flags.view(np.uint64), np.empty(room + 9, np.int64)  # eight flags at a look
    for b in range(len(gradient)):
        row, level, drift, error = gradient[b], by_row[b, 0], by_row[b, 1], by_row[b, 2]
        for j in range(d):
            margin = drift * deviations[j] + error * scales[j]
            flags[j] = (abs(row[j]) + margin > level * units[j]) & (deviations[j] > 0.0)
        for a in range(excluded.shape[1]):
            flags[excluded[b, a]] = 0
        count = 0
        for word in range(len(words)):
            if words[word] != 0 and count <= room:
                for j in range(8 * word, 8 * word + 8):
                    found[count] = j
                    count += flags[j]
        excess[b], count = (-np.inf, count) if count <= room else (np.inf, 0)
        longest = max(longest, count)
        for a in range(room):
            doubtful[b, a] = found[a] if a < count else -1
    return longest


@kernel
def raise_to_excess(
    entries: Floats, doubtful: Indices, levels: Floats, units: Floats, scales: Floats, excess: Floats
) -> None:
    """Raise each `excess` to the most by which one of its gradient's `entries` breaks the penalty, over its scale."""
    for b in range(len(doubtful)):
        for a in range(doubtful.shape[1]):
            j = doubtful[b, a]
            if j < 0:
                break
            excess[b] = max(excess[b], (abs(entries[b, a]) - levels[b] * units[j]) / scales[j])
