"""One component by each tool, side by side."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import methods, tuning
from benchmarks.data import Rows, Setting, share_found, spiked, standardized
from benchmarks.measure import measure, megabytes_text, seconds_text

_WEAK_TABLES = 10
_MINIBATCH_PENALTIES = 4
# Batch sizes, each with a number of passes.
_BATCHES = ((3, 5), (64, 40), (256, 10), (256, 40), (1024, 40))


class Case(NamedTuple):
    name: str
    k: int
    #: Quality is the mean over these; time and memory are those of the first.
    tables: list[np.ndarray]
    spikes: list[np.ndarray]


def compare(setting: Setting) -> Rows:
    for case in _cases(setting):
        first, k = case.tables[0], case.k
        floor = measure(gram, partial(np.array, first))
        yield {"Data": f"{case.name}, k = {k}", "Method": "`X.T @ X`", "Seconds": seconds_text(floor.seconds)}
        for name, method in _tuned_methods(case):
            run = measure(partial(method, k=k), partial(np.array, first))
            answers = [run.result, *(method(X, k) for X in case.tables[1:])]
            found = [methods.on_k_largest(X, k, each) for X, each in zip(case.tables, answers, strict=True)]
            shares = [share_found(loadings, spike) for (loadings, _), spike in zip(found, case.spikes, strict=False)]
            yield {
                "Method": name,
                "Seconds": seconds_text(run.seconds),
                "Added MB": megabytes_text(run.added_bytes),
                "Variance": f"{np.mean([variance for _, variance in found]):.3f}",
                "Support found": f"{np.mean(shares):.2f}" if shares else "",
            }


def gram(X: np.ndarray) -> None:
    X.T @ X


def _cases(setting: Setting) -> Iterator[Case]:
    for n, d, k, theta, count in ((1000, 5000, 30, 3, 1), (625, 1250, 25, 1.5, _WEAK_TABLES)):
        tables, spikes = zip(*(spiked(n, d, k, theta, 1000 * setting.seed + i) for i in range(count)), strict=True)
        yield Case(f"Spike {n} x {d}, theta {theta}", k, list(tables), list(spikes))
    for name, k in (("leukemia", 20), ("colon", 20), ("news", 10), ("wine", 5)):
        if setting.has(name):
            X = standardized(setting.values(name))
            yield Case(f"{name.capitalize()} {len(X)} x {X.shape[1]}", k, [X], [])


def _tuned_methods(case: Case) -> Iterator[tuple[str, methods.Method]]:
    def tuned(name: str, method: methods.Method, trials: list[tuning.Trial]) -> tuple[str, methods.Method]:
        options = tuning.best_options(trials)
        return f"{name} ({', '.join(f'{value:g}' for value in options.values())})", partial(method, **options)

    yield "**qspca**", methods.ours
    penalties = tuning.try_penalties(case.tables, case.k)
    yield tuned("SparsePCA", methods.scikit_learn, penalties)
    # Both of scikit-learn's estimators have one objective, so the best penalty of the second is near the first's.
    alphas = tuning.leading_penalties(penalties, _MINIBATCH_PENALTIES)
    batches = [{"alpha": a, "batch_size": size, "max_iter": passes} for a in alphas for size, passes in _BATCHES]
    for name, method, grid in (
        ("MiniBatchSparsePCA", methods.scikit_learn_minibatch, batches),
        ("abess", methods.abess_pca, [{"splicing_type": kind} for kind in (0, 1)]),
        ("Thresholding, then power", methods.thresholding_then_power, [{"tau": tau} for tau in methods.TAUS]),
    ):
        yield tuned(name, method, tuning.try_options(method, grid, case.tables, case.k))
    yield "TPower", methods.truncated_power
