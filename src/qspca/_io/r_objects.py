"""R's data frames and matrices, from the objects that rdata parses.

Only the table that is asked for is converted. rdata's own converter takes a file whole, so that one function in a
workspace stops it, and it keeps only one of two columns with the same name.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from qspca._arrays import Floats
from qspca._io.cells import is_number

_NUMBERS = ("LGL", "INT", "REAL")
_PERIODS = {1: "Y", 4: "Q", 12: "M"}  # by their number in a year

Names = list[str] | None


def parse(parser: Any, path: Path) -> "RObject":
    """The object of an .rds file, or the workspace of an .RData file, with rdata's `parser` module."""

    def whole_numbers(state: Any) -> tuple[Any, Any]:  # rdata 1.1 cuts a falling sequence such as 9:1 short
        length, first, step = state.value
        info, _ = parser.DEFAULT_ALTREP_MAP[b"compact_intseq"](state)
        return info, (first + step * np.arange(length)).astype(np.int32)

    with path.open("rb") as file:
        extension = ".rda" if file.read(2) == b"RD" else ".rds"
    compact = {**parser.DEFAULT_ALTREP_MAP, b"compact_intseq": whole_numbers}
    parsed = parser.parse_file(path, extension=extension, altrep_constructor_dict=compact)
    return RObject(parsed.object, parsed.extra.encoding)


