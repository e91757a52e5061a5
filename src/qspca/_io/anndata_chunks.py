"""A sparse AnnData under the reading options, with its cells left in the file."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.hdf5 import scan_beside
from qspca._io.options import Options, flag
from qspca._io.shaping import Shaper
from qspca._io.source import Source
from qspca._runtime.runner import spans
from qspca._table.data import chunk_rows
from qspca._table.on_disk import OnDisk
from qspca._table.table import Chunks, Table


def chunks_of_anndata(rows: OnDisk, source: Source, options: Options, size: int | None) -> Chunks:
    """Chunks of at most `size` rows. Their `whole` is what an analysis uses."""
    whole = _table(rows, source, options)
    n = whole.shape[0]

    def tables() -> Iterator[Table]:
        for span in chunk_rows(whole.values, keep_sparse=True) if size is None else spans(n, size):
            yield replace(
                whole,
                values=whole.values.read(span).copy(),
                index=None if whole.index is None else whole.index[span],
                labels=None if whole.labels is None else whole.labels[span],
                annotations=None if whole.annotations is None else whole.annotations.iloc[span],
            )

    return Chunks(tables, whole.columns, whole.named, whole.notes, whole.source, whole.options, whole=whole)


def _table(rows: OnDisk, source: Source, options: Options) -> Table:
    """The names, the annotations and the choice of rows and columns are worked out on a matrix of zeros."""
    scan, rows = scan_beside(rows, source, options)
    assert scan.whole is not None
    shaper, zeros = Shaper(scan, options, source.name, scan.whole), scan.whole.values
    if described := sorted(shaper.annotator.among_variables.values()):  # these do need their cells
        cells = rows[:, described].in_memory("Taking variables as annotations", "allow more memory")
        zeros = sp.csr_array((cells.data, np.array(described)[cells.indices], cells.indptr), shape=rows.shape)
    table = shaper.table(replace(scan.whole, values=zeros))
    if options.log1p or options.missing_numbers:
        rows = replace(rows, change=partial(_changed, options, source.name))
    if shaper.kept_samples is not None:
        rows = rows[np.array(shaper.kept_samples)]
    return replace(table, values=rows[:, np.array(shaper.kept_variables)])


def _changed(options: Options, source: str, rows: sp.csr_array) -> sp.csr_array:
    """With the missing codes and the logarithm applied."""
    rows = rows.astype(np.float64)
    for code in options.missing_numbers:
        # A code stored in single precision is no longer equal to itself.
        rows.data[(rows.data == code) | (rows.data == float(np.float32(np.clip(code, -3e38, 3e38))))] = np.nan
    if options.log1p:
        if (rows.data <= -1).any():
            raise InputError(
                f"{source} has the value {np.nanmin(rows.data):g}, which has no log(1 + x); omit "
                f"{flag('log1p', True)}, or mark it with {flag('na_values')}."
            )
        np.log1p(rows.data, out=rows.data)
    return rows
