"""The layout of the map, and the network's files."""

from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import format_2_table
from scipy.spatial.distance import cdist, pdist

import qspca
from qspca._factors.graph import Edges
from qspca._report import network_map as maps
from qspca._report.placing import place

AWKWARD = ["<b>&amp;\"'", "two\r\nlines", "bell\x07", "遺伝子", " padded "]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=8), st.sampled_from([0, 0.05, 1]))
@example([300, *[1] * 60], 0.01)
@example([1], 0)
def test_no_two_nodes_and_no_two_groups_overlap(sizes, density):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    edges = np.triu(np.random.default_rng(0).random((len(groups),) * 2) < density, 1)
    nodes, centres, radii = place(sp.csr_array(edges + edges.T, dtype=float), groups)
    assert np.all(pdist(nodes) > 0.79)
    assert np.all(np.hypot(*(nodes - centres[groups]).T) <= radii[groups] + 0.05)
    assert np.all((cdist(centres, centres) > radii + radii[:, None]) | np.eye(len(sizes), dtype=bool))


def test_tied_groups_and_the_parts_of_a_group_lie_together():
    part = np.arange(160) // 10
    group = part // 2
    weights = (part == part[:, None]) + 0.02 * (group == group[:, None]) + 0.01 * (group % 4 == group[:, None] % 4)
    nodes, centres, _ = place(sp.csr_array(weights - np.diag(weights.diagonal())), group)
    apart, between = cdist(nodes, nodes), cdist(centres, centres)
    in_part = part == part[:, None]
    assert apart[in_part].mean() < 0.7 * apart[~in_part & (group == group[:, None])].mean()
    assert between.diagonal(4).mean() < 0.75 * pdist(centres).mean()


def test_a_crowded_map_keeps_the_strongest_members_of_every_factor(monkeypatch):
    monkeypatch.setattr(maps, "_MOST_MEMBERS", 7)
    components = np.zeros((3, 16))
    components[0, :10], components[1, 10:13], components[2, [0, 1]] = np.arange(10, 0, -1), [1, -3, 2], [0.5, 0.1]
    edges = Edges(np.array([10, 14, 0, 1]), np.array([13, 15, 9, 2]), np.array([0.9, 0.8, 0.5, -0.4]))
    model = SimpleNamespace(components_=components, n_components_=3, n_features_in_=16, _network_edges=lambda: edges)
    drawn = maps.network_map(model)
    factors = dict(zip(drawn.variables.tolist(), drawn.factor.tolist(), strict=True))
    assert factors == {0: 0, 1: 0, 2: 0, 3: 0, 10: 1, 11: 1, 12: 1, 13: -1, 14: -1, 15: -1}
    assert drawn.variables[[drawn.source, drawn.target]].T.tolist() == [[10, 13], [14, 15], [1, 2]]
    in_disc = cdist(drawn.positions, drawn.centres[:2]) <= drawn.radii[:2]
    assert set(drawn.variables[in_disc[:, 1]]) == {10, 11, 12, 13}
    assert np.isnan(drawn.radii[2])


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_networkx_reads_the_models_network_from_both_files(rng, tmp_path):
    X = np.repeat(rng.standard_normal((120, 2)), 5, axis=1) * np.tile([1, -1], 5) + 0.5 * rng.standard_normal((120, 10))
    X = pd.DataFrame(X, columns=[*AWKWARD, *"abcde"])
    model = qspca.SparseFactors().fit(X)
    qspca.report(model, X, tmp_path)

    def weights(graph):
        return {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}

    wanted = nx.from_pandas_edgelist(model.network(), edge_attr=True)
    assert weights(nx.from_pandas_edgelist(pd.read_csv(tmp_path / "edges.csv"), edge_attr=True)) == weights(wanted)
    graph = nx.relabel_nodes(nx.read_graphml(tmp_path / "network.graphml"), {"bell\\x07": "bell\x07"})
    assert type(graph) is nx.Graph
    assert weights(graph) == weights(wanted)
    assert min(weights(graph).values()) < 0 < min(weight for *_, weight in graph.edges(data="absolute_weight"))
    for name, loadings in model.loadings().iterrows():
        node = graph.nodes[name]
        assert node["loading"] == loadings.iloc[node["factor"] - 1] != 0
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count(" data-falls>") == np.sum(model.components_ < 0)
    assert graph.nodes[AWKWARD[1]]["label"] == AWKWARD[1]


@pytest.mark.filterwarnings("ignore::qspca.QspcaWarning")
def test_an_older_models_report_says_that_it_has_no_network(tmp_path):
    model = qspca.load(Path(__file__).parents[1] / "model" / "format-2.json")
    assert "This model has no network" in qspca.report(model, format_2_table(), tmp_path).read_text(encoding="utf-8")
    assert not (tmp_path / "edges.csv").exists()
