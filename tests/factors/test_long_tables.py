"""A long table is searched in a sample, and completed from all its rows."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from populations import MARKERS, D, N, cells, groups_of, small_limits  # noqa: F401

import qspca

pytestmark = [pytest.mark.filterwarnings("ignore::qspca.QspcaWarning"), pytest.mark.usefixtures("small_limits")]


@pytest.fixture(scope="module")
def X():
    return sp.csr_array(cells(np.random.default_rng(0))[0])


def test_small_and_rare_populations_come_from_all_the_rows(X):
    model = qspca.SparseFactors(counts=True).fit(X)
    assert groups_of(model) == MARKERS
    assert model.reproducibility_.min() > 0.9
    assert set(model.levels().variable) == {f"x{j}" for j in range(120)}
    scores = model.transform(X)
    added = np.linalg.qr(scores - scores.mean(axis=0), mode="r").diagonal() ** 2 / N
    assert_allclose(model.explained_variance_, added)
    assert_allclose(qspca.SparseFactors(counts=True).fit(X.toarray()).components_, model.components_, atol=1e-4)


def test_a_narrow_table_gets_its_rare_population_too(X, monkeypatch):
    monkeypatch.setattr("qspca._factors.fit.WIDEST_THOROUGH", 5000)
    assert MARKERS[3] in groups_of(qspca.SparseFactors(counts=True).fit(X))
    assert qspca.SparsePCA(k=5, counts=True).fit(X)._steps.counts.rare.tolist() == list(range(110, 200))


def test_a_given_number_and_size_are_kept(X):
    model = qspca.SparseFactors(5, k=12, counts=True).fit(X)
    assert model.k_.tolist() == [12] * 5
    assert any(set(MARKERS[3]) <= set(each) for each in model.supports_)


def test_noise_and_a_few_wild_rows_make_no_group(rng):
    X, _ = cells(rng, has_types=False, dispersion=2.0)
    X[77, 120:160] = X[9000, 160:200] = 30
    assert qspca.SparseFactors(counts=True).fit(sp.csr_array(X)).n_components_ == 0


def test_weights_covariates_and_a_background_reach_the_halves(X, rng):
    about = pd.DataFrame({"w": rng.integers(3, size=N), "batch": rng.choice(list("ab"), N)})
    table = qspca.Table(X, tuple(f"x{j}" for j in range(D)), annotations=about)
    model = qspca.SparseFactors(counts=True, weights="w", adjust="batch", background=1).fit(table)
    assert MARKERS[3] in groups_of(model)
    covariance = np.cov(model.transform(table).T, aweights=about.w, ddof=0)
    assert_allclose(model.explained_variance_, np.linalg.cholesky(covariance).diagonal() ** 2)
