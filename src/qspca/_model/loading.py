"""From a model file to an estimator."""

import os
from typing import Any

from qspca._errors import InputError
from qspca._model import storage
from qspca._model.base import SparseEstimator


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model written by ``save`` or by a command's ``--out``. The file holds data only, never code.

    Returns
    -------
    SparsePCA or SparseFactors
        Fitted, as it was saved.
    """
    name, parameters, fitted = storage.read(path)
    estimators: dict[str, Any] = {each.__name__: each for each in SparseEstimator.__subclasses__()}
    if name not in estimators:
        raise InputError(f"The file holds a {name!r} model, which this release does not know; upgrade qspca.")
    model = estimators[name](**parameters)
    model.__dict__.update(fitted)
    return model
