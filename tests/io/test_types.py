"""What a file's own types say must survive the reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import parquet

import qspca
from qspca._table.inputs import as_data

FILES = Path(__file__).parent / "files"
NUMBERS = pd.DataFrame({"a": [1.5, 2, 4, 3], "b": [3.0, 1, 2, 7]})
nan = np.nan


def test_the_columns_of_an_r_frame():
    pytest.importorskip("rdata")
    table = qspca.read(FILES / "types.rds")
    expected = {
        "a": [1, 2, 4],
        "a.1": [7, 9, 8],
        "big": [5e9, nan, -3],
        "declared": [1, nan, nan],
        "labelled": [1, nan, 2],
        "z": [-1, 0, 1],
        "m.u": [1, 2, 3],
        "m.v": [4, 5, 6],
        "often": [3, nan, 1],
        "agree": [4, 2, 3],
        "falling": [3, 2, 1],
    }
    pd.testing.assert_frame_equal(table.to_frame(), pd.DataFrame(expected, dtype=float))
    assert list(table.annotations) == ["batch", "seen", "list", "month"]
    assert table.annotations["batch"].tolist() == ["10", "2", "10"]
    assert qspca.read(FILES / "types.rds", labels="labelled").labels.tolist() == ["No", "Refused", "Yes"]


@pytest.mark.parametrize(
    ("name", "index"),
    [
        *((name, ("r1", "r2")) for name in ("named", "sparse", "dense", "triplets", "table", "big", "text")),
        ("monthly", ("2001-12", "2002-01")),
        ("quarterly", ("2001Q4", "2002Q1")),
    ],
)
def test_the_matrices_of_r(name, index):
    pytest.importorskip("rdata")
    table = qspca.read(FILES / "matrices.rds", sheet=name)
    assert (table.index, table.columns) == (index, ("a", "b", "c"))
    assert_array_equal(table, [[1, 0, nan], [0, 5, 6]])


def test_a_cross_table_and_a_workspace_with_a_function():
    pytest.importorskip("rdata")
    assert qspca.read(FILES / "table.rds").to_frame().to_dict("index") == {"p": {"x": 1, "y": 1}, "q": {"x": 0, "y": 1}}
    assert qspca.read(FILES / "workspace.RData").columns == ("a", "b", "c")


@pytest.mark.parametrize(
    ("kind", "display", "number", "shown"),
    [
        ("dta", "%tm", 493, "2001-02"),
        ("dta", "%tmCCYY-NN", -1, "1959-12"),
        ("dta", "%tq", 165, "2001Q2"),
        ("dta", "%th", 83, "2001H2"),
        ("dta", "%tw", 2133, "2001W02"),
        ("dta", "%ty", 2001, "2001"),
        ("dta", "%tdDD/NN/CCYY", 366, "1961-01-01"),
        ("sav", "MOYR8", 13_200_364_800, "2001-02"),
        ("sav", "QYR8", 13_200_364_800, "2001Q1"),
        ("sav", "WKYR10", 13_200_364_800, "2001-02-01"),
        ("xport", "YYQ6.", 15_097, "2001Q2"),
        ("xport", "MONYY7.", 15_097, "2001-05"),
    ],
)
def test_periods_are_no_variables(tmp_path, kind, display, number, shown):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = NUMBERS.assign(p=[number, number, nan, number])
    getattr(pyreadstat, f"write_{kind}")(frame, str(tmp_path / "file"), variable_format={"p": display})
    table = qspca.read(tmp_path / "file")
    assert (table.columns, table.annotations["p"].iloc[0]) == (("a", "b"), shown)


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_code_labelled_as_no_answer_is_missing_in_its_own_column_only(tmp_path, kind):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"q": [1, 8, 5, -1], "wide": [8, 88, 0, 10], "middle": [1, 2, 3, 2]})
    labels = {
        "q": {1: "Low", 5: "High", 8: "Don't know", -1: "DK/Refused"},
        "wide": {0: "None", 10: "All", 88: "88. Not applicable"},
        "middle": {1: "Against", 2: "Not sure", 3: "For"},
    }
    getattr(pyreadstat, f"write_{kind}")(frame, str(tmp_path / "file"), variable_value_labels=labels)
    table = qspca.read(tmp_path / "file")
    assert_array_equal(table.values.T, [[1, nan, 5, nan], [8, nan, 0, 10], [1, 2, 3, 2]])
    assert 'Read "Don\'t know" (8) as missing in 1 column' in " ".join(table.notes)
    assert_array_equal(qspca.read(tmp_path / "file", codes="don't know=3").values[:, 0], [1, 3, 5, nan])


@pytest.fixture
def batched(rng):
    """Noise plus a batch effect that no straight line through the batches' numbers can remove."""
    batch = np.tile([0, 10, 20], 20)
    frame = pd.DataFrame(rng.normal(size=(60, 4)) + 9 * (batch == 10)[:, None], columns=list("abcd"))
    return frame.assign(batch=batch)


