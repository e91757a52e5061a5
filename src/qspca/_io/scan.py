"""What every format's reader hands on: the file's own rows and columns, not yet turned or transformed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qspca._io.cells import Spelling


@dataclass(frozen=True)
class Block:
    values: Any
    index: Sequence[str] | None = None
    annotations: Mapping[str, list[str]] = field(default_factory=dict)


@dataclass
class Scan:
    """A file whose columns are known and whose rows are yet to be read.

    `blocks` reads the rows from the top, so many at a time, and adds what it finds on the way to the list of notes
    it is given. A format that loads at once has `whole` instead, or as well.
    """

    columns: list[str]
    named: bool
    notes: list[str]
    most_rows: int  # an upper bound, or an estimate when only the start of the file was surveyed
    blocks: Callable[[int, list[str]], Iterator[Block]] | None = None
    whole: Block | None = None
    count_rows: Callable[[], int] | None = None  # exact, where `most_rows` is not
    variables_in_rows: bool = False
    set_aside: Sequence[str] = ()  # the file's other columns
    annotations: Mapping[str, Any] = field(default_factory=dict)  # of all the samples: lists of text, or arrays
    annotation_columns: Sequence[str] = ()  # those that come with each block instead
    identifiers: Sequence[str] = ()  # annotations that are text even if written in digits
    spelling: Spelling | None = None  # of the numbers among annotations
