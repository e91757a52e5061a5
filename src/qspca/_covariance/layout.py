"""The layout that suits a table's shape and the memory budget."""

from typing import NamedTuple

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.base import Covariance
from qspca._covariance.from_columns import scaled_partitions, scaled_sparse, scaled_stream, scaled_variables
from qspca._covariance.from_matrix import checked_matrix
from qspca._covariance.from_rows import accumulate, matrices_of
from qspca._covariance.gram import Gram, outer_product, require_matrices
from qspca._covariance.moments import Moments
from qspca._covariance.ordinal import Items, latent_correlations
from qspca._covariance.stored import all_rows
from qspca._covariance.wide import Wide
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.chunks import has_gaps
from qspca._preprocessing.scale import Scale
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data
from qspca._table.passes import summed
from qspca._table.sample import sample_size
from qspca._table.weights import require_some_weight

# A matrix this small stays in cache. A larger one is slower to multiply by than data with under d / 2 rows.
_CACHED_FEATURES = 1000


class Layout(NamedTuple):
    """A covariance, with the scale that it is on and the table that it is of."""

    covariance: Covariance
    scale: Scale
    data: Data
    #: With pairwise cells, the mean-filled covariance.
    filled: Covariance | None = None
    #: Present where the covariance is polychoric.
    items: Items | None = None


def choose_layout(data: Data, steps: Steps, runner: Runner, store: bool = True) -> Layout:
    """The covariance of the rows after the fitted `steps`. `store` is that of `prepare`."""
    return _polychoric(data, steps, runner) if steps.options.ordinal else _pearson(data, steps, runner, store)


def _polychoric(data: Data, steps: Steps, runner: Runner) -> Layout:
    """The scale stays that of the answers, from which the scores are computed."""
    data = data.in_memory("ordinal", "pass the whole table, or leave ordinal off")
    answers = _pearson(data, steps, runner, store=False)
    matrix, items = latent_correlations(data, steps, answers.covariance.diagonal > 0)
    return Layout(Gram(matrix, answers.covariance.n_samples), answers.scale, data, items=items)


def _pearson(data: Data, steps: Steps, runner: Runner, store: bool) -> Layout:
    if isinstance(data.values, CovarianceMatrix):
        matrix, scale = checked_matrix(data, steps.options)
        return Layout(Gram(matrix, data.values.n_samples), scale, data)
    store = store or data.n_features <= _CACHED_FEATURES
    if _is_summed_by_rows(data, steps.options, store, runner):
        return from_moments(accumulate(data, steps, runner), data, steps)
    if data.has_sparse_pieces and _is_streamed(data, store):
        streamed, scale = scaled_stream(data, steps, runner)
        if not store:
            return Layout(streamed, scale, data)
        return Layout(Gram(np.asarray(all_rows(streamed, np.float64, runner)), streamed.n_samples), scale, data)
    if data.is_dask and not store:
        return Layout(*scaled_partitions(data, steps, runner), data)
    if data.is_dask:
        data = data.in_memory("A table with more variables than rows", "use fewer variables, or SparseFactors")
    if not data.has_sparse_pieces:
        variables, scale = scaled_variables(data, steps, runner)
        n = variables.shape[1]
        return Layout(covariance_of(variables, n, runner) if store else Wide(variables, n), scale, data)
    sparse, scale = scaled_sparse(data, steps, runner)
    d = data.n_features
    # Products with data much sparser than their covariance are quicker than with the matrix.
    if store and _gram_fits(d) and (d <= _CACHED_FEATURES or 8 * data.values.nnz > d * d):
        require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
        return Layout(Gram(np.asarray(all_rows(sparse, np.float64, runner)), sparse.n_samples), scale, data)
    return Layout(sparse, scale, data)


def from_moments(moments: Moments, data: Data, steps: Steps) -> Layout:
    """For rows already summed. `moments` is used up."""
    if n := moments.n_samples:
        require_some_weight(moments.total_weight, data.weight_name)
    matrix, filled, scale = matrices_of(moments, steps)
    return Layout(Gram(matrix, n), scale, data, None if filled is None else Gram(filled, n))


def covariance_of(variables: Floats, n_samples: int, runner: Runner) -> Covariance:
    """``variables @ variables.T``, stored if that fits and pays."""
    d, length = variables.shape
    if _gram_fits(d) and (2 * length > d or d <= _CACHED_FEATURES):
        require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
        return Gram(outer_product(variables, runner), n_samples)
    return Wide(variables, n_samples)


def _is_streamed(data: Data, store: bool) -> bool:
    """Whether to make no copy of a sparse table: it is long and needs few passes, or it is a file beyond memory."""
    n, d = data.values.shape
    if data.is_on_disk and 24 * data.values.nnz > memory.limit():
        return True
    return n > sample_size(d) and (not store or (data.is_on_disk and _gram_fits(d)))


def _gram_fits(n_features: int) -> bool:
    return 8 * n_features**2 <= memory.budget() / 2


def _is_summed_by_rows(data: Data, preprocessing: Preprocessing, store: bool, runner: Runner) -> bool:
    """Whether to build d x d in one pass, which needs no copy of the data."""
    if not data.has_rows:
        return True
    if preprocessing.missing == "pairwise" and summed(data, _piece_has_gaps, runner):
        return True
    n, d = data.values.shape
    if data.is_dask and (not store or d <= _CACHED_FEATURES):
        return store and (n > d or _gram_fits(d))
    return not (data.is_sparse or data.is_on_disk) and (n > d or (store and 2 * n > d and _gram_fits(d)))


def _piece_has_gaps(piece: Data) -> bool:
    return has_gaps(piece.values)
