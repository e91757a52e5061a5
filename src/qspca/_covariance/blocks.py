"""The products within each of many sets of columns, without those between the sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices
from qspca._covariance.cells import Cells
from qspca._runtime.jit import kernel
from qspca._table.sparse_rows import Compressed, parts


def products_within(cells: Cells, sets: Sequence[Indices], weights: Floats) -> list[Floats]:
    """``cells[:, s].T @ diag(weights) @ cells[:, s]`` for each set s, in an array of its own. The sets may overlap."""
    if not isinstance(cells.values, sp.csr_array):
        blocks = (cells.dense(columns=each) * np.sqrt(weights)[:, None] for each in sets)
        return [block.T @ block for block in blocks]
    sizes, columns = np.array([len(each) for each in sets]), np.concatenate(sets)
    # A slot is a column's place in one set. Each has its set, its place there, and its line of the sums.
    firsts, ends = np.cumsum(sizes) - sizes, np.cumsum(sizes**2)
    owners = np.repeat(np.arange(len(sets)), sizes)
    places = np.arange(len(columns)) - firsts[owners]
    slots = np.column_stack([owners, firsts[owners], places, (ends - sizes**2)[owners] + places * sizes[owners]])
    order = np.argsort(columns, kind="stable")
    starts, sums = np.searchsorted(columns[order], np.arange(cells.shape[1] + 1)), np.zeros(ends[-1])
    _add_within(parts(cells.values), np.array(weights), starts, slots[order], sums)
    terms = cells.row_factors * weights[:, None]
    crossed = cells.transposed_times(terms) + cells.column_factors.T @ (cells.row_factors.T @ terms) / 2
    halves = (
        cells.unit**2 * flat.reshape(len(each), -1) - crossed[each] @ cells.column_factors[:, each]
        for each, flat in zip(sets, np.split(sums, ends[:-1]), strict=True)
    )
    return [half + half.T for half in halves]


@kernel
def _add_within(rows: Compressed, weights: Floats, slot_starts: Indices, slots: Any, sums: Floats) -> None:
    """Each value meets those of its row that came before it in the same set, and half of itself."""
    starts, positions, values = rows
    counts, met_places, met_values = (
        np.zeros(slots[:, 0].max() + 1, np.int64),
        np.zeros_like(slots[:, 0]),
        np.zeros(len(slots)),
    )
    for t, weight in enumerate(weights):
        counts[:] = 0
        for p in range(starts[t], starts[t + 1]):
            for s in range(slot_starts[positions[p]], slot_starts[positions[p] + 1]):
                owner, first, place, line = slots[s, 0], slots[s, 1], slots[s, 2], slots[s, 3]
                last, value = first + counts[owner], values[p]
                for q in range(first, last):
                    sums[line + met_places[q]] += weight * value * met_values[q]
                sums[line + place] += weight * value * value / 2
                met_places[last], met_values[last] = place, value
                counts[owner] += 1
