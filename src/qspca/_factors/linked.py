"""Which variables enter the regression graph: those that two others resemble beyond chance."""

from functools import partial

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._factors.graph import NEIGHBOURS
from qspca._factors.regressions import WIDEST_THOROUGH, block_size, blocks_by_resemblance
from qspca._factors.searched import Searched
from qspca._factors.thresholds import critical_correlation
from qspca._ranking import largest, ranked
from qspca._runtime.memory import MOST_DENSE_CELLS
from qspca._runtime.runner import spans

# A link is a correlation that this many of the other variables would reach by chance. Under half of the noise columns
# then enter the graph, and weak items in small studies still do.
_CHANCE_LINKS = 1.5
# The wider a table, the fewer of a group's pairs share a block. So it is cut into other blocks as well, once for each
# doubling of its width. The limit keeps the time linear.
_MOST_CUTS = 4
# With so many rows even a weak group shapes the eigenvectors, and so shares a block of the first cut.
_AMPLE_ROWS = 10_000
# The graph of a screened table holds this many cells, but no fewer or more variables than these. With few rows, one
# strong factor can take the first several thousand places.
_GRAPH_CELLS, _GRAPH_VARIABLES = 5 * 10**6, (2000, 12_000)


def linked_variables(searched: Searched) -> Indices:
    """Ascending. Where they are too many for all their pairs, the most strongly linked; the rest may join later."""
    strengths, most = searched.regressions.second_correlation, len(searched.varying)
    if searched.is_screened:
        strengths = np.maximum(strengths, _links_across_blocks(searched))
        most = int(np.clip(_GRAPH_CELLS // searched.correlations.n_samples, *_GRAPH_VARIABLES))
    strongest, by_chance = ranked(strengths)[:most], least_link(int(searched.varying.sum()), searched.freedom)
    return np.sort(strongest[(strengths[strongest] > by_chance) & searched.varying[strongest]])


def least_link(n_variables: int, freedom: float) -> float:
    """The absolute correlation from which two variables count as linked."""
    return critical_correlation(_CHANCE_LINKS / max(n_variables, 1), freedom)


def strongest_neighbours(searched: Searched, seeds: Indices) -> tuple[Indices, Floats]:
    """For each seed, the variables of the whole table that it correlates with most, and those absolute correlations."""
    covariance = searched.prepared.for_regression
    units = covariance.inverse_deviations

    def of_some(part: slice) -> tuple[Indices, Floats]:
        rows = covariance.rows(seeds[part])
        nearest = largest(rows, units, min(NEIGHBOURS + 1, covariance.n_features))
        sizes = np.abs(np.take_along_axis(rows, nearest, axis=1)) * units[nearest] * units[seeds[part], None]
        return nearest, sizes * (nearest != seeds[part, None])

    # Each task is a pass over the table, so it takes enough seeds for the product to run at full speed.
    parts = spans(len(seeds), min(max(MOST_DENSE_CELLS // 2 // covariance.n_features, 32), len(seeds) // 2))
    nearest, sizes = zip(*searched.runner.map(of_some, parts), strict=True)
    return np.concatenate(nearest), np.concatenate(sizes)


def _links_across_blocks(searched: Searched) -> Floats:
    """A large group leaves a few of its pairs in one block by luck, and these lead to the rest.

    So a block's worth of the most strongly linked variables are compared with the whole table after all.
    """
    covariance, leading = searched.prepared.for_regression, searched.leading_vectors
    strongest = searched.regressions.first_correlation.copy()
    n_cuts = min(int(np.log2(covariance.n_features / WIDEST_THOROUGH)), _MOST_CUTS, len(leading) // 2)
    for cut in range(n_cuts if covariance.n_samples < _AMPLE_ROWS else 0):
        blocks = blocks_by_resemblance(covariance, leading[cut :: max(n_cuts, 2)])
        for block, sizes in zip(
            blocks, searched.runner.map(partial(_strongest_within, covariance), blocks), strict=True
        ):
            strongest[block] = np.maximum(strongest[block], sizes)
    seeds = ranked(strongest)[: block_size(covariance)]
    nearest, sizes = strongest_neighbours(searched, seeds)
    strengths = np.zeros(len(searched.varying))
    strengths[seeds] = np.sort(sizes, axis=1)[:, -2]
    np.maximum.at(strengths, nearest, np.minimum(sizes, strengths[seeds, None]))
    return strengths


def _strongest_within(covariance: Covariance, block: Indices) -> Floats:
    """Each variable's largest absolute correlation with another of the block."""
    units = covariance.inverse_deviations[block]
    sizes = np.abs(covariance.submatrix(block))
    sizes *= units
    np.fill_diagonal(sizes, 0.0)
    return np.asarray(sizes.max(axis=1) * units)
