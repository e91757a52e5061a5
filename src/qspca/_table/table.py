"""What reading gives: a table of samples by variables, whole or in chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Samples by variables, with their names and an account of how they were read.

    Attributes
    ----------
    values : ndarray, scipy.sparse.csr_array or numpy.memmap of shape (n_rows, n_features)
        float64 with NaN for missing cells. Sparse formats stay sparse. ``.npy`` is a read-only memory map of the
        file's own type, which a matrix of over 16 million stored values also keeps unless an option changes them.
    columns : tuple of str
        Unique variable names; ``x0``, ``x1``, ... where the file has none.
    named : bool
        False when the names were made up.
    index : tuple of str or None
        Row names.
    labels : ndarray of shape (n_rows,) or None
        The class of each sample, as text.
    notes : tuple of str
        What was left out, turned or assumed, a sentence each.
    source : str
        The file's name, without folders.
    options : mapping
        The non-default options that change what the data mean (such as ``transpose``, ``na_values``, ``select``
        and ``layer``), fit for JSON and for passing back to `read`.
    n_samples : int or None
        Set only when ``values`` is a covariance matrix: the number of samples behind it.
    annotations : DataFrame or None
        What is known of each row and is no variable: labels, covariates, ``obs``, the columns of a sample sheet.
        ``annotations.attrs["labels"]`` lists the columns that were asked for as labels.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> qspca.Table(np.zeros((3, 2)), ("height", "weight"), source="people.csv")
    <Table 'people.csv': 3 samples x 2 variables>
    """

    values: Any
    columns: tuple[str, ...]
    named: bool = True
    index: tuple[str, ...] | None = None
    labels: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    source: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    n_samples: int | None = None
    annotations: pd.DataFrame | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and variables."""
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if isinstance(self.values, np.ndarray):
            return np.array(self.values, dtype=dtype, copy=copy)
        if copy is False:
            raise ValueError("A sparse table cannot be viewed as a dense array without a copy.")
        return np.asarray(self.values.toarray(), dtype=dtype)

    def to_frame(self) -> pd.DataFrame:
        """The values as a dense DataFrame with the table's names."""
        import pandas as pd

        index = None if self.index is None else list(self.index)
        return pd.DataFrame(np.asarray(self), index=index, columns=list(self.columns))

    def __repr__(self) -> str:
        rows, width = self.shape
        samples = f"{rows} samples x" if self.n_samples is None else f"covariance of {self.n_samples} samples x"
        return f"<Table {self.source!r}: {samples} {width} variables>"


@dataclass(frozen=True, eq=False, repr=False)
class Chunks:
    """A file's rows as a series of `Table` objects with the same columns. Each iteration reads the file anew.

    ``columns``, ``named``, ``notes``, ``source`` and ``options`` are those of `Table`, known before iterating.
    ``whole`` holds the same rows as one table that is read on demand, where the format allows, and is otherwise None.
    """

    tables: Callable[[], Iterator[Table]]
    columns: tuple[str, ...]
    named: bool = True
    notes: tuple[str, ...] = ()
    source: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    whole: Table | None = field(default=None, kw_only=True)

    def __iter__(self) -> Iterator[Table]:
        return self.tables()

    def __repr__(self) -> str:
        return f"<Chunks {self.source!r}: {len(self.columns)} variables>"
