import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qspca
from qspca._cli import main

PATIENTS = """patient_id,visit,group,age,dose,smoker,const
101,2024-01-02,ill,50,1.5,TRUE,1
107,2024-01-03,well,61,2.5,FALSE,1
112,2024-02-04,ill,47,-200,TRUE,1
"""
GENES = "gene\ts1\ts2\twidth\nTP53\t1\t2\t900\nMYC\t3\t4\t800\nMYC\t5\t6\t700\n"
CORRELATION = ",a,b,c\na,1,0.5,0.2\nb,0.5,1,0.1\nc,0.2,0.1,1\n"


def notes(table):
    return " ".join(table.notes)


def test_text_dates_and_identifiers_are_set_aside_with_a_note(write):
    table = qspca.read(write(PATIENTS))
    assert table.columns == ("age", "dose", "smoker", "const")
    assert table.index == ("101", "107", "112")
    assert table.values[1].tolist() == [61, 2.5, 0, 1]
    for part in ("dates or times: 'visit'", "of text: 'group'", "--keep patient_id", "TRUE and FALSE"):
        assert part in notes(table)
    assert repr(table) == "<Table 'table.csv': 3 samples x 4 variables>"
    assert table.to_frame().loc["107", "age"] == 61
    assert qspca.read(write(PATIENTS), keep="patient_id").values[:, 0].tolist() == [101, 107, 112]


@pytest.mark.parametrize(
    ("name", "cells", "kept"),
    [
        ("year", (2001, 2002, 2003), True),
        ("acid", (1, 2, 3), True),
        ("NO", (1, 2, 3), True),
        ("index", (20, 35, 31), True),
        ("ID", (0.5, 1.5, 2.5), True),
        ("has_id", (0, 1, 1), True),
        ("index", (0, 1, 2), False),
        ("Unnamed: 0", (4, 9, 2), False),
        ("PassengerId", (4, 9, 2), False),
        ("sample", (1, 2, "2b"), False),
        ("date", (45293, 45294, 45299), False),
    ],
)
def test_a_column_of_numbers_goes_only_when_name_and_values_agree(write, name, cells, kept):
    table = qspca.read(write(f"{name},y\n" + "".join(f"{cell},0.5\n" for cell in cells)))
    assert (name in table.columns) == kept
    assert kept or name in notes(table)


def test_columns_picks_variables_by_name_even_from_one_row(write, refusal):
    path = write("other,b,id,a\n<5,2,7,1\n")
    table = qspca.read(path, columns=["a", "id", "b"], drop=["gone"])
    assert (table.columns, table.values.tolist()) == (("a", "id", "b"), [[1, 7, 2]])
    assert "no 'c', 'd'" in refusal(path, columns=["a", "c", "d"])
    assert "line 2, column 'other'" in refusal(path, columns=["other"])
    assert qspca.read(write("400,402\n1,2\n"), columns=["402"]).values.tolist() == [[2]]
    assert qspca.read(write(GENES), transpose=True, drop="width", columns=["MYC.1"]).values.tolist() == [[5], [6]]


def test_missing_codes_match_as_text_and_as_numbers(write):
    table = qspca.read(write("a;b\n-200,0;n.d.\n1,5;-200\n-9,9;2\n"), na_values=[-200, "n.d.", "-9,9"])
    assert_array_equal(table.values, [[np.nan, np.nan], [1.5, np.nan], [np.nan, 2]])
    assert_array_equal(qspca.read(write("a;b\n-9,9;2,5\n"), na_values="-9,9").values, [[np.nan, 2.5]])


def test_options_that_travel_read_the_same_table_again(write):
    table = qspca.read(write(GENES), transpose=True, drop=["width", "TP53"], log1p=True, na_values=4, sep="tab")
    assert (table.columns, table.index) == (("MYC", "MYC.1"), ("s1", "s2"))
    assert_allclose(table.values, np.log([[4, 6], [np.nan, 7]]))
    stored = json.loads(json.dumps(table.options))
    assert stored == {"na_values": ["4"], "transpose": True, "log1p": True, "drop": ["width", "TP53"]}
    assert_array_equal(qspca.read(write(GENES), **stored).values, table.values)


def test_made_up_names_of_a_turned_table_are_its_variables(write):
    table = qspca.read(write("5,1\n2,8\n4,3\n"), transpose=True, drop="x1")
    assert (table.columns, table.named, table.values.tolist()) == (("x0", "x2"), False, [[5, 4], [1, 3]])


def test_names_for_a_file_with_no_header(write, refusal):
    path = write("5,town,1\n2,town,8\n")
    assert qspca.read(path).columns == ("x0", "x2")
    for names in (["a", "b", "c"], write("a\nb\nc\n", "lines.txt"), write("a,b,c", "line.txt")):
        table = qspca.read(path, names=names)
        assert (table.columns, table.named) == (("a", "c"), True)
    assert "has 3 columns" in refusal(path, names=["a"])


