import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import qspca

CLEAN = "name,größe,mass,count\nr1,1.5,1234.5,12\nr2,-2.25,,7\nr3,0.125,987,3400\n"
VALUES = [[1.5, 1234.5, 12], [-2.25, np.nan, 7], [0.125, 987, 3400]]
HEADER, _, BODY = CLEAN.partition("\n")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("table.csv", text)
    return packed.getvalue()


SAVED_OTHERWISE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "aligned decimal commas": GERMAN.replace(";;", ";NA;").replace("name;", "").replace(";", "\t"),
    "spaced": CLEAN.replace(",", ", "),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.split()),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234").replace("3400", "3.400"),
    "thousands spaces": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("3400", '"3,400"'),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "declared separator": f"sep=;\n{GERMAN}",
    "title": f"Survey, spring 2024\n\n{CLEAN}",
    "padded title": f"Survey,,,\nRows,3,,\n,,,\n{CLEAN}",
    "comments": f'# a 5" disk\n# more\n{HEADER}\n# within, too\n{BODY}# the end\n',
    "fence": f"```csv\n{CLEAN}```\n",
    "group names": f",Body,,Other\n{CLEAN}",
    "units": f"{HEADER}\n,cm,kg,-\n{BODY}",
    "totals": f"{CLEAN}Total,-0.625,2221.5,3419\nSource: our survey\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n \n"),
    "separator after data only": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "header one short": CLEAN.removeprefix("name,"),
    "header one short, trailing separator": CLEAN.removeprefix("name,").replace("\n", ",\n"),
    "blank corner": CLEAN.removeprefix("name"),
    "hash corner": CLEAN.replace("name", "#OTU ID"),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "n/a", "?", "NULL", ".", "#N/A")},
}


@pytest.mark.parametrize("contents", SAVED_OTHERWISE.values(), ids=SAVED_OTHERWISE)
def test_ordinary_ways_of_saving_give_the_same_table(write, contents):
    table = qspca.read(write(contents))
    assert table.columns == ("größe", "mass", "count")
    assert table.index == ("r1", "r2", "r3")
    assert_array_equal(table.values, VALUES)
    assert_array_equal(np.vstack(list(qspca.read_chunks(write(contents), chunk_rows=2))), VALUES)


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("windows", "Windows-1252"),
        ("title", "Skipped 1 line above the table, from 'Survey spring 2024'"),
        ("units", "Left out line 2 below the header"),
        ("totals", "Left out line 5, a total"),
        ("comments", "Skipped 2 empty or comment lines within"),
        ("empty rows and columns", "Skipped 6 empty or comment lines within"),
        ("thousands commas", "as in 3,400"),
        ("empty rows and columns", "2 columns with no name and no values"),
    ],
)
def test_what_was_assumed_is_noted(write, way, note):
    assert note in " ".join(qspca.read(write(SAVED_OTHERWISE[way])).notes)


REFUSED = {
    "empty": ("", "is empty"),
    "blank": ("\n \n", "no rows of data"),
    "header only": (HEADER, "a header and no rows"),
    "words": ("a,b\nx,y\nz,w\n", "no column of numbers"),
    "junk": (bytes(range(256)), "binary data"),
    "stray byte": ("größe,höhe\n1,2\n".encode() + b"3,4\xe9\n5,6\n", "line 3 is not utf-8"),
    "pickle": (pickle.dumps([1]), "pickle"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "cut short"),
    "stray word": (CLEAN.replace("987", "n.d."), "line 4, column 'mass': 'n.d.' is not a number"),
    "stray word first": (CLEAN.replace("1.5", "oops"), "line 2, column 'größe': 'oops'"),
    "row of words": (CLEAN.replace("1.5,1234.5,12", "x,x,x"), "line 2, column 'größe': 'x'"),
    "mostly censored": ("a,b\n1,<0.1\n2,<0.1\n3,0.4\n", "line 2, column 'b': '<0.1'"),
    "one per cent": ("a,b\n1,0.5\n2,7%\n", "line 3, column 'b': '7%'"),
    "one without per cent": ("a,b\n1,5%\n2,7%\n3,0.5\n", "line 4, column 'b': '0.5' lacks the %"),
    "underscore": (CLEAN.replace("987", "9_87"), "'9_87' is not a number"),
    "infinite": (CLEAN.replace("987", "-inf"), "line 4, column 'mass': '-inf' is infinite"),
    "overflow": ("a,b\n1,2\n3,1e999\n", "line 3, column 'b': '1e999' is infinite"),
    "short row": (CLEAN.replace(",3400", ""), "line 4 has 3 fields where the table has 4"),
    "short first row": ("a,b,c\n1,2\n3,4,5\n6,7,8\n", "line 2 has 2 fields"),
    "long row": ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3 has 3 fields"),
    "long last row": ("a,b\n1,2\n3,4,5\n", "line 3 has 3 fields"),
    "unquoted decimal commas": ("a,b\n1,5,2,5\n3,5,4,5\n", "line 1 names 2 columns but the rows below have 4"),
    "open quote": (CLEAN.replace("r2", '"r2'), "line 3: a quotation mark is never closed"),
    "two open quotes": (CLEAN.replace("r2", '"r2').replace("r3", '"r3'), "line 3: a quotation mark"),
    "ambiguous comma": ("a\tb\n1,234\t5\n2,500\t6\n", "line 2, column 'a': '1,234' is ambiguous"),
    "ambiguous point": ("a;b\n987;5\n1.234;6\n", "line 3, column 'a': '1.234' is ambiguous"),
    "two marks": ("a;b\n1,5;2,5\n3,5;4.5\n", "line 3, column 'b': '4.5' does not fit the decimal comma"),
    "header or data": ("5,oops,1\n4,2,6\n3,8,2\n", "may be a header or data"),
}


