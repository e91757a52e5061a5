"""Whether the stated error rates hold, by simulation."""

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from joblib import Parallel, delayed

import qspca
from benchmarks.data import Rows, Setting
from qspca._covariance import Worth
from qspca._inference.detection import detect_in
from qspca._meaning import associate
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Chunks
from qspca.datasets import make_spiked

_FDR = 0.1
# The fewest with which a test at level 0.05 is not decided by a single draw.
_N_DRAWS = 39
_SHAPE, _K = (90, 30), 5

Generator = np.random.Generator
#: Takes a generator, and the options that go with it; gives one figure or several.
Trial = Callable[..., Any]


def simulate(setting: Setting) -> Rows:
    """Every promise in every layout and noise; then each option under what it is there for; then power."""

    def run(name: str, trial: Trial, count: int) -> np.ndarray:
        case, count = zlib.crc32(name.encode()), max(2, round(count * setting.effort))
        jobs = (delayed(_quietly)(trial, [setting.seed, case, i]) for i in range(count))
        return np.array(Parallel(-1)(jobs), dtype=float)

    for measure, (promise, trial, count) in _PROMISES.items():
        for noise in _NOISES:
            if setting.includes(name := f"{measure}, {noise} noise"):
                outcomes = {layout: run(name + layout, partial(trial, noise, layout), count) for layout in _LAYOUTS}
                each = {layout: f"{values.mean():.3f}" for layout, values in outcomes.items()}
                yield _row(name, promise, np.concatenate(list(outcomes.values()))) | each
    for name, (promise, trial, count) in _OTHER_CASES.items():
        if setting.includes(name):
            yield _row(name, promise, run(name, trial, count))


def _row(name: str, promise: object, values: np.ndarray) -> dict[str, object]:
    measured = f"{values.mean():.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}"
    return {"Measure": name, "Promised": promise, "Measured": measured, "Trials": len(values)}


def _quietly(trial: Trial, seed: list[int]) -> object:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        return trial(rng, random_state=rng, n_jobs=1)


