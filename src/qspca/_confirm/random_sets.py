"""Whether a group's members agree more than random sets of as many variables from the same table.

A member's agreement is the sum of its correlations with the others, each member with its sign. A model or a key may say
which members rise and which fall; for a plain set, the signs are those that suit it best. The agreements, with the
table's broad factors weakened, are compared with those in random sets, as in the module preservation of Langfelder,
Luo, Oldham and Horvath (2011). If the members are like any other variables, this is a permutation test, which holds
whatever the distribution of the rows and however they depend on one another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance
from qspca._covariance.deflated import Deflated
from qspca._factor_model import GivenGroup
from qspca._runtime.runner import Runner, spans
from qspca._spectrum.damping import Damping
from qspca._spectrum.eigen import LEADING_PAIRS, ROUGH_TOLERANCE, Eigenpairs, leading_eigenpairs
from qspca._spectrum.noise import mean_noise_edge

# Caps are multiples of the eigenvalue that a group of this size has if its members correlate at this much, or of the
# largest that noise has. Any cap is valid; from 1 to 2, known groups of questionnaires and genes hold about as often.
_TYPICAL_CORRELATION, _CAP, _SIGN_CAP = 0.2, 1.5, 2.0
# Random sets are drawn in rounds that double, until this many are as coherent as the group (Besag and Clifford 1991).
_FIRST_DRAWS, _ENOUGH_AS_COHERENT = 50, 20
# A group that no random set matches gets at least the first number of draws, and so many that its p-value, adjusted
# for the number of groups, can reach the second.
_LEAST_DRAWS, _LEAST_ADJUSTED_P = 800, 0.01
# Finding a set's signs costs the cube of its size, so a larger one is judged by this many of its members, at random.
_MOST_UNSIGNED = 100
# These reach the 40th power of a matrix, which tells apart eigenvalues that differ by a tenth.
_SQUARINGS, _POWER_STEPS = 2, 9
# Members of random sets taken at a time.
_BATCH_MEMBERS = 2**13
# Keeps a variable that is all broad factor from dividing by zero.
_LEAST_VARIANCE = 1e-3


@dataclass(eq=False)
class RandomSets:
    """Draws sets of the table's variables, and measures them exactly as it does a group."""

    correlations: Covariance
    #: What the rows are worth to a typical variable.
    freedom: float
    rng: np.random.Generator
    _by_octave: dict[int, tuple[Deflated, Deflated]] = field(default_factory=dict)

    def p_values(self, groups: Sequence[GivenGroup]) -> Floats:
        """Groups of one size with as many reversed members have the same null, and share their draws."""
        groups = [self._cut_down(group) for group in groups]
        kinds = [(len(each.members), None if each.signs is None else abs(each.signs.sum())) for each in groups]
        examples = dict(zip(kinds, groups, strict=True))
        observed = self._observed(groups)
        nulls = {kind: np.empty((0, 2)) for kind in examples}
        p_values, active, drawn = np.ones(len(groups)), list(range(len(groups))), 0
        while active and drawn < max(_LEAST_DRAWS, len(groups) / len(active) / _LEAST_ADJUSTED_P):
            count = max(drawn, _FIRST_DRAWS)
            ranks, label = {}, f"Random sets {drawn + 1:,} to {drawn + count:,}"
            for kind in Runner.current().steps(dict.fromkeys(kinds[k] for k in active), label):
                nulls[kind] = np.vstack([nulls[kind], _coherences(self._draw(examples[kind], count))])
                ranks[kind] = rankdata(-nulls[kind].T, method="max", axis=1)
            drawn += count
            p_values[active] = [_p_value(observed[[k]], nulls[kinds[k]], ranks[kinds[k]]) for k in active]
            active = [k for k in active if p_values[k] * drawn < _ENOUGH_AS_COHERENT]
        return p_values

    def _observed(self, groups: Sequence[GivenGroup]) -> Floats:
        """The groups' own `_coherences`, those of one size together. All have signs or none has."""
        sizes, coherences = np.array([len(group.members) for group in groups]), np.empty((len(groups), 2))
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for batch in (alike[span] for span in spans(len(alike), _BATCH_MEMBERS // size + 1)):
                signs = None if groups[0].signs is None else np.array([groups[k].signs for k in batch])
                coherences[batch] = _coherences(self._agreements(np.array([groups[k].members for k in batch]), signs))
        return coherences

    def _cut_down(self, group: GivenGroup) -> GivenGroup:
        if group.signs is not None or len(group.members) <= _MOST_UNSIGNED:
            return group
        return group._replace(members=self.rng.choice(group.members, _MOST_UNSIGNED, replace=False))

    def _draw(self, like: GivenGroup, count: int) -> Floats:
        """The `_agreements` of random sets, each in random order."""
        d, size = self.correlations.n_features, len(like.members)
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
            return _within(capped, sets, np.broadcast_to(signs, sets.shape)) * signs
        matrices = self.correlations.submatrices(sets)
        signs = _leading_signs(_among(for_signs, sets, matrices))
        return np.einsum("bkl,bl->bk", _among(capped, sets, matrices), signs) * signs - 1

    def _capped(self, octave: int) -> tuple[Deflated, Deflated]:
        """For sets of about ``2 ** octave``: the correlations that give their signs, and those that they are judged by.

        The second cap is on the scale of the variables' own noise, so that a general factor cannot hide a small group.
        So low a cap makes unrelated variables correlate negatively, which a choice of signs must not profit from.
        """
        if octave not in self._by_octave:
            values, d = self._leading.values, self.correlations.n_features
            edge = mean_noise_edge(d, self.freedom)
            unit, common = max(edge, 1 + _TYPICAL_CORRELATION * (2**octave - 1)), values[values > edge]
            noise = (d - common.sum()) / (d - len(common))
            for_signs, for_verdicts = (Damping.capped(self._leading, unit * cap) for cap in (_SIGN_CAP, _CAP * noise))
            self._by_octave[octave] = (
                for_signs.covariance(self.correlations),
                for_verdicts.covariance(self.correlations),
            )
        return self._by_octave[octave]

    @cached_property
    def _leading(self) -> Eigenpairs:
        return leading_eigenpairs(self.correlations, LEADING_PAIRS, ROUGH_TOLERANCE)


def _within(capped: Deflated, sets: Indices, weights: Floats) -> Floats:
    """For each member of each set (a row), the weighted sum of its correlations with the other members."""
    variances = capped.diagonal[sets]
    scale = np.maximum(variances, _LEAST_VARIANCE) ** -0.5
    return (capped.combine_at(sets, weights * scale, sets) - variances * weights * scale) * scale


def _among(capped: Deflated, sets: Indices, matrices: Floats) -> Floats:
    """Each set's matrix of correlations, from its `matrices` before the cap."""
    excess, scale = capped.factors[sets], np.maximum(capped.diagonal[sets], _LEAST_VARIANCE) ** -0.5
    correlations = (matrices - excess @ excess.transpose(0, 2, 1)) * scale[:, :, None] * scale[:, None, :]
    np.einsum("bkk->bk", correlations)[:] = 1.0
    return np.clip(correlations, -1, 1)


def _coherences(agreements: Floats) -> Floats:
    """Two measures of each set: its members' mean agreement, and that of a weak member.

    The first finds a group of which only a part holds. The second finds a modest group in a table of tight ones, where
    many a random set has a high mean from one tight pair.
    """
    weak = np.quantile(agreements, 0.25, axis=1, method="lower")
    # A random set may be the group itself, which must be a tie whatever the order of the sums.
    return np.column_stack([agreements.mean(axis=1), weak]).round(9)


def _p_value(observed: Floats, nulls: Floats, ranks: Floats) -> float:
    """The share of all the sets whose better rank on the two measures is as good; the other rank breaks a tie.

    `ranks` are those of the `nulls` among themselves, with a row for each measure.
    """
    first, second = ranks + (observed >= nulls).T
    better, other = np.minimum(first, second), np.maximum(first, second)
    own_better, own_other = np.sort(1 + np.count_nonzero(nulls >= observed, axis=0))
    as_good = np.count_nonzero((better < own_better) | ((better == own_better) & (other <= own_other)))
    return (1 + int(as_good)) / (1 + len(nulls))


def _leading_signs(matrices: Floats) -> Floats:
    """Those of each matrix's leading eigenvector, by power steps from the variable that has most of it."""
    for _ in range(_SQUARINGS):
        matrices = matrices @ matrices
    vectors = matrices[np.arange(len(matrices)), np.einsum("bkk->bk", matrices).argmax(axis=1), :, None]
    for _ in range(_POWER_STEPS):
        vectors = matrices @ vectors
    return np.where(vectors[:, :, 0] < 0, -1.0, 1.0)
