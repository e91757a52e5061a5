"""Whether other rows would pick the same members for a factor."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, Indices, standardized, unit_rows
from qspca._components.pooling import left_out_correlations
from qspca._covariance.wide import Wide
from qspca._factors.groups import Group, in_any, loading_matrix
from qspca._factors.regressions import WIDEST_THOROUGH
from qspca._factors.searched import Searched
from qspca._ranking import ranked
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
    reference = unit_rows(loading_matrix(groups, len(searched.varying))[:, variables[varies]])
    sizes = np.count_nonzero(reference, axis=1)

    def pick(half: Indices) -> Floats:
        part = standardized(cells[np.isin(rows, half)]) if len(half) >= _FEWEST_ROWS else np.zeros_like(cells[:1])
        with_score = left_out_correlations(Wide(part.T / np.sqrt(len(part)), len(part)).rounded, reference)
        strengths = np.abs(with_score)
        least = [np.partition(row, -size)[-size] for row, size in zip(strengths, sizes, strict=True)]
        return unit_rows(with_score * (strengths >= np.array(least)[:, None]))

    def cosines(halves: tuple[Indices, Indices]) -> Floats:
        return np.einsum("rd,rd->r", *map(pick, halves))

    splits = [sample.halves(rng) for _ in range(_SPLITS)]
    found = searched.runner.map(cosines, splits, "Halves")
    return np.clip(np.mean(list(found), axis=0), 0.0, 1.0)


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
    whole = Wide(np.ascontiguousarray(standardized(cells[:, varies]).T) / np.sqrt(len(rows)), len(rows))
    turned_down = damped(whole, searched.freedom, ROUGH_TOLERANCE)
    assert isinstance(turned_down, Wide)
    return np.ascontiguousarray(turned_down.variables.T), varies
