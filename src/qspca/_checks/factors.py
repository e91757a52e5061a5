"""What to tell the user where the factors are not what the parameters would lead one to expect."""

from collections.abc import Iterator

import numpy as np

from qspca._arrays import Mask
from qspca._errors import Note, listing
from qspca._factors.fit import Factors, Request
from qspca._factors.linked import least_link
from qspca._factors.regressions import WIDEST_THOROUGH
from qspca._text import counted

NOTHING_FOUND = "no group of three or more variables stands out from noise"
# Below this, the 95% interval of a correlation of 0.5 is wider than 0.55.
_FEW_ROWS = 30


def factor_notes(found: Factors, request: Request, few_rows: Mask) -> Iterator[Note]:
    """A sentence or two for each matter. Factors are counted from 1, as in the terminal."""
    yield from _on_what_is_in_no_group(found)
    yield from _on_the_rows(found, request)
    yield from _on_single_factors(found, request, few_rows)
    yield from _on_screening(found)


def _on_what_is_in_no_group(found: Factors) -> Iterator[Note]:
    prepared = found.prepared

    def name(j: int) -> str:
        return prepared.data.names[j] if prepared.data.names else f"x{j}"

    if not found.components.groups:
        n_background = len(prepared.background)
        beyond = f"beyond {counted(n_background, 'broad factor')}, " if n_background else ""
        yield Note("nothing_found", f"No factor was found: {beyond}{NOTHING_FOUND}.")
    if found.pairs:
        pairs = listing([f"{name(first)} with {name(second)}" for first, second in found.pairs], 10)
        yield Note(
            "pairs",
            f"Some pairs of variables go together but are in no group, as a group has at least three members: {pairs}.",
            "For a score, average each pair.",
        )
    if found.has_yea_saying:
        yield Note(
            "yea_saying",
            "Yea-saying was set aside as background: some people agree with items however they are worded, which had "
            "split a scale into its straight and its reversed items.",
            "If those are different traits that oppose each other, pass background=0 (--background 0).",
            is_serious=True,
        )
    if len(members := found.leftover.members):
        yield Note(
            "residual_component",
            "The groups leave a further component unexplained: beyond their scores, "
            f"{listing([name(j) for j in members], 6)} still go together.",
            "Ask for more factors to see it.",
        )
    if found.leftover.shortfall is not None:
        by_groups, by_pca = found.leftover.shortfall
        yield Note(
            "unexplained_variance",
            f"The groups leave much unexplained: their scores reproduce {by_groups:.0%} of the table, where no more "
            f"principal components than that reproduce {by_pca:.0%}.",
            "Much of the table may be a continuum without clear groups; ask for a number of factors to share it out.",
            is_serious=True,
        )


def _on_the_rows(found: Factors, request: Request) -> Iterator[Note]:
    prepared = found.prepared
    if (n_rows := prepared.effective_rows + round(found.freedom - prepared.effective_freedom)) < _FEW_ROWS:
        is_plain = n_rows == prepared.covariance.n_samples
        rows = f"With only {counted(n_rows, 'row')}" if is_plain else f"With rows worth {n_rows}"
        least = least_link(int(np.count_nonzero(prepared.variances)), found.freedom)
        yield Note(
            "small_study",
            f"{rows}, chance alone gives correlations of {least:.2f} here, so only tight groups can show. "
            "Variables that merely respond to the same samples come out as one group, and the lists of members are "
            "rough",
            "confirm them in other data.",
        )
    if found.components.groups and request.count is None and not prepared.n_rows_at_hand:
        yield Note(
            "taken_as_normal",
            "A covariance matrix shows no outliers or skew, so the factors were told from chance as for normal data",
            "if the data are far from normal, fit the rows.",
        )


def _on_single_factors(found: Factors, request: Request, few_rows: Mask) -> Iterator[Note]:
    def those(flags: Mask) -> str:
        return f"{listing((np.flatnonzero(flags) + 1).tolist())} ({flags.sum()} of {len(flags)})"

    if found.dense.any():
        yield Note(
            "dense",
            f"Factor {those(found.dense)} has no sharp edge: it is spread over the table, and its members are only "
            "its leading variables.",
        )
    if not found.real.all():
        yield Note(
            "like_chance",
            f"Factor {those(~found.real)} cannot be told from chance as a group of three or more variables",
            "n_components='auto' keeps only those that can.",
            is_serious=True,
        )
    if few_rows.any():
        message = f"A few rows carry factor {those(few_rows)}"
        yield Note("few_rows", message, "look at the scores to tell a rare group from an error.")
    groups = found.components.groups
    sizes = request.sizes if isinstance(request.sizes, tuple) else [request.sizes] * len(groups)
    for number, (group, asked) in enumerate(zip(groups, sizes, strict=False), 1):
        if asked is not None and group.size < asked:
            message = f"Factor {number} has {group.size} variables instead of {asked}, as no other can load on it."
            yield Note("fewer_members", message)


def _on_screening(found: Factors) -> Iterator[Note]:
    if found.is_screened:
        is_sampled = found.n_searched_rows < found.prepared.covariance.n_samples
        sample = f", in a sample of {found.n_searched_rows:,} rows" if is_sampled else ""
        yield Note(
            "screened",
            f"With over {WIDEST_THOROUGH:,} variables, each was regressed only on some hundreds that "
            f"resemble it{sample}, so a small, weak group may be missed",
            "thorough=True (--thorough) looks at all pairs.",
        )
