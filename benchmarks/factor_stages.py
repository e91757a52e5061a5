"""What each stage of SparseFactors adds: the known groups, with that stage switched off."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.agreement import adjusted_agreement, agreement
from benchmarks.data import Rows, Setting
from benchmarks.known_groups import Known, fitted, generator, known_tables
from qspca._factors.graph import Graph, regression_graph
from qspca._factors.groups import FEWEST_MEMBERS, Group
from qspca._factors.louvain import split_by
from qspca._factors.rotated import rotated_groups
from qspca._factors.search import Found
from qspca.datasets import make_spiked

#: Names under qspca._factors, each in the module that uses it, and what to put in their place.
Replacements = dict[str, Any]

_SIMULATED_TABLES, _NOISE = 10, "noise: any group"


def _by_squared_correlation(grams: Any, targets: np.ndarray, lasso: float, ridge: float, out: np.ndarray) -> None:
    out[:] = targets


def _unmerged(correlations: Any, communities: Sequence[np.ndarray], *_: object, **__: object) -> list[Group]:
    return [Group.principal(correlations, nodes) for nodes in communities if len(nodes) > 1]


def _is_large_enough(evidence: Any, correlations: Any, group: Group, *_: object, **__: object) -> bool:
    return group.size >= FEWEST_MEMBERS


def _only_rotated(found: Found, _: None) -> tuple[list[list[Group]], int]:
    """As many groups as the search found, or as the rank allows."""
    return [rotated_groups(found.communities.searched, len(found.groups)) if found.groups else []], 0


def _signed_graph(correlations: Any, freedom: float, runner: Any, *_: object) -> Graph:
    return regression_graph(correlations, freedom, runner)


_NO_POOLING = {"search.find_weak_groups": lambda *_: []}
VARIANTS: dict[str, Replacements] = {
    "All": {},
    "No damping": {"graph.damped": lambda correlations, *_: correlations},
    "Plain neighbours, by r squared": {"graph.elastic_nets": _by_squared_correlation},
    "No choice of resolution by purity": {"communities._PURITY_PER_DOUBLING": 1e9},
    "No splitting": {"proposals.split_communities": lambda correlations, partitions, _: split_by(partitions[0])},
    "No joining": {"proposals.merged": _unmerged},
    "Nothing refused for adding too little": {"criterion._explained": lambda *_: 0.0},
    "Only cohesive communities": {"criterion._LEAST_NEW_SHARE": 1.01, "criterion._LEAST_NEW_SHARE_IN_COUNTS": 1.01},
    "No large rotated factors": {"search.large_factors": lambda *_: []},
    "No rival rotation": {"search._with_rotated": lambda communities, groups, _: groups},
    "No settling of members": {"search.settled": lambda correlations, groups, *_: list(groups)},
    "No overlaps": {"search.overlapping": lambda searched, groups: (groups, groups)},
    "No yea-saying": {"background.yea_saying": lambda *_: None},
    "No pooling": _NO_POOLING,
    # Only the test of evidence ends the pooling, so they go together.
    "No pooling or evidence test": _NO_POOLING | {"evidence.Evidence.is_real": _is_large_enough},
    "Rotation alone, at the same number": {"fit._levels_with": _only_rotated},
}
#: These act on counts alone, so the known groups do not show them.
VARIANTS_FOR_COUNTS: dict[str, Replacements] = {
    "Signed edges": {"proposals.regression_graph": _signed_graph},
    "No factors for populations": {"search.population_factors": lambda *_: []},
    "Traces of size kept": {"search.are_left_by_sizes": lambda searched, groups: np.zeros(len(groups), dtype=bool)},
}
# The reproducibility changes no group, and takes much of the time.
_ALWAYS: Replacements = {"fit.reproducibility": lambda searched, groups, *_: np.zeros(len(groups))}


def stages(setting: Setting) -> Rows:
    """The mean adjusted agreement in each family. Some stages are there for the simulated ones that follow them."""
    tables = [*known_tables(setting), *(each for each in _simulated(setting) if setting.includes(each.family))]
    for title, replacements in VARIANTS.items():
        if not setting.runs(title):
            continue
        scores = defaultdict(list)
        for known in tables:
            with _replaced(_ALWAYS | replacements):
                found = fitted(known.X).supports_
            scores[known.family].append(_score(found, known))
        yield {"Stages": title} | {family: f"{np.mean(each):.3f}" for family, each in scores.items()}


def _score(found: list[np.ndarray], known: Known) -> float:
    """A group of all the variables is found by any draw of its size, so chance cannot be allowed for there."""
    if not known.groups:
        return bool(found)
    if len(known.groups[0]) == known.X.shape[1]:
        return agreement(found, known.groups)
    return adjusted_agreement(found, known.groups, known.X.shape[1])


@contextmanager
def _replaced(replacements: Replacements) -> Iterator[None]:
    """A name that is gone raises AttributeError, so a stage cannot stay on unnoticed."""
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(patch(f"qspca._factors.{name}", replacement))
        yield


def _simulated(setting: Setting) -> Iterator[Known]:
    rng = generator(setting, "stages")
    for _ in range(_SIMULATED_TABLES):
        X, (spike,) = make_spiked(400, 800, 20, 2.0, random_state=rng)
        yield Known("", "one weak group", X, [set(np.flatnonzero(spike))])

        X = rng.standard_normal((600, 60)) + 0.85 * rng.standard_normal((600, 1))
        yield Known("", "one scale of 60", X, [set(range(60))])

        X = rng.standard_normal((20, 600))
        X[:, :300] += 5 * np.repeat(rng.standard_normal((20, 30)), 10, axis=1)
        yield Known("", "30 modules in 20 rows", X, [set(range(start, start + 10)) for start in range(0, 300, 10)])

        groups, X = [set(range(start, start + 15)) for start in range(0, 48, 12)], rng.standard_normal((400, 100))
        for group in groups:
            X[:, list(group)] += rng.standard_normal((400, 1))
        yield Known("", "overlapping groups", X, groups)

        yield Known("", _NOISE, rng.lognormal(size=(24, 1000)), [])
