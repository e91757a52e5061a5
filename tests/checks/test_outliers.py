import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._checks.outliers import dominant_row_notes
from qspca._table import Chunks, Table


def with_wild_row():
    X, (spike,) = qspca.datasets.make_spiked(200, 40, k=5, theta=3)
    X[17, np.flatnonzero(spike == 0)[:5]] = 40
    return X, spike


def streamed(X):
    columns = tuple(f"v{j}" for j in range(X.shape[1]))
    return Chunks(lambda: (Table(part, columns) for part in np.array_split(X, 20)), columns)


def lazy(X):
    return pytest.importorskip("dask.array").from_array(X, chunks=(10, 7))


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sp.csr_array, streamed, lazy, "memory map"])
def test_a_component_made_by_one_row_is_reported_with_its_share(form, tmp_path):
    X, _ = with_wild_row()
    np.save(tmp_path / "x.npy", X)
    with pytest.warns(qspca.QspcaWarning, match="Row index 17 alone.*robust=True") as caught:
        model = qspca.SparsePCA(2, k=5).fit(qspca.read(tmp_path / "x.npy") if form == "memory map" else form(X))
    squares = ((X - X.mean(axis=0)) / X.std(axis=0) @ model.components_[0]) ** 2
    assert len(caught) == 1
    assert f"{squares[17] / squares.sum():.0%} of component 1's" in str(caught[0].message)


def test_partial_fit_reports_a_wild_row_that_its_sample_lacks(monkeypatch):
    monkeypatch.setattr("qspca._table.sample.FEWEST_SAMPLE_ROWS", 5)
    monkeypatch.setattr("qspca._table.sample._SAMPLE_CELLS", 0)
    X = with_wild_row()[0][::-1]
    model = qspca.SparsePCA(k=5).partial_fit(X[:100])
    with pytest.warns(qspca.QspcaWarning, match="Row index 182 alone"):
        model.partial_fit(X[100:])
    assert 182 not in model._seen.reservoir.positions


def test_missing_cells_do_not_hide_the_row():
    X, _ = with_wild_row()
    X[np.arange(40) + 50, np.arange(40)] = np.nan
    with pytest.warns(qspca.QspcaWarning, match="Row index 17 alone"):
        qspca.SparsePCA(k=5, missing="pairwise").fit(X)


@pytest.mark.parametrize(
    ("n", "active", "message"),
    [(8, [2], "Row 's2' alone"), (200, [3, 50, 70, 90], "Row .*, row .* alone account ")],
)
def test_genes_counted_in_few_samples_are_reported_by_name_at_any_size(rng, n, active, message):
    X = rng.poisson(50, (n, 20)).astype(float)
    X[:, :4] = 0
    X[active, :4] = rng.poisson(30, (len(active), 4))
    with pytest.warns(qspca.QspcaWarning, match=message):
        qspca.SparsePCA(k=4, log1p=True).fit(pd.DataFrame(X, index=[f"s{i}" for i in range(n)]))


@pytest.mark.parametrize("n", [4, 8, 20, 45, 200])
def test_normal_scores_are_seldom_reported(rng, n):
    assert len(list(dominant_row_notes(rng.standard_normal((n, 1000)), str))) <= 20


@pytest.mark.parametrize("size", [40, 1e12])
def test_robust_ends_the_warning_and_finds_the_spike(size):
    X, spike = with_wild_row()
    X[X == 40] = size
    with warnings.catch_warnings(action="error"):
        assert qspca.SparsePCA(k=5, robust=True).fit(X).supports_[0].tolist() == np.flatnonzero(spike).tolist()