@pytest.mark.parametrize("dtype", ["category", "str"])
@pytest.mark.parametrize("way", ["parquet", "feather", "arrow", "polars"])
def test_numbered_batches_are_levels(tmp_path, batched, dtype, way):
    frame = batched.astype({"batch": dtype})
    if way == "arrow":
        data = pa.Table.from_pandas(frame)
    elif way == "polars":
        polars = pytest.importorskip("polars")
        text = polars.col("batch").cast(polars.String)
        data = polars.from_pandas(batched).with_columns(text if dtype == "str" else text.cast(polars.Categorical))
    else:
        getattr(frame, f"to_{way}")(tmp_path / "table")
        data = qspca.read(tmp_path / "table", annotations="batch")
    assert not pd.api.types.is_numeric_dtype(as_data(data, covariates=["batch"]).annotations["batch"])
    within = (batched - batched.groupby("batch").transform("mean"))[list("abcd")]
    model = qspca.SparsePCA(k=2, adjust="batch").fit(data)
    assert_allclose(np.abs(model.components_), np.abs(qspca.SparsePCA(k=2).fit(within).components_), atol=1e-8)


def test_a_category_of_numbers_is_a_variable_only_on_request_or_in_a_questionnaire(tmp_path, batched):
    batched.astype({"batch": "category"}).to_parquet(path := tmp_path / "table")
    assert qspca.read(path).columns == tuple("abcd")
    assert_array_equal(qspca.read(path, keep="batch").values[:, -1], batched["batch"])
    items = batched.round().astype(int)
    items.astype("category").to_parquet(path)
    assert_array_equal(qspca.read(path).values, items)


@pytest.mark.parametrize("way", ["parquet", "feather", "polars parquet", "pandas", "arrow", "polars"])
def test_ordered_categories_are_numbered_by_their_levels(tmp_path, way):
    levels = ["tiny", "small", "medium-sized", "huge"]
    frame = NUMBERS.assign(size=pd.Categorical(["huge", None, "small", "huge"], levels, ordered=True))
    data = pa.Table.from_pandas(frame) if way == "arrow" else frame
    if "polars" in way:
        polars = pytest.importorskip("polars")
        data = polars.from_pandas(NUMBERS).with_columns(
            size=polars.Series(["huge", None, "small", "huge"], dtype=polars.Enum(levels))
        )
    if way in ("pandas", "arrow", "polars"):
        with pytest.warns(qspca.QspcaWarning, match="'tiny' = 1, 'small' = 2"):
            values = as_data(data).values
    else:
        (data.write_parquet if "polars" in way else getattr(data, f"to_{way}"))(tmp_path / "table")
        if "polars" in way and not parquet.read_schema(tmp_path / "table").field("size").type.ordered:
            pytest.skip("this version of Polars does not record that an Enum is ordered")
        values = qspca.read(tmp_path / "table").values
    assert_array_equal(values[:, 2], [4, nan, 2, 4])


@pytest.mark.parametrize("name", ["far_dates.rds", "far_dates_ascii.rds"])
def test_r_dates_in_9999_and_the_text_form(name):
    pytest.importorskip("rdata")
    table = qspca.read(FILES / name)
    assert_array_equal(table.values, [[1.5, 3], [2, np.nan]])
    assert table.annotations.iloc[0].tolist() == ["9999-12-31", "9999-12-31 23:59:59"]
