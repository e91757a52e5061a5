import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qspca
from qspca._covariance.layout import choose_layout
from qspca._covariance.polychoric import pairwise_pearson, polychoric_correlations
from qspca._covariance.with_scores import scores_and_correlations
from qspca._preprocessing import Preprocessing, Steps, fit_steps
from qspca._preprocessing.robust import Robust
from qspca._preprocessing.scoring import Scorer
from qspca._runtime.runner import Runner
from qspca._table import Chunks, Data, as_data
from qspca._table.sample import sample_positions, sample_rows


def stream(X, annotations):
    names, cuts = tuple(f"x{j}" for j in range(X.shape[1])), np.array_split(np.arange(len(X)), 3)
    tables = [qspca.Table(X[rows], names, annotations=annotations.iloc[rows]) for rows in cuts]
    return Chunks(tables.__iter__, names)


FORMS = {
    "dense": np.asarray,
    "sparse": sp.csr_array,
    "dask": lambda X: da.from_array(X, chunks=(len(X) // 2, -1)),
    "stream": None,
}


def weighted(X, weights, form="dense", covariates=(), **others):
    annotations = pd.DataFrame({"w": weights, **others})
    table = stream(X, annotations) if form == "stream" else Data(FORMS[form](X), X.shape[1], annotations=annotations)
    return as_data(table, covariates=covariates, weights="w")


def laid_out(data, store=False, **options):
    return choose_layout(data, fit_steps(data, Preprocessing(**options), Runner(1)), Runner(1), store)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(220, 12), (20, 1001)])
@pytest.mark.parametrize(
    "options", [{}, {"center": False, "missing": "mean"}, {"counts": True}, {"adjust": ("batch", "age")}], ids=str
)
def test_a_weight_counts_as_so_many_copies_of_its_row(rng, form, shape, options):
    (n, d), adjust = shape, options.get("adjust", ())
    X, copies = rng.poisson(3, shape) * 1.0, rng.integers(4, size=n)
    about = pd.DataFrame({"batch": rng.choice(list("ab"), n), "age": rng.random(n)})
    X[:, 0] = np.where(copies > 0, 1 if "counts" in options else 0.1, 7)  # constant in the rows that count
    if "missing" in options:
        X[rng.random(shape) < 0.1] = np.nan
    repeated = Data(X, d, annotations=about, covariates=adjust).take_rows(np.repeat(np.arange(n), copies))
    ours, theirs = laid_out(weighted(X, copies / 70, form, adjust, **about), **options), laid_out(repeated, **options)
    assert_allclose(ours.covariance.rows(slice(0, 5)), theirs.covariance.rows(slice(0, 5)), atol=1e-9)
    assert_allclose(ours.scale, theirs.scale)
    assert ours.covariance.n_samples == n


@pytest.mark.parametrize("form", ["dense", "stream"])
def test_a_pair_has_the_weighted_covariance_of_its_rows(rng, form):
    X, w = rng.standard_normal((300, 4)) + rng.standard_normal((300, 1)), rng.lognormal(0, 0.5, 300) / 1000
    X[100:][rng.random((200, 4)) < 0.15] = np.nan
    both = ~np.isnan(X[:, :2]).any(axis=1)
    expected = np.cov(X[both, :2].T, aweights=w[both])
    matrix = laid_out(weighted(X, w, form), missing="pairwise", standardize=False).covariance.dense()
    assert matrix[0, 1] == pytest.approx(expected[0, 1] * (1 - w @ w / w.sum() ** 2))
    assert pairwise_pearson(X, w)[0, 1] == pytest.approx(expected[0, 1] / np.sqrt(expected.diagonal().prod()))


def test_items_and_medians_are_those_of_repeated_rows(rng):
    X, copies = rng.standard_normal((300, 24)) + rng.standard_normal((300, 1)), rng.integers(4, size=300)
    X[:, :3], X[:20, 1] = np.digitize(X[:, :3], [-1, 0, 1]), np.nan
    repeated = np.repeat(X, copies, axis=0)
    items = laid_out(weighted(X[:, :5], copies), ordinal=True, missing="pairwise")
    assert_allclose(items.covariance.dense(), polychoric_correlations(repeated[:, :5]), atol=1e-6)
    ours, theirs = (Robust.from_sample(each, Runner(1)) for each in (weighted(X, copies), as_data(repeated)))
    assert_allclose(
        [*ours.median, *ours.std, ours.largest_spread], [*theirs.median, *theirs.std, theirs.largest_spread]
    )


@pytest.mark.parametrize("form", ["dense", "stream"])
def test_weights_follow_a_sample_of_the_rows(rng, form):
    w = rng.random(90)
    kept = w[sample_positions(90, 10)]
    assert_allclose(sample_rows(weighted(rng.random((90, 2)), w, form), 10).weights, kept / kept.mean())


@pytest.mark.parametrize("form", ["dense", "stream"])
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -9, 1], "cannot be negative, and one is -9"),
        ([1, np.nan, 1], "missing in 1 row"),
        (["1", " ", "2"], "missing in 1 row"),
        ([0, 0, 0], "Every weight in 'w' is zero"),
        ([1, np.inf, 1], "is inf"),
        (["1", "heavy", "2"], "must be numbers, and 'heavy' is not"),
    ],
)
def test_unusable_weights_are_refused(rng, form, weights, message):
    for options in ({}, {"robust": True}, {"counts": True}):
        with pytest.raises(qspca.InputError, match=message):
            laid_out(
                weighted(rng.random((6, 2)), weights * 2, form)
                if "1 row" not in message
                else weighted(rng.random((3, 2)), weights, form),
                **options,
            )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("has_gaps", [False, True])
def test_every_variable_against_scores(rng, form, has_gaps):
    X, w, age = rng.poisson(1, (60, 6)) * 1.0, rng.random(60), rng.random(60)
    X[: 9 * has_gaps, 2] = np.nan
    data = weighted(X, w, form, ["age"], age=age)
    steps: Steps = fit_steps(data, Preprocessing(adjust="age", missing="mean"), Runner(1))
    scorer = Scorer(steps, rng.random(6), 1 + rng.random(6), rng.standard_normal((2, 6)))
    cells, scores = steps.dense(weighted(X, w, age=age)), scorer.scores(data, Runner(1))
    scored, found, _ = scores_and_correlations(scorer, data, Runner(1))
    assert_allclose(scored, scores)
    for j, rows in enumerate(~np.isnan(X.T)):
        among = np.cov(cells[rows, j], scores[rows].T, aweights=w[rows])
        assert_allclose(found[j], among[0, 1:] / np.sqrt(among[0, 0] * among.diagonal()[1:]))
