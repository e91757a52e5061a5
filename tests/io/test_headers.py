"""Headers of several rows or of numbers, several tables in a file, and the options that overrule each guess."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qspca

VALUES = np.random.default_rng(1).normal(size=(12, 4)).round(2)
DATES = [f"2021-03-{day:02}" for day in range(1, 13)]
MONTHS = range(200101, 200113)
LEAVES = [f"leaf{i}" for i in range(12)]
ABCD = ("a", "b", "c", "d")


def rows(labels, values=VALUES):
    return pd.DataFrame(values, index=labels).to_csv(header=False, lineterminator="\n")


HEADERS = {
    "FRED-MD": ("sasdate,a,b,c,d\nTransform:,5,5,2,1\n" + rows(DATES), ABCD),
    "FRED-QD": ("sasdate,a,b,c,d\nfactors,0,1,1,0\ntransform,5,5,2,1\n" + rows(DATES), ABCD),
    "codes above months": (",a,b,c,d\nkind,5,5,2,1\n" + rows(MONTHS), ABCD),
    "limits above samples": ("id,a,b,c,d\nlimit,900,500,800,700\n" + rows(LEAVES), ABCD),
    "named units": ("id,a,b,c,d\nunits,cm,cm,cm,kg\n" + rows(LEAVES), ABCD),
    "two axes": ("Wavelength (nm),1,2,3,4\nWavenumber (1/cm),9,8,7,6\n" + rows(LEAVES), ("1", "2", "3", "4")),
    "maturities": ("Date,0.25,0.5,1,30\n" + rows(DATES, np.sort(VALUES)), ("0.25", "0.5", "1", "30")),
    "stations": ("when,703,12,55,9\n" + rows(DATES), ("703", "12", "55", "9")),
    "Qualtrics": (
        'StartDate,a,b,c,d\nStart Date,"Tea,\nor not?",Cake?,Jam?,2\n'
        + ",".join(f'"{{""ImportId"":""{name}""}}"' for name in "sabcd")
        + "\n"
        + rows(DATES),
        ABCD,
    ),
    "SurveyMonkey": (
        "Respondent ID,Like?,,Own?,Age\n,Tea,Jam,Response,Response\n" + rows(range(1001, 1013)),
        ("Like? Tea", "Like? Jam", "Own? Response", "Age Response"),
    ),
    "yfinance": (
        "Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,\n" + rows(DATES),
        ("Close A", "Close B", "Volume A", "Volume B"),
    ),
    "yfinance, one ticker": ("Price,a,b,c,d\nTicker,A,A,A,A\nDate,,,,\n" + rows(DATES), ABCD),
    "merged cells": (",left,,right,\nid,x,y,x,y\n" + rows(LEAVES), ("left x", "left y", "right x", "right y")),
    "World Bank": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n"Country Name","Country Code",'
        '"Indicator Name","Indicator Code","1960","1961","1962","1963",\n'
        + "".join(
            f'"{row}",\n'.replace(",", '","C","GDP, real","NY",', 1).replace('",\n', ",\n")
            for row in rows(LEAVES).split()
        ),
        ("1960", "1961", "1962", "1963"),
    ),
    "numbered level": ("kind,x,x,y,y\nrep,1,2,1,2\n" + rows(LEAVES), ("x 1", "x 2", "y 1", "y 2")),
    "masses": ("name,101.5,88.2,340.1,77.7\n" + rows(LEAVES), ("101.5", "88.2", "340.1", "77.7")),
    "numbers above the names": (",A,A,B,B\n,1,2,3,4\nid,a,b,c,d\n" + rows(LEAVES), ABCD),
    "prose above aligned columns": (
        "This file was made in 2023 by one program from many others.\n\na b c d\n" + rows(MONTHS).replace(",", "  "),
        ABCD,
    ),
    "instrument log below": ("id,a,b,c,d\n" + rows(LEAVES) + "\nleaf0,\nOperator:\nMode,Abs\nSpeed,600\n", ABCD),
    "second table of other years": (
        f"land,2001,2002,2003,2004\n{rows(LEAVES)}\nland,2005,2006,2007,2008\n{rows(LEAVES)}",
        ("2001", "2002", "2003", "2004"),
    ),
    "settings above": ("Range,400,4000\nScans,32,1\nGain,1,2\n\nid,a,b,c,d\n" + rows(LEAVES), ABCD),
    "statistics below": ("id,a,b,c,d\n" + rows(LEAVES) + "Mean,1,2,3,4\nSD,1,1,1,1\nMax,5,5,5,5\n", ABCD),
    "remark with commas below": ("id,a,b,c,d\n" + rows(LEAVES) + "\nSource: ours, and theirs\n", ABCD),
    "files joined": (
        "id,a,b,c,d\n" + rows(LEAVES[:5], VALUES[:5]) + "id,a,b,c,d\n" + rows(LEAVES[5:], VALUES[5:]),
        ABCD,
    ),
    "second table": (
        f"Returns, by month.\n\n Plain\n,a,b,c,d\n{rows(MONTHS)}\n Other\n,a,b,c,d\n{rows(MONTHS, -VALUES)}",
        ABCD,
    ),
    "narrower table": (f",a,b,c,d\n{rows(MONTHS)}\n,e,f\n{rows(range(40), np.ones((40, 2)))}", ABCD),
    "table after a title": (f",a,b,c,d\n{rows(MONTHS)}Annual,,,,\n,e,f,g,h\n{rows(MONTHS, -VALUES)}", ABCD),
}


@pytest.mark.parametrize(("text", "columns"), HEADERS.values(), ids=HEADERS)
def test_the_data_are_found_below_and_above_what_is_not(write, text, columns):
    table = qspca.read(write(text))
    assert table.columns == columns
    assert_array_equal(np.sort(table.values), np.sort(VALUES))
    assert_array_equal(np.vstack(list(qspca.read_chunks(write(text), chunk_rows=2))), table.values)


def test_the_note_on_a_second_table_says_how_to_read_it(write):
    path = write(HEADERS["second table"][0])
    assert "--skip-rows 17 " in qspca.read(path).notes[-1]
    assert_array_equal(qspca.read(path, skip_rows=17).values, -VALUES)


def test_a_row_of_codes_comes_back(write):
    path = write(HEADERS["FRED-MD"][0])
    assert "--keep 'Transform:'" in qspca.read(path).notes[0]
    for options in ({"keep": "Transform:"}, {"header_rows": 1}):
        assert qspca.read(path, **options).values[0].tolist() == [5, 5, 2, 1]


def test_a_row_of_codes_with_its_label_last_or_without_one(write):
    frame = pd.DataFrame([[5, 5, 2, 1, 1], *np.c_[VALUES, VALUES[:, 0]]]).add_prefix("v")
    assert qspca.read(write(frame.assign(day=["code", *DATES]).to_csv(index=False))).shape == (12, 5)
    assert "--header-rows 2" in qspca.read(write(frame.to_csv(index=False))).notes[-1]


@pytest.mark.parametrize("first", ["control,0,0,0,0", "control,0.5,1.5,-1,2", "leaf99,900,500,800,700"])
def test_an_unusual_first_sample_stays(write, first):
    assert qspca.read(write(f"id,a,b,c,d\n{first}\n{rows(LEAVES)}")).shape == (13, 4)


def test_classes_in_digits_above_the_genes_become_an_annotation(write):
    table = qspca.read(write("gene,a,b,c,d\nclass,0,0,1,1\n" + rows(LEAVES)), transpose=True, labels="class")
    assert (table.shape, table.labels.tolist()) == ((4, 12), ["0", "0", "1", "1"])


def test_a_repeated_sample_keeps_every_name(write):
    names = [*LEAVES[:11], "leaf10"]
    table = qspca.read(write("plant,a,b,c,d\n" + rows(names)))
    assert table.index == tuple(names)
    assert "'leaf10'" in table.notes[-1]
    assert qspca.read(write("kind,a,b,c,d\n" + rows(["u", "v"] * 6))).index is None


@pytest.mark.parametrize("transpose", [False, True])
def test_options_overrule_each_guess_and_travel(write, transpose):
    path = write(
        "1,2,3,4,5,6\n" + "a,b,bb,key,z,bad\n7,8,9,10,11,12\n" + "1,2,3,k1,4,5%\n5,6,7,k2,8,6%\n4,4,4,k3,4,1%\n"
    )
    table = qspca.read(
        path, skip_rows=1, header_rows=2, index="key", select=["a", "b", "b?"], drop="k3", transpose=transpose
    )
    expected = pd.DataFrame([[1, 2, 3], [5, 6, 7]], dtype=float, index=["k1", "k2"], columns=["a", "b", "bb"])
    pd.testing.assert_frame_equal(table.to_frame(), expected.T if transpose else expected)
    again = qspca.read(path, columns=table.columns, **json.loads(json.dumps(table.options)))
    pd.testing.assert_frame_equal(again.to_frame(), table.to_frame())


def test_select(write, refusal, tmp_path):
    path = write("Protein IDs,Mol. weight [kDa],iBAQ s1,iBAQ s2,LFQ intensity s1\nP1,1,2,3,4\nP2,5,6,7,8\nQ1,1,1,1,1\n")
    table = qspca.read(path, transpose=True, select=["iBAQ *", "P?"])
    assert (table.index, table.columns, table.values.tolist()) == (
        ("iBAQ s1", "iBAQ s2"),
        ("P1", "P2"),
        [[2, 6], [3, 7]],
    )
    assert "--select 'ibaq*' (select= in Python) fits no column" in refusal(path, transpose=True, select="ibaq*")
    assert qspca.read(write("m [kg],m k,n\n1,2,3\n4,5,6\n"), select="m [kg]").columns == ("m [kg]",)
    np.save(tmp_path / "a.npy", np.eye(12))
    assert qspca.read(tmp_path / "a.npy", select="x1*").columns == ("x1", "x10", "x11")


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,,\nb,0.5,1,\nc,0.2,0.1,1\n",
        ",a,b,c\na,1\nb,0.5,1\nc,0.2,0.1,1\n",
        "a b c\na 1\nb 0.5 1\nc 0.2 0.1 1\n",
        "1\n0.5 1\n0.2 0.1 1\n",
        ",a,b,c\na,1,0.5,0.2\nb,,1,0.1\nc,,,1\n",
        ",a,b,c\na,1,0,0\nb,0.5,1,0\nc,0.2,0.1,1\n",
        ",a,b,c\na,-,,\nb,.5,-,\nc,.2,.1,-\n",
    ],
)
def test_one_triangle_gives_the_whole_matrix(write, text):
    table = qspca.read(write(text), covariance=True, n_samples=50)
    assert table.values.tolist() == [[1, 0.5, 0.2], [0.5, 1, 0.1], [0.2, 0.1, 1]]


@pytest.mark.parametrize(
    ("cells", "sep", "last"),
    [
        (["1", "2", "1,3"], ",", None),
        (["3", "4", "4,1"], "\t", None),
        (["1", "1,2,4", "2"], ";", None),
        (["1", "2", "3;1"], ",", None),
        (["1", "2", "1,5"], ";", 1.5),
        (["3,2", "0,7", "1,3"], ",", 1.3),
    ],
)
def test_a_list_of_choices_is_no_number(write, cells, sep, last):
    path = write(pd.DataFrame({"q": [3, 1, 2] * 3, "pets": cells * 3}).to_csv(sep=sep, index=False))
    table = qspca.read(path)
    if last is None:
        assert (table.columns, "'pets'" in table.notes[0]) == (("q",), True)
    else:
        assert table.values[-1, 1] == last


@pytest.mark.parametrize(
    ("scale", "codes"),
    [(1, [-99.99]), (25, [-99.99]), (1, [-1234.5]), (1, [1e20]), (0, [9]), (0, [98, 99]), (0, [-8, -9])],
)
def test_a_repeated_value_far_from_the_rest_is_pointed_out(write, rng, scale, codes):
    values = rng.normal(0, scale, (60, 3)).round(2) if scale else rng.integers(1, 6, (60, 3)).astype(float)
    assert not qspca.read(write(pd.DataFrame(values, columns=list("abc")).to_csv(index=False))).notes
    values[10:18, 1] = np.resize(codes, 8)
    notes = qspca.read(write(pd.DataFrame(values, columns=list("abc")).to_csv(index=False))).notes
    assert f"--na-value {codes[-1]:g} " in notes[-1]


def test_an_empty_column_suggests_dropping_it(write):
    assert "--drop b " in qspca.read(write("a,b,c\n1,,2\n3,,5\n")).notes[-1]


def test_three_decimals_in_a_gct_file_are_decimals(write):
    text = "#1.2\n2\t2\nName\tDescription\ts1\ts2\np0\tna\t7\t0\np1\tna\t5.105\t5.536\n"
    assert qspca.read(write(text)).values[:, 1].tolist() == [5.105, 5.536]


@pytest.mark.parametrize("form", ["{numbers}\n{names}\n", "{names}\n{numbers}\n", "{names}\n({bracketed})\n"])
def test_a_row_that_numbers_the_columns_is_no_sample(write, form):
    numbers = ",".join("1234567")
    top = form.format(numbers=numbers, bracketed=numbers.replace(",", "),("), names=",".join("tuvwxyz"))
    table = qspca.read(write(top + "3,1,4,1,5,2,6\n2,7,1,8,2,8,1\n" * 3))
    assert (table.columns, table.shape) == (tuple("tuvwxyz"), (6, 7))
