"""``qspca read``."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import qspca

SURVEY = """id,q1,q2,-q3,age,town
7,Never,Always,1.234,34,Ayr
8,Rarely,,2,51,Ely
9,Sometimes,Often,0.1,29,Ayr
"""


def lines_of(result):
    return {cells[0]: cells[1:] for cells in (re.split(r"\s{3,}", line) for line in result.out.splitlines())}


def test_each_column_has_its_role_coding_range_and_gaps(run):
    Path("a.csv").write_text(SURVEY)
    lines = lines_of(run("read a.csv --adjust age"))
    assert lines["id"] == ["names the rows", "7, 8, 9"]
    assert lines["q2"] == ["variable", "Never = 1 … Always = 5", "4 to 5", "1 (33.3%)"]
    assert lines["age"] == ["annotation", "numbers", "29 to 51", "0"]
    assert lines["town"] == ["left out: text", "2 labels", "Ayr, Ely", "0"]


@pytest.mark.parametrize("out", ["tidy.csv", "tidy.tsv.gz"])
def test_the_tidy_table_reads_back_the_same(run, out):
    Path("a.csv").write_text(SURVEY)
    assert run(f"read a.csv --drop age --labels town --out {out}").code == 0
    first, second = qspca.read("a.csv", drop="age"), qspca.read(out, labels="town")
    assert (second.columns, second.index, second.labels.tolist()) == (first.columns, first.index, ["Ayr", "Ely", "Ayr"])
    assert_array_equal(second.values, first.values)
    assert "overwrite" in run("read a.csv --out a.csv").err


def test_many_columns_are_summarised_and_an_odd_one_stands_out(run, rng):
    frame = pd.DataFrame(rng.integers(1, 6, (30, 200))).add_prefix("q")
    frame.assign(q77=rng.integers(20, 70, 30)).to_csv("a.csv", index=False)
    result = run("read a.csv")
    assert list(lines_of(result))[2:4] == ["199 columns: q0 … q199", "q77"]
    assert "--drop q77" in result.err


def test_sparse_and_streamed_tables_have_the_ranges_of_dense_ones(run, rng):
    values = rng.poisson(1, (9000, 4)) * [1, -1, 0.5, 0] + [0, 0, 0, 2]
    values[8000, 0] = np.nan
    sp.save_npz("a.npz", sp.csr_array(values))
    np.savetxt("a.csv", values, "%g", ",")
    streamed = run("read a.csv --json --memory 500KB --out tidy.csv")
    assert "streamed" in streamed.err
    assert_array_equal(qspca.read("tidy.csv").values, values)
    for result in (run("read a.npz --json"), streamed):
        found = pd.DataFrame(result.json()["columns"])[["low", "high", "gaps"]]
        assert_array_equal(found.T, [np.nanmin(values, 0), np.nanmax(values, 0), np.isnan(values).sum(0)])


def test_a_refused_file_is_shown_as_far_as_it_can_be_and_nothing_is_written(run):
    Path("a.csv").write_text(SURVEY.replace("51", "old"))
    result = run("read a.csv --out tidy.csv")
    assert (result.code, Path("tidy.csv").exists()) == (2, False)
    assert lines_of(result)["age"] == ["refused", "1 bad cell: 'old'"]
    assert lines_of(result)["q1"][0] == "variable"
    assert result.err.strip().endswith("qspca read a.csv --na-value old")
    Path("a.csv").write_text("a,b\n1,2\n3,4,5\n6,7\n")
    assert "3  3,4,5" in run("read a.csv").out


def test_other_commands_point_to_it(run):
    assert "run: qspca read wine.csv --drop ash" in run("fit wine.csv --drop ash -k 2").err
    assert run("fit wine.csv --drop ashe").err.strip().endswith("qspca read wine.csv --drop ashe")
