"""Runs of a long HDF5 array, read by several threads at once.

HDF5 lets in one thread at a time, and a request costs as much as 50 kB of data. So where the chunks are plain or
gzipped, it is only asked once where they lie, and they are then read from the file itself.
"""

import os
import zlib
from typing import Any

import numpy as np

_GZIP = 1


class Hdf5Array:
    """A dataset of one dimension that `can_be_read_directly`."""

    def __init__(self, dataset: Any) -> None:
        self.dtype, self._dataset = dataset.dtype, dataset
        if dataset.file.mode != "r":
            dataset.file.flush()
        self._descriptor, self._is_gzipped = dataset.file.id.get_vfd_handle(), dataset.compression is not None
        #: For each chunk: where it starts in the file, its bytes there, and whether it is packed.
        self._chunks: dict[int, tuple[int, int, bool]] = {}
        if dataset.chunks is None:
            self._length, self._chunks[0] = len(dataset), (dataset.id.get_offset(), dataset.nbytes, False)
        else:
            self._length = dataset.chunks[0]
            dataset.id.chunk_iter(self._note_chunk)

    def __getitem__(self, run: slice) -> Any:
        if not self._dataset.id.valid:  # its descriptor may by now be another file's
            raise OSError("it is no longer open")
        out, size = np.empty(run.stop - run.start, self.dtype), self.dtype.itemsize
        target, filled, waiting = out.view(np.uint8).data, 0, (0, 0)
        for first in range(run.start - run.start % self._length, run.stop, self._length) if len(out) else ():
            place, n_stored, is_packed = self._chunks[first]
            skipped = size * max(run.start - first, 0)
            wanted = size * min(run.stop - first, self._length) - skipped
            if is_packed or place + skipped != sum(waiting):  # plain chunks that adjoin are read as one
                self._read_into(target[filled - waiting[1] : filled], waiting[0])
                waiting = place + skipped, 0
            if is_packed:
                self._read_into(packed := memoryview(bytearray(n_stored)), place)
                chunk = zlib.decompress(packed, bufsize=size * self._length)
                target[filled : filled + wanted] = memoryview(chunk)[skipped : skipped + wanted]
            else:
                waiting = waiting[0], waiting[1] + wanted
            filled += wanted
        self._read_into(target[filled - waiting[1] : filled], waiting[0])
        return out

    def _note_chunk(self, chunk: Any) -> None:
        is_packed = self._is_gzipped and not chunk.filter_mask
        self._chunks[chunk.chunk_offset[0]] = chunk.byte_offset, chunk.size, is_packed

    def _read_into(self, target: memoryview, place: int) -> None:
        while len(target):
            if not (n_read := os.preadv(self._descriptor, [target], place)):
                raise OSError("it ends early")
            target, place = target[n_read:], place + n_read


def can_be_read_directly(array: Any) -> bool:
    """Whether this is an HDF5 dataset in an ordinary file, with no filter but gzip, on a system that can."""
    if not (hasattr(os, "preadv") and hasattr(getattr(array, "id", None), "chunk_iter")):
        return False
    properties = array.id.get_create_plist()
    filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    is_in_file = array.chunks is not None or array.id.get_offset() is not None
    is_ordinary = array.file.driver == "sec2" and not array.file.userblock_size and not array.is_virtual
    return (
        is_in_file
        and is_ordinary
        and filters in ([], [_GZIP])
        and array.id.get_type().get_size() == array.dtype.itemsize
    )
