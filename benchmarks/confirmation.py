"""The error rates of `confirm` on simulated scales: ``python -m benchmarks.confirmation``."""

import warnings

import numpy as np
import pandas as pd

import qspca

_SIZES, _LOADING, _CORRELATION, _TABLES = [4, 6, 8], 0.65, 0.4, 40
# For the verdicts and the differences, each table holds many small groups.
_GROUPS, _SIZE, _WIDE_TABLES = 100, 8, 6


def _scales(rng, n, sizes, loading=_LOADING, correlation=_CORRELATION):
    factors = rng.multivariate_normal(np.zeros(len(sizes)), correlation + (1 - correlation) * np.eye(len(sizes)), n)
    noise = np.sqrt(1 - loading**2) * rng.standard_normal((n, sum(sizes)))
    return pd.DataFrame(loading * np.repeat(factors, sizes, axis=1) + noise).add_prefix("v")


def _key(sizes):
    blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return {k: [f"v{j}" for j in block] for k, block in enumerate(blocks)}


def _false_verdicts(rng, n):
    """Skewed variables that share three broad factors and nothing else."""
    d = _GROUPS * _SIZE
    X = np.exp(rng.standard_normal((n, 3)) @ rng.uniform(-0.3, 0.8, (3, d)) + 0.5 * rng.standard_normal((n, d)))
    return qspca.confirm(_key([_SIZE] * _GROUPS), pd.DataFrame(X).add_prefix("v")).factors.p_value <= 0.05


def _false_differences(rng, first, second):
    sizes = [_SIZE] * _GROUPS
    table = _scales(rng, first + second, sizes, correlation=0).assign(arm=np.repeat([0, 1], [first, second]))
    return qspca.confirm(_key(sizes), table, by="arm").differences.p_value <= 0.05


def _skewed(X):
    """Items of four categories, with most answers in the lowest."""
    return X.apply(np.digitize, bins=[0.5, 1.1, 1.7])


def _weighted(rng, X):
    return X.assign(w=rng.lognormal(0, 1, len(X)))


def _skipped(X):
    """Those who score high on the first scale skip the second."""
    X.iloc[X.iloc[:, :4].mean(axis=1) > 0.3, 4:10] = np.nan
    return X


def _promises(rng, n, spoil, **options):
    """How often the intervals of loadings and correlations cover, and how often the true model is rejected."""
    results = [qspca.confirm(_key(_SIZES), spoil(_scales(rng, n, _SIZES)), **options) for _ in range(_TABLES)]
    pairs = np.triu_indices(len(_SIZES), 1)
    loadings = [(each.loadings.low <= _LOADING) & (each.loadings.high >= _LOADING) for each in results]
    between = [
        ((each.correlations_low <= _CORRELATION) & (each.correlations_high >= _CORRELATION)).to_numpy()[pairs]
        for each in results
    ]
    omegas = np.array([each.factors[["reliability", "reliability_low", "reliability_high"]] for each in results])
    typical = np.median(omegas[:, :, 0], axis=0)
    of_omega = (omegas[:, :, 1] <= typical) & (omegas[:, :, 2] >= typical)
    return (
        np.mean(loadings),
        np.mean(between),
        of_omega.mean(),
        np.mean([each.fit["p_value"] <= 0.05 for each in results]),
    )


def _false_alarms(rng, spoil, **options):
    """Whether equal scales with a shifted trait are taken to differ: by `differs`, the metric test and the scalar."""
    table, arm = _scales(rng, 600, [6]), np.arange(600) < 300
    table = spoil(table + _LOADING * arm[:, None])
    result = qspca.confirm(_key([6]), table.assign(arm=arm), by="arm", **options)
    return [result.differences.differs.iloc[0], *(result.invariance.p_value[1:] <= 0.05)]


def main():
    warnings.simplefilter("ignore", qspca.QspcaWarning)
    rng = np.random.default_rng(0)
    cases = {
        "300 normal rows": (300, lambda X: X, {}),
        "30 normal rows": (30, lambda X: X, {}),
        "300 rows of Student's t with 7 degrees": (300, lambda X: X / np.sqrt(rng.chisquare(7, (len(X), 1))), {}),
        "300 rows, a fifth of the cells missing": (300, lambda X: X.mask(rng.random(X.shape) < 0.2), {}),
        "300 rows in four categories": (300, lambda X: X.apply(np.digitize, bins=[-0.5, 0.3, 1]), {"ordinal": True}),
        "40 subjects in five copies": (40, lambda X: pd.concat([X.assign(id=X.index)] * 5), {"subject": "id"}),
        "600 rows with log-normal weights": (600, lambda X: _weighted(rng, X), {"weights": "w"}),
        "600 rows, a scale skipped by high scorers": (600, _skipped, {"missing": "ml"}),
    }
    for name, (n, spoil, options) in cases.items():
        loadings, between, omega, rejected = _promises(rng, n, spoil, **options)
        print(
            f"{name}: intervals cover {loadings:.3f} of loadings, {between:.3f} of correlations, {omega:.3f} of omegas"
        )
        print(f"    and the true model is rejected in {rejected:.3f}")
    rejected = _promises(rng, 500, _skewed)[-1]
    print(f"500 rows of skewed items taken as numbers: the true model is rejected in {rejected:.3f}")
    shifts = {
        "normal rows": (lambda X: X, {}),
        "skewed items as numbers": (_skewed, {}),
        "skewed items, ordinal": (_skewed, {"ordinal": True}),
    }
    for name, (spoil, options) in shifts.items():
        differs, metric, scalar = np.mean([_false_alarms(rng, spoil, **options) for _ in range(_TABLES)], axis=0)
        print(f"A shifted trait, {name}: differs {differs:.3f}, metric rejected {metric:.3f}, scalar {scalar:.3f}")
    rate = np.mean([_false_verdicts(rng, 60) for _ in range(_WIDE_TABLES)])
    print(f"Verdicts with p <= 0.05, 60 skewed rows with broad factors only: {rate:.3f}")
    for sizes in [(12, 12), (20, 100)]:
        rate = np.mean([_false_differences(rng, *sizes) for _ in range(_WIDE_TABLES)])
        print(f"Differences with p <= 0.05, equal conditions of {sizes[0]} and {sizes[1]} rows: {rate:.3f}")


if __name__ == "__main__":
    main()
