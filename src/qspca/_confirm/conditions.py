"""Whether a group's members correlate as strongly in one condition as in another.

The figure compared is the members' mean correlation within a condition, so a shift in level or in spread is no
difference. Its variance on Fisher's scale comes from the jackknife, which needs no normal rows. A subject is left out
of all the conditions at once, so subjects may be nested in conditions or measured under several.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import stdtr

from qspca._arrays import Floats, Indices, standardized
from qspca._covariance import Prepared
from qspca._covariance.wide import Wide
from qspca._errors import InputError, listing
from qspca._factor_model import Group
from qspca._factor_model.members import LEAST_SUBJECTS, Rows, rows_of
from qspca._factor_model.model import Pattern
from qspca._factor_model.one_factor import principal_loadings
from qspca._table.frames import label_text

#: With one row left out, a correlation still needs a few.
LEAST_ROWS = 5
# More levels than this are no conditions, but a measurement or an identifier.
_MOST_CONDITIONS = 30
# The jackknife's blocks for each condition, which are the degrees of freedom of its variance.
_BLOCKS = 50


class Differences(NamedTuple):
    """NaN where a group has fewer than two members that vary."""

    #: Of shape (conditions, groups).
    mean_correlations: Floats
    #: For each group: that of the two conditions that differ most clearly, times the number of pairs.
    p_values: Floats
    #: Whether every condition has enough subjects for a test.
    is_tested: bool = True


def conditions_of(label: pd.Series) -> tuple[Indices, list[str], list[str]]:
    """Each row's condition from 0, or -1; the conditions' names; and notes on the rows that are in none."""
    name, label = label.name, label.astype(object).reset_index(drop=True)
    text = label.where(label.notna(), "").map(label_text).str.strip()
    counts = text[text != ""].value_counts(sort=False)
    kept = [str(each) for each in counts.index[counts >= LEAST_ROWS]]
    if not 2 <= len(kept) <= _MOST_CONDITIONS:
        raise InputError(
            f"by needs 2 to {_MOST_CONDITIONS} conditions of at least {LEAST_ROWS} rows each, and {name!r} has "
            f"{len(kept):,} such among its {len(counts):,} values; name a column with a few classes."
        )
    notes = []
    if small := [repr(each) for each in counts.index[counts < LEAST_ROWS]]:
        notes.append(f"Condition {listing(small)} has fewer than {LEAST_ROWS} rows, and is not compared.")
    if n_blank := int((text == "").sum()):
        notes.append(f"{name!r} is missing in {n_blank:,} of the rows, which are in no condition.")
    return pd.Index(kept).get_indexer(text).astype(np.int64), kept, notes


def compare(tables: Sequence[Prepared], groups: Sequence[Group]) -> Differences:
    """`tables` has the rows of each condition."""
    tested = [k for k, group in enumerate(groups) if len(group.members) >= 2]
    result = Differences(np.full((len(tables), len(groups)), np.nan), np.full(len(groups), np.nan))
    if not tested:
        return result
    columns, pattern = Pattern.over([groups[k].members for k in tested])
    rows = [each for table in tables if (each := rows_of(table, columns)) is not None]
    weights = pattern.matrix(_signs([groups[k] for k in tested], pattern, rows))
    blocks = _blocks(rows)
    means = np.array([_mean_correlations(each.cells, weights) for each in rows])
    result.mean_correlations[:, tested] = means
    counts = [len(np.unique(each)) for each in blocks]
    if min(counts) < LEAST_SUBJECTS:
        return result._replace(is_tested=False)
    changes = np.zeros((len(rows), max(each.max() for each in blocks) + 1, len(tested)))
    for c, (each, own) in enumerate(zip(rows, blocks, strict=True)):
        without = np.array([_fisher(_mean_correlations(each.cells[own != block], weights)) for block in np.unique(own)])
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


def _signs(groups: Sequence[Group], pattern: Pattern, rows: Sequence[Rows]) -> Floats:
    """A model's own, or those of all the conditions together, which favour none of them."""
    if given := [group.signs for group in groups if group.signs is not None]:
        return np.concatenate(given)
    pooled = np.vstack([standardized(each.cells) for each in rows])
    return np.sign(
        principal_loadings(Wide(np.ascontiguousarray(pooled.T) / np.sqrt(len(pooled)), len(pooled)), pattern)
    )


def _blocks(rows: Sequence[Rows]) -> list[Indices]:
    """The block of each row of each condition. Blocks are shared only through subjects."""
    if rows[0].subjects is None:
        return [c * _BLOCKS + each.blocks(_BLOCKS) for c, each in enumerate(rows)]
    subjects = [each.subjects for each in rows if each.subjects is not None]
    # Subjects are numbered in order of appearance, so dealing them in turn spreads each condition over the blocks.
    codes = pd.factorize(np.concatenate(subjects))[0] % (_BLOCKS * len(rows))
    return np.split(codes, np.cumsum([len(each) for each in subjects])[:-1])


def _mean_correlations(cells: Floats, weights: sp.csr_array) -> Floats:
    """Over all pairs of members and the rows that have both, so that gaps do not weaken it."""
    values = standardized(cells)
    is_used = (~np.isnan(cells) & values.any(axis=0)).astype(np.float64)
    products = np.sum((values @ weights) ** 2, axis=0) - np.sum(values**2, axis=0) @ abs(weights)
    n_members = is_used @ abs(weights)
    n_pairs = np.sum(n_members * (n_members - 1), axis=0)
    return np.divide(products, n_pairs, out=np.full(len(products), np.nan), where=n_pairs > 0)


def _fisher(correlations: Floats) -> Floats:
    return np.arctanh(np.clip(correlations, -1 + 1e-9, 1 - 1e-9))
