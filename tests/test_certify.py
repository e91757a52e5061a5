import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import best_variance, factor_data

import qspca
from qspca._certify import certificate
from qspca._certify.branching import find_above

problems = given(st.integers(0, 10**6), st.integers(3, 30), st.integers(2, 11), st.integers(1, 11), st.integers(0, 3))


@problems
def test_the_bound_is_valid_at_any_time_limit_and_tight_given_time(seed, n, d, k, n_factors):
    X, k, standardize = factor_data(n, d, seed, n_factors), min(k, d), seed % 2 == 0
    best = best_variance(np.corrcoef(X.T) if standardize else np.cov(X.T), k)
    hasty = qspca.certify(X, k, time_limit=0, standardize=standardize, n_jobs=1)
    assert hasty.variance <= best * (1 + 1e-12)
    assert hasty.upper_bound >= best * (1 - 1e-12)
    proof = qspca.certify(X, k, standardize=standardize, n_jobs=1)
    assert proof.optimal
    assert_allclose([proof.variance, proof.upper_bound], best, rtol=1e-8)


@settings(max_examples=150)
@problems
def test_branching_decides_targets_just_either_side_of_the_optimum(seed, n, d, k, n_factors):
    S, k = np.cov(factor_data(n, d, seed, n_factors).T), min(k, d)
    best = best_variance(S, k)
    assert find_above(S, k, best * (1 + 1e-7), np.inf) is None
    found = find_above(S, k, best * (1 - 1e-7), np.inf)
    assert len(found) <= k
    assert np.linalg.eigvalsh(S[np.ix_(found, found)])[-1] >= best * (1 - 1e-7)


def test_a_poor_start_is_replaced_by_the_optimum(monkeypatch):
    X = factor_data(30, 10)
    monkeypatch.setattr(certificate.Search, "best", lambda self, k: self.with_support(np.arange(k), np.ones(k)))
    assert_allclose(qspca.certify(X, 3).variance, best_variance(np.corrcoef(X.T), 3))


def test_an_unfinished_proof_reports_its_gap(rng):
    proof = qspca.certify(rng.standard_normal((50, 150)), 20, time_limit=0.05)
    assert not proof.optimal
    assert proof.gap == pytest.approx(1 - proof.variance / proof.upper_bound)
    assert proof.gap > 0.05


def test_pitprops_is_proven_at_every_k(shared_data, pitprops_optima):
    table = qspca.read(shared_data / "pitprops_corr.csv", covariance=True, n_samples=180)
    proofs = [qspca.certify(table, k) for k in range(1, 14)]
    assert all(proof.optimal for proof in proofs)
    assert_allclose([proof.upper_bound for proof in proofs], pitprops_optima, atol=1e-5)
