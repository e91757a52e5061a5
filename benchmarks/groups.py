"""SparseFactors beside its peers, on real tables with known groups."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import groupby

import numpy as np

from benchmarks import rscript, tuned_peers
from benchmarks.agreement import adjusted_agreement, agreement
from benchmarks.data import Rows, Setting, standardized
from benchmarks.known_groups import FAMILIES, HELD_OUT, Known, draws_of, fitted, groups_by_level, known_tables
from benchmarks.untuned_peers import PEERS
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner

#: The tables on which the peers are tuned, and the number of factors to ask for.
_COUNTS = {"spi": 27, "neo_pi_r": 5, "fred_md": 7, "sp500_returns": 10, "ecoli_precise": 100, "bsub_nicolas": 100}


def untuned(setting: Setting, families: Mapping[str, str] = FAMILIES) -> Rows:
    """Adjusted agreement, and in brackets the number of groups, which every method chooses itself.

    The best level of qspca is picked with the known groups, so it says what the tree holds and is no rival to a peer.
    A family has a mean only for the methods that answered on all its tables. A table of a few rows has the mean over
    its draws.
    """
    for family, tables in groupby(known_tables(setting, families), lambda known: known.family):
        scores, n_tables = defaultdict(list), 0
        for known in tables:
            (n, d), n_tables = known.X.shape, n_tables + 1
            row: dict[str, object] = {"Table": known.name, "Size": f"{n:,} x {d:,}", "Known": len(known.groups)}
            for method, outcomes in _outcomes(draws_of(setting, known), setting).items():
                if reasons := [each for each in outcomes if isinstance(each, str)]:
                    row[method] = reasons[0]
                else:
                    score, count = np.mean(outcomes, axis=0)
                    scores[method].append(score)
                    row[method] = f"{score:.3f} ({round(count, 1):g})"
            yield row
        means = {method: f"**{np.mean(each):.3f}**" for method, each in scores.items() if len(each) == n_tables}
        yield {"Table": f"**Mean of {n_tables}: {family}**"} | means


def held_out(setting: Setting) -> Rows:
    """The same on tables that no constant was chosen on."""
    return untuned(setting, HELD_OUT)


def _outcomes(draws: list[Known], setting: Setting) -> dict[str, list[tuple[float, int] | str]]:
    """For each method and draw, the adjusted agreement and the number of groups, or why there are none."""
    outcomes = defaultdict(list)
    for known in draws:
        for method, found in _answers(known, setting):
            score = partial(adjusted_agreement, truth=known.groups, n_variables=known.X.shape[1])
            outcomes[method].append(found if isinstance(found, str) else (score(found), len(found)))
    return outcomes


def _answers(known: Known, setting: Setting) -> Iterator[tuple[str, tuned_peers.Grouping | str]]:
    """Each method's groups, or why it has none."""
    if setting.runs("qspca"):
        model, score = fitted(known.X), partial(adjusted_agreement, truth=known.groups, n_variables=known.X.shape[1])
        yield "qspca", model.supports_
        yield "Its best level", max(groups_by_level(model), key=score, default=[])
    for name, peer in PEERS.items():
        if setting.runs(name):
            try:
                with warnings.catch_warnings(action="ignore"):
                    found = peer(known.X, setting.limit)
            except rscript.NoAnswerError as reason:
                found = str(reason)
            yield name, found


def tuned(setting: Setting) -> Rows:
    """Adjusted agreement with the number given. Each peer has its best over its grid and three preprocessings."""
    peers = {
        "FastICA": tuned_peers.fast_ica,
        "Varimax": tuned_peers.pca_varimax,
        "NMF": tuned_peers.nmf,
        "Linkage": tuned_peers.average_linkage,
    } | ({"WGCNA": tuned_peers.wgcna} if rscript.has_package("WGCNA") else {})
    for known in known_tables(setting, {"large tables": " ".join(_COUNTS)}):
        count = _COUNTS[known.name]
        score = partial(adjusted_agreement, truth=known.groups, n_variables=known.X.shape[1])
        row: dict[str, object] = {"Data, factors": f"{known.name}, {count}"}
        if setting.runs("qspca"):
            row["qspca"] = f"{score(fitted(known.X, count).supports_):.3f}"
        for name, peer in peers.items():
            if setting.runs(name):
                with warnings.catch_warnings(action="ignore"):
                    grid = [grouping for X in _preprocessings(known.X) for grouping in peer(X, count)]
                # Adjusting only lowers a score, so most of the grid need not be adjusted.
                best = -np.inf
                for plain, i in sorted(
                    ((agreement(each, known.groups), i) for i, each in enumerate(grid)), reverse=True
                ):
                    if plain > best:
                        best = max(best, score(grid[i]))
                row[name] = f"{best:.3f}"
        yield row


def _preprocessings(X: np.ndarray) -> Iterator[np.ndarray]:
    """Centred; standardised; and robust, as SparseFactors has it."""
    yield X - X.mean(axis=0)
    yield standardized(X)
    with Runner() as runner:
        robust = prepare(X, Preprocessing(robust=True), runner).cells().dense()
    yield robust
