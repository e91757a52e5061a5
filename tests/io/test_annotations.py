import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qspca

PEOPLE = "id,site,batch,age,a,b\np1,north,01,50,1,2\np2,NA,02,,3,5\np3,None,01,61.5,2,9\n"
TURNED = "gene,s1,s2,s3\nclass,ill,well,ill\nage,50,60,70\ng1,1,2,3\ng2,3,5,4\n"


def cells(table):
    return table.annotations.astype(object).where(table.annotations.notna(), None).to_dict("list")


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_text_and_named_columns_become_annotations_whole_or_streamed(write, form):
    path = write(PEOPLE)
    if form == "parquet":
        pd.read_csv(path, dtype={"batch": str, "site": str}, keep_default_na=False).to_parquet(path)
    options = {"labels": ["batch", "site"], "annotations": "age"}
    table = qspca.read(path, **options)
    assert (table.columns, table.labels.tolist()) == (("a", "b"), ["01", "02", "01"])
    assert cells(table) == {"site": ["north", None, "None"], "batch": ["01", "02", "01"], "age": [50, None, 61.5]}
    assert (list(table.annotations.index), table.annotations.attrs["labels"]) == (["p1", "p2", "p3"], ["batch", "site"])
    chunks = [chunk.annotations for chunk in qspca.read_chunks(path, chunk_rows=1, **options)]
    pd.testing.assert_frame_equal(pd.concat(chunks), table.annotations)


def test_a_table_of_numbers_alone_has_none(write):
    assert qspca.read(write("a,b\n1,2\n3,5\n")).annotations is None


def test_rows_of_a_turned_table(write):
    table = qspca.read(write(TURNED), transpose=True, annotations="age", drop="s2", log1p=True)
    assert table.columns == ("g1", "g2")
    assert cells(table) == {"class": ["ill", "ill"], "age": [50, 70]}


def test_a_column_of_an_array_and_label_files(tmp_path, write):
    np.save(tmp_path / "a.npy", [[1, 2, 3], [4, 5, 6]])
    files = [write("u\nv\n", "kind.txt"), write("x1\nx2\n", "site.txt")]
    table = qspca.read(tmp_path / "a.npy", annotations="x1", labels=files)
    assert_array_equal(table.values, [[1, 3], [4, 6]])
    assert cells(table) == {"x1": [2, 5], "kind": ["u", "v"], "site": ["x1", "x2"]}


@pytest.mark.parametrize(
    "sheet",
    [
        "sample,group,dose\ns3,c,3.5\ns9,z,0\ns1,a,1.5\ns2,b,2\n",
        "group;dose;sample\nc;3,5;s3\na;1,5;s1\nb;2;s2\n",
        "group\tdose\ns2\tb\t2\ns1\ta\t1.5\ns3\tc\t3.5\n",
    ],
)
@pytest.mark.parametrize("header", ["s1,s2,s3", "bam/s1.bam,bam/s2.bam,bam/s3.sorted.bam"])
def test_a_sample_sheet_is_matched_by_name(write, sheet, header):
    path = write(TURNED.replace("s1,s2,s3", header))
    table = qspca.read(path, transpose=True, samples=write(sheet, "sheet.csv"), labels="group", annotations="dose")
    assert (table.labels.tolist(), cells(table)["dose"]) == (["a", "b", "c"], [1.5, 2, 3.5])


@pytest.mark.parametrize(
    ("sheet", "message"),
    [("id,g\np1,a\np2,b\n", "no row for 'p3'"), ("id,g\np1,a\np2,b\np3,a\np1,b\n", "differing rows for 'p1'")],
)
def test_a_sample_sheet_that_does_not_fit(write, refusal, sheet, message):
    assert message in refusal(write(PEOPLE), samples=write(sheet, "sheet.csv"))


def test_an_unknown_annotation_is_named(write, refusal):
    assert "did you mean 'batch'?" in refusal(write(PEOPLE), annotations="bach")


def test_all_of_obs(tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame({"batch": pd.Categorical([1, 2]), "depth": [0.5, 2]}, index=["c1", "c2"])
    anndata.AnnData(np.eye(2), obs=obs).write_h5ad(tmp_path / "cells.h5ad")
    pd.testing.assert_frame_equal(qspca.read(tmp_path / "cells.h5ad", annotations="batch").annotations, obs)


def test_a_sample_sheet_may_be_a_workbook(write, tmp_path):
    pytest.importorskip("openpyxl")
    pd.DataFrame({"id": ["p3", "p1", "p2"], "dose": [1.234, 2, None]}).to_excel(tmp_path / "sheet.xlsx", index=False)
    assert cells(qspca.read(write(PEOPLE), samples=tmp_path / "sheet.xlsx"))["dose"] == [2, None, 1.234]


@pytest.mark.parametrize(
    ("cells", "n_distinct"),
    [
        (["202401010000000001", "202401010000000002", "202401010000000003"], 3),
        (["1.1", "1.10", "1.2"], 3),
        (["1", "1.0", "2"], 2),
        (["2.5", "2.50", "1.05"], 2),
    ],
)
def test_labels_that_look_like_one_number_stay_apart(write, cells, n_distinct):
    path = write("a,b,who\n" + "".join(f"{i},{i % 2},{cell}\n" for i, cell in enumerate(cells * 2)))
    who = qspca.read(path, annotations="who").annotations["who"]
    assert (who.nunique(), who.dtype.kind == "f") == (n_distinct, n_distinct == 2)


def test_a_stream_stops_before_it_merges_two_labels(write):
    chunks = qspca.read_chunks(write("a,b,who\n" + "1,2,1.1\n" * 2500 + "1,2,1.10\n"), annotations="who")
    with pytest.raises(qspca.InputError, match=r"'1\.1' and '1\.10'"):
        list(chunks)


def test_labels_that_look_the_same_are_one(write):
    labels = ["é x", "e\N{COMBINING ACUTE ACCENT} x", "é\N{NO-BREAK SPACE}x"]
    table = qspca.read(write("a,b,arm\n" + "".join(f"1,2,{label}\n" for label in labels)), labels="arm")
    assert table.labels.tolist() == ["é x"] * 3
