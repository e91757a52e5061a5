"""Spares a sparse Dask array being made anew in each pass, which can cost several times the pass itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import scipy.sparse as sp

from qspca._runtime import memory
from qspca._runtime.cluster import gather, persisted
from qspca._runtime.runner import spans
from qspca._table.backed import open_store, stored_matrix
from qspca._table.data import Data
from qspca._table.on_disk import OnDisk
from qspca._table.passes import FEWEST_TASKS, TASK_ROWS
from qspca._table.sample import sample_size
from qspca._table.sparse_rows import Narrow
from qspca._table.stored_rows import naming_damage, sparse_format

# The graph of an input has a layer for its source, and one that checks each block.
_FEWEST_LAYERS = 2


def ready_for_passes(data: Data, client: Any) -> Data:
    """The same table. If it is long and sparse, its blocks are kept where they are computed, in few bytes.

    Workers spill what they cannot hold, and make it again if one dies. On this machine it must fit the budget.
    """
    array = data.values
    if not (data.is_dask and data.has_sparse_pieces) or array.shape[0] <= sample_size(data.n_features):
        return data
    if client is None and (rows := _file_behind(array)) is not None:
        return replace(data, values=rows)
    if array.numblocks[1] > 1 or _is_held(array):
        return data
    heights = array.chunks[0]
    groups = spans(len(heights), min(TASK_ROWS, array.shape[0] // FEWEST_TASKS) // max(heights))
    # Each block is several tasks in every pass, which short ones are not worth.
    array = array.rechunk({0: tuple(sum(heights[group]) for group in groups)}, method="tasks")
    narrow = array.map_blocks(_narrow, meta=array._meta)
    if client is None:
        first = gather(narrow.to_delayed()[0, 0], None)
        if first.n_bytes * array.shape[0] > max(array.chunks[0][0], 1) * memory.budget() // 3:
            return data
    return replace(data, values=persisted(narrow, client).map_blocks(Narrow.widened, meta=array._meta))


def _narrow(block: Any) -> Narrow:
    return Narrow.of(sp.csr_array(block))


def _is_held(array: Any) -> bool:
    """Whether its blocks come from data that are in memory already, as after ``persist``."""
    sources = [layer for name, layer in array.dask.layers.items() if not array.dask.dependencies[name]]
    values = [next(iter(layer.values()), None) for layer in sources if layer.is_materialized()]
    is_data = [hasattr(each, "indptr") or type(each).__name__ == "Future" for each in values]
    return len(array.dask.layers) <= _FEWEST_LAYERS and len(is_data) == len(sources) and all(is_data)


def _file_behind(array: Any) -> OnDisk | None:
    """The HDF5 matrix of an array that anndata's ``read_lazy`` gave, if nothing was done to it since.

    anndata opens the file for each block and reads on one thread, which takes five times as long as we do. It does not
    say what an array reads, so this looks at the task; if that has changed, the blocks are used as any others.
    """
    layers = list(array.dask.layers.values())
    if len(layers) != _FEWEST_LAYERS:
        return None
    for function, _ in getattr(layers[0], "indices", ()):
        is_reader = isinstance(function, partial) and getattr(function.func, "__name__", "") == "make_dask_chunk"
        if is_reader and len(function.args) == 2 and hasattr(function.args[0], "__fspath__"):
            path, key = function.args
            with naming_damage(path.name):
                group = open_store(path)[key]
                return stored_matrix(group) if sparse_format(group) == ("csr", array.shape) else None
    return None
