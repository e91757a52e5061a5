"""The factor model against lavaan and psych (see lavaan.R), and against its own definition."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import qspca
from qspca._covariance import Gram
from qspca._covariance.polychoric import polychoric_correlations
from qspca._factor_model import GivenGroup, Method, measure, measure_components
from qspca._factor_model.fitting import MOST_PARAMETERS
from qspca._factor_model.likelihood import fit_jointly
from qspca._factor_model.model import Pattern
from qspca._factor_model.one_factor import fit_separately
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner

HERE = Path(__file__).parent
IN_R = json.loads((HERE / "lavaan.json").read_text(encoding="utf-8"))
ANSWERS = pd.read_csv(HERE / "answers.csv")
ITEMS = np.digitize(ANSWERS, [-1, 0, 0.6]).astype(float)
A, B, C = [0, 1, 2, 3], [4, 5, 6], [7, 8, 9]
MODELS = {"simple": [A, B, C], "overlapping": [A, [*B, 3], C], "two_members": [A[:2], B], "alone": [A]}


def measured(X, groups, ordinal=False, most_parameters=MOST_PARAMETERS, **options):
    method = Method(ordinal, most_parameters=most_parameters)
    prepared = prepare(X, Preprocessing(**options), Runner(1), store=False)
    return measure(prepared, [GivenGroup(f"g{k}", np.array(each)) for k, each in enumerate(groups)], method)[0]


def scales(rng, n, sizes, loading=0.7, correlation=0.3):
    factors = rng.multivariate_normal(np.zeros(len(sizes)), correlation + (1 - correlation) * np.eye(len(sizes)), n)
    X = loading * np.repeat(factors, sizes, axis=1) + np.sqrt(1 - loading**2) * rng.standard_normal((n, sum(sizes)))
    return X, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("most_parameters", [0, MOST_PARAMETERS])
def test_every_figure_is_that_of_lavaan_by_either_route(name, most_parameters):
    found, wanted = measured(ANSWERS, MODELS[name], most_parameters=most_parameters), IN_R[name]
    assert_allclose(found.loading, wanted["loadings"], atol=1e-4)
    assert_allclose(found.standard_error * np.sqrt(297 / 300), wanted["errors"], rtol=1e-3)  # n - 3 for lavaan's n
    assert_allclose(found.correlations.ravel(), wanted["correlations"], atol=1e-4)
    first_places = np.unique(found.variable, return_index=True)[1]
    assert_allclose(found.communality[first_places], wanted["communalities"], atol=1e-4)
    assert_allclose(
        [found.fit[each] for each in ("chi_square", "df", "cfi", "tli", "rmsea", "srmr")], wanted["fit"], 1e-4
    )
    assert found.problems == ()
    assert ["too many parameters" in each for each in found.reasons] == [True] * (not most_parameters)


@pytest.mark.parametrize(
    ("X", "options"),
    [(ANSWERS, {}), (ITEMS, {"ordinal": True}), (ANSWERS.assign(id=np.arange(300) // 2), {"subject": "id"})],
)
def test_the_quick_route_gives_the_intervals_of_the_table(X, options, monkeypatch):
    monkeypatch.setattr("qspca._factor_model.members._BLOCKS_RANGE", (10, 10))
    quick, tabled = (measured(X, MODELS["overlapping"], most_parameters=most, **options) for most in (0, 100))
    assert_allclose(quick.standard_error, tabled.standard_error, rtol=1e-3)
    assert_allclose(quick.reliability_interval, tabled.reliability_interval, atol=1e-4)
    assert quick.fit["chi_square"] == pytest.approx(tabled.fit["chi_square"], rel=1e-3)


def test_one_factor_and_omega_are_those_of_psych():
    found = measured(ANSWERS, [A])
    assert_allclose(found.loading, IN_R["psych_loadings"], atol=1e-4)
    assert found.reliability[0] == pytest.approx(IN_R["psych_omega"], abs=1e-3)


def test_items_get_the_polychoric_correlations_of_both():
    assert_allclose(polychoric_correlations(ITEMS).ravel(), IN_R["polychoric"], atol=1e-4)
    assert_allclose(polychoric_correlations(ITEMS).ravel(), IN_R["psych_polychoric"], atol=1e-4)
    found = measured(ITEMS, [A, B, C], ordinal=True, robust=True)
    assert_allclose(found.loading, IN_R["ordinal"]["loadings"], atol=2e-4)


def test_a_covariance_matrix_gets_the_intervals_of_normal_data():
    found = measured(qspca.CovarianceMatrix(ANSWERS.cov(), 300), [A, B, C])
    assert_allclose(found.loading, IN_R["normal"]["loadings"], atol=1e-4)
    assert_allclose(found.standard_error, IN_R["normal"]["errors"], rtol=0.05)
    assert "normal data" in found.reasons[0]


def test_copies_of_a_subject_count_once():
    copies = pd.concat([ANSWERS.assign(person=np.arange(300))] * 4)
    found = measured(copies, [A, B, C], subject="person")
    assert_allclose(found.standard_error, IN_R["simple"]["errors"], rtol=0.2)
    assert found.fit["chi_square"] == pytest.approx(IN_R["scaled_chi_square"], rel=0.06)


def test_gaps_widen_the_intervals_and_leave_the_loadings(rng):
    X, groups = scales(rng, 2000, [4, 5])
    gappy = X.copy()
    gappy[:1200, :2] = gappy[rng.random(X.shape) < 0.1] = np.nan
    whole, found = measured(X, groups), measured(gappy, groups, missing="mean")
    assert_allclose(found.loading, 0.7, atol=0.07)
    assert (found.standard_error[:2] > 1.3 * whole.standard_error[:2]).all()
    assert found.fit["rmsea"] < 0.03


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_members_too_many_to_store_give_the_same(rng, monkeypatch, gaps):
    X, groups = scales(rng, 200, [10, 30, 200])
    X[rng.random(X.shape) < gaps] = np.nan
    monkeypatch.setattr("qspca._factor_model.members._BLOCKS_RANGE", (10, 10))
    stored = measured(X, groups, most_parameters=0, missing="mean")
    monkeypatch.setattr("qspca._factor_model.members.MOST_STORED", 20)
    found = measured(X, groups, most_parameters=0, missing="mean")
    assert np.abs(found.loading - stored.loading).mean() < (0.03 if gaps else 1e-6)
    assert abs(found.loading.mean() - stored.loading.mean()) < 0.01
    assert found.fit == {}
    assert "more rows than the 240 members" in found.reasons[-1]


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_a_long_table_is_sampled_only_for_its_intervals(monkeypatch, layout):
    for name, value in {"rows.MOST_DENSE_CELLS": 0, "rows._FEWEST_ROWS": 250, "members.MOST_STORED": 2}.items():
        monkeypatch.setattr(f"qspca._factor_model.{name}", value)
    found = measured(layout(ANSWERS.to_numpy()), MODELS["overlapping"], standardize=False)
    assert_allclose(found.loading, IN_R["overlapping"]["loadings"], atol=1e-4)
    assert_allclose(found.standard_error, IN_R["overlapping"]["errors"], rtol=0.25)


def test_the_quick_iteration_finds_what_the_general_method_does(rng):
    X, groups = scales(rng, 30, [3, 3, 4, 4, 5, 9, 17, 40], loading=0.75)
    correlations = Gram(np.corrcoef(X.T), 30)
    found = fit_separately(correlations, Pattern.of(groups))
    for members in groups:
        alone = Gram(correlations.submatrix(members), 30), Pattern.of([np.arange(len(members))])
        wanted = fit_jointly(*alone, np.full(len(members), 0.5))[0]
        assert_allclose(np.abs(found.loadings[members]), np.abs(wanted.loadings), atol=1e-3)


def test_more_groups_than_the_rows_can_bear_are_fitted_one_by_one(rng):
    X, groups = scales(rng, 60, [12] * 40)
    found = measured(X, groups)
    assert not found.is_joint
    assert "needs 160 rows" in found.reasons[0]
    assert np.mean((found.low < 0.7) & (found.high > 0.7)) > 0.9
    assert found.correlations[np.triu_indices(40, 1)].mean() == pytest.approx(0.3, abs=0.1)
    assert_allclose(found.standard_error[-12:], measured(X, groups[-1:]).standard_error, rtol=1e-3)


def test_a_shared_member_does_not_make_separate_factors_correlate(rng, monkeypatch):
    monkeypatch.setattr("qspca._factor_model.estimates.MOST_JOINT_FACTORS", 1)
    X, _ = scales(rng, 5000, [3, 3], correlation=0)
    X = np.c_[X, 0.05 * rng.standard_normal(5000)]
    assert abs(measured(X, [[0, 1, 2, 6], [3, 4, 5, 6]]).correlations[0, 1]) < 0.06


def test_a_model_that_is_not_identified_is_named():
    nested = measured(ANSWERS, [A + B, A, C])
    assert "not identified: g0" in nested.reasons[0]
    assert_allclose(nested.loading[7:11], IN_R["alone"]["loadings"], atol=1e-4)
    small = measured(ANSWERS, [A, [4]])
    assert "no loadings for g1" in small.problems[0]
    assert np.isnan([small.loading[-1], small.reliability[1], small.correlations[0, 1]]).all()


def test_near_twins_that_share_members_are_fitted_one_by_one():
    loadings = np.array([[0.8, 0], [0.8, 0], [0.8, 0], [1.5, -0.9], [0, 0.8], [0, 0.8], [0, 0.8]])
    matrix = loadings @ [[1, 0.95], [0.95, 1]] @ loadings.T
    np.fill_diagonal(matrix, 1)
    found = measured(qspca.CovarianceMatrix(matrix, 500), [[0, 1, 2, 3], [3, 4, 5, 6]])
    assert "far exceed 1" in found.reasons[0]
    assert_allclose(found.loading[3:5], [1.5 - 0.9 * 0.95, 1.5 * 0.95 - 0.9], atol=1e-3)


def test_a_loading_at_one_is_named_and_has_no_interval():
    matrix = pd.DataFrame([[1, 0.8, 0.7], [0.8, 1, 0.4], [0.7, 0.4, 1]], columns=list("xyz"))
    found = measured(qspca.CovarianceMatrix(matrix, 200), [[0, 1, 2]])
    assert "all of 'x'" in found.problems[0]
    assert np.isnan(found.low).tolist() == [True, False, False]
    assert list(found.fit)[:4] == ["chi_square", "df", "srmr", "kmo"]


def test_factors_that_cannot_be_told_apart_are_named():
    found = measured(ANSWERS, [[0, 4], [1, 5], C])
    assert "singular: g0, g1 cannot" in found.problems[-1]


def test_no_convergence_is_named(monkeypatch):
    monkeypatch.setattr("qspca._factor_model.likelihood._ROUNDS", 1)
    monkeypatch.setattr("qspca._factor_model.likelihood._STEPS", 1)
    assert "did not converge" in measured(ANSWERS, [A, B, C]).problems[0]


def test_a_models_own_groups_keep_its_signs():
    components = np.zeros((2, 10))
    components[0, A], components[1, B] = [-1, -1, 1, -1], 1
    prepared = prepare(ANSWERS, Preprocessing(), Runner(1))
    found = measure_components(prepared, components)
    assert np.array_equal(np.sign(found.loading), components[found.factor, found.variable])
    assert found.correlations[0, 1] < -0.3
    assert measure_components(prepared, components[:0]).loading.shape == (0,)
