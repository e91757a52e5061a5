"""Every kind of X gives the result of the plain array, and columns are matched by their labels."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from oracles import factor_data

import qspca
from qspca import InputError, QspcaWarning, SparsePCA
from qspca._table import anndata_input, as_data

X = factor_data(60, 6)
NAMED = pd.DataFrame(X, columns=list("abcdef"))


def to_polars(frame):
    return pytest.importorskip("polars").from_pandas(frame)


def to_arrow(frame):
    return pytest.importorskip("pyarrow").Table.from_pandas(frame)


def to_dask(frame):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3, sort=False)


LIBRARIES = [pd.DataFrame.copy, to_polars, lambda frame: to_polars(frame).lazy(), to_arrow, to_dask]
in_every_library = pytest.mark.parametrize("convert", LIBRARIES, ids=["pandas", "polars", "lazy", "arrow", "dask"])


def fit(data, **options):
    return SparsePCA(2, k=3, **options).fit(data)


@in_every_library
def test_names_are_kept_and_matched_in_any_order(convert):
    model = fit(convert(NAMED.set_axis([f"row{i}" for i in range(60)])))
    assert model.feature_names_in_.tolist() == list("abcdef")
    other = NAMED.iloc[:, ::-1].assign(note="text", day=pd.Timestamp("2020-01-01"))
    assert_allclose(model.transform(convert(other)), fit(X).transform(X))


@in_every_library
@pytest.mark.parametrize(
    "column", ["text", pd.Timestamp("2020-01-01"), pd.Timedelta(days=1), pd.Categorical(list("xy") * 30)]
)
def test_text_dates_and_categories_are_refused_by_name(convert, column):
    with pytest.raises(InputError, match="Not numeric: column 'extra'"):
        fit(convert(NAMED.assign(extra=column)))


@in_every_library
def test_nulls_are_missing_cells_in_every_numeric_type(convert):
    frame = NAMED.assign(a=(NAMED.a * 9).round().astype("Int64"), b=(NAMED.b > 0).astype("boolean"), c=NAMED.c > 0)
    frame.loc[3, "a"] = frame.loc[50, "b"] = pd.NA
    expected = fit(frame.to_numpy(dtype=float, na_value=np.nan), missing="mean")
    assert_allclose(fit(convert(frame), missing="mean").components_, expected.components_)
    with pytest.raises(InputError, match=r"Missing cells \(NaN\) in column 'a', 'b'"):
        fit(convert(frame))


@pytest.mark.parametrize("convert", LIBRARIES[:4])
def test_decimals_are_numbers(convert):
    frame = NAMED.assign(a=[Decimal(f"{value:.3f}") for value in NAMED.a])
    assert_allclose(as_data(convert(frame)).values[:, 0], NAMED.a.round(3))


@in_every_library
def test_covariates_of_any_type_leave_the_variables(convert, rng):
    days = rng.integers(400, size=60)
    batch, is_old = rng.integers(3, size=60), rng.random(60) < 0.5
    frame = NAMED.assign(batch=np.array(list("xyz"))[batch], day=pd.to_datetime(days, unit="D"), is_old=is_old)
    design = np.column_stack([np.eye(3)[batch], days, is_old])
    residuals = X - design @ np.linalg.lstsq(design, X)[0]
    model = fit(convert(frame), adjust=["batch", "day", "is_old"])
    assert model.feature_names_in_.tolist() == list("abcdef")
    assert_allclose(model.transform(convert(frame.iloc[:, ::-1])), fit(residuals).transform(residuals), atol=1e-9)


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, to_dask])
@pytest.mark.parametrize(
    "labels",
    [
        range(6),
        [900, 910, 920, 930, 940, 950],
        [0.5, 1.0, 1.5, 2.0, 2.5, 3.0],
        ["a", 1, "c", 2, "e", 3],
        pd.MultiIndex.from_product([["open", "close"], list("xyz")]),
    ],
    ids=["positions", "whole numbers", "floats", "mixed", "two levels"],
)
def test_labels_that_are_not_text_are_matched_too(tmp_path, convert, labels):
    frame = pd.DataFrame(X, columns=labels)
    fit(convert(frame)).save(tmp_path / "model.json")
    model = qspca.load(tmp_path / "model.json")
    assert not hasattr(model, "feature_names_in_")
    assert_allclose(model.transform(convert(frame.iloc[:, [3, 1, 5, 0, 2, 4]])), model.transform(X))
    with pytest.raises(InputError, match="missing column"):
        model.transform(frame.drop(columns=frame.columns[model.supports_[0][0]]))
    with pytest.raises(InputError, match="names or order differ"):
        SparsePCA(k=2).partial_fit(frame).partial_fit(frame.iloc[:, ::-1])


def test_loadings_show_any_labels_but_the_default_ones():
    for labels, name in [(range(900, 906), "902"), ([("open", each) for each in "abcdef"], "open/c"), (range(6), "x2")]:
        assert name in SparsePCA(k=6).fit(pd.DataFrame(X, columns=labels)).loadings().index


def test_default_labels_go_by_position_against_names():
    assert_allclose(fit(NAMED).transform(pd.DataFrame(X)), fit(X).transform(X))
    assert_allclose(fit(pd.DataFrame(X)).transform(NAMED), fit(X).transform(X))


def test_a_masked_dask_array_keeps_its_mask():
    masked = np.ma.masked_greater(X, 2.0)
    lazy = pytest.importorskip("dask.array").from_array(masked, chunks=(25, 4), asarray=False)
    expected = fit(masked.filled(np.nan), missing="mean")
    assert_allclose(fit(lazy, missing="mean").components_, expected.components_)
    assert_allclose(expected.transform(lazy), expected.transform(masked))
    with pytest.raises(InputError, match="Missing cells"):
        fit(lazy)


@pytest.mark.parametrize("kind", [sp.coo_array, sp.coo_matrix, sp.csc_array, sp.csr_matrix])
@pytest.mark.parametrize("shape", [(60, 6), (8, 30)])
def test_dask_chunks_may_be_in_any_sparse_format(kind, shape):
    cells = np.maximum(factor_data(*shape), 0)
    lazy = pytest.importorskip("dask.array").from_array(cells, chunks=(7, 4)).map_blocks(kind)
    assert_allclose(fit(lazy).transform(lazy), fit(cells).transform(cells), atol=1e-10)


def test_repeated_sparse_entries_are_summed_before_the_logarithm():
    cells = np.round(np.exp(X)).clip(0, 100) * 2
    whole = sp.csr_array(cells)
    halves = np.repeat(whole.data / 2, 2).astype(np.int8)
    split = sp.csr_array((halves, np.repeat(whole.indices, 2), whole.indptr * 2), shape=whole.shape)
    assert_allclose(fit(split, log1p=True).transform(split), fit(cells, log1p=True).transform(cells))
    assert split.nnz == 2 * whole.nnz


@pytest.mark.parametrize("matrix", [NAMED.corr(), np.cov(X.T)])
def test_a_covariance_passed_as_data_gets_a_hint(matrix):
    with pytest.warns(QspcaWarning, match="square and symmetric.*fit_covariance"):
        fit(matrix)


@pytest.fixture
def adata(rng):
    counts = sp.csr_matrix(rng.poisson(np.exp(factor_data(60, 12) / 3 + 1)).astype(np.float32))
    obs = pd.DataFrame({"batch": pd.Categorical(rng.integers(3, size=60))}, index=[f"cell{i}" for i in range(60)])
    var = pd.DataFrame({"highly_variable": np.arange(12) % 3 > 0}, index=[f"g{j}" for j in range(12)])
    adata = pytest.importorskip("anndata").AnnData(counts, obs, var, layers={"counts": counts})
    adata.raw = adata
    adata.X = counts.log1p()
    return adata


def test_anndata_gives_names_and_covariates_whole_as_a_view_or_backed(adata, tmp_path):
    frame = adata.to_df().assign(batch=adata.obs.batch)
    expected = fit(frame, adjust="batch")
    adata.write_h5ad(tmp_path / "cells.h5ad")
    backed = pytest.importorskip("anndata").read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for each in (adata, adata[:, :], backed):
        model = fit(each, adjust="batch")
        assert model.feature_names_in_.tolist() == adata.var_names.tolist()
        assert_allclose(model.components_, expected.components_, atol=1e-9)
    assert_allclose(model.transform(adata[5:9, ::-1]), expected.transform(frame)[5:9], atol=1e-9)


def test_a_layer_raw_and_a_mask_choose_the_matrix(adata):
    counts, mask = adata.layers["counts"].toarray().astype(float), adata.var.highly_variable.to_numpy()
    for each in (anndata_input(adata, layer="counts"), anndata_input(adata, use_raw=True), as_data(adata.raw)):
        assert np.array_equal(each.values.toarray(), counts)
    assert anndata_input(adata, mask_var="highly_variable").names == tuple(adata.var_names[mask])
    totals = counts.sum(axis=1, keepdims=True)  # of all the genes
    expected = fit(np.log1p(counts * np.median(totals) / totals)[:, mask])
    model = fit(anndata_input(adata, "counts", "highly_variable", counts=True), counts=True)
    assert_allclose(model.components_[:, mask], expected.components_, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "spliced"}, "no layer 'spliced'; its layers are: 'counts'"),
        ({"mask_var": "hv"}, "no column 'hv'.*'highly_variable'"),
        ({"mask_var": [0, 1]}, "True or False for each of the 12"),
        ({"layer": "counts", "use_raw": True}, "one of the two"),
    ],
)
def test_a_wrong_choice_of_matrix_names_the_right_ones(adata, options, message):
    with pytest.raises(InputError, match=message):
        anndata_input(adata, **options)
