import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import qspca
from qspca._cli import fitting, options
from qspca.solvers._registry import BY_NAME

WINE = load_wine(as_frame=True).data


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from qspca._cli import main; main(['fit', '--help']);"
        "assert not {'numpy', 'numba', 'pandas', 'sklearn', 'matplotlib', 'rich'} & set(sys.modules)"
    )
    assert (
        "--missing" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    )


def test_every_public_name_is_reachable():
    assert all(getattr(qspca, name) is not None for name in qspca.__all__)
    command = options.solver(lambda: None)
    assert list(command.__click_params__[-1].type.choices) == list(BY_NAME)


def test_fit_prints_the_librarys_model_as_json(run):
    result, model = run("fit wine.csv -k 5,2 --json"), qspca.SparsePCA(2, k=[5, 2]).fit(WINE)
    found = result.json()
    assert (found["n_samples"], found["n_features"]) == (178, 13)
    assert "grape" in found["notes"][0]
    assert "178 samples x 13 variables" in result.err
    for component, loadings, ratio in zip(
        found["components"], model.components_, model.explained_variance_ratio_, strict=True
    ):
        assert component["loadings"] == pytest.approx({n: v for n, v in zip(WINE, loadings, strict=True) if v})
        assert component["explained_variance_ratio"] == pytest.approx(ratio)


def test_fit_answers_every_question_asked(run):
    line = "fit wine.csv -k 5 -n 2 --test --stability --fdr 0.1 --certify --path"
    found, text = run(line, "--json").json(), run(line).out
    assert found["test"]["p_value"] == 0.005
    assert found["certificate"]["upper_bound"] == pytest.approx(3.43978, abs=1e-5)
    assert found["path"]["k"] == list(range(1, 14))
    assert found["components"][0]["stability"]["flavanoids"] == 1
    assert found["components"][0]["selected"]["flavanoids"] < 1e-6
    for phrase in ("Component 2: 5 variables", "Is it real? Yes", "Is it stable?", "proven that no component of 5"):
        assert phrase in text


def test_a_covariance_file(run):
    WINE.corr().to_csv("corr.csv")
    found = run("fit corr.csv --covariance --n-samples 178 -k 5 --test --json --out out").json()
    assert found["components"][0]["explained_variance"] == pytest.approx(3.43978, abs=1e-5)
    assert found["test"]["reject"]
    tables = {"loadings.csv", "members.csv", "correlations.csv"}
    assert {path.name for path in Path("out").iterdir()} == {"model.json", "report.html", *tables}


def test_a_file_beyond_the_budget_is_streamed_to_the_same_result(run):
    pd.concat([pd.read_csv("wine.csv")] * 60).to_csv("tall.csv", index=False)
    streamed = run("fit tall.csv -k 5 --json --memory 2MB --labels grape --out out")
    assert "10,680 samples x 13 variables, streamed" in streamed.err
    expected = run("fit wine.csv -k 5 --json").json()["components"][0]["loadings"]
    assert streamed.json()["components"][0]["loadings"] == pytest.approx(expected)
    assert pd.read_csv("out/scores.csv").label.value_counts()["class_0"] == 59 * 60


def test_simulate_then_detect_and_recover(run):
    assert run("simulate --samples 300 --features 40 -k 4 --theta 5 --out x.tsv.gz --truth u.csv").code == 0
    truth = set(pd.read_csv("u.csv").variable)
    assert run("detect x.tsv.gz -k 4 --draws 19 --json").json()["reject"]
    assert set(run("support x.tsv.gz --draws 99 --level 0.01 --json").json()["support"]) == truth
    assert all(name in run("support x.tsv.gz -k 4 --rule top-k --solver omp").out for name in truth)
    paper = run("detect x.tsv.gz -k 12 --null paper --json").json()
    assert (paper["p_value"], paper["threshold"]) == (None, pytest.approx(13 * 12 * np.log(40 / 12) / 300))


def test_noise_is_called_noise(run):
    Path("noise.csv").write_text(run("simulate --features 20 --theta 0").out)
    result = run("fit noise.csv -n auto --out out --certify --stability")
    assert (result.code, result.out) == (0, "No component was found: the data look like independent noise.\n")
    assert "No component was found" in Path("out/report.html").read_text()


def test_detect_seldom_sees_a_component_in_noise(run):
    verdicts = []
    for seed in range(10):
        Path("noise.csv").write_text(run(f"simulate --features 20 --theta 0 --seed {seed}").out)
        verdicts.append("Not shown" in run("detect noise.csv").out)
    assert sum(verdicts) >= 8  # at level 0.05, three false alarms in ten have a chance of 1%


