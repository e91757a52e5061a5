"""The groups to confirm, from a model or from sets, and their members among a table's columns."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Indices
from qspca._confirm.syntax import r_name
from qspca._covariance import Prepared
from qspca._errors import InputError, Note, listing, warn
from qspca._factor_model import GivenGroup, groups_of
from qspca._io.small_tables import Reading
from qspca._keys import Key, as_key
from qspca._meaning.enrichment import check_names
from qspca._model import SparseEstimator, SparsePCA
from qspca._model.columns import are_positions, are_same_columns, check_width, places_by_key
from qspca._table import Data


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Groups as the user gave them. A member is a position in `variables`."""

    #: What the result calls each group: a set's name, or a model's number from 0.
    labels: list[Any]
    groups: list[GivenGroup]
    variables: list[str]
    model: SparseEstimator | None = None
    sets: Key | None = None
    #: A row for each pair of members whose errors may correlate, each pair once.
    correlated_errors: Indices = field(default_factory=lambda: np.empty((0, 2), np.intp))

    @classmethod
    def of(cls, given: Any, reading: Reading = None) -> "Hypothesis":
        """From a fitted model, or from a key in any form. `reading` holds the options for a key's file."""
        if not isinstance(given, SparseEstimator):
            return cls._of_key(as_key(given, reading))
        check_is_fitted(given)
        noun = "component" if isinstance(given, SparsePCA) else "factor"
        if not given.n_components_:
            raise InputError(f"The model has no {noun}, so there is nothing to confirm.")
        return cls(list(range(given.n_components_)), groups_of(given.components_, noun), given._variable_names(), given)

    @classmethod
    def _of_key(cls, key: Key) -> "Hypothesis":
        """A key that reverses any member gives every member a sign."""
        position = {name: j for j, name in enumerate(key.variables)}
        groups = []
        for name, members in key.items():
            signs = [-1.0 if (name, member) in key.reversed_members else 1.0 for member in members]
            places = np.array([position[member] for member in members])
            groups.append(GivenGroup(repr(name), places, np.array(signs) if key.reversed_members else None))
        pairs = np.array([[position[name] for name in pair] for pair in key.correlated_errors], np.intp).reshape(-1, 2)
        return cls(list(key), groups, list(position), sets=key, correlated_errors=pairs)

    def among(self, names: Iterable[str]) -> "Hypothesis":
        """With a key read in the light of these column names, which tell ``-a2`` from a column named ``-logP``."""
        if self.sets is None:
            return self
        # A model in lavaan's syntax has the names as R spells them.
        spelt = {name: r_name(name) for name in names}
        counts = Counter(spelt.values())
        return self._of_key(self.sets.among(spelt, {in_r: name for name, in_r in spelt.items() if counts[in_r] == 1}))

    def matched_with(self, data: Data) -> "Hypothesis":
        """`among` the table's columns. This comes before `places`."""
        matched = self.among(self._names_in(data))
        if (key := matched.sets) is not None and key.sign_doubt:
            message = f"The signs in {key.source or 'the key'} are not used, since {key.sign_doubt}"
            warn(Note("key_signs", message, "give each member one sign, 1 or -1.", is_serious=True))
        return matched

    def places(self, data: Data) -> Indices:
        """The column of each of the `variables`, or -1. Tells of those that are absent."""
        if self.model is not None:
            return self._model_places(self.model, data)
        assert self.sets is not None
        names = self._names_in(data)
        check_names(self.sets, names)
        counts, position = Counter(names), {name: j for j, name in enumerate(names)}
        if repeated := [repr(name) for name in self.variables if counts[name] > 1]:
            raise InputError(f"Several columns are named {listing(repeated)}; give each a name of its own.")
        return np.array([position.get(name, -1) for name in self.variables])

    def found_in(self, prepared: Prepared, places: Indices) -> list[GivenGroup]:
        """The groups with the members that are there and vary, as columns of the table."""
        is_usable = (places >= 0) & (prepared.variances[places] > 0)
        return [
            GivenGroup(name, places[members[is_usable[members]]], None if signs is None else signs[is_usable[members]])
            for name, members, signs in self.groups
        ]

    def errors_found_in(self, prepared: Prepared, places: Indices) -> Indices:
        """The `correlated_errors` whose two members are there and vary, as columns of the table."""
        pairs = places[self.correlated_errors]
        return pairs[((pairs >= 0) & (prepared.variances[pairs] > 0)).all(axis=1)]

    def _names_in(self, data: Data) -> list[str]:
        """A key may give columns without names by their positions."""
        is_by_position = all(name.removeprefix("-").isdecimal() for name in self.variables)
        if is_by_position and are_positions(tuple(data.column_keys or ())):
            return [str(j) for j in range(data.n_features)]
        return variable_names(data)

    def _model_places(self, model: SparseEstimator, data: Data) -> Indices:
        keys = model._projection().keys
        if are_same_columns(keys, data.column_keys):
            check_width(data, model.n_features_in_, type(model).__name__)
            return np.arange(data.n_features)
        places = places_by_key(keys or (), data.column_keys or ())
        members = np.flatnonzero(model.components_.any(axis=0))
        absent = [repr(self.variables[j]) for j in members[places[members] < 0]]
        if len(absent) == len(members):
            raise InputError(
                f"No member of the model (such as {listing(absent[:3])}) is a variable of the table (such as "
                f"{data.describe(range(min(3, data.n_features)))}); use the same kind of name in both."
            )
        if absent:
            message = f"{len(absent):,} of the model's {len(members):,} members are not in the table and are left out"
            warn(Note("unmatched_members", f"{message}: {listing(absent)}."))
        return places


def variable_names(data: Data) -> list[str]:
    """The columns' names or other labels; x0, x1, ... where they have none."""
    keys = data.column_keys
    if keys is None or (data.names is None and are_positions(keys)):
        return [f"x{j}" for j in range(data.n_features)]
    return list(keys)
