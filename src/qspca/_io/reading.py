"""Read a file whole or in chunks."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qspca._errors import InputError, check_count, warn
from qspca._io.formats import STREAMED, scan_source
from qspca._io.hints import hints
from qspca._io.options import FilePath, MissingCodes, Names, Options
from qspca._io.scan import Block, Scan
from qspca._io.shaping import Shaper
from qspca._io.source import Source
from qspca._runtime import memory
from qspca._table.table import Chunks, Table

_BLOCK_CELLS = 10**6
_MOST_BLOCK_ROWS = 50_000
_BYTES_PER_PARSED_CELL = 64  # its text and its number, and room to work


def read(
    source: FilePath,
    *,
    transpose: bool = False,
    na_values: MissingCodes = (),
    drop: Names = (),
    keep: Names = (),
    columns: Names | None = None,
    names: FilePath | Iterable[str] | None = None,
    labels: FilePath | Sequence[FilePath] | None = None,
    log1p: bool = False,
    covariance: bool = False,
    n_samples: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
    annotations: Names = (),
    samples: FilePath | None = None,
) -> Table:
    """Read a data file as a table of samples by variables.

    Reads delimited text, Excel, Parquet, ``.npy``, ``.npz``, Matrix Market, 10x folders, ``.h5ad``, GCT, and GEO
    series matrix and SOFT files. Columns of text, dates and identifiers are set aside, and the table's ``notes``
    say so.

    Parameters
    ----------
    source : path
        A file, a 10x folder, or ``"-"`` for standard input.
    transpose : bool, default False
        The file has variables in rows. GCT, GEO and 10x files are turned with or without it.
    na_values : str, number or list of them
        Codes for a missing value, beside the usual ones such as ``NA``, ``?`` and an empty cell.
    drop : str or list of str
        Columns to leave out; in a turned table, variables or samples.
    keep : str or list of str
        Columns to use as variables although they look like identifiers.
    columns : list of str, optional
        Read exactly these variables, in this order. Other columns are not checked, nor are the names in `drop`.
    names : path or list of str, optional
        A name for every column of the file, or a file with one name a line.
    labels : str, path or list of them, optional
        The column that holds each sample's class, or a file with a label, or a name and a label, on each line.
        All go to the table's ``annotations``, and the first is its ``labels``.
    log1p : bool, default False
        Replace each value x by log(1 + x).
    covariance : bool, default False
        The file is a covariance or correlation matrix.
    n_samples : int, optional
        The number of samples behind that matrix.
    sep : str, optional
        The separator: one character, ``"tab"`` or ``"space"``. Detected by default, as are the next three.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The text encoding.
    header : bool, optional
        Whether the table's first row holds names.
    sheet : str or int, optional
        An Excel sheet, by name or counting from 1, or the name of an array in an ``.npz`` file.
    annotations : str or list of str
        Columns that describe the samples and are no variables, such as covariates, even if they hold numbers.
    samples : path, optional
        A sample sheet: a header, then a row for each sample, matched by name. Its columns become annotations.

    Returns
    -------
    Table

    Raises
    ------
    InputError
        If the file cannot be read with certainty, or does not fit in memory.

    Examples
    --------
    >>> import pathlib, tempfile, qspca
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plants.csv")
    ...     _ = path.write_text("plant;height;mass\\nfern;1,5;20\\nmoss;0,25;NA\\n")
    ...     table = qspca.read(path)
    >>> table.columns, table.index, table.values.tolist()
    (('height', 'mass'), ('fern', 'moss'), [[1.5, 20.0], [0.25, nan]])
    """
    options = Options(
        transpose=transpose,
        na_values=na_values,
        drop=drop,
        keep=keep,
        columns=columns,
        names=names,
        labels=labels,
        log1p=log1p,
        covariance=covariance,
        n_samples=n_samples,
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        annotations=annotations,
        samples=samples,
    )
    file = Source(source)
    scan = scan_source(file, options, thorough=True)
    whole = scan.whole or _gather(scan, file.name)
    shaper = Shaper(scan, options, file.name, whole)
    table = shaper.table(whole)
    return replace(table, notes=(*table.notes, *hints(table, shaper.turned)))


def read_chunks(source: FilePath, *, chunk_rows: int | None = None, **options: Any) -> Chunks:
    """Read delimited text, Parquet or ``.npy`` a few rows at a time, in bounded memory.

    Every chunk gets the checks of `read`. What comes to light only on the way, such as a row of totals at the end,
    is given as a `QspcaWarning`.

    Parameters
    ----------
    source : path
        A file, or ``"-"`` for standard input, which is first copied to a temporary file.
    chunk_rows : int, optional
        The most rows in a chunk. By default a chunk has about a million cells.
    **options
        As for `read`, except ``transpose`` and ``covariance``, which need the whole table.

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
    chosen, file = Options(**options), Source(source)
    if chunk_rows is not None:
        check_count("chunk_rows", chunk_rows)
    scan = _scan_to_stream(file, chosen)
    if scan is None or scan.blocks is None:
        raise InputError(
            f"{file.name} cannot be read in chunks, which takes delimited text, Parquet or .npy with samples in rows; "
            "use qspca.read."
        )
    blocks, size = scan.blocks, chunk_rows or _block_rows(scan)
    shaper = Shaper(scan, chosen, file.name)
    first = shaper.table(next(blocks(min(_block_rows(scan), 2000), shaper.notes)))
    shaper.notes += hints(first, turned=False)

    def tables() -> Iterator[Table]:
        start = 0
        found: list[str] = []
        for block in blocks(size, found):
            yield shaper.table(block, start)
            start += len(block.values)
        for note in found:
            if note not in shaper.notes:
                warn(f"{file.name}: {note}")

    return Chunks(tables, shaper.columns, shaper.named, tuple(shaper.notes), file.name, chosen.meaning())


