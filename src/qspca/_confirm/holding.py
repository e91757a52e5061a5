"""Whether a group holds: its members must agree more than chance, and more than the rest of the table accounts for.

The second can be shown in two ways. Any group may agree more than random sets do (`random_sets.py`). In a short table
that test is blunt, since many a random set is itself a scale, or is made of stronger items. There it is enough that the
members still agree once the other variables are regressed out (`own_agreement.py`). Totals and recoded copies of the
members are no other variables, and take no part in either (`derived.py`).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, comb

from qspca._arrays import Floats, Indices, Mask
from qspca._confirm.derived import derived_columns
from qspca._confirm.own_agreement import Surroundings
from qspca._confirm.random_sets import RandomSets
from qspca._covariance import Covariance, Prepared
from qspca._covariance.layout import choose_layout
from qspca._covariance.pairwise import nearest_semidefinite
from qspca._factor_model import GivenGroup
from qspca._factor_model.members import correlations_among, correlations_of
from qspca._factor_model.rows import MemberRows, is_read_in_passes, rows_of
from qspca._runtime.runner import Runner

# A table offers no random sets if it has fewer of this size, and no comparison at all if it is mostly the group itself.
_FEWEST_SETS, _LARGEST_SHARE = 50, 0.75
# Among more variables than this, a random set is hardly ever a scale, or holds a total together with its items.
_LONGEST_SHORT_TABLE = 400
# A group with a larger p-value holds at no usual rate, so it is spared an eigendecomposition of the table.
_WORTH_CHECKING = 0.2
# A group that so few random sets match stands, even if it has two parts: a class of lipids or a network may well have.
_UNMATCHED = 0.005


class Verdicts(NamedTuple):
    """For each group; NaN for one with fewer than two members."""

    p_values: Floats
    #: Where the table has too few other variables, so that the group was tested only against unrelated variables.
    lacks_comparison: Mask
    #: The columns that are computed from members.
    derived: Indices
    #: The rows that were used.
    n_rows: int


def judge(prepared: Prepared, groups: Sequence[GivenGroup], rng: np.random.Generator) -> Verdicts:
    """The larger of two p-values: against unrelated variables, and against the rest of the table."""
    prepared = with_quick_products(prepared)
    groups, n = [_varying(group, prepared.variances > 0) for group in groups], prepared.covariance.n_samples
    sizes, pool = np.array([len(group.members) for group in groups]), np.flatnonzero(prepared.variances > 0)
    p_values, derived = np.full(len(groups), np.nan), pool[:0]
    if not (sizes >= 2).any():
        return Verdicts(p_values, sizes >= 2, derived, n)
    is_short = len(pool) <= _LONGEST_SHORT_TABLE
    columns = pool if is_short else np.unique(np.concatenate([group.members for group in groups]))
    rows, freedom = rows_of(prepared, columns), prepared.variable_freedom.copy()
    if rows is not None:  # a variable's gaps count, as the other members may well have the same ones
        freedom[columns] = np.maximum(freedom[columns] * rows.seen_shares, 1.0)
    matrix = _whole_matrix(prepared, pool, rows) if is_short else None
    if matrix is not None:
        members = [np.searchsorted(pool, group.members) for group in groups]
        is_derived = derived_columns(matrix, members, rows, float(np.median(freedom[pool])))
        pool, derived, matrix = pool[~is_derived], pool[is_derived], matrix[np.ix_(~is_derived, ~is_derived)]
    correlations, freedom, d = correlations_among(prepared.for_regression, pool), freedom[pool], len(pool)
    groups = [group._replace(members=np.searchsorted(pool, group.members)) for group in groups]
    for k in np.flatnonzero(sizes >= 2):
        p_values[k] = _against_unrelated(correlations, groups[k], freedom[groups[k].members])
    is_compared, against_table = (sizes >= 2) & (sizes <= _LARGEST_SHARE * d), np.ones(len(groups))
    if len(drawn := np.flatnonzero(is_compared & (comb(d, sizes) >= _FEWEST_SETS))):
        random_sets = RandomSets(correlations, float(np.median(freedom)), rng)
        against_table[drawn] = random_sets.p_values([groups[k] for k in drawn])
    if matrix is not None:
        for k in np.flatnonzero(is_compared):
            around = Surroundings(matrix, groups[k], float(freedom[groups[k].members].min()))
            against_table[k] = _in_a_short_table(around, against_table[k])
    p_values[is_compared] = np.maximum(p_values, against_table)[is_compared]
    return Verdicts(p_values, (sizes >= 2) & ~is_compared, derived, n)


def with_quick_products(prepared: Prepared) -> Prepared:
    """The table itself; or a sample of its rows in memory, if each product would read it all again."""
    if not is_read_in_passes(prepared) or prepared.sample is None:
        return prepared
    layout = choose_layout(prepared.sample, prepared.steps, Runner.current(), store=False)
    return Prepared.of(layout, prepared.steps)


def _varying(group: GivenGroup, varies: Mask) -> GivenGroup:
    """A rare member may be constant in a sample."""
    kept = varies[group.members]
    return GivenGroup(group.name, group.members[kept], None if group.signs is None else group.signs[kept])


def _in_a_short_table(around: Surroundings, against_random_sets: float) -> float:
    """Halves of two scales, and the best items of one factor, beat most random sets and are still no group."""
    if against_random_sets > _UNMATCHED and around.is_drawn_across():
        return 1.0
    if against_random_sets <= _WORTH_CHECKING:
        against_random_sets = max(against_random_sets, around.beyond_the_general_factor())
    return min(against_random_sets, around.own_agreement())


def _whole_matrix(prepared: Prepared, pool: Indices, rows: MemberRows | None) -> Floats:
    """Pairwise where there are gaps, since filling them would blur what one variable says of another."""
    if rows is None or not rows.has_gaps:
        return correlations_among(prepared.for_regression, pool).dense()
    return nearest_semidefinite(correlations_of(rows, np.zeros(len(pool), dtype=bool)).dense())


def _against_unrelated(correlations: Covariance, group: GivenGroup, freedom: Floats) -> float:
    """From the chi-square that has the statistic's mean and variance. This is where subjects count.

    Among unrelated variables, the correlation of i and j has a variance of ``1 / sqrt(freedom_i freedom_j)`` at most.
    """
    k, variances = len(group.members), 1 / np.sqrt(freedom)
    if group.signs is not None:
        total = correlations.variance(group.members, group.signs) - k
        deviation, df = np.sqrt(2 * (variances.sum() ** 2 - variances @ variances)), float(np.median(freedom))
        return float(chdtrc(df, max(df + np.sqrt(2 * df) * total / deviation, 0.0)))
    own, squares = correlations_among(correlations, group.members), 0.0
    for block in own.blocks():
        squares += float((1 / variances[block]) @ own.rows(block) ** 2 @ (1 / variances))
    return float(chdtrc(k * (k - 1) / 2, max(squares - freedom.sum(), 0.0) / 2))
