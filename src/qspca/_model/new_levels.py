"""Rows of a batch or study that the fit did not see, centred on themselves.

Each new level is moved to where a level of the fit lies, and then passes for that one. It is moved before `robust`,
whose limits would otherwise clip a study that is merely shifted.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._errors import InputError, Note, listing
from qspca._preprocessing import Steps
from qspca._preprocessing.chunks import row_medians
from qspca._preprocessing.design import Design
from qspca._table import Chunks, Data, Table
from qspca._table.data import dense_copy
from qspca._text import counted

#: The covariates in which a row is new, each with its level.
Level = tuple[tuple[str, str], ...]

# The medians of this many rows bring a level well within the limits of `robust`.
_MEDIAN_ROWS = 101
# A mean of fewer rows adds over a tenth to the variance of their scores' errors.
_FEW_ROWS = 10


def count_new_levels(data: Data, design: Design) -> dict[Level, int]:
    """The rows of each level that is not in the `design`. A stream is read for them."""
    sizes: dict[Level, int] = defaultdict(int)
    for table in data.tables() if data.is_stream else [data]:
        for level, rows in design.new_levels(table.annotations).items():
            sizes[level] += len(rows)
    if lone := [level for level, size in sizes.items() if size == 1]:
        raise InputError(
            f"Only one row has {_named(lone)}, which the fit did not see, and centring it on itself would leave "
            "nothing; score the level's rows together, or give the row a level of the fit."
        )
    return sizes


def new_levels_note(sizes: Mapping[Level, int]) -> Note:
    """What the centring costs."""
    fewest = min(sizes.values())
    rough = f" With as few as {counted(fewest, 'row')} in a level, its centre is rough." if fewest < _FEW_ROWS else ""
    return Note(
        "new_levels",
        f"The fit did not see {_named(list(sizes))}, so the rows of each such level were centred on their own mean. "
        f"A real difference between them and the other levels is lost with it.{rough}",
        "Compare their scores only within the level.",
    )


@dataclass(frozen=True, eq=False)
class CentredLevels:
    """The variables `kept` of a table, after counts and the logarithm, with each new level less its offset."""

    data: Data
    #: Where in `data` the variables of `steps` are, if not all and in order.
    columns: Indices | None
    steps: Steps
    kept: Indices
    offsets: Mapping[Level, Floats] = field(default_factory=dict)

    def fitted(self) -> "CentredLevels":
        """With offsets that leave each new level at the training mean, once the `remaining_steps` are applied."""
        start = self if self.steps.robust is None else replace(self, offsets=self._median_offsets())
        steps, baseline = self.remaining_steps, self._adjust.baseline
        sums: dict[Level, Any] = defaultdict(float)
        for piece, levels in start._pieces():
            residuals = steps.dense(piece) - baseline
            for level, rows in levels.items():
                sums[level] += np.array([np.nansum(residuals[rows], axis=0), np.isfinite(residuals[rows]).sum(axis=0)])
        means = {level: total / np.maximum(count, 1) for level, (total, count) in sums.items()}
        return replace(self, offsets={level: start.offsets.get(level, 0.0) + mean for level, mean in means.items()})

    @property
    def remaining_steps(self) -> Steps:
        return self.steps.after_log().take_columns(self.kept)

    def stream(self) -> Data:
        """The centred rows, in which every level is one of the fit's."""
        names = tuple(map(str, self.kept))

        def tables() -> Iterator[Table]:
            return (Table(piece.values, names, annotations=piece.annotations) for piece, _ in self._pieces())

        return Data(Chunks(tables, names), len(names), covariates=self.steps.options.adjust)

    @property
    def _adjust(self) -> Any:
        return self.remaining_steps.adjust

    def _pieces(self) -> Iterator[tuple[Data, dict[Level, Indices]]]:
        """Dense pieces, each with the rows of its new levels."""
        design = self._adjust.design
        for piece in self.data.pieces():
            logged = self.steps.logged(piece if self.columns is None else piece.take_columns(self.columns))
            cells, levels = dense_copy(logged[:, self.kept]), design.new_levels(piece.annotations)
            for level, rows in levels.items():
                cells[rows] -= self.offsets.get(level, 0.0)
            yield Data(cells, len(self.kept), annotations=design.with_known_levels(piece.annotations)), levels

    def _median_offsets(self) -> dict[Level, Floats]:
        """From the first rows of each level, so that a wild one does not push the others beyond the limits."""
        adjust, firsts = self._adjust, dict[Level, Floats]()
        for piece, levels in self._pieces():
            residuals = adjust.apply(piece.values, piece.annotations) - adjust.baseline
            for level, rows in levels.items():
                firsts[level] = np.vstack([firsts.get(level, residuals[:0]), residuals[rows]])[:_MEDIAN_ROWS].copy()
        return {level: np.nan_to_num(row_medians(cells.T.copy())) for level, cells in firsts.items()}


def _named(levels: list[Level]) -> str:
    return listing([" with ".join(f"{name} {value!r}" for name, value in level) for level in levels])
