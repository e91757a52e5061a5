"""Whether a group holds: its members must agree more than chance, and more than other variables of the table do.

A member's agreement is the sum of its correlations with the others, each member with its sign. A model says which
members rise and which fall; for a plain set, the signs are those that suit it best. The agreements, with the table's
broad factors weakened, are compared with those in random sets of the same size, as in the module preservation of
Langfelder, Luo, Oldham and Horvath (2011). If the members are like any other variables, this is a permutation test,
which holds whatever the distribution of the rows and however they depend on one another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, comb
from scipy.stats import rankdata

from qspca._arrays import Floats, Indices, Mask
from qspca._confirm.capped import Capped, Spectrum
from qspca._covariance import Covariance, Prepared
from qspca._factor_model import Group
from qspca._factor_model.members import correlations_among, rows_of
from qspca._runtime.runner import spans

# Caps are multiples of the eigenvalue that a group of this size has if its members correlate at this much, or of the
# largest that noise has. Any cap is valid; from 1 to 2, known groups of questionnaires and genes hold about as often.
_TYPICAL_CORRELATION, _CAP, _SIGN_CAP = 0.2, 1.5, 2.0
# Random sets are drawn in rounds that double, until this many are as coherent as the group (Besag and Clifford 1991).
_FIRST_DRAWS, _ENOUGH_AS_COHERENT = 50, 20
# A group that no random set matches gets at least the first number of draws, and so many that its p-value, adjusted
# for the number of groups, can reach the second.
_LEAST_DRAWS, _LEAST_ADJUSTED_P = 800, 0.01
# A table offers no comparison if it has fewer sets of this size, or if a random set is mostly the group itself.
_FEWEST_SETS, _LARGEST_SHARE = 50, 0.75
# Finding a set's signs costs the cube of its size, so a larger one is judged by this many of its members, at random.
_MOST_UNSIGNED = 100
# These reach the 40th power of a matrix, which tells apart eigenvalues that differ by a tenth.
_SQUARINGS, _POWER_STEPS = 2, 9
# Members of random sets taken at a time.
_BATCH_MEMBERS = 2**13


class Verdicts(NamedTuple):
    """For each group; NaN for one with fewer than two members."""

    p_values: Floats
    #: Where the table has too few other variables, so that the group was tested only against unrelated variables.
    lacks_comparison: Mask


def judge(prepared: Prepared, groups: Sequence[Group], rng: np.random.Generator) -> Verdicts:
    """The larger of two p-values: against random sets, and against unrelated variables."""
    pool = np.flatnonzero(prepared.variances > 0)
    correlations, d = correlations_among(prepared.for_regression, pool), len(pool)
    sizes, freedom = np.array([len(group.members) for group in groups]), _freedom(prepared, groups)[pool]
    groups = [group._replace(members=np.searchsorted(pool, group.members)) for group in groups]
    p_values = np.full(len(groups), np.nan)
    for k in np.flatnonzero(sizes >= 2):
        p_values[k] = _against_unrelated(correlations, groups[k], freedom[groups[k].members])
    is_compared = (sizes >= 2) & (sizes <= _LARGEST_SHARE * d) & (comb(d, sizes) >= _FEWEST_SETS)
    if is_compared.any():
        noise_edge = (1 + np.sqrt(d / np.median(freedom))) ** 2
        random_sets = _RandomSets(Spectrum.of(correlations), noise_edge, rng)
        compared = np.flatnonzero(is_compared)
        p_values[compared] = np.maximum(p_values[compared], random_sets.p_values([groups[k] for k in compared]))
    return Verdicts(p_values, (sizes >= 2) & ~is_compared)


def _freedom(prepared: Prepared, groups: Sequence[Group]) -> Floats:
    """What each variable's rows are worth. A member's gaps count, as the other members may well have the same ones."""
    freedom, members = prepared.variable_freedom.copy(), np.unique(np.concatenate([each.members for each in groups]))
    if len(members) and (rows := rows_of(prepared, members)) is not None:
        freedom[members] = np.maximum(freedom[members] * np.mean(~np.isnan(rows.cells), axis=0), 1.0)
    return freedom


def _against_unrelated(correlations: Covariance, group: Group, freedom: Floats) -> float:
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


@dataclass(eq=False)
class _RandomSets:
    """Draws sets of the table's variables, and measures them exactly as it does a group."""

    spectrum: Spectrum
    noise_edge: float
    rng: np.random.Generator
    _by_octave: dict[int, tuple[Capped, Capped]] = field(default_factory=dict)

    def p_values(self, groups: Sequence[Group]) -> Floats:
        """Groups of one size with as many reversed members have the same null, and share their draws."""
        groups = [self._cut_down(group) for group in groups]
        kinds = [(len(each.members), None if each.signs is None else abs(each.signs.sum())) for each in groups]
        examples = dict(zip(kinds, groups, strict=True))
        observed = [_coherences(self._agreements(group.members[None], group.signs)) for group in groups]
        nulls = {kind: np.empty((0, 2)) for kind in examples}
        p_values, active, drawn = np.ones(len(groups)), list(range(len(groups))), 0
        while active and drawn < max(_LEAST_DRAWS, len(groups) / len(active) / _LEAST_ADJUSTED_P):
            count = max(drawn, _FIRST_DRAWS)
            for kind in dict.fromkeys(kinds[k] for k in active):
                nulls[kind] = np.vstack([nulls[kind], _coherences(self._draw(examples[kind], count))])
            drawn += count
            p_values[active] = [_p_value(observed[k], nulls[kinds[k]]) for k in active]
            active = [k for k in active if p_values[k] * drawn < _ENOUGH_AS_COHERENT]
        return p_values

    def _cut_down(self, group: Group) -> Group:
        if group.signs is not None or len(group.members) <= _MOST_UNSIGNED:
            return group
        return group._replace(members=self.rng.choice(group.members, _MOST_UNSIGNED, replace=False))

    def _draw(self, like: Group, count: int) -> Floats:
        """The `_agreements` of random sets, each in random order."""
        d, size = self.spectrum.correlations.n_features, len(like.members)
        sets = self.rng.integers(d, size=(count, size))
        for row in np.flatnonzero((np.diff(np.sort(sets, axis=1), axis=1) == 0).any(axis=1)):
            sets[row] = self.rng.choice(d, size, replace=False)
        return np.vstack(
            [self._agreements(sets[rows], like.signs) for rows in spans(count, _BATCH_MEMBERS // size + 1)]
        )

    def _agreements(self, sets: Indices, signs: Floats | None) -> Floats:
        """For each member of each set (a row), the sum of its correlations with the others, all with their signs."""
        for_signs, capped = self._capped(round(np.log2(sets.shape[1])))
        if signs is not None:
            return capped.within(sets, np.broadcast_to(signs, sets.shape)) * signs
        matrices = self.spectrum.correlations.submatrices(sets)
        signs = _leading_signs(for_signs.among(sets, matrices))
        return np.einsum("bkl,bl->bk", capped.among(sets, matrices), signs) * signs - 1

    def _capped(self, octave: int) -> tuple[Capped, Capped]:
        """For sets of about ``2 ** octave``: the correlations that give their signs, and those that they are judged by.

        The second cap is on the scale of the variables' own noise, so that a general factor cannot hide a small group.
        So low a cap makes unrelated variables correlate negatively, which a choice of signs must not profit from.
        """
        if octave not in self._by_octave:
            unit = max(self.noise_edge, 1 + _TYPICAL_CORRELATION * (2**octave - 1))
            values, d = self.spectrum.values, self.spectrum.correlations.n_features
            common = values[values > self.noise_edge]
            noise = (d - common.sum()) / (d - len(common))
            self._by_octave[octave] = self.spectrum.capped(_SIGN_CAP * unit), self.spectrum.capped(_CAP * unit * noise)
        return self._by_octave[octave]


def _coherences(agreements: Floats) -> Floats:
    """Two measures of each set: its members' mean agreement, and that of a weak member.

    The first finds a group of which only a part holds. The second finds a modest group in a table of tight ones, where
    many a random set has a high mean from one tight pair.
    """
    weak = np.quantile(agreements, 0.25, axis=1, method="lower")
    # A random set may be the group itself, which must be a tie whatever the order of the sums.
    return np.column_stack([agreements.mean(axis=1), weak]).round(9)


def _p_value(observed: Floats, nulls: Floats) -> float:
    """The share of all the sets whose better rank on the two measures is as good; the other rank breaks a tie."""
    better, other = np.sort(rankdata(-np.vstack([observed, nulls]), method="max", axis=0), axis=1).T
    return float(np.mean((better < better[0]) | ((better == better[0]) & (other <= other[0]))))


def _leading_signs(matrices: Floats) -> Floats:
    """Those of each matrix's leading eigenvector, by power steps from the variable that has most of it."""
    for _ in range(_SQUARINGS):
        matrices = matrices @ matrices
    vectors = matrices[np.arange(len(matrices)), np.einsum("bkk->bk", matrices).argmax(axis=1), :, None]
    for _ in range(_POWER_STEPS):
        vectors = matrices @ vectors
    return np.where(vectors[:, :, 0] < 0, -1.0, 1.0)
