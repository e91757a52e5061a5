"""What weighted rows, and rows with gaps, are worth."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._covariance import Worth
from qspca._covariance.unequal import WeightTally
from qspca._inference.detection import detect_in
from qspca._inference.held_out import normal_scores_p_value
from qspca._meaning import associate
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Chunks, sample


def prepared(X, about, **options):
    table = qspca.Table(X, tuple(f"v{j}" for j in range(X.shape[1])), annotations=pd.DataFrame(about))
    with Runner(1) as runner, warnings.catch_warnings(action="ignore"):
        return prepare(table, Preprocessing(**options), runner)


def test_equal_weights_change_nothing_and_zero_ones_take_rows_away(rng):
    table = prepared(rng.standard_normal((50, 8)), {"w": np.repeat([7.0, 0.0], [40, 10])}, weights="w")
    assert (table.degrees_of_freedom, table.effective_rows) == (39, 40)
    assert table.effective_freedom == pytest.approx(39)


def test_the_rows_in_a_search_give_the_largest_eigenvalue_of_weighted_noise(rng):
    weights, d = rng.lognormal(0, 1.2, 400), 150
    tally, roots = WeightTally().with_weights(np.split(weights, 4)), np.sqrt(weights / weights.sum())[:, None]
    largest = np.mean([np.linalg.norm(roots * rng.standard_normal((400, d)), 2) ** 2 for _ in range(10)])
    assert tally.kish_rows == pytest.approx(weights.sum() ** 2 / (weights @ weights), rel=1e-3)
    assert (1 + np.sqrt(d / tally.rows_in_search(d))) ** 2 == pytest.approx(largest, rel=0.12)
    assert (1 + np.sqrt(d / tally.kish_rows)) ** 2 < 0.8 * largest


@pytest.mark.parametrize("are_by_subject", [True, False])
def test_subjects_and_weights_together_are_worth_what_noise_shows(rng, are_by_subject):
    subjects = np.repeat(np.arange(80), 4)
    weights = rng.lognormal(0, 0.7, 320)[subjects if are_by_subject else slice(None)]
    X = rng.standard_normal((80, 200))[subjects] + 0.7 * rng.standard_normal((320, 200))
    table = prepared(X, {"w": weights, "s": subjects}, weights="w", subject="s")
    squares = table.covariance.dense() ** 2 * np.sqrt(np.outer(table.variable_freedom, table.variable_freedom))
    assert 0.8 < squares[np.triu_indices(200, 1)].mean() < 1.05


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_overlap_counts_the_rows_that_have_both_variables(rng, form):
    X, weights = np.where(rng.random((60, 5)) < 0.3, np.nan, rng.standard_normal((60, 5))), rng.uniform(1, 3, 60)
    index, both = np.array([3, 0]), ~np.isnan(X[:, [0, 3]]).any(axis=1)
    plain = prepared(form(X), {"w": weights}, missing="mean").worth
    np.testing.assert_array_equal(plain.overlap(index)[0], [np.sum(~np.isnan(X[:, 3])), both.sum()])
    worth = prepared(form(X), {"w": weights}, missing="mean", weights="w").worth
    kish = weights[both].sum() ** 2 / np.sum(weights[both] ** 2)
    assert worth.overlap(index)[0, 1] / 60 == pytest.approx(kish / worth.kish_rows, rel=1e-3)


def test_a_stream_and_batches_count_the_heavy_rows_that_their_sample_lacks(rng, monkeypatch):
    monkeypatch.setattr(sample, "FEWEST_SAMPLE_ROWS", 50)
    monkeypatch.setattr(sample, "_SAMPLE_CELLS", 1)
    X, names = rng.standard_normal((400, 4)), tuple("abcd")
    about = pd.DataFrame({"w": rng.lognormal(0, 1.5, 400)})
    parts = [qspca.Table(X[i : i + 100], names, annotations=about[i : i + 100]) for i in range(0, 400, 100)]
    model = qspca.SparsePCA(k=2, weights="w")
    with Runner(1) as runner, warnings.catch_warnings(action="ignore"):
        stream = prepare(Chunks(lambda: iter(parts), names), Preprocessing(weights="w"), runner)
        for part in parts:
            model.partial_fit(part)
        whole, batches = prepared(X, about, weights="w"), model._seen.prepared()
    assert stream.n_rows_at_hand == batches.n_rows_at_hand == 50
    assert [stream.effective_freedom, batches.effective_freedom] == pytest.approx([whole.effective_freedom] * 2)
    np.testing.assert_allclose(batches.covariance.dense(), whole.covariance.dense())


@pytest.mark.parametrize("options", [{}, {"background": 1}])
def test_the_permutation_test_sees_the_weighted_rows(rng, options):
    def p_value(is_heavy):
        X, weights = rng.standard_normal((200, 12)), np.repeat([100.0, 1.0, 0.0], [60, 130, 10])
        X += options.get("background", 0) * 2 * rng.standard_normal((200, 1))
        X[:, :4] += (weights == (100 if is_heavy else 1))[:, None] * rng.normal(0, 1.5, (200, 1))
        with Runner(1) as runner:
            return detect_in(prepared(X, {"w": weights}, weights="w", **options), 4, runner, n_draws=19).p_value

    assert p_value(is_heavy=True) == 0.05
    assert np.mean([p_value(is_heavy=False) for _ in range(6)]) > 0.2


def test_weighted_tests_of_one_pair_have_uniform_p_values(rng):
    weights, strata = rng.lognormal(0, 1.5, 100), np.zeros(100, int)
    noise = rng.standard_normal((400, 2, 100))
    held_out = [normal_scores_p_value(*pair, strata, rng, weights=weights) for pair in noise]
    worth = Worth.of(pd.DataFrame({"w": weights}), Preprocessing(weights="w"), 100)
    of_labels = associate(noise[:, 0].T, pd.DataFrame({"heavy": weights > 1}), worth).p_value
    assert np.mean(np.array([held_out, of_labels]) < 0.1, axis=1) == pytest.approx([0.1, 0.1], abs=0.045)


def test_a_labels_correlation_is_that_of_the_repeated_rows(rng):
    counts, scores = rng.integers(0, 4, 80), rng.standard_normal((80, 1))
    labels = pd.DataFrame({"age": scores[:, 0] + rng.standard_normal(80), "sex": scores[:, 0] > rng.random(80)})
    worth, rows = Worth.of({"w": pd.Series(counts)}, Preprocessing(weights="w"), 80), np.repeat(np.arange(80), counts)
    weighted, repeated = associate(scores, labels, worth), associate(scores[rows], labels.iloc[rows])
    np.testing.assert_allclose(*(each.sort_values("label").correlation for each in (weighted, repeated)))


def test_what_cannot_count_weights_refuses_them(rng):
    X = rng.standard_normal((30, 4))
    with Runner(1) as runner, pytest.raises(qspca.InputError, match="with weights its p-value would be wrong"):
        detect_in(prepared(X, {"w": np.arange(30)}, weights="w"), 2, runner, null="gaussian")
    with pytest.raises(qspca.InputError, match="One row has most of the weight"):
        prepared(X, {"w": [1000] + [1] * 29}, weights="w")
