"""Read a file whole."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qspca._errors import InputError, as_note
from qspca._io.covariance import completed_matrix
from qspca._io.formats import scan_source
from qspca._io.hints import hints
from qspca._io.options import Codes, FilePath, MissingCodes, Names, Options
from qspca._io.printed import hint_of_printed, scan_printed
from qspca._io.refusal import CurableError, pointing
from qspca._io.scan import Block, Scan
from qspca._io.shaping import Shaper
from qspca._io.source import Source
from qspca._io.streaming import block_rows
from qspca._io.text.decoding import UndecodableError
from qspca._runtime import memory
from qspca._runtime.config import settings
from qspca._table.table import Table

# Of a table of correlations in a paper: its variables, and the rows or columns of means and the like beside them.
_MOST_PRINTED, _MOST_STATISTICS = 100, 6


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
    select: Names = (),
    skip_rows: int = 0,
    header_rows: int | None = None,
    index: str | None = None,
    layer: str | None = None,
    feature_type: Names = (),
    long: Names = (),
    codes: Names | Codes | None = None,
    column_codes: Mapping[str, Codes] | None = None,
) -> Table:
    """Read a data file as a table of samples by variables.

    Reads delimited text, workbooks, Parquet, Feather, ``.npy``, ``.npz``, Matrix Market, 10x folders and ``.h5``,
    ``.h5ad``, GCT, GEO series matrix and SOFT files, and the files of R, SPSS, Stata and SAS. Columns and rows that
    describe the data are set aside, and the table's ``notes`` say so.

    Parameters
    ----------
    source : path
        A file, a 10x or Parquet folder, or ``"-"`` for standard input.
    transpose : bool, default False
        The file has variables in rows. GCT, GEO and 10x files are turned with or without it.
    na_values : str, number or list of them
        Codes for a missing value, beside the usual ones such as ``NA``, ``?`` and an empty cell.
    drop : str or list of str
        Columns or named rows to leave out, or patterns as for `select`.
    keep : str or list of str
        Columns or rows to use as data although they would be set aside.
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
        The file is a covariance or correlation matrix, one triangle of it, or correlations as a paper prints them.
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
        A sheet, an array of an ``.npz`` or a table of an R file, by name or counting from 1.
    annotations : str or list of str
        Columns that describe the samples and are no variables, such as covariates, even if they hold numbers.
    samples : path, optional
        A sample sheet: a header, then a row for each sample, matched by name. Its columns become annotations.
    select : str or list of str
        Use only the columns whose names fit one of these patterns, where ``*`` is any text and ``?`` one character.
        In a turned table, a pattern that fits no column selects rows.
    skip_rows : int, default 0
        Lines to ignore at the top of the file or sheet.
    header_rows : int, optional
        How many rows the header takes. Detected by default, as is the next.
    index : str, optional
        The column that holds the rows' names.
    layer : str, optional
        The layer of an ``.h5ad`` file to read instead of ``X``, or ``"raw"``.
    feature_type : str or list of str
        The 10x feature types to keep, such as ``"Gene Expression"``.
    long : str or list of str
        For a table with one value a row: the columns that hold the sample, the variable and the value, as in
        ``"id,item,answer"``. Join several columns with ``+`` where they name the sample or the variable together.
    codes : str or mapping, optional
        The number of each answer in words, as ``{"Never": 1, "Often": 2}`` or ``"Never=1,Often=2"``. None, or ``NA``
        in the text, stands for missing. The usual scales and ordered categories need no codes.
    column_codes : mapping, optional
        Such a mapping for each of some columns, by name. A table's ``options`` hold the ones it was read with.

    Returns
    -------
    Table
        The values, their names and annotations, and a note on everything that was left out or assumed.

    Raises
    ------
    InputError
        If the file cannot be read with certainty, or does not fit in memory. One message names all the bad columns.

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
        select=select,
        skip_rows=skip_rows,
        header_rows=header_rows,
        index=index,
        layer=layer,
        feature_type=feature_type,
        long=long,
        codes=codes,
        column_codes=column_codes,
    )
    file = Source(source)
    with pointing(source, options):
        return read_source(file, options)


def read_source(file: Source, options: Options) -> Table:
    """`read`, of a source that may be standard input and is wanted again."""
    try:
        table, scan, turned = _read_as_given(file, options)
    except InputError as error:
        # A printed table breaks too many of the usual rules for them to be bent.
        printed = scan_printed(file, options) if options.covariance and options.names is None else None
        if printed is not None and printed.whole is not None:
            return Shaper(printed, options, file.name, printed.whole).table(printed.whole)
        if not options.covariance and (found := hint_of_printed(file, options)):
            problem = error.problem if isinstance(error, CurableError) else error
            raise InputError(f"{problem} {found[0]}") from None
        raise
    found = hints(table, turned, scan.index_name)
    if not options.covariance and _may_be_triangle(table) and not any(note.kind == "covariance" for note in found):
        found = hint_of_printed(file, options) or found
    # What a hint says of a long table or of correlations makes the advice to turn the table a wrong one.
    is_other = any(note.kind in ("long_table", "covariance") for note in found)
    notes = [note for note in table.notes if not (is_other and as_note(note).kind == "turned")]
    return replace(table, notes=(*notes, *found))


def _may_be_triangle(table: Table) -> bool:
    """Whether the table is about square, and over a fifth of it is empty."""
    is_squarish = isinstance(table.values, np.ndarray) and np.ptp(table.shape) <= _MOST_STATISTICS
    return is_squarish and len(table.columns) <= _MOST_PRINTED and np.isnan(table.values).mean() > 1 / 5


def _read_as_given(file: Source, options: Options) -> tuple[Table, Scan, bool]:
    """The table, its scan, and whether it was turned."""
    try:
        scan, whole = _read_whole(file, options, thorough=False)
    except UndecodableError:  # the first character that is not UTF-8 came late
        scan, whole = _read_whole(file, options, thorough=True)
    if options.covariance:
        whole = completed_matrix(whole, scan, file.name)
    shaper = Shaper(scan, options, file.name, whole)
    return shaper.table(whole), scan, shaper.turned


def _read_whole(source: Source, options: Options, thorough: bool) -> tuple[Scan, Block]:
    scan = scan_source(source, options, thorough)
    return scan, _gather(scan, source.name) if scan.whole is None else scan.whole


def _gather(scan: Scan, source: str) -> Block:
    """All the blocks in one array, which grows in place if the number of rows was underestimated."""
    assert scan.blocks is not None
    width = len(scan.columns)

    def require(n_rows: int, n_held: int = 0) -> None:
        memory.require(
            9 * (n_rows - n_held) * width,  # the values, and a mask while they are checked
            f"Reading {source} (about {n_rows:,} x {width:,})",
            "stream it with qspca.read_chunks if its rows are samples, or save it as .npy",
        )

    require(scan.most_rows)
    values = np.empty((scan.most_rows, width))
    index: list[str] = []
    annotations: dict[str, list[str]] = {name: [] for name in scan.annotation_columns}
    filled = 0
    for block in scan.blocks(block_rows(scan), scan.notes):
        if filled + len(block) > len(values):
            n_rows = (filled + len(block)) * 9 // 8
            require(n_rows, 0 if settings().memory else filled)  # what is free already lacks what is held
            values.resize((n_rows, width), refcheck=False)
        values[filled : filled + len(block)] = block.values
        filled += len(block)
        index += block.index or ()
        for name, cells in block.annotations.items():
            annotations[name] += cells
    values.resize((filled, width), refcheck=False)
    return Block(values, index or None, annotations)
