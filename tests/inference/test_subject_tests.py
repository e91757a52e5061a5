"""Tests, resampling and labels where rows share a subject."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import qspca
from qspca._covariance import Worth
from qspca._inference.resampling import random_split
from qspca._inference.subject_shuffle import SubjectShuffle
from qspca._meaning import associate
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner

PATIENTS = np.repeat(np.arange(25), 4)


def visits(seed, n_members=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((25, 30))[PATIENTS] + 0.3 * rng.standard_normal((100, 30))
    X[:, :n_members] += 2 * rng.standard_normal((100, 1))
    return pd.DataFrame(X).add_prefix("v").assign(patient=PATIENTS)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 4), min_size=2, max_size=10), st.integers(0, 1000), st.booleans())
def test_a_shuffle_moves_whole_subjects_and_keeps_levels_and_gaps(sizes, seed, is_sparse):
    rng = np.random.default_rng(seed)
    subjects = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n = len(subjects)
    level = rng.integers(2, size=n)
    variables = np.where(rng.random((5, n)) < 0.2, np.nan, np.arange(1.0, n + 1))
    shuffle = SubjectShuffle.of(subjects, [pd.Categorical(level), rng.random(n)])
    if is_sparse:
        drawn = shuffle.shuffled_sparse(sp.csc_array(variables.T), rng).toarray().T
    else:
        drawn = shuffle.shuffled(variables, rng)
    np.testing.assert_array_equal(np.isnan(drawn), np.isnan(variables))
    np.testing.assert_array_equal(np.sort(drawn), np.sort(variables))
    for column in drawn:
        here = np.flatnonzero(~np.isnan(column))
        origin = column[here].astype(int) - 1
        np.testing.assert_array_equal(level[origin], level[here])
        assert len(set(zip(subjects[origin], subjects[here], strict=True))) == len(set(subjects[here]))


def test_every_allowed_order_is_equally_likely():
    drawn = SubjectShuffle.of(np.array([0, 0, 1, 1])).shuffled(
        np.tile(np.arange(4.0), (4000, 1)), np.random.default_rng(0)
    )
    counts = Counter(map(tuple, drawn))
    assert len(counts) == 8
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("options", [{}, {"robust": True}])
def test_replicated_noise_is_real_only_if_the_subject_is_left_out(options):
    def rejections(tables, **more):
        return sum(qspca.detect(X, 4, n_draws=19, n_jobs=1, **options, **more).reject for X in tables)

    assert rejections(map(visits, range(8)), subject="patient") <= 2
    assert rejections([visits(0, 4)], subject="patient") == 1
    with pytest.warns(qspca.QspcaWarning, match="not independent"):
        assert rejections([visits(0).drop(columns="patient")]) == 1


def test_the_other_functions_find_the_group_and_no_more():
    X, members, options = visits(1, 5), [0, 1, 2, 3, 4], {"subject": "patient", "n_jobs": 1}
    assert qspca.recover_support(X, 4, n_draws=19, **options).support.tolist() == members
    assert qspca.estimate_sparsity(X, 4, n_draws=19, **options).support.tolist() == members
    model = qspca.SparsePCA("auto", **options).fit(X)
    assert [each.tolist() for each in model.supports_] == [members]
    assert qspca.stability(X, model=model, n_draws=4).frequencies[0, :5].min() == 1


def test_a_split_takes_whole_subjects():
    with Runner(1) as runner:
        table = prepare(visits(0), Preprocessing(subject="patient"), runner)
    first, second = random_split(table, 33, np.random.default_rng(0))
    assert (len(first), len(second)) == (32, 68)
    assert not set(PATIENTS[first]) & set(PATIENTS[second])


def test_the_gaussian_null_is_refused():
    with pytest.raises(qspca.InputError, match="with subject its p-value would be wrong"):
        qspca.detect(visits(0), null="gaussian", subject="patient")


def of_subjects(names):
    return Worth(len(names), len(names), pd.Series(names))


def test_a_label_of_the_subjects_is_tested_between_them():
    rng, donors = np.random.default_rng(0), np.repeat(np.arange(6), 50)
    scores = rng.standard_normal((6, 200))[donors] + rng.standard_normal((300, 200))
    labels = pd.DataFrame({"group": np.where(donors < 3, "case", "control")})
    table = associate(scores, labels, of_subjects(donors))
    means = stats.rankdata(scores, axis=0).reshape(6, 50, -1).mean(axis=1)
    np.testing.assert_allclose(table.p_value, stats.ttest_ind(means[:3], means[3:]).pvalue)
    assert set(table.n_samples) == {6}
    assert not table.follows.any()
    assert associate(scores, labels).follows.mean() > 0.2


def test_a_label_of_the_visits_is_tested_within_subjects():
    rng, pairs = np.random.default_rng(0), np.repeat(np.arange(12), 2)
    after = np.tile([0, 1], 12)
    scores = 3 * rng.standard_normal((12, 3))[pairs] + rng.standard_normal((24, 3)) + after[:, None]
    ranks = stats.rankdata(scores, axis=0)
    table = associate(scores, pd.DataFrame({"after": after}), of_subjects(pairs))
    np.testing.assert_allclose(table.p_value, stats.ttest_rel(ranks[::2], ranks[1::2]).pvalue)


def test_the_subject_itself_can_be_a_label():
    scores, labels = visits(0).to_numpy()[:, :2], pd.DataFrame({"patient": [f"p{i}" for i in PATIENTS]})
    pd.testing.assert_frame_equal(associate(scores, labels, of_subjects(PATIENTS)), associate(scores, labels))
