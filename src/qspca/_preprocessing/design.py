"""Covariates as the columns of a regression: numbers as they are, and an indicator for each level of the rest."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._errors import InputError, Note, listing
from qspca._table.frames import label_text

# Among fewer rows, a real grouping may well have shown each of its levels only once.
_FEWEST_ROWS_TO_JUDGE = 10
# A number that takes no more whole values than this, each many times, may be a code for a group.
_MOST_CODES = 12


@dataclass(frozen=True, eq=False)
class Design:
    """The columns are a constant, then `numeric`, then `levels`; so later rows can add levels at the end."""

    #: Name and origin. Measured from one of its values, a date or a large number keeps its precision.
    numeric: tuple[tuple[str, float], ...] = ()
    #: Name, level, and the number of training rows at that level.
    levels: tuple[tuple[str, str, int], ...] = ()

    @property
    def n_columns(self) -> int:
        return 1 + len(self.numeric) + len(self.levels)

    @property
    def categorical(self) -> tuple[str, ...]:
        """The covariates that have levels."""
        return tuple(dict.fromkeys(name for name, _, _ in self.levels))

    def with_rows(self, covariates: pd.DataFrame) -> "Design":
        """The design once these rows are among the training rows. The first rows decide which are numbers."""
        numeric = self.numeric
        if self.n_columns == 1:
            numbers = [name for name, column in covariates.items() if _is_quantity(column)]
            numeric = tuple((name, float(_numbers(covariates[name])[0])) for name in numbers)
        sizes = Counter({(name, level): size for name, level, size in self.levels})
        for name in covariates.columns.drop([name for name, _ in numeric]):
            codes, levels = _coded(covariates[name])
            for level, size in zip(levels, np.bincount(codes).tolist(), strict=True):
                sizes[name, level] += size
            _refuse_identifier(name, [size for (owner, _), size in sizes.items() if owner == name])
        return Design(numeric, tuple((name, level, size) for (name, level), size in sizes.items()))

    @property
    def widest_columns(self) -> Indices:
        """The columns of the covariate that has the most levels; the constant if no covariate has levels."""
        if not self.levels:
            return np.zeros(1, dtype=np.int64)
        owners = [name for name, _, _ in self.levels]
        ((widest, _),) = Counter(owners).most_common(1)
        return 1 + len(self.numeric) + np.flatnonzero([owner == widest for owner in owners])

    def matrix(self, covariates: pd.DataFrame) -> Floats:
        """The columns that are dense: the constant and the numeric ones."""
        numbers = (_numbers(covariates[name]) - origin for name, origin in self.numeric)
        return np.column_stack([np.ones(len(covariates)), *numbers])

    def terms(self, covariates: pd.DataFrame) -> sp.csr_array:
        """All the columns, of shape (n, n_columns). A row has one entry for each covariate, and the constant."""
        n = len(covariates)
        values, columns = [self.matrix(covariates)], [np.tile(np.arange(1 + len(self.numeric)), (n, 1))]
        place = {(name, level): j for j, (name, level, _) in enumerate(self.levels, 1 + len(self.numeric))}
        for name in self.categorical:
            codes, levels = _coded(covariates[name])
            if unseen := [repr(level) for level in levels if (name, level) not in place]:
                known = listing([repr(level) for owner, level in place if owner == name])
                raise InputError(
                    f"The covariate {name!r} has the level {listing(unseen)}, which the fit did not see (it saw "
                    f"{known}), so its effect is unknown; fit again with these rows included, or centre them on "
                    "themselves with transform's allow_new_levels=True (--allow-new-levels)."
                )
            values.append(np.ones(n))
            columns.append(np.array([place[name, level] for level in levels], dtype=np.int64)[codes])
        entries = np.column_stack(values)
        starts = entries.shape[1] * np.arange(n + 1)
        return sp.csr_array((entries.ravel(), np.column_stack(columns).ravel(), starts), shape=(n, self.n_columns))

    def new_levels(self, covariates: Any) -> dict[tuple[tuple[str, str], ...], Indices]:
        """The rows that have levels which the training rows lacked, by those covariates and their levels."""
        new = pd.DataFrame({name: pd.Series(texts).where(is_new) for name, texts, is_new in self._texts(covariates)})
        rows = np.flatnonzero(new.notna().any(axis=1))
        groups = defaultdict(list)
        for row, levels in zip(rows, new.iloc[rows].itertuples(index=False), strict=True):
            groups[tuple(pair for pair in zip(new, levels, strict=True) if isinstance(pair[1], str))].append(row)
        return {levels: np.array(rows) for levels, rows in groups.items()}

    def with_known_levels(self, covariates: Any) -> pd.DataFrame:
        """The covariates, with the first training level in place of each new one."""
        first = {name: level for name, level, _ in reversed(self.levels)}
        known = {name: np.where(is_new, first[name], texts) for name, texts, is_new in self._texts(covariates)}
        return covariates.assign(**known)

    def _texts(self, covariates: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, Mask]]:
        """For each covariate that has levels: its name, each row's level, and whether that is new."""
        known = {(name, level) for name, level, _ in self.levels}
        for name in self.categorical:
            codes, levels = _coded(covariates[name])
            is_new = np.array([(name, level) not in known for level in levels], dtype=bool)
            yield name, np.array(levels, dtype=object)[codes], is_new[codes]

    def notes(self, covariates: pd.DataFrame) -> Iterator[Note]:
        """Covariates that can be used, but may not do what the user expects."""
        for name in covariates:
            if lone := [repr(level) for owner, level, size in self.levels if owner == name and size == 1]:
                yield Note(
                    "lone_level",
                    f"The covariate {name!r} has only one row at the level {listing(lone)}. Adjusting removes all "
                    "that such a row has to say",
                    "merge the level with another, or leave the row out.",
                )
        for name, _ in self.numeric:
            values = np.unique(_numbers(covariates[name]))
            if not pd.api.types.is_numeric_dtype(covariates[name]) or len(values) < 3 or (np.diff(values) != 1).any():
                continue
            if len(values) == len(covariates):
                yield Note(
                    "covariate_coding",
                    f"The covariate {name!r} numbers the rows, as an identifier does, so only a straight trend along "
                    "it is removed",
                    "leave it out unless that is meant.",
                )
            elif len(values) <= _MOST_CODES:
                yield Note(
                    "covariate_coding",
                    f"The covariate {name!r} runs from {values[0]:g} to {values[-1]:g} and is taken as a quantity",
                    "if these are codes for groups, give them as text or as a category.",
                    is_serious=True,
                )


