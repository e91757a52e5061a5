import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qspca
from qspca._cli import fitting

LABELS = "--labels arm --labels dose"


def by_group(components):
    """Each component under the letter of its strongest variable."""
    return {next(iter(each["loadings"]))[0]: each for each in components}


def test_factors_prints_the_librarys_model(run, planted):
    found, model = run(f"factors groups.csv {LABELS} --json").json(), qspca.SparseFactors().fit(planted.values)
    groups = by_group(found["components"])
    assert {
        name: sorted(each["loadings"])[: len(planted.groups[name])] for name, each in groups.items()
    } == planted.groups
    for each, loadings, reproducibility in zip(
        found["components"], model.components_, model.reproducibility_, strict=True
    ):
        assert each["loadings"] == pytest.approx({n: v for n, v in zip(planted.values, loadings, strict=True) if v})
        assert each["reproducibility"] == pytest.approx(reproducibility)
    assert found["n_background"] == 0


@pytest.mark.parametrize(("command", "noun"), [("factors", "factor"), ("fit -n 3", "component")])
def test_sets_and_labels_reach_the_json_the_tables_and_the_page(run, planted, command, noun):
    found = run(f"{command} groups.csv {LABELS} --sets sets.csv --json --out out").json()["components"]
    groups = by_group(found)
    assert {name: [hit["set"] for hit in each["sets"]] for name, each in groups.items()} == {g: [g] for g in "abc"}
    followed = {
        name: [(x["label"], x["level"]) for x in each["labels"] if x["follows"]] for name, each in groups.items()
    }
    assert followed == {"a": [("arm", "drug")], "b": [("dose", "")], "c": []}

    members, scores = pd.read_csv("out/members.csv"), pd.read_csv("out/scores.csv")
    of_factor_model = ["standardised_loading", "standardised_low", "standardised_high", "communality", "omega"]
    assert list(members) == [noun, "variable", "loading", "rank", *(of_factor_model if noun == "factor" else [])]
    assert list(scores) == ["sample", "arm", "dose", *(f"{noun}_{number}" for number in (1, 2, 3))]
    correlations = pd.read_csv("out/correlations.csv", index_col="variable")
    assert correlations.to_numpy() == pytest.approx(
        qspca.load("out/model.json").correlations(planted.values).to_numpy()
    )
    assert list(correlations.index) == list(planted.values)
    associations = pd.read_csv("out/associations.csv").set_index([noun, "label"])
    for number, each in enumerate(found, 1):
        own = members[members[noun] == number]
        assert dict(zip(own.variable, own.loading, strict=True)) == pytest.approx(each["loadings"])
        assert associations.correlation[number, "dose"] == pytest.approx(scores.dose.corr(scores[f"{noun}_{number}"]))
    assert pd.read_csv("out/enrichment.csv").set.tolist() == [each["sets"][0]["set"] for each in found]
    html = Path("out/report.html").read_text()
    assert all(text in html for text in ("a (8 of 8)", "arm: high in drug", "dose: falls", "Scores by dose"))


@pytest.mark.parametrize("command", ["factors", "fit -n 3"])
def test_python_writes_the_folder_that_the_command_line_does(run, planted, command):
    run(f"{command} groups.csv {LABELS} --sets sets.csv --fdr 0.1 --out cli")
    table = qspca.read("groups.csv", labels=["arm", "dose"])
    assert qspca.report(qspca.load("cli/model.json"), table, "py", sets="sets.csv", fdr=0.1) == Path("py/report.html")
    written = {path.name: path.read_bytes() for path in Path("py").iterdir()}
    assert written == {path.name: path.read_bytes() for path in Path("cli").iterdir()}
    assert len(written) == (12 if command == "factors" else 8)


@pytest.mark.parametrize("command", ["factors", "fit -n 3 -k 6"])
@pytest.mark.parametrize("seed", [0, 1])
def test_checks_belong_to_their_own_component_whatever_order_refits_give(run, rng, command, seed):
    X = rng.standard_normal((240, 40))
    # Three groups with exactly the same sample covariance, but for a hair: each subset of rows orders them anew.
    group = X[:, :6] + 1.5 * rng.standard_normal((240, 1))
    X[:, :18] = np.hstack([rng.permutation(group) for _ in range(3)]) + 0.01 * X[:, :18]
    np.save("x.npy", X)
    found = run(f"{command} x.npy --fdr 0.05 --seed {seed} --json" + " --stability" * seed).json()["components"]
    assert len(found) == 3
    for each in found:
        assert set(each["loadings"]) <= set(each["selected"])
        assert min(each.get("stability", {"": 1}).values()) > 0.9


def test_many_factors_get_a_short_summary(run, rng):
    np.save("x.npy", rng.standard_normal((400, 175)) + 2 * np.repeat(rng.standard_normal((400, 35)), 5, axis=1))
    lines = run("factors x.npy -n 35").out.splitlines()
    assert len(lines) < 48
    assert "and 5 more factors; --json and --out give them all" in lines
    assert len(run("fit x.npy -n 14 -k 5").out.splitlines()) < 20


def test_noise_has_no_factors_and_says_so(run, rng):
    pd.DataFrame(rng.standard_normal((200, 40))).add_prefix("v").assign(arm=["a", "b"] * 100).to_csv(
        "x.csv", index=False
    )
    Path("s.gmt").write_text("s\t\tv1\tv2\n")
    result = run("factors x.csv --labels arm --sets s.gmt --stability --fdr 0.1 --out out")
    assert (result.code, result.out) == (
        0,
        "No factor was found: no group of three or more variables stands out from noise.\n",
    )
    assert "No factor was found" in Path("out/report.html").read_text()
    assert pd.read_csv("out/members.csv").empty
    assert run("transform out x.csv").code == 0


