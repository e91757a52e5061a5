"""Readers: from the file a user has to a table of samples by variables.

`formats` picks a reader, which gives a `Scan`: the file's own rows and columns. For tables with named columns,
`roles` decides which are data, from `column_kinds`, the `known` layouts and the general check in `unlike`. `shaping`
then turns, cuts and annotates the rows, whole (`reading`) or in chunks (`streaming`).

`coding` turns answers in words into numbers, asking `ordering` where only the data can tell their order. `conversion`
reads every other cell that is no plain number, and gathers those that it cannot into one `refusal`. `long` makes a long
table wide before its roles are given, and `printed` finds correlations as papers print them. `hints` only adds notes.

A new tool's layout is a line in ``layouts.toml``. A new format is a signature in `source` and a reader in `formats`.
"""

from qspca._io.reading import read
from qspca._io.streaming import read_chunks, should_stream

__all__ = ["read", "read_chunks", "should_stream"]
