"""The Minimal Dual Perturbation statistic: the least ``f(z) = lambda_max(soft_z(S)) + k z`` over z >= 0.

f need not be convex. But any unit vector v gives a floor under it, ``v' soft_z(S) v + k z``, which is linear between
the sizes of S's entries. So: go to the lowest point of the floor, raise it there with the leading eigenvector, and
repeat until f itself is no higher. That point is the global minimum, whatever the shape of f.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from qspca._arrays import Floats
from qspca._covariance.gram import require_matrices
from qspca._runtime.jit import kernel

# The relative gap between the bounds on the minimum at which to stop: the seven digits that `mdp` promises.
_TOLERANCE = 1e-7
# Each run starts from the last eigenvector, so a short one will do.
_MOST_LANCZOS_STEPS = 36


class _Entries(NamedTuple):
    """The upper triangle from the largest entry down, so that those above any z come first; then a zero."""

    sizes: Floats
    #: Halved on the diagonal, as every entry is used twice.
    signs: Floats
    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]

    def above(self, z: float) -> "_Entries":
        kept = len(self.sizes) - np.searchsorted(self.sizes[::-1], z, side="right")
        return _Entries(self.sizes[:kept], self.signs[:kept], self.rows[:kept], self.columns[:kept])

    def with_knot(self, position: int, z: float) -> "_Entries":
        """With an entry of no weight at z, which cuts a stretch in two."""
        rows, columns = np.insert(self.rows, position, 0), np.insert(self.columns, position, 0)
        return _Entries(np.insert(self.sizes, position, z), np.insert(self.signs, position, 0), rows, columns)


def mdp_value(matrix: Floats, k: int) -> float:
    """The statistic of a dense symmetric matrix, to about seven digits."""
    return mdp_solution(matrix, k)[0]


def mdp_solution(matrix: Floats, k: int) -> tuple[float, Floats]:
    """The statistic, and the leading eigenvector at the best z."""
    d = len(matrix)
    require_matrices(8, d, "use fewer variables")
    unit = float(np.abs(matrix).max()) or 1.0
    entries = _sorted_entries(matrix, unit)
    # For each stretch between two sizes, the highest line (intercept, slope) so far at its top and at its bottom.
    lines = np.zeros((len(entries.sizes) - 1, 4))
    lines[:, ::2] = -np.inf
    # Thresholding can cut the variables into unconnected groups, and a warm start alone would stay in one.
    everywhere = np.random.default_rng(0).standard_normal(d) / np.sqrt(d)
    vector, z, floor, gap = np.zeros(d), 0.0, -np.inf, 1.0
    for round_number in count():
        start = vector + min(gap, 0.1) * everywhere
        top, vector = _leading_pair(entries.above(z), z, start, min(d, 8 + 4 * round_number, _MOST_LANCZOS_STEPS))
        slack = _TOLERANCE * max(abs(top + k * z), 1.0)
        if top + k * z <= floor + slack:
            top, vector = _confirmed(soft_threshold(matrix / unit, z), top, vector, slack)
            if top + k * z <= floor + slack:
                break
        gap = top + k * z - floor
        floor, z, stretch = _raise_floor(*entries, vector, float(k), lines)
        if entries.sizes[stretch] > z > entries.sizes[stretch + 1]:
            entries = entries.with_knot(stretch + 1, z)
            lines = np.insert(lines, stretch, lines[stretch], axis=0)
    return unit * (top + k * z), vector


def soft_threshold(matrix: Floats, level: float) -> Floats:
    """Every entry moved toward zero by `level`, and no farther."""
    shrunk = np.clip(matrix, -level, level)
    return np.subtract(matrix, shrunk, out=shrunk)


def _sorted_entries(matrix: Floats, unit: float) -> _Entries:
    """The upper triangle in units of `unit`, largest first, so that a threshold keeps a prefix of it."""
    rows, columns = np.triu_indices(len(matrix))
    values = matrix[rows, columns] / unit
    order = np.argsort(-np.abs(values))
    values, rows, columns = np.append(values[order], 0.0), np.append(rows[order], 0), np.append(columns[order], 0)
    signs = np.sign(values) * np.where(rows == columns, 0.5, 1.0)
    return _Entries(np.abs(values), signs, rows.astype(np.uint32), columns.astype(np.uint32))


def _leading_pair(entries: _Entries, z: float, start: Floats, n_steps: int) -> tuple[float, Floats]:
    """Lanczos's estimate of the leading eigenpair of the matrix soft-thresholded at z."""
    basis, diagonal, beside = np.zeros((n_steps + 1, len(start))), np.zeros(n_steps), np.zeros(n_steps)
    basis[0] = start / np.linalg.norm(start)
    done = _lanczos((entries.sizes - z) * entries.signs, entries.rows, entries.columns, basis, diagonal, beside)
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal[:done], beside[: done - 1], check_finite=False)
    return float(values[-1]), vectors[:, -1] @ basis[:done]


