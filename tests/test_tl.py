import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import qspca
from qspca._table.on_disk import OnDisk

anndata = pytest.importorskip("anndata")

GENES = [f"g{j}" for j in range(300)]
SETS = {"first": GENES[:8], "second": GENES[20:26]}


@pytest.fixture
def adata(rng):
    obs = pd.DataFrame(
        {"kind": rng.choice(["a", "b"], 300), "batch": rng.choice(["x", "y"], 300)}, map(str, range(300))
    )
    rates = np.full((300, 300), 3.0)
    rates[obs.kind == "a", :8] *= 4
    rates[rng.random(300) < 0.4, 20:26] *= 4
    var = pd.DataFrame({"highly_variable": np.arange(300) % 10 != 0}, GENES)
    return anndata.AnnData(sp.csr_matrix(rng.poisson(rates * rng.lognormal(0, 0.3, (300, 1)))), obs, var)


def members(adata, key="qspca"):
    """Each factor's strong genes, in the order of var."""
    return [adata.var_names[column > column.max() / 2].tolist() for column in adata.varm[key].T]


def test_the_slots_hold_the_estimators_results_and_survive_a_file(adata, tmp_path):
    before, model = adata.X.toarray(), qspca.SparseFactors(2, counts=True, adjust="batch").fit(adata)
    assert qspca.tl.factors(adata, 2, counts=True, adjust=["batch"], sets=SETS, labels="kind") is None
    adata.write_h5ad(tmp_path / "a.h5ad")
    saved = anndata.read_h5ad(tmp_path / "a.h5ad")
    results = saved.uns["qspca"]
    assert_allclose(saved.obsm["X_qspca"], model.transform(adata))
    assert_allclose(saved.varm["qspca"], model.components_.T)
    assert_allclose(saved.varm["qspca_correlations"], model.correlations(adata))
    assert results["network"].to_dict("list") == model.network().to_dict("list")
    assert results["summary"].to_dict("list") == model.summary().to_dict("list")
    assert_allclose(results["variance_ratio"], model.explained_variance_ratio_)
    assert_array_equal(saved.X.toarray(), before)
    assert (results["params"]["counts"], list(results["params"]["adjust"])) == (True, ["batch"])
    assert results["enrichment"].set.tolist() == ["first", "second"]
    assert results["associations"].follows.tolist() == [True, False]
    assert results["levels"].to_dict("list") == model.levels().to_dict("list")
    assert set(results["members"].query("component == 1").variable) >= set(SETS["second"])


@pytest.mark.parametrize("counts", [True, False])
def test_a_mask_leaves_zero_loadings_and_shrinks_the_universe(adata, counts):
    adata.layers["logs"] = np.log1p(adata.X.toarray() / adata.X.toarray().mean(axis=1, keepdims=True))
    layer = None if counts else "logs"
    copy = qspca.tl.factors(adata, 2, layer, "highly_variable", "hv", counts=counts, sets=SETS, copy=True)
    assert members(copy, "hv") == [GENES[1:8], GENES[21:26]]
    assert not copy.varm["hv"][::10].any()
    assert_array_equal(np.isnan(copy.varm["hv_correlations"]).any(axis=1), ~adata.var.highly_variable)
    assert copy.varm["hv_correlations"][21:26, 1].min() > 0.6
    assert copy.obsm["X_hv"].shape == (300, 2)
    assert copy.uns["hv"]["enrichment"].fold_enrichment.tolist() == pytest.approx(
        270 / copy.uns["hv"]["enrichment"].component_size
    )
    assert [*adata.obsm, *adata.varm, *adata.uns] == []


def test_raw_is_matched_to_var_by_name(adata):
    adata.raw = adata
    adata = adata[:, GENES[:1:-1]].copy()
    with pytest.warns(qspca.QspcaWarning, match="2 genes of the factors are in raw only"):
        qspca.tl.factors(adata, 2, use_raw=True, counts=True)
    assert members(adata) == [GENES[7:1:-1], GENES[25:19:-1]]
    assert {"g0", "g1"} <= set(adata.uns["qspca"]["members"].variable)


