"""From a file's own rows and columns to the table asked for: turned, cut down, labelled and transformed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._errors import InputError
from qspca._io.annotations import Annotator
from qspca._io.names import counted, made_up, quoted, require_known, unique
from qspca._io.options import Options, flag
from qspca._io.scan import Block, Scan
from qspca._runtime import memory
from qspca._table.table import Table


class Shaper:
    """Decides once, from the names, what to do with the values of a whole table or of each chunk of it."""

    def __init__(self, scan: Scan, options: Options, source: str, whole: Block | None = None) -> None:
        self.options, self.source, self.scan = options, source, scan
        self.notes = list(scan.notes)
        self.turned = scan.variables_in_rows or options.transpose
        self.named, variables = scan.named, scan.columns
        if whole is not None and options.covariance:
            _check_square(whole, scan, source)
        if whole is not None and self.turned:
            self.named = whole.index is not None
            variables = made_up(whole.values.shape[0]) if whole.index is None else unique(whole.index, self.notes)
            self.notes.append(f"Turned the table: its {counted(len(variables), 'row')} are the variables.")
        self.variables = variables
        self.kept_variables = self._choose_variables()
        self.columns = tuple(variables[j] for j in self.kept_variables)
        self.kept_samples = self._choose_samples()

        def count_samples() -> int:
            if whole is None:
                return scan.count_rows() if scan.count_rows else scan.most_rows
            return len(self.kept_samples or ()) or whole.values.shape[self.turned]

        self.annotator = Annotator(scan, options, source, variables, count_samples)
        if options.log1p:
            self.notes.append("Replaced each value x by log(1 + x).")

    def _choose_variables(self) -> list[int]:
        options, scan = self.options, self.scan
        if options.columns is not None:
            require_known(options.columns, self.variables, self.source, "among its variables")
            positions = {name: j for j, name in enumerate(self.variables)}
            return [positions[name] for name in options.columns]
        known = [*self.variables, *scan.set_aside, *(scan.columns if self.turned else ())]
        require_known(options.drop, known, self.source, "to drop")
        require_known(options.keep, known, self.source, "to keep")
        dropped = set(options.drop).difference(options.keep)
        if names := [name for name in self.variables if name in dropped]:
            self.notes.append(f"Left out {counted(len(names), 'variable')} as asked: {quoted(names)}.")
        dropped.update(set(options.described_by).difference(options.keep))
        kept = [j for j, name in enumerate(self.variables) if name not in dropped]
        if not kept:
            raise InputError(f"No variable of {self.source} is left; drop fewer.")
        return kept

    def _choose_samples(self) -> list[int] | None:
        """The rows to keep, or None for all."""
        if self.options.covariance:
            return self.kept_variables
        dropped = set(self.options.drop).intersection(self.scan.columns)
        if not (self.turned and self.scan.named and dropped):
            return None
        if len(dropped) == len(self.scan.columns):
            raise InputError(f"No sample of {self.source} is left; drop fewer.")
        self.notes.append(f"Left out {counted(len(dropped), 'sample')} as asked: {quoted(sorted(dropped))}.")
        return [i for i, name in enumerate(self.scan.columns) if name not in dropped]

    def table(self, block: Block, start: int = 0) -> Table:
        """`start` is the number of samples in earlier chunks."""
        values, index = block.values, block.index
        if self.turned:
            values = values.T.tocsr() if sp.issparse(values) else values.T
            index = self.scan.columns if self.scan.named else None
        annotations = labels = None
        if self.options.covariance:
            index = self.columns
        else:
            if self.kept_samples is not None and index is not None:
                index = [index[i] for i in self.kept_samples]
            annotations, labels = self.annotator.annotate(block, values, self.kept_samples, index, start)
        values = self._cut(values)
        self._transform(values, start, index)
        return Table(
            values=values,
            columns=self.columns,
            named=self.named,
            index=None if index is None else tuple(index),
            labels=labels,
            annotations=annotations,
            notes=tuple(self.notes),
            source=self.source,
            options=self.options.meaning(),
            n_samples=self.options.n_samples,
        )

    def _cut(self, values: Any) -> Any:
        """The chosen rows and columns. A memory map stays one if nothing is to change."""
        every_variable = self.kept_variables == list(range(len(self.variables)))
        is_mapped = isinstance(values, np.memmap)
        rewritten = self.options.log1p or self.options.missing_numbers or self.options.covariance
        if every_variable and self.kept_samples is None and not (is_mapped and rewritten):
            return values
        if not sp.issparse(values):
            memory.require(
                values.shape[0] * len(self.columns) * (8 if values.dtype == np.float64 else 8 + values.itemsize),
                f"A changed copy of {self.source}",
                "stream it with qspca.read_chunks, or make the change in the file",
            )
        values = values[:, self.kept_variables]
        if self.kept_samples is not None:
            values = values[self.kept_samples]
        return values if sp.issparse(values) else np.asarray(values, dtype=np.float64)

    def _transform(self, values: Any, start: int, index: Sequence[str] | None) -> None:
        """Apply missing codes and logarithms in place, and refuse values that cannot be used."""
        if isinstance(values, np.memmap):  # checked by the pass that first reads it
            return
        cells = values.data if sp.issparse(values) else values

        def refuse(faulty: np.ndarray, problem: str) -> None:
            if not faulty.any():
                return
            if sp.issparse(values):
                entry = int(faulty.argmax())
                row, column = int(np.searchsorted(values.indptr, entry, side="right")) - 1, values.indices[entry]
            else:
                row, column = divmod(int(faulty.argmax()), faulty.shape[1])
            sample = f"row {start + row + 1}" if index is None else f"sample {index[row]!r}"
            raise InputError(
                f"{self.source}, {sample}, variable {self.columns[column]!r}: {values[row, column]:g} {problem}."
            )

        for code in self.options.missing_numbers:
            if code == 0 and sp.issparse(values):
                raise InputError(f"The zeros of the sparse matrix {self.source} cannot be missing; omit that code.")
            # A code stored in single precision is no longer equal to itself.
            cells[(cells == code) | (cells == float(np.float32(min(max(code, -3e38), 3e38))))] = np.nan
        refuse(np.isinf(cells), f"is infinite; correct it, or treat it as missing with {flag('na_values')}")
        if self.options.covariance:
            refuse(np.isnan(cells), "is missing; a covariance matrix needs every cell, in both triangles")
        if self.options.log1p:
            refuse(cells <= -1, f"has no log(1 + x); omit {flag('log1p', True)}, or mark it with {flag('na_values')}")
            np.log1p(cells, out=cells)


def _check_square(whole: Block, scan: Scan, source: str) -> None:
    rows, width = whole.values.shape
    if rows != width:
        raise InputError(
            f"{source} has {counted(rows, 'row')} and {counted(width, 'column')} of numbers, and a covariance matrix "
            f"is square; if these are samples, omit {flag('covariance', True)}."
        )
    if whole.index is None or not scan.named:
        return
    if list(whole.index) in ([str(i + first) for i in range(rows)] for first in (0, 1)):
        return
    for position, (row, column) in enumerate(zip(unique(whole.index, []), scan.columns, strict=True), 1):
        if _bare(row) != _bare(column):
            raise InputError(
                f"{source} calls row {position} {row!r} and column {position} {column!r}; a covariance matrix lists "
                "the same variables in the same order on both sides."
            )


def _bare(name: str) -> str:
    """A name without what R changes in a header: '2 m' becomes 'X2.m'."""
    return re.sub(r"^X(?=[\d.])|[\W_]", "", name).casefold()