def test_a_component_made_by_one_row_is_pointed_out(run, rng):
    X = rng.standard_normal((50, 20))
    X[6, :5] = 40
    np.save("x.npy", X)
    assert "Sample 7 alone accounts for" in run("fit x.npy -k 5").err


def test_transform_matches_by_name_and_repeats_the_preprocessing(run):
    coded = WINE.copy()
    coded.loc[3, "flavanoids"] = -999
    coded.to_csv("coded.csv", index=False)
    assert run("fit coded.csv -k 4 -n 2 --log1p --na-value -999 --missing mean --drop ash --out out").code == 0
    expected = pd.read_csv("out/scores.csv").iloc[:, 1:].to_numpy()
    coded.iloc[[3], ::-1].drop(columns="ash").assign(other="text").to_csv("new.csv", index=False)
    assert_allclose(pd.read_csv(io.StringIO(run("transform out new.csv").out)).iloc[:, 1:], expected[[3]])
    assert run("transform out/model.json coded.csv --out again.csv").code == 0
    assert Path("again.csv").read_bytes() == Path("out/scores.csv").read_bytes()
    assert_allclose(qspca.load("out/model.json").transform(WINE[:3]), expected[:3])
    coded.drop(columns="flavanoids").to_csv("short.csv", index=False)
    result = run("transform out short.csv")
    assert result.code == 2
    assert "flavanoids" in result.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit nowhere.csv", "nowhere.csv"),
        ("fit wine.csv -k 14", "k=14 is more than the 13"),
        ("fit wine.csv -k 0", "at least 1"),
        ("fit wine.csv -k 2,2 -n 3", "2 entries for 3"),
        ("fit wine.csv --colour", "--colour"),
        ("fit wine.csv --out wine.csv/sub", "not a writable folder"),
        ("fit wine.csv --memory much", "such as '500MB'"),
        ("fit wine.csv --solver omp --alpha 1", "--alpha"),
        ("fit wine.csv --jobs 0", "n_jobs"),
        ("detect wine.csv --statistic diagonal --null permutation", "--null gaussian"),
        ("support wine.csv --rule top-k", "give -k"),
        ("transform wine.csv wine.csv", "not a qspca model"),
        ("transform model.json wine.csv --out wine.csv", "overwrite the input"),
        ("simulate -k 600", "k=600"),
        ("simulate --out x.docx", "end it in .csv"),
        ("simulate --out no/x.csv", "No such folder"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(run, line, cause):
    result = run(line)
    errors = [each for each in result.err.splitlines() if not each.startswith(("Read ", "Note: ", "Compiling"))]
    assert (result.code, result.out, len(errors)) == (2, "", 1)
    assert cause in errors[0]


def test_ctrl_c_exits_130_without_a_traceback(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(fitting, "_analyse", interrupted)
    result = run("fit wine.csv")
    assert (result.code, result.err.splitlines()[-1]) == (130, "Interrupted.")


def test_demo(run):
    result = run("demo")
    groups, components = result.out.split("(qspca fit)")
    assert any("worst texture" in line and "mean texture" in line for line in groups.splitlines())
    assert "diagnosis: high in malignant" in groups
    assert "mean radius" in components
    assert "Is it real? Yes" in result.out


def test_the_demos_released_flags_still_work(run):
    found = run("demo --json --out out").json()
    assert {"components", "test", "certificate"} <= set(found)
    assert qspca.load("out/model.json").n_components_ == len(found["factors"]["components"]) > 2


@pytest.mark.parametrize(
    ("file", "flags", "shape"),
    [
        ("pitprops_corr.csv", "--covariance --n-samples 180", (180, 13)),
        ("colon_alon.csv.gz", "", (62, 2000)),
        ("news20_w100.csv.gz", "", (16242, 100)),
        ("sp500_prices.csv.gz", "", (1258, 452)),
        ("bfi.csv", "--missing pairwise", (2800, 28)),
        ("tenx_v3_chr21", "--log1p", (1107, 507)),
        ("as_published/AirQualityUCI.csv", "--na-value -200 --missing pairwise", (9357, 13)),
        ("as_published/communities.data", "--missing pairwise", (1994, 127)),
        ("as_published/all_aml_train.gct", "", (38, 5857)),
        ("as_published/SRP029880.raw_counts.tsv", "--transpose --drop width --log1p", (10, 19719)),
        ("as_published/B.subtilis-k_acetate (GDS5652).soft", "--missing mean", (6, 4100)),
    ],
)
def test_public_files_fit_as_published(run, shared_data, file, flags, shape):
    found = run(f"fit -k 5 -n 2 --json {flags}", shared_data / file).json()
    assert (found["n_samples"], found["n_features"]) == shape
    assert [len(component["loadings"]) for component in found["components"]] == [5, 5]
