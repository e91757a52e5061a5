"""Components that owe their variance to one row, or to a few."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import betainc, comb

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._preprocessing.robust import KEPT_RANK
from qspca._runtime.runner import Runner
from qspca._table import Data

_DOMINANT_SHARE = 0.5
# "A few" is at most five rows, and at most one row in twenty: two of twelve samples may be a whole treatment.
_MOST_ROWS, _ROWS_PER_FEW = 5, 20
# Among few rows, one can hold most of the variance by chance; normal scores are flagged about this often.
_LEVEL = 0.01


def dominant_row_notes(scores: Floats, describe: Callable[[int], str], robust: bool = False) -> Iterator[str]:
    """A warning for each component that a few rows carry, from the scores of all the rows."""
    centered = scores - scores.mean(axis=0) if len(scores) else scores
    return _notes(centered, np.sum(centered**2, axis=0), len(scores), describe, robust)


def training_notes(prepared: Prepared, components: Floats, runner: Runner) -> Iterator[str]:
    """The same for the rows of a fit. A stream is read again."""
    if not len(components) or not (prepared.data.has_rows or prepared.data.is_stream):
        return iter(())
    index = prepared.data.index

    def describe(row: int) -> str:
        return f"Row index {row}" if index is None else f"Row {str(index[row])!r}"

    return dominant_row_notes(prepared.scores(components, runner), describe, prepared.preprocessing.robust)


def batch_notes(prepared: Prepared, batch: Data, components: Floats, runner: Runner) -> Iterator[str]:
    """The same after `partial_fit`, whose rows are gone but for the sample and the last batch.

    A wild row is caught even if the sample misses it, since its share is greatest when its batch arrives.
    """
    if not len(components) or prepared.reservoir is None or prepared.sample is None:
        return iter(())
    n, sampled = prepared.covariance.n_samples, prepared.reservoir.positions
    earlier, last = (replace(prepared, data=rows).scores(components, runner) for rows in (prepared.sample, batch))
    is_earlier = sampled < n - len(last)
    positions = np.concatenate([sampled[is_earlier], np.arange(n - len(last), n)])
    scores = np.vstack([earlier[is_earlier], last])
    squares = n * np.einsum("rd,rd->r", prepared.for_regression.times(components), components)
    return _notes(scores, squares, n, lambda row: f"Row index {positions[row]}", prepared.preprocessing.robust)


def _notes(scores: Floats, squares: Floats, n: int, describe: Callable[[int], str], robust: bool) -> Iterator[str]:
    """`scores` are centred, and of some of the `n` rows; `squares` are their sums of squares over all."""
    for number, (column, total) in enumerate(zip(scores.T, squares, strict=True), 1):
        rows = carrying_rows(column, total, n)
        if not len(rows):
            continue
        share = f"{min(np.sum(column[rows] ** 2) / total, 1):.0%} of component {number}'s variance"
        first, *others = (describe(int(row)) for row in rows)
        who = ", ".join([first, *(other[0].lower() + other[1:] for other in others)])
        cure = (
            "check for errors, or fit with robust=True (--robust), under which one row cannot make a component; "
            "counts=True (--counts) sets rarely seen counts aside"
        )
        if robust:
            cure = f"robust keeps what {KEPT_RANK} or more rows share, so check if this is a rare group or an error"
        yield f"{who} alone {'account' if others else 'accounts'} for {share}; {cure}."


def carrying_rows(scores: Floats, total: float, n: int) -> Indices:
    """The fewest rows that hold most of the variance, more than normal scores would give any so many; or none."""
    most = int(np.clip(n // _ROWS_PER_FEW, 1, _MOST_ROWS))
    if n < 3 or not total > 0:
        return np.empty(0, dtype=np.int64)
    order = np.argpartition(-np.abs(scores), most - 1)[:most]
    order = order[np.lexsort((order, -np.abs(scores[order])))]
    for m in range(1, most + 1):
        top = scores[order[:m]]
        # The R^2 of the scores on these rows' indicators is Beta(m / 2, (n - 1 - m) / 2); any m rows might have it.
        unexplained = max(1 - (top @ top + top.sum() ** 2 / (n - m)) / total, 0.0)
        if top @ top > _DOMINANT_SHARE * total and comb(n, m) * betainc((n - 1 - m) / 2, m / 2, unexplained) < _LEVEL:
            return order[:m]
    return order[:0]
