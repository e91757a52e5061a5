"""The arithmetic of counts and robust on compressed rows, each in one visit to the stored values.

On millions of cells these loops are most of a pass. They give what the steps give on the same rows made dense.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._runtime.jit import kernel
from qspca._table.sparse_rows import Compressed, from_parts, parts

# Nearly every count of a shallow table is below this, so a row needs only so many logarithms.
_SMALL_COUNTS = 8


def count_totals(rows: sp.csr_array) -> Floats | None:
    """Each row's sum; None if a cell is negative, infinite or missing."""
    totals = np.empty(rows.shape[0])
    is_usable = _sum_rows(_floating(rows), totals)
    return totals if is_usable and np.isfinite(totals).all() else None


def logged_counts(rows: sp.csr_array, multipliers: Floats, ceilings: Floats) -> sp.csr_array:
    """``min(log(1 + multiplier * x), ceiling)``. A column whose ceiling is negative is left out."""
    out = _room_for(rows, 1)
    _log_counts(_floating(rows), multipliers, ceilings, *out)
    return from_parts(*out, rows.shape[1])


def tallied(rows: sp.csr_array, well_measured: Floats) -> tuple[Floats, Indices, Indices, float, bool]:
    """The sums of a `CountTally`. Each row has its own least count that is `well_measured`."""
    sums, n_well_measured = np.zeros((rows.shape[1], 2)), np.zeros(rows.shape[1], np.int64)
    reads, has_fractions = _tally(_floating(rows), well_measured, sums, n_well_measured)
    return sums[:, 0], sums[:, 1].astype(np.int64), n_well_measured, reads, has_fractions


def shrunk(rows: sp.csr_array, shrinkage: Floats, median: Floats, base: Floats, low: Floats, high: Floats) -> Any:
    """``clip(base + (x - median) / shrinkage, low, high)``, which may overwrite the rows.

    The zeros of a column are stored in the result unless they are its median.
    """
    filled = np.flatnonzero(median)
    if not len(filled) and not base.any() and (shrinkage == 1).all():
        _clip(parts(rows), np.column_stack([low, high]))
        return rows
    out = _room_for(rows, rows.shape[0] * len(filled))
    _shrink(parts(rows), shrinkage, np.column_stack([median, base, low, high]), filled, *out)
    return from_parts(*out, rows.shape[1])


def _floating(rows: sp.csr_array) -> Compressed:
    """Values of one of two types, so that a kernel is compiled only twice."""
    starts, positions, values = parts(rows)
    return starts, positions, values if values.dtype == np.float32 else values.astype(np.float64, copy=False)


def _room_for(rows: sp.csr_array, n_more: int) -> Compressed:
    size = rows.nnz + n_more
    return np.zeros(rows.shape[0] + 1, np.uint64), np.empty(size, np.uint32), np.empty(size)


@kernel
def _sum_rows(rows: Compressed, totals: Floats) -> bool:
    starts, _, values = rows
    n_negative = 0
    for t in range(len(totals)):
        row, total = values[starts[t] : starts[t + 1]], 0.0
        for p in range(len(row)):
            total += row[p]
            n_negative += row[p] < 0
        totals[t] = total
    return n_negative == 0


@kernel
def _log_counts(
    rows: Compressed, multipliers: Floats, ceilings: Floats, new_starts: Any, new_positions: Any, new_values: Floats
) -> None:
    starts, positions, values = rows
    logs, size = np.zeros(_SMALL_COUNTS), np.uint64(0)
    for t, multiplier in enumerate(multipliers):
        for count in range(1, _SMALL_COUNTS):
            logs[count] = math.log1p(count * multiplier)
        for p in range(starts[t], starts[t + 1]):
            value, j = values[p], positions[p]
            whole = np.uint32(min(value, _SMALL_COUNTS - 1))
            new_positions[size] = j
            new_values[size] = min(logs[whole] if whole == value else math.log1p(value * multiplier), ceilings[j])
            size += np.uint64(ceilings[j] >= 0)
        new_starts[t + 1] = size


@kernel
def _tally(rows: Compressed, well_measured: Floats, sums: Floats, n_well_measured: Indices) -> tuple[float, bool]:
    starts, positions, values = rows
    reads, has_fractions = 0.0, False
    for t, least in enumerate(well_measured):
        for p in range(starts[t], starts[t + 1]):
            value, j = values[p], positions[p]
            sums[j, 0] += value
            sums[j, 1] += value > 0
            has_fractions |= value != np.floor(value)
            if value >= least:
                n_well_measured[j] += 1
                reads += value
    return reads, has_fractions


@kernel
def _clip(rows: Compressed, limits: Floats) -> None:
    _, positions, values = rows
    for p in range(len(values)):
        if values[p] > limits[positions[p], 1] or values[p] < limits[positions[p], 0]:
            values[p] = min(max(values[p], limits[positions[p], 0]), limits[positions[p], 1])


@kernel
def _shrink(
    rows: Compressed,
    shrinkage: Floats,
    columns: Floats,
    filled: Indices,
    new_starts: Any,
    new_positions: Any,
    new_values: Floats,
) -> None:
    """Each row's stored cells are merged with the `filled` columns. `columns` has the median, base and limits."""
    starts, positions, values = rows
    size, one, beyond = np.uint64(0), np.uint64(1), np.uint32(len(columns))
    for t in range(len(shrinkage)):
        p, stop, f, factor = starts[t], starts[t + 1], 0, 1 / shrinkage[t]
        next_filled = np.uint32(filled[0]) if len(filled) else beyond
        while p < stop or next_filled < beyond:
            if p < stop and positions[p] <= next_filled:
                j, value = positions[p], values[p]
                p += one
            else:
                j, value = next_filled, 0.0
            if j == next_filled:
                f += 1
                next_filled = np.uint32(filled[f]) if f < len(filled) else beyond
            value = columns[j, 1] + (value - columns[j, 0]) * factor
            value = columns[j, 2] if value < columns[j, 2] else value  # in this form a gap stays one
            new_positions[size], new_values[size] = j, columns[j, 3] if value > columns[j, 3] else value
            size += one
        new_starts[t + 1] = size
