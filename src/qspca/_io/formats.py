"""The choice of reader for a file."""

from collections.abc import Callable, Iterator
from itertools import dropwhile

from qspca._errors import InputError
from qspca._io import hdf5, matrices, matrix_market, parquet, statistical
from qspca._io.options import Options
from qspca._io.scan import Scan
from qspca._io.sheets import WORKBOOK_FORMATS, read_sheet
from qspca._io.source import Source
from qspca._io.text.decoding import Line, Text
from qspca._io.text.delimited import Grid, scan_grid
from qspca._io.text.expression import GCT, GEO, scan_gct, scan_geo
from qspca._io.text.rows import Splitter, find_separator

STREAMED = ("text", "parquet", "npy")

_BINARY_READERS: dict[str, Callable[[Source, Options], Scan]] = {
    "parquet": parquet.scan_parquet,
    "feather": parquet.scan_feather,
    "npy": matrices.scan_npy,
    "npz": matrices.scan_npz,
    "mtx": matrix_market.scan_mtx,
    "10x": matrix_market.scan_tenx_folder,
    "hdf5": hdf5.scan_hdf5,
    "zarr": hdf5.scan_hdf5,
    "r": statistical.scan_r,
    **dict.fromkeys(("sav", "dta", "sas7bdat", "xport"), statistical.scan_readstat),
}


def format_of(source: Source) -> str:
    """A file's format by its first bytes, and a folder's by the files in it."""
    if not source.path.is_dir():
        return source.format()
    with source.parsed_as("a folder"):
        if any((source.path / name).is_file() for name in ("zarr.json", ".zgroup")):
            return "zarr"
        if matrix_market.matrix_files(source.path):
            return "10x"
        if parquet.parquet_parts(source.path):
            return "parquet"
    raise InputError(
        f"{source.name} is a folder with no 10x matrix.mtx, Parquet or Zarr in it; give the path of a data file."
    )


def scan_source(source: Source, options: Options, thorough: bool = False) -> Scan:
    """Find the file's columns. `thorough` spends a pass over a text file to be sure of its encoding."""
    kind = format_of(source)
    if kind == "text":
        scan = _scan_text(source, options, thorough)
    else:
        scan = (_scan_workbook if kind in WORKBOOK_FORMATS else _BINARY_READERS[kind])(source, options)
    scan.notes += options.notes_on_unused(scan.options_used, source.name)
    return scan


def _scan_workbook(source: Source, options: Options) -> Scan:
    """A sheet is handed to the reader of delimited text, so that both find a table in the same way."""
    notes: list[str] = []
    name, rows = read_sheet(source, options, notes)
    width = max(len(cells) for _, cells in rows)
    lines = [(number, "\t".join(map(_quoted, cells)) + "\t" * (width - len(cells))) for number, cells in rows]
    splitter = Splitter("\t", f"{source.name}, sheet {name!r}, row")
    scan = scan_grid(Grid(source.name, lambda: iter(lines), len(lines), splitter), options, notes)
    scan.options_used = (*scan.options_used, "sheet")
    return scan


def _quoted(cell: str) -> str:
    return '"{}"'.format(cell.replace('"', '""')) if '"' in cell else cell


def _scan_text(source: Source, options: Options, thorough: bool) -> Scan:
    """Delimited text, or one of the formats that its first line announces."""
    notes: list[str] = []
    text = Text(source, options.encoding, notes, thorough)

    def lines() -> Iterator[Line]:
        return dropwhile(lambda line: line[0] <= options.skip_rows, text.lines())

    first = next((line for _, line in lines() if line.strip()), "")
    is_geo = GEO.match(first)
    sep = options.sep or ("\t" if is_geo else find_separator(lines))
    grid = Grid(source.name, lines, text.n_lines, Splitter(sep, f"{source.name}, line"), text)
    scan = (scan_geo if is_geo else scan_gct if GCT.fullmatch(first) else scan_grid)(grid, options, notes)
    scan.options_used = (*scan.options_used, "sep", "encoding")
    return scan
