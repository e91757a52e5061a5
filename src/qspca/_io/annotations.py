"""What is known of each sample and is no variable: gathered from the table, label files and a sample sheet."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._errors import InputError, Note
from qspca._io.cells import Spelling, is_number
from qspca._io.names import require_known, suggestion
from qspca._io.options import Options, flag
from qspca._io.scan import Block, Scan
from qspca._io.side_files import LabelFile, SampleSheet
from qspca._table.answers import answer_key

_AMOUNT = re.compile(r"[.,]0\d|[.,]\d{5}|[-eE]")
_NUMBERS_PER_SLIP = 8  # distinct ones; batches 1, 2, 3a and 3b have fewer
_MOST_LABELS_COMPARED = 200


class Annotator:
    """Finds once where each annotation comes from, then builds them for a whole table or for each chunk of it."""

    def __init__(
        self,
        scan: Scan,
        options: Options,
        source: str,
        variables: Sequence[str],
        count_samples: Callable[[], int],
        notes: list[str],
    ) -> None:
        self.scan, self.options, self.source = scan, options, source
        self.sheet = None if options.samples is None else SampleSheet(options.samples, options)
        described = [*scan.annotations, *scan.annotation_columns, *(self.sheet.columns if self.sheet else ())]
        known = [*variables, *described]
        searched = source if self.sheet is None else f"{source}, with {self.sheet.name},"
        require_known(options.annotations, known, searched, "among its columns or annotations")
        #: The positions of the variables that were asked for as annotations.
        self.among_variables = {
            name: variables.index(name) for name in options.described_by if name in variables and name not in described
        }
        self.label_files = {
            name: self._label_file(name, known, count_samples) for name in options.labels if name not in known
        }
        #: Settled by the first chunk, so that a column has one type throughout.
        self.is_numeric: dict[str, bool] = {}
        #: The fractions seen so far in each column that may yet prove to hold labels such as 1.1 and 1.10.
        self.fractions: dict[str, dict[float, str] | None] = {}
        self.spellings: dict[str, str] = {}
        self.notes = notes
        notes += [note for file in (self.sheet, *self.label_files.values()) if file is not None for note in file.notes]

    def _label_file(self, name: str, known: Sequence[str], count_samples: Callable[[], int]) -> LabelFile:
        if not os.path.exists(os.path.expanduser(name)):
            cure = suggestion(name, known, "name a column, or a file with one label for each sample")
            searched = self.source if self.sheet is None else f"{self.source} or {self.sheet.name}"
            raise InputError(f"The labels {name!r} are neither in {searched} nor a file; {cure}")
        return LabelFile(name, self.options, count_samples)

    def annotate(
        self, block: Block, values: Any, kept_samples: list[int] | None, index: Sequence[str] | None, start: int
    ) -> tuple[pd.DataFrame | None, np.ndarray | None]:
        """The annotations and the first labels of the samples from `start` on.

        `values` has samples in rows and is not yet cut down; `index` names the kept samples.
        """
        columns: dict[str, Any] = {**self.scan.annotations, **block.annotations}
        for name, position in self.among_variables.items():
            column = values[:, [position]]
            columns[name] = np.array(column.toarray() if sp.issparse(column) else column, dtype=np.float64).ravel()
        if kept_samples is not None:
            columns = {name: _take(cells, kept_samples) for name, cells in columns.items()}
        count = values.shape[0] if kept_samples is None else len(kept_samples)
        if self.sheet is not None:
            columns |= self.sheet.take(index)
        titles = {name: name for name in self.options.labels}
        for name, file in self.label_files.items():
            labels = file.take(start, count, index)
            titles[name] = name if file.title in columns else file.title
            columns[titles[name]] = labels
        if not columns:
            return None, None
        for name in (*titles.values(), *self.options.annotations):
            if isinstance(columns.get(name), list) and not all(map(str.isascii, columns[name])):
                columns[name] = list(map(self._first_spelling, columns[name]))
        rows = pd.RangeIndex(start, start + count) if index is None else pd.Index(index)
        frame = pd.DataFrame({name: self._typed(name, cells) for name, cells in columns.items()}).set_axis(rows)
        frame.attrs["labels"] = list(titles.values())
        return frame, _as_text(columns[titles[self.options.labels[0]]]) if titles else None

    def _first_spelling(self, label: str) -> str:
        """Labels that look the same are the same, whichever way their spaces and accents are encoded."""
        return self.spellings.setdefault(unicodedata.normalize("NFC", label).replace("\N{NO-BREAK SPACE}", " "), label)

    def _typed(self, name: str, cells: Any) -> Any:
        """Cells of text as numbers if they all are, and with missing ones marked. Arrays have their type already."""
        if not isinstance(cells, list):
            return np.where(np.isin(cells, self.options.missing_numbers), np.nan, cells) if _is_float(cells) else cells
        spelling = self.scan.spelling or Spelling(self.options.na_values)
        source = self.source
        if self.sheet is not None and name in self.sheet.columns:
            spelling, source = Spelling(self.options.na_values, self.sheet.decimal_mark, settled=True), self.sheet.name
        codes, levels = pd.factorize(np.array(cells, dtype=object))
        if self.is_numeric.get(name, name not in self.scan.identifiers):
            numbers = _numbers(levels, spelling)
            if numbers is not None and not self._would_merge(name, levels, numbers, source):
                if not np.isnan(numbers).all():
                    self.is_numeric[name] = True
                return np.where(np.isin(numbers, self.options.missing_numbers), np.nan, numbers)[codes]
            if name in self.is_numeric and name in self.options.annotations:
                word = next(level for level in levels if _numbers([level], spelling) is None)
                raise InputError(
                    f"{source}, column {name!r}: {word!r} is not a number like the cells above it; correct it, or if "
                    f"it stands for no value, pass {flag('na_values', word)}."
                )
        if name not in self.is_numeric and name in self.options.described_by:
            self.notes += _doubts_of_labels(
                levels, spelling, f"{source}, column {name!r}", name in self.scan.identifiers
            )
        self.is_numeric[name] = False
        # None, NULL and a dash are classes as often as not: a treatment, a genotype, a strand.
        absent = {"", "NA", "N/A", "NaN", "nan", "<NA>", "#N/A", *self.options.na_values}
        texts = np.array([None if level in absent else level for level in levels], dtype=object)[codes]
        return pd.Series(texts, dtype=object)  # pandas 3 would give text a type that a chunk of gaps alone lacks

    def _would_merge(self, name: str, cells: Sequence[str], numbers: np.ndarray, source: str) -> bool:
        """Whether the cells are labels, two of which are the same number. A fraction such as 1.05 shows amounts."""
        seen = self.fractions.setdefault(name, {})
        if seen is None or any(map(_AMOUNT.search, cells)):
            self.fractions[name] = None
            return False
        for cell, number in zip(cells, numbers.tolist(), strict=True):
            if number % 1 > 0 and seen.setdefault(number, cell) != cell:
                pair = f"{seen[number]!r} and {cell!r}"
                if name in self.is_numeric and name in self.options.annotations:
                    raise InputError(
                        f"{source}, column {name!r} was read as numbers until {pair} came, which may be two labels; "
                        "put a letter before each label, or write equal numbers alike."
                    )
                cure = "if they are the same amount, write them alike."
                self.notes.append(Note("labels", f"Kept {name!r} as labels, so that {pair} stay apart", cure))
                return True
        return False


def _doubts_of_labels(labels: Sequence[str], spelling: Spelling, place: str, is_declared: bool) -> list[Note]:
    """Notes if a slip has made labels of a column of amounts, or two labels of one."""
    words = [label for label in labels if not (is_number(label) or spelling.is_missing(label))]
    if not is_declared and 0 < _NUMBERS_PER_SLIP * len(words) < len(labels):
        cure = f"if it holds amounts, correct that cell or pass {flag('na_values', words[0])}."
        return [Note("labels", f"{place} was read as labels, as {words[0]!r} is no number", cure, is_serious=True)]
    first: dict[str, str] = {}
    for word in words[:_MOST_LABELS_COMPARED]:
        if (other := first.setdefault(answer_key(word), word)) != word:
            cure = "if they are one, write them alike."
            return [Note("labels", f"{place} has both {other!r} and {word!r}, as two labels", cure, is_serious=True)]
    return []


def _numbers(cells: Sequence[str], spelling: Spelling) -> np.ndarray | None:
    """The cells' values, or None if one is a word, a code such as 007, or a whole number too long for a float."""
    numbers = []
    for cell in cells:
        number = spelling.value(cell)
        if (
            number is None
            or (cell[:1] == "0" and cell[1:2].isdigit())
            or (len(cell) > 15 and cell.lstrip("-").isdecimal())
        ):
            return None
        numbers.append(number)
    return np.array(numbers)


def _is_float(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind == "f"


def _take(cells: Any, rows: list[int]) -> Any:
    return [cells[i] for i in rows] if isinstance(cells, list) else cells[rows]


def _as_text(cells: Any) -> np.ndarray:
    return np.array([f"{cell:.15g}" for cell in cells] if _is_float(cells) else list(map(str, cells)))
