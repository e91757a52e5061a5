import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import factor_data
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA

import qspca
from qspca._covariance import Covariance
from qspca._covariance.gram import Gram
from qspca._report import context, profiles
from qspca._report.rows import score_rows

WINE = load_wine(as_frame=True)
NAMED = WINE.data.rename(index="wine{}".format)


@pytest.fixture(scope="module")
def model():
    return qspca.SparsePCA(2, k=4).fit(WINE.data)


def share_by_regression(X, scores):
    residual = X - scores @ np.linalg.lstsq(scores, X)[0]
    return 1 - np.sum(residual**2) / np.sum(X**2)


@pytest.mark.parametrize("background", [0, 2])
@pytest.mark.parametrize("estimator", ["SparsePCA", "SparseFactors"])
def test_the_variance_reproduced_is_that_of_a_regression_on_the_scores(estimator, background):
    X = factor_data(80, 30)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = getattr(qspca, estimator)(3, k=4, background=background, robust=False).fit(X)
    scores = np.hstack([X @ model.background_.T, model.transform(X)])
    pca, ours = (line.get_ydata() for line in qspca.plot.reproduced_variance(model, X, ax=Figure().subplots()).lines)
    assert_allclose(ours, [share_by_regression(X, scores[:, : background + i]) for i in range(4)], atol=1e-9)
    assert_allclose(pca, np.cumsum([0, *PCA(background + 3).fit(X).explained_variance_ratio_])[background:], atol=1e-3)


def test_pca_by_way_of_a_sample_is_close_to_pca_and_leaves_the_scores_shares_alone(rng):
    X = np.repeat(rng.standard_normal((2000, 6)), 15, axis=1) + 1.5 * rng.standard_normal((2000, 90))
    components, background = np.eye(90)[[0, 1, 15, 30]], np.eye(90)[[80]]
    whole, sample = (Gram(rows.T @ rows / len(rows), len(rows)) for rows in (X, X[:200]))
    exact, quick = (context.reproduced_variance(whole, components, background, each) for each in (None, sample))
    for name in ("background", "by_broad_factor", "cumulative", "alone", "score_correlations"):
        assert_allclose(getattr(quick, name), getattr(exact, name), atol=1e-12)
    assert np.all(quick.pca_cumulative <= exact.pca_cumulative + 1e-12)
    assert_allclose(quick.pca_cumulative, exact.pca_cumulative, rtol=0.04)


def test_a_repeated_score_adds_nothing_and_each_alone_is_its_own_regression(rng):
    X, components = factor_data(50, 8), rng.standard_normal((2, 8))[[0, 0, 1]]
    found = context.reproduced_variance(Gram(X.T @ X / 50, 50), components, np.empty((0, 8)))
    scores = X @ components.T
    assert_allclose(found.cumulative, [share_by_regression(X, scores[:, :i]) for i in range(4)], atol=1e-9)
    assert_allclose(found.alone, [share_by_regression(X, scores[:, [i]]) for i in range(3)])


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_a_wide_tables_report_forms_no_matrix_of_all_pairs(tmp_path, rng, monkeypatch, layout):
    X = rng.standard_normal((40, 1100)) * (rng.random((40, 1100)) < 0.5)
    X[:, :10] += 3 * rng.standard_normal((40, 1))
    model = qspca.SparseFactors(1).fit(layout(X))
    for name in ("dense", "map_blocks"):
        monkeypatch.setattr(Covariance, name, lambda *_: pytest.fail("all pairs were visited"))
    store = Gram.__init__

    def store_members(self, matrix, *rest):  # the factor model needs their correlations
        if len(matrix) > model.k_[0]:
            pytest.fail("all pairs were stored")
        store(self, matrix, *rest)

    monkeypatch.setattr(Gram, "__init__", store_members)
    assert "Factor 1:" in qspca.report(model, layout(X), tmp_path / "new" / "page.html").read_text()
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["page.html"]


def test_labels_in_every_form(model):
    grape = WINE.target_names[WINE.target]
    shuffled = pd.Series(grape, NAMED.index, name="grape").sample(frac=1, random_state=0)
    for X, labels, title in [
        (NAMED, grape, "label"),
        (NAMED, grape.tolist(), "label"),
        (NAMED, shuffled, "grape"),
        (NAMED, shuffled.to_frame(), "grape"),
        (NAMED, {"kind": grape}, "kind"),
        (NAMED, pd.Series(grape), "label"),
        (NAMED.assign(grape=grape), "grape", "grape"),
        (WINE.data, pd.Series(grape).sample(frac=1, random_state=0), "label"),
        (qspca.Table(NAMED.to_numpy(), tuple(NAMED), labels=grape), None, "label"),
    ]:
        assert score_rows(model, X, labels).labels.to_dict("list") == {title: grape.tolist()}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"labels": [1, 2]}, "one label for each"),
        ({"labels": "grape"}, "'grape', which X lacks"),
        ({"labels": pd.Series(1, NAMED.index[1:])}, "no entry for row 'wine0'"),
        ({"fdr": 2}, "between 0 and 1"),
    ],
)
def test_bad_arguments_write_nothing(model, tmp_path, options, cause):
    with pytest.raises(qspca.InputError, match=cause):
        qspca.report(model, NAMED, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_warnings_reach_the_caller_and_the_page(model, tmp_path):
    with pytest.warns(qspca.QspcaWarning, match="fitted to 178 rows and X has 100"):
        page = qspca.report(model, NAMED[:100], tmp_path / "r.html", test=True)
    assert all(text in page.read_text() for text in ("X has 100", "Is it real?", "Highest: wine"))


def test_the_fits_own_warnings_are_on_the_page(tmp_path):
    with pytest.warns(qspca.QspcaWarning, match="has 13 variables instead of 14"):
        model = qspca.SparsePCA(k=14).fit(X := WINE.data.assign(flat=1.0))
    assert "has 13 variables instead of 14" in qspca.report(model, X, tmp_path / "r.html").read_text()


def test_a_covariance_matrix_has_a_report_without_scores(tmp_path):
    matrix = qspca.CovarianceMatrix(WINE.data.corr(), 178)
    html = qspca.report(qspca.SparseFactors(2).fit(matrix), matrix, tmp_path).read_text()
    assert "Factor 2:" in html
    assert "Reproducibility" not in html
    assert not (tmp_path / "scores.csv").exists()


def test_boxes_mark_each_levels_quantiles():
    score, label = np.arange(202.0), pd.Series(["low"] * 101 + ["high"] * 101, dtype="category")
    high, low = profiles.boxes(score, label)
    assert (high.level, high.n_rows, low.level) == ("high", 101, "low")
    assert_allclose(
        low.marks + high.marks, (np.array([5, 25, 50, 75, 95, 106, 126, 151, 176, 196]) - 5) / 1.91, atol=0.06
    )
    assert [box.level for box in profiles.boxes(score[:100], pd.Series(score[:100]))][::4] == ["0 to 19", "80 to 99"]


def test_a_lone_extreme_row_shows_in_a_long_strip():
    score = np.zeros(30_000)
    score[12_345], score[-1] = 3, -1
    strip = profiles.strip(score)
    assert strip.above == "M0 75" + "V75h1" * 123 + "V0h1" + "V75h1" * 176 + "V75z"
    assert strip.below.endswith("V75h1V100h1V75z")
