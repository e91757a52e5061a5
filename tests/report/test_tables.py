"""The CSV writer, against the standard library's reader."""

import csv

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qspca._report import tables
from qspca._text import spreadsheet_text

TEXT = st.text(' ,"\r\n=-1aé', max_size=4)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(TEXT, st.floats(), st.none() | st.integers(-9, 9), st.booleans()), max_size=5), TEXT)
@example([("a", 1.0, 1, True), ("a", -0.0, None, False), ("", 1e300, 2, False)], "=title")
def test_every_cell_reads_back(tmp_path_factory, rows, title):
    frame = pd.DataFrame(rows, columns=[title, "x", "n", "is"]).astype({"x": float, "n": "Int64", "is": bool})
    tables.write_csv(frame, path := tmp_path_factory.getbasetemp() / "table.csv")
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *lines = csv.reader(file)
    assert header == [spreadsheet_text(title), "x", "n", "is"]
    wanted = [[spreadsheet_text(text), "" if n is None else str(n), str(flag)] for text, _, n, flag in rows]
    assert [[text, n, flag] for text, _, n, flag in lines] == wanted
    np.testing.assert_array_equal([float(line[1] or "nan") for line in lines], frame.x)
    assert not any(line[1].lstrip("-").isdecimal() for line in lines)


def test_blocks_of_rows_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 6)
    frame = pd.DataFrame({"name": list("abcdefgh"), "x": np.arange(8) / 4})
    tables.write_csv(frame, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes().decode() == frame.to_csv(index=False, lineterminator="\r\n")
