"""Scores from a table that lacks some of the model's variables, and what the user must be told of them.

A variable can matter in four ways. As a member it is part of a score. It may also help to estimate a row's background,
its size under `counts`, or its spread under `robust`; each of these is then estimated from the variables that remain.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._errors import InputError, Note, listing
from qspca._preprocessing import Steps
from qspca._text import counted

# With less than this share of the evidence on a row's size or background, what remains is mostly the members
# themselves, and the estimate would take away the very signal that is to be scored.
_ENOUGH_EVIDENCE = 0.5
_CURE = "allow_absent=True (--allow-absent)"


@dataclass(frozen=True, eq=False)
class Absence:
    """A model, and which of its variables a table has."""

    components: Floats
    background: Floats
    steps: Steps
    names: Sequence[str]
    is_present: Mask

    def check(self, allow_absent: bool) -> None:
        """Refuse to score, unless the scores stay close to the complete ones or the user allows them not to."""
        counts = self.steps.counts
        if counts is not None and counts.shares is None:
            raise InputError(
                f"The data are missing column {self._named(self._absent)}, which the model needs for each row's total; "
                "add or rename, or fit again, as models from version 0.3 on can do without."
            )
        if not self.is_present.any() or (len(self.components) and self._are_unscored.all()):
            raise InputError(
                f"The data are missing column {self._named(self._absent)}, which the model needs; as no member is "
                "there, nothing can be scored. Check that the columns are named as in the fit."
            )
        if allow_absent:
            return
        if len(members := self._absent_members):
            raise InputError(
                f"The data are missing column {self._named(members)}, which the model needs; add or rename, or score "
                f"from the members that are there with {_CURE}."
            )
        for what, share in self._evidence().items():
            if share < _ENOUGH_EVIDENCE:
                raise InputError(
                    f"The data are missing column {self._named(self._absent)}, which the model needs for {what}: the "
                    f"rest give only {share:.0%} of it. Add or rename, or accept rougher scores with {_CURE}."
                )

    def weights(self) -> Floats:
        """Of shape (r, d), zero for the absent variables, and on the scale of the complete scores.

        The background is fitted to the variables that are there by least squares, and so is each score to its members.
        """
        components, background = self.components * self.is_present, self.background * self.is_present
        if len(background):
            components = components - components @ np.linalg.pinv(background) @ background
        shares = self._weight_shares
        return components / np.where(shares > 0, shares, 1.0)[:, None]

    def blanked(self, scores: Floats) -> Floats:
        """The scores, with NaN for a component that has no member here."""
        return np.where(self._are_unscored, np.nan, scores)

    def notes(self) -> Iterator[Note]:
        """Which variables were absent, and what that did to the scores."""
        members = self._absent_members
        if len(members):
            shares = self._weight_shares
            touched = np.flatnonzero(self.components[:, members].any(axis=1))
            kept = [f"{i + 1} ({shares[i]:.0%})" for i in touched[np.argsort(shares[touched], kind="stable")]]
            yield Note(
                "absent_members",
                f"The data lack {counted(len(members), 'member')}: {self._named(members)}. Scores come from the "
                "members that are there, rescaled to be comparable, and so are noisier. The scores affected, with the "
                f"share of the weight that each keeps: {listing(kept, 10)}.",
                is_serious=True,
            )
        if len(unscored := np.flatnonzero(self._are_unscored) + 1):
            message = f"Score {listing(unscored.tolist(), 10)} has no member in the data, and is left empty (NaN)."
            yield Note("absent_members", message, is_serious=True)
        if len(others := np.setdiff1d(self._absent, members)):
            message = f"The data are missing column {self._named(others, 5)}; no component uses them, {self._effect()}."
            yield Note("absent_columns", message)

    def _effect(self) -> str:
        """What the absence of variables that are no members can change."""
        if estimated := [f"{what} ({share:.0%})" for what, share in self._evidence().items() if share < 1 - 1e-12]:
            return (
                f"but the scores can change, as the other columns give only part of the evidence on "
                f"{' and '.join(estimated)}"
            )
        if self.steps.robust is not None and not self.is_present[self.steps.robust.spread_columns].all():
            return "so only the judgement of which rows are wild can change"
        return "so the scores are unaffected"

    def _evidence(self) -> dict[str, float]:
        """For each thing that is estimated from the whole row, the share of the evidence on it that is there."""
        shares = {}
        if self.steps.counts is not None:
            shares["each row's size"] = self.steps.counts.share_of_size(np.flatnonzero(self.is_present))
        if len(self.background):
            present = self.background[:, self.is_present]
            shares["the background"] = max(float(np.linalg.eigvalsh(present @ present.T)[0]), 0.0)
        return shares

    @property
    def _absent(self) -> Indices:
        return np.flatnonzero(~self.is_present)

    @property
    def _absent_members(self) -> Indices:
        return np.flatnonzero(~self.is_present & self.components.any(axis=0))

    @property
    def _weight_shares(self) -> Floats:
        """For each component, the share of its squared loadings that is there."""
        squares = self.components**2
        return (squares * self.is_present).sum(axis=1) / squares.sum(axis=1)

    @property
    def _are_unscored(self) -> Mask:
        return self._weight_shares == 0

    def _named(self, columns: Indices, most: int = 10) -> str:
        return listing([repr(self.names[j]) for j in columns], most)
