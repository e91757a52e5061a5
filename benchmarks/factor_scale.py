"""SparseFactors on very wide tables, and what its screening of pairs loses."""

import time
import warnings
from functools import partial

import numpy as np

import qspca
from benchmarks.agreement import agreement
from benchmarks.data import Rows, Setting
from benchmarks.measure import Measurement, measure, megabytes_text, seconds_text

_N_GROUPS = 10


def growth(setting: Setting) -> Rows:
    """Ten groups of 30 variables with a correlation of 0.5, among ever more of noise."""
    for width in (10_000, 100_000, 1_000_000):
        d = _scaled(width, setting)
        run = measure(_supports, partial(_wide, 200, d, 30, 0.5, setting.seed))
        yield _row(f"200 x {d:,}", run) | {
            "Seconds per 100,000": seconds_text(run.seconds * 1e5 / d),
            "Agreement": f"{agreement(run.result, _blocks(_N_GROUPS, 30)):.2f}",
        }


def very_wide(setting: Setting) -> Rows:
    """Ten clear groups of 40 variables, none of which the screening should lose."""
    d = _scaled(150_000, setting)
    for correlation in (0.5, 0.35):
        for count in (_N_GROUPS, "auto"):
            run = measure(partial(_supports, count=count), partial(_wide, 150, d, 40, correlation, setting.seed))
            title = f"150 x {d:,}, correlation {correlation}, number {'chosen' if count == 'auto' else 'given'}"
            yield _row(title, run) | {"Agreement": f"{agreement(run.result, _blocks(_N_GROUPS, 40)):.2f}"}


def screening(setting: Setting) -> Rows:
    """Ten groups of 30 at 200 x 30,000, weaker and weaker."""
    for correlation in (0.5, 0.3, 0.2, 0.15):
        X, row = _wide(200, _scaled(30_000, setting), 30, correlation, setting.seed), {"Correlation": correlation}
        for name, thorough in (("Screened", False), ("Thorough", True)):
            start = time.perf_counter()
            supports = _supports(X, thorough=thorough)
            row[f"{name}: seconds"] = seconds_text(time.perf_counter() - start)
            row[f"{name}: agreement"] = f"{agreement(supports, _blocks(_N_GROUPS, 30)):.2f}"
        yield row


def _scaled(size: int, setting: Setting) -> int:
    return max(round(size * setting.effort), 1000)


def _blocks(count: int, size: int) -> list[set[int]]:
    return [set(range(start, start + size)) for start in range(0, count * size, size)]


def _row(title: str, run: Measurement) -> dict[str, object]:
    return {
        "Data": title,
        "Seconds": seconds_text(run.seconds),
        "Peak MB, data included": megabytes_text(run.peak_bytes),
    }


def _supports(X: object, count: int | str = "auto", **options: bool) -> list[np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        return qspca.SparseFactors(count, **options).fit(X).supports_


def _wide(n: int, d: int, size: int, correlation: float, seed: int) -> np.ndarray:
    rng, loading = np.random.default_rng(seed), (correlation / (1 - correlation)) ** 0.5
    X = rng.standard_normal((n, d))
    X[:, : _N_GROUPS * size] += loading * np.repeat(rng.standard_normal((n, _N_GROUPS)), size, axis=1)
    return X
