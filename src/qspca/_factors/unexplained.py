"""The table's largest factors, where no group stands for them.

A programme of hundreds of genes, such as a cell type's, can be a continuum in the graph and yield no distinct
community. It is often the very thing that the user is looking for.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from qspca._arrays import unit_rows
from qspca._factors.groups import Group, score_correlations
from qspca._factors.rotated import rotated_groups
from qspca._factors.searched import Searched
from qspca._factors.thresholds import SAME
from qspca._spectrum.damping import ceiling

# A factor is large if its variance reaches this share of the level at which damping sets in.
_SHARE_OF_CEILING = 1 / 3
# Such a factor has no edge to cut at. This many leading variables measure it well, and can still be read.
_LEADING = 100


def unexplained_factors(searched: Searched, groups: Sequence[Group]) -> list[Group]:
    """Each by its leading variables."""
    correlations = searched.correlations
    directions = unit_rows(searched.leading_vectors * searched.prepared.for_regression.deviations)
    variances = np.einsum("rd,rd->r", correlations.times(directions), directions)
    least = _SHARE_OF_CEILING * ceiling(int(searched.varying.sum()), searched.freedom)
    if not (count := int(np.sum(variances > least))):
        return []
    factors = [each.leading(_LEADING) for each in rotated_groups(searched, count)]
    likeness = np.abs(score_correlations(correlations, [*factors, *groups])[: len(factors)])
    is_kept = np.arange(len(factors) + len(groups)) >= len(factors)
    for i, factor in enumerate(factors):
        is_kept[i] = np.all(likeness[i, is_kept] < SAME) and searched.evidence.is_real(correlations, factor)
    return list(compress(factors, is_kept))
