"""Whether other rows would pick the same members for a factor."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Sketch, standardized
from qspca._covariance.wide import Wide
from qspca._factors.groups import Group, in_any, left_out, padded, sparse_loadings
from qspca._factors.regressions import WIDEST_THOROUGH
from qspca._factors.searched import Searched
from qspca._ranking import largest, ranked
from qspca._runtime.memory import MOST_DENSE_CELLS
from qspca._runtime.runner import spans
from qspca._spectrum.damping import damped
from qspca._spectrum.eigen import ROUGH_TOLERANCE

#: From this reproducibility on, a factor counts as one that other rows give too.
REPRODUCIBLE = 0.7
# With so many splits, another seed moves the figure by under 0.05 for nine factors in ten.
_SPLITS = 8
# Fewer rows in a half have no correlation to speak of.
_FEWEST_ROWS = 4
# So many copies of a variable are picked along with it, at least.
_SPARE = 8


def reproducibility(searched: Searched, groups: Sequence[Group], rng: np.random.Generator) -> Floats:
    """For each group, from 0 to 1; NaN without enough rows.

    The rows are cut in two. Each half picks as many variables as the group has: those that follow its score most
    closely there, each with itself left out. The figure is the cosine between the two picks, with their
    correlations as loadings, averaged over several cuts. A group inside a larger one thus keeps part of its credit.
    """
    sample, n = searched.sample, 0 if searched.sample is None else searched.sample.covariance.n_samples
    if sample is None or n < 2 * _FEWEST_ROWS or not groups:
        return np.full(len(groups), np.nan)
    variables = _rivals(searched, groups)
    # A long table is sampled, which can only lower the figure.
    rows = np.unique(np.linspace(0, n - 1, min(n, MOST_DENSE_CELLS // len(variables))).astype(np.int64))
    cells, varies = _damped_cells(searched, rows, variables)
    # A group that no level joins or splits is on several of them.
    keys = [group.members.tobytes() + group.loadings.tobytes() for group in groups]
    distinct = dict(zip(keys, groups, strict=True))
    reference = sparse_loadings(list(distinct.values()), len(searched.varying))[:, variables[varies]]
    reference.eliminate_zeros()
    vectors, sizes = padded(reference), np.diff(reference.indptr)

    def pick(half: Indices) -> sp.csr_array:
        correlations = _correlations(cells[np.isin(rows, half)] if len(half) >= _FEWEST_ROWS else cells[:1])
        return _strongest(left_out(correlations.sketch(*vectors), reference, correlations), sizes)

    def cosines(halves: tuple[Indices, Indices]) -> Floats:
        first, second = map(pick, halves)
        lengths = np.sqrt((first * first).sum(axis=1) * (second * second).sum(axis=1))
        return np.asarray((first * second).sum(axis=1) / np.where(lengths > 0, lengths, 1.0))

    splits = [sample.halves(rng) for _ in range(_SPLITS)]
    means = np.mean(list(searched.runner.map(cosines, splits, "Halves")), axis=0)
    figures = dict(zip(distinct, np.clip(means, 0.0, 1.0), strict=True))
    return np.array([figures[key] for key in keys])


def _correlations(cells: Floats) -> Wide:
    """Of the columns. A constant one has no variance."""
    return Wide(np.divide(standardized(cells).T, np.sqrt(len(cells)), order="C"), len(cells))


def _strongest(rows: Sketch, counts: Indices) -> sp.csr_array:
    """Only so many of each row's largest absolute entries, and any that tie with the last."""
    owners, positions, d = [], [], rows.shape[1]
    # Rows of like counts are searched together, with room to spare for ties.
    rooms = np.minimum(2 ** np.ceil(np.log2(counts + _SPARE)).astype(np.int64), d)
    for room in np.unique(rooms):
        alike = np.flatnonzero(rooms == room)
        index = largest(rows[alike], np.ones(d), int(room))
        strengths = np.abs(rows[alike[:, None], index])
        least = np.sort(strengths, axis=1)[np.arange(len(alike)), -counts[alike]]
        is_kept = strengths >= least[:, None]
        owners.append(np.repeat(alike, is_kept.sum(axis=1)))
        positions.append(index[is_kept])
    kept = np.concatenate(owners), np.concatenate(positions)
    return sp.csr_array((rows[kept].astype(np.float64), kept), shape=rows.shape)


def _rivals(searched: Searched, groups: Sequence[Group]) -> Indices:
    """The variables that a half picks from: all, or in a very wide table the members and the most strongly linked."""
    rivals = in_any(groups, len(searched.varying))
    rivals[ranked(searched.regressions.row_energy)[: WIDEST_THOROUGH // (4 if searched.is_screened else 1)]] = True
    return np.flatnonzero(rivals & searched.varying)


def _damped_cells(searched: Searched, rows: Indices, variables: Indices) -> tuple[Floats, Indices]:
    """As the graph sees them, so that a factor common to all does not decide the picks; and which columns vary."""
    assert searched.columns is not None
    cells = np.hstack([searched.columns.cells(variables[part])[rows] for part in spans(len(variables), 256)])
    varies = np.flatnonzero(np.ptp(cells, axis=0))
    whole = _correlations(cells if len(varies) == len(variables) else cells[:, varies])
    turned_down = damped(whole, searched.freedom, ROUGH_TOLERANCE)
    assert isinstance(turned_down, Wide)
    return np.ascontiguousarray(turned_down.variables.T), varies
