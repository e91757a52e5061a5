"""The examples in the docs, run as they are printed."""

import json
import os
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import qspca
from qspca._cli import main

ROOT = Path(__file__).parents[1]


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), flags=re.DOTALL)


def run_page(name):
    names = {}
    exec("\n".join(blocks(name, "python")), names)
    return names


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def run_commands(block):
    for program, *arguments in map(shlex.split, block.replace("\\\n", "").splitlines()):
        if program == "python":
            exec(arguments[1], {})
        else:
            main(arguments)


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Runs a tutorial from top to bottom, and returns the names that it defines. Steps in scanpy need `with_scanpy`.

    A `text` block must be all that the Python before it prints, or a part of what the commands before it print.
    Each picture must be one that the code saves; `make figures` keeps those.
    """

    def run(page, with_scanpy=False):
        text, names = (ROOT / "docs" / page).read_text(encoding="utf-8"), {}
        previous, printed, skipped = None, [], ""
        for language, block in re.findall(r"```(\w+)\n(.*?)```", text, flags=re.DOTALL):
            if language == "text" and previous == "python":
                assert printed == lines(block)
            elif language == "text":
                assert set(lines(block)) <= set(printed)
            elif language == "sh":
                run_commands(block)
            elif with_scanpy or "import scanpy" not in block:
                exec(block, names)
            else:
                skipped += block
            previous, printed = language, lines(capsys.readouterr().out)
        for picture in re.findall(r"\]\(figures/(.*?)\)", text):
            if f'"{picture}"' in skipped:
                continue
            assert plt.imread(picture).std() > 0
            if os.environ.get("KEEP_FIGURES"):
                shutil.copy(picture, ROOT / "docs" / "figures")
        return names

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


def test_the_own_solver_examples_find_the_spike():
    names = run_page("docs/solvers.md")
    truth = set(np.flatnonzero(names["spike"]))
    assert set(np.argsort(names["q"])[-5:]) == truth
    assert set(np.argsort(names["q_net"])[-5:]) == truth
    assert set(np.flatnonzero(names["model"].components_[0])) == truth


def test_the_baselines_example_finds_the_spike():
    names = run_page("docs/baselines.md")
    assert names["result"].support.tolist() == np.flatnonzero(names["spike"]).tolist()


def test_the_readme_example_prints_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = run_page("README.md")
    printed = capsys.readouterr().out
    promised = re.findall(r"print\(.*\)  # (.*)", blocks("README.md", "python")[0])
    assert len(promised) == 3
    assert printed.splitlines() == promised
    assert np.array_equal(qspca.load("factors.json").transform(names["X"]), names["scores"])


def test_the_python_example_saves_a_model_that_scores(follow):
    names = follow("python.md")
    assert names["scores"].shape == (569, names["members"].shape[1])
    assert np.array_equal(qspca.load("model.json").transform(names["X"]), names["scores"])


def test_the_page_on_results(follow):
    assert len(follow("results.md")["ranked"]) == 30


def test_the_sparse_pca_tutorial(follow):
    follow("tutorial.md")
    assert len(pd.read_csv("scores.csv")) == 178


def test_the_questionnaire_tutorial(follow):
    names = follow("tutorial-questionnaire.md")
    loadings = names["result"].loadings.set_index(["variable", "factor"]).loading
    assert (loadings - names["truth"].stack()[loadings.index]).abs().max() < 0.1
    assert names["compared"].means.query("p_value < 0.01").factor.tolist() == ["Anxiety"]
    assert set(pd.read_csv("confirmed/misfit.csv")[:2].second) == {"restless", "outgoing"}


@pytest.mark.filterwarnings("ignore:Set aside", "ignore:With only 24 rows")
def test_the_rnaseq_tutorial(follow):
    named = follow("tutorial-rnaseq.md")["named"]
    assert (named.overlap >= 0.9 * np.maximum(named.set_size, named.component_size)).all()
    following = pd.read_csv("modules/associations.csv").query("follows")
    assert (following.factor - 1).tolist() == named.query("set == 'Response'").component.tolist()


def test_the_single_cell_tutorial(follow):
    pytest.importorskip("anndata")
    names = follow("tutorial-cells.md")
    interferon = names["donors"].set_index("diagnosis").Interferon
    assert interferon["patient"].min() > interferon["healthy"].max()
    named = pd.read_csv("results/enrichment.csv").merge(pd.read_csv("results/associations.csv"), on="factor")
    follows = {"B cell": "B", "T cell": "T", "Monocyte": "Mono", "Interferon": "patient"}
    assert named[named.follows].set_index("set").level.to_dict() == follows
    assert "Interferon (10 of 10)" in Path("cells.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore")
def test_the_single_cell_tutorial_with_scanpy(follow):
    pytest.importorskip("scanpy")
    names = follow("tutorial-cells.md", with_scanpy=True)
    adata = names["adata"]
    cell, neighbour = adata.obsp["connectivities"].nonzero()
    celltype = adata.obs.celltype.to_numpy()
    assert np.mean(celltype[cell] == celltype[neighbour]) > 0.9
    assert adata.obsm["X_umap"].shape == (960, 2)


def test_the_returns_tutorial(follow):
    names = follow("tutorial-returns.md")
    truth = 2e-4 * (1 + np.eye(48) + np.kron(np.eye(4), np.ones((12, 12))))  # Student's t with 4 df has variance 2
    precision = np.linalg.inv(truth)
    errors = [np.linalg.norm(np.linalg.inv(each) - precision) for each in (names["covariance"], names["recent"].cov())]
    assert errors[0] < errors[1] / 5
    market, scores = names["later"].mean(axis=1), names["model"].transform(names["later"])
    assert np.abs(np.corrcoef(market, scores.T)[0, 1:]).max() < 0.2


def test_the_model_file_can_be_adjusted_for_as_its_page_says(tmp_path, rng):
    table = pd.DataFrame(rng.standard_normal((40, 4))).add_prefix("v")
    table = table.assign(site=rng.choice(list("abc"), 40), sex=rng.choice(list("fm"), 40), age=rng.normal(50, 9, 40))
    model = qspca.SparsePCA(k=2, adjust=["site", "sex", "age"]).fit(table)
    model.save(tmp_path / "model.json")
    saved = json.loads((tmp_path / "model.json").read_text(encoding="utf-8"))["model"]
    fields = saved["steps"]["adjust"]["fields"]
    design, row = fields.pop("design")["fields"], table.iloc[0]
    numeric, levels = ([each["tuple"] for each in design[kind]["tuple"]] for kind in ("numeric", "levels"))
    names = {name: np.reshape(array["values"], array["shape"]) for name, array in fields.items()}
    u = [1, *(row[name] - origin for name, origin in numeric), *(row[name] == level for name, level, _ in levels)]
    names |= {"np": np, "u": np.array(u), "x": row[saved["names"]].to_numpy(float)}
    exec(blocks("docs/model-file.md", "python")[0], names)
    z, (component,) = (names["x"] - saved["mean"]) / saved["scale"], saved["components"]
    assert z[component["index"]] @ component["loadings"] == pytest.approx(model.transform(table)[0, 0])


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: qspca\.(\w+)$", page, flags=re.MULTILINE)) == set(qspca.__all__)


def test_links_lead_to_files_and_headings():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.is_file(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
