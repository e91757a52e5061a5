"""Matrix Market files, alone or with the lists of features and cells that 10x and its siblings put beside them."""

import math
import re
import warnings
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.matrices import require_matrix, scan_matrix
from qspca._io.names import counted, quoted, require_known
from qspca._io.options import Options, flag
from qspca._io.scan import Scan
from qspca._io.small_tables import side_lines
from qspca._io.source import Source
from qspca._io.text.rows import Splitter

_BYTES_PER_ENTRY = 32  # while the matrix is both coordinates and compressed rows
_MATRIX = re.compile(r".*\.mtx(\.gz)?", re.IGNORECASE)
_LIST = re.compile(r".*\.(tsv|txt|csv|mtx_rows|mtx_cols|bed)(\.gz)?", re.IGNORECASE)
_FEATURES = re.compile(r"features?|genes?|peaks|mtx_rows|rownames")
_CELLS = re.compile(r"barcodes?|cells?(?!ranger)|mtx_cols|colnames")
# Words that say what a file is, and not whose.
_ROLE_WORDS = re.compile(
    rf"{_FEATURES.pattern}|{_CELLS.pattern}|\.(mtx|tsv|txt|csv|bed|gz)|matrix|counts?|names|metadata|all"
)


def scan_mtx(source: Source, options: Options) -> Scan:
    """With the names and the orientation that its companion files give, if it has any."""
    return _scan_with_companions(source, source.name, options, are_required=False)


def matrix_files(folder: Path) -> list[Path]:
    """The Matrix Market files in a folder, a packed and an unpacked copy counting once."""
    found = sorted(path for path in folder.iterdir() if _MATRIX.fullmatch(path.name))
    return list({path.name.removesuffix(".gz"): path for path in reversed(found)}.values())[::-1]


def scan_tenx_folder(source: Source, options: Options) -> Scan:
    """The one matrix in a folder, which must have both its companions."""
    matrices = matrix_files(source.path)
    if len(matrices) > 1:
        raise InputError(f"{source.name} holds {quoted([path.name for path in matrices])}; give the path of one.")
    return _scan_with_companions(Source(matrices[0]), source.name, options, are_required=True)


def scan_features_by_cells(
    values: Any,
    source: str,
    options: Options,
    features: Sequence[str] | None,
    types: Sequence[str],
    cells: Sequence[str] | None,
    notes: list[str],
) -> Scan:
    """The scan of a matrix with features in rows, cut down to the feature types asked for."""
    if features is not None and (kept := features_of_type(types, options, source, notes)) is not None:
        values, features = (values.tocsr() if values.format == "coo" else values)[kept], [features[i] for i in kept]
    scan = scan_matrix(values, source, options, cells, features, notes)
    scan.variables_in_rows, scan.options_used = True, ("feature_type",) if len(types) else ()
    return scan


def features_of_type(types: Sequence[str], options: Options, source: str, notes: list[str]) -> Any:
    """The positions of the features of the types asked for; None if that is all of them."""
    present = sorted(set(types))
    if not (present and options.feature_type):
        if len(present) > 1:
            notes.append(
                f"The features are of several types, all kept: {quoted(present)}; choose with {flag('feature_type')}."
            )
        return None
    require_known(options.feature_type, present, source, "among its feature types")
    if not (others := [kind for kind in present if kind not in options.feature_type]):
        return None
    kept = np.flatnonzero(np.isin(types, options.feature_type))
    notes.append(f"Left out {counted(len(types) - len(kept), 'feature')} of type {quoted(others)}.")
    return kept


def _scan_with_companions(matrix: Source, source: str, options: Options, are_required: bool) -> Scan:
    """Turn the matrix, if need be, so that the lengths of the lists beside it fit its rows and columns."""
    values = _read_matrix(matrix, options)
    paths = [_companion(matrix.path, role, values.shape) for role in (_FEATURES, _CELLS)]
    if are_required and None in paths:
        absent = "features.tsv.gz" if paths[0] is None else "barcodes.tsv.gz"
        raise InputError(f"{source} lacks {absent}; put it beside {matrix.name}, as Cell Ranger does.")
    if not any(paths):
        notes = []
        if not options.transpose and "matrix.mtx" in matrix.name:
            notes.append(
                f"Found no features and barcodes beside {matrix.name}, so its rows are the samples; 10x matrices "
                f"have genes in rows and need {flag('transpose', True)}."
            )
        return scan_matrix(values, source, options, notes=notes)
    features, cells = (None if path is None else _entries(path) for path in paths)
    # Cell Ranger has features in rows, kallisto and Parse have cells. A list may have a header.
    for n_headers in ((0, 0), (1, 1), (1, 0), (0, 1)):
        for oriented in (values, values.T):
            lists = [None if rows is None else rows[n:] for rows, n in zip((features, cells), n_headers, strict=True)]
            if all(rows is None or len(rows) == size for rows, size in zip(lists, oriented.shape, strict=True)):
                notes = [f"Took the names from {quoted([path.name for path in paths if path])}."]
                return _scan_listed(oriented, source, options, lists[0], lists[1], [] if are_required else notes)
    raise InputError(
        f"{source} has a {values.shape[0]} x {values.shape[1]} matrix, {counted(len(features or ()), 'feature')} and "
        f"{counted(len(cells or ()), 'barcode')}; use the three files of one run."
    )


