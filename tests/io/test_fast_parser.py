"""Arrow's parser takes over where the text is clean, and must never change a result."""

import gzip
import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import qspca
from qspca._io.text import delimited, fast
from qspca._io.text.parsing import Parser

HEADER = "id,a,b,note"
ODD_CELLS = ["", " ", "NA", " na", "nan(1)", "inf", "1e999", "0x10", "1_0", "+1", " 2 ", '"3"', '"1,234"', "1d3", "x"]
ODD_LINES = [
    "",
    ",,,",
    "# c,1,2,x",
    HEADER,
    "Total,1,2,",
    "Other,,,",
    'r,1,2,"x\ny"',
    'r,1,2,"x',
    'r,1,2, "x"',
    "r,1,2,5'\"",
]


def outcome(path):
    try:
        table = qspca.read(path, labels="note")
    except qspca.InputError as error:
        return str(error)
    return table.values.tobytes(), table.index, table.labels.tolist(), table.notes


@settings(max_examples=90)
@given(
    st.dictionaries(
        st.integers(0, 39), st.sampled_from([*ODD_LINES, *(f"r,1,{cell},x" for cell in ODD_CELLS)]), max_size=3
    ),
    st.sampled_from(",\t; "),
    st.integers(1, 20),
    st.booleans(),
)
def test_both_parsers_give_the_same_table_notes_and_refusals(write, odd, sep, piece_rows, is_wide):
    lines = [HEADER, *(odd.get(i, f"r{i},{i / 8},{i % 7},u") for i in range(40))]
    if is_wide:  # the numbers come last, so that they are parsed as one column
        lines = [re.sub(r"^([^,]*)(,.*)(,[^,]*)$", r"\1\3\2", line) for line in lines]
    path = write("\n".join(lines).replace(",", sep))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fast, "_WIDE", 1)
        patch.setattr(delimited, "_PIECE_CHARACTERS", 1)
        patch.setattr(delimited, "_PIECE_ROWS", piece_rows)
        quick = outcome(path)
        patch.setattr(delimited.FastParser, "_parse", lambda *_: None)
        assert quick == outcome(path)


@pytest.mark.parametrize(
    "style", [{}, {"quoting": 2, "lineterminator": "\r\n"}, {"sep": ";", "decimal": ","}, {"sep": " "}]
)
def test_clean_text_is_parsed_with_care_only_at_its_end(write, rng, monkeypatch, style):
    frame = pd.DataFrame(rng.normal(size=(300, 3)) ** 9, columns=list("abc")).rename(index="r{}".format)
    frame = frame.mask(frame > 100).assign(ok=frame["a"] > 0)
    sizes, careful = [], Parser.block
    monkeypatch.setattr(Parser, "block", lambda self, rows: sizes.append(len(rows)) or careful(self, rows))
    assert_array_equal(
        qspca.read(write(frame.to_csv(index_label="id", na_rep="NA", **style))).values, frame.astype(float)
    )
    assert sum(sizes) < 10


@pytest.mark.parametrize("style", [{}, {"index": False}, {"sep": ";", "decimal": ",", "lineterminator": "\r\n"}])
def test_a_wide_table_is_parsed_as_one_column(write, rng, monkeypatch, style):
    frame = pd.DataFrame(rng.normal(size=(60, 500)) ** 9).add_prefix("v").rename(index="r{}".format)
    frame = frame.mask(frame > 100)
    sizes, careful = [], Parser.block
    monkeypatch.setattr(Parser, "block", lambda self, rows: sizes.append(len(rows)) or careful(self, rows))
    monkeypatch.delattr(fast.FastParser, "_by_columns")
    table = qspca.read(write(frame.to_csv(**style)))
    assert_array_equal(table.values, frame)
    assert table.index == (tuple(frame.index) if style.get("index", True) else None)
    assert sum(sizes) < 10


def test_more_rows_and_another_encoding_than_the_start_suggests(write, monkeypatch):
    monkeypatch.setattr("qspca._io.text.decoding._QUICK_LOOK", 1)
    monkeypatch.setattr("qspca._io.text.decoding._PIECE", 100)
    text = "id,a\n" + f"{'r' * 200},1\n" * 100 + "".join(f"r{i},2\n" for i in range(20_000)) + "é,3\n"
    for contents in (text.encode("cp1252"), gzip.compress(text.encode())):
        table = qspca.read(write(contents), index="id")
        assert (table.shape, table.values.sum(), table.index[-1]) == ((20_101, 1), 40_103, "é")
