"""The examples in the docs, run as they are printed."""

import re
import shlex
from pathlib import Path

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


def test_the_tutorial_gives_the_output_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for program, *arguments in map(shlex.split, blocks("docs/tutorial.md", "sh")):
        if program == "python":
            exec(arguments[1], {})
        else:
            main(arguments)
    printed = capsys.readouterr().out.splitlines()
    assert set(blocks("docs/tutorial.md", "text")[0].splitlines()) <= set(printed)
    assert (tmp_path / "scores.csv").is_file()


@pytest.fixture
def cells_tutorial(tmp_path, monkeypatch, without_charts):
    """The tutorial's Python blocks, and the names that the first one, which makes the data, defines."""
    pytest.importorskip("anndata")
    monkeypatch.chdir(tmp_path)
    data, *steps = blocks("docs/tutorial-cells.md", "python")
    exec(data, names := {})
    return steps, names


def test_the_single_cell_tutorial_names_its_programs(cells_tutorial, capsys):
    (tool, _, estimator), names = cells_tutorial
    main(shlex.split(blocks("docs/tutorial-cells.md", "sh")[0])[1:])
    printed = capsys.readouterr().out
    shown = re.findall(
        r"(?<=  )[A-Z][\w ]+ \(\d+ of \d+\)|\w+: high in \w+", blocks("docs/tutorial-cells.md", "text")[0]
    )
    assert len(shown) == 9
    assert all(text in printed for text in shown)
    named = pd.read_csv("results/enrichment.csv").merge(pd.read_csv("results/associations.csv"), on="factor")
    assert (named.overlap == named.set_size).all()
    follows = {"B cell": "B", "T cell": "T", "Monocyte": "Mono", "Interferon": "stim"}
    assert named[named.follows].set_index("set").level.to_dict() == follows
    exec(tool + estimator, names)
    means = names["adata"].obs.groupby("condition", observed=True)["Interferon"].mean()
    assert means["stim"] > 1 > -1 > means["ctrl"]
    assert "Interferon (10 of 10)" in Path("cells.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore")
def test_scanpy_takes_the_factors(cells_tutorial, monkeypatch):
    pytest.importorskip("scanpy")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    (tool, with_scanpy, _), names = cells_tutorial
    exec(tool + with_scanpy, names)
    adata = names["adata"]
    cell, neighbour = adata.obsp["connectivities"].nonzero()
    celltype = adata.obs.celltype.to_numpy()
    assert np.mean(celltype[cell] == celltype[neighbour]) > 0.9
    assert adata.obsm["X_umap"].shape == (900, 2)


def test_the_returns_tutorial_prints_what_it_says(tmp_path, monkeypatch, capsys, without_charts):
    monkeypatch.chdir(tmp_path)
    run_page("docs/tutorial-returns.md")
    promised = re.findall(r"print\(.*\)  # (.*)", blocks("docs/tutorial-returns.md", "python")[1])
    assert len(promised) == 2
    assert capsys.readouterr().out.splitlines() == promised
    assert "oil price: rises" in Path("returns.html").read_text(encoding="utf-8")


def test_links_lead_to_files_and_headings():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.is_file(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