def test_labels_from_a_column(write):
    assert qspca.read(write(PATIENTS), labels="group").labels.tolist() == ["ill", "well", "ill"]
    table = qspca.read(write(PATIENTS), labels="age", log1p=True, drop="dose")
    assert (table.labels.tolist(), table.columns) == (["50", "61", "47"], ("smoker", "const"))
    turned = qspca.read(write("gene,s1,s2\nclass,ill,well\ng1,1,2\ng2,3,4\n"), transpose=True, labels="class")
    assert (turned.labels.tolist(), turned.columns) == (["ill", "well"], ("g1", "g2"))


@pytest.mark.parametrize("contents", ["label\nA\nB\nA\n", "A\nB\nA", "id,class\n112,A\n999,C\n101,A\n107,B\n"])
def test_labels_from_a_file(write, contents):
    assert qspca.read(write(PATIENTS), labels=write(contents, "labels.csv")).labels.tolist() == ["A", "B", "A"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("label\nA\nB\n", "2 labels for 3 samples"),
        ("A\nB\nA\nB\n", "4 labels for 3 samples"),
        ("101,A\n107,B\n113,A\n", "no label for '112'"),
    ],
)
def test_labels_that_do_not_fit(write, refusal, contents, message):
    assert message in refusal(write(PATIENTS), labels=write(contents, "labels.csv"))


def test_covariance(write):
    table = qspca.read(write(CORRELATION), covariance=True, n_samples=30, drop="b")
    assert (table.columns, table.n_samples, table.values.tolist()) == (("a", "c"), 30, [[1, 0.2], [0.2, 1]])
    assert "--covariance" not in notes(table)
    assert "--covariance" in notes(qspca.read(write(CORRELATION)))


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (PATIENTS, {"drop": "Age"}, "no 'Age' to drop; did you mean 'age'?"),
        (PATIENTS, {"labels": "grup"}, "did you mean 'group'?"),
        (PATIENTS, {"keep": "group"}, "line 2, column 'group'"),
        (PATIENTS, {"log1p": True}, "sample '112', variable 'dose': -200 has no log"),
        (PATIENTS, {"encoding": "klingon"}, "Unknown encoding"),
        (PATIENTS, {"sep": "::"}, "sep must be one character"),
        (PATIENTS, {"n_samples": 5}, "--covariance"),
        (PATIENTS, {"covariance": True, "n_samples": 9}, "a covariance matrix is square"),
        (CORRELATION, {"covariance": True}, "--n-samples"),
        (CORRELATION.replace("\nb", "\nz"), {"covariance": True, "n_samples": 9}, "row 2 'z' and column 2 'b'"),
        (CORRELATION.replace("0.5,0.2", ","), {"covariance": True, "n_samples": 9}, "both triangles"),
    ],
)
def test_options_that_cannot_apply(write, refusal, contents, options, message):
    assert message in refusal(write(contents), **options)


def test_hint_to_transpose_only_for_rows_like_genes(write):
    def read(name):
        return qspca.read(write("id,a,b\n" + "".join(f"{name(i)},{i % 7},{i % 5}\n" for i in range(600))))

    assert "--transpose" in notes(read(lambda i: f"ENSG{i:011}"))
    assert "--transpose" not in notes(read(lambda i: f"P{i}"))


def test_hint_of_a_missing_code_only_when_it_stands_apart(write):
    assert "--na-value -999" in notes(qspca.read(write("a,b\n1,2\n-999,3\n2,4\n")))
    assert not qspca.read(write("a,b\n-1500,2\n-999,3\n200,4\n")).notes


def test_hints_of_rows_that_may_be_no_samples(write):
    assert "sum of the others" in notes(qspca.read(write("a,b\n1,2\n3,5\n2,2\n6,9\n")))
    assert "every value is missing: row 2" in notes(qspca.read(write("a,b\n1,2\nNA,NA\n2,2\n")))


def test_transform_reads_a_new_file_as_the_model_read_its_own(write, tmp_path, rng, capsys):
    values = rng.normal(size=(6, 10)).round(2)

    def export(name, n_samples):
        header = ",".join(f"Area s{j}" for j in range(n_samples))
        rows = "".join(f"{i % 3},P{i},{','.join(map(str, row[:n_samples]))}\n" for i, row in enumerate(values))
        return str(write(f"1,2,3\nrank,code,{header}\n{rows}", name))

    flags = ["--transpose", "--skip-rows", "1", "--header-rows", "1", "--index", "code", "--select", "Area *"]
    main(["fit", export("old.csv", 10), "-k", "2", *flags, "--out", str(tmp_path / "out")])
    capsys.readouterr()
    main(["transform", str(tmp_path / "out"), export("new.csv", 3), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert result["samples"] == ["Area s0", "Area s1", "Area s2"]
    fitted = pd.read_csv(tmp_path / "out" / "scores.csv").iloc[:3, -1]
    assert_allclose(np.ravel(result["scores"]), fitted, atol=1e-5)
