"""The running sums behind `partial_fit`."""

from copy import deepcopy
from dataclasses import dataclass

from qspca._covariance import Prepared
from qspca._covariance.from_rows import accumulate
from qspca._covariance.moments import Moments
from qspca._covariance.prepare import prepare_moments
from qspca._errors import InputError
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data


@dataclass(frozen=True, eq=False)
class Batches:
    """What has been seen so far. `columns` describes the first batch, without its values."""

    columns: Data
    preprocessing: Preprocessing
    moments: Moments

    def prepared(self) -> Prepared:
        return prepare_moments(deepcopy(self.moments), self.columns, self.preprocessing)

    @property
    def has_variance(self) -> bool:
        return bool(self.moments.products.diagonal().any())


def with_batch(seen: Batches | None, data: Data, preprocessing: Preprocessing, runner: Runner) -> Batches:
    """New sums; `seen` still stands for the earlier rows."""
    if isinstance(data.values, CovarianceMatrix):
        raise InputError("partial_fit takes rows of data; pass a covariance matrix to fit.")
    if seen is None:
        return Batches(data.with_values(None), preprocessing, accumulate(data, preprocessing, runner))
    if None not in (data.names, seen.columns.names) and data.names != seen.columns.names:
        raise InputError("The columns' names or order differ from the first batch's; give every batch the same ones.")
    if (preprocessing.log1p or data.was_logged) != (seen.preprocessing.log1p or seen.columns.was_logged):
        raise InputError("log1p differs from the earlier batches'; keep it the same, or start a new model.")
    moments = deepcopy(seen.moments).merge(accumulate(data, preprocessing, runner))
    return Batches(seen.columns, preprocessing, moments)
