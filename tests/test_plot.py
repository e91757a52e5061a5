import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose
from scipy.stats import zscore

import qspca
from qspca._charts.scatter import _NAME_ANGLE, _spread_out


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    values = np.repeat(rng.standard_normal((120, 2)), [5, 4], axis=1) + 0.6 * rng.standard_normal((120, 9))
    values[:, 1] *= -1
    return pd.DataFrame(values, columns=[*"abcdefgh", r"$\bad$"])


@pytest.fixture(scope="module")
def model(table):
    return qspca.SparseFactors(robust=False).fit(table)


@pytest.fixture
def ax():
    return Figure().subplots()


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_network_has_the_edges_of_the_model_and_a_colour_for_each_factor(model, table, ax):
    assert qspca.plot.network(model, ax=ax) is ax
    edges, nodes = ax.collections
    places = np.asarray(nodes.get_offsets())
    named = {text.get_text().replace(r"\$", "$"): text.get_position()[0] for text in ax.texts}
    name_at = {named[name]: name for name in table}
    drawn = {frozenset(name_at[x] for x, _ in segment) for segment in edges.get_segments()}
    strong = model.network().query("abs(weight) >= 0.02")
    assert drawn == set(map(frozenset, zip(strong.source, strong.target, strict=True)))
    colours = {name_at[x]: tuple(colour) for (x, _), colour in zip(places, nodes.get_facecolor(), strict=True)}
    assert pd.factorize(pd.Series(colours)[table.columns])[0].tolist() == [0] * 5 + [1] * 4
    ax.figure.draw_without_rendering()  # a name between dollar signs is no formula


def test_by_label_shows_the_mean_scores_in_the_order_of_the_classes(model, table, ax):
    dose = pd.Categorical(np.tile(["low", "high", None], 40), ["low", "high", "unused"])
    labels = pd.DataFrame({"dose": dose, "week": np.tile([10, 9], 60), "age": np.arange(120.0)})
    qspca.plot.by_label(model, table, labels, ax=ax)
    scores = pd.DataFrame(zscore(model.transform(table)))
    means = [scores.groupby(by, observed=True).mean() for by in (dose, labels.week, labels.age // 24)]
    assert_allclose(ax.images[0].get_array(), pd.concat(means).T)
    assert texts(ax.get_xticklabels())[:5] == ["low", "high", "9", "10", "0 to 23"]


def test_the_arrows_of_a_biplot_are_correlations_with_the_scores(model, table, ax):
    qspca.plot.biplot(model, table, components=(1, 0), ax=ax)
    (arrows,) = (each for each in ax.collections if isinstance(each, Quiver))
    shown = table[[name.replace(r"\$", "$") for name in texts(ax.texts)]]
    assert shown.shape[1] == 9
    expected = zscore(shown).T @ zscore(model.transform(table))[:, ::-1] / len(table)
    assert_allclose(np.column_stack([arrows.U, arrows.V]) / 3, expected)


def test_names_are_spread_round_the_circle_only_where_they_crowd():
    spread = _spread_out(np.array([np.pi - 0.01, 0.5, 0.01 - np.pi]))
    assert_allclose(spread % (2 * np.pi), [np.pi - _NAME_ANGLE / 2, 0.5, np.pi + _NAME_ANGLE / 2])


def test_members_are_shown_by_class_and_then_by_score(model, table, ax):
    arm = np.tile(["y", "x"], 60)
    qspca.plot.members(model, table.assign(arm=arm), "arm", ax=ax)
    names = texts(ax.get_yticklabels())
    assert (sorted(names), names[-1]) == (list("abcde"), "b")
    order = np.lexsort((model.transform(table)[:, 0], arm))
    assert_allclose(ax.images[0].get_array(), zscore(table[names].to_numpy())[order].T)
    assert texts(ax.get_xticklabels()) == ["x", "y"]


def test_a_gap_in_a_member_is_not_drawn_as_a_value(table, ax):
    gappy = table.copy()
    gappy.iloc[:7, 0] = np.nan
    qspca.plot.members(qspca.SparseFactors(missing="pairwise").fit(gappy), gappy, ax=ax)
    assert np.ma.count_masked(ax.images[0].get_array()) == 7


def test_what_cannot_be_drawn_is_refused(model, table, ax):
    for draw, cause in [
        (lambda: qspca.plot.network(qspca.SparsePCA(), ax=ax), "Only SparseFactors"),
        (lambda: qspca.plot.by_label(model, table, ax=ax), "needs labels"),
        (lambda: qspca.plot.biplot(model, table, components=(1, 1), ax=ax), "two different"),
        (lambda: qspca.plot.members(model, table, component=2, ax=ax), "no component 2"),
    ]:
        with pytest.raises(qspca.InputError, match=cause):
            draw()
