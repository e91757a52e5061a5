"""The tree, the background, the factor model and the cautions, wherever `qspca factors` shows them."""

import html
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qspca
from qspca._errors import Note
from qspca._report.sentences import ROW_CAUTION


def page():
    return html.unescape(Path("out/report.html").read_text(encoding="utf-8"))


@pytest.fixture
def scales(run, rng):
    """Writes scales.csv: traits p and q, each with two scales of four items."""
    factors = np.repeat(rng.standard_normal((500, 2)), 2, axis=1) + rng.standard_normal((500, 4))
    names = [f"{scale}_{i}" for scale in ("p1", "p2", "q1", "q2") for i in range(4)]
    table = pd.DataFrame(np.repeat(factors, 4, axis=1) + rng.standard_normal((500, 16)), columns=names)
    table["p1_0"] *= -1
    table.to_csv("scales.csv", index=False)
    return table


def test_the_tree_is_the_models_in_the_file_the_json_the_terminal_and_the_page(run, scales):
    printed, found = run("factors scales.csv --out out").out, run("factors scales.csv --json").json()
    written, wanted = pd.read_csv("out/levels.csv", dtype={"parent": "Int64"}), qspca.load("out/model.json").levels()
    numbers = ["level", "group", "parent"]
    assert written[numbers].equals(wanted[numbers] + 1)
    assert written.variable.tolist() == wanted.variable.tolist()
    in_json = [(e["level"], g["group"], name) for e in found["levels"] for g in e["groups"] for name in g["variables"]]
    assert in_json == list(zip(written.level, written.group, written.variable, strict=True))
    factors, members = written[written.fitted], pd.read_csv("out/members.csv")
    assert set(zip(factors.group, factors.variable, strict=True)) == set(
        zip(members.factor, members.variable, strict=True)
    )
    traits = factors.groupby(factors.variable.str[0]).group.unique().map(sorted)
    for first, second in traits:
        assert f"factors {first} and {second}" in printed
    drawn = re.findall(r'<details id="group-(\d)-(\d)"', page())
    assert [level for level, _ in drawn] == list("122122")
    assert sorted([int(group) for _, group in drawn[1:3]]) in traits.tolist()


def test_the_factor_model_is_that_of_confirm_beside_the_released_columns(run, scales):
    printed = run("factors scales.csv --no-robust --out out").out
    found, members = run("factors scales.csv --no-robust --json").json(), pd.read_csv("out/members.csv")
    with pytest.warns(qspca.QspcaWarning, match="no verdict"):
        wanted = qspca.confirm(qspca.load("out/model.json"), scales)
    both = members.merge(wanted.loadings.assign(factor=wanted.loadings.factor + 1), on=["factor", "variable"])
    assert len(both) == 16
    assert_allclose(
        both[["standardised_loading", "standardised_low", "standardised_high"]], both[["loading_y", "low", "high"]]
    )
    assert_allclose(both.standardised_loading, np.sign(both.loading_x) * np.sqrt(2 / 3), atol=0.06)
    assert_allclose(both.communality, both.standardised_loading**2, atol=1e-4)
    assert_allclose(members.groupby("factor").omega.first(), wanted.factors.reliability)
    assert_allclose(pd.read_csv("out/factor_model_correlations.csv", index_col=0), wanted.correlations)
    assert_allclose(found["factor_model"]["correlations"], wanted.correlations)
    assert found["factor_model"]["fit"] == pytest.approx(wanted.fit)
    table = re.search(r'id="loading-table".*?</table>', page(), re.DOTALL)[0]
    for row in members.itertuples():
        in_json = found["components"][row.factor - 1]["standardised"][row.variable]
        assert in_json["standardised_low"] == pytest.approx(row.standardised_low)
        assert f"{row.variable} {row.standardised_loading:.2f}" in printed
        cells = re.search(f">{row.variable}(<td>.*)</tr>", table)[1].split("<td>")
        assert cells[row.factor] == f"<b>{row.standardised_loading:.2f}</b>"
        assert cells[5] == f"[{row.standardised_low:.2f}, {row.standardised_high:.2f}]"
    assert all(f"CFI {wanted.fit['cfi']:.3f}" in text for text in (printed, page(), found["methods"]["text"]))


