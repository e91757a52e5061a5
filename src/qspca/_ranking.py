"""Picks the largest entries of rows. Ties go to the lower position."""

import numpy as np

from qspca._arrays import Floats, Indices, Sketch
from qspca._runtime.jit import kernel


def largest(rows: Sketch, weights: Floats, count: int, signed: bool = False) -> Indices:
    """Positions, ascending, of the `count` largest ``|row| * weights`` (or ``row * weights``) in each row."""
    out = np.empty((len(rows), count), dtype=np.int64)
    # Single-precision rows are compared in single precision, twice as many at a time.
    _largest(np.ascontiguousarray(rows), weights.astype(rows.dtype, copy=False), rows.dtype.type(signed - 1), out)
    return out


def ranked(scores: Floats) -> Indices:
    """Positions from the largest score down. Scores that differ only by rounding count as tied."""
    top = np.abs(scores).max(initial=0.0)
    return np.argsort(-np.round(scores / (top or 1.0), 9), kind="stable")


def strongest_first(loadings: Floats) -> Indices:
    """Positions of the non-zero loadings, by size."""
    return np.argsort(-np.abs(loadings), kind="stable")[: np.count_nonzero(loadings)]


def variables_in_use(components: Floats) -> list[int]:
    """Each component's variables in turn, strongest first; a shared one goes with its first."""
    return list(dict.fromkeys(int(j) for loadings in components for j in strongest_first(loadings)))


@kernel
def nth_largest(values: Floats, size: int, rank: int) -> float:
    """Quickselect over ``values[:size]``, which it overwrites. Its loops have no branches to mispredict."""
    while True:
        a, b, c = values[0], values[size // 2], values[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        above = below = 0
        for i in range(size):
            above += values[i] > pivot
            below += values[i] < pivot
        if above < rank <= size - below:
            return pivot
        side = 1.0 if rank <= above else -1.0
        rank -= 0 if rank <= above else size - below
        kept = 0
        for i in range(size):
            value = values[i]
            values[kept] = value
            kept += side * value > side * pivot
        size = kept


@kernel
def _largest(rows: Sketch, weights: Sketch, mirror: float, out: Indices) -> None:
    """`mirror` is -1 to compare absolute values, and 0 to count a negative one as zero."""
    d, count = rows.shape[1], out.shape[1]
    # Deal the row into lanes, and the lanes into groups. The count-th largest group maximum is a floor for the
    # answer, and only lanes that reach it are read again: one vectorised pass does nearly all the work.
    n_groups = min(d, 3 * count)
    n_lanes = min(d, max(4 * count, 32 * int(np.sqrt(d * count) / 32 + 1)))
    peaks, lanes = np.empty(n_lanes, rows.dtype), np.empty(n_lanes + 1, np.int64)
    keys, positions, scratch = np.empty(d + 1), np.empty(d + 1, np.int64), np.empty(d)
    for b in range(len(rows)):
        row = rows[b]
        for lane in range(n_lanes):
            peaks[lane] = -1.0
        for start in range(0, d, n_lanes):
            part, part_weights = row[start : start + n_lanes], weights[start : start + n_lanes]
            for lane in range(len(part)):
                key = part[lane] * part_weights[lane]
                # In this order the compiler emits no masked store, which some processors run very slowly.
                peaks[lane] = max(max(peaks[lane], key), mirror * key)
        for group in range(n_groups):
            scratch[group] = peaks[group]
        for start in range(n_groups, n_lanes, n_groups):
            later = peaks[start : start + n_groups]
            for group in range(len(later)):
                scratch[group] = max(scratch[group], later[group])
        floor = nth_largest(scratch, n_groups, count)
        n_open = 0
        for lane in range(n_lanes):
            lanes[n_open] = lane
            n_open += peaks[lane] >= floor
        size = np.int64(0)  # a literal would compile `nth_largest` a second time
        for start in range(0, d, n_lanes):
            for i in range(n_open):
                j = start + lanes[i]
                if j < d:
                    key = row[j] * weights[j]
                    keys[size], positions[size] = max(key, mirror * key), j
                    size += keys[size] >= floor
        for i in range(size):
            scratch[i] = keys[i]
        cutoff = nth_largest(scratch, size, count)
        ties = count
        for i in range(size):
            ties -= keys[i] > cutoff
        taken = 0
        for i in range(size):
            if keys[i] > cutoff or (keys[i] == cutoff and ties > 0):
                ties -= keys[i] == cutoff
                out[b, taken] = positions[i]
                taken += 1
