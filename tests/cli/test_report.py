import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import factor_data
from sklearn.decomposition import PCA

import qspca
from qspca._report import context, tables

AWKWARD = [
    "<script>alert(1)</script>",
    "=1+1",
    "$\\bad{$ cost",
    "[bold]x[/red]",
    "\x1b[2Jclear",
    "遺伝子 " + "long" * 40,
]


def chart_texts(html):
    images = (base64.b64decode(data) for data in re.findall(r'base64,([^"]+)"', html))
    return {text for image in images for text in ElementTree.fromstring(image).itertext()}


def test_the_folder_agrees_with_itself_and_needs_no_network(run):
    assert run("fit wine.csv -k 4 -n 3 --labels grape --out out --certify").code == 0
    model, html = qspca.load("out/model.json"), Path("out/report.html").read_text()
    assert_allclose(pd.read_csv("out/loadings.csv", index_col=0), model.loadings())
    scores = pd.read_csv("out/scores.csv")
    assert_allclose(scores.iloc[:, 2:], model.transform(pd.read_csv("wine.csv")))
    assert scores.label[0] == "class_0"
    assert "178 samples and 13 variables" in html
    assert "Could a better one exist?" in html
    assert re.findall(r'(?:src|href)="([^#].{4})', html) == ["data:"] * 4
    assert {"class_2", "Ordinary PCA", "flavanoids", "k = 4"} <= chart_texts(html)


def test_names_stay_text_everywhere(run):
    frame = pd.DataFrame(factor_data(30, 6), columns=AWKWARD).assign(group=["@a", "_$b$"] * 15)
    frame.to_csv("odd.csv", index=False)
    result = run("fit odd.csv -k 6 --labels group --out out")
    assert "[bold]x[/red]" in result.out
    assert "\x1b" not in result.out + result.err
    html = Path("out/report.html").read_text(encoding="utf-8")
    assert html.count("<script") == 1
    assert "&lt;script&gt;alert(1)" in html
    assert {"$\\bad{$ cost", "_$b$"} <= chart_texts(html)
    assert {"'=1+1", AWKWARD[-1]} <= set(pd.read_csv("out/loadings.csv").variable)
    assert set(pd.read_csv("out/scores.csv").label) == {"'@a", "_$b$"}


def test_a_failed_run_leaves_earlier_results_whole(run, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    run("fit wine.csv -k 3 --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(tables, "write_csv", full_disk)
    result = run("fit wine.csv -k 6 --out out")
    assert result.code == 2
    assert "No space left" in result.err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize("d", [10, 400])
def test_plots_show_the_models_numbers(d):
    X = factor_data(40, d)
    model = qspca.SparsePCA(2, k=3, standardize=False).fit(X)
    axes = Figure().subplots(5)
    assert qspca.plot.loadings(model, 1, ax=axes[0]) is axes[0]
    assert_allclose(
        sorted(bar.get_width() for bar in axes[0].patches), np.sort(model.components_[1, model.supports_[1]])
    )
    heights = [bar.get_height() for bar in qspca.plot.explained_variance(model, X, ax=axes[1]).patches]
    assert_allclose(heights, [*model.explained_variance_ratio_, *PCA(2).fit(X).explained_variance_ratio_], rtol=1e-5)
    points = qspca.plot.scores(model, X, np.arange(40), ax=axes[2]).collections[0].get_offsets()
    assert_allclose(np.sort(points, axis=0), np.sort(model.transform(X), axis=0))
    chosen = np.concatenate(context.heat_map_groups(model.components_))
    assert_allclose(qspca.plot.correlation(model, X, ax=axes[3]).images[0].get_array(), np.corrcoef(X[:, chosen].T))
    path = qspca.sparsity_path(X, [1, 3])
    assert_allclose(qspca.plot.sparsity_path(path, 3, ax=axes[4]).lines[0].get_ydata(), path.variance_ratio)
    with pytest.raises(qspca.InputError, match="no component 2"):
        qspca.plot.loadings(model, 2)
