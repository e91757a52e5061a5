"""Read a file in chunks, and decide when to."""

import os
from collections.abc import Iterator
from typing import Any

from qspca._errors import InputError, check_count, warn
from qspca._io.anndata_chunks import chunks_of_anndata
from qspca._io.formats import STREAMED, format_of, scan_source
from qspca._io.hdf5 import rows_on_disk
from qspca._io.hints import hints
from qspca._io.options import FilePath, Options
from qspca._io.refusal import pointing
from qspca._io.scan import Scan, in_blocks_of
from qspca._io.shaping import Shaper
from qspca._io.source import Source
from qspca._runtime import memory
from qspca._table.on_disk import OnDisk
from qspca._table.table import Chunks, Table

_BLOCK_CELLS = 10**6
_MOST_BLOCK_ROWS = 50_000
_CHECKED_WHOLE = 2**24  # bytes; a stream cannot start again in another encoding, so a small file is looked through
_FIRST_LOOK_ROWS = 2000  # of a stream, for its hints
_BYTES_PER_PARSED_CELL = 64  # its text and its number, and room to work


def read_chunks(source: FilePath, *, chunk_rows: int | None = None, **options: Any) -> Chunks:
    """Read delimited text, Parquet, ``.npy`` or a sparse AnnData a few rows at a time, in bounded memory.

    Every chunk gets the checks of `read`. What comes to light only on the way, such as a row of totals at the end,
    is given as a `QspcaWarning`.

    Parameters
    ----------
    source : path
        A file, or ``"-"`` for standard input, which is first copied to a temporary file.
    chunk_rows : int, optional
        The most rows in a chunk. By default a chunk has about a million cells.
    **options
        As for `read`, except ``transpose``, ``long`` and ``covariance``, which need the whole table.

    Returns
    -------
    Chunks
        Yields `Table` objects with the same columns, and can be iterated again.

    Examples
    --------
    >>> import pathlib, tempfile, qspca
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tall.csv")
    ...     _ = path.write_text("a,b\\n1,2\\n3,4\\n5,6\\n")
    ...     [chunk.shape for chunk in qspca.read_chunks(path, chunk_rows=2)]
    [(2, 2), (1, 2)]
    """
    chosen = Options(**options)
    if chunk_rows is not None:
        check_count("chunk_rows", chunk_rows)
    file = Source(source)
    with pointing(source, chosen):
        if (rows := _rows_on_disk(file, chosen)) is not None:
            return chunks_of_anndata(rows, file, chosen, chunk_rows)
        return _chunks_of_blocks(source, file, chosen, chunk_rows)


def _chunks_of_blocks(source: FilePath, file: Source, chosen: Options, chunk_rows: int | None) -> Chunks:
    scan = _scan_to_stream(file, chosen)
    if scan is None or scan.blocks is None:
        raise InputError(
            f"{file.name} cannot be read in chunks, which takes delimited text, Parquet, .npy or an AnnData of "
            "compressed rows (adata.X.tocsr()), with a row for each sample; use qspca.read."
        )
    blocks, size = scan.blocks, chunk_rows or block_rows(scan)
    shaper = Shaper(scan, chosen, file.name)
    n_first = min(block_rows(scan), _FIRST_LOOK_ROWS)
    first = shaper.table(next(in_blocks_of(n_first, blocks(n_first, shaper.notes))))
    shaper.notes += hints(first, False, scan.index_name, is_whole=False)

    def tables() -> Iterator[Table]:
        start = 0
        found: list[str] = []
        with pointing(source, chosen):
            for block in in_blocks_of(size, blocks(size, found)):
                yield shaper.table(block, start)
                start += len(block.values)
        for note in found:
            if note not in shaper.notes:
                warn(f"{file.name}: {note}")

    return Chunks(tables, shaper.columns, shaper.named, tuple(shaper.notes), file.name, first.options)


def should_stream(source: FilePath, **options: Any) -> bool:
    """Whether the table is tall and would take over half the memory budget, so that `read_chunks` suits it better.

    A sparse AnnData is streamed long before that, as it costs little. False for standard input and pipes, which
    looking would use up.
    """
    chosen = Options(**options)
    path = os.path.expanduser(source)
    if source == "-" or not (os.path.isfile(path) or os.path.isdir(path)):
        return False
    if (rows := _rows_on_disk(file := Source(source), chosen)) is not None:
        return not rows.is_small
    scan = _scan_to_stream(file, chosen)
    if scan is None:
        return False
    if scan.whole is not None and not (chosen.log1p or chosen.na_values or chosen.drop or chosen.columns):
        return False  # a memory map, until something in it has to change
    return scan.most_rows > len(scan.columns) and 8 * scan.most_rows * len(scan.columns) > memory.budget() / 2


def _rows_on_disk(source: Source, options: Options) -> OnDisk | None:
    is_turned = options.transpose or options.covariance or options.long
    return None if is_turned or format_of(source) not in ("hdf5", "zarr") else rows_on_disk(source, options)


def _scan_to_stream(source: Source, options: Options) -> Scan | None:
    """None where the table has to be read whole."""
    if options.transpose or options.covariance or options.long or format_of(source) not in STREAMED:
        return None
    is_small = source.path.stat().st_size < _CHECKED_WHOLE and not source.path.is_dir() and not source.is_packed
    scan = scan_source(source, options, thorough=is_small)
    return None if scan.variables_in_rows else scan


def block_rows(scan: Scan) -> int:
    """How many rows to parse at a time, within the memory budget."""
    cells = min(_BLOCK_CELLS, memory.budget() // (4 * _BYTES_PER_PARSED_CELL))
    return max(1, min(cells // (len(scan.columns) + len(scan.set_aside)), _MOST_BLOCK_ROWS))
