from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import orthogonal_mp

import qspca
from qspca._covariance import Gram, scatter
from qspca._covariance.from_columns import scaled_sparse
from qspca._covariance.wide import Wide
from qspca._preprocessing import Preprocessing, Steps
from qspca._q import block_q
from qspca._runtime.runner import Runner
from qspca._table import as_data
from qspca.datasets import make_spiked
from qspca.solvers import IHT, OMP, CoSaMP, FoBa

every_solver = pytest.mark.parametrize("solver", [OMP(), FoBa(), CoSaMP(), IHT()], ids=lambda s: type(s).__name__)


def residual(y, X, columns):
    chosen = X[:, list(columns)]
    return np.sum((y - chosen @ np.linalg.lstsq(chosen, y)[0]) ** 2)


def correlated(rng, n, d):
    return rng.standard_normal((n, d)) + rng.standard_normal((n, 3)) @ rng.standard_normal((3, d))


@pytest.mark.parametrize("k", [1, 4, 15])
def test_omp_matches_scikit_learn(rng, k):
    X = correlated(rng, 60, 90)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    expected = []
    for i, y in enumerate(X.T):
        others = np.delete(X, i, axis=1) / np.sqrt(60)
        expected.append(1 - np.mean((y - others @ orthogonal_mp(others, y, n_nonzero_coefs=k)) ** 2))
    np.testing.assert_allclose(qspca.q_statistics(X, k, "omp"), expected, atol=1e-10)


