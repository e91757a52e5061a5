"""A long table is searched in a sample, and completed from all its rows. The limits are lowered to keep these small."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qspca

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")

N, D = 12_000, 400
#: Two common types, one that is too faint for the sample, and one of 24 rows.
MARKERS = [list(range(0, 30)), list(range(30, 60)), list(range(60, 110)), list(range(110, 120))]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr("qspca._table.sample.FEWEST_SAMPLE_ROWS", 500)
    monkeypatch.setattr("qspca._table.sample._SAMPLE_CELLS", 0)
    monkeypatch.setattr("qspca._covariance.layout._CACHED_FEATURES", 100)
    monkeypatch.setattr("qspca._factors.fit.WIDEST_THOROUGH", 100)


def cells(rng, has_types=True, dispersion=0.0):
    rates = np.tile(np.where(np.arange(D) % 2, 0.1, 0.2), (5, 1))
    rates[:, 110:200], rates[:, 300:] = 0.003, 0.6
    for kind, (markers, fold) in enumerate(zip(MARKERS, (8, 8, 6, 700), strict=True)):
        rates[kind, markers] *= fold if has_types else 1
    types = rng.permutation(np.repeat(np.arange(5), [1200, 900, 240, 24, N - 2364]))
    means = rates[types] * rng.lognormal(0, 0.3, (N, 1))
    return rng.poisson(means * rng.gamma(1 / dispersion, dispersion, (N, D)) if dispersion else means).astype(
        np.float32
    )


@pytest.fixture(scope="module")
def X():
    return sp.csr_array(cells(np.random.default_rng(0)))


def groups_of(model):
    return sorted(each.tolist() for each in model.supports_)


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
    X = cells(rng, has_types=False, dispersion=2.0)
    X[77, 120:160] = X[9000, 160:200] = 30
    assert qspca.SparseFactors(counts=True).fit(sp.csr_array(X)).n_components_ == 0


def test_weights_covariates_and_a_background_reach_the_halves(X, rng):
    about = pd.DataFrame({"w": rng.integers(3, size=N), "batch": rng.choice(list("ab"), N)})
    table = qspca.Table(X, tuple(f"x{j}" for j in range(D)), annotations=about)
    model = qspca.SparseFactors(counts=True, weights="w", adjust="batch", background=1).fit(table)
    assert MARKERS[3] in groups_of(model)
    covariance = np.cov(model.transform(table).T, aweights=about.w, ddof=0)
    assert_allclose(model.explained_variance_, np.linalg.cholesky(covariance).diagonal() ** 2)