def test_the_methods_name_the_options_and_list_just_what_they_cite(run, scales):
    scales.round().clip(-2, 2).to_csv("items.csv", index=False)
    plain, items = (
        run(f"factors {line} --json").json()["methods"] for line in ("scales.csv", "items.csv --ordinal -n 2")
    )
    assert f"qspca {qspca.__version__}, using the default options" in plain["text"]
    assert "n_components=2, ordinal=True and otherwise" in items["text"]
    assert ("Olsson" in plain["text"], "Olsson" in items["text"]) == (False, True)
    assert ("sandwich" in plain["text"], "jackknife" in items["text"]) == (True, True)
    for methods in (plain, items):
        cited = set(re.findall(r"[(;] ?(\w+)[^();]*, (\d{4})", methods["text"]))
        assert cited == {re.match(r"(\w+).*?\((\d{4})\)", each).groups() for each in methods["references"]}


def test_a_failure_of_the_factor_model_does_not_stop_the_run(run, scales, monkeypatch):
    monkeypatch.setattr("qspca._report.measured.measure_components", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    result = run("factors scales.csv --out out")
    assert result.code == 0
    assert all("could not be fitted (Singular matrix)" in text for text in (result.out, page()))
    members = pd.read_csv("out/members.csv")
    assert (len(members), members.standardised_loading.count()) == (16, 0)
    assert run("factors scales.csv --json").json()["components"][0]["omega"] is None


@pytest.mark.parametrize("command", ["factors", "fit -k 8"])
def test_the_background_is_shown_with_its_variables_labels_and_scores(run, planted, rng, command):
    market = rng.standard_normal(300)
    X = planted.values + 3 * np.outer(market, np.linspace(0.5, 1, 70))
    X.assign(regime=np.where(market > 0, "bull", "bear")).to_csv("market.csv")
    line = f"{command} market.csv --background 1 --no-robust --labels regime"
    printed, (broad,) = run(f"{line} --out out").out, run(f"{line} --json").json()["background"]
    values, vectors = np.linalg.eigh(X.corr())
    direction = pd.Series(np.abs(vectors[:, -1]), X.columns)
    score = (X - X.mean()) / X.std() @ direction
    assert broad["variance_ratio"] == pytest.approx(values[-1] / 70)
    assert broad["leading_loadings"] == pytest.approx(direction.nlargest(20).to_dict())
    assert_allclose(broad["scores"], score, rtol=0.01)
    assert_allclose(pd.read_csv("out/background_scores.csv").background_1, broad["scores"])
    assert_allclose(pd.read_csv("out/background_loadings.csv", index_col=0).background_1[X.columns], direction)
    assert pd.read_csv("out/background_associations.csv").follows.tolist() == [broad["labels"][0]["follows"]] == [True]
    for text in (direction.idxmax(), f"{score.idxmax()}, ", "regime: high in bull", "broad factor 1 (high in bull"):
        assert text in printed
        assert text in page()
    assert "background_1" not in pd.read_csv("out/scores.csv")


@pytest.mark.parametrize("copies", [1, 3])
def test_dependent_rows_are_recalled_beside_each_verdict(run, planted, rng, copies):
    table = planted.values[:60].join(planted.labels.arm).iloc[np.repeat(np.arange(60), copies)]
    table.iloc[:, :-1] += 0.1 * rng.standard_normal((len(table), 70))
    table.to_csv("rows.csv", index=False)
    printed = run("factors rows.csv --labels arm --test --fdr 0.1 --out out").out
    cautioned = [line.split("?")[0] for line in printed.splitlines() if line.endswith(ROW_CAUTION)]
    verdicts = ["Is it real", "Are they reproducible", "Which variables hold up", "What follows arm"]
    assert cautioned == verdicts * (copies > 1)
    assert ("Warning: The rows are not independent" in printed) == ('class="warning"' in page()) == (copies > 1)
    assert page().count(ROW_CAUTION) == (len(verdicts) + 1) * (copies > 1)  # and beside the model's fit
    for line in ("detect rows.csv --draws 19", "support rows.csv -k 3 --draws 19", "confirm sets.csv rows.csv"):
        assert (ROW_CAUTION in run(line).out) == (copies > 1)


def test_more_factors_than_rows(run, rng):
    X = 4 * np.repeat(rng.standard_normal((30, 40)), 5, axis=1) + rng.standard_normal((30, 200))
    np.save("x.npy", X)
    result, found = run("factors x.npy -n 40 --out out"), run("factors x.npy -n 40 --json").json()
    assert "the scores of the first 29 reproduce 100.0%" in result.out
    assert "Note" not in result.err
    assert found["reproduced_variance_ratio"] == pytest.approx(1) == found["pca_variance_ratio"]
    shown = [int(line.split()[0]) for line in result.out.splitlines()[2:32]]
    assert shown == found["reading_order"][:30] != sorted(shown)
    assert list(map(int, re.findall(r'class="card" id="factor-(\d+)', page()))) == found["reading_order"]
    assert "up to 6 members of 8 of the 40 factors" in page()


@pytest.mark.parametrize(
    ("figures", "first"),
    [([0.9, 0.3, 0.69, 0.5], "Only 1 of the 4 factors is"), ([0.1] * 4, "None of the 4"), ([0.9, 0.7, 0.3, 0.3], "")],
)
def test_the_first_line_says_when_most_factors_are_not_reproducible(run, scales, monkeypatch, figures, first):
    fit = qspca.SparseFactors._fit_prepared
    monkeypatch.setattr(
        qspca.SparseFactors, "_fit_prepared", lambda *given: setattr(fit(*given), "reproducibility_", np.array(figures))
    )
    printed = run("factors scales.csv -n 4 --out out").out
    lead = re.sub("<.*?>", "", re.search('<p class="lead">(.*)', page())[1])
    assert printed.startswith(first or "Factor ")
    assert lead.startswith(first or "4 factors were found")


def test_a_note_that_could_change_the_answer_comes_first_everywhere(run, scales, monkeypatch):
    def solve(*given, solve=qspca.SparseFactors._solve):
        return replace(
            solve(*given),
            notes=(Note("residual_component", "A routine note."), Note("b", "A grave note", "act.", True)),
        )

    monkeypatch.setattr(qspca.SparseFactors, "_solve", solve)
    result = run("factors scales.csv --json --out out")
    from_python = qspca.report(qspca.load("out/model.json"), scales, "again.html").read_text(encoding="utf-8")
    for text in (result.err, result.out, page(), from_python):
        assert text.index("A grave note; act.") < text.index("A routine note.")
    assert "Is anything left over? Yes. A routine note." in run("factors scales.csv").out
    assert page().index("A grave note") < page().index('id="map"') < page().index("A routine note.")
    assert result.json()["note_details"][0] == {
        "kind": "b",
        "message": "A grave note",
        "cure": "act.",
        "is_serious": True,
    }


def test_yea_saying_is_called_by_its_name(run, rng):
    traits = np.repeat(rng.standard_normal((600, 3)), 8, axis=1) * np.tile([0.65, -0.65], 12)
    np.save("items.npy", traits + 0.33 * rng.standard_normal((600, 1)) + 0.65 * rng.standard_normal((600, 24)))
    printed = run("factors items.npy --out out").out
    assert all("Yea-saying, with" in text for text in (printed, page()))
    assert all(text in page() for text in ("<h3>Yea-saying:", "Random intercept item factor analysis"))


def test_a_report_is_written_without_matplotlib():
    program = "import sys, qspca._cli.fitting, qspca._report.api; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
