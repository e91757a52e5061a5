"""Notes on how a table was collected, and silence on ordinary tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import qspca
from qspca._checks import notes_on_table
from qspca._preprocessing import Preprocessing


def hints(X, **options):
    return " ".join(note for note in notes_on_table(X, Preprocessing(**options)) if note.kind != "other_columns")


def ratings(rng, cuts=(-1.5, -0.5, 0.5, 1.5), general=0.0, d=18):
    traits = np.repeat(rng.standard_normal((400, 3)), d // 3, axis=1) + general * rng.standard_normal((400, 1))
    return np.digitize(traits + rng.standard_normal((400, d)), cuts).astype(float)


def shares(rng):
    abundance = rng.lognormal(rng.normal(0, 1, 25), 0.7, (120, 25))
    return abundance / abundance.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_respondents_with_one_answer_are_named(rng, form):
    X = ratings(rng)
    assert not hints(form(X))
    X[::10] = rng.choice([0, 2, 4], (40, 1))
    X[rng.random(X.shape) < 0.02] = np.nan
    with_age = np.column_stack([X, rng.integers(18, 80, 400)])
    assert "About 10% of the rows give the same answer to every item, such as row 1, 11, 21" in hints(form(with_age))


def test_healthy_people_at_the_floor_of_a_symptom_scale_are_no_straight_liners(rng):
    X = ratings(rng, cuts=(1, 2, 3), general=1.2)
    assert (X == 0).all(axis=1).mean() > 0.1
    assert not hints(X)


@pytest.mark.parametrize(("total", "decimals"), [(1, 4), (100, 0), (100, 2), (1_000_000, 1)])
def test_shares_of_a_whole_are_noticed_although_rounded(rng, total, decimals):
    X = np.round(total * shares(rng), decimals)
    assert f"Each row's values sum to {total:,}," in hints(X)
    assert not hints(X, counts=True)


def test_shares_are_noticed_among_other_columns_and_ticks_are_not(rng):
    frame = pd.DataFrame(100 * rng.dirichlet([2, 3, 4], 120), columns=["sand", "silt", "clay"])
    assert "column 'sand', 'silt', 'clay' sum to 100" in hints(frame.assign(depth=rng.uniform(5, 90, 120), one=1.0))
    assert not hints(np.eye(5)[rng.integers(5, size=120)])
    assert not hints(rng.normal(5, 1, (120, 20)))  # whose totals are near 100, and vary


@pytest.mark.parametrize("cuts", [(0,), (0, 1, 2), np.linspace(-1, 4, 10)], ids=["ticks", "0 to 3", "0 to 10"])
def test_answers_with_uneven_totals_are_not_called_counts(rng, cuts):
    X = ratings(rng, cuts, general=1.5, d=90)
    low, high = np.quantile(X.sum(axis=1), [0.1, 0.9])
    assert high > 2.5 * low
    assert "raw counts" not in hints(np.column_stack([X, rng.integers(18, 25, 400)]))


@pytest.mark.parametrize("log_mean", [-1, 4], ids=["single cells", "bulk"])
def test_counts_warns_of_logged_data(rng, log_mean):
    X = rng.poisson(rng.lognormal(log_mean, 1.5, 300) * rng.lognormal(0, 0.6, (100, 1)))
    scaled = 1e4 * X / X.sum(axis=1, keepdims=True)
    assert "raw counts" in hints(X)
    for logged in (np.log2(1 + X), sp.csr_array(np.log1p(scaled))):
        assert "already logged" in hints(logged, counts=True)
    for unlogged in (X, scaled, 100 * shares(rng)[:, :20]):
        assert not hints(unlogged, counts=True)


def notes_on_adjusting(X, batch, **options):
    frame = pd.DataFrame(X).add_prefix("v").assign(batch=np.array(list("abc"))[batch])
    with warnings.catch_warnings(record=True, action="always") as caught:
        qspca.SparsePCA(k=5, adjust="batch", **options).fit(frame)
    return " ".join(str(each.message) for each in caught if "Adjusting" in str(each.message))


@pytest.mark.parametrize("options", [{}, {"center": False}, {"standardize": False}])
def test_a_plain_batch_effect_is_removed_without_a_word(rng, options):
    X, batch = rng.standard_normal((300, 30)), rng.integers(3, size=300)
    X[:, :5] += rng.normal(9, 1, (300, 1))
    X[:, 10:20] += rng.normal(0, 2, (3, 10))[batch]
    assert not notes_on_adjusting(X, batch, **options)


def test_a_group_that_goes_with_the_batch_is_reported_whether_or_not_it_is_still_found(rng):
    X, batch = rng.standard_normal((300, 30)), rng.integers(2, size=300)
    X[:, :5] += (4 * batch + 0.5 * rng.standard_normal(300))[:, None]
    assert "took away most of the variance of group 1," in notes_on_adjusting(X, batch)
    X[:, 10:15] += 2 * rng.standard_normal((300, 1))
    assert "5 variables that are now in no group: 'v0', 'v1'" in notes_on_adjusting(X, batch)


@pytest.mark.parametrize(
    ("type_shares", "is_told"), [((0.5, 0.5, 0.0), True), ((0.1, 0.1, 0.5), True), ((0.3,) * 3, False)]
)
def test_batches_of_unlike_make_up_are_reported(rng, type_shares, is_told):
    X, batch = rng.standard_normal((450, 30)), rng.integers(3, size=450)
    X[:, :5] += 3 * (rng.random(450) < np.array(type_shares)[batch])[:, None] + 0.5 * batch[:, None]
    assert ("differ in their make-up" in notes_on_adjusting(X, batch)) == is_told


def test_rare_taxa_that_drop_out_together_in_shallow_rows_are_reported(rng):
    abundance = rng.lognormal(0, 0.5, (400, 25)) * np.repeat([100, 0.5], [10, 15])
    depth = rng.lognormal(0, 1.2, (400, 1))
    with pytest.warns(qspca.QspcaWarning, match="Group 1 is made of low counts and follows the rows' depth"):
        qspca.SparsePCA(k=10, counts=True).fit(rng.poisson(depth * abundance))
    abundance[:, 15:] *= rng.lognormal(0, 1.5, (400, 1))
    with warnings.catch_warnings(action="error"):
        model = qspca.SparsePCA(k=10, counts=True).fit(rng.poisson(depth**0.3 * abundance))
    assert model.supports_[0].tolist() == list(range(15, 25))
