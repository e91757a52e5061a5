"""Values of a data frame that must keep their meaning: categories, R's missing integer and long identifiers."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import qspca
from qspca._table.data import dense_copy
from qspca._table.inputs import as_data

LEVELS = ["tiny", "small", "big", "huge"]


def test_a_model_numbers_categories_as_its_fit_did(rng, tmp_path):
    places = rng.integers(4, size=(40, 3))
    places[:2] = [[3, 1, 3], [1, 3, 3]]
    frame = pd.DataFrame(np.array(LEVELS)[places], columns=list("abc")).astype(pd.CategoricalDtype(LEVELS, True))
    with pytest.warns(qspca.QspcaWarning, match="'huge' = 4"):
        qspca.SparsePCA(k=2).fit(frame).save(tmp_path / "model.json")
    model = qspca.load(tmp_path / "model.json")
    expected = model.transform(pd.DataFrame(places[:2] + 1, columns=list("abc")))
    few = frame[:2].apply(lambda column: column.cat.remove_unused_categories())
    for new in (few, few.astype(str), pl.DataFrame(few.astype(str).to_dict("list")), pa.Table.from_pandas(few)):
        assert_allclose(model.transform(new), expected)
    with pytest.raises(qspca.InputError, match="'vast' in column 'a', 'vast' in column 'b'"):
        model.transform(few.astype(str).replace("huge", "vast"))


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        sp.csc_matrix,
        pd.DataFrame,
        lambda cells: pd.DataFrame(cells).astype({1: float}),
        lambda cells: pd.DataFrame(cells).astype({0: "Int32"}),
        lambda cells: pl.DataFrame(cells, orient="row"),
    ],
)
def test_the_missing_integer_of_r_is_a_missing_cell(form):
    cells = np.array([[1, 0], [-(2**31), 3], [2, 5]], dtype=np.int32)
    with pytest.warns(qspca.QspcaWarning, match="R writes a missing integer"):
        assert_array_equal(dense_copy(as_data(form(cells)).values), [[1, 0], [np.nan, 3], [2, 5]])
    assert cells[1, 0] == -(2**31)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_long_identifiers_stay_apart(form):
    frame = form({"a": [1.0, 2, 4], "b": [3.0, 1, 2], "who": [10**17, 10**17 + 1, 10**17 + 2]})
    assert as_data(frame, covariates=["who"]).annotations["who"].nunique() == 3