@every_solver
@pytest.mark.parametrize("seed", range(5))
def test_finds_the_best_subset_of_a_small_noisy_problem(solver, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((80, 12))
    y = X[:, [2, 5, 9]] @ [1.5, -1.0, 0.8] + 0.7 * rng.standard_normal(80)
    best = min(combinations(range(12), 3), key=lambda columns: residual(y, X, columns))
    beta = solver(y, X, 3)
    assert tuple(np.flatnonzero(beta)) == best
    assert np.sum((y - X @ beta) ** 2) == pytest.approx(residual(y, X, best))


@every_solver
@pytest.mark.parametrize("seed", range(5))
def test_recovers_exactly_without_noise_in_any_units(solver, seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-5, 5, 300)
    X, truth = rng.standard_normal((120, 300)), np.zeros(300)
    truth[rng.choice(300, 8, replace=False)] = rng.choice([-1, 1], 8) * rng.uniform(0.5, 2, 8)
    np.testing.assert_allclose(solver(X @ truth, X * units, 8) * units, truth, atol=1e-9)


@pytest.mark.parametrize("solver", [FoBa(), CoSaMP()], ids=repr)
def test_takes_back_a_decoy_that_omp_keeps(rng, solver):
    X = rng.standard_normal((200, 10))
    y = X[:, 0] + X[:, 1]
    X[:, 2] = y + 0.5 * X[:, 2]
    assert OMP()(y, X, 2)[2] > 0.5
    np.testing.assert_allclose(solver(y, X, 2), [1, 1] + [0] * 8, atol=1e-10)


def test_foba_follows_the_published_steps(rng):
    def plain_foba(y, X, k, most):
        chosen, gains, best = [], {}, np.inf
        fit = lambda: np.linalg.lstsq(X[:, chosen], y)[0]  # noqa: E731
        while len(chosen) < most:
            left = y - X[:, chosen] @ fit()
            chosen.append(np.abs(left @ X).argmax())
            gains[len(chosen)] = left @ left - residual(y, X, chosen)
            while True:
                best = min(best, residual(y, X, chosen)) if len(chosen) <= k else best
                if (fit() ** 2).min() >= 0.5 * gains[len(chosen)]:
                    break
                del chosen[np.abs(fit()).argmin()]
        return best

    X = correlated(rng, 40, 30)
    X /= np.linalg.norm(X, axis=0)
    expected = [(1 - plain_foba(y, np.delete(X, i, axis=1), 6, 11)) / 40 for i, y in enumerate(X.T)]
    q = qspca.q_statistics(X, 6, "foba", center=False, standardize=False)
    np.testing.assert_allclose(q, expected, atol=1e-12)
    assert not np.allclose(q, qspca.q_statistics(X, 6, "omp", center=False, standardize=False))


@every_solver
def test_every_layout_gives_the_same_q(rng, solver):
    X = correlated(rng, 50, 70) * (rng.random((50, 70)) < 0.6)
    variables = np.ascontiguousarray(((X - X.mean(axis=0)) / X.std(axis=0)).T) / np.sqrt(50)
    sparse = scaled_sparse(as_data(sp.csr_array(X)), Steps(Preprocessing()), Runner(1))[0]
    layouts = Gram(variables @ variables.T, 50), Wide(variables, 50), sparse
    gram, *others = (block_q(solver, 5, layout, slice(0, 70))[0] for layout in layouts)
    assert gram.min() > 0.1
    for q in others:
        np.testing.assert_allclose(q, gram, atol=1e-9)


@every_solver
def test_returns_least_squares_on_at_most_k_other_variables(rng, solver):
    X = correlated(rng, 30, 60)
    S = X.T @ X / 30
    index, coefficients, shortfall = solver.regress(Gram(S, 30), np.arange(60), 7)
    beta = scatter(index, coefficients, 60)
    assert not shortfall.any()
    assert not beta.diagonal().any()
    assert (np.count_nonzero(beta, axis=1) == 7).all()
    np.testing.assert_allclose((S - beta @ S)[beta != 0], 0, atol=1e-9)


@every_solver
@pytest.mark.parametrize("k", [1, 3, 9, 10])
def test_duplicate_and_constant_columns(rng, solver, k):
    X = rng.standard_normal((100, 10))
    X[:, 1], X[:, 2], X[:, 5] = X[:, 0], -3 * X[:, 0], 7.0
    q = qspca.q_statistics(X, k, solver)
    np.testing.assert_allclose(q[[0, 1, 2, 5]], [1, 1, 1, 0], atol=1e-10)
    assert ((q[6:] > 0) & (q[6:] < 0.3)).all()


@every_solver
@pytest.mark.parametrize("k", [11, 12, 39])
def test_k_at_or_above_n_fits_perfectly_and_warns(rng, solver, k):
    with pytest.warns(qspca.QspcaWarning, match="fit perfectly"):
        q = qspca.q_statistics(rng.standard_normal((12, 40)), k, solver)
    np.testing.assert_allclose(q, 1, atol=1e-7)


@pytest.mark.parametrize("name", ["omp", "foba", "cosamp", "iht"])
def test_largest_q_mark_the_spike_for_any_number_of_threads(name):
    X, (u,) = make_spiked(400, 300, 5, 4)
    q = qspca.q_statistics(X, 5, name, n_jobs=1)
    assert set(np.argsort(q)[-5:]) == set(np.flatnonzero(u))
    np.testing.assert_array_equal(qspca.q_statistics(X, 5, name, n_jobs=2), q)


@pytest.mark.parametrize("kind", [FoBa, CoSaMP, IHT])
def test_reports_the_iteration_cap(rng, kind):
    with pytest.warns(ConvergenceWarning, match="iteration cap.*raise max_iter"):
        qspca.q_statistics(correlated(rng, 60, 80), 10, kind(max_iter=1))


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [(FoBa, "nu", 1), (FoBa, "lookahead", -1), (FoBa, "max_iter", 0), (CoSaMP, "max_iter", 2.5), (IHT, "max_iter", 0)],
)
def test_bad_options_are_named(kind, option, value):
    with pytest.raises(qspca.InputError, match=option):
        kind(**{option: value})


@every_solver
@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning", "ignore::qspca.QspcaWarning")
def test_settles_within_bounds_on_degenerate_tables(rng, solver):
    for _ in range(60):
        X = rng.integers(-2, 3, (rng.integers(3, 12), 15))[:, rng.integers(15, size=18)]
        q = qspca.q_statistics(X, int(rng.integers(1, 19)), solver, n_jobs=1)
        assert 0 <= q.min() <= q.max() == pytest.approx(1)
