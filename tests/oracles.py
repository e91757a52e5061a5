"""Slow, plain versions of what the package computes, and small data to try them on."""

from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.linear_model import Lasso

from qspca.datasets import make_spiked


def spiked(n, d, k, theta, seed=0, **options):
    """The data, and the support of their one spike."""
    X, components = make_spiked(n, d, k, theta, random_state=seed, **options)
    return X, np.flatnonzero(components[0])


def factor_data(n, d, seed=0, n_factors=3):
    """Strongly correlated columns, as real tables have."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, n_factors)) @ rng.standard_normal((n_factors, d)) + rng.standard_normal((n, d))


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def lasso(y, X, alpha):
    return Lasso(alpha=alpha, fit_intercept=False, tol=1e-13, max_iter=500_000).fit(X, y).coef_


def literal_q(X, k, regress, columns=None):
    q = []
    for i in range(X.shape[1]) if columns is None else columns:
        y, rest = X[:, i], np.delete(X, i, axis=1)
        beta = np.array(regress(y, rest))
        beta[np.argsort(-np.abs(beta))[k:]] = 0
        q.append(np.mean(y**2) - np.mean((y - rest @ beta) ** 2))
    return np.array(q)


def best_variance(S, k, nonnegative=False):
    """By enumeration. A nonnegative optimum is a positive eigenvector on its own support."""
    best = -np.inf
    for size in range(1 if nonnegative else k, k + 1):
        for subset in combinations(range(len(S)), size):
            values, vectors = np.linalg.eigh(S[np.ix_(subset, subset)])
            if not nonnegative or (vectors[:, -1] > 0).all() or (vectors[:, -1] < 0).all():
                best = max(best, values[-1])
    return best


def format_2_table():
    """Made without a random generator, whose stream may change: counts with two groups, a batch and an age."""
    row, column = np.ogrid[:80, :24]
    rates = 30 + 8 * np.sin(row * (1.0 + column) ** 1.5) + 20 * np.sin(row) * (column < 5)
    rates += 20 * np.cos(2.3 * row) * (column >= 20) + 10 * (row % 2) * (column % 3)
    rates[3, 7] = 900
    table = pd.DataFrame(np.round(rates)).add_prefix("g")
    return table.assign(batch=["a", "b"] * 40, age=20.5 + np.arange(80) % 37)
