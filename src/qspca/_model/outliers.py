"""Components that owe their variance to a single row."""

import mmap
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._model.projection import Projection
from qspca._table import Data

# Among fewer rows, one can hold this share by chance.
_DOMINANT_SHARE, _LEAST_ROWS = 0.5, 20


def dominant_row_notes(scores: Floats, describe: Callable[[int], str]) -> Iterator[str]:
    for number, column in enumerate(scores.T if len(scores) >= _LEAST_ROWS else (), 1):
        row = int(np.abs(column).argmax())
        if (square := column[row] ** 2) > _DOMINANT_SHARE * (total := column @ column):
            yield (
                f"{describe(row)} alone accounts for {square / total:.0%} of component {number}'s variance; "
                "check it for errors, or tame outliers by a log or by clipping."
            )


def is_in_memory(data: Data) -> bool:
    """Whether a second look at the rows costs no reading."""
    owner: Any = data.values
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    return data.has_rows and not data.is_dask and not isinstance(owner, mmap.mmap)


def training_scores(projection: Projection, data: Data) -> Floats:
    """The fit has checked every cell, so only the variables in use are read."""
    used = np.flatnonzero(projection.components.any(axis=0))
    narrow = replace(
        projection,
        components=projection.components[:, used],
        mean=projection.mean[used],
        scale=projection.scale[used],
        names=None,
        read_logged=False,
    )
    return np.concatenate([narrow.scores(Data(chunk[:, used], len(used))) for chunk in data.row_chunks()])
