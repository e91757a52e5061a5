"""From the user's input to a covariance, in the layout that suits its shape and the memory budget."""

from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.base import Covariance
from qspca._covariance.from_columns import scaled_partitions, scaled_sparse, scaled_variables
from qspca._covariance.from_matrix import checked_matrix
from qspca._covariance.from_rows import accumulate, matrices_of
from qspca._covariance.gram import Gram, outer_product, require_matrices
from qspca._covariance.moments import Moments
from qspca._covariance.prepared import Prepared
from qspca._covariance.stored import all_rows
from qspca._covariance.wide import Wide
from qspca._errors import InputError, warn
from qspca._preprocessing import Preprocessing, Steps, fit_steps
from qspca._preprocessing.checks import naming_bad_columns
from qspca._preprocessing.chunks import has_gaps
from qspca._preprocessing.hints import covariance_hints
from qspca._preprocessing.scale import Scale
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data, as_data
from qspca._table.passes import summed

# A matrix this small stays in cache. A larger one is slower to multiply by than data with under d / 2 rows.
_CACHED_FEATURES = 1000


def prepare(X: Any, preprocessing: Preprocessing, runner: Runner, store: bool = True) -> Prepared:
    """Preprocess X, tell the user what that left out, and refuse data that hold nothing to analyse.

    `store` is for callers that will read all pairs of variables. Without it, d x d is formed only where it is
    small, where it is the smaller form of a tall dense table, or where there is no other way: for a stream and
    for pairwise cells.
    """
    data = as_data(X, covariates=preprocessing.adjust)
    for hint in covariance_hints(data):
        warn(hint)
    prepared = usable(lay_out(data, preprocessing, runner, store))
    for note in prepared.steps.notes:
        warn(note)
    return prepared


def lay_out(
    data: Data, preprocessing: Preprocessing, runner: Runner, store: bool = True, steps: Steps | None = None
) -> Prepared:
    """`prepare` without a word, for resampled rows. The steps are fitted to them unless `steps` is given."""
    if isinstance(data.values, CovarianceMatrix):
        matrix, scale = checked_matrix(data, preprocessing)
        return _prepared(Gram(matrix, data.values.n_samples), scale, data, Steps(preprocessing))
    data = as_data(data, covariates=preprocessing.adjust)
    store = store or data.n_features <= _CACHED_FEATURES
    with naming_bad_columns(data, preprocessing):
        steps = steps or fit_steps(data, preprocessing, runner)
        if _is_summed_by_rows(data, preprocessing, store, runner):
            return from_moments(accumulate(data, steps, runner), data, steps)
        covariance: Covariance
        if data.is_dask and not store:
            covariance, scale = scaled_partitions(data, steps, runner)
            return _prepared(covariance, scale, data, steps)
        if data.is_dask:
            data = data.in_memory("A table with more variables than rows", "use fewer variables, or SparseFactors")
        if data.is_sparse:
            covariance, scale = scaled_sparse(data, steps, runner)
            d = data.n_features
            # Products with data much sparser than their covariance are quicker than with the matrix.
            if store and _gram_fits(d) and (d <= _CACHED_FEATURES or 8 * data.values.nnz > d * d):
                require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
                covariance = Gram(np.asarray(all_rows(covariance, np.float64, runner)), covariance.n_samples)
        else:
            variables, scale = scaled_variables(data, steps, runner)
            n = variables.shape[1]
            covariance = covariance_of(variables, n, runner) if store else Wide(variables, n)
        return _prepared(covariance, scale, data, steps)


def from_moments(moments: Moments, data: Data, steps: Steps) -> Prepared:
    """`lay_out` for rows already summed. `moments` is used up."""
    n = moments.n_samples
    matrix, filled, scale = matrices_of(moments, steps)
    return _prepared(Gram(matrix, n), scale, data, steps, None if filled is None else Gram(filled, n))


def usable(prepared: Prepared) -> Prepared:
    """The same, unless there is nothing to analyse."""
    n = prepared.covariance.n_samples
    if n < 2:
        raise InputError(f"The data have {n} sample (n_samples={n}); a variance needs at least 2 rows.")
    if not prepared.covariance.diagonal.any():
        used = [name for name in ("counts", "robust", "adjust") if getattr(prepared.steps, name) is not None]
        after, cure = (f" after {' and '.join(used)}", ", or turn that off") if used else ("", "")
        raise InputError(
            f"Every variable is constant (or zero){after}, so there is no variance to explain; check the data{cure}."
        )
    return prepared


def covariance_of(variables: Floats, n_samples: int, runner: Runner) -> Covariance:
    """``variables @ variables.T``, stored if that fits and pays."""
    d, length = variables.shape
    if _gram_fits(d) and (2 * length > d or d <= _CACHED_FEATURES):
        require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
        return Gram(outer_product(variables, runner), n_samples)
    return Wide(variables, n_samples)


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
    return not data.is_sparse and (n > d or (store and 2 * n > d and _gram_fits(d)))


def _piece_has_gaps(piece: Data) -> bool:
    return has_gaps(piece.values)


def _prepared(
    covariance: Covariance, scale: Scale, data: Data, steps: Steps, filled: Covariance | None = None
) -> Prepared:
    """A `Prepared` that remembers its layout if that keeps the rows."""
    row_layout = None if isinstance(covariance, Gram) else covariance
    return Prepared(
        covariance, scale.mean, scale.scale, data, steps.options, filled, steps=steps, row_layout=row_layout
    )
