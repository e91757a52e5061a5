import gzip
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

import qspca

FILES = Path(__file__).parent / "files"
COUNTS = np.array([[1, 0, 3], [0, 5, 6]])
FEATURES = "E1\tA\tGene Expression\nE2\tB\tGene Expression\nE3\tA\tAntibody Capture\n"
FRAME = pd.DataFrame({"a": [1.5, 2, np.nan], "b": [4.0, 5, 6]})


def notes(table):
    return " ".join(table.notes)


@pytest.mark.parametrize(
    ("matrix", "features", "cells", "is_by_cell"),
    [
        ("GSM1_a-matrix.mtx", "GSE1_features.tsv", "GSM1_a-barcodes.tsv", False),
        ("GSM1_T_cells.mtx", "GSM1_T_cells_genes.txt", "GSM1_T_cells_barcodes.txt", False),
        ("cells_x_genes.mtx", "cells_x_genes.genes.txt", "cells_x_genes.barcodes.txt", True),
        ("E-1.counts.mtx", "E-1.counts.mtx_rows", "E-1.counts.mtx_cols", False),
    ],
)
@pytest.mark.parametrize("transpose", [False, True])
def test_companions_of_any_name_decide_the_orientation(tmp_path, write, matrix, features, cells, is_by_cell, transpose):
    scipy.io.mmwrite(tmp_path / matrix, sp.coo_array(COUNTS if is_by_cell else COUNTS.T))
    write(FEATURES, features)
    write("c1\nc2\n", cells)
    scipy.io.mmwrite(tmp_path / "GSM2_b-matrix.mtx", sp.coo_array(COUNTS.T))
    write("other1\nother2\n", "GSM2_b-barcodes.tsv")
    table = qspca.read(tmp_path / matrix, transpose=transpose)
    assert (table.index, table.columns) == (("c1", "c2"), ("A", "B", "A.1"))
    assert_array_equal(table, COUNTS)


def test_one_companion_is_enough_and_none_gets_a_note(tmp_path, write):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sp.coo_array(COUNTS.T))
    assert "--transpose" in notes(qspca.read(tmp_path / "matrix.mtx"))
    write("gene_id,gene_name\nE1,A\nE2,B\nE3,C\n", "all_genes.csv")
    assert_array_equal(qspca.read(tmp_path / "matrix.mtx"), COUNTS)


def tenx_h5(path, group):
    matrix = sp.csc_array(COUNTS.T.astype("i4"))
    with pytest.importorskip("h5py").File(path, "w") as file:
        for key in ("data", "indices", "indptr", "shape"):
            file[f"{group}/{key}"] = getattr(matrix, key)
        file[f"{group}/barcodes"] = np.array([b"c1", b"c2"])
        file[f"{group}/{'features/name' if group == 'matrix' else 'gene_names'}"] = np.array([b"A", b"B", b"A"])
        if group == "matrix":
            file["matrix/features/feature_type"] = np.array([b"Gene Expression"] * 2 + [b"Antibody Capture"])
    return path


@pytest.mark.parametrize("group", ["matrix", "GRCh38"])
def test_tenx_h5_of_either_version(tmp_path, write, group):
    path = tenx_h5(tmp_path / "counts.h5", group)
    for table in map(qspca.read, (path, write(gzip.compress(path.read_bytes())))):
        assert (table.index, table.columns, table.values.dtype) == (("c1", "c2"), ("A", "B", "A.1"), np.float64)
        assert_array_equal(table, COUNTS)


def test_feature_types(tmp_path, write, refusal):
    scipy.io.mmwrite(tmp_path / "matrix.mtx", sp.coo_array(COUNTS.T))
    write(FEATURES, "features.tsv")
    write("c1\nc2\n", "barcodes.tsv")
    for path in (tmp_path, tenx_h5(tmp_path / "counts.h5", "matrix")):
        assert "--feature-type" in notes(qspca.read(path))
        table = qspca.read(path, feature_type="Antibody Capture")
        assert (table.columns, np.asarray(table).tolist()) == (("A",), [[3], [6]])
        assert "did you mean 'Gene Expression'?" in refusal(path, feature_type="gene expression")


