"""The order of the overview, and how the tree is drawn."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qspca
from qspca._covariance.gram import Gram
from qspca._preprocessing import Preprocessing
from qspca._report import context, sentences, tree
from qspca._report.component import Component
from qspca._report.measured import Standardised
from qspca._report.order import reading_order


def factor(number, size=20, reproducibility=0.9, low=0.7, flags=()):
    members = [Standardised(-0.8, -0.9, -low, 0.64)] * size
    score = number, ["x"] * size, [-0.1] * size, 0.01, []
    return Component(*score, "factor", 0.1, reproducibility, False, False, list(flags), [], 0.9, members)


@pytest.mark.parametrize(
    "flaw", [{"size": 400}, {"size": 3}, {"reproducibility": 0.75}, {"low": 0.1}, {"flags": ["few rows"]}]
)
def test_each_flaw_puts_a_factor_behind_its_equals(flaw):
    factors = [factor(1, **flaw), *(factor(number) for number in range(2, 13))]
    assert [each.number for each in reading_order(factors)] == [*range(2, 13), 1]


def test_a_few_factors_keep_their_order_but_for_those_below_the_bar():
    factors = [factor(1, reproducibility=0.69), factor(2, reproducibility=0.699), factor(3), factor(4, 20, None)]
    factors.insert(0, factor(0, reproducibility=0.1))
    assert [each.number for each in reading_order(factors)] == [2, 3, 4, 1, 0]


def test_a_group_that_does_not_change_is_drawn_once_and_an_orphan_is_not_lost():
    groups = [["abcdef", "gh"], ["abcd", "ef", "gh", "ij"], ["ab", "c", "ef", "gh", "ij"]]
    names = list("abcdefghij")
    model = SimpleNamespace(
        n_components_=4,
        _levels=[[np.array([names.index(name) for name in each]) for each in level] for level in groups],
        _level_reproducibility=[np.ones(len(level)) for level in groups],
        _fitted_level=1,
    )

    def outline(branches):
        return [(each.title, outline(each.children), "".join(each.loose_members())) for each in branches]

    facets = [("Group 3.1", [], "ab"), ("Group 3.2", [], "c")]
    assert outline(tree.drawn(tree.levels_of(model, names), [3, 2, 4, 1])) == [
        ("Factor 3", [], "gh"),
        ("Group 1.1", [("Factor 2", [], "ef"), ("Factor 1", facets, "d")], ""),
        ("Factor 4", [], "ij"),
    ]


def test_the_variance_reproduced_stays_exact_beyond_the_rank(rng):
    X = rng.standard_normal((60, 400)) * np.geomspace(1, 1e-2, 60)[:, None]
    components = rng.standard_normal((150, 400)) * (rng.random((150, 400)) < 0.05)
    found = context.reproduced_variance(Gram(X.T @ X / 60, 60), components, np.empty((0, 400)))
    wanted = np.cumsum(np.sum((np.linalg.qr(X @ components.T)[0].T @ X) ** 2, axis=1)) / np.sum(X**2)
    assert_allclose(found.cumulative[1:], np.pad(wanted, (0, 90), constant_values=1), atol=1e-5)


def test_counts_and_robust_are_described_in_the_fields_words():
    text = " ".join(sentences.preprocessing(Preprocessing(counts=True, robust=True)))
    assert ("size factor" in text, "winsorised" in text, "total" in text) == (True, True, False)


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_a_member_that_does_not_vary_in_the_reports_rows_costs_only_the_factor_model(rng, tmp_path):
    X = np.repeat(rng.standard_normal((100, 2)), 4, axis=1) + rng.standard_normal((100, 8))
    model = qspca.SparseFactors().fit(X)
    X[:, 0] = 1.0
    html = Path(qspca.report(model, X, tmp_path)).read_text(encoding="utf-8")
    assert "There is no factor model" in html
    assert "Factor 2:" in html


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_a_model_saved_without_a_tree_has_its_factors_as_the_only_level(rng, tmp_path):
    model = qspca.load(Path(__file__).parents[1] / "model" / "format-2.json")
    X = pd.DataFrame(rng.poisson(20, (80, 24)), columns=model.feature_names_in_)
    qspca.report(model, X.assign(batch=["a", "b"] * 40, age=rng.uniform(18, 23, 80)), tmp_path)
    levels, members = (pd.read_csv(tmp_path / name) for name in ("levels.csv", "members.csv"))
    assert levels[["group", "variable"]].to_numpy().tolist() == members[["factor", "variable"]].to_numpy().tolist()
    assert levels.fitted.all()
