"""How often each method finds the right number of scales in simulated questionnaires.

The grid follows the conditions of Golino and others (2020), with the faults of real items added.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import rscript
from benchmarks.data import Rows, Setting
from benchmarks.known_groups import fitted, generator
from benchmarks.untuned_peers import in_r, parallel_analysis

_TABLES = 10
# Each item's loading lies within this of its design's.
_LOADING_SPREAD = 0.1
_CROSS_LOADING, _YEA_SAYING, _GENERAL_LOADING = 0.3, 0.3, 0.6
# Tucker, Koopman and Linn's minor factors: how many, each one's size over the last one's, and their share of the error.
_N_MINOR, _MINOR_DECAY, _MINOR_SHARE = 50, 0.8, 0.15
_TWIN_CORRELATION = 0.5
# Between a tenth and three tenths of the people say yes to a binary item.
_THRESHOLDS = (0.5, 1.3)


class Design(NamedTuple):
    n_scales: int
    n_items: int
    loading: float
    correlation: float
    n_rows: int
    fault: str = ""

    def __str__(self) -> str:
        shape = f"{self.n_scales} x {self.n_items} items, loading {self.loading}, r {self.correlation}"
        return ", ".join(filter(None, (shape, f"{self.n_rows:,} rows", self.fault)))


#: By family: the number of scales, the items of each, their loading, the scales' correlation, the rows and the fault.
DESIGNS = {
    "one scale": [
        (1, 4, 0.4, 0, 250),
        (1, 12, 0.55, 0, 500),
        (1, 12, 0.55, 0, 1000, "minor factors"),
        (1, 12, 0.7, 0, 1000, "minor factors"),
        (1, 12, 0.55, 0, 500, "twin items"),
        (1, 12, 0.55, 0, 500, "yea-saying"),
        (1, 12, 0.55, 0, 500, "binary"),
    ],
    "short scales": [
        (2, 3, 0.55, 0.5, 500),
        (2, 3, 0.4, 0, 250),
        (3, 3, 0.55, 0.3, 250),
        (3, 4, 0.4, 0.3, 250),
        (3, 4, 0.4, 0.5, 1000),
        (3, 4, 0.7, 0.7, 500),
        (5, 3, 0.4, 0, 500),
        (5, 3, 0.7, 0.5, 250),
        (5, 4, 0.55, 0.5, 250),
    ],
    "longer scales": [
        (2, 6, 0.55, 0.7, 500),
        (2, 6, 0.7, 0.7, 250),
        (2, 12, 0.4, 0.5, 250),
        (3, 8, 0.55, 0.7, 500),
        (3, 8, 0.4, 0.5, 500),
        (4, 12, 0.55, 0.5, 500),
        (5, 6, 0.55, 0.7, 1000),
        (5, 6, 0.4, 0.3, 250),
    ],
    "binary items": [
        (3, 4, 0.55, 0.3, 250, "binary"),
        (3, 8, 0.55, 0.3, 500, "binary"),
        (3, 8, 0.4, 0, 500, "binary"),
        (4, 6, 0.7, 0.7, 500, "binary"),
    ],
    "faulty items": [
        (3, 8, 0.55, 0.3, 1000, "minor factors"),
        (3, 6, 0.55, 0.5, 500, "cross-loadings"),
        (3, 8, 0.55, 0.3, 1000, "twin items"),
        (3, 4, 0.55, 0.3, 500, "twin items"),
        (2, 12, 0.55, 0.3, 1000, "twin items"),
        (3, 8, 0.55, 0.3, 500, "yea-saying"),
        (4, 5, 0.4, 0, 500, "a general factor"),
    ],
}


def right_number(setting: Setting) -> Rows:
    """The share of tables in which the number is right. A method that gives no answer on a design has no mean."""
    in_all, n_in_all = defaultdict(list), 0
    for family, listed in DESIGNS.items():
        designs = [design for each in listed if setting.includes(str(design := Design(*each)), family)]
        in_family = defaultdict(list)
        for design in designs:
            shares = dict(_shares(design, setting))
            for method, share in shares.items():
                in_family[method].append(share)
                in_all[method].append(share)
            yield {"Design": str(design)} | {method: f"{share:.2f}" for method, share in shares.items()}
        n_in_all += len(designs)
        if designs:
            yield _means(f"Mean of {len(designs)}: {family}", in_family, len(designs))
    yield _means(f"Mean of all {n_in_all}", in_all, n_in_all)


def answers(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Each item is its scale's trait times its loading, plus an error that brings its variance to 1."""
    n, n_scales, d = design.n_rows, design.n_scales, design.n_scales * design.n_items
    item, scale = np.arange(d), np.arange(d) // design.n_items
    pattern = np.zeros((d, n_scales + 1))  # the last factor is one that all the items may share
    pattern[item, scale] = design.loading + rng.uniform(-_LOADING_SPREAD, _LOADING_SPREAD, d)
    if design.fault == "cross-loadings":
        pattern[item[::3], (scale[::3] + 1) % n_scales] = _CROSS_LOADING
    elif design.fault == "yea-saying":
        pattern[::2] *= -1
        pattern[:, -1] = _YEA_SAYING
    elif design.fault == "a general factor":
        pattern[:, -1] = _GENERAL_LOADING
    between = np.eye(n_scales + 1)
    between[:-1, :-1] += design.correlation * (1 - np.eye(n_scales))
    traits = rng.multivariate_normal(np.zeros(n_scales + 1), between, n)
    uniqueness = 1 - np.einsum("ik,kl,il->i", pattern, between, pattern)
    X = traits @ pattern.T + np.sqrt(uniqueness) * _errors(design, rng)
    return (rng.uniform(*_THRESHOLDS, d) < X).astype(float) if design.fault == "binary" else X


