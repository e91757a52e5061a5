import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import qspca

COUNTS = np.array([[1, 0, 3], [0, 5, 6]])
GENE_ROWS = "g1\t1\t0\ng2\t0\t5\ng3\t3\t6\n"
GCT = "#1.2\n3\t2\nName\tDescription\tGSM1\tGSM2\ng1\t7\t1\t0\ng2\t8\t0\t5\ng3\t9\t3\t6\n"
GCT_13 = (
    "#1.3\n3\t2\t1\t2\nid\tlength\tGSM1\tGSM2\nclass\tna\till\twell\nage\tna\t50\t60\n"
    "g1\t7\t1\t0\ng2\t8\t0\t5\ng3\t9\t3\t6\n"
)
SERIES = (
    '!Series_title\t"A 5" study"\n!Sample_title\t"a"\t"b"\n!series_matrix_table_begin\n'
    f'"ID_REF"\t"GSM1"\t"GSM2"\n{GENE_ROWS}!series_matrix_table_end\n'
)
SOFT = (
    "^DATABASE = Geo\n#ID_REF = probe\n!dataset_table_begin\nID_REF\tIDENTIFIER\tGSM1\tGSM2\tGene ID\n"
    "g1\tA\t1\t0\t780\ng2\tB\t0\t5\t\ng3\tC\t3\t6\t5982\n!dataset_table_end\n"
)


@pytest.fixture
def frame():
    return pd.DataFrame(
        {"when": pd.to_datetime(["2024-01-02"] * 2), "a": [1.234, None], "n": [987, 3], "group": ["u", "v"]},
        index=pd.Index(["r1", "r2"], name="sample"),
    )


@pytest.mark.parametrize("contents", [GCT, GCT_13, SERIES, SOFT], ids=["gct", "gct 1.3", "series", "soft"])
@pytest.mark.parametrize("transpose", [False, True])
def test_expression_formats_are_turned(write, contents, transpose):
    table = qspca.read(write(gzip.compress(contents.encode())), transpose=transpose)
    assert (table.columns, table.index) == (("g1", "g2", "g3"), ("GSM1", "GSM2"))
    assert_array_equal(table.values, COUNTS)


def test_gct_sample_annotation_gives_labels(write):
    table = qspca.read(write(GCT_13), labels="class", drop=["GSM1", "g2"])
    assert (table.labels.tolist(), table.values.tolist()) == (["well"], [[0, 6]])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (GCT.replace("3\t2", "4\t2"), "declares 4 rows and has 3"),
        (GCT.replace("3\t2", "3\t5"), "declares 5 samples and names 2"),
        (SERIES.removesuffix("!series_matrix_table_end\n"), "stops before"),
        (SERIES.replace(GENE_ROWS, ""), "supplementary"),
        ("^SERIES = GSE1\n^SAMPLE = GSM1\n", "use the series matrix"),
    ],
)
def test_faulty_expression_files(write, refusal, contents, message):
    assert message in refusal(write(contents))


def test_excel(tmp_path, frame, refusal):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Our survey"]}).to_excel(book, sheet_name="cover", index=False)
        frame.to_excel(book, sheet_name="data", startrow=2, startcol=1)
        pd.DataFrame({"a": [1, "oops", 3]}).to_excel(book, sheet_name="bad", index=False)
    for sheet in (None, "data", 2):
        table = qspca.read(path, sheet=sheet, labels="group")
        assert (table.columns, table.index, table.labels.tolist()) == (("a", "n"), ("r1", "r2"), ["u", "v"])
        assert_array_equal(table.values, [[1.234, 987], [np.nan, 3]])
    assert "sheet 'bad', row 3, column 'a': 'oops'" in refusal(path, sheet="bad")
    assert "did you mean 'data'?" in refusal(path, sheet="Data")


def test_parquet(tmp_path, frame, refusal):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    frame.assign(text=["1.5", "2"], flag=[True, False]).to_parquet(path)
    table = qspca.read(path, labels="group")
    assert (table.columns, table.index) == (("a", "n", "text", "flag"), ("r1", "r2"))
    assert table.labels.tolist() == ["u", "v"]
    assert_array_equal(table.values, [[1.234, 987, 1.5, 1], [np.nan, 3, 2, 0]])
    frame.assign(text=["1.5", "oops"]).to_parquet(path)
    assert "Left out 1 column stored as text: 'text'" in " ".join(qspca.read(path).notes)
    assert "row 2, column 'text': 'oops'" in refusal(path, keep="text")
    frame.assign(a=[1, np.inf]).to_parquet(path)
    assert "sample 'r2', variable 'a': inf is infinite" in refusal(path)
    path.write_bytes(path.read_bytes()[:-20])
    assert "cannot be read as Parquet" in refusal(path)


