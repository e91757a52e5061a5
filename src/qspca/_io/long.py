"""Long tables, which have a row for each sample and variable, and how one is made wide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qspca._arrays import Indices
from qspca._errors import InputError
from qspca._io.cells import Spelling, infer_spelling
from qspca._io.names import counted, left_out, require_known
from qspca._io.options import Options, flag
from qspca._runtime import memory
from qspca._table.answers import Coding

_BYTES_PER_CELL = 40  # its row in the long table, and its value as an array, as a column and as the result
_SPELLINGS_SEEN, _SPELLINGS_PER_VOTE = 5000, 50


@dataclass(frozen=True)
class Widened:
    """A column of the samples' names, then those that describe the samples, then one for each variable."""

    table: pa.Table
    sample_columns: Sequence[str]
    about_samples: Sequence[str]
    spelling: Spelling


@dataclass(frozen=True)
class Key:
    """Each row's place among the distinct cells of a column, in their order of appearance."""

    places: Indices
    labels: list[str]

    @classmethod
    def of(cls, *arrays: Any) -> "Key":
        """Of one column, or of several taken together. Blanks around a cell do not count."""
        cells = _plain(arrays[0]).dictionary_encode(null_encoding="encode")
        texts = ["" if cell is None or cell != cell else _text(cell) for cell in cells.dictionary.to_pylist()]
        merged, labels = pd.factorize(np.array(texts, dtype=object))
        first = cls(merged[cells.indices.to_numpy()], list(labels))
        if len(arrays) == 1:
            return first
        rest = cls.of(*arrays[1:])
        places, pairs = pd.factorize(first.pairs_with(rest))
        parts = (divmod(pair, len(rest.labels)) for pair in pairs)
        return cls(places, [f"{first.labels[i]} {rest.labels[j]}".strip() for i, j in parts])

    def pairs_with(self, other: "Key") -> Indices:
        return self.places.astype(np.int64) * len(other.labels) + other.places


def is_long(names: Sequence[str], options: Options, source: str, notes: list[str]) -> bool:
    """Whether the table is to be made wide. A model of a long table also scores one that is wide already."""
    if options.long and options.columns and options.long[2] not in names and set(options.columns) & set(names):
        notes.append(f"Read {source} as a wide table, since it has no column {options.long[2]!r} of values.")
        return False
    return bool(options.long)


def widened(table: pa.Table, source: str, options: Options, notes: list[str], sep: str | None) -> Widened:
    """A row for each sample. The other columns that have one value for each sample are kept, as annotations."""
    names, value = table.column_names, options.long[2]
    of_samples, of_variables = (
        [name] if name in names else [part.strip() for part in name.split("+")] for name in options.long[:2]
    )
    require_known([*of_samples, *of_variables, value], names, source, f"among its columns, for {flag('long')}")
    if not len(table):
        raise InputError(f"{source} has a header and no rows of data; check the step that wrote it.")
    samples, variables = (_naming_key(table, columns, source) for columns in (of_samples, of_variables))
    n, d = len(samples.labels), len(variables.labels)
    used = {*of_variables, value, *(of_samples if len(of_samples) == 1 else ())}
    others = {name: Key.of(table[name]) for name in names if name not in used and not table[name].type.num_fields}
    n_copies = _count_copies(samples, variables, table[value], others, source, options.long)
    cure = f"check that {flag('long')} names the sample, the variable and the value, in that order"
    memory.require(_BYTES_PER_CELL * n * d, f"Making {source} wide ({n:,} x {d:,})", cure)
    rows = np.full((d, n), -1)
    rows[variables.places, samples.places] = np.arange(len(table))

    first_rows = np.unique(samples.places, return_index=True)[1]
    about = [name for name, key in others.items() if (key.places == key.places[first_rows][samples.places]).all()]
    varying = [name for name in names if name not in {*used, *about}]
    if asked := [name for name in options.described_by if name in varying]:
        raise InputError(
            f"{source} has several values of {asked[0]!r} for one sample, so it cannot describe the samples; if each "
            f"is a sample of its own, pass {_with_sample_column(options.long, asked[0])}."
        )
    notes.append(f"Made the long table wide: {counted(n, 'sample')} by {counted(d, 'variable')}, from {value!r}.")
    if n_copies:
        notes.append(f"Took each value once, where {counted(n_copies, 'row')} only repeat it for the same pair.")
    if n_absent := n * d - len(table) + n_copies:
        notes.append(f"Read as missing {counted(n_absent, 'pair')} of a sample and a variable that no row holds.")
    if varying:
        notes.append(left_out(varying, "column", "with several values for a sample"))
    columns, spelling = _variables(table[value], rows, options, sep, notes)
    described = [table[name].take(first_rows) for name in about]
    wide = pa.table([pa.array(samples.labels), *described, *columns], [options.long[0], *about, *variables.labels])
    return Widened(wide, of_samples, about, spelling)


