from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from planting import blocks, planted
from scipy.stats import pearsonr
from sklearn.linear_model import ElasticNet

from qspca._arrays import standardized
from qspca._covariance import Gram
from qspca._covariance.wide import Wide
from qspca._factors.communities import cohesion, node_purities
from qspca._factors.graph import Graph, elastic_nets, regression_graph
from qspca._factors.groups import Group, factor_correlations, score_correlations
from qspca._factors.louvain import partitions_at, split_by
from qspca._factors.thresholds import critical_correlation
from qspca._runtime.runner import Runner
from qspca._spectrum.damping import ceiling, damped


def layouts(X):
    Z = standardized(X) / np.sqrt(len(X))
    return Gram(Z.T @ Z, len(X)), Wide(np.ascontiguousarray(Z.T), len(X))


def test_the_elastic_net_is_scikit_learns(rng):
    Z = standardized(planted(rng, 80, 13, blocks(8)))
    y, others = Z[:, 0], Z[:, 1:][:, np.argsort(-np.abs(Z[:, 0] @ Z[:, 1:]))]
    correlations, beta = others.T @ y / 80, np.zeros((1, 12))
    elastic_nets((others.T @ others / 80)[None], correlations[None], 0.1, 1.5, beta)
    lasso = 0.1 * abs(correlations[0])
    oracle = ElasticNet(lasso + 1.5, l1_ratio=lasso / (lasso + 1.5), fit_intercept=False, tol=1e-12).fit(others, y)
    assert_allclose(beta[0], oracle.coef_, atol=1e-7)


def test_damping_scales_each_eigenvalue_as_stated_in_both_layouts(rng):
    gram, wide = layouts(planted(rng, 20, 40, blocks(25, 15), 2))
    values, vectors = np.linalg.eigh(gram.matrix)
    expected = (vectors * (values / (values + ceiling(40, 19)))) @ vectors.T
    expected /= np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    for layout in (gram, wide):
        assert_allclose(damped(layout, 19).dense(), expected, atol=1e-9)


def test_the_graph_is_the_same_for_any_order_and_signs_of_the_columns(rng):
    X, order = planted(rng, 50, 70, blocks(20, 10)), rng.permutation(70)
    first = regression_graph(layouts(X)[0], 49, Runner(1))
    second = regression_graph(layouts(X[:, order] * rng.choice([-1, 1], 70))[1], 49, Runner(1))
    assert (order[second.variables] == first.variables).all()
    assert_allclose(first.edges.toarray(), second.edges.toarray(), atol=1e-9)
    assert first.edges.sum() == pytest.approx(2 * 70)


@pytest.mark.parametrize("seed", range(4))
def test_the_communities_have_the_best_modularity_of_all_partitions(seed):
    weights = np.random.default_rng(seed).random((8, 8)) ** 4
    weights = np.triu(weights, 1) + np.triu(weights, 1).T
    degrees, resolutions = weights.sum(axis=1), np.linspace(0.9, 1.1, 9)
    gains = weights - np.outer(degrees, degrees) / degrees.sum()
    everything = np.array(list(product([0], *[range(4)] * 7)))
    best = np.einsum("pij,ij->p", everything[:, :, None] == everything[:, None], gains).max()
    partitions, chosen = partitions_at(sp.csr_array(weights), resolutions, Runner(1))
    labels = partitions[chosen[4]]
    assert gains[labels[:, None] == labels].sum() == pytest.approx(best)


def test_purity_and_cohesion_of_two_triangles_with_a_bridge():
    weights = np.kron(np.eye(2), 1 - np.eye(3))
    weights[2, 3] = weights[3, 2] = 0.5
    edges = sp.csr_array(weights)
    graph = Graph(np.arange(6), edges, edges.sign(), np.argsort(-weights - 1 + 2 * np.eye(6), axis=1)[:, :5])
    labels = np.repeat([0, 1], 3)
    assert (node_purities(graph, labels).min(), node_purities(graph, 0 * labels).max()) == (1, 0)
    assert_allclose(cohesion(graph, split_by(labels)), 6 / 6.5)


def test_factor_correlations_undo_the_noise_that_scores_keep():
    between = np.array([[1, 0.6], [0.6, 1]])
    population = np.kron(0.49 * between, np.ones((4, 4))) + 0.51 * np.eye(8)
    groups = [Group.principal(Gram(population, 100), np.array(members)) for members in blocks(4, 4)]
    assert_allclose(factor_correlations(Gram(population, 100), groups), between)
    assert score_correlations(Gram(population, 100), groups)[0, 1] == pytest.approx(0.6 * 1.96 / 2.47)


def test_the_critical_correlation_is_that_of_pearsons_test(rng):
    result = pearsonr(*rng.standard_normal((2, 15)))
    assert critical_correlation(result.pvalue, 14) == pytest.approx(abs(result.statistic))
