"""The compressed rows of an .h5ad or .zarr matrix, read a run at a time and checked as they come."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._arrays import Indices
from qspca._errors import InputError
from qspca._runtime import memory
from qspca._table.hdf5_array import Hdf5Array, can_be_read_directly
from qspca._table.sparse_rows import Narrow, from_parts, is_canonical

# Reading so many values takes as long as asking for them.
_VALUES_IN_A_REQUEST = 2**14
# More stored zeros in a row than this are taken for a chunk that was lost.
_LONGEST_RUN_OF_ZEROS = 8


def sparse_format(group: Any) -> tuple[str, tuple[int, ...]]:
    """``"csr"`` or ``"csc"``, and the shape, of a sparse matrix that any version of anndata wrote."""
    form = group.attrs.get("encoding-type") or group.attrs["h5sparse_format"]
    shape = group.attrs["shape" if "shape" in group.attrs else "h5sparse_shape"]
    return (form.decode() if isinstance(form, bytes) else form)[:3], tuple(map(int, shape))


def file_name(group: Any) -> str:
    """Of the file or folder that holds an HDF5 or Zarr group."""
    place = group.file.filename if hasattr(group, "file") else str(getattr(group.store, "path", group.store))
    return os.path.basename(place.rstrip("/"))


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """What a library raises on a damaged file can be anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name} is damaged or cut short, or was closed or changed while it was read ({error}); copy or write it "
            "again."
        ) from error


class StoredRows:
    """An open HDF5 or Zarr group with ``data``, ``indices`` and ``indptr``. Several threads may read at once."""

    def __init__(self, group: Any, name: str | None = None) -> None:
        self.name = name or file_name(group)
        with naming_damage(self.name):
            self.shape, self._values, self._positions = sparse_format(group)[1], group["data"], group["indices"]
            self.starts, self.dtype = np.asarray(group["indptr"][...], dtype=np.int64), self._values.dtype
            if self.dtype.kind not in "biuf":
                raise InputError(f"{self.name} holds values of type {self.dtype}; save a matrix of real numbers.")
            if len(self.starts) != self.shape[0] + 1 or self.starts[0] or (np.diff(self.starts) < 0).any():
                raise ValueError("the rows' starts are out of order")
            if self._values.shape != self._positions.shape or self._values.shape[0] < self.starts[-1]:
                raise ValueError("it has fewer values than its rows need")
            require_every_chunk(self._values)
            require_every_chunk(self._positions)
        self.is_packed = getattr(self._values, "compression", True) is not None or not hasattr(group, "file")
        #: Rows that lie no more values apart than this are best read together.
        self.gap = max(self._values.chunks[0] if self.is_packed else 0, _VALUES_IN_A_REQUEST)
        with naming_damage(self.name):
            arrays = self._positions, self._values
            self._positions, self._values = (Hdf5Array(each) if can_be_read_directly(each) else each for each in arrays)
        self._unpacked: dict[tuple[int, int], Narrow] = {}
        self._room, self._lock = memory.budget() // 3 if self.is_packed else 0, threading.Lock()

    def read(self, span: slice) -> sp.csr_array:
        """These rows with one entry to a cell. They must not be written to."""
        if (kept := self._unpacked.get((span.start, span.stop))) is not None:
            return kept.widened()
        starts = self.starts[span.start : span.stop + 1]
        return self._checked(starts - starts[0], *self._cells(int(starts[0]), int(starts[-1])))

    def read_runs(self, runs: list[Indices]) -> sp.csr_array:
        """Ascending rows, of which each run is read at once, with whatever lies between its rows."""
        kept = []
        for run in runs:
            firsts, stops = self.starts[run].tolist(), self.starts[run + 1].tolist()
            wanted = [slice(first - firsts[0], stop - firsts[0]) for first, stop in zip(firsts, stops, strict=True)]
            kept.append([np.concatenate([each[row] for row in wanted]) for each in self._cells(firsts[0], stops[-1])])
        rows = np.concatenate(runs)
        starts = np.append(0, np.cumsum(self.starts[rows + 1] - self.starts[rows]))
        return self._checked(starts, *map(np.concatenate, zip(*kept, strict=True)))

    def keep(self, span: slice, rows: sp.csr_array) -> None:
        """Spare later passes the unpacking of these rows while there is room."""
        if self._room < 3 * rows.nnz or not rows.nnz or (span.start, span.stop) in self._unpacked:
            return
        narrow = Narrow.of(rows)
        with self._lock:
            self._room -= narrow.n_bytes
            if self._room >= 0:
                self._unpacked[span.start, span.stop] = narrow

    def _cells(self, first: int, stop: int) -> tuple[Any, Any]:
        with naming_damage(self.name):
            return self._positions[first:stop], self._values[first:stop]

    def _checked(self, starts: Indices, positions: Any, values: Any) -> sp.csr_array:
        """A position outside the columns would make a kernel write outside its arrays."""
        if positions.dtype != np.int32:
            positions = np.clip(positions.astype(np.int64, copy=False), -1, self.shape[1]).astype(np.int32)
        rows = from_parts(starts, positions, np.asarray(values, self._precision), self.shape[1])
        if not is_canonical(rows):
            with naming_damage(self.name):
                if not 0 <= positions.min() <= positions.max() < self.shape[1]:
                    raise ValueError("a value lies outside the columns")
            rows.has_canonical_format = rows.has_sorted_indices = False
            rows.sum_duplicates()
        return rows

    @property
    def _precision(self) -> Any:
        """The narrowest floating type that holds every value."""
        return np.promote_types(self.dtype, np.float32).newbyteorder("=")


def require_every_chunk(array: Any) -> None:
    """Both libraries give zeros for a chunk that is absent, as after a copy or a write that was broken off."""
    if not array.shape[0] or array.chunks is None:
        return
    n_chunks = -(-array.shape[0] // array.chunks[0])
    n_found = array.id.get_num_chunks() if hasattr(array, "id") else array.nchunks_initialized
    if n_found < n_chunks and not (hasattr(array, "store") and _may_be_zeros(array, n_chunks, n_found)):
        raise ValueError(f"{n_chunks - n_found:,} of its {n_chunks:,} chunks are absent")


def _may_be_zeros(array: Any, n_chunks: int, n_found: int) -> bool:
    """Zarr does not write a chunk of zeros. A short last chunk may well be one, if it has a position or two."""
    n_last = array.shape[0] - (n_chunks - 1) * array.chunks[0]
    return n_found == n_chunks - 1 and n_last <= _LONGEST_RUN_OF_ZEROS and not array[-n_last:].any()
