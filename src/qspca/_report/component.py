"""One component, factor or broad factor as a reader meets it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from qspca._factors.reproducibility import REPRODUCIBLE
from qspca._report.measured import Standardised
from qspca._text import counted, percent, shortened


class Variable(NamedTuple):
    """One line of a component's table."""

    name: str
    loading: float
    #: The results of the checks, as text, under `Checks.titles`.
    checks: list[str]


@dataclass(frozen=True, eq=False)
class Score:
    """A weighted sum of variables, and the labels that it was compared with."""

    #: Counted from 1.
    number: int
    #: Its variables' names and loadings, strongest first.
    names: list[str]
    loadings: list[float]
    #: The share of the table's variance that it adds to the scores before it.
    variance_ratio: float
    #: Its rows of the table of associations, best first.
    labels: list[Any]

    @property
    def followed(self) -> list[Any]:
        """Those of `labels` that it follows."""
        return [each for each in self.labels if each.follows]

    def leading(self, width: int) -> str:
        """The strongest variables, as many as fit in about `width` characters. A minus marks a negative loading."""
        pairs = zip(self.names, self.loadings, strict=True)
        return fitted_in(width, (f"{'-' if loading < 0 else ''}{shortened(name)}" for name, loading in pairs))

    def follows(self) -> str:
        """Such as ``condition: high in stim (71%)``, for the two labels it follows most."""
        return "; ".join(f"{shortened(e.label)}: {direction(e)} ({e.r_squared:.0%})" for e in self.followed[:2])


@dataclass(frozen=True, eq=False)
class BroadFactor(Score):
    """One factor of the background. Every variable has a loading on it, and `names` are only the leading ones."""

    #: The share of all the variables whose loadings have the commoner sign.
    share_of_one_sign: float


@dataclass(frozen=True, eq=False)
class Component(Score):
    """What the terminal, the page and the JSON say of one component."""

    noun: str
    #: The share of the whole table's variance that its score alone reproduces.
    reproduced_ratio: float
    reproducibility: float | None
    few_rows: bool
    dense: bool
    #: Warnings, in a word or three.
    flags: list[str]
    #: Its rows of the table of enrichment, best first.
    sets: list[Any]
    #: From the factor model: McDonald's omega, and a figure for each of `names`. None and empty for sparse PCA.
    reliability: float | None
    standardised: list[Standardised]

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.names)

    @property
    def falls_short(self) -> bool:
        """Whether its reproducibility was measured, and is below the bar."""
        return falls_short(self.reproducibility)

    def heading(self) -> str:
        """Such as ``Component 2: 12 variables, 3.1% of the variance``. What a factor adds depends on its number."""
        share = f", {percent(self.variance_ratio)} of the variance" if self.noun == "component" else ""
        return f"{self.noun.capitalize()} {self.number}: {counted(self.size, 'variable')}{share}"

    def best_set(self) -> str:
        """Such as ``FlhDC (38 of 80)``; empty if there is none."""
        if not self.sets:
            return ""
        best = self.sets[0]
        return f"{shortened(best.set, 40)} ({best.overlap} of {best.set_size})"


def falls_short(reproducibility: float | None) -> bool:
    """Judged to two places, so that no figure printed as the bar itself is marked as below it."""
    return reproducibility is not None and round(reproducibility, 2) < REPRODUCIBLE


def fitted_in(width: int, texts: Iterable[str]) -> str:
    """The first two texts, and as many more as fit in about `width` characters."""
    shown: list[str] = []
    for text in texts:
        if len(shown) >= 2 and len(", ".join([*shown, text])) > width:
            break
        shown.append(text)
    return ", ".join(shown)


def direction(association: Any) -> str:
    """How a score goes with a label, for a row of the table of associations."""
    if association.kind == "numeric":
        return "rises" if association.correlation > 0 else "falls"
    level = f"class {association.level}" if association.level.isdecimal() else shortened(association.level)
    return f"{'high' if association.correlation > 0 else 'low'} in {level}"