def _with_gaps(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    return np.where(rng.random(shape) < 0.3, np.nan, rng.standard_normal(shape))


#: Independent cells, and the options that such a table needs.
_NOISES: dict[str, tuple[Callable[[Generator, tuple[int, int]], np.ndarray], dict[str, str]]] = {
    "skewed": (lambda rng, shape: rng.lognormal(size=shape), {}),
    "count": (lambda rng, shape: rng.poisson(0.1, shape).astype(float), {}),
    "missing": (_with_gaps, {"missing": "pairwise"}),
}


def _as_stream(X: np.ndarray) -> Chunks:
    names = tuple(f"x{j}" for j in range(X.shape[1]))
    return Chunks(lambda: (qspca.Table(part, names) for part in np.array_split(X, 3)), names)


def _as_dask(X: np.ndarray) -> Any:
    import dask.array as da

    return da.from_array(X, chunks=(len(X) // 2, -1))


_LAYOUTS: dict[str, Callable[[np.ndarray], Any]] = {
    "Memory": np.asarray,
    "Sparse": sp.csr_array,
    "Stream": _as_stream,
    "Dask": _as_dask,
}


def _on_noise(is_alarm: Trial, noise: str, layout: str, rng: Generator, **options: Any) -> bool:
    draw, needed = _NOISES[noise]
    return bool(is_alarm(_LAYOUTS[layout](draw(rng, _SHAPE)), **needed, **options))


def _detects(X: Any, k: int = _K, **options: Any) -> bool:
    return qspca.detect(X, k, n_draws=_N_DRAWS, **options).reject


def _support_size(X: Any, **options: Any) -> int:
    return len(qspca.recover_support(X, _K, n_draws=19, **options).support)


def _sparsity(X: Any, **options: Any) -> int:
    return qspca.estimate_sparsity(X, n_draws=19, **options).k


def _n_components(X: Any, **options: Any) -> int:
    return qspca.SparsePCA("auto", k=_K, **options).fit(X).n_components_


def _n_factors(X: Any, **options: Any) -> int:
    return qspca.SparseFactors(**options).fit(X).n_components_


def _n_selected(X: Any, **options: Any) -> int:
    return len(qspca.select_variables(X, _FDR, k=_K, **options).support)


def _broad_factors(rng: Generator, shape: tuple[int, int], count: int = 2) -> np.ndarray:
    return 0.5 * rng.standard_normal((shape[0], count)) @ rng.standard_normal((count, shape[1]))


def _beneath_factors(noise: str, layout: str, rng: Generator, **options: Any) -> bool:
    draw, needed = _NOISES[noise]
    X = draw(rng, (90, 60))
    X = X / np.nanstd(X) + _broad_factors(rng, X.shape)
    return _detects(_LAYOUTS[layout](X), background="auto", **needed, **options)


def _false_share(X: Any, **options: Any) -> float:
    """Of a selection in which only the first `_K` variables belong. It tests twice as many as that."""
    chosen = qspca.select_variables(X, _FDR, k=_K, **options).support
    return np.sum(chosen >= _K) / max(len(chosen), 1)


def _beside_a_group(noise: str, layout: str, rng: Generator, **options: Any) -> float:
    draw, needed = _NOISES[noise]
    X = draw(rng, (240, 30))
    X[:, :_K] += np.nan_to_num(draw(rng, (240, 1)))
    return _false_share(_LAYOUTS[layout](X), **needed, **options)


#: Name: the rate promised, the trial, and the number of trials in each layout and noise.
_PROMISES: dict[str, tuple[float, Trial, int]] = {
    "`detect`: false alarms": (0.05, partial(_on_noise, _detects), 100),
    '`detect(background="auto")`: false alarms beneath two factors': (0.05, _beneath_factors, 80),
    "`recover_support`: any variable": (0.05, partial(_on_noise, _support_size), 80),
    "`estimate_sparsity`: any variable": (0.05, partial(_on_noise, _sparsity), 60),
    '`n_components="auto"`: any component': (0.02, partial(_on_noise, _n_components), 50),
    "`SparseFactors`: any factor": (0.03, partial(_on_noise, _n_factors), 40),
    "`select_variables`: any variable": (_FDR, partial(_on_noise, _n_selected), 60),
    "`select_variables`: false discovery rate beside a group": (_FDR, _beside_a_group, 50),
}


def _in_batches(rng: Generator, **options: Any) -> bool:
    """Batches differ in mean and in spread, and age has an effect on every variable."""
    n, d = _SHAPE
    batch, age = rng.integers(3, size=n), rng.uniform(20, 80, n)
    X = rng.lognormal(size=_SHAPE) * (1 + 2 * batch[:, None]) + rng.normal(0, 3, (3, d))[batch] + age[:, None] / 10
    table = pd.DataFrame(X).add_prefix("x").assign(batch=batch.astype(str), age=age)
    return _detects(table, adjust=["batch", "age"], **options)


def _uneven_totals(rng: Generator, **options: Any) -> bool:
    """Overdispersed counts, independent given each row's depth."""
    means = np.outer(rng.lognormal(0, 0.7, 200), rng.lognormal(-0.5, 1, 100))
    return _detects(rng.poisson(means * rng.gamma(5, 1 / 5, means.shape)), counts=True, **options)


def _wild_rows(rng: Generator, **options: Any) -> bool:
    X = rng.standard_normal((90, 100)) / np.sqrt(rng.chisquare(3, (90, 1)))
    return _detects(X, robust=True, **options)


def _uncentred_normal(rng: Generator, **options: Any) -> bool:
    return _detects(rng.normal(1, 1, _SHAPE), null="gaussian", center=False, **options)


def _partial_fit(rng: Generator, **options: Any) -> bool:
    model = qspca.SparsePCA("auto", k=_K, **options)
    return model.partial_fit(rng.lognormal(size=_SHAPE)).partial_fit(rng.lognormal(size=_SHAPE)).n_components_ > 0


def _by_subject(rng: Generator, sizes: Any, own_noise: float = 0.5, d: int = 30) -> pd.DataFrame:
    """Noise in which each subject has its own level of every variable."""
    subject = np.repeat(np.arange(len(sizes)), sizes)
    X = rng.standard_normal((len(sizes), d))[subject] + rng.normal(0, own_noise, (len(subject), d))
    return pd.DataFrame(X, subject).add_prefix("x").rename_axis("subject")


def _visits(is_alarm: Trial, rng: Generator, **options: Any) -> bool:
    """Thirty subjects with one to six rows each."""
    return bool(is_alarm(_by_subject(rng, rng.integers(1, 7, 30)).reset_index(), subject="subject", **options))


def _visits_unnoticed(rng: Generator, **options: Any) -> bool:
    """Neither the subject nor the order of the rows is given."""
    X = rng.permutation(_by_subject(rng, [3] * 30, d=100).to_numpy())
    with warnings.catch_warnings(record=True, action="always") as caught:
        qspca.SparsePCA(k=_K, **options).fit(X)
    return not any("not independent" in str(each.message) for each in caught)


def _cells_of_donors(rng: Generator, **options: Any) -> bool:
    levels = _by_subject(rng, rng.integers(20, 40, 6), d=60)
    counts = rng.poisson(np.exp(1 + levels / 2 + rng.normal(0, 0.5, (len(levels), 1))))
    table = pd.DataFrame(counts, levels.index, levels.columns).reset_index()
    return _detects(table, counts=True, subject="subject", **options)


def _subjects_beneath_a_factor(sizes: Callable[[Generator], Any], rng: Generator, **options: Any) -> bool:
    table = _by_subject(rng, sizes(rng), 1.0, 60)
    table += np.outer(rng.standard_normal(len(table)), rng.uniform(0.5, 1, 60))
    return _detects(table.reset_index(), background=1, subject="subject", **options)


def _follows_a_meaningless_label(rng: Generator, **options: Any) -> bool:
    scores = _by_subject(rng, rng.integers(50, 150, 6), 1.0, 10)
    donors, worth = scores.index.to_numpy(), Worth(len(scores), len(scores), scores.index.to_series())
    return bool(associate(scores.to_numpy(), pd.DataFrame({"case": donors < 3}), worth).follows.any())


def _factors_in_visits(own_noise: float, rng: Generator, **options: Any) -> bool:
    table = _by_subject(rng, [5] * 40, own_noise, 200).reset_index()
    return _n_factors(table, subject="subject", **options) > 0


def _weighted(is_alarm: Trial, spread: float, rng: Generator, **options: Any) -> bool:
    """Skewed noise in 300 rows whose weights have this deviation on the scale of logarithms."""
    table = pd.DataFrame(rng.gamma(2, size=(300, 30))).add_prefix("x").assign(w=rng.lognormal(0, spread, 300))
    return bool(is_alarm(table, weights="w", **options))


def _detects_with_options(X: Any, random_state: Generator, n_jobs: int, **options: Any) -> bool:
    """As ``qspca detect`` does, which takes every option of the estimators."""
    with Runner(n_jobs) as runner:
        prepared = prepare(X, Preprocessing(**options), runner)
        return detect_in(prepared, _K, runner, n_draws=_N_DRAWS, random_state=random_state).reject


def _detects_beneath_a_factor(X: pd.DataFrame, random_state: Generator, **options: Any) -> bool:
    X.iloc[:, :-1] += np.outer(random_state.standard_normal(len(X)), random_state.uniform(1, 2, X.shape[1] - 1))
    return _detects_with_options(X, random_state, background=1, **options)


def _selected_in_model(X: Any, random_state: Generator, **options: Any) -> int:
    model = qspca.SparsePCA(k=_K, **options).fit(X)
    return len(qspca.select_variables(X, _FDR, model=model, random_state=random_state, n_jobs=1).support)


def _factors_in_taxa(d: int, unevenness: float, depth: int, rng: Generator, **options: Any) -> bool:
    """Reads of independent lognormal abundances, whose shares must sum to one. The depth varies about `depth`."""
    abundances = rng.lognormal(rng.normal(0, unevenness, d), 1.0, (200, d))
    depths = np.ceil(depth * rng.lognormal(0, 0.5, 200)).astype(int)
    reads = rng.multinomial(depths, abundances / abundances.sum(axis=1, keepdims=True))
    return _n_factors(reads.astype(float), counts=True, **options) > 0


def _factors_in_items(n: int, n_categories: int, rng: Generator, **options: Any) -> bool:
    """Independent items, many of them skewed toward one end of the scale."""
    latent = rng.standard_normal((n, 30)) + rng.uniform(-1.3, 1.3, 30)
    items = np.digitize(latent, np.linspace(-2, 2, n_categories + 1)[1:-1])
    return _n_factors(items.astype(float), ordinal=True, **options) > 0


#: Independent cells, for tables of very few rows.
_CELLS: dict[str, Callable[[Generator, tuple[int, int]], np.ndarray]] = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
    "mostly zero": lambda rng, shape: rng.poisson(0.2, shape).astype(float),
}


def _factors_in_few_rows(cells: str, rng: Generator, **options: Any) -> bool:
    return _n_factors(_CELLS[cells](rng, (12, 3000)), **options) > 0


def _beside_correlated_factors(n: int, size: int, rng: Generator, **options: Any) -> float:
    """Of the variables selected for the first factor of three that correlate 0.5, the share from another scale."""
    scale, loadings = np.repeat(np.arange(3), size), rng.uniform(0.55, 0.75, 3 * size)
    factors = (rng.standard_normal((n, 3)) + rng.standard_normal((n, 1))) / np.sqrt(2)
    X = factors[:, scale] * loadings + np.sqrt(1 - loadings**2) * rng.standard_normal((n, 3 * size))
    model = qspca.SparseFactors(**options).fit(X)
    if not model.n_components_:
        return 0.0
    own = np.bincount(scale[model.supports_[0]]).argmax()
    chosen = qspca.select_variables(X, _FDR, model=model, **options).support
    return np.sum(scale[chosen] != own) / max(len(chosen), 1)


def _power(rng: Generator, **options: Any) -> bool:
    X, _ = make_spiked(200, 500, 30, 2, spike="spherical", random_state=rng)
    return qspca.detect(X, 30, n_draws=99, **options).reject


def _power_beneath_factors(rng: Generator, **options: Any) -> bool:
    X, _ = make_spiked(200, 200, 10, 2.5, random_state=rng)
    return _detects(X + _broad_factors(rng, X.shape, 5), 10, background="auto", **options)


def _three_components(rng: Generator, **options: Any) -> bool:
    X, _ = make_spiked(300, 200, 10, [5, 4, 3], random_state=rng)
    return qspca.SparsePCA("auto", **options).fit(X).n_components_ == 3


def _share_selected(theta: float, rng: Generator, **options: Any) -> float:
    X, (spike,) = make_spiked(300, 200, 10, theta, random_state=rng)
    return np.count_nonzero(spike[qspca.select_variables(X, _FDR, **options).support]) / 10


_OTHER_CASES: dict[str, tuple[object, Trial, int]] = {
    "`detect(adjust=...)`: false alarms, unequal batches and an age effect": (0.05, _in_batches, 400),
    "`detect(counts=True)`: false alarms, uneven totals": (0.05, _uneven_totals, 300),
    "`detect(robust=True)`: false alarms, heavy-tailed rows": (0.05, _wild_rows, 300),
    '`detect(null="gaussian", center=False)`: false alarms, mean 1': (0.05, _uncentred_normal, 400),
    "`partial_fit`: any component, skewed noise": (0.02, _partial_fit, 100),
    "`detect(subject=...)`: false alarms, 30 subjects of 1 to 6 rows": (0.05, partial(_visits, _detects), 300),
    "`recover_support(subject=...)`: any variable, the same": (0.05, partial(_visits, _support_size), 200),
    '`SparsePCA("auto", subject=...)`: any component, the same': (0.02, partial(_visits, _n_components), 200),
    "`SparseFactors(subject=...)`: any factor, the same": (0.03, partial(_visits, _n_factors), 100),
    **{
        f"`SparseFactors(subject=...)`: any factor, 40 subjects of 5 {rows}": (
            0.03,
            partial(_factors_in_visits, sd),
            100,
        )
        for rows, sd in (("replicates", 0.3), ("visits", 1.0))
    },
    "`detect(subject=..., counts=True)`: false alarms, 6 donors": (0.05, _cells_of_donors, 200),
    "`detect(subject=..., background=1)`: false alarms, 25 subjects": (
        0.05,
        partial(_subjects_beneath_a_factor, lambda rng: [4] * 25),
        200,
    ),
    "`detect(subject=..., background=1)`: false alarms, 6 subjects (it warns)": (
        0.05,
        partial(_subjects_beneath_a_factor, lambda rng: rng.integers(15, 40, 6)),
        200,
    ),
    "Labels: any of ten scores follows a meaningless label of 6 donors": (0.05, _follows_a_meaningless_label, 400),
    **{
        f"With very uneven `weights`: {measure}": (promise, partial(_weighted, is_alarm, 1.2), 200)
        for measure, promise, is_alarm in (
            ("false alarms of `qspca detect`", 0.05, _detects_with_options),
            ("the same beneath a broad factor", 0.05, _detects_beneath_a_factor),
            ('any component of `SparsePCA("auto")`', 0.02, _n_components),
            ("any variable selected", _FDR, _selected_in_model),
            ("any factor of `SparseFactors`", 0.03, _n_factors),
        )
    },
    "Shuffled triplicates without `subject`: no warning": ("", _visits_unnoticed, 100),
    **{
        f"`SparseFactors(counts=True)`: any factor, compositions of {taxa}": (
            0.03,
            partial(_factors_in_taxa, *shape),
            200,
        )
        for taxa, shape in (
            ("30 taxa", (30, 1.5, 10_000)),
            ("10 taxa", (10, 1.5, 10_000)),
            ("30 very uneven taxa at 1,000 reads", (30, 2.5, 1000)),
        )
    },
    **{
        f"`SparseFactors(ordinal=True)`: any factor, {n} x 30 {items}": (
            0.03,
            partial(_factors_in_items, n, count),
            100,
        )
        for n in (100, 500)
        for items, count in (("yes-or-no items", 2), ("five-point items", 5))
    },
    **{
        f"`SparseFactors`: any factor, 12 x 3,000, {cells} noise": (0.03, partial(_factors_in_few_rows, cells), 100)
        for cells in _CELLS
    },
    **{
        f"`select_variables(model=...)`: false discovery rate, {n:,} rows, correlated scales of {size}": (
            _FDR,
            partial(_beside_correlated_factors, n, size),
            100,
        )
        for n, size in ((3000, 4), (300, 10))
    },
    "`detect`: power, 200 x 500, k = 30, theta 2, uneven loadings": ("", _power, 60),
    '`detect(background="auto")`: power, 200 x 200, k = 10, theta 2.5, five factors': ("", _power_beneath_factors, 100),
    '`n_components="auto"`: exactly the three spikes there are': ("", _three_components, 25),
    "`select_variables`: share of the spike selected, theta 2": ("", partial(_share_selected, 2), 100),
    "`select_variables`: share of the spike selected, theta 4": ("", partial(_share_selected, 4), 100),
}
