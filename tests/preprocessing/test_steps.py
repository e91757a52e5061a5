"""Each step against a literal version of its formula, and the same result in every layout."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.stats import median_abs_deviation
from sklearn.base import clone

import qspca
from qspca import InputError, SparsePCA
from qspca._covariance.partitioned import Partitioned
from qspca._covariance.sparse import Sparse
from qspca._covariance.wide import Wide
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing, fit_steps
from qspca._runtime.runner import Runner
from qspca._table import Chunks, Table, as_data

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")

ADJUST = ["batch", "age"]
ALL_STEPS = {"counts": True, "robust": True, "adjust": ADJUST}


def cells_and_covariates(n=150, d=70, gaps=0.0, seed=0):
    """Counts from nearly all zero to never zero, of uneven depth, with a batch effect, a wild row and a wild cell."""
    rng = np.random.default_rng(seed)
    about = pd.DataFrame({"batch": np.sort(rng.choice(list("abc"), n)), "age": rng.uniform(20, 80, n)})
    effects = pd.get_dummies(about.batch).to_numpy(float) @ rng.normal(0, 0.3, (3, d))
    effects[:, -6:] += rng.normal(0, 0.7, (n, 1))
    X = rng.poisson(np.exp(np.linspace(-5, 5, d) + effects + rng.normal(0, 0.4, (n, 1)))).astype(float)
    X[5] = rng.permutation(X[5])
    X[9, d // 2] = 1e5
    X[rng.random(X.shape) < gaps] = np.nan
    return X, about


def literal_robust(X):
    X, median = X.copy(), np.nanmedian(X, axis=0)
    std = median_abs_deviation(X, scale="normal", nan_policy="omit")
    if (std > 0).sum() >= 20:
        spread = np.nanmedian(np.abs(X - median)[:, std > 0] / std[std > 0], axis=1)
        tolerated = max(min(1.5 * np.sqrt(len(X) / X.shape[1]), 3), 1 + 3 * 1.166 / np.sqrt((std > 0).sum()))
        for i, ratio in enumerate(spread / np.median(spread) / tolerated):
            if ratio > 1:
                X[i] = median + (X[i] - median) / ratio
    for j, column in enumerate(X.T):
        ordered = np.sort(column[~np.isnan(column)]) - median[j]
        reach = 3.5 * (std[j] or np.sqrt(np.sum(ordered[2:-2] ** 2) / len(ordered)))
        X[:, j] = column.clip(median[j] + min(-reach, ordered[1]), median[j] + max(reach, ordered[-2]))
    return X


def literal_sizes(X):
    """Each row's ratio with the least weighted distance to its others, under the weights of the dense table."""
    options = Preprocessing(counts=True, missing="mean")
    reference, sizes = fit_steps(as_data(X), options, Runner(1)).counts.median_ratio, []
    for ratios in X[:, reference.columns] / reference.levels:
        seen = ~np.isnan(ratios)
        best = ratios[seen][np.argmin(np.abs(ratios[seen, None] - ratios[seen]) @ reference.weights[seen])]
        sizes.append(best)
    totals = np.nansum(X, axis=1)
    return np.where(np.array(sizes) > 0, sizes, totals / np.median(totals))


def literal_cells(X, about, counts=False, log1p=False, robust=False, adjust=None, center=True, missing="error"):
    """The standardised cells, with a missing one at its column's mean."""
    X = X.copy()
    if counts:
        is_rare = ((X >= 10).sum(axis=0) < 2) & ((X > 0).sum(axis=0) < 30)
        X = np.where(is_rare, 0, X / literal_sizes(X)[:, None])
    if counts or log1p:
        X = np.log1p(X)
    if robust:
        X = literal_robust(X)
    design = np.ones((len(X), 1))
    if adjust:
        design = np.hstack([design, pd.get_dummies(about[adjust], drop_first=True).to_numpy(float)])
    residuals, means = np.zeros(X.shape), np.zeros(X.shape[1])
    for j, column in enumerate(X.T):
        seen = ~np.isnan(column)
        beta = np.linalg.lstsq(design[seen], column[seen])[0]
        residuals[seen, j], means[j] = column[seen] - design[seen] @ beta, design.mean(axis=0) @ beta
    std = residuals.std(axis=0)
    return (residuals + means * (not center)) / np.where(std > 1e-9, std, 1)


def table(values, about):
    return Table(values, tuple(f"v{j}" for j in range(values.shape[1])), annotations=about)


def stream(X, about, rows=37):
    parts = [table(X[i : i + rows], about[i : i + rows]) for i in range(0, len(X), rows)]
    return Chunks(lambda: iter(parts), parts[0].columns)


def lazy(X, about, block=np.asarray):
    return table(pytest.importorskip("dask.array").from_array(X, chunks=(60, 40)).map_blocks(block), about)


