"""From a file's own rows and columns to the table asked for: turned, cut down, annotated and transformed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qspca._errors import InputError, Note
from qspca._io.annotations import Annotator
from qspca._io.known import counters_among, decoys_among, describes_assays, higher_clades
from qspca._io.names import counted, left_out, made_up, matching, named, quoted, require_known, unique
from qspca._io.options import Options, flag
from qspca._io.scan import Block, Scan
from qspca._runtime import memory
from qspca._table.table import Table

# Above this many stored values, a matrix keeps the file's type: a copy in double precision would add nothing but bulk.
_MOST_WIDENED = 2**24
# A column of zeros is an unused channel only among so many intensities or counts of this size. It may be answers.
_LEAST_FEATURES, _LEAST_INTENSITY = 10, 10
_MOST_ASSAYED = 20_000  # a longer table is no export of plates, and is not searched for their limits


class Shaper:
    """Decides once, from the names, what to do with the values of a whole table or of each chunk of it."""

    def __init__(self, scan: Scan, options: Options, source: str, whole: Block | None = None) -> None:
        self.options, self.source, self.scan = options, source, scan
        self.notes = list(scan.notes)
        self.turned = scan.variables_in_rows or options.transpose
        self.named, self.variables = scan.named, scan.columns
        #: The samples' names, where they have any and the table is whole.
        self.samples: Sequence[str] = (whole.index or ()) if whole is not None else ()
        if whole is not None and self.turned:
            self.named, self.samples = whole.index is not None, scan.columns if scan.named else ()
            self.variables = made_up(len(whole)) if whole.index is None else self._variables_of_rows(whole.index)
            self.notes.append(f"Turned the table: its {counted(len(self.variables), 'row')} are the variables.")
        # A pattern is for the file's columns; in a turned table, one that fits none of them is for its rows.
        self.sample_patterns = [each for each in options.select if self.turned and matching([each], self.samples)]
        self.dropped = set(options.drop)
        self.kept_variables = self._choose_variables(whole)
        self.columns = tuple(self.variables[j] for j in self.kept_variables)
        self.kept_samples = self.kept_variables if options.covariance else self._choose_samples(whole)

        def count_samples() -> int:
            if whole is None:
                return scan.count_rows() if scan.count_rows else scan.most_rows
            return len(self.kept_samples or ()) or whole.values.shape[self.turned]

        self.annotator = Annotator(scan, options, source, self.variables, count_samples, self.notes)
        if options.log1p:
            self.notes.append("Replaced each value x by log(1 + x).")

    def _variables_of_rows(self, names: Sequence[str]) -> list[str]:
        """Under a title of several keys, such as 'freq,unit,geo', without the keys that are the same in every row."""
        n_commas = (self.scan.index_name or "").count(",")
        is_asked_for = not set(names).isdisjoint(self.options.columns or ()) if n_commas else False
        if n_commas and not is_asked_for and all(name.count(",") == n_commas for name in names):
            keys = list(zip(*(name.split(",") for name in names), strict=True))
            if (varying := [key for key in keys if len(set(key)) > 1]) and len(varying) < len(keys):
                shared = quoted([key[0] for key in keys if key not in varying])
                self.notes.append(f"Named the variables without {shared}, which every row has.")
                names = list(map(",".join, zip(*varying, strict=True)))
        return unique(names, self.notes)

    def _choose_variables(self, whole: Block | None) -> list[int]:
        """The positions of the variables to keep."""
        options = self.options
        patterns = [each for each in options.select if each not in self.sample_patterns]
        if self.turned or options.columns is None:
            self._require_matches(patterns)
        if options.columns is not None:
            require_known(options.columns, self.variables, self.source, "among its variables")
            positions = {name: j for j, name in enumerate(self.variables)}
            return [positions[name] for name in options.columns]
        known = [*self.variables, *self.scan.set_aside, *self.scan.kept_rows, *self.scan.annotations, *self.samples]
        self.dropped = named(options.drop, known)
        require_known(sorted(self.dropped), known, self.source, "to drop")
        require_known(options.keep, known, self.source, "to keep")
        unused = set(options.described_by).difference(options.keep)

        def leave_out(names: set[str], reason: str, cure: str = "") -> None:
            names = names.difference(options.keep, unused)
            if found := [name for name in self.variables if name in names] if names else []:
                self.notes.append(left_out(found, "variable", reason, cure))
            unused.update(names)

        leave_out(self.dropped, "as asked")
        if patterns:
            leave_out(set(self.variables).difference(matching(patterns, self.variables)), "not selected")
        to_keep = f"to use one pass {flag('keep')}"
        leave_out(set(counters_among(self.variables)), "counting unassigned reads", to_keep)
        flags = whole.annotations.values() if whole is not None and self.turned else ()
        flagged = {name for cells in flags for name, cell in zip(self.variables, cells, strict=True) if _is_set(cell)}
        leave_out(flagged.union(decoys_among(self.variables)), "marked as decoy, contaminant or site only", to_keep)
        remaining = [name for name in self.variables if name not in unused]
        leave_out(set(higher_clades(remaining)), "summing the clades below, or unclassified", to_keep)
        kept = [j for j, name in enumerate(self.variables) if name not in unused]
        if not kept:
            raise InputError(f"No variable of {self.source} is left; drop fewer.")
        return kept

    def _require_matches(self, patterns: Sequence[str]) -> None:
        for pattern in patterns:
            if not matching([pattern], self.variables):
                if others := matching([pattern], self.scan.set_aside):
                    raise InputError(
                        f"{flag('select', pattern)} fits no column of numbers in {self.source}, only {quoted(others)}; "
                        f"if those hold answers in words, give each answer a number with {flag('codes')}."
                    )
                raise InputError(
                    f"{flag('select', pattern)} fits no column of numbers in {self.source}, which has "
                    f"{quoted(self.scan.columns)}; give a whole name, with * for any text."
                )

    def _choose_samples(self, whole: Block | None) -> list[int] | None:
        """The positions of the samples to keep, or None for all."""
        # A name that is both a row's and a column's means the column.
        asked = self.dropped.difference(() if self.turned else (*self.variables, *self.scan.set_aside))
        dropped = asked.intersection(self.samples)
        if self.sample_patterns:
            dropped |= set(self.samples).difference(matching(self.sample_patterns, self.samples), self.options.keep)
        if dropped:
            self.notes.append(left_out(sorted(name for name in self.samples if name in dropped), "sample", "as asked"))
        if whole is not None and self.turned and self.samples:
            reason = "with nothing but zeros, as an unused channel has"
            others = [self.samples[j] for j in _unused_channels(whole.values)]
        else:
            reason = "with limits of detection or the like"
            others = list(filter(describes_assays, self.samples)) if len(self.samples) <= _MOST_ASSAYED else []
        if others := [name for name in others if name not in dropped and name not in self.options.keep]:
            noun = "column" if self.turned else "row"
            self.notes.append(left_out(others, noun, reason, f"to use one pass {flag('keep')}"))
        if not (dropped := dropped.union(others)):
            return None
        kept = [i for i, name in enumerate(self.samples) if name not in dropped]
        if not kept:
            raise InputError(f"No sample of {self.source} is left; drop fewer.")
        return kept

    def table(self, block: Block, start: int = 0) -> Table:
        """The block as a table. `start` is the number of samples in earlier chunks."""
        values, index = (block.values.T, self.samples or None) if self.turned else (block.values, block.index)
        if self.turned:  # its columns of text say nothing of the samples
            block = replace(block, annotations={})
        if sp.issparse(values):
            values = self._by_rows(values)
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
            notes=tuple(note if isinstance(note, Note) else Note("reading", note) for note in self.notes),
            source=self.source,
            options={**self.options.meaning(), **self.scan.remembered},
            n_samples=self.options.n_samples,
        )

    def _by_rows(self, values: Any) -> sp.csr_array:
        """Compressed rows without duplicates; no copy if they are so already."""
        if values.format != "csr":
            n_bytes = (values.dtype.itemsize + 4) * values.nnz + 8 * values.shape[0]
            memory.require(n_bytes, f"Ordering {self.source} by sample", "save it with compressed rows (CSR)")
        if values.dtype.kind != "f" and values.nnz <= _MOST_WIDENED:  # duplicates must not overflow a small type
            values = values.astype(np.float64)
        values = sp.csr_array(values)
        values.sum_duplicates()
        return values

    def _cut(self, values: Any) -> Any:
        """The chosen rows and columns, as float64 unless they are mapped or very many and nothing is to change."""
        is_cut = self.kept_variables != list(range(len(self.variables)))
        is_mapped, is_sparse = isinstance(values, np.memmap), sp.issparse(values)
        is_rewritten = self.options.log1p or self.options.missing_numbers or self.options.covariance
        is_copied = is_cut or self.kept_samples is not None or (is_mapped and is_rewritten)
        if is_mapped and not is_copied:
            return values
        is_widened = values.dtype != np.float64 and (is_mapped or is_rewritten or values.size <= _MOST_WIDENED)
        n_cells = values.nnz if is_sparse else values.shape[0] * len(self.columns)
        if cell_bytes := (values.dtype.itemsize + 4 * is_sparse if is_copied else 0) + (8 if is_widened else 0):
            cure = "stream it with qspca.read_chunks, or make the change in the file"
            memory.require(n_cells * cell_bytes, f"A changed copy of {self.source}", cure)
        if is_cut or is_mapped:
            values = values[:, self.kept_variables]
        if self.kept_samples is not None:
            values = values[self.kept_samples]
        if not is_sparse:
            return np.asarray(values, dtype=np.float64 if is_widened else None)
        if is_widened:
            values.data = values.data.astype(np.float64)  # `astype` on the matrix would copy the indices too
        return values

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
            having = np.unique(values.indices[faulty] if sp.issparse(values) else np.flatnonzero(faulty.any(axis=0)))
            others = f" So it is in {quoted([self.columns[j] for j in having], 40)}." if len(having) > 1 else ""
            place = f"{self.source}, {sample}, variable {self.columns[column]!r}"
            raise InputError(f"{place}: {values[row, column]:g} {problem}.{others}")

        for code in self.options.missing_numbers:
            if code == 0 and sp.issparse(values):
                raise InputError(f"The zeros of the sparse matrix {self.source} cannot be missing; omit that code.")
            # A code stored in single precision is no longer equal to itself.
            cells[(cells == code) | (cells == float(np.float32(min(max(code, -3e38), 3e38))))] = np.nan
        if cells.size and np.isinf([np.fmin.reduce(cells, axis=None), np.fmax.reduce(cells, axis=None)]).any():
            refuse(np.isinf(cells), f"is infinite; correct it, or treat it as missing with {flag('na_values')}")
        if self.options.covariance:
            refuse(np.isnan(cells), "is missing; a covariance matrix needs every cell, in both triangles")
        if self.options.log1p:
            refuse(cells <= -1, f"has no log(1 + x); omit {flag('log1p', True)}, or mark it with {flag('na_values')}")
            np.log1p(cells, out=cells)


def _is_set(flag_cell: str) -> bool:
    return flag_cell.strip().lower() in ("+", "true", "1")


def _unused_channels(values: Any) -> list[int]:
    """The columns of a table of features by samples that hold only zeros and gaps, where others hold intensities."""
    if not isinstance(values, np.ndarray) or len(values) < _LEAST_FEATURES:
        return []
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_empty = (low == 0) & (high == 0)
    if not is_empty.any() or not (high > 0).any() or np.median(high[high > 0]) <= _LEAST_INTENSITY:
        return []
    return np.flatnonzero(is_empty).tolist()