def test_no_factors_can_be_saved_too(adata, rng, tmp_path):
    adata.X = rng.standard_normal(adata.shape)
    with pytest.warns(qspca.QspcaWarning, match="No factor"):
        qspca.tl.factors(
            adata, mask_var=adata.var.highly_variable, sets=SETS, labels="kind", solver=qspca.solvers.OMP()
        )
    adata.write_h5ad(tmp_path / "a.h5ad")
    assert anndata.read_h5ad(tmp_path / "a.h5ad").obsm["X_qspca"].shape == (300, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layer": "counts"}, "no layer"),
        ({"mask_var": "hvg"}, "highly_variable"),
        ({"use_raw": True}, "raw"),
        ({"labels": "type"}, "'kind', 'batch'"),
        ({"key_added": None}, "key_added"),
    ],
)
def test_bad_arguments_change_nothing(adata, options, cause):
    with pytest.raises(qspca.InputError, match=cause):
        qspca.tl.factors(adata, **options)
    assert [*adata.obsm, *adata.varm, *adata.uns] == []


def test_a_view_of_a_backed_file_is_refused_before_the_fit(adata, tmp_path, monkeypatch):
    adata.write_h5ad(tmp_path / "a.h5ad")
    view = anndata.read_h5ad(tmp_path / "a.h5ad", backed="r")[:200]
    assert qspca.tl.factors(view, 2, counts=True, copy=True).obsm["X_qspca"].shape == (200, 2)
    monkeypatch.setattr(qspca.SparseFactors, "fit", lambda *_: pytest.fail("the fit was started"))
    with pytest.raises(qspca.InputError, match="copy=True"):
        qspca.tl.factors(view, 2, counts=True)


def test_a_file_that_stays_on_disk_gives_the_same_results_and_report(adata, tmp_path, monkeypatch):
    adata.obs_names, adata.layers["counts"] = [f"cell{i}" for i in range(300)], adata.X.copy()
    adata.write_h5ad(path := tmp_path / "a.h5ad")
    options = {"layer": "counts", "mask_var": "highly_variable", "counts": True, "labels": "kind"}
    qspca.tl.factors(adata, 2, **options)
    model = qspca.SparseFactors(2, counts=True).fit(adata)
    monkeypatch.setattr(OnDisk, "read_if_small", lambda self: self)
    found = qspca.tl.factors(path, 2, **options)
    assert (found.X, list(found.obs_names)) == (None, list(adata.obs_names))
    assert_allclose(found.obsm["X_qspca"], adata.obsm["X_qspca"], atol=1e-4)
    assert_allclose(found.varm["qspca_correlations"], adata.varm["qspca_correlations"], atol=1e-4)
    for X in (path, anndata.read_h5ad(path, backed="r"), qspca.read_chunks(path, labels="kind")):
        qspca.report(model, X, tmp_path / "out", labels="kind")
        scores = pd.read_csv(tmp_path / "out" / "scores.csv", index_col="sample")
        assert scores.label.to_dict() == adata.obs.kind.to_dict()
        assert_allclose(scores.iloc[:, 1:], model.transform(adata), atol=1e-4)


def test_a_lazy_file_takes_a_mask_by_name(adata, tmp_path):
    pytest.importorskip("xarray")
    pytest.importorskip("dask.array")
    if not hasattr(anndata.experimental, "read_lazy"):
        pytest.skip("this release of anndata has no read_lazy")
    adata.write_h5ad(tmp_path / "a.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "a.h5ad")
    for each in (adata, lazy):
        qspca.tl.factors(each, 2, mask_var="highly_variable", counts=True)
    assert_allclose(lazy.varm["qspca"], adata.varm["qspca"], atol=1e-6)