FORMS = {
    "dense": table,
    "frame": lambda X, about: pd.DataFrame(X).add_prefix("v").join(about),
    "sparse": lambda X, about: table(sp.csr_array(X), about),
    "stream": stream,
    "dask": lazy,
    "sparse dask": lambda X, about: lazy(X, about, sp.coo_matrix),
}


@pytest.fixture(params=[True, False], ids=["stored", "unstored"])
def store(request, monkeypatch):
    monkeypatch.setattr("qspca._covariance.layout._CACHED_FEATURES", 1000 if request.param else 0)
    return request.param


@pytest.mark.parametrize(
    ("form", "store"),
    [*product(["dense", "sparse", "dask"], [True, False]), ("stream", True), ("sparse dask", False)],
    indirect=["store"],
)
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (150, {"counts": True}),
        (150, {"robust": True}),
        (150, {"adjust": ADJUST, "center": False}),
        (150, {**ALL_STEPS, "missing": "mean"}),
        (45, ALL_STEPS),
        (45, {"log1p": True, "robust": True, "adjust": ADJUST, "missing": "mean"}),
    ],
)
def test_every_layout_gives_the_literal_cells(rng, form, n, options, store):
    X, about = cells_and_covariates(n, gaps=0.05 * ("missing" in options))
    Z, weights = literal_cells(X, about, **options), rng.standard_normal((3, X.shape[1]))
    index = rng.integers(X.shape[1], size=(2, 4))
    with qspca.config(memory="1MB"), Runner(2) as runner:
        prepared = prepare(FORMS[form](X, about), Preprocessing(**options), runner, store)
        S, covariance = Z.T @ Z / n, prepared.covariance
        assert_allclose(covariance.diagonal, S.diagonal(), atol=1e-8)
        assert_allclose(covariance.times(weights), weights @ S, atol=1e-7)
        assert_allclose(covariance.submatrices(index), [S[np.ix_(i, i)] for i in index], atol=1e-8)
        expected = [weights[b, :4] @ S[np.ix_(i, i)] for b, i in enumerate(index)]
        assert_allclose(covariance.combine_at(index, weights[:2, :4].copy(), index), expected, atol=1e-8)
        assert_allclose(prepared.scores(weights, runner), Z @ weights.T, atol=1e-7)
        if form != "stream":
            assert_allclose(prepared.cells().dense(), Z, atol=1e-8)
    assert prepared.degrees_of_freedom == n - options.get("center", True) - 3 * ("adjust" in options)
    if not store and form != "stream" and (form != "dense" or n < X.shape[1]):
        assert type(covariance) is {"dense": Wide, "sparse": Sparse}.get(form, Partitioned)