@pytest.mark.parametrize(("contents", "message"), REFUSED.values(), ids=REFUSED)
def test_faults_are_named(write, refusal, contents, message):
    assert message in refusal(write(contents))


def test_missing_file_and_folder(write, refusal, tmp_path):
    write(CLEAN)
    assert "did you mean 'table.csv'?" in refusal(tmp_path / "tabel.csv")
    assert "There is no file" in refusal(tmp_path / "no" / "such.csv")
    assert "is a folder" in refusal(tmp_path)


def test_options_settle_what_the_file_cannot(write):
    ambiguous = write("a;b\n1,234;5\n2,500;6\n")
    assert qspca.read(ambiguous, decimal=",").values[:, 0].tolist() == [1.234, 2.5]
    assert qspca.read(ambiguous, decimal=".").values[:, 0].tolist() == [1234, 2500]
    assert qspca.read(write("вес,рост\n1,2\n".encode("cp1251")), encoding="cp1251").columns == ("вес", "рост")
    assert qspca.read(write("a:b\n1:2\n"), sep=":").values.tolist() == [[1, 2]]
    assert qspca.read(write("7,3\n1,2\n"), header=True).columns == ("7", "3")
    assert qspca.read(write("0,1,2,3\n4,1,7,2\n"), header=False).shape == (2, 4)


@pytest.mark.parametrize(
    ("contents", "columns"),
    [
        (",0,1\n0,0.5,0.25\n1,0.75,0.5\n", ("0", "1")),
        ("0,1,2\n0.5,0.1,0.3\n0.2,0.9,0.4\n", ("0", "1", "2")),
        ("sample,2019,2020\na,5,3\nb,2,8\n", ("2019", "2020")),
        ("400\t402\na\t0.5\t0.25\nb\t0.1\t0.2\n", ("400", "402")),
        ("country,2019,2020\nu,500,100\nv,300,900\n", ("2019", "2020")),
        ("# u v\n1 2\n3 4\n", ("u", "v")),
        ("sample,Na\na,1\nb,2\n", ("Na",)),
        ("PAR1,PAR2\n1,2\n3,4\n", ("PAR1", "PAR2")),
        ('"a,b","c\nd"\n1,2\n3,4\n', ("a,b", "c d")),
        ("a,a,a.1,\n1,2,3,4\n5,6,7,8\n", ("a", "a.2", "a.1", "x3")),
        ("height\n1,5\n2,25\n", ("height",)),
    ],
)
def test_headers(write, contents, columns):
    table = qspca.read(write(contents))
    assert (table.columns, table.named, table.shape[0]) == (columns, True, 2)


@pytest.mark.parametrize(
    ("contents", "values"),
    [
        ("5,1,3\n2,8,4\n", [[5, 1, 3], [2, 8, 4]]),
        (",1.5,2\n3,4,1\n", [[np.nan, 1.5, 2], [3, 4, 1]]),
        ("5,1,3", [[5, 1, 3]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        ("a,?,?\nb,1,2\nc,4,3\n", [[np.nan, np.nan], [1, 2], [4, 3]]),
        ("#1,5,2\n#2,1,2\n", [[5, 2], [1, 2]]),
    ],
)
def test_no_header(write, contents, values):
    table = qspca.read(write(contents))
    assert not table.named
    assert_array_equal(table.values, values)


def test_columns_that_start_empty_are_judged_by_their_later_cells(write):
    table = qspca.read(write("a,remark,,never\n" + "1,,,\n" * 1500 + "2,odd,7,\n"))
    assert table.columns == ("a", "x2", "never")
    assert_array_equal(table.values[-1], [2, 7, np.nan])


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    table = qspca.read("-")
    assert table.source == "standard input"
    assert_array_equal(table.values, VALUES)


@given(
    arrays(float, st.tuples(st.integers(1, 6), st.integers(2, 5)), elements=st.floats(allow_infinity=False)),
    st.sampled_from([",.", "\t.", " .", ";,"]),
    st.booleans(),
)
def test_every_float_comes_back_exactly(tmp_path, values, marks, index):
    path = tmp_path / "floats.csv"
    frame = pd.DataFrame(values).add_prefix("v")
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=index, index_label="id", na_rep="NA")
    assert_array_equal(qspca.read(path, decimal=marks[1]).values, values)


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*',;\t"#. -\n\n', "1", "2.5", "a", "id", "NA", "Total", "1,2\n"]), max_size=25))
def test_any_text_is_read_or_refused_in_one_line(write, pieces):
    try:
        table = qspca.read(write("".join(pieces)))
    except qspca.InputError as error:
        lines = str(error).splitlines()
    else:
        lines = [repr(table)]
        assert table.shape[1] == len(set(table.columns))
    assert len(lines) == 1
