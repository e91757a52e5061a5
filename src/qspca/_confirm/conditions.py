"""Whether a group's members correlate as strongly in one condition as in another.

The figure compared is the members' mean correlation within a condition, so a shift in level or in spread is no
difference. Items near a floor or a ceiling do correlate less, unless their correlations are polychoric. The variance on
Fisher's scale comes from the jackknife, which needs no normal rows. A subject is left out of all the conditions at
once, so subjects may be nested in conditions or measured under several.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import stdtr

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared
from qspca._covariance.polychoric import are_ordinal, polychoric_correlations
from qspca._covariance.wide import Wide
from qspca._errors import InputError, Note, listing
from qspca._factor_model import GivenGroup
from qspca._factor_model.by_condition import blocks_by_condition
from qspca._factor_model.members import LEAST_SUBJECTS
from qspca._factor_model.model import Pattern
from qspca._factor_model.one_factor import principal_loadings
from qspca._factor_model.rows import MemberRows, rows_of
from qspca._runtime.runner import Runner
from qspca._table.frames import label_text

#: With one row left out, a correlation still needs a few.
LEAST_ROWS = 5
# More levels than this are no conditions, but a measurement or an identifier.
_MOST_CONDITIONS = 30
# The jackknife's blocks for each condition, which are the degrees of freedom of its variance.
_BLOCKS = 50
# In deviations. A smaller shift of the items changes their correlations by less than about 0.02.
_LEAST_SHIFT = 0.2


class Differences(NamedTuple):
    """NaN where a group has fewer than two members that vary."""

    #: Of shape (conditions, groups).
    mean_correlations: Floats
    #: For each group: that of the two conditions that differ most clearly, times the number of pairs.
    p_values: Floats
    #: The groups whose Pearson correlations may differ only because their items are nearer a floor or a ceiling.
    are_shifted_items: Mask
    #: Whether every condition has enough subjects for a test.
    is_tested: bool = True


def conditions_of(label: pd.Series) -> tuple[list[str], list[str]]:
    """The conditions' names, in order of appearance; and notes on the rows that are in none."""
    name, text = label.name, _as_text(label)
    counts = text[text != ""].value_counts(sort=False)
    kept = [str(each) for each in counts.index[counts >= LEAST_ROWS]]
    if not 2 <= len(kept) <= _MOST_CONDITIONS:
        raise InputError(
            f"by needs 2 to {_MOST_CONDITIONS} conditions of at least {LEAST_ROWS} rows each, and {name!r} has "
            f"{len(kept):,} such among its {len(counts):,} values; name a column with a few classes."
        )
    notes: list[str] = []
    if small := [repr(each) for each in counts.index[counts < LEAST_ROWS]]:
        message = f"Condition {listing(small)} has fewer than {LEAST_ROWS} rows, and is not compared."
        notes.append(Note("small_condition", message))
    if n_blank := int((text == "").sum()):
        notes.append(
            Note("no_condition", f"{name!r} is missing in {n_blank:,} of the rows, which are in no condition.")
        )
    return kept, notes


def condition_codes(label: pd.Series, names: Sequence[str]) -> Indices:
    """Each row's position among these conditions, or -1."""
    return pd.Index(names).get_indexer(_as_text(label)).astype(np.int64)


def _as_text(label: pd.Series) -> pd.Series:
    label = label.astype(object).reset_index(drop=True)
    return label.where(label.notna(), "").map(label_text).str.strip()


