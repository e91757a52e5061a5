import numpy as np
import pytest
from oracles import spiked

import qspca


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("n", "d", "k", "theta"), [(5000, 5, 3, 2), (400, 300, 2, 3), (400, 300, 15, 5), (300, 200, 60, 20)]
)
def test_k_is_found(n, d, k, theta):
    X, support = spiked(n, d, k, theta)
    assert np.array_equal(qspca.SparsePCA().fit(X).supports_[0], support)


@pytest.mark.parametrize("from_covariance", [False, True])
def test_the_number_of_components_and_each_size_are_found(from_covariance):
    X, truth = qspca.datasets.make_spiked(500, 80, [12, 4], [8, 3])
    model = qspca.SparsePCA("auto")
    model = model.fit_covariance(np.cov(X.T), 500) if from_covariance else model.fit(X)
    assert np.array_equal(model.components_ != 0, truth != 0)


@pytest.mark.parametrize("draw", ["standard_normal", "lognormal"])
def test_noise_has_no_component_and_the_model_still_works(rng, draw, tmp_path):
    X = getattr(rng, draw)(size=(80, 40))
    with pytest.warns(qspca.QspcaWarning, match="No component was found"):
        qspca.SparsePCA("auto").fit(X).save(tmp_path / "none.json")
    model = qspca.load(tmp_path / "none.json")
    assert model.components_.shape == (0, 40)
    assert model.score(X) == 0
    assert np.allclose(model.inverse_transform(model.transform(X)), X.mean(axis=0))


def test_a_market_factor_is_called_dense_and_a_sector_is_found_beneath_it(rng):
    X = rng.standard_normal((600, 120)) + rng.standard_normal((600, 1)) * rng.uniform(0.8, 1.2, 120)
    X[:, :6] += rng.standard_normal((600, 1))
    with pytest.warns(qspca.QspcaWarning, match=r"Component 1 is dense: about 120 of 120 .* k=\d+ is a suggestion"):
        model = qspca.SparsePCA().fit(X)
    assert model.dense_.tolist() == [True]
    assert 5 <= model.k_[0] <= 50
    assert qspca.SparsePCA(2, k=[120, "auto"]).fit(X).supports_[1].tolist() == list(range(6))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n", "theta"), [(2000, 20), (600, 12)])
def test_the_size_of_an_uneven_spike_does_not_depend_on_the_noise_beside_it(rng, n, theta):
    spike = np.geomspace(1, 0.15, 30)
    X = rng.standard_normal((n, 400))
    X[:, :30] += np.sqrt(theta) * np.outer(rng.standard_normal(n), spike / np.linalg.norm(spike))
    sizes = [qspca.SparsePCA().fit(X[:, :d]).k_[0] for d in (50, 90, 130, 170, 230, 400)]
    assert min(sizes) >= 27
    assert max(sizes) <= 32


def test_a_group_is_not_merged_with_a_related_one_however_many_rows_show_the_relation(rng):
    loadings = np.zeros((50, 2))
    loadings[:10, 0], loadings[10:25, 1] = 0.8, np.linspace(0.05, 0.7, 15)
    S = loadings @ [[1, 0.4], [0.4, 1]] @ loadings.T
    np.fill_diagonal(S, 1)
    X = rng.multivariate_normal(np.zeros(50), S, 5000)
    assert qspca.SparsePCA().fit(X).supports_[0].tolist() == list(range(10))


def test_a_dense_component_is_summed_up_by_just_enough_variables():
    S = np.full((200, 200), 0.25) + 0.75 * np.eye(200)
    with pytest.warns(qspca.QspcaWarning, match="dense"):
        model = qspca.SparsePCA().fit_covariance(S, 1000)
    (weights,), whole = model.components_, np.ones(200)
    assert 0.9 <= (weights @ S @ whole) ** 2 / (weights @ S @ weights) / (whole @ S @ whole) < 0.93
