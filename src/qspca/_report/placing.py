"""Places for the nodes of a graph whose groups are known: a disc for each group, and a force layout within it.

One force layout of the whole graph tangles beyond some hundreds of nodes, and its cost grows as their square. Here no
two groups overlap, and no two nodes, at any size. The unit of length is the usual distance between two nodes.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from qspca._arrays import Floats, Indices

# Width over height of the page's frame, and how far a map that is rounder is drawn out toward it.
_ASPECT, _MOST_STRETCH = 2.1, 1.4
# A disc has this many slots for each node, so that its parts can lie apart.
_SLOTS_PER_NODE = 1.5
# Between two discs: room for a label, which needs a share of the whole map's size however many nodes it has.
_LEAST_GAP, _GAP_SHARE = 0.9, 0.035
# The places tried for a disc are this many across.
_GRID_WIDTH = 240
# A disc is drawn to the few placed ones that it is most tied to, and to the middle, which keeps the map compact.
_MOST_TIES, _PULL_TO_MIDDLE = 4, 2.0
# From a start in the plane of the slowest eigenvectors, more steps change little.
_STEPS = 40
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


class Places(NamedTuple):
    nodes: Floats
    #: Of each group's disc.
    centres: Floats
    radii: Floats


def place(weights: sp.csr_array, groups: Indices) -> Places:
    """`weights` is symmetric and not negative. `groups` numbers each node's group from 0, and none is empty."""
    sizes = np.bincount(groups)
    radii = np.sqrt(_SLOTS_PER_NODE * sizes / np.pi)
    membership = sp.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    to_groups = weights @ membership
    centres = _packed(radii, (membership.T @ to_groups).toarray() / np.sqrt(np.outer(sizes, sizes)))
    nodes = np.empty((len(groups), 2))
    for group, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        own = np.flatnonzero(groups == group)
        inside = _by_force(weights[own][:, own].toarray())
        inside = _facing(inside, to_groups[own] @ _unit(centres - centre))
        nodes[own] = centre + _kept_apart(inside, radius)
    return Places(nodes, centres, radii)


def _packed(radii: Floats, ties: Floats) -> Floats:
    """The discs' centres. Each in turn takes the free place that is nearest to those it is tied to."""
    radii = radii + max(_LEAST_GAP, _GAP_SHARE * np.sqrt(np.pi * np.sum(radii**2))) / 2
    # The largest disc keeps the centres of the others out of a circle, and the grid has room for all such circles.
    reach = np.sqrt(np.sum(radii**2)) * 1.5 + 2 * radii.max()
    across = np.linspace(-1, 1, _GRID_WIDTH + 1)
    grid = (reach * (_ASPECT * across[:, None] + 1j * across[::2])).ravel()
    from_middle = np.hypot(grid.real / _ASPECT, grid.imag) ** 2 / reach
    room, centres = np.full(len(grid), np.inf), np.zeros(len(radii), dtype=complex)
    is_placed = np.zeros(len(radii), dtype=bool)
    ties = ties / (np.max(ties - np.diag(ties.diagonal())) or 1.0)
    for _ in radii:
        # Large discs go early, while there is room; so do those that are tied to what is there.
        disc = np.argmax(np.where(is_placed, -1.0, radii * (0.2 + ties[:, is_placed].max(axis=1, initial=0.0))))
        free = np.flatnonzero(room >= min(radii[disc], room.max()))
        cost = _PULL_TO_MIDDLE * from_middle[free]
        for other in np.argsort(-ties[disc] * is_placed, kind="stable")[:_MOST_TIES]:
            cost += ties[disc, other] * is_placed[other] * np.abs(grid[free] - centres[other])
        centres[disc], is_placed[disc] = grid[free[cost.argmin()]], True
        np.minimum(room, np.abs(grid - centres[disc]) - radii[disc], out=room)
    return _widened(centres, radii)


def _widened(centres: np.ndarray, radii: Floats) -> Floats:
    """Complex `centres` as points, with their long axis level and drawn out, as a few discs pack into a round heap."""
    centres = centres * np.exp(-0.5j * np.angle(np.sum((centres - centres.mean()) ** 2)))
    width, height = (np.max(each + radii) - np.min(each - radii) for each in (centres.real, centres.imag))
    return np.column_stack([centres.real * np.clip(_ASPECT * height / width, 1, _MOST_STRETCH), centres.imag])


def _by_force(weights: Floats) -> Floats:
    """Edges pull and all pairs push (Fruchterman and Reingold 1991), with a pull to the middle for loose nodes."""
    n = len(weights)
    weights = weights * (n / (weights.sum() or 1.0))
    places = _sunflower(n)
    if n > 3:
        # A little weight on every pair keeps a loose node from taking an eigenvector to itself.
        joined = weights + 0.1 / n
        root = np.sqrt(joined.sum(axis=1))
        slowest = np.linalg.eigh(joined / np.outer(root, root))[1][:, -3:-1]
        places = 0.1 * places + n / 2 * slowest * np.sign(slowest[np.abs(slowest).argmax(axis=0), [0, 1]])
    for longest_step in np.geomspace(0.2 * np.sqrt(n), 0.02, _STEPS):
        lengths = np.sum(places**2, axis=1)
        squares = np.maximum(lengths[:, None] + lengths - 2 * places @ places.T, 1e-4)
        push = 1 / squares - 2 * weights * np.sqrt(squares)
        np.fill_diagonal(push, 0.0)
        force = places * (push.sum(axis=1, keepdims=True) - 1.5) - push @ places
        places = places + force * (longest_step / np.maximum(np.hypot(*force.T), 1.0))[:, None]
    return places - places.mean(axis=0)


def _facing(places: Floats, pulls: Floats) -> Floats:
    """Turned or mirrored, so that nodes lie on the side of their neighbours in other groups (Procrustes)."""
    left, _, right = np.linalg.svd(places.T @ pulls)
    return places @ left @ right


def _kept_apart(places: Floats, radius: float) -> Floats:
    """Scaled to the disc. If any two are then too close, all move to the nearest slots of an even pattern."""
    slots = _sunflower(round(_SLOTS_PER_NODE * len(places)))
    places = places * ((radius - 0.3) / (np.hypot(*places.T).max() or 1.0))
    apart = np.hypot(*(places[:, None] - places).T)
    if np.all(apart[np.triu_indices(len(places), 1)] >= 0.8):
        return places
    places *= np.sqrt(np.mean(slots**2) / (np.mean(places**2) or 1.0))
    return slots[linear_sum_assignment(np.sum((places[:, None] - slots) ** 2, axis=2))[1]]


def _sunflower(count: int) -> Floats:
    """So many points in a disc, each with an area of 1 to itself (Vogel 1979). Few lie on one line, as edges do."""
    steps = np.arange(count)
    angles = _GOLDEN_ANGLE * steps
    return np.sqrt((steps + 0.5) / np.pi)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.hypot(*vectors.T), 1e-12)[:, None]
