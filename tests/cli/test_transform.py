"""``qspca transform`` on the file of another study."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qspca


@pytest.fixture
def study(run, rng):
    X = rng.standard_normal((80, 30))
    X[:, :8] += np.repeat(rng.standard_normal((80, 2)) * [3, 1.5], 4, axis=1)
    frame = pd.DataFrame(X).add_prefix("v")
    qspca.SparsePCA(2, k=4, robust=True).fit(frame).save("model.json")
    return frame


def test_variables_in_no_score_may_be_absent_or_unreadable(run, study):
    study.drop(columns="v20").assign(v21="text").to_csv("new.csv", index=False)
    result = run("transform model.json new.csv --json")
    assert "'v20', 'v21'; no component uses them" in result.err
    assert_allclose(result.json()["scores"], qspca.load("model.json").transform(study))


def test_absent_members_need_the_flag(run, study):
    study.iloc[:, 5:].T.to_csv("new.csv")
    refused = run("transform model.json new.csv --transpose")
    assert (refused.code, "--allow-absent" in refused.err) == (2, True)
    result = run("transform model.json new.csv --transpose --allow-absent --json")
    assert "lack 5 members" in result.err
    assert [score is None for score in result.json()["scores"][0]] == [True, False]


def test_a_member_with_a_bad_cell_is_not_called_absent(run, study):
    study.drop(columns="v20").assign(v1=["oops", *study.v1[1:]]).to_csv("new.csv", index=False)
    result = run("transform model.json new.csv --allow-absent")
    assert (result.code, "oops" in result.err) == (2, True)


def test_a_new_level_needs_the_flag_and_is_centred_on_all_its_rows_even_in_a_stream(run, study, monkeypatch):
    qspca.SparsePCA(2, k=4, adjust="lab").fit(study.assign(lab=["a", "b"] * 40)).save("model.json")
    (study + 0.5).assign(lab="c").to_csv("new.csv", index=False)
    monkeypatch.setattr(
        "qspca._cli.scoring.open_table", lambda file, how: qspca.read_chunks(file, chunk_rows=25, **how)
    )
    refused = run("transform model.json new.csv")
    assert (refused.code, "--allow-new-levels" in refused.err) == (2, True)
    scores = np.array(run("transform model.json new.csv --allow-new-levels --json").json()["scores"])
    model = qspca.load("model.json")
    assert_allclose(scores, (study - study.mean()) / model.scale_ @ model.components_.T, atol=1e-9)


def test_weights_reach_the_fit_and_its_report_and_are_not_needed_for_scores(run, study):
    weighted = study.assign(w=1 + np.arange(80) % 4)
    weighted.to_csv("old.csv", index=False)
    study.to_csv("new.csv", index=False)
    assert run("factors old.csv --weights w --out out").code == 0
    assert "Rows were weighted by w." in Path("out/report.html").read_text(encoding="utf-8")
    wanted = qspca.SparseFactors(weights="w").fit(weighted)
    assert_allclose(pd.read_csv("out/correlations.csv", index_col=0), wanted.correlations(weighted))
    assert_allclose(run("transform out new.csv --json").json()["scores"], wanted.transform(study))
