"""Components that owe their variance to one row, or to a few.

This is the one check that takes the scores of all the rows, since an excerpt would miss the very row it looks for.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import betainc, comb

from qspca._arrays import Floats, Indices, Mask
from qspca._covariance import Prepared
from qspca._errors import Note
from qspca._preprocessing.robust import KEPT_RANK
from qspca._runtime.runner import Runner
from qspca._table import Data

_DOMINANT_SHARE = 0.5
# "A few" is at most five rows, and at most one row in twenty: two of twelve samples may be a whole treatment.
_MOST_ROWS, _ROWS_PER_FEW = 5, 20
# Among few rows, one can hold most of the variance by chance; normal scores are flagged about this often.
_LEVEL = 0.01


def dominant_row_notes(
    scores: Floats, describe: Callable[[int], str], robust: bool = False, weights: Floats | None = None
) -> Iterator[Note]:
    """A warning for each component that a few rows carry, from the scores of all the rows."""
    centered = _deviations(scores, weights)
    return _notes(centered, np.sum(centered**2, axis=0), len(scores), describe, robust)


def training_notes(prepared: Prepared, components: Floats, runner: Runner) -> Iterator[Note]:
    """The same for the rows of a fit. A stream is read again."""
    if not len(components) or not (prepared.data.has_rows or prepared.data.is_stream):
        return iter(())
    index = prepared.data.index

    def describe(row: int) -> str:
        return f"Row index {row}" if index is None else f"Row {str(index[row])!r}"

    scores, weights = prepared.scores(components, runner), _weights_of_every_row(prepared)
    return dominant_row_notes(scores, describe, prepared.preprocessing.robust, weights)


def are_carried_by_few_rows(prepared: Prepared, components: Floats, runner: Runner) -> Mask:
    """For each component. Judged on all the rows; after `partial_fit`, on the sample that is left of them."""
    if not len(components) or not prepared.n_rows_at_hand:
        return np.zeros(len(components), dtype=bool)
    if prepared.reservoir is not None and prepared.sample is not None:
        prepared = replace(prepared, data=prepared.sample)
    scores = _deviations(prepared.scores(components, runner), _weights_of_every_row(prepared))
    return np.array([len(carrying_rows(score, score @ score, len(score))) > 0 for score in scores.T])


def _weights_of_every_row(prepared: Prepared) -> Floats | None:
    if prepared.data.is_stream and prepared.preprocessing.weights is not None:
        return prepared.worth_of_every_row().weights
    return prepared.data.weights


def _deviations(scores: Floats, weights: Floats | None) -> Floats:
    """From the mean, as a new array whose squares are the rows' parts of the variance."""
    deviations = scores - np.average(scores, axis=0, weights=weights) if scores.size else scores
    return deviations if weights is None else deviations * np.sqrt(weights)[:, None]


def batch_notes(prepared: Prepared, batch: Data, components: Floats, runner: Runner) -> Iterator[Note]:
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
    if prepared.preprocessing.weights is not None and (tally := prepared.weight_tally) is not None:
        parts = [prepared.sample.take_rows(np.flatnonzero(is_earlier)), *batch.tables()]
        weights = np.concatenate([np.asarray(part.given_weights) for part in parts])
        scores *= np.sqrt(weights * n / (tally.counts @ tally.sizes))[:, None]
    squares = n * np.einsum("rd,rd->r", prepared.for_regression.times(components), components)
    return _notes(scores, squares, n, lambda row: f"Row index {positions[row]}", prepared.preprocessing.robust)


def _notes(scores: Floats, squares: Floats, n: int, describe: Callable[[int], str], robust: bool) -> Iterator[Note]:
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
        yield Note("few_rows", f"{who} alone {'account' if others else 'accounts'} for {share}", f"{cure}.", True)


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
