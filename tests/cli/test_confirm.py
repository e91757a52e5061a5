from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qspca


def test_sets_are_confirmed_and_the_files_agree_with_the_json(run, planted):
    result = run("confirm sets.csv groups.csv --drop dose --json --out results").json()
    wanted = qspca.confirm(planted.groups, planted.values)
    assert [each["holds"] for each in result["factors"]] == [True] * 3
    assert result["fit"] == pytest.approx(wanted.fit)
    written = pd.read_csv("results/standardised_loadings.csv")
    assert written.loading.tolist() == pytest.approx(wanted.loadings.loading.tolist())
    assert written.high.tolist() == pytest.approx([each["high"] for each in result["loadings"]])
    assert run("confirm results/standardised_loadings.csv groups.csv --out results").code == 2
    assert run("confirm results/standardised_loadings.csv groups.csv").code == 0


def test_by_shows_the_group_that_one_condition_lacks(run, planted, rng):
    values, is_drug = planted.values.copy(), planted.labels.arm == "drug"
    values.loc[is_drug, planted.groups["c"]] = rng.standard_normal((is_drug.sum(), 6))
    values.join(planted.labels.arm).to_csv("arms.csv")
    planted.labels.arm.to_csv("labels.csv")
    values.to_csv("plain.csv")
    for line in ("confirm sets.csv arms.csv --by arm --out results", "confirm sets.csv plain.csv --by labels.csv"):
        assert "1 of 3 tested (factor c)" in run(line).out
    verdicts = pd.read_csv("results/verdicts.csv").set_index(["condition", "factor"]).holds
    assert (verdicts["placebo", "c"], verdicts["drug", "c"]) == (True, False)
    n_members = sum(map(len, planted.groups.values()))
    assert pd.read_csv("results/invariance.csv").set_index("level").df.diff()["scalar"] == n_members - 3
    assert len(pd.read_csv("results/factor_means.csv")) == 6


def test_a_saved_model_gets_a_verdict_only_on_other_rows(run, planted):
    planted.values[:150].to_csv("first.csv")
    planted.values[150:].drop(columns="a0").to_csv("second.csv")
    Path("results").mkdir()
    qspca.SparseFactors(3).fit(qspca.read("first.csv")).save("results/model.json")
    same = run("confirm results first.csv --json")
    assert [(each["factor"], each["holds"]) for each in same.json()["factors"]] == [(1, None), (2, None), (3, None)]
    assert "rows that the model was fitted to" in same.err
    other = run("confirm results/model.json second.csv")
    assert "Groups that hold: 3 of 3 tested." in other.out
    assert "'a0'" in other.err


@pytest.mark.parametrize("line", ["absent.csv groups.csv", "sets.csv wine.csv", "sets.csv groups.csv --by sex", ". x"])
def test_bad_input_ends_in_one_line(run, planted, line):
    result = run(f"confirm {line}")
    assert result.code == 2
    assert result.err.splitlines()[-1].startswith("Error: ")


def test_a_models_covariates_are_used_where_the_file_has_them(run, planted):
    table = planted.values.join(planted.labels.arm)
    qspca.SparseFactors(2, adjust="arm").fit(table[:150]).save("model.json")
    table[150:].to_csv("with.csv")
    planted.values[150:].to_csv("without.csv")
    assert "'arm'" not in run("confirm model.json with.csv").err
    assert "adjusted for 'arm', which this table lacks" in run("confirm model.json without.csv").err


@pytest.mark.parametrize(
    ("share", "flag", "code", "said"),
    [
        (0.05, "", 0, "the rows that have both variables (--missing pairwise)"),
        (0.05, "--missing error", 2, "Missing cells"),
        (0.4, "", 2, "too many"),
        (0.4, "--missing pairwise", 0, "Read"),
    ],
)
def test_gaps_are_treated_as_by_the_other_commands(run, planted, rng, monkeypatch, share, flag, code, said):
    monkeypatch.setattr("qspca._cli.gaps._WIDEST_PAIRWISE", 9)
    planted.values.mask(rng.random(planted.values.shape) < share).to_csv("gaps.csv")
    result = run(f"confirm sets.csv gaps.csv {flag}")
    assert (result.code, said in result.err) == (code, True)
    assert code or "Groups that hold: 3 of 3 tested." in result.out


def test_a_misfit_is_named_and_the_written_model_can_be_repaired(run, planted, rng):
    values = planted.values.copy()
    values[["a0", "b0"]] += 1.5 * rng.standard_normal((len(values), 1))
    values.mask(rng.random(values.shape) < 0.01).assign(w=1 + np.arange(len(values)) % 2).to_csv("twins.csv")
    line = "twins.csv --weights w --missing ml"
    assert "'a0' and 'b0' agree more than the factors explain" in run(f"confirm sets.csv {line} --out results").out
    worst = pd.read_csv("results/misfit.csv").iloc[0]
    syntax = Path("results/model.lav").read_text(encoding="utf-8")
    Path("repaired.lav").write_text(f"{syntax}{worst['first']} ~~ {worst['second']}\n", encoding="utf-8")
    repaired = run(f"confirm repaired.lav {line} --json").json()
    assert repaired["correlated_errors"][0]["low"] > 0.3
    assert repaired["fit"]["rmsea"] < 0.04


def test_the_report_of_a_search_names_the_worst_misfit(planted, rng, tmp_path):
    values = planted.values.copy()
    values[["a0", "a1"]] += 0.7 * rng.standard_normal((len(values), 1))
    qspca.report(qspca.SparseFactors(3).fit(values), values, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<li>&#39;a0&#39; and &#39;a1&#39; agree more than the factors explain" in page
