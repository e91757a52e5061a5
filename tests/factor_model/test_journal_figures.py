"""Every figure of `confirm` against lavaan, semTools and psych (see lavaan.R)."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logit
from scipy.stats import t

import qspca
from qspca._confirm import advice

pytestmark = pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
HERE = Path(__file__).parent
IN_R = json.loads((HERE / "lavaan.json").read_text(encoding="utf-8"))
ANSWERS = pd.read_csv(HERE / "answers.csv")
SIMPLE = "a =~ a1 + a2 + a3 + a4\nb =~ b1 + b2 + b3\nc =~ c1 + c2 + c3"
FREED = f"{SIMPLE}\nb =~ a4\na1 ~~ a3\nb1 ~~ c2"
ROW = np.arange(300)
LABELS = {"weights": 1 + ROW % 3 + 4 * (ANSWERS.b1 > 0.5), "by": ROW % 5 // 2, "subject": ROW // 3}
# The intervals count three rows fewer than lavaan's standard errors do.
MARGIN = t.ppf(0.975, 299) * np.sqrt(300 / 297)


def confirmed(model, table, *labels, **options):
    labelled = table.assign(**{name: LABELS[name] for name in labels})
    return qspca.confirm(model, labelled, **{name: name for name in labels}, **options)


def shifted():
    table = ANSWERS.copy()
    table.iloc[LABELS["by"] == 1, :4] = 1.2 * table.iloc[LABELS["by"] == 1, :4] + [0.3, 0.3, -0.2, 0.6]
    return table


def gappy():
    table = shifted().mask((ROW[:, None] + 3 * np.arange(1, 11)) % 17 == 0)
    table.loc[ANSWERS.a1 > 0.6, ["b2", "b3"]] = np.nan
    return table


def fisher_errors(value, low, high):
    return (np.arctanh(high) - np.arctanh(low)) / 2 / MARGIN * (1 - value**2)


CASES = {
    "plain": (lambda: confirmed(SIMPLE, ANSWERS), 1e-3),
    "freed": (lambda: confirmed(FREED, ANSWERS), 1e-3),
    "gaps": (lambda: confirmed(FREED, gappy(), missing="ml"), 1e-3),
    # These have fewer degrees of freedom, which widens their intervals by about a hundredth.
    "weighted": (lambda: confirmed(FREED, shifted(), "weights"), 0.015),
    "gaps_weighted": (lambda: confirmed(SIMPLE, gappy(), "weights", missing="ml"), 0.015),
    "gaps_subjects": (lambda: confirmed(SIMPLE, gappy(), "subject", missing="ml"), 0.015),
}


@pytest.mark.parametrize("name", CASES)
def test_estimates_intervals_fit_and_misfit_are_those_of_lavaan(name):
    (run, tolerance), wanted = CASES[name], IN_R[name]
    result, upper = run(), np.triu_indices(3, 1)
    # lavaan lists a cross-loading last.
    loadings = result.loadings.iloc[np.argsort(result.loadings.variable.duplicated().to_numpy(), kind="stable")]
    is_only = ~loadings.variable.duplicated(keep=False).to_numpy()
    assert_allclose(loadings.loading, wanted["loadings"]["values"], atol=1e-4)
    errors = fisher_errors(loadings.loading, loadings.low, loadings.high)
    errors = np.where(is_only, errors, (loadings.high - loadings.low) / 2 / MARGIN)
    assert_allclose(errors, wanted["loadings"]["errors"], rtol=tolerance)
    between = [
        each.to_numpy()[upper] for each in (result.correlations, result.correlations_low, result.correlations_high)
    ]
    of_errors = result.correlated_errors[["correlation", "low", "high"]].to_numpy().T
    for part, found in {"correlations": between, "correlated_errors": of_errors}.items():
        assert_allclose(found[0], wanted[part]["values"], atol=1e-4)
        assert_allclose(fisher_errors(*found), wanted[part]["errors"], rtol=tolerance)
    assert {index: result.fit[index] for index in wanted["fit"]} == pytest.approx(wanted["fit"], rel=tolerance)

    worst = result.misfit[:10]
    operators = worst.kind.map({"cross_loading": " =~ ", "correlated_errors": " ~~ "})
    assert (worst["first"] + operators + worst["second"]).tolist() == wanted["misfits"]
    assert_allclose(worst.expected_change, wanted["changes"], atol=2e-4)
    # Where the chi-square is scaled, so are the indices.
    scale = 1 if tolerance == 1e-3 else worst.modification_index[0] / wanted["indices"][0]
    assert_allclose(worst.modification_index / scale, wanted["indices"], rtol=1e-3)


@pytest.mark.parametrize("missing", ["pairwise", "ml"])
def test_invariance_and_the_means_are_those_of_lavaan(missing, monkeypatch):
    seen, on_invariance = [], advice.on_invariance
    monkeypatch.setattr(advice, "on_invariance", lambda *given: seen.append(given[1]) or on_invariance(*given))
    table = gappy().assign(arm=LABELS["by"] % 2) if missing == "ml" else shifted().assign(arm=LABELS["by"])
    result = qspca.confirm(SIMPLE, table, by="arm", missing=missing)
    wanted = IN_R["invariance_with_gaps" if missing == "ml" else "invariance"]
    if missing == "ml":  # with two conditions, each intercept has one constraint
        assert_allclose(seen[0].indices["scalar"], wanted["last_score_tests"], rtol=1e-2, atol=1e-3)
    assert_allclose(result.invariance.iloc[:, :4].to_numpy().ravel(), wanted["figures"], rtol=1e-4)
    # With gaps, lavaan scales the difference by the observed information, which need not be positive at that point.
    assert_allclose(result.invariance.p_value[1:], wanted["p_values"], rtol=0.01 if missing == "pairwise" else 0.1)
    means = result.means[result.means.condition != "0"].sort_values("condition", kind="stable")
    assert_allclose(means["mean"], wanted["means"], atol=1e-4)
    assert_allclose((means.high - means.low) / 2 / t.ppf(0.975, 299), wanted["errors"], rtol=1e-3)


def test_the_figures_of_each_scale_are_those_of_semtools_and_psych():
    result = confirmed(SIMPLE, ANSWERS)
    assert_allclose(result.factors.reliability, IN_R["semtools_omega"], atol=1e-4)
    assert_allclose(result.factors.ave, IN_R["semtools_ave"], atol=1e-4)
    assert_allclose(result.factors.alpha, IN_R["psych_alpha"], atol=1e-5)
    assert_allclose(result.htmt.to_numpy().ravel(), IN_R["semtools_htmt"], atol=1e-5)
    assert result.fit["kmo"] == pytest.approx(IN_R["psych_kmo"])
    bartlett = [result.fit[f"bartlett_{name}"] for name in ("chi_square", "p_value", "df")]
    assert_allclose(bartlett, IN_R["psych_bartlett"], rtol=1e-4)
    of_matrix = qspca.confirm(SIMPLE, qspca.CovarianceMatrix(ANSWERS.cov(), 300))
    assert_allclose(of_matrix.factors.alpha, IN_R["psych_alpha"], atol=1e-5)


def test_omega_counts_correlated_errors_and_has_lavaans_standard_error():
    scale = confirmed("a =~ a1 + a2 + a3 + a4\nb =~ b1 + b2 + b3\na1 ~~ a3", ANSWERS).factors.loc["a"]
    omega = scale.reliability
    error = (logit(scale.reliability_high) - logit(scale.reliability_low)) / 2 / MARGIN * omega * (1 - omega)
    assert_allclose([omega, error], IN_R["omega"], rtol=1e-3)


def test_the_reliability_of_items_is_that_of_their_sum():
    items = ANSWERS.filter(like="b").rank(method="first").apply(np.digitize, bins=[180.5, 260.5])
    for table in (items, items.assign(b2=2 - items.b2)):
        found = confirmed("b =~ b1 + b2 + b3", table, ordinal=True).factors.reliability
        assert_allclose(found, IN_R["semtools_item_omega"], atol=1e-4)


def test_whole_weights_are_repeated_rows_and_a_zero_weight_is_no_row(monkeypatch):
    monkeypatch.setattr("qspca._factor_model.members._BLOCKS_RANGE", (20, 20))
    table, counts = gappy().round(), ROW % 3
    for options in ({}, {"missing": "ml"}, {"ordinal": True}):
        weighted = qspca.confirm(SIMPLE, table.clip(-1, 1).assign(w=counts / 7), weights="w", **options)
        repeated = qspca.confirm(SIMPLE, table.clip(-1, 1).loc[ROW.repeat(counts)], **options)
        assert_allclose(weighted.loadings.loading, repeated.loadings.loading, atol=1e-4)
        assert_allclose(
            weighted.factors[["alpha", "reliability"]], repeated.factors[["alpha", "reliability"]], atol=1e-4
        )
        assert (weighted.loadings.eval("high - low") > 1.05 * repeated.loadings.eval("high - low")).mean() > 0.7


def test_rows_without_any_member_do_not_count_under_maximum_likelihood():
    padded = confirmed(FREED, gappy().reindex(range(400)), missing="ml").fit
    assert {index: padded[index] for index in IN_R["gaps"]["fit"]} == pytest.approx(IN_R["gaps"]["fit"], rel=1e-3)
