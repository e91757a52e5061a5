"""One refusal for all of a file's faults, and the cells that are read although they are no plain numbers."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qspca
from qspca._cli import main

FAULTY = """id,a,b,c,d,e,f
s1,1,n.d.,3,(2),<0.1,1
s2,2,3,BDL,1,0.5,2
s3,n.d.,4,5 p,2,<0.2,3
s4,4,5,6,(3),1,inf
s5,3,2,1,1,2,5
"""


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_one_message_names_every_column_and_its_command_cures_them(write, refusal, tmp_path, form):
    path, tidy = write(FAULTY), tmp_path / "tidy.csv"
    if form == "parquet":
        pd.read_csv(path, dtype=str).to_parquet(path)
    message = refusal(path)
    assert all(repr(name) in message for name in "abcdefp")
    main([*shlex.split(message.partition("qspca ")[2]), "--out", str(tidy)])
    expected = pd.read_csv(write(FAULTY.replace(" p", "")), index_col=0).drop(columns="d")
    assert_array_equal(qspca.read(tidy).values, expected.apply(pd.to_numeric, errors="coerce").replace(np.inf, np.nan))


def test_lines_of_the_wrong_length_and_unknown_scales_are_in_the_same_message(write, refusal):
    rows = [f"{i % 7},{','.join(['hot', 'cold'][i // j % 2] for j in (1, 2, 3))},x,y,x" for i in range(12)]
    rows[2], rows[5], rows[8] = "1,hot", rows[5].replace("5", "five"), "2,cold"
    message = refusal(write("\n".join(["n,a,b,c,d,e,f", *rows, "1,hot,hot,hot,y,x,y"])))
    assert all(part in message for part in ("line 4 has 2", "too: 10", "'five'", "'cold=?,hot=?'", "'x=?,y=?'"))


def test_a_stream_gives_no_chunk_with_a_fault_in_it(write):
    seen = []
    chunks = qspca.read_chunks(write("a,b\n" + "1,2\n" * 5000 + "x,2\n" + "1,2\n" * 900 + "1,y\n"), chunk_rows=100)
    with pytest.raises(qspca.InputError, match=r"--na-value x --na-value y"):
        seen.extend(chunk.values for chunk in chunks)
    assert np.isfinite(np.vstack(seen)).all()


def test_every_refusal_points_to_the_same_reading(write, refusal):
    path = write("a;b\n1;2\n", "my table.csv")
    assert refusal(path, sep=";", drop="z").endswith(f"qspca read {shlex.quote(str(path))} --drop z --sep ';'")


@pytest.mark.parametrize("cell", ["3.83 p", "3.83p", "3.83 bep", "3.83**", "3.83 (e)", "3.83[r]", "3.83†", "3.83E"])
@pytest.mark.parametrize("mark", ".,")
def test_a_flag_is_taken_off_with_a_note(write, cell, mark):
    table = qspca.read(write(f"geo;u;v;w\nAT;{cell};: c;{cell}\nBE;1.5;:;{cell}\nCH;2;4.5;:\n".replace(".", mark)))
    assert_array_equal(table.values, [[3.83, np.nan, 3.83], [1.5, np.nan, 3.83], [2, 4.5, np.nan]])
    assert "Read 3 values without the flags" in table.notes[-1]


@pytest.mark.parametrize("cell", ["3 k", "3.8M", "3.8 kg", "3 sec", "3a"])
def test_a_multiplier_or_a_unit_is_no_flag(write, refusal, cell):
    assert repr(cell) in refusal(write(f"u,v\n1,2\n{cell},4\n5,6\n"))


def test_times_in_a_header_or_a_column_of_labels_are_no_flagged_values(write):
    table = qspca.read(write("x,1 d,2 d,day\n1,2,3,0.5 d\n4,5,7,1.5 d\n3,1,2,0.5 d\n"))
    assert table.columns == ("x", "1 d", "2 d")


def test_a_sign_that_every_cell_carries_is_taken_off(write):
    table = qspca.read(write('share,price\n5.5%,"$1,200.50"\nNA,-$3.25\n7 %,$4\n'))
    assert_array_equal(table.values, [[5.5, 1200.5], [np.nan, -3.25], [7, 4]])


def test_a_column_of_mostly_words_is_left_out_until_they_are_explained(write):
    path = write("a,b\n" + "".join(f"{i % 4},{'not yet' if i % 3 else i}\n" for i in range(12)))
    table = qspca.read(path)
    assert (table.columns, table.notes[0].is_serious) == (("a",), True)
    assert qspca.read(path, na_values="not yet").columns == ("a", "b")


def test_digits_that_are_stored_as_text_are_left_out_unless_most_numbers_are(write):
    frame = pd.DataFrame({"zip": ["10115", "80331", "10115"], "a": [1, 2, 4], "b": [3, 1, 2], "c": ["1", "?", "2"]})
    frame.assign(d=[2, 2, 1]).to_parquet(path := write(""))
    assert qspca.read(path).columns == tuple("abcd")
    assert qspca.read(path, keep="zip").shape == (3, 5)
    frame.astype(str).to_parquet(path)
    assert qspca.read(path).columns == tuple(frame)


def test_drop_takes_patterns_and_a_first_column_that_counts_names_the_rows(write, rng):
    frame = pd.DataFrame(rng.integers(5, size=(25, 4)), columns=["q1", "Age?", "TIME1", "TIME2"])
    table = qspca.read(write(frame.to_csv(index_label="番号")), drop=["TIME*", "Age?"])
    assert (table.columns, table.index[-1]) == (("q1",), "24")


def test_lists_in_cells_do_not_pass_for_the_separator(write):
    rows = [
        f"{pets},{a},Never,Often" for pets in ("cat;dog;ape", "cat;dog", "dog;eel;ape") for a in ("Rarely", "Always")
    ]
    assert qspca.read(write("\n".join(["pets,a,b,c", *rows]))).columns == tuple("abc")


def test_times_that_a_spreadsheet_wrote_as_days_are_no_variable(write, rng):
    frame = pd.DataFrame({"a": 45_000 + rng.random(9), "início": 45_000 + rng.integers(10**6, size=9) / 86_400})
    assert qspca.read(write(frame.to_csv(index=False))).columns == ("a",)


def test_keys_that_every_row_shares_are_no_part_of_a_name(write):
    path = write("freq,unit,geo\\year\t2020\t2021\nA,PC,AT\t1.5 p\t2\nA,PC,BE\t:\t3.5\nA,PC,CH\t4\t1\n")
    assert qspca.read(path, transpose=True).columns == ("AT", "BE", "CH")
    assert qspca.read(path, transpose=True, columns="A,PC,CH").values.tolist() == [[4], [1]]
