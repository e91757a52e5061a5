"""What to tell the user where the factors are not what the parameters would lead one to expect."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Mask
from qspca._errors import listing
from qspca._factors.fit import Factors, Request
from qspca._factors.linked import least_link
from qspca._factors.regressions import WIDEST_THOROUGH
from qspca._text import counted

NOTHING_FOUND = "no group of three or more variables stands out from noise"
# Below this, the 95% interval of a correlation of 0.5 is wider than 0.55.
_FEW_ROWS = 30


def factor_notes(found: Factors, request: Request, few_rows: Mask) -> Iterator[str]:
    """A sentence or two for each matter. Factors are counted from 1, as in the terminal."""
    prepared, sizes_found = found.prepared, [group.size for group in found.components.groups]
    if not sizes_found:
        n_background = len(prepared.background)
        beyond = f"beyond {counted(n_background, 'broad factor')}, " if n_background else ""
        yield f"No factor was found: {beyond}{NOTHING_FOUND}."
    if found.pairs:
        names = prepared.data.names or [f"x{j}" for j in range(prepared.data.n_features)]
        pairs = listing([f"{names[first]} with {names[second]}" for first, second in found.pairs], 10)
        yield (
            f"Some pairs of variables go together but are in no group, as a group has at least three members: {pairs}. "
            "For a score, average each pair."
        )
    if (n_rows := prepared.effective_rows) < _FEW_ROWS:
        rows = (
            f"With only {counted(n_rows, 'row')}"
            if n_rows == prepared.covariance.n_samples
            else f"With rows worth {n_rows}"
        )
        least = least_link(int(np.count_nonzero(prepared.variances)), prepared.effective_freedom)
        yield (
            f"{rows}, chance alone gives correlations of {least:.2f} here, so only tight groups can show. "
            "Variables that merely respond to the same samples come out as one group, and the lists of members are "
            "rough; confirm them in other data."
        )
    if len(dense := np.flatnonzero(found.dense) + 1):
        yield (
            f"Factor {listing(dense.tolist())} ({len(dense)} of {len(found.dense)}) has no sharp edge: it is spread "
            "over the table, and its members are only its leading variables."
        )
    if len(doubtful := np.flatnonzero(~found.real) + 1):
        yield (
            f"Factor {listing(doubtful.tolist())} ({len(doubtful)} of {len(found.real)}) cannot be told from chance as "
            "a group of three or more variables; n_components='auto' keeps only those that can."
        )
    if len(carried := np.flatnonzero(few_rows) + 1):
        yield (
            f"A few rows carry factor {listing(carried.tolist())} ({len(carried)} of {len(few_rows)}); look at the "
            "scores to tell a rare group from an error."
        )
    sizes = request.sizes if isinstance(request.sizes, tuple) else [request.sizes] * len(sizes_found)
    for number, (k, asked) in enumerate(zip(sizes_found, sizes, strict=False), 1):
        if asked is not None and k < asked:
            yield f"Factor {number} has {k} variables instead of {asked}, as no other can load on it."
    if sizes_found and request.count is None and not prepared.n_rows_at_hand:
        yield (
            "A covariance matrix shows no outliers or skew, so the factors were told from chance as for normal data; "
            "if the data are far from normal, fit the rows."
        )
    if found.is_screened:
        is_sampled = found.n_searched_rows < prepared.covariance.n_samples
        sample = f", in a sample of {found.n_searched_rows:,} rows" if is_sampled else ""
        yield (
            f"With over {WIDEST_THOROUGH:,} variables, each was regressed only on some hundreds that "
            f"resemble it{sample}, so a small, weak group may be missed; thorough=True (--thorough) looks at all pairs."
        )
