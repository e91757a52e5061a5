"""Builds the covariance matrix in one pass over chunks of rows, wherever they live."""

from functools import partial

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.gram import require_matrices
from qspca._covariance.moments import Moments
from qspca._covariance.pairwise import pairwise_covariance
from qspca._preprocessing import Steps
from qspca._preprocessing.scale import Scale
from qspca._runtime.runner import Runner, spans
from qspca._table.data import Data
from qspca._table.passes import summarize

# Up to here each thread sums its own chunk; beyond, threads share the tiles of one matrix.
_SMALL_MATRIX = 1024


def accumulate(data: Data, steps: Steps, runner: Runner) -> Moments:
    """The sums of squares and products of the rows after `steps`."""
    if steps.options.missing == "error":
        require_matrices(1, data.n_features, "use fewer variables, or allow more memory")
    else:
        cure = "with missing cells, use fewer variables, or missing='mean' on a wide table"
        require_matrices(7 if data.weight_name is None else 9, data.n_features, cure)
    return summarize(data, partial(_sum_pieces, steps), runner)


def _sum_pieces(steps: Steps, data: Data, runner: Runner) -> Moments:
    """The moments of rows that are on this machine."""

    def add(moments: Moments, piece: Data, threads: Runner) -> Moments:
        with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported with the variances
            return moments.add(steps.dense(piece), threads, piece.given_weights)

    d = data.n_features
    total = Moments(d)
    if d > _SMALL_MATRIX:
        for piece in runner.steps(data.pieces(), "Reading rows"):
            add(total, piece, runner)
        return total
    for part in runner.map(lambda piece: add(Moments(d), piece, runner.inner()), data.pieces(), "Reading rows"):
        total = total.merge(part) if total.n_samples else part
    return total


def matrices_of(moments: Moments, steps: Steps) -> tuple[Floats, Floats | None, Scale]:
    """The covariance, its mean-filled twin if it is pairwise, and the scale. `moments` is used up."""
    is_pairwise = steps.options.missing == "pairwise" and not moments.is_complete
    with np.errstate(over="ignore", invalid="ignore"):
        filled = moments.center().products
        matrix = pairwise_covariance(moments, moments.counts) if is_pairwise else filled
    filled /= moments.total_weight or 1.0
    scale = Scale.fitted(moments.shift, matrix.diagonal(), steps)
    uncentered, inverse = moments.shift - scale.mean, 1 / scale.scale
    for each in [filled, matrix] if is_pairwise else [filled]:
        each[scale.is_constant] = each[:, scale.is_constant] = 0.0
        for rows in spans(len(each), 2**18 // len(each)):
            if not steps.options.center:
                each[rows] += np.outer(uncentered[rows], uncentered)
            each[rows] *= np.outer(inverse[rows], inverse)
    return matrix, filled if is_pairwise else None, scale