def compare(tables: Sequence[Prepared], groups: Sequence[GivenGroup], ordinal: bool) -> Differences:
    """`tables` has the rows of each condition."""
    tested = [k for k, group in enumerate(groups) if len(group.members) >= 2]
    result = Differences(
        np.full((len(tables), len(groups)), np.nan), np.full(len(groups), np.nan), np.zeros(len(groups), bool)
    )
    if not tested:
        return result
    columns, pattern = Pattern.over([groups[k].members for k in tested])
    rows = [each for table in tables if (each := rows_of(table, columns, ordinal)) is not None]
    signs, blocks = _signs([groups[k] for k in tested], pattern, rows), blocks_by_condition(rows, _BLOCKS)
    is_item = are_ordinal(np.vstack([each.cells for each in rows]))
    result.are_shifted_items[tested] = _are_shifted_items(rows, pattern, signs, is_item & (not ordinal))
    weights, is_ordinal = pattern.matrix(signs), is_item & ordinal
    figure = partial(_mean_correlations, pattern=pattern, signs=signs, weights=weights, is_ordinal=is_ordinal)
    means = np.array([figure(each) for each in rows])
    result.mean_correlations[:, tested] = means
    counts = [len(np.unique(each)) for each in blocks]
    if min(counts) < LEAST_SUBJECTS:
        return result._replace(is_tested=False)
    changes = np.zeros((len(rows), max(each.max() for each in blocks) + 1, len(tested)))
    for c, (each, own) in enumerate(zip(rows, blocks, strict=True)):
        left_out = Runner.current().steps(np.unique(own), "Comparing the conditions")
        without = np.array([_fisher(figure(each.without(own == block))) for block in left_out])
        changes[c, np.unique(own)] = (without - without.mean(axis=0)) * np.sqrt(1 - 1 / counts[c])
    variances, p_values = np.sum(changes**2, axis=1), []
    for a, b in combinations(range(len(rows)), 2):
        with np.errstate(divide="ignore", invalid="ignore"):
            t = (_fisher(means[a]) - _fisher(means[b])) / np.linalg.norm(changes[a] - changes[b], axis=0)
            # Welch's degrees of freedom, and no more than the blocks allow where the conditions share them.
            welch = (variances[a] + variances[b]) ** 2 / sum(variances[c] ** 2 / (counts[c] - 1) for c in (a, b))
        p_values.append(2 * stdtr(np.minimum(welch, len(np.union1d(blocks[a], blocks[b])) - 1), -np.abs(t)))
    result.p_values[tested] = np.minimum(np.fmin.reduce(p_values, axis=0) * len(p_values), 1.0)
    return result


def _signs(groups: Sequence[GivenGroup], pattern: Pattern, rows: Sequence[MemberRows]) -> Floats:
    """A model's or a key's own, or those of all the conditions together, which favour none of them."""
    if given := [group.signs for group in groups if group.signs is not None]:
        return np.concatenate(given)
    pooled = np.vstack([each.standardised() * np.sqrt(len(each) * each.shares)[:, None] for each in rows])
    return np.sign(
        principal_loadings(Wide(np.ascontiguousarray(pooled.T) / np.sqrt(len(pooled)), len(pooled)), pattern)
    )


def _mean_correlations(
    rows: MemberRows, pattern: Pattern, signs: Floats, weights: sp.csr_array, is_ordinal: Mask
) -> Floats:
    """Over all pairs of members and the rows that have both, so that gaps do not weaken it.

    `weights` is the pattern's matrix of the `signs`.
    """
    values, membership = rows.standardised(), abs(weights)
    is_used = (~np.isnan(rows.cells) & values.any(axis=0)).astype(np.float64)
    products = rows.shares @ (values @ weights) ** 2 - rows.shares @ values**2 @ membership
    n_members = is_used @ membership
    n_pairs = rows.shares @ (n_members * (n_members - 1))
    means = np.divide(products, n_pairs, out=np.full(len(products), np.nan), where=n_pairs > 0)
    for k in np.flatnonzero(pattern.sums(is_ordinal[pattern.variable]) * n_pairs):
        own = pattern.places(slice(k, k + 1))
        columns, varying = pattern.variable[own], signs[own] * is_used[:, pattern.variable[own]].any(axis=0)
        matrix = polychoric_correlations(rows.cells[:, columns], is_ordinal[columns], rows.worth.weights)
        count = np.count_nonzero(varying)
        means[k] = (varying @ matrix @ varying - count) / (count * (count - 1))
    return means


def _are_shifted_items(rows: Sequence[MemberRows], pattern: Pattern, signs: Floats, is_item: Mask) -> Mask:
    """The groups of mostly items whose members' means differ between the conditions, all the same way."""
    deviations = np.maximum(np.mean([each.deviations for each in rows], axis=0), np.finfo(float).eps)
    levels = np.array([each.mean for each in rows]) / deviations @ pattern.matrix(signs) / pattern.sizes
    return (2 * pattern.sums(is_item[pattern.variable]) > pattern.sizes) & (np.ptp(levels, axis=0) > _LEAST_SHIFT)


def _fisher(correlations: Floats) -> Floats:
    return np.arctanh(np.clip(correlations, -1 + 1e-9, 1 - 1e-9))