def _confirmed(matrix: Floats, top: float, vector: Floats, slack: float) -> tuple[float, Floats]:
    """The given eigenpair if no eigenvalue is larger, which a Cholesky factor proves; otherwise the leading one."""
    shifted = -matrix
    shifted.flat[:: len(matrix) + 1] += top + slack
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return float(values[-1]), vectors[:, -1].copy()
    return top, vector


@kernel
def _lanczos(
    values: Floats,
    rows: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    basis: Floats,
    diagonal: Floats,
    beside: Floats,
) -> int:
    """Extend ``basis[0]`` to an orthonormal Krylov basis, and fill in the tridiagonal form. Returns its size."""
    d = basis.shape[1]
    for step in range(len(diagonal)):
        vector, image = basis[step], basis[step + 1]
        for e in range(len(values)):
            image[rows[e]] += values[e] * vector[columns[e]]
            image[columns[e]] += values[e] * vector[rows[e]]
        for _ in range(2):  # the second pass removes what rounding left
            for earlier in range(step, -1, -1):
                other, overlap = basis[earlier], 0.0
                for j in range(d):
                    overlap += other[j] * image[j]
                for j in range(d):
                    image[j] -= overlap * other[j]
                if earlier == step:
                    diagonal[step] += overlap
        square = 0.0
        for j in range(d):
            square += image[j] * image[j]
        if square < 1e-20:
            return step + 1
        beside[step] = np.sqrt(square)
        for j in range(d):
            image[j] /= beside[step]
    return len(diagonal)


@kernel
def _raise_floor(
    sizes: Floats,
    signs: Floats,
    rows: NDArray[np.uint32],
    columns: NDArray[np.uint32],
    vector: Floats,
    k: float,
    lines: Floats,
) -> tuple[float, float, int]:
    """Add a vector's floor to `lines`. Returns the lowest point of all: its height, its z and its stretch."""
    intercept, slope = 0.0, k
    lowest, lowest_z, lowest_stretch = np.inf, 0.0, 0
    for e in range(len(lines)):
        top, bottom = sizes[e], sizes[e + 1]
        weight = 2.0 * signs[e] * vector[rows[e]] * vector[columns[e]]
        intercept, slope = intercept + weight * top, slope - weight
        if intercept + slope * top > lines[e, 0] + lines[e, 1] * top:
            lines[e, 0], lines[e, 1] = intercept, slope
        if intercept + slope * bottom > lines[e, 2] + lines[e, 3] * bottom:
            lines[e, 2], lines[e, 3] = intercept, slope
        if lines[e, 3] >= 0.0:
            z = bottom
        elif lines[e, 1] <= 0.0:
            z = top
        else:
            z = min(max((lines[e, 2] - lines[e, 0]) / (lines[e, 1] - lines[e, 3]), bottom), top)
        height = max(lines[e, 0] + lines[e, 1] * z, lines[e, 2] + lines[e, 3] * z)
        if height < lowest:
            lowest, lowest_z, lowest_stretch = height, z, e
    return lowest, lowest_z, lowest_stretch