def _plain(array: Any) -> pa.Array:
    """In one piece, and with a category's labels in place of its codes."""
    return (array.cast(array.type.value_type) if pa.types.is_dictionary(array.type) else array).combine_chunks()


def _text(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _naming_key(table: pa.Table, columns: Sequence[str], source: str) -> Key:
    key = Key.of(*(table[name] for name in columns))
    if "" in key.labels:
        row = int(np.argmax(key.places == key.labels.index(""))) + 1
        raise InputError(
            f"{source} has no {columns[0]!r} in row {row} of its data, so that value has no place; fill it in, or "
            "remove the row."
        )
    return key


def _count_copies(
    samples: Key, variables: Key, values: Any, others: dict[str, Key], source: str, long: Sequence[str]
) -> int:
    """The rows that repeat a pair with the same value. A pair with two values is refused, naming what differs."""
    pairs = samples.pairs_with(variables)
    is_repeat = pd.Index(pairs).duplicated()
    if not is_repeat.any():
        return 0
    cells, written = pd.factorize(pairs)[0], Key.of(values)
    repeats = np.flatnonzero(is_repeat & ~pd.Index(cells * len(written.labels) + written.places).duplicated())
    if not len(repeats):
        return int(is_repeat.sum())
    row = repeats[0]
    telling = [name for name, key in others.items() if pd.Index(cells * len(key.labels) + key.places).is_unique]
    cure = "keep one row for each pair, or average them first"
    if telling:
        name = min(telling, key=lambda name: len(others[name].labels))
        cure = f"if {name!r} tells samples apart, pass {_with_sample_column(long, name)}, and otherwise {cure}"
    raise InputError(
        f"{source} has more than one value for {long[0]} {samples.labels[samples.places[row]]!r} and {long[1]} "
        f"{variables.labels[variables.places[row]]!r}, in rows {np.argmax(pairs == pairs[row]) + 1} and {row + 1} of "
        f"its data ({counted(len(repeats), 'repeated row')} in all); {cure}."
    )


def _with_sample_column(long: Sequence[str], name: str) -> str:
    return flag("long", f"{long[0]}+{name},{long[1]},{long[2]}")


def _variables(
    values: Any, rows: Indices, options: Options, sep: str | None, notes: list[str]
) -> tuple[list[Any], Spelling]:
    """Each variable's cells from its `rows`. Text becomes numbers where all of it can, and is otherwise left as is."""
    spelling = Spelling(options.na_values, settled=True)

    def taken(array: Any, places: Indices) -> Any:
        return array.take(pa.array(places, mask=places < 0))

    if getattr(values.type, "ordered", False) or not pc.count(values).as_py():
        return [taken(values, places) for places in rows], spelling
    values = _plain(values)
    if not (pa.types.is_string(values.type) or pa.types.is_large_string(values.type)):
        return [taken(values, places) for places in rows], spelling
    key = Key.of(pa.chunked_array([values]))
    seen = key.labels[:: max(len(key.labels) // _SPELLINGS_SEEN, 1)]
    votes = (seen[start : start + _SPELLINGS_PER_VOTE] for start in range(0, len(seen), _SPELLINGS_PER_VOTE))
    spelling = infer_spelling(votes, options.na_values, options.decimal, sep or ",", notes)
    given = Coding.of(options.codes)
    # None may be an answer, which only the variable's other cells can tell.
    is_word = [
        label.lower() == "none" or bool(options.codes and given.listed(label) is not None) for label in key.labels
    ]
    numbers = [None if word else spelling.value(label) for label, word in zip(key.labels, is_word, strict=True)]
    is_unread = np.append(np.array([number is None for number in numbers])[key.places], False)
    cells = np.append(np.array(numbers, dtype=float)[key.places], np.nan)
    return [taken(values, places) if is_unread[places].any() else pa.array(cells[places]) for places in rows], spelling