def should_stream(source: FilePath, **options: Any) -> bool:
    """Whether the table is tall and would take over half the memory budget, so that `read_chunks` suits it better.

    False for standard input and pipes, which looking would use up.
    """
    chosen = Options(**options)
    if source == "-" or not os.path.isfile(os.path.expanduser(source)):
        return False
    scan = _scan_to_stream(Source(source), chosen)
    if scan is None:
        return False
    if scan.whole is not None and not (chosen.log1p or chosen.na_values or chosen.drop or chosen.columns):
        return False  # a memory map, until something in it has to change
    return scan.most_rows > len(scan.columns) and 8 * scan.most_rows * len(scan.columns) > memory.budget() / 2


def _scan_to_stream(source: Source, options: Options) -> Scan | None:
    if options.transpose or options.covariance or source.format() not in STREAMED:
        return None
    scan = scan_source(source, options, thorough=False)
    return None if scan.variables_in_rows else scan


def _block_rows(scan: Scan) -> int:
    cells = min(_BLOCK_CELLS, memory.budget() // (4 * _BYTES_PER_PARSED_CELL))
    return max(1, min(cells // (len(scan.columns) + len(scan.set_aside)), _MOST_BLOCK_ROWS))


def _gather(scan: Scan, source: str) -> Block:
    """All the blocks in one array, allocated once."""
    assert scan.blocks is not None
    width = len(scan.columns)
    memory.require(
        9 * scan.most_rows * width,  # the values, and a mask while they are checked
        f"Reading {source} (about {scan.most_rows:,} x {width:,})",
        "stream it with qspca.read_chunks if its rows are samples, or save it as .npy",
    )
    values = np.empty((scan.most_rows, width))
    index: list[str] = []
    annotations: dict[str, list[str]] = {name: [] for name in scan.annotation_columns}
    filled = 0
    for block in scan.blocks(_block_rows(scan), scan.notes):
        if filled + len(block.values) > len(values):
            raise InputError(f"{source} grew while it was being read; wait until it is complete.")
        values[filled : filled + len(block.values)] = block.values
        filled += len(block.values)
        index += block.index or ()
        for name, cells in block.annotations.items():
            annotations[name] += cells
    return Block(values[:filled], index or None, annotations)
