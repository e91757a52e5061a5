"""From prepared data to factors: the stages in their order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared
from qspca._factors.all_rows import completed, halves_of, part_to_search
from qspca._factors.background import search_beneath, search_beside
from qspca._factors.components import Components, Sizes, are_dense, as_components
from qspca._factors.count import so_many_groups
from qspca._factors.graph import NO_EDGES, Edges, signed_edges
from qspca._factors.groups import Group, in_any
from qspca._factors.halves import MANY_ROWS
from qspca._factors.leftover import Leftover, find_leftover
from qspca._factors.levels import MOST_LEVELS, levels_around
from qspca._factors.regressions import WIDEST_THOROUGH, Regressions
from qspca._factors.reproducibility import reproducibility
from qspca._factors.rotated import rotated_groups
from qspca._factors.rows import sampled
from qspca._factors.search import Found
from qspca._factors.searched import Searched, in_common_layout
from qspca._runtime.runner import Runner
from qspca._spectrum.background import find_background, without_directions
from qspca.solvers._black_box import Solver
from qspca.solvers._contract import GramSolver


@dataclass(frozen=True)
class Request:
    #: None to choose it.
    count: int | None
    sizes: Sizes
    solver: Solver
    nonnegative: bool
    thorough: bool


class Level(NamedTuple):
    #: Of each group, the strongest first.
    members: list[Indices]
    reproducibility: Floats


class Factors(NamedTuple):
    #: The data with their background set aside.
    prepared: Prepared
    components: Components
    #: From coarse to fine, and the place of the `components` among them.
    levels: list[Level]
    fitted_level: int
    regressions: Regressions
    dense: Mask
    #: Which factors stand out from chance.
    real: Mask
    #: Of variables that belong together, and to no group.
    pairs: list[Indices]
    #: Whether only some pairs of variables were looked at.
    is_screened: bool
    #: In how many of the rows the groups were sought.
    n_searched_rows: int
    #: Of the regression graph.
    edges: Edges
    #: Whether the background is yea-saying.
    has_yea_saying: bool
    leftover: Leftover
    #: What the rows are worth for a typical pair of variables.
    freedom: float
    #: Which factors are known to be spread over many rows.
    spread: Mask


def fit_factors(prepared: Prepared, request: Request, rng: np.random.Generator, runner: Runner) -> Factors:
    """The seed draws the halves for the reproducibility, and has no part in the groups."""
    searched, found = _search(prepared, request, runner)
    levels, place = _levels_with(found, request.count)
    if (halves := halves_of(searched, found, levels, may_grow=request.sizes is not None)) is not None:
        searched = halves.recalled()
    components = as_components(searched, levels[place], request.sizes, request.nonnegative)
    is_broad = [any(levels[place][i] is each for each in found.broad) for i in components.places]
    dense = are_dense(searched, components.groups, is_broad)
    real = np.ones(len(components.groups), dtype=bool)
    if request.count is not None:
        real[:] = [_is_real(found, levels[place][i]) for i in components.places]
    # Each level is listed as a fit of that many factors would give it.
    size = None if isinstance(request.sizes, tuple) else request.sizes
    levels = [
        components.groups if i == place else as_components(searched, groups, size, request.nonnegative).groups
        for i, groups in enumerate(levels)
    ]
    listed = [group for groups in levels for group in groups]
    figures = reproducibility(searched, listed, rng) if halves is None else halves.reproducibility(listed)
    by_level = np.split(figures, np.cumsum([len(groups) for groups in levels])[:-1])
    is_placed = in_any([*found.groups, *found.further], len(searched.varying))
    return Factors(
        without_directions(prepared, searched.prepared.background),
        components,
        [Level([each.members for each in groups], part) for groups, part in zip(levels, by_level, strict=True)],
        place,
        searched.regressions,
        dense,
        real,
        [pair for pair in found.pairs if not is_placed[pair].any()] if request.count is None else [],
        searched.is_screened,
        found.communities.searched.correlations.n_samples,
        NO_EDGES if found.communities.linked is None else signed_edges(found.communities.linked.graph),
        found.has_yea_saying,
        # A number that was asked for leaves the rest out on purpose.
        find_leftover(found.communities.searched, found.groups if request.count is None else []),
        searched.freedom,
        np.zeros(len(real), dtype=bool) if halves is None else halves.rows_carrying(components.groups) > MANY_ROWS,
    )


def refit_factors(prepared: Prepared, request: Request, count: int, runner: Runner) -> Floats:
    """The loadings of about `count` factors in resampled rows, found the way that those of all the rows were."""
    searched, found = _search(prepared, request, runner)
    levels, place = _levels_with(found, request.count)
    groups = levels[place]
    if request.count is None:
        groups = min(levels, key=lambda groups: abs(len(groups) - count))
        if len(groups) < count <= prepared.degrees_of_freedom / 2:
            groups = groups + rotated_groups(searched, count - len(groups), groups)
    return as_components(searched, groups, request.sizes, request.nonnegative).loadings


def _search(prepared: Prepared, request: Request, runner: Runner) -> tuple[Searched, Found]:
    """All the rows with their background aside, and the groups.

    A number of broad factors is set aside as asked; those that ``"auto"`` nominates must prove to be background.
    """
    sample = sampled(prepared, runner)
    common = in_common_layout(prepared, sample, runner)
    is_screened = not request.thorough and prepared.covariance.n_features > WIDEST_THOROUGH
    is_screened &= isinstance(request.solver, GramSolver)
    whole = Searched(common, common if sample is prepared else sample, request.solver, is_screened, runner)
    part = part_to_search(whole)
    broad, _, leading = find_background(replace(part.prepared, filled=None), fewest_variables=0)
    part = replace(part, leading=leading)
    is_auto = prepared.preprocessing.background == "auto"
    found = search_beside(part, broad) if is_auto else search_beneath(part, broad)
    searched = found.communities.searched
    if part.prepared is not whole.prepared:
        searched = replace(whole.without(searched.prepared.background), known_regressions=searched.regressions)
    return searched, completed(searched, found)


def _is_real(found: Found, group: Group) -> bool:
    searched = found.communities.searched
    return any(group is each for each in found.further) or searched.evidence.is_real(searched.correlations, group)


def _levels_with(found: Found, count: int | None) -> tuple[list[list[Group]], int]:
    """The levels, and the place of the one with `count` groups. If there is none, it is added."""
    levels, place = levels_around(found)
    if found.further:
        levels = [[*groups, *found.further] for groups in levels or [[]]]
    counts = [len(groups) for groups in levels]
    if count is None:
        return levels or [[]], place
    if count in counts:
        return levels, counts.index(count)
    if len(levels) == MOST_LEVELS:
        del levels[int(np.abs(np.log(np.array(counts) / count)).argmin())]
    place = sum(len(groups) < count for groups in levels)
    further = list(found.further[: max(count - len(found.groups), 0)])
    others = so_many_groups(found.communities.searched, found, count - len(further)) if count > len(further) else []
    return [*levels[:place], others + further, *levels[place:]], place
