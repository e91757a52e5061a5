"""Finds a model's variables among the columns of new data."""

import numpy as np

from qspca._arrays import Indices
from qspca._errors import InputError
from qspca._table import Data

Keys = tuple[str, ...] | None


def check_width(data: Data, n_features: int, estimator: str) -> None:
    """In the words that scikit-learn's checks expect."""
    if data.n_features != n_features:
        raise InputError(
            f"X has {data.n_features} features, but {estimator} is expecting {n_features} features as input; "
            "give the columns of the fit."
        )


def are_same_columns(ours: Keys, theirs: Keys) -> bool:
    """Whether columns go by position: the keys are equal, or one side has none to speak of."""
    if ours is None or theirs is None or ours == theirs:
        return True
    # pandas numbers the columns of an array from 0. Such labels mean something only if the other side uses them.
    return (are_positions(ours) or are_positions(theirs)) and set(ours).isdisjoint(theirs)


def places_by_key(ours: tuple[str, ...], theirs: tuple[str, ...]) -> Indices:
    """Where each of our columns is among theirs, or -1."""
    position = {key: j for j, key in enumerate(theirs)}
    if len(position) < len(theirs) or len(set(ours)) < len(ours):
        raise InputError("Columns with the same name cannot be matched; give them in the order of the fit.")
    return np.array([position.get(key, -1) for key in ours])


def are_positions(keys: tuple[str, ...]) -> bool:
    """Whether the labels are just 0, 1, 2, ..."""
    return all(key == str(j) for j, key in enumerate(keys))
