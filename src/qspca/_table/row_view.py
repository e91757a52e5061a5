"""Some rows of an array, without a copy."""

from typing import Any

import numpy as np

from qspca._arrays import Indices


class RowView:
    """``array[rows]``, gathered only a part at a time. Half of a wide table is too large to copy just to read it."""

    def __init__(self, array: Any, rows: Indices) -> None:
        self._array, self._rows = array, rows
        self.shape = len(rows), array.shape[1]

    def __getitem__(self, key: Any) -> Any:
        """Rows, or ``[:, columns]``, as an array."""
        if isinstance(key, tuple):
            rows, columns = key
            if isinstance(columns, slice):
                return self._array[self._rows[rows], columns]
            return self._array[np.ix_(self._rows[rows], columns)]
        return self._array[self._rows[key]]