def test_h5ad_layers(tmp_path, refusal):
    anndata = pytest.importorskip("anndata")
    cells = anndata.AnnData(sp.csr_matrix(COUNTS), layers={"twice": sp.csc_matrix(2 * COUNTS)})
    cells.raw = cells
    cells[:, :2].copy().write_h5ad(path := tmp_path / "cells.h5ad")
    assert "also has 'raw', 'twice'" in notes(qspca.read(path))
    assert_array_equal(qspca.read(path, layer="twice"), 2 * COUNTS[:, :2])
    assert_array_equal(qspca.read(path, layer="raw"), COUNTS)
    assert qspca.read(path, layer="raw").options == {"layer": "raw"}
    assert "did you mean 'twice'?" in refusal(path, layer="twise")
    assert "Ignored --sheet twice" in notes(qspca.read(path, sheet="twice"))


def test_h5ad_from_before_version_0_7():
    pytest.importorskip("anndata")
    table = qspca.read(FILES / "anndata06.h5ad", labels="ct")
    assert (table.shape, table.index[0], table.labels[:2].tolist()) == ((20, 5), "c0", ["a", "b"])


def test_a_large_sparse_h5ad_is_not_copied(tmp_path, monkeypatch):
    anndata = pytest.importorskip("anndata")
    monkeypatch.setattr("qspca._io.shaping._MOST_WIDENED", 1000)
    matrix = sp.csr_matrix(np.ones((1000, 2000), "f4"))
    matrix.indptr = matrix.indptr.astype(np.int64)
    anndata.AnnData(matrix).write_h5ad(tmp_path / "cells.h5ad")
    tracemalloc.start()
    table = qspca.read(tmp_path / "cells.h5ad")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (table.values.dtype, table.values.sum()) == (np.float32, 2e6)
    assert peak < 1.1 * 8 * matrix.nnz


def test_a_folder_of_parquet_parts(tmp_path, refusal):
    for part, site in enumerate(["a"] * 11 + ["b%20c"]):
        (tmp_path / f"site={site}").mkdir(exist_ok=True)
        (FRAME + part).to_parquet(tmp_path / f"site={site}" / f"part.{part}.parquet")
    (tmp_path / "_SUCCESS").touch()
    table = qspca.read(tmp_path, labels="site")
    assert_array_equal(table.values, np.vstack([FRAME + part for part in range(12)]))
    assert table.labels.tolist() == ["a"] * 33 + ["b c"] * 3
    assert_array_equal(np.vstack(list(qspca.read_chunks(tmp_path, chunk_rows=5))), table.values)
    FRAME.add_prefix("x").to_parquet(tmp_path / "stray.parquet")
    assert "different columns" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (pd.RangeIndex(900, 915, 5), ("900", "905", "910")),
        (pd.RangeIndex(3), None),
        (pd.period_range("2020-01", periods=3, freq="M"), ("2020-01", "2020-02", "2020-03")),
    ],
)
@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_a_saved_index_names_the_rows_and_periods_are_no_variables(tmp_path, index, names, save):
    frame = FRAME.assign(p=pd.period_range("2001", periods=3, freq="Y"), wait=pd.to_timedelta([1, 2, 3], "s"))
    getattr(frame.set_axis(index), save)(tmp_path / "table")
    table = qspca.read(tmp_path / "table")
    assert (table.columns, table.index) == (("a", "b"), names)


def test_a_period_is_known_before_pandas_has_registered_its_type(tmp_path):
    import pyarrow as pa

    from qspca._io.columnar import _kind

    about = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    assert _kind(pa.field("p", pa.int64(), metadata=about), ["600"], None) == "date"


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_spss_and_stata(tmp_path, kind):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = FRAME.assign(arm=[1, 2, 1], who=["p", "q", "p"], day=pd.to_datetime(["2020-01-01"] * 3))
    declared = {"missing_ranges": {"b": [6]}} if kind == "sav" else {}
    save = getattr(pyreadstat, f"write_{kind}")
    save(frame, str(tmp_path / "survey"), variable_value_labels={"arm": {1: "drug", 2: "placebo"}}, **declared)
    assert qspca.read(tmp_path / "survey").columns == ("a", "b", "arm")
    table = qspca.read(tmp_path / "survey", labels="arm")
    assert table.labels.tolist() == ["drug", "placebo", "drug"]
    assert_array_equal(table.values, FRAME.replace(6, np.nan) if declared else FRAME)


