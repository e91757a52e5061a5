"""Gene expression tables with a preamble and genes in rows: GCT, GEO series matrices and GEO SOFT data sets."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from qspca._errors import InputError
from qspca._io.options import Options
from qspca._io.scan import Scan
from qspca._io.text.decoding import Line
from qspca._io.text.delimited import Grid, scan_grid
from qspca._io.text.layout import TextLayout

GCT = re.compile(r'"?#1\.[23]"?[\s,;"]*')
GEO = re.compile(r'"?(\^(DATABASE|DATASET|SERIES|SAMPLE|PLATFORM)\b|!Series_|!series_matrix_table_begin)')
_GEO_TABLE = re.compile(r'"?!(dataset|series_matrix)_table_(begin|end)', re.IGNORECASE)


def scan_gct(grid: Grid, options: Options, notes: list[str]) -> Scan:
    """Version 1.2 has a description after each gene's name; 1.3 declares how much annotation lies on either side."""
    rows = grid.splitter.rows(grid.lines())
    top = [(number, [cell.strip() for cell in grid.splitter.cells(text)]) for number, text in islice(rows, 3)]
    sizes = " ".join(top[1][1]).split() if len(top) == 3 else []
    if len(sizes) not in (2, 4) or not all(size.isdecimal() for size in sizes):
        raise InputError(
            f"{grid.source} begins as GCT but lacks the table's size on line 2 or a header on line 3; mend it."
        )
    n_genes, n_samples, n_about_genes, n_about_samples = [*map(int, sizes), 1, 0][:4]
    line, header = top[2]
    n_titled = max([0, *(j - n_about_genes for j, title in enumerate(header) if title)])
    if n_titled != n_samples:
        raise InputError(
            f"{grid.source} declares {n_samples} samples and names {n_titled} on line {line}; mend either."
        )
    about_samples = list(islice(rows, n_about_samples))
    layout = TextLayout(
        width=len(header),
        first_line=1 + (about_samples[-1][0] if about_samples else line),
        header=header,
        kinds=_fixed_kinds([j > n_about_genes for j in range(1 + n_about_genes + n_samples)]),
        annotations=[grid.splitter.cells(text) for _, text in about_samples],
        n_rows=n_genes,
        is_declared=True,
    )
    return _scan_turned(grid, options, notes, layout)


def scan_geo(grid: Grid, options: Options, notes: list[str]) -> Scan:
    """The one table of all samples, between the lines that mark its beginning and its end."""
    table = replace(grid, lines=lambda: _geo_table(grid), text=None)
    top = list(islice(table.splitter.rows(table.lines()), 2))
    if len(top) < 2:
        raise InputError(
            f"{grid.source} has an empty table; GEO keeps such a series' values in its supplementary files."
        )
    line, titles = top[0]
    header = [cell.strip() for cell in grid.splitter.cells(titles)]
    # A full SOFT file follows the samples with gene annotation, some of it numeric.
    is_sample = [title.upper().startswith("GSM") for title in header]
    kinds = _fixed_kinds(is_sample) if any(is_sample) else {0: "index"}
    return _scan_turned(table, options, notes, TextLayout(len(header), line + 1, header, kinds, is_declared=True))


def _fixed_kinds(is_sample: list[bool]) -> dict[int, str]:
    return {j: "number" if sample else "annotation" for j, sample in enumerate(is_sample)} | {0: "index"}


def _scan_turned(grid: Grid, options: Options, notes: list[str], layout: TextLayout) -> Scan:
    return replace(scan_grid(grid, replace(options, transpose=True), notes, layout), variables_in_rows=True)


def _geo_table(grid: Grid) -> Iterator[Line]:
    """The lines between the table's two marks."""
    lines = grid.lines()
    if not any(_GEO_TABLE.match(text) for _, text in lines):
        raise InputError(
            f"{grid.source} is a GEO file with no table of all its samples; use the series matrix (GSE) or the "
            "data set's SOFT file (GDS)."
        )
    for line in lines:
        if _GEO_TABLE.match(line[1]):
            return
        yield line
    raise InputError(f"{grid.source} stops before the line that ends its table; download it again.")
