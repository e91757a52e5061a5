"""How input becomes a covariance, in order.

1. Check the input, and take the covariates, the subject and the weights out of the variables (`_table`).
2. Fit the steps that change the cells: counts, log, robust and adjust (`_preprocessing`).
3. Choose the layout that suits the table's shape and the memory budget, and scale the variables (`_covariance`).
4. Look at an excerpt of the rows for what the user should know (`_checks`).
"""

from collections.abc import Collection
from typing import Any

from qspca._checks import with_notes
from qspca._covariance import Prepared
from qspca._covariance.layout import choose_layout
from qspca._covariance.polychoric import MOST_CATEGORIES
from qspca._errors import InputError, warn
from qspca._preprocessing import Preprocessing, Steps, fit_steps
from qspca._preprocessing.checks import naming_bad_columns
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data, Table, as_data
from qspca._table.dask_blocks import ready_for_passes


def prepare(X: Any, preprocessing: Preprocessing, runner: Runner, store: bool = True) -> Prepared:
    """Preprocess X, tell the user what they should know of it, and refuse data that hold nothing to analyse.

    `store` is for callers that will read all pairs of variables. Without it, d x d is formed only where it is
    small, where it is the smaller form of a tall dense table, or where there is no other way: for a stream and
    for pairwise cells.
    """
    prepared = reviewed(lay_out(checked_input(X, preprocessing), preprocessing, runner, store))
    for note in prepared.notes:
        warn(note)
    return prepared


def checked_input(X: Any, preprocessing: Preprocessing, wanted: Collection[str] | None = None) -> Data:
    """X with the columns that the options name among its annotations. `wanted` is that of `as_data`."""
    if preprocessing.sampling and _is_covariance(X):
        option = next(iter(preprocessing.sampling))
        raise InputError(
            f"{option} needs the rows of the data, and this is a covariance matrix; pass the data instead."
        )
    return as_data(X, wanted, preprocessing.annotations, preprocessing.weights)


def lay_out(data: Data, preprocessing: Preprocessing, runner: Runner, store: bool = True) -> Prepared:
    """Fit the steps and choose the layout, without a word: for checked input, and for rows resampled from it."""
    data = ready_for_passes(data, runner.client)
    with naming_bad_columns(data, preprocessing):
        steps = Steps(preprocessing) if _is_covariance(data) else fit_steps(data, preprocessing, runner)
        return Prepared.of(choose_layout(data, steps, runner, store), steps)


def reviewed(prepared: Prepared) -> Prepared:
    """The same data with their `notes`, unless there is nothing to analyse."""
    n = prepared.covariance.n_samples
    if n < 2:
        raise InputError(f"The data have {n} sample (n_samples={n}); a variance needs at least 2 rows.")
    if not prepared.covariance.diagonal.any():
        used = [name for name in ("counts", "robust", "adjust") if getattr(prepared.steps, name) is not None]
        after, cure = (f" after {' and '.join(used)}", ", or turn that off") if used else ("", "")
        raise InputError(
            f"Every variable is constant (or zero){after}, so there is no variance to explain; check the data{cure}."
        )
    _check_sampling(prepared)
    if prepared.items is not None and not prepared.items.is_ordinal[prepared.variances > 0].any():
        raise InputError(
            f"ordinal is for items with at most {MOST_CATEGORIES} categories, and no variable here is one; "
            "leave it off."
        )
    return with_notes(prepared)


def _check_sampling(prepared: Prepared) -> None:
    """Refuse subjects or weights that leave nothing to compare."""
    options = prepared.preprocessing
    if options.sampling and prepared.worth.n_units < 2:
        raise InputError(
            f"The subject {options.subject!r} is the same in every row, so there are no subjects to compare; name the "
            "column that tells them apart, or leave subject out."
        )
    if options.weights is not None and prepared.worth.kish_rows < 2 - 1e-9:
        raise InputError(
            f"One row has most of the weight in {options.weights!r}, so the rows are worth fewer than 2; check that "
            "column, or trim the largest weights."
        )


def _is_covariance(X: Any) -> bool:
    if isinstance(X, Table):
        return X.n_samples is not None
    return isinstance(X.values if isinstance(X, Data) else X, CovarianceMatrix)