@pytest.mark.parametrize("form", list(FORMS))
def test_new_rows_get_the_training_steps_also_after_saving(tmp_path, form):
    X, about = cells_and_covariates()
    model = SparsePCA(2, k=4, background=1, **ALL_STEPS).fit(FORMS[form](X, about))
    Z = literal_cells(X, about, **ALL_STEPS)
    expected = (Z - Z @ model.background_.T @ model.background_) @ model.components_.T
    model.save(tmp_path / "model.json")
    for each in (model, qspca.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert_allclose(each.transform(FORMS[form](X[3:11], about[3:11].reset_index(drop=True))), expected[3:11])
        assert each.n_background_ == 1
    assert model.score(FORMS[form](X, about)) == pytest.approx(model.explained_variance_ratio_.sum())
    assert clone(model).get_params() == model.get_params()


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_partial_fit_equals_fit_while_the_sample_holds_every_row(form):
    X, about = cells_and_covariates()  # each batch's level is new when it comes
    model = SparsePCA(2, k=4, **ALL_STEPS)
    for rows in np.split(np.arange(150), [1, 3, 40, 90]):
        model.partial_fit(FORMS[form](X[rows], about.iloc[rows]))
    whole = SparsePCA(2, k=4, **ALL_STEPS).fit(table(X, about))
    assert_allclose(model.components_, whole.components_, atol=1e-8)
    assert_allclose(model.transform(table(X, about)), whole.transform(table(X, about)), atol=1e-7)


@pytest.fixture
def small_sample(monkeypatch):
    monkeypatch.setattr("qspca._table.sample.FEWEST_SAMPLE_ROWS", 50)
    monkeypatch.setattr("qspca._table.sample._SAMPLE_CELLS", 0)


def test_partial_fit_keeps_a_group_that_appears_after_the_medians_are_fixed(rng, small_sample):
    X = rng.poisson(5, (400, 30)).astype(float)
    X[:, :4] = 0
    X[380:, :4] = rng.poisson(20, (20, 4))
    model = SparsePCA(k=4, counts=True, robust=True)
    for batch in np.split(X, 4):
        model.partial_fit(batch)
    assert model.supports_[0].tolist() == [0, 1, 2, 3]


def test_the_sample_is_the_same_uniform_one_in_every_layout(small_sample):
    X, about = cells_and_covariates(400)
    X[:, 0] = np.arange(400)
    options = Preprocessing(adjust=ADJUST)
    with Runner(1) as runner:
        samples = [prepare(form(X, about), options, runner).sample for form in FORMS.values()]
        samples.append(prepare(stream(X, about, 3), options, runner).sample)
    model = SparsePCA(k=2, adjust=ADJUST).partial_fit(stream(X[:70], about[:70])).partial_fit(lazy(X[70:], about[70:]))
    samples.append(model._seen.prepared().sample)
    rows = samples[0].values[:, 0].astype(int)
    assert len(rows) == 50
    assert (np.diff(rows) > 0).all()
    assert np.bincount(rows // 100).min() >= 6
    for sample in samples:
        assert np.array_equal(sp.csr_array(sample.values).toarray(), X[rows])
        assert np.array_equal(sample.annotations.age, about.age[rows])


@pytest.mark.parametrize("form", ["dense", "sparse", "stream", "dask"])
def test_a_subset_keeps_the_fitted_counts_and_limits_and_is_adjusted_by_itself(form, store):
    X, about = cells_and_covariates()
    rows = np.flatnonzero(about.batch != "b")
    cleaned = literal_cells(X, about, counts=True, robust=True)
    Z = literal_cells(cleaned[rows], about.iloc[rows], adjust=ADJUST)
    with Runner(1) as runner:
        part = prepare(FORMS[form](X, about), Preprocessing(**ALL_STEPS), runner, store).of_rows(rows, runner, store)
        assert_allclose(part.covariance.dense(), Z.T @ Z / len(rows), atol=1e-8)
    assert part.degrees_of_freedom == len(rows) - 3


@pytest.mark.parametrize("form", ["dense", "sparse", "stream", "dask"])
def test_peaks_are_the_largest_standardised_cells(form):
    X, about = cells_and_covariates()
    with Runner(1) as runner:
        peaks = prepare(FORMS[form](X, about), Preprocessing(standardize=False), runner).peaks
    assert_allclose(peaks, np.abs(literal_cells(X, about)).max(axis=0), atol=1e-9)


@pytest.mark.parametrize(
    "noise", [lambda rng, size: rng.standard_normal(size), lambda rng, size: rng.poisson(0.3, size)]
)
@pytest.mark.parametrize(("n_active", "is_kept"), [(1, False), (2, True), (4, True)])
def test_robust_keeps_a_group_of_a_few_rows_but_not_of_one(rng, noise, n_active, is_kept):
    X = noise(rng, (200, 40)).astype(float)
    X[:, 10:14] += rng.standard_normal((200, 1))
    X[:n_active, :4] += 1e3
    assert SparsePCA(k=4).fit(X).supports_[0].tolist() == [0, 1, 2, 3]
    assert SparsePCA(k=4, robust=True).fit(X).supports_[0].tolist() == ([0, 1, 2, 3] if is_kept else [10, 11, 12, 13])


@pytest.mark.parametrize("form", ["dense", "sparse", "stream"])
@pytest.mark.parametrize("robust", [False, True])
def test_robust_and_adjust_do_not_depend_on_offsets_and_units(rng, form, robust):
    X, about = cells_and_covariates()
    X = np.log1p(X) + rng.normal(0, 0.1, X.shape)
    X[:, 3], X[:, 4] = 0.1, about.age * 3  # constant, and constant once adjusted
    moved = X * rng.lognormal(0, 1, X.shape[1]) + 1e7
    models = [
        SparsePCA(2, k=5, robust=robust, adjust=ADJUST).fit(FORMS[form](cells, covariates))
        for cells, covariates in [(X, about), (moved, about.assign(age=about.age * 1e-4 + 5))]
    ]
    assert_allclose(models[0].components_, models[1].components_, atol=1e-5)
    assert [np.flatnonzero(~model._analysed).tolist() for model in models] == [[3] if robust else [3, 4]] * 2


def test_steps_leave_the_zeros_of_sparse_columns_unstored(store):
    X, about = cells_and_covariates()
    with Runner(1) as runner:
        cells = prepare(table(sp.csr_array(X), about), Preprocessing(**ALL_STEPS), runner, store).cells()
    mostly_zero = (X == 0).mean(axis=0) > 0.5
    assert cells.values[:, mostly_zero].nnz <= np.count_nonzero(X[:, mostly_zero])


def test_a_covariance_matrix_ignores_robust_and_refuses_the_other_steps():
    S = np.cov(cells_and_covariates()[0].T)
    plain, robust = (SparsePCA(k=3, robust=flag).fit_covariance(S, 150) for flag in (False, True))
    assert np.array_equal(plain.components_, robust.components_)
    for options in ({"counts": True}, {"adjust": "age"}):
        with pytest.raises(InputError, match="covariance matrix"):
            SparsePCA(**options).fit_covariance(S, 150)
