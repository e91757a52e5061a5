"""The options that say what is done to the cells before any analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qspca._errors import InputError, check_choice, check_count, check_flag


@dataclass(frozen=True)
class Preprocessing:
    """The estimators document each option. `background` alone is applied to the covariance, not to the cells."""

    center: bool = True
    standardize: bool = True
    missing: str = "error"
    log1p: bool = False
    counts: bool = False
    #: Given as None, a name or several; kept as a tuple of names.
    adjust: Any = ()
    robust: bool = False
    background: int | str = 0
    #: The column or annotation that names each row's donor or patient.
    subject: str | None = None
    ordinal: bool = False
    #: The column or annotation that holds each row's sampling weight.
    weights: str | None = None
    #: Whether `counts` keeps the variables that many rows have, though under 1% of them. Users do not set it.
    keeps_rare: bool = False

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "mean", "pairwise"))
        for name in ("center", "standardize", "log1p", "counts", "robust", "ordinal"):
            check_flag(name, getattr(self, name))
        if not (isinstance(self.background, str) and self.background == "auto"):
            check_count("background, unless it is 'auto',", self.background, least=0)
        object.__setattr__(self, "adjust", _covariate_names(self.adjust))
        if self.ordinal and (self.counts or self.adjust):
            raise InputError(
                f"ordinal needs the answers in their categories, which {'counts' if self.counts else 'adjust'} would "
                "blur; leave one of the two out."
            )
        if self.ordinal and not (self.center and self.standardize):
            raise InputError("ordinal gives correlations, so it needs center and standardize; leave both on.")
        if not isinstance(self.subject, str | None):
            raise InputError(
                "subject takes the name of one column, such as 'patient'; put each row's subject in the table."
            )
        if not isinstance(self.weights, str | None):
            raise InputError("weights takes the name of one column, such as 'w'; put each row's weight in the table.")
        if self.weights is not None and self.weights == self.subject:
            raise InputError(f"{self.weights!r} is named as both the subject and the weights; name a column for each.")

    @property
    def annotations(self) -> tuple[str, ...]:
        """The columns that a fit needs beside the variables: the covariates, then the subject and the weights."""
        return tuple(dict.fromkeys((*self.adjust, *self.sampling.values())))

    @property
    def sampling(self) -> dict[str, str]:
        """The options in use that say how the rows were sampled, each with its column. Scoring needs none of them."""
        named = {"subject": self.subject, "weights": self.weights}
        return {option: column for option, column in named.items() if column is not None}

    @property
    def takes_log(self) -> bool:
        return self.log1p or self.counts


def _covariate_names(adjust: Any) -> tuple[str, ...]:
    """The `adjust` option as distinct names."""
    names: Any = [] if adjust is None else [adjust] if isinstance(adjust, str) else adjust
    if np.ndim(names) != 1 or not all(isinstance(name, str) for name in names):
        raise InputError(
            "adjust takes the names of covariates, such as ['batch', 'age']; put their values in the table."
        )
    return tuple(dict.fromkeys(map(str, names)))