def _scan_listed(
    values: Any,
    source: str,
    options: Options,
    features: list[list[str]] | None,
    cells: list[list[str]] | None,
    notes: list[str],
) -> Scan:
    """A feature's line has its identifier, its symbol and its type, or as many of them as there are."""
    names, types = None, []
    if features is not None and all(len(row) > 2 and row[1].isdecimal() and row[2].isdecimal() for row in features):
        names = ["{}:{}-{}".format(*row) for row in features]  # peaks, as a BED file
    elif features is not None:
        names = [row[1] if len(row) > 1 and not row[1].isdecimal() else row[0] for row in features]
        types = [row[2] for row in features] if all(len(row) > 2 for row in features) else []
    barcodes = None if cells is None else [row[0] for row in cells]
    return scan_features_by_cells(sp.coo_array(values), source, options, names, types, barcodes, notes)


def _companion(matrix: Path, role: re.Pattern[str], shape: tuple[int, int]) -> Path | None:
    """The list beside the matrix that has this role: the one named after it, or else a shared one of fitting length."""
    owner = _owner(matrix)
    rivals = {_owner(path) for path in matrix_files(matrix.parent)} - {owner}
    lists = [path for path in sorted(matrix.parent.iterdir()) if _LIST.fullmatch(path.name) and _role(path) is role]
    candidates = [path for path in lists if _owner(path) not in rivals]
    fitting = [path for path in candidates if _owner(path) == owner and (owner or "matrix" in matrix.name.lower())]
    if len(fitting) != 1:
        lengths = {size + header for size in shape for header in (0, 1)}
        fitting = [path for path in fitting or candidates if len(_entries(path)) in lengths] or fitting

    def likeness(path: Path) -> tuple[int, bool]:
        n_shared = sum(1 for _ in takewhile(bool, map(str.__eq__, _owner(path), owner)))
        return n_shared, bool(re.search("features|barcodes", path.name))

    best = {path.name.removesuffix(".gz"): path for path in fitting if likeness(path) == max(map(likeness, fitting))}
    if len(best) > 1 and len({str(_entries(path)) for path in best.values()}) > 1:
        raise InputError(f"{quoted(list(best))} could each go with {matrix.name}; put it in a folder with its own two.")
    return next(iter(best.values()), None)


def _role(path: Path) -> re.Pattern[str] | None:
    """By the last telling word, since the name of a sample such as T_cells may come first."""
    ends = {role: match.end() for role in (_FEATURES, _CELLS) for match in role.finditer(path.name.lower())}
    return max(ends, key=ends.__getitem__, default=None)


def _owner(path: Path) -> str:
    """The part of a file's name that tells the sample."""
    return re.sub(r"[\W_]", "", _ROLE_WORDS.sub("", path.name.lower()))


def _entries(path: Path) -> list[list[str]]:
    splitter = Splitter("," if ".csv" in path.name else "\t", f"{path.name}, line")
    rows = splitter.rows(side_lines(path) if path.stat().st_size else [])
    return [[cell.strip() for cell in splitter.cells(text)] for _, text in rows]


def _read_matrix(source: Source, options: Options) -> Any:
    """The matrix, once its header has shown that it fits in memory."""
    with source.parsed_as("Matrix Market"):
        with source.open() as stream:
            banner = stream.readline()
            sizes = [int(size) for size in next(line for line in stream if line.strip()[:1].isdigit()).split()]
        n_entries = sizes[2] if len(sizes) > 2 else math.prod(sizes)
        n_bytes = _BYTES_PER_ENTRY * n_entries * (1 if b"general" in banner else 2)
        require_matrix(source.name, sizes[:2], n_bytes, options.transpose)
        with source.open() as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of the sparse class returned; either will do
            return import_module("scipy.io").mmread(_Forward(stream))  # slow to import


class _Forward:
    """A stream that cannot seek. SciPy's reader otherwise rewinds it when freed, and aborts if it is closed by then."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.read = stream.read