def test_background_is_counted_and_its_variance_stated(run, planted, rng):
    X = planted.values + 2 * rng.standard_normal((300, 1))
    X.to_csv("market.csv")
    found = run("fit market.csv --background 1 -k 8 --json").json()
    assert found["n_background"] == 1
    assert found["background_variance_ratio"] == pytest.approx(np.linalg.eigvalsh(X.corr())[-1] / 70)
    assert run("fit market.csv -k 8 --json").json()["n_background"] == 0
    assert "1 broad factor, with" in run("factors market.csv --out out").out
    assert '<h2 id="background">' in Path("out/report.html").read_text()
    assert "beyond 1 broad factor" in run("detect market.csv --background 1 --draws 19").out


@pytest.mark.parametrize(
    ("line", "robust"), [("factors", True), ("factors --no-robust", False), ("fit", False), ("fit --robust", True)]
)
def test_robust_is_on_by_default_for_factors_alone(run, planted, line, robust):
    run(f"{line} groups.csv {LABELS} --out out")
    assert qspca.load("out/model.json").robust is robust


@pytest.mark.parametrize("command", ["factors", "fit -n 2"])
def test_transform_repeats_counts_and_covariates(run, planted, rng, command):
    depth = rng.lognormal(0, 0.5, (300, 1))
    counts = pd.DataFrame(rng.poisson(depth * 5 * np.exp(planted.values / 3)), columns=planted.values.columns)
    table = counts.assign(rare=0).join(planted.labels.reset_index(drop=True))
    table.loc[0, "rare"] = 3
    table.to_csv("counts.csv", index=False)
    result = run(f"{command} counts.csv --counts --adjust arm --adjust dose --out out")
    assert "constant" not in result.err
    scores = pd.read_csv("out/scores.csv").iloc[:, 1:]
    assert abs(scores.corrwith(table.dose)).max() < 0.05
    table.iloc[[7, 3], ::-1].to_csv("new.csv", index=False)
    assert_allclose(pd.read_csv(io.StringIO(run("transform out new.csv").out)).iloc[:, 1:], scores.iloc[[7, 3]])
    table.drop(columns="arm").to_csv("short.csv", index=False)
    result = run("transform out short.csv")
    assert (result.code, "'arm'" in result.err) == (2, True)


def test_the_tests_take_covariates(run, planted):
    named = run("support groups.csv -k 3 --draws 39 --adjust arm --adjust dose --json").json()["support"]
    assert {name[0] for name in named} == {"c"}


def test_a_stream_has_labels_too(run, planted):
    pd.concat([pd.read_csv("groups.csv").drop(columns="sample")] * 10).to_csv("tall.csv", index=False)
    result = run(f"factors tall.csv -n 3 {LABELS} --memory 3MB --json")
    assert "streamed" in result.err
    strongest = by_group(result.json()["components"])["a"]["labels"][0]
    assert (strongest["label"], strongest["n_samples"], strongest["follows"]) == ("arm", 3000, True)


@pytest.mark.parametrize("command", ["detect", "support -k 2"])
def test_a_memory_budget_changes_no_verdict(run, rng, command):
    pd.DataFrame(rng.lognormal(size=(6000, 15))).add_prefix("v").to_csv("skewed.csv", index=False)
    whole, streamed = (run(f"{command} skewed.csv --draws 19 --json {flag}") for flag in ("", "--memory 1MB"))
    assert "streamed" in streamed.err
    assert streamed.json()["threshold"] == pytest.approx(whole.json()["threshold"], rel=1e-4)


def test_a_slight_but_significant_label_is_not_denied(run, rng):
    score = rng.standard_normal(3000)
    table = pd.DataFrame(score[:, None] + rng.standard_normal((3000, 4))).add_prefix("v")
    table.assign(age=40 + 2 * score + rng.normal(0, 10, 3000), coin=rng.random(3000)).to_csv("x.csv", index=False)
    printed = run("fit x.csv -k 4 --labels age --labels coin").out
    assert "What follows age? No component does closely." in printed
    assert "slight but significant for component 1 (rises" in printed
    assert "What follows coin? No component does." in printed


def test_what_a_library_prints_stays_out_of_the_results(run, monkeypatch):
    analyse = fitting.analyse
    monkeypatch.setattr(fitting, "analyse", lambda *args, **kwargs: print("chatter") or analyse(*args, **kwargs))
    result = run("fit wine.csv -k 3 --json")
    assert result.json()["n_samples"] == 178
    assert "chatter" in result.err


def test_results_of_an_earlier_fit_are_pointed_out(run, planted):
    run(f"factors groups.csv {LABELS} --sets sets.csv --out out")
    assert "no enrichment.csv" in run(f"factors groups.csv {LABELS} --out out").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("factors wine.csv --sets sets.csv", "No name in sets.csv"),
        ("factors wine.csv --sets nowhere.gmt", "nowhere.gmt"),
        ("factors wine.csv --sets members.csv --out .", "overwrite the input"),
        ("factors wine.csv --adjust age", "age"),
        ("factors wine.csv --background some", "at least 0"),
        ("factors groups.csv --counts", "egative"),
    ],
)
def test_bad_input_is_refused(run, planted, line, cause):
    result = run(line)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err.splitlines()[-1]