def _is_quantity(column: pd.Series) -> bool:
    """Whether a covariate enters as a straight line, rather than by levels."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in {"integer", "floating", "mixed-integer-float", "decimal"}
    return column.dtype.kind in "iufmM"


def _numbers(column: pd.Series) -> Floats:
    """Dates and durations are counted in days."""
    _refuse_missing(column, column.isna())
    if column.dtype.kind == "M":
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    try:
        values = column.to_numpy(dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"The covariate {column.name!r} held numbers in the fit, and text here; give numbers."
        ) from None
    _refuse_missing(column, ~np.isfinite(values))
    return values


def _coded(column: pd.Series) -> tuple[Indices, list[str]]:
    """Each row's position among the levels, and the levels in order of appearance."""
    codes, levels = pd.factorize(column)
    _refuse_missing(column, codes < 0)
    return codes, [label_text(level) for level in levels]


def _refuse_missing(column: pd.Series, is_missing: Any) -> None:
    if is_missing.any():
        raise InputError(
            f"The covariate {column.name!r} is missing (or infinite) in some rows; fill it in, give those rows a "
            "level of their own, or leave them out."
        )


def _refuse_identifier(name: str, sizes: list[int]) -> None:
    """`sizes` counts the rows at each level. Pairs are a design; mostly single rows are not."""
    n = sum(sizes)
    if n >= _FEWEST_ROWS_TO_JUDGE and 2 * sizes.count(1) > n:
        raise InputError(
            f"The covariate {name!r} has {len(sizes):,} levels in {n:,} rows, so it identifies rows rather than "
            "grouping them, and adjusting for it would remove the data; leave it out, or give it as numbers."
        )