def test_r_files(refusal):
    pytest.importorskip("rdata")
    table = qspca.read(FILES / "frame.rds", labels="f")
    assert (table.columns, table.index, table.labels.tolist()) == (("a", "n", "ok"), ("r1", "r2", "r3"), list("uvu"))
    assert_array_equal(table.values, [[1.5, 1, 1], [np.nan] * 3, [3, 3, 0]])
    assert qspca.read(FILES / "tibble.rds").index is None
    for name, options in (
        ("matrix.rds", {}),
        ("sparse.rds", {}),
        ("plain.rds", {}),
        ("both.RData", {"sheet": "counts"}),
    ):
        table = qspca.read(FILES / name, **options)
        assert_array_equal(table, [[1, 0, np.nan], [0, 5, 6]])
        assert (table.index, table.named) == ((None, False) if name == "plain.rds" else (("r1", "r2"), True))
    assert "--sheet" in refusal(FILES / "both.RData")
    assert "only 'words', and no data frame" in refusal(FILES / "list.rds")


def test_xls_with_nothing_on_standard_output(capfd):
    pytest.importorskip("xlrd")
    table = qspca.read(FILES / "padded.xls")
    assert (table.shape[0], table.columns) == (20, ("a", "b", "c", "flag", "e"))
    assert table.values[1].tolist() == [0.1049, -0.5357, 0.3616, 0, 1.234]
    assert capfd.readouterr().out == ""


def test_ods():
    pytest.importorskip("python_calamine")
    table = qspca.read(FILES / "book.ods")
    assert (table.columns, table.index) == (("a", "b"), ("r1", "r2", "r3"))
    assert_array_equal(table.values, FRAME)


def test_a_stray_cell_in_an_ods_file_is_refused_before_loading(tmp_path, refusal):
    pytest.importorskip("python_calamine")
    far = (
        '<table:table-row table:number-rows-repeated="1000"><table:table-cell/></table:table-row><table:table-row>'
        '<table:table-cell table:number-columns-repeated="16383"/>'
        '<table:table-cell office:value-type="float" office:value="1"/></table:table-row></table:table>'
    )
    with zipfile.ZipFile(FILES / "book.ods") as old, zipfile.ZipFile(tmp_path / "book.ods", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</table:table>", far.encode()))
    with qspca.config(memory="50MB"):
        assert "Reading a sheet (at least 1,006 rows x 16,383 columns) needs" in refusal(tmp_path / "book.ods")


def test_hidden_empty_and_cover_sheets_are_passed_over(tmp_path, refusal):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in (("old", [[1, 2]] * 3), ("cover", [["Version", 2]]), ("data", [["a", "b"], [3, 4], [5, 7]])):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book["old"].sheet_state = "hidden"
    book.save(path := tmp_path / "book.xlsx")
    assert qspca.read(path).values.tolist() == [[3, 4], [5, 7]]
    assert qspca.read(path, sheet="old").shape == (3, 2)
    assert "no rows of data in sheet 'Sheet'; choose one of" in refusal(path, sheet=1)


@pytest.mark.parametrize("row", [1, 300])
def test_a_stray_cell_far_away_is_refused_with_the_size(tmp_path, refusal, row):
    book = pytest.importorskip("openpyxl").Workbook()
    for i in range(300):
        book.active.append([i % 7, i % 5])
    book.active[f"XFD{row}"] = "oops"
    book.save(tmp_path / "book.xlsx")
    with qspca.config(memory="50MB"):
        assert "16,384 columns) needs" in refusal(tmp_path / "book.xlsx")


@pytest.mark.parametrize(("name", "save"), [("m.npz", sp.save_npz), ("m.mtx", scipy.io.mmwrite)])
def test_the_names_of_a_very_wide_matrix_count_as_memory(tmp_path, refusal, name, save):
    save(tmp_path / name, sp.coo_array(([1.0], ([0], [5])), shape=(10, 12_000_000)))
    with qspca.config(memory="50MB"):
        assert "(10 x 12,000,000) needs 2.4 GB" in refusal(tmp_path / name)


@pytest.mark.parametrize(
    "options",
    [{"sep": ";"}, {"header": False}, {"skip_rows": 2}, {"sheet": "a"}, {"layer": "a"}, {"feature_type": "a"}],
)
def test_an_option_that_does_not_apply_gets_a_note(tmp_path, options):
    FRAME.to_parquet(tmp_path / "table")
    (note,) = qspca.read(tmp_path / "table", **options).notes
    assert note.startswith("Ignored --")
    assert f"({next(iter(options))}=" in note
