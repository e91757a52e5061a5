"""A small atlas of cells, and limits so low that it counts as a long and very wide one."""

import numpy as np
import pytest

N, D = 12_000, 400
#: Two common types, one that is too faint for the sample, and one of 24 rows.
MARKERS = [list(range(0, 30)), list(range(30, 60)), list(range(60, 110)), list(range(110, 120))]


def cells(rng, has_types=True, dispersion=0.0):
    """Dense counts, and each row's type; the fifth type has no markers."""
    rates = np.tile(np.where(np.arange(D) % 2, 0.1, 0.2), (5, 1))
    rates[:, 110:200], rates[:, 300:] = 0.003, 0.6
    for kind, (markers, fold) in enumerate(zip(MARKERS, (8, 8, 6, 700), strict=True)):
        rates[kind, markers] *= fold if has_types else 1
    types = rng.permutation(np.repeat(np.arange(5), [1200, 900, 240, 24, N - 2364]))
    means = rates[types] * rng.lognormal(0, 0.3, (N, 1))
    if dispersion:
        means *= rng.gamma(1 / dispersion, dispersion, (N, D))
    return rng.poisson(means).astype(np.float32), types


def groups_of(model):
    return sorted(each.tolist() for each in model.supports_)


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr("qspca._table.sample.FEWEST_SAMPLE_ROWS", 500)
    monkeypatch.setattr("qspca._table.sample._SAMPLE_CELLS", 0)
    monkeypatch.setattr("qspca._covariance.layout._CACHED_FEATURES", 100)
    monkeypatch.setattr("qspca._factors.fit.WIDEST_THOROUGH", 100)
