"""What rows that share a subject are worth, and halves that keep a subject together."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner


def visits(sizes, icc, d=300, seed=0):
    rng = np.random.default_rng(seed)
    patient = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = np.sqrt(icc) * rng.standard_normal((len(sizes), d))[patient]
    X += np.sqrt(1 - icc) * rng.standard_normal(X.shape)
    return pd.DataFrame(X).add_prefix("v").assign(patient=[f"p{i}" for i in patient])


def prepared(X, **options):
    with Runner(1) as runner:
        return prepare(X, Preprocessing(subject="patient", **options), runner)


def variance_of_z(table, freedom):
    """Of the correlations, each in the standard errors that `freedom` gives it; 1 if those are exact."""
    squares = table.covariance.dense() ** 2 * np.sqrt(np.outer(freedom, freedom))
    return squares[np.triu_indices_from(squares, 1)].mean()


@pytest.mark.parametrize("sizes", [[5] * 40, [50] * 6, [1] * 60 + [3] * 20 + [30, 40]])
@pytest.mark.parametrize("icc", [0.0, 0.3, 0.9])
def test_the_rows_are_worth_what_the_correlations_of_noise_show(sizes, icc):
    whole = prepared(visits(sizes, icc))
    with Runner(1) as runner:
        half = whole.of_rows(whole.halves(np.random.default_rng(0))[0], runner)
    for table in whole, half:
        assert 0.75 < variance_of_z(table, table.variable_freedom) < 1.03
        assert 0.15 < variance_of_z(table, np.full(300, table.effective_freedom)) < 1.03


def test_exact_copies_are_worth_one_row():
    assert prepared(visits([4] * 25, 1.0)).effective_freedom == pytest.approx(24)


def test_adjusting_for_the_subject_leaves_independent_residuals():
    table = prepared(visits([4] * 25, 0.8), adjust="patient")
    assert table.effective_freedom == table.degrees_of_freedom == 75


def test_a_long_sparse_table_is_judged_from_its_sample(monkeypatch):
    frame = visits([40] * 30, 0.5, d=40)
    values = sp.csr_array(frame.drop(columns="patient").clip(lower=0))
    table = qspca.Table(values, tuple(frame.columns[:-1]), annotations=frame[["patient"]])
    exact = prepared(table).effective_freedom
    monkeypatch.setattr("qspca._covariance.prepared.sample_size", lambda n_features: 400)
    assert prepared(table).effective_freedom == pytest.approx(exact, rel=0.25)


def test_halves_keep_a_subject_together():
    table = prepared(visits([1, 2, 3, 4, 5] * 6, 0.5, d=5))
    first, second = table.halves(np.random.default_rng(0))
    assert sorted([*first, *second]) == list(range(90))
    assert abs(len(first) - 45) <= 2
    assert not set(table.worth.subjects[first]) & set(table.worth.subjects[second])


@pytest.mark.parametrize("estimator", [qspca.SparsePCA, qspca.SparseFactors])
def test_the_subject_is_no_variable_and_scoring_does_not_need_it(estimator, tmp_path):
    frame = visits([4] * 25, 0.3, d=8)
    frame.iloc[:, :4] += 2 * np.random.default_rng(1).standard_normal((100, 1))
    estimator(1, subject="patient").fit(frame).save(tmp_path / "model.json")
    model = qspca.load(tmp_path / "model.json")
    assert (model.subject, model.n_features_in_) == ("patient", 8)
    np.testing.assert_array_equal(model.transform(frame), model.transform(frame.drop(columns="patient")))


def test_batches_may_hold_one_subject_each():
    frame = visits([10] * 4, 0.3, d=6)
    model = qspca.SparsePCA(k=2, subject="patient")
    for _, batch in frame.groupby("patient"):
        model.partial_fit(batch)
    np.testing.assert_allclose(model.components_, qspca.SparsePCA(k=2, subject="patient").fit(frame).components_)


@pytest.mark.parametrize(
    ("patient", "message"), [("p1", "same in every row"), ([None, *"aabbccd"], "missing in some rows")]
)
def test_unusable_subjects_are_refused(patient, message):
    with pytest.raises(qspca.InputError, match=message):
        prepared(visits([2] * 4, 0.5, d=3).assign(patient=patient))


def test_a_covariance_matrix_has_no_subjects():
    with pytest.raises(qspca.InputError, match="subject needs the rows"):
        prepared(qspca.CovarianceMatrix(np.eye(3), 10))
