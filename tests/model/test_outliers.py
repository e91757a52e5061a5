import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._model.outliers import is_in_memory
from qspca._table import as_data


def with_wild_row():
    X, (spike,) = qspca.datasets.make_spiked(200, 40, k=5, theta=3)
    X[17, np.flatnonzero(spike == 0)[:5]] = 40
    return X, spike


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, sp.csr_array])
def test_a_component_made_by_one_row_is_reported_with_its_share(form):
    X, _ = with_wild_row()
    with pytest.warns(qspca.QspcaWarning, match="Row index 17 alone") as caught:
        model = qspca.SparsePCA(2, k=5).fit(form(X))
    squares = ((X - X.mean(axis=0)) / X.std(axis=0) @ model.components_[0]) ** 2
    assert len(caught) == 1
    assert f"{squares[17] / squares.sum():.0%} of component 1's" in str(caught[0].message)


def test_missing_cells_do_not_hide_the_row():
    X, _ = with_wild_row()
    X[np.arange(40) + 50, np.arange(40)] = np.nan
    with pytest.warns(qspca.QspcaWarning, match="Row index 17 alone"):
        qspca.SparsePCA(k=5, missing="pairwise").fit(X)


@pytest.mark.filterwarnings("error")
def test_clipping_ends_the_warning_and_finds_the_spike():
    X, spike = with_wild_row()
    assert qspca.SparsePCA(k=5).fit(X.clip(-4, 4)).supports_[0].tolist() == np.flatnonzero(spike).tolist()


def test_a_memory_map_is_not_read_a_second_time(tmp_path):
    X, _ = with_wild_row()
    np.save(tmp_path / "x.npy", X)
    assert is_in_memory(as_data(X[::2]))
    assert not is_in_memory(as_data(qspca.read(tmp_path / "x.npy")))
    assert not is_in_memory(as_data(np.load(tmp_path / "x.npy", mmap_mode="r")[::2]))
