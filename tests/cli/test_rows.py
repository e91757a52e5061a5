"""Gaps, subjects and items on the command line."""

import numpy as np
import pandas as pd
import pytest

import qspca


def write(rng, gaps=0.0, d=10):
    X = rng.standard_normal((80, d))
    X[:, :4] += 2 * rng.standard_normal((80, 1))
    pd.DataFrame(np.where(rng.random(X.shape) < gaps, np.nan, X)).add_prefix("v").to_csv("table.csv", index=False)


@pytest.mark.parametrize("command", ["factors", "fit -k 4", "detect --draws 19", "support -k 3 --draws 19"])
def test_modest_gaps_do_not_stop_a_command(run, rng, command):
    write(rng, 0.05)
    unasked, asked = (run(f"{command} table.csv --json {flag}").json() for flag in ("", "--missing pairwise"))
    assert "the rows that have both variables (--missing pairwise)" in unasked.pop("notes")[0]
    unasked.pop("note_details", None)
    assert unasked == {name: value for name, value in asked.items() if name not in ("notes", "note_details")}


def test_a_wide_table_is_filled_in(run, rng, monkeypatch):
    monkeypatch.setattr("qspca._cli.gaps._WIDEST_PAIRWISE", 9)
    write(rng, 0.05)
    assert "--missing mean" in run("fit table.csv -k 4").err


@pytest.mark.parametrize(("gaps", "flag", "said"), [(0.05, "--missing error", "Missing cells"), (0.4, "", "too many")])
def test_gaps_stop_it_when_asked_or_when_they_are_many(run, rng, gaps, flag, said):
    write(rng, gaps)
    done = run(f"factors table.csv {flag}")
    assert done.code == 2
    assert said in done.err


def test_a_repeated_identifier_is_noted_until_it_is_named(run, rng):
    patients = np.repeat(np.arange(20), 4)
    X = rng.standard_normal((20, 12))[patients] + rng.standard_normal((80, 12))
    X[3, 3] = np.nan
    about = {"patient": [f"p{i}" for i in patients], "arm": np.where(patients % 2, "drug", "placebo")}
    pd.DataFrame(X).add_prefix("v").assign(**about).to_csv("visits.csv", index=False)
    assert "(--subject patient)" in run("fit visits.csv -k 3").err
    done = run("fit visits.csv -k 3 --subject patient --labels arm --out out")
    assert done.code == 0
    assert "not independent" not in done.err
    assert pd.read_csv("out/associations.csv").n_samples.tolist() == [20]
    assert qspca.load("out/model.json").missing == "pairwise"
    pd.DataFrame(X).add_prefix("v").to_csv("new.csv", index=False)
    assert len(run("transform out new.csv --json").json()["scores"]) == 80


def test_ordinal_items_can_be_tested(run, rng):
    hidden = rng.standard_normal((200, 8))
    hidden[:, :4] += 1.5 * rng.standard_normal((200, 1))
    pd.DataFrame(np.digitize(hidden, [-1, 0, 1])).add_prefix("q").to_csv("items.csv", index=False)
    result = run("factors items.csv --ordinal --test --json").json()
    assert [sorted(each["loadings"]) for each in result["components"]] == [["q0", "q1", "q2", "q3"]]
    assert result["test"]["reject"]