class RObject:
    """One parsed object, with its attributes by name."""

    def __init__(self, parsed: Any, encoding: str | None) -> None:
        while parsed.info.type.name == "REF":
            parsed = parsed.referenced_object
        self.parsed, self.encoding = parsed, encoding
        self.type: str = parsed.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        """Those that are not NULL."""
        listed = RObject(self.parsed.attributes, self.encoding).items() if self.parsed.attributes else []
        return {name: item for name, item in listed if item.type != "NILVALUE"}

    def texts_of(self, attribute: str) -> list[str]:
        """An attribute as text; empty if there is none."""
        found = self.attributes.get(attribute)
        return [] if found is None else ["NA" if text is None else text for text in found.texts()]

    def is_a(self, *classes: str) -> bool:
        """Whether it has one of these classes."""
        return not set(classes).isdisjoint(self.texts_of("class"))

    def items(self) -> list[tuple[str, "RObject"]]:
        """The named members of a list or of a workspace."""
        if self.type == "VEC":
            names = self.texts_of("names") or [""] * len(self.parsed.value)
            return [(name, RObject(item, self.encoding)) for name, item in zip(names, self.parsed.value, strict=True)]
        found, link = [], self
        while link.type == "LIST":
            name = self._text(RObject(link.parsed.tag, None).parsed.value) if link.parsed.tag else None
            member, link = (RObject(part, self.encoding) for part in link.parsed.value)
            found.append((name or "", member))
        return found

    def _text(self, char: Any) -> str | None:
        if char.value is None:
            return None
        is_latin1, is_utf8 = char.info.gp & 4, char.info.gp & 8  # R's marks on a string
        for encoding in () if is_latin1 else ("utf-8",) if is_utf8 else ("utf-8", self.encoding or "cp1252"):
            try:
                return char.value.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return char.value.decode("latin-1")

    def texts(self) -> list[str | None]:
        """A vector as text, with None for NA."""
        if self.type == "STR":
            return [self._text(char) for char in self.parsed.value]
        return [None if np.isnan(number) else f"{number:.15g}" for number in self.numbers()]

    def numbers(self) -> Floats:
        """A vector as floats, with NaN for NA."""
        return np.ma.filled(self._stored().astype(np.float64, copy=False), np.nan)

    def _stored(self) -> Any:
        """bit64 keeps its integers in the bits of doubles, and the smallest for NA."""
        if not self.is_a("integer64"):
            return self.parsed.value
        return np.ma.masked_equal(np.ascontiguousarray(self.parsed.value, np.float64).view(np.int64), -(2**63))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array or of one of the Matrix package's matrices; empty for anything else."""
        size = self.attributes.get("Dim" if self.type == "S4" else "dim")
        return () if size is None else tuple(int(length) for length in size.numbers())

    @property
    def is_frame(self) -> bool:
        """Tibbles and data tables are data frames too."""
        return self.type == "VEC" and self.is_a("data.frame")

    @property
    def is_table(self) -> bool:
        """Whether it is a data frame or a matrix."""
        is_general = self.type == "S4" and self.is_a(*(f"{x}g{form}Matrix" for x in "dln" for form in "CRTe"))
        is_matrix = self.type in (*_NUMBERS, "STR") or is_general or self.is_a("dsCMatrix")
        return self.is_frame or (is_matrix and len(self.shape) == 2)

    def matrix(self) -> Any:
        """A matrix of numbers, dense or sparse as it was."""
        if self.type != "S4":
            return self.numbers().reshape(self.shape, order="F")
        slots = {name: self.attributes[name].parsed.value for name in "ijp" if name in self.attributes}
        places: Any = slots.get("i", slots.get("j"))
        cells = self.attributes["x"].numbers() if "x" in self.attributes else np.ones(len(places))
        if not slots:
            return cells.reshape(self.shape, order="F")
        if "p" not in slots:
            return sp.coo_array((cells, (slots["i"], slots["j"])), shape=self.shape)
        form = sp.csc_array if "i" in slots else sp.csr_array
        matrix = form((cells, places, slots["p"]), shape=self.shape)
        if self.is_a("dsCMatrix"):  # one triangle
            matrix.check_format()
            return matrix + sp.triu(matrix, 1).T + sp.tril(matrix, -1).T
        return matrix

    def names(self) -> tuple[Names, Names]:
        """Of a matrix's rows and columns. The rows of a time series are named by their times."""
        listed = self.attributes.get("Dimnames" if self.type == "S4" else "dimnames")
        axes = [axis for _, axis in listed.items()] if listed else []
        rows, columns = [
            None if axis.type == "NILVALUE" else ["NA" if text is None else text for text in axis.texts()] or None
            for axis in axes
        ] or (None, None)
        return rows or self._times(), columns

    def _times(self) -> Names:
        if "tsp" in self.attributes:
            start, _, frequency = self.attributes["tsp"].numbers()
            return _period_names(start + np.arange(self.shape[0]) / frequency, frequency)
        if not self.is_a("zoo") or (index := self.attributes.get("index")) is None:
            return None
        times = pd.Index(_moments(1e6 * index.numbers(), "us") if self.is_a("xts") else index.column())
        return list(times.astype(str))

    def row_names(self) -> Names:
        """Of a data frame, unless they only count its rows."""
        names = self.attributes["row.names"]
        is_compact = names.type != "STR" and np.isnan(names.numbers()[:1]).any()
        texts = [] if is_compact else self.texts_of("row.names")
        return None if texts == [str(row + 1) for row in range(len(texts))] else texts

    def columns(self, prefix: str = "") -> Iterator[tuple[str, Any, "RObject"]]:
        """Each column's name, values and object. A matrix or a frame within a frame is spread as R prints it."""
        if self.is_frame:
            for name, member in self.items():
                yield from member.columns(f"{prefix}.{name}" if prefix else name)
        elif len(self.shape) == 2 and self.type != "VEC":
            (n_rows, width), cells = self.shape, self.column()
            for j, name in enumerate(self.names()[1] or [str(j + 1) if prefix else "" for j in range(width)]):
                title = name if not prefix else prefix if width == 1 else f"{prefix}.{name}"
                yield title, cells[j * n_rows : (j + 1) * n_rows], self
        else:
            yield prefix, self.column(), self

    @np.errstate(invalid="ignore")  # NA is a signalling NaN
    def column(self) -> Any:
        """A vector in the pandas type that means the same. R stores dates and classes as numbers."""
        if self.is_a("POSIXlt"):
            parts = {name: part.numbers() for name, part in self.items()[:6]}
            months = _moments(12 * (parts["year"] - 70) + parts["mon"], "M").astype("datetime64[s]")
            seconds = (((parts["mday"] - 1) * 24 + parts["hour"]) * 60 + parts["min"]) * 60 + parts["sec"]
            return months + (_moments(seconds, "s") - np.datetime64(0, "s"))
        if self.type == "STR":
            return pd.array(self.texts(), dtype="string")
        if self.type not in _NUMBERS:
            return pd.array(["(list)" if self.type == "VEC" else "(complex)"] * len(self.parsed.value), dtype="string")
        if self.is_a("factor"):
            levels = self.attributes["levels"].texts()
            cells = np.array([None, *levels], dtype=object)[np.nan_to_num(self.numbers()).astype(int)]
            return pd.Categorical(
                cells, [each for each in dict.fromkeys(levels) if each is not None], self.is_a("ordered")
            )
        if self.is_a("Date"):
            return _moments(self.numbers(), "D").astype(object)
        if self.is_a("POSIXct"):
            return _moments(1e6 * self.numbers(), "us")
        if self.is_a("yearmon", "yearqtr"):
            return pd.array(_period_names(self.numbers(), 12 if self.is_a("yearmon") else 4), dtype="string")
        stored = self._stored()
        if stored.dtype.kind == "f" or self.is_a("haven_labelled", "labelled"):
            return self._without_declared_missing()
        array = pd.arrays.BooleanArray if stored.dtype.kind == "b" else pd.arrays.IntegerArray
        return array(np.ma.getdata(stored), np.ma.getmaskarray(stored))

    def _without_declared_missing(self) -> Floats:
        """haven keeps the values that SPSS declares missing, and lists them."""
        numbers = self.numbers()
        if (codes := self.attributes.get("na_values")) is not None:
            numbers = np.where(np.isin(numbers, codes.numbers()), np.nan, numbers)
        if (ends := self.attributes.get("na_range")) is not None:
            low, high = ends.numbers()
            numbers = np.where((low <= numbers) & (numbers <= high), np.nan, numbers)
        return numbers

    def value_labels(self) -> dict[float, str]:
        """As haven, or the foreign package, brings them from SPSS and Stata."""
        labels = self.attributes.get("labels") or self.attributes.get("value.labels")
        if labels is None or self.type not in _NUMBERS or labels.type not in (*_NUMBERS, "STR"):
            return {}
        pairs = zip(labels.texts(), labels.texts_of("names"), strict=False)
        return {float(code): label for code, label in pairs if code is not None and is_number(code)}


def _moments(counts: Floats, unit: str) -> Any:
    """Times since 1970, and NaT outside the years 1 to 9999. Nanoseconds, the default of pandas, end in 2262."""
    first, last = np.array(["0001-01-01", "9999-12-31T23:59:59"], dtype="datetime64[s]").astype(f"datetime64[{unit}]")
    is_known = (first.astype(np.int64) <= counts) & (counts <= last.astype(np.int64))
    moments = np.floor(np.where(is_known, counts, 0)).astype(np.int64).astype(f"datetime64[{unit}]")
    return np.where(is_known, moments, np.datetime64("NaT"))


def _period_names(years: Floats, frequency: float) -> list[Any]:
    """Times in years as 2001, 2001Q1 or 2001-01 where they are such, and otherwise as numbers."""
    steps = np.round(years * frequency)
    if frequency not in _PERIODS or np.nanmin(years) < 1000 or np.nanmax(np.abs(years * frequency - steps)) > 1e-3:
        return [None if np.isnan(year) else f"{year:.10g}" for year in years]
    unit = _PERIODS[int(frequency)]
    return [
        None if np.isnan(step) else str(pd.Period(ordinal=int(step - 1970 * frequency), freq=unit)) for step in steps
    ]
