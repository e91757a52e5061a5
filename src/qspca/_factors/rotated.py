"""Groups from rotated eigenvectors. They come in any number up to the rank, which the graph's communities do not."""

from collections.abc import Sequence

import numpy as np

from qspca._arrays import Floats, unit_rows
from qspca._covariance import Covariance
from qspca._factors.groups import (
    FEWEST_MEMBERS,
    Group,
    leading_size,
    loading_matrix,
    orientation,
    residual_covariance,
)
from qspca._factors.membership import FALSE_SHARE, SHARE_OF_LEADERS
from qspca._factors.overlaps import SHARE_TO_OVERLAP
from qspca._factors.populations import FEWEST_ROWS_PER_FACTOR, aligned_with_populations
from qspca._factors.searched import Searched
from qspca._ranking import ranked
from qspca._spectrum.eigen import ROUGH_TOLERANCE, Eigenpairs, leading_eigenpairs
from qspca._spectrum.noise import count_above_noise
from qspca._spectrum.rotation import simple_structure
from qspca._spectrum.transformed import Weighted

# Varimax creeps on for hundreds of steps beyond this, among factors that do not replicate anyway.
_ROTATION_TOLERANCE = 3e-5


def rotated_groups(
    searched: Searched, count: int, beyond: Sequence[Group] = (), above_noise: bool = False
) -> list[Group]:
    """`count` groups, or as many as the rank allows or stand `above_noise`, with the scores `beyond` regressed out."""
    covariance, weights = searched.covariance, _weights(searched)
    known = loading_matrix(beyond, len(weights)) * covariance.inverse_deviations
    weighted = Weighted(residual_covariance(covariance, known), weights)
    if not weighted.diagonal.any():
        return []
    pairs = leading_eigenpairs(weighted, count, ROUGH_TOLERANCE)
    if above_noise:
        pairs = pairs.first(count_above_noise(pairs, weighted.diagonal, searched.freedom))
    if not len(pairs.values):
        return []
    transform = simple_structure(pairs.vectors, _ROTATION_TOLERANCE)
    transform *= orientation(transform @ pairs.vectors)
    aligned = _aligned(searched, pairs.vectors * weights, transform)
    if aligned is None:
        loadings = unit_rows(searched.regressions.smoothed(transform @ pairs.vectors, weights))
    else:
        transform, loadings = aligned, aligned @ pairs.vectors
    sizes = np.abs(loadings) * searched.varying
    leaders = leading_size(sizes)
    errors = np.sqrt(transform**2 @ _sampling_variances(pairs, weighted, searched.freedom))[:, None]
    # The largest of d unrelated z-scores exceeds sqrt(2 log(d / p)) with a probability below p.
    by_chance = errors * np.sqrt(2 * np.log(searched.varying.sum() / FALSE_SHARE))
    is_member = sizes > np.maximum(by_chance, SHARE_OF_LEADERS * leaders)
    if aligned is None:  # a population's score also needs the genes that tell it from its neighbours
        is_member &= sizes >= SHARE_TO_OVERLAP * np.minimum(sizes.max(axis=0), leaders)
    groups = []
    for row, size, flags in zip(loadings * weights * covariance.deviations, sizes, is_member, strict=True):
        members = np.flatnonzero(flags) if flags.sum() >= FEWEST_MEMBERS else np.sort(ranked(size)[:FEWEST_MEMBERS])
        members = members[size[members] > 0]
        groups.append(Group(members, row[members] / np.linalg.norm(row[members])))
    return groups


def _weights(searched: Searched) -> Floats:
    """How much each variable counts."""
    prepared = searched.prepared
    filled = prepared.for_regression
    weights = searched.regressions.noise_weights(filled, prepared.variances)
    if prepared.preprocessing.counts and prepared.preprocessing.standardize:
        # Standardising lifts the sampling noise of rarely seen variables to the level of the rest; undo half of that.
        weights *= np.sqrt(prepared.scale)
    return weights


def _aligned(searched: Searched, basis: Floats, transform: Floats) -> Floats | None:
    """`transform` turned toward the populations among the rows of a count table, if it has any."""
    sample = searched.sample
    if sample is None or not sample.preprocessing.counts:
        return None
    if sample.covariance.n_samples < FEWEST_ROWS_PER_FACTOR * len(transform):
        return None
    aligned = aligned_with_populations(sample.scores(basis, searched.runner), transform)
    return None if aligned is transform else unit_rows(aligned)


def _sampling_variances(pairs: Eigenpairs, covariance: Covariance, freedom: float) -> Floats:
    """Of an unrelated variable's entry in each eigenvector: ``noise * value / (value - noise)^2 / n``."""
    noise = max(covariance.diagonal.sum() - pairs.values.sum(), 0.0) / np.count_nonzero(covariance.diagonal)
    # The formula diverges at the noise, where the vector is all error anyway.
    gaps = np.maximum(pairs.values - noise, pairs.values / 4)
    return noise * pairs.values / gaps**2 / freedom