def _errors(design: Design, rng: np.random.Generator) -> np.ndarray:
    """Of unit variance."""
    errors = rng.standard_normal((design.n_rows, design.n_scales * design.n_items))
    if design.fault == "twin items":  # the first two of each scale
        first, second = errors[:, :: design.n_items], errors[:, 1 :: design.n_items]
        second[:] = _TWIN_CORRELATION * first + np.sqrt(1 - _TWIN_CORRELATION**2) * second
    elif design.fault == "minor factors":
        weights = rng.standard_normal((_N_MINOR, errors.shape[1])) * _MINOR_DECAY ** np.arange(_N_MINOR)[:, None]
        minor = rng.standard_normal((design.n_rows, _N_MINOR)) @ (weights / np.linalg.norm(weights, axis=0))
        errors = np.sqrt(1 - _MINOR_SHARE) * errors + np.sqrt(_MINOR_SHARE) * minor
    return errors


def _shares(design: Design, setting: Setting) -> Iterator[tuple[str, float]]:
    """The seed and the design alone draw the tables, so every run and method gets the same."""
    rng, is_right = generator(setting, str(design)), defaultdict(list)
    counters = {name: each for name, each in _counters(design, setting.limit).items() if setting.runs(name)}
    for _ in range(max(1, round(_TABLES * setting.effort))):
        X = answers(design, rng)
        for method, count in list(counters.items()):
            try:
                is_right[method].append(count(X) == design.n_scales)
            except rscript.NoAnswerError as reason:
                print(f"{method} has no answer on {design}: {reason}.\n")
                del counters[method]
    return ((method, float(np.mean(is_right[method]))) for method in counters)


def _counters(design: Design, limit: int) -> dict[str, Callable[[np.ndarray], int]]:
    """Each method with its defaults, which for EGA means tetrachoric correlations of binary items."""
    ega = "ega_polychoric" if design.fault == "binary" else "ega"
    return {
        "qspca": lambda X: fitted(X).n_components_,
        "EGA": lambda X: len(in_r(ega, X, limit)),
        "EGA, Walktrap": lambda X: len(in_r(ega, X, limit, which=1)),
        "Parallel analysis": parallel_analysis,
        "fa.parallel": lambda X: int(rscript.run_peer("fa_parallel", X, limit).labels[0][0]),
    }


def _means(title: str, shares: dict[str, list[float]], count: int) -> dict[str, object]:
    means = {method: f"**{np.mean(each):.3f}**" for method, each in shares.items() if len(each) == count}
    return {"Design": f"**{title}**", **means}
