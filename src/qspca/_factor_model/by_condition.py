"""The members' means and covariances in each condition, all in the same units."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from qspca._arrays import Floats, Indices, Mask
from qspca._factor_model.incomplete import IncompleteSample
from qspca._factor_model.members import MemberData, correlations_of
from qspca._factor_model.rows import MemberRows
from qspca._factor_model.samples import JackknifedSample, RowSample, Sample
from qspca._runtime.runner import Runner

# Keeps a category that a condition lacks from an infinite threshold: it is taken to hold this much of a row.
_EMPTY_CATEGORY_ROWS = 0.5


def samples_by_condition(
    members: MemberData, conditions: Sequence[MemberRows], full_information: bool
) -> tuple[list[Sample], float]:
    """In the units of all the rows together; and the degrees of freedom with which their variation is known."""
    whole = members.rows
    assert whole is not None
    conditions = [replace(each, cells=(each.cells - whole.mean) / whole.deviations) for each in conditions]
    is_paired = whole.worth.subjects is not None
    if full_information:
        blocks = blocks_by_condition(conditions, whole.worth.n_units) if is_paired else [None] * len(conditions)
        samples: list[Sample] = [
            IncompleteSample(each.cells, len(each), each.shares, own, whole.worth.n_units)
            for each, own in zip(conditions, blocks, strict=True)
        ]
        return samples, whole.worth.n_units - 1 if is_paired else members.weighted_freedom
    moments = _Moments(replace(whole, cells=(whole.cells - whole.mean) / whole.deviations), members.is_ordinal)
    if not members.needs_jackknife:
        samples = [RowSample(*moments(each), len(each), each.cells - each.mean, each.shares) for each in conditions]
        return samples, members.weighted_freedom
    dealt, samples = blocks_by_condition(conditions, members.n_blocks), []
    n_blocks = int(max(own.max() for own in dealt)) + 1
    for each, own in zip(conditions, dealt, strict=True):
        changes = list(_jackknife(each, own, range(n_blocks) if is_paired else np.unique(own).tolist(), moments))
        samples.append(JackknifedSample(*moments(each), len(each), changes, is_paired))
    return samples, min(len(np.unique(own)) for own in dealt) - 1


def blocks_by_condition(conditions: Sequence[MemberRows], most: int) -> list[Indices]:
    """The block of each row, with about `most` in each condition. Blocks are shared only through subjects."""
    if conditions[0].worth.subject_names is None:
        return [c * most + each.worth.blocks(most) for c, each in enumerate(conditions)]
    names = np.concatenate([np.asarray(each.worth.subject_names, dtype=object) for each in conditions])
    # Subjects are numbered in order of appearance, so dealing them in turn spreads each condition over the blocks.
    codes = pd.factorize(names)[0] % (most * len(conditions))
    return np.split(codes, np.cumsum([len(each) for each in conditions])[:-1])


def _jackknife(
    rows: MemberRows, block_of: Indices, blocks: Sequence[int], moments: Callable[[MemberRows], tuple[Floats, Floats]]
) -> Iterator[tuple[Floats, Floats]]:
    (mean, covariance), inflation = moments(rows), np.sqrt(1 - 1 / len(np.unique(block_of)))
    for block in Runner.current().steps(blocks, "Comparing the conditions"):
        is_left_out = block_of == block
        other_mean, other_covariance = moments(rows.without(is_left_out)) if is_left_out.any() else (mean, covariance)
        yield inflation * (other_mean - mean), inflation * (other_covariance - covariance)


class _Moments:
    """Those of some of the rows. For an item they are those of the normal variable behind it.

    Its thresholds are held at those of all the rows, and a condition's own are then a shift and a stretch of these
    (Joreskog 2002). A yes-or-no item shows only the shift.
    """

    def __init__(self, whole: MemberRows, is_ordinal: Mask) -> None:
        self.is_ordinal, self.items = is_ordinal, np.flatnonzero(is_ordinal).tolist()
        self.cuts = [np.unique(each[~np.isnan(each)])[:-1] for each in whole.cells.T[self.items]]
        self.thresholds = [_thresholds(whole, j, cuts) for j, cuts in zip(self.items, self.cuts, strict=True)]

    def __call__(self, rows: MemberRows) -> tuple[Floats, Floats]:
        mean, deviations = rows.mean.copy(), rows.deviations.copy()
        for j, cuts, common in zip(self.items, self.cuts, self.thresholds, strict=True):
            own = _thresholds(rows, j, cuts)
            # A threshold far out in a tail is known poorly; this is about the inverse of its variance.
            weights = np.exp(-(own**2) / 2) / np.sum(np.exp(-(own**2) / 2))
            spread, common_spread = (weights @ (each - weights @ each) ** 2 for each in (own, common))
            deviations[j] = np.sqrt(common_spread / spread) if np.ptp(own) > 0 else 1.0
            mean[j] = weights @ (common - deviations[j] * own)
        return mean, correlations_of(rows, self.is_ordinal).dense() * np.outer(deviations, deviations)


def _thresholds(rows: MemberRows, column: int, cuts: Floats) -> Floats:
    below = rows.shares @ (rows.cells[:, column, None] <= cuts) / (rows.seen_shares[column] or 1.0)
    least = _EMPTY_CATEGORY_ROWS / len(rows)
    return ndtri(np.clip(below, least, 1 - least))
