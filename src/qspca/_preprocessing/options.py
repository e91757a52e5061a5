"""What is done to the cells before any analysis, and the checks on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._errors import InputError, check_choice, check_count, check_flag
from qspca._table.data import Data

_EPSILON = np.finfo(np.float64).eps
_SMALLEST = 1e-140


@dataclass(frozen=True)
class Preprocessing:
    center: bool = True
    standardize: bool = True
    missing: str = "error"
    log1p: bool = False
    counts: bool = False
    #: Given as None, a name or several; kept as a tuple of names.
    adjust: Any = ()
    robust: bool = False
    background: int | str = 0

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("error", "mean", "pairwise"))
        for name in ("center", "standardize", "log1p", "counts", "robust"):
            check_flag(name, getattr(self, name))
        if not (isinstance(self.background, str) and self.background == "auto"):
            check_count("background, unless it is 'auto',", self.background, least=0)
        object.__setattr__(self, "adjust", _covariate_names(self.adjust))

    def clean(self, cells: Floats) -> bool:
        """Apply the logarithm in place, and tell whether the cells may be used."""
        if self.log1p:
            if (cells <= -1).any():
                return False
            np.log1p(cells, out=cells)
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(cells.sum()):
                return True
        return not (np.isinf(cells).any() or (self.missing == "error" and np.isnan(cells).any()))

    def cleaned(self, chunk: Any) -> Any:
        """A cleaned double-precision copy of a chunk of rows, dense or sparse; None if it may not be used."""
        copy = (
            np.array(chunk, dtype=np.float64, order="C") if isinstance(chunk, np.ndarray) else chunk.astype(np.float64)
        )
        return copy if self.clean(copy if isinstance(copy, np.ndarray) else copy.data) else None

    def check(self, data: Data) -> None:
        if any(self.cleaned(chunk) is None for chunk in data.row_chunks()):
            raise self.refusal(data)

    def refusal(self, data: Data, columns: Indices | None = None) -> InputError:
        """Why `clean` said no, with every column at fault. It reads the data again, as only bad input gets here."""
        faults = np.zeros((3, data.n_features), dtype=bool)
        for chunk in data.row_chunks():
            cells = chunk if isinstance(chunk, np.ndarray) else chunk.data
            for found, is_bad in zip(faults, (np.isinf(cells), cells <= -1, np.isnan(cells)), strict=True):
                found[is_bad.any(axis=0) if cells is chunk else chunk.indices[is_bad]] = True
        if columns is not None:
            faults &= np.isin(np.arange(data.n_features), columns)
        infinite, negative, absent = (np.flatnonzero(found) for found in faults)
        if len(infinite):
            return InputError(f"Infinite values (inf) in column {data.describe(infinite)}; fix or remove them.")
        if self.log1p and len(negative):
            return InputError(f"log1p needs values above -1, unlike column {data.describe(negative)}; leave it off.")
        return InputError(
            f"Missing cells (NaN) in column {data.describe(absent)}; to use the rest, fit with missing='pairwise' "
            "or missing='mean' (--missing on the command line)."
        )

    def scaling(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats, Mask]:
        """What to subtract from each column, what to divide it by, and whether it is constant."""
        if not np.isfinite(variance).all():
            raise InputError("The values are too large to square; divide the data by a constant.")
        deviation = np.sqrt(variance)
        size = np.maximum(deviation, np.abs(mean))
        if ((size > 0) & (size < _SMALLEST)).any():
            raise InputError(f"A column's values are too small to square (below {_SMALLEST:g}); change its unit.")
        constant = deviation <= 2 * _EPSILON * np.abs(mean)
        scale = np.where(constant, 1.0, deviation) if self.standardize else np.ones_like(mean)
        return mean if self.center else np.zeros_like(mean), scale, constant


def _covariate_names(adjust: Any) -> tuple[str, ...]:
    names = [] if adjust is None else [adjust] if isinstance(adjust, str) else adjust
    if not isinstance(names, Iterable) or np.ndim(names) > 1 or not all(isinstance(name, str) for name in names):
        raise InputError(
            "adjust takes the names of covariates, such as ['batch', 'age']; put their values in the table."
        )
    return tuple(dict.fromkeys(map(str, names)))
