"""The levels around the groups that were found: facets beneath them, and traits above."""

import numpy as np

from qspca._factors.facets import find_facets
from qspca._factors.groups import Group
from qspca._factors.search import Found
from qspca._factors.traits import find_traits

#: More levels than this are neighbours that hardly differ.
MOST_LEVELS = 4


def levels_around(found: Found) -> tuple[list[list[Group]], int]:
    """The levels from coarse to fine, each group within one of the level before; and the place of those `found`."""
    if not found.groups:
        return [], 0
    coarser, finer, finest = find_traits(found), list[list[Group]](), found
    # The first finer level may take the place of a coarser one. Further ones get only the places that are free.
    while not finer or len(coarser) + 1 + len(finer) < MOST_LEVELS:
        if len(facets := find_facets(finest)) == len(finest.groups):
            break
        finer.append(facets)
        finest = found._replace(cores=facets, groups=facets)
    while len(coarser) + 1 + len(finer) > MOST_LEVELS:
        # The top stays, and the level goes that is most like the one beneath it.
        gaps = np.diff(np.log([*map(len, coarser), len(found.groups)]))
        del coarser[1 + int(gaps[1:].argmin())]
    return [*coarser, found.groups, *finer], len(coarser)
