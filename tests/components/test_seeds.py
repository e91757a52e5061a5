import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import factor_data, standardized

import qspca
from qspca._components import seeds
from qspca._components.search import quick_search
from qspca._covariance import Gram, deflate
from qspca._covariance.neighbours import find_neighbours
from qspca._covariance.wide import Wide
from qspca._runtime.runner import Runner


@pytest.mark.parametrize("is_wide", [False, True])
def test_row_energy_equals_its_definition(is_wide):
    variables = np.ascontiguousarray(factor_data(30, 90).T)
    S = variables @ variables.T
    expected = np.sort(S**2, axis=1)[:, -7:].sum(axis=1) / S.diagonal()
    covariance = Wide(variables, 30) if is_wide else Gram(S, 30)
    assert_allclose(seeds.top_k_row_energy(covariance, 7, Runner(1)), expected, rtol=1e-12)


def test_updated_neighbours_hold_the_deflated_covariances(rng):
    covariance = Gram(np.corrcoef(factor_data(50, 40).T), 50)
    residual = deflate(covariance, np.arange(5), rng.standard_normal(5))
    index, covariances = find_neighbours(covariance, 6, Runner(1)).deflated(residual.factors[:, 0])
    assert_allclose(covariances, np.take_along_axis(residual.dense(), index, axis=1), atol=1e-14)


@pytest.mark.parametrize(("broad_factor", "n_passes"), [(0.0, 0), (1.0, 1)])
def test_all_pairs_are_read_again_only_once_much_variance_is_gone(rng, monkeypatch, broad_factor, n_passes):
    X = rng.standard_normal((120, 1200)) + broad_factor * rng.standard_normal((120, 1))
    X[:, :40] += 2 * np.repeat(rng.standard_normal((120, 4)), 10, axis=1)
    X[:, 40:50] += 9 * broad_factor * X.mean(axis=1, keepdims=True)
    passes = []
    monkeypatch.setattr(seeds, "find_neighbours", lambda *given: passes.append(1) or find_neighbours(*given))
    model = qspca.SparsePCA(4 + n_passes, k=10).fit(X)
    assert sorted(np.concatenate(model.supports_)) == list(range(10 * model.n_components_))
    assert len(passes) == n_passes


def test_the_quick_search_sees_an_opposed_pair_only_if_signs_may_differ(rng):
    X = rng.standard_normal((500, 30))
    X[:, 1] = 0.3 * X[:, 1] - X[:, 0]
    covariance = Gram(standardized(X).T @ standardized(X) / 500, 500)
    assert quick_search(covariance, 2, Runner(1)).index.tolist() == [0, 1]
    assert quick_search(covariance, 2, Runner(1), nonnegative=True).variance < 1.2