def test_npy_is_mapped_and_never_changed(tmp_path, write):
    path = tmp_path / "array.npy"
    np.save(path, COUNTS.astype(np.int16))
    table = qspca.read(path)
    assert isinstance(table.values, np.memmap)
    assert (table.values.dtype, table.values.flags.writeable, table.named) == (np.int16, False, False)
    assert_array_equal(qspca.read(path, transpose=True), COUNTS.T)
    assert_allclose(qspca.read(path, log1p=True, na_values=5, drop="x0"), np.log([[1, 4], [np.nan, 7]]))
    assert_array_equal(qspca.read(write(gzip.compress(path.read_bytes()))), COUNTS)
    assert_array_equal(np.load(path), COUNTS)


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.array([[{}]]), "pickled"), (np.zeros(3), "shape (3,)"), (np.zeros((2, 2), complex), "complex128")],
)
def test_arrays_that_are_no_table(tmp_path, refusal, array, message):
    np.save(tmp_path / "array.npy", array)
    np.savez(tmp_path / "array.npz", array)
    assert message in refusal(tmp_path / "array.npy")
    assert message in refusal(tmp_path / "array.npz")


def test_npz(tmp_path, refusal):
    path = tmp_path / "arrays.npz"
    np.savez_compressed(path, y=[0, 1], X=COUNTS)
    assert_array_equal(qspca.read(path).values, COUNTS)
    np.savez(path, train=COUNTS, test=2 * COUNTS)
    assert "--sheet" in refusal(path)
    assert_array_equal(qspca.read(path, sheet="test").values, 2 * COUNTS)


@pytest.mark.parametrize(("name", "save"), [("m.npz", sp.save_npz), ("m.mtx", scipy.io.mmwrite)])
def test_sparse_stays_sparse(tmp_path, refusal, name, save):
    path = tmp_path / name
    save(path, sp.csc_array(COUNTS))
    table = qspca.read(path, log1p=True, drop="x1")
    assert isinstance(table.values, sp.csr_array)
    assert_allclose(table, np.log1p(COUNTS[:, [0, 2]]))
    assert "zeros" in refusal(path, na_values=0)
    path.write_bytes(path.read_bytes()[:-8])
    assert name in refusal(path)
    save(path, sp.csc_array(np.where(COUNTS == 5, -2, COUNTS)))
    assert "row 2, variable 'x1': -2" in refusal(path, log1p=True)


def test_tenx(tmp_path, write, refusal):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sp.coo_array(COUNTS.T))
    write("E1\tA\nE2\tB\nE3\tA\n", "genes.tsv")
    assert "lacks barcodes" in refusal(tmp_path)
    write(gzip.compress(b"AAC-1\nGGT-1\n"), "barcodes.tsv.gz")
    for path in (tmp_path, tmp_path / "matrix.mtx"):
        table = qspca.read(path)
        assert (table.columns, table.index) == (("A", "B", "A.1"), ("AAC-1", "GGT-1"))
        assert isinstance(table.values, sp.csr_array)
        assert_array_equal(table, COUNTS)
    write("E1\tA\n", "genes.tsv")
    assert "3 x 2 matrix, 1 feature" in refusal(tmp_path)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
def test_h5ad(tmp_path, form):
    anndata = pytest.importorskip("anndata")
    cells = pd.DataFrame({"type": ["T", "B"]}, index=["c1", "c2"])
    genes = pd.DataFrame(index=["g1", "g2", "g3"])
    anndata.AnnData(form(COUNTS.astype("f4")), obs=cells, var=genes).write_h5ad(tmp_path / "cells.h5ad")
    table = qspca.read(tmp_path / "cells.h5ad", labels="type")
    assert (table.columns, table.index, table.labels.tolist()) == (("g1", "g2", "g3"), ("c1", "c2"), ["T", "B"])
    assert (sp.issparse(table.values), table.values.dtype) == (form is sp.csr_matrix, np.float64)
    assert_array_equal(table, COUNTS)


@pytest.mark.parametrize(
    ("module", "start"),
    [("pyreadstat", b"$FL2"), ("rdata", b"RDX3\n"), ("h5py", b"\x89HDF\r\n\x1a\n"), ("xlrd", b"\xd0\xcf\x11\xe0")],
)
def test_a_missing_extra_gets_the_install_command(write, refusal, monkeypatch, module, start):
    monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install "qspca[formats]"' in refusal(write(start))


def test_a_matrix_too_large_is_refused_from_its_header(write, refusal):
    path = write("%%MatrixMarket matrix coordinate real general\n1000000 1000000 900000000000\n1 1 1\n")
    assert "needs 28.8 TB" in refusal(path)
