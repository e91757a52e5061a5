"""Groups of rows that are alike in their covariates, and shuffles of each column within those groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats, Indices, Mask
from qspca._preprocessing import Steps
from qspca._preprocessing.counts import row_totals
from qspca._runtime.jit import kernel
from qspca._table import Data

# A shuffle within groups of s rows leaves 1/s of any real correlation in the null, which costs power; in wider groups
# the covariate still varies, which costs validity. Between these bounds the least size is sqrt(n) / 2.
_LEAST_SIZE_RANGE = (4, 16)


@dataclass(frozen=True, eq=False)
class Strata:
    """A partition of the rows; `labels` numbers the groups from 0."""

    labels: Indices

    @classmethod
    def of(cls, n_rows: int, covariates: Sequence[Any] = ()) -> "Strata":
        """Cross the categorical covariates while the groups stay large enough, then cut along the numeric ones."""
        least = least_size(n_rows)
        numbers = [np.asarray(each, dtype=np.float64) for each in covariates if is_numeric(each)]
        levels = [pd.factorize(pd.Series(each))[0] for each in covariates if not is_numeric(each)]
        labels = np.zeros(n_rows, dtype=np.int64)
        for position, codes in enumerate(sorted(levels, key=np.max, reverse=True)):
            crossed = pd.factorize(labels * (codes.max() + 1) + codes)[0]
            # The finest one always counts, even if its groups are pairs.
            if position == 0 or crossed.max() < max(n_rows / least, labels.max() + 1):
                labels = crossed
        groups = [part for rows in cls(labels).groups for part in cut(rows, numbers, least)]
        for label, rows in enumerate(groups):
            labels[rows] = label
        return cls(labels)

    @cached_property
    def groups(self) -> list[Indices]:
        """The rows of each group."""
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(np.bincount(self.labels))[:-1])

    def centred(self, variables: Floats) -> Floats:
        """`variables`, of shape (d, n), less each group's mean of the observed cells, in place."""
        for rows in self.groups:
            cells = variables[:, rows]
            n_observed = np.maximum(np.count_nonzero(~np.isnan(cells), axis=1), 1)
            variables[:, rows] = cells - (np.nansum(cells, axis=1) / n_observed)[:, None]
        return variables

    def shuffled(self, variables: Floats, rng: np.random.Generator) -> Floats:
        """A copy of `variables`, of shape (d, n), with each one shuffled on its own. NaN stays where it is."""
        if len(self.groups) == 1:
            return _shuffled(variables, rng)
        result = np.empty_like(variables)
        for rows in self.groups:
            result[:, rows] = _shuffled(variables[:, rows], rng)
        return result

    def shuffled_sparse(self, columns: sp.csc_array, rng: np.random.Generator) -> sp.csr_array:
        """`shuffled` for a sparse table of shape (n, d), in time proportional to its stored values."""
        bounds = np.append(0, np.cumsum(np.bincount(self.labels)))
        starts, rows = columns.indptr.astype(np.int64), columns.indices.astype(np.int64)
        _move_stored(
            starts,
            rows,
            np.isnan(columns.data),
            rng.random(len(rows)),
            self.labels,
            bounds,
            np.concatenate(self.groups),
        )
        return sp.csc_array((columns.data, rows.astype(columns.indices.dtype), columns.indptr), columns.shape).tocsr()


def covariates_of(rows: Data, steps: Steps, background_scores: Floats | None = None) -> list[Any]:
    """What a null is conditional on: each row's total, spread, covariates and background, as far as they are in use."""
    covariates: list[Any] = [] if steps.counts is None else [row_totals(rows.values)]
    if steps.robust is not None and len(steps.robust.spread_columns):
        # Only the wildest rows are shrunk, so the rest still differ in spread, which widens every correlation.
        before = replace(steps, robust=None, adjust=None)
        spreads = [steps.robust.spreads(before.apply(piece)) for piece in rows.pieces(keep_sparse=True)]
        covariates.append(np.nan_to_num(np.concatenate(spreads)))
    if steps.adjust is not None and rows.annotations is not None:
        design = steps.adjust.design
        covariates.extend(design.matrix(rows.annotations).T[1 : 1 + len(design.numeric)])
        covariates.extend(rows.annotations[name].astype("category") for name in design.categorical)
    if background_scores is not None and background_scores.size:
        # Noise often grows with the factors, as counts' does with their mean and returns' with the market's move.
        covariates.append(np.linalg.norm(background_scores, axis=1))
    return covariates


def least_size(n_rows: int) -> int:
    """The fewest of so many rows that a numeric covariate is cut into."""
    return int(np.clip(np.sqrt(n_rows) / 2, *_LEAST_SIZE_RANGE))


def is_numeric(covariate: Any) -> bool:
    """Whether a covariate is a quantity rather than a set of levels."""
    return bool(pd.api.types.is_numeric_dtype(covariate))


def cut(rows: Indices, numbers: list[Floats], least: int) -> Iterator[Indices]:
    """Halve `rows` along each covariate in turn, as a k-d tree does, never between equal values."""
    for turn, values in enumerate(numbers, 1):
        order = rows[np.argsort(values[rows], kind="stable")]
        cuts = 1 + np.flatnonzero(np.diff(values[order]) > 0)
        cuts = cuts[(cuts >= least) & (cuts <= len(rows) - least)]
        if len(cuts):
            for part in np.split(order, [cuts[np.abs(cuts - len(rows) / 2).argmin()]]):
                yield from cut(part, numbers[turn:] + numbers[:turn], least)
            return
    yield rows


def _shuffled(variables: Floats, rng: np.random.Generator) -> Floats:
    """Permute each row of `variables` over its observed places."""
    result = rng.permuted(variables, axis=1)
    if np.isnan(variables.sum()):
        # Both masks pick as many cells from each variable, so the values stay with their own.
        gaps, values = np.isnan(variables), result[~np.isnan(result)]
        result[gaps], result[~gaps] = np.nan, values
    return result


@kernel
def _move_stored(
    starts: Indices, rows: Indices, is_gap: Mask, uniform: Floats, labels: Indices, bounds: Indices, pool: Indices
) -> None:
    """Give each stored value a random row of its group, by a Fisher-Yates shuffle that stops after as many steps.

    Group g has the rows ``pool[bounds[g]:bounds[g + 1]]``, of which those before ``free[g]`` are taken.
    """
    place, free = np.empty_like(pool), bounds[:-1].copy()
    for i in range(len(pool)):
        place[pool[i]] = i
    for j in range(len(starts) - 1):
        for gaps_turn in (True, False):  # gaps take their own rows first
            for p in range(starts[j], starts[j + 1]):
                if is_gap[p] == gaps_turn:
                    group = labels[rows[p]]
                    first = free[group]
                    pick = place[rows[p]] if gaps_turn else first + int(uniform[p] * (bounds[group + 1] - first))
                    pool[first], pool[pick] = pool[pick], pool[first]
                    place[pool[first]], place[pool[pick]] = first, pick
                    rows[p] = pool[first]
                    free[group] += 1
        for p in range(starts[j], starts[j + 1]):
            free[labels[rows[p]]] = bounds[labels[rows[p]]]
