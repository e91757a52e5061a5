"""From the user's input to a covariance, in the layout that suits its shape and the memory budget."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qspca._arrays import Floats
from qspca._covariance.base import Covariance
from qspca._covariance.from_columns import scaled_sparse, scaled_variables
from qspca._covariance.from_matrix import checked_matrix
from qspca._covariance.from_rows import accumulate, matrices_of
from qspca._covariance.gram import Gram, outer_product, require_matrices
from qspca._covariance.moments import Moments
from qspca._covariance.wide import Wide
from qspca._errors import InputError
from qspca._preprocessing import Preprocessing
from qspca._runtime import memory
from qspca._runtime.runner import Runner
from qspca._table.data import CovarianceMatrix, Data, as_data, dense_copy

# A matrix this small stays in cache. A larger one is slower to multiply by than data with under d / 2 rows.
_CACHED_FEATURES = 1000


@dataclass(frozen=True, eq=False)
class Prepared:
    """The covariance of ``(X - mean) / scale``, and where it came from."""

    covariance: Covariance
    mean: Floats
    scale: Floats
    data: Data
    preprocessing: Preprocessing
    #: With pairwise cells: the mean-filled covariance, since a regression needs a semi-definite one.
    filled: Covariance | None = None
    #: Orthonormal rows B of shape (b, d): `covariance` is that of ``x - (x B') B``.
    background: Floats = field(default_factory=lambda: np.empty((0, 0)))
    #: Of all the variables, before any background was set aside.
    total_variance: float = np.nan

    def __post_init__(self) -> None:
        if not len(self.background):
            object.__setattr__(self, "background", np.empty((0, self.covariance.n_features)))
            object.__setattr__(self, "total_variance", float(self.covariance.diagonal.sum()))

    @property
    def for_regression(self) -> Covariance:
        return self.filled or self.covariance

    @property
    def degrees_of_freedom(self) -> int:
        return self.covariance.n_samples - bool(self.preprocessing.center)

    @property
    def variance_factor(self) -> float:
        """Turns a variance into the one users see: divisor n - 1 as in PCA, but a correlation's scale stays."""
        return 1.0 if self.preprocessing.standardize else self.covariance.n_samples / (self.covariance.n_samples - 1)

    def matrix(self, purpose: str) -> Floats:
        """The preprocessed data in full, with missing cells at their column's mean."""
        values = self.data.in_memory(purpose, "use a built-in solver").values
        memory.require(32 * np.prod(values.shape, dtype=float), purpose, "use a built-in solver")
        cells = dense_copy(values)
        self.preprocessing.clean(cells)
        absent = np.isnan(cells)
        if absent.any():
            cells = np.where(absent, np.nansum(cells, axis=0) / np.maximum((~absent).sum(axis=0), 1), cells)
        return np.asfortranarray((cells - self.mean) / self.scale * (self.covariance.diagonal > 0))


def prepare(X: Any, preprocessing: Preprocessing, runner: Runner, store: bool = True) -> Prepared:
    """Refuses data that hold nothing to analyse. What is prepared already stays, so analyses can share it."""
    return X if isinstance(X, Prepared) else _usable(lay_out(as_data(X), preprocessing, runner))


def unprepared(X: Any, preprocessing: Preprocessing) -> tuple[Data, Preprocessing]:
    """The data and preprocessing that `prepare` would work from."""
    return (X.data, X.preprocessing) if isinstance(X, Prepared) else (as_data(X), preprocessing)


def prepare_moments(moments: Moments, data: Data, preprocessing: Preprocessing) -> Prepared:
    """`prepare` for rows already summed. `moments` is used up."""
    return _usable(_from_moments(moments, data, preprocessing))


def lay_out(data: Data, preprocessing: Preprocessing, runner: Runner) -> Prepared:
    if isinstance(data.values, CovarianceMatrix):
        matrix, mean, scale = checked_matrix(data, preprocessing)
        return Prepared(Gram(matrix, data.values.n_samples), mean, scale, data, preprocessing)
    if _is_summed_by_rows(data, preprocessing):
        return _from_moments(accumulate(data, preprocessing, runner), data, preprocessing)
    data = data.in_memory("A table with more variables than rows", "use fewer variables")
    n, d = data.values.shape
    if not data.is_sparse:
        variables, mean, scale = scaled_variables(data, preprocessing, runner)
        return Prepared(covariance_of(variables, n, runner), mean, scale, data, preprocessing)
    sparse, mean, scale = scaled_sparse(data, preprocessing)
    return Prepared(_stored(sparse, runner) if _gram_fits(d) else sparse, mean, scale, data, preprocessing)


def covariance_of(variables: Floats, n_samples: int, runner: Runner) -> Covariance:
    """``variables @ variables.T``, stored if that fits and pays."""
    d, length = variables.shape
    if _gram_fits(d) and (2 * length > d or d <= _CACHED_FEATURES):
        require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
        return Gram(outer_product(variables, runner), n_samples)
    return Wide(variables, n_samples)


def _gram_fits(n_features: int) -> bool:
    return 8 * n_features**2 <= memory.budget() / 2


def _is_summed_by_rows(data: Data, preprocessing: Preprocessing) -> bool:
    if not data.has_rows:
        return True
    if preprocessing.missing == "pairwise" and (
        data.is_dask or np.isnan(np.sum(data.values.data if data.is_sparse else data.values, dtype=np.float64))
    ):
        return True
    n, d = data.values.shape
    return not data.is_sparse and (n > d or (2 * n > d and _gram_fits(d)))


def _stored(covariance: Covariance, runner: Runner) -> Gram:
    d = covariance.n_features
    require_matrices(1, d, "set a smaller memory budget, so that it is not stored")
    matrix = np.empty((d, d))
    for block, rows in zip(covariance.blocks(), covariance.map_blocks(_rows, runner, "Covariance"), strict=True):
        matrix[block] = rows
    np.fill_diagonal(matrix, covariance.diagonal)
    return Gram(matrix, covariance.n_samples)


def _rows(covariance: Covariance, block: slice) -> Floats:
    return covariance.rows(block)


def _from_moments(moments: Moments, data: Data, preprocessing: Preprocessing) -> Prepared:
    n = moments.n_samples
    matrix, filled, mean, scale = matrices_of(moments, preprocessing)
    return Prepared(Gram(matrix, n), mean, scale, data, preprocessing, None if filled is None else Gram(filled, n))


def _usable(prepared: Prepared) -> Prepared:
    n = prepared.covariance.n_samples
    if n < 2:
        raise InputError(f"The data have {n} sample (n_samples={n}); a variance needs at least 2 rows.")
    if not prepared.covariance.diagonal.any():
        raise InputError("Every variable is constant (or zero), so there is no variance to explain; check the data.")
    return prepared
