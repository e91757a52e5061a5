"""A sparse .h5ad or .zarr beyond its share of the budget stays on disk, and gives what it would in memory."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from populations import MARKERS, D, N, cells, groups_of, small_limits  # noqa: F401

import qspca
from qspca._cli import main
from qspca._table import as_data
from qspca._table.dask_blocks import ready_for_passes
from qspca._table.on_disk import OnDisk

anndata = pytest.importorskip("anndata")
h5py = pytest.importorskip("h5py")

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("small_limits")]

BUDGET = "24MB"
FILES = {"plain.h5ad": None, "gzip.h5ad": "gzip", "lzf.h5ad": "lzf", "cells.zarr": None}


@pytest.fixture(scope="module")
def adata():
    X, types = cells(np.random.default_rng(0))
    obs = pd.DataFrame({"type": pd.Categorical(types.astype(str))}, index=[f"c{i}" for i in range(N)])
    return anndata.AnnData(sp.csr_matrix(X), obs, pd.DataFrame(index=[f"g{j}" for j in range(D)]))


@pytest.fixture(scope="module")
def folder(adata, tmp_path_factory):
    folder = tmp_path_factory.mktemp("atlas")
    for name, compression in FILES.items():
        adata.write_zarr(folder / name) if name.endswith("zarr") else adata.write_h5ad(
            folder / name, compression=compression
        )
    return folder


@pytest.fixture(autouse=True)
def never_read_whole(monkeypatch):
    in_memory = OnDisk.in_memory

    def only_a_part(rows, *arguments):
        assert rows.shape[0] <= N / 2 or rows.shape[1] <= D / 2
        return in_memory(rows, *arguments)

    monkeypatch.setattr(OnDisk, "in_memory", only_a_part)
    with qspca.config(memory=BUDGET):
        yield


@pytest.mark.parametrize("name", FILES)
def test_any_rows_and_columns_are_those_of_the_matrix(adata, folder, rng, name):
    data, rows, columns = as_data(folder / name), rng.integers(N, size=300), rng.permutation(D)[:50]
    assert data.is_on_disk
    for _ in range(2):  # a packed file is then read from its narrow copy
        assert (sp.vstack([piece.values for piece in data.pieces(keep_sparse=True)]) != adata.X).nnz == 0
    assert_array_equal(data.take_columns(columns).take_rows(rows).values.toarray(), adata.X[rows][:, columns].toarray())


def test_a_backed_file_gives_the_factors_of_the_table_in_memory(adata, folder, tmp_path):
    with qspca.config(memory="2GB"):
        expected = qspca.SparseFactors(counts=True).fit(adata)
    backed = anndata.read_h5ad(folder / "gzip.h5ad", backed="r")
    qspca.tl.factors(backed, counts=True)
    assert groups_of(expected) == MARKERS
    assert_allclose(backed.varm["qspca"].T, expected.components_, atol=1e-9)
    assert_allclose(backed.obsm["X_qspca"], expected.transform(adata), atol=1e-7)
    is_kept = (adata.obs.type != "1").to_numpy()
    assert_allclose(expected.transform(backed[is_kept]), backed.obsm["X_qspca"][is_kept], atol=1e-7)
    key = {"common": [f"g{j}" for j in MARKERS[0]], "faint": [f"g{j}" for j in MARKERS[2]]}
    confirmed = qspca.confirm(key, folder / "cells.zarr", counts=True).loadings.loading
    with qspca.config(memory="2GB"):
        assert_allclose(confirmed, qspca.confirm(key, adata, counts=True).loadings.loading, atol=1e-6)


def test_a_lazy_file_is_read_directly_and_any_other_dask_array_only_once(adata, folder):
    pytest.importorskip("xarray")
    lazy, made = anndata.experimental.read_lazy(folder / "plain.h5ad"), []
    assert ready_for_passes(as_data(lazy), None).is_on_disk
    doubled = lazy.X.map_blocks(lambda block: (made.append(None), 2.5 * block)[1], meta=lazy.X._meta)
    with qspca.config(memory="100MB"):
        kept = ready_for_passes(as_data(doubled), None)
    n_made = len(made)
    assert (kept.in_memory("A test").values != 2.5 * adata.X).nnz == 0
    assert len(made) == n_made


def test_sparse_pca_streams_too(adata, folder):
    model = qspca.SparsePCA(k=10, counts=True).fit(qspca.read_chunks(folder / "plain.h5ad"))
    with qspca.config(memory="2GB"):
        assert_allclose(model.components_, qspca.SparsePCA(k=10, counts=True).fit(adata).components_, atol=1e-9)


def test_reading_options_apply_to_a_streamed_file(folder):
    options = {"drop": ["g3", "c5"], "annotations": "g301", "labels": "type", "na_values": 3, "log1p": True}
    chunks = list(qspca.read_chunks(folder / "cells.zarr", chunk_rows=5000, **options))
    with qspca.config(memory="2GB"):
        whole = qspca.read(folder / "cells.zarr", **options)
    assert chunks[0].columns == whole.columns
    assert sum((each.index for each in chunks), ()) == whole.index
    assert pd.concat([each.annotations for each in chunks]).equals(whole.annotations)
    assert_array_equal(np.vstack(chunks), np.asarray(whole))


def test_the_command_line_streams_and_a_damaged_file_leaves_its_results_whole(folder, tmp_path, capsys):
    path, out = shutil.copy(folder / "gzip.h5ad", tmp_path), tmp_path / "results"
    line = ["factors", path, "--counts", "--labels", "type", "--memory", "40MB", "--out", str(out)]
    main(line)
    assert "streamed" in capsys.readouterr().err
    assert groups_of(qspca.load(out / "model.json")) == MARKERS
    before = {each.name: each.read_bytes() for each in out.iterdir()}
    with h5py.File(path) as file:
        place = file["X/data"].id.get_chunk_info(7).byte_offset
    with open(path, "r+b") as file:
        file.seek(place + 20)
        file.write(bytes(50))
    with pytest.raises(SystemExit):
        main(line)
    assert "gzip.h5ad is damaged" in capsys.readouterr().err
    assert {each.name: each.read_bytes() for each in out.iterdir()} == before


@pytest.mark.parametrize(("key", "place", "value"), [("indices", 900_000, D), ("indices", 5, -1), ("indptr", 40, 0)])
def test_positions_that_make_no_matrix_are_refused(folder, tmp_path, key, place, value):
    with h5py.File(path := shutil.copy(folder / "plain.h5ad", tmp_path), "r+") as file:
        file["X"][key][place] = value
    with pytest.raises(qspca.InputError, match=r"plain\.h5ad is damaged"):
        qspca.SparseFactors(counts=True).fit(path)


def test_a_file_that_is_cut_short_or_lacks_a_chunk_is_refused(folder, tmp_path):
    (tmp_path / "short.h5ad").write_bytes((folder / "plain.h5ad").read_bytes()[:3_000_000])
    copy = shutil.copytree(folder / "cells.zarr", tmp_path / "cells.zarr")
    next(each for each in (copy / "X" / "data").rglob("1") if each.is_file()).unlink()
    for path in (tmp_path / "short.h5ad", copy):
        with pytest.raises(qspca.InputError, match="damaged or cut short"):
            qspca.SparseFactors(counts=True).fit(path)
        with pytest.raises(qspca.InputError, match="cannot be read as"), qspca.config(memory="2GB"):
            qspca.read(path)


def test_repeated_and_unordered_positions_are_summed(tmp_path):
    anndata.AnnData(sp.csr_matrix([[1, 2, 3], [0, 4, 0]], dtype=np.int16)).write_h5ad(tmp_path / "x.h5ad")
    with h5py.File(tmp_path / "x.h5ad", "r+") as file:
        file["X/indices"][:3] = [2, 0, 2]
    assert as_data(tmp_path / "x.h5ad").values.toarray().tolist() == [[2, 0, 4], [0, 4, 0]]


def test_a_file_stored_by_column_is_read_if_it_fits_and_otherwise_says_how_to_convert(adata, tmp_path):
    anndata.AnnData(adata.X.tocsc()).write_h5ad(tmp_path / "columns.h5ad")
    assert (as_data(tmp_path / "columns.h5ad").values != adata.X).nnz == 0
    for read in (as_data, qspca.read):
        with qspca.config(memory="5MB"), pytest.raises(qspca.InputError, match="tocsr"):
            read(tmp_path / "columns.h5ad")
