"""Fitted components applied to new rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Covariance, Prepared, prepare
from qspca._errors import InputError, listing, warn
from qspca._preprocessing import Preprocessing
from qspca._runtime.runner import Runner
from qspca._table import Data, as_data
from qspca._table.data import dense_copy


def check_width(data: Data, n_features: int, estimator: str = "the model") -> None:
    if data.n_features != n_features:
        raise InputError(
            f"X has {data.n_features} features, but {estimator} is expecting {n_features} features as input; "
            "give the columns of the fit."
        )


@dataclass(frozen=True, eq=False)
class Projection:
    components: Floats
    mean: Floats
    scale: Floats
    names: tuple[str, ...] | None
    preprocessing: Preprocessing
    #: Whether the training table had log1p applied when it was read.
    read_logged: bool
    estimator: str

    def scores(self, X: Any) -> Floats:
        data, used = as_data(X, self.names), np.flatnonzero(self.components.any(axis=0))
        parts = [self._project(cells, used) for cells in self._scaled(data, used)]
        return np.concatenate(parts) if parts else np.empty((0, len(self.components)))

    def explained_share(self, X: Any) -> float:
        """The adjusted variance of the scores over the total, both about the training mean."""
        data, every, total = as_data(X, self.names), np.arange(len(self.mean)), 0.0
        root: Any = np.zeros((0, len(self.components)))
        for cells in self._scaled(data, every):
            total += np.nansum(cells**2)
            root = np.linalg.qr(np.vstack([root, self._project(cells, every)]), mode="r")
        return float(np.sum(root.diagonal() ** 2) / total) if total else 0.0

    def reconstruct(self, scores: Floats) -> Floats:
        """The rows closest to the training mean that have these scores."""
        rows = scores @ np.linalg.pinv(self.components).T * self.scale + self.mean
        return np.expm1(rows) if self.preprocessing.log1p else rows

    def covariance(self, X: Any, runner: Runner) -> Covariance:
        """Of data with the columns of the fit, preprocessed in the same way."""
        return self.prepared(X, runner).covariance

    def prepared(self, X: Any, runner: Runner, store: bool = True) -> Prepared:
        """X under the model's options, with the steps fitted to X and the background still in it."""
        data = as_data(X, self.names)
        every = np.arange(len(self.mean))
        if data.n_features != len(every) or not np.array_equal(self._places(data, every), every):
            raise InputError("The columns differ from those of the fit; give the same ones, in the same order.")
        return prepare(data, self._preprocessing_for(data), runner, store)

    def _project(self, cells: Floats, columns: Indices) -> Floats:
        loadings, absent = self.components[:, columns].T, np.isnan(cells)
        scores = np.where(absent, 0.0, cells) @ loadings
        if self.preprocessing.missing == "pairwise" and absent.any():
            # Least squares on the observed cells: filling in the mean would shrink the score.
            seen = ~absent @ loadings**2
            scores /= np.where(seen > 0, seen, 1.0)
        return scores

    def _scaled(self, data: Data, wanted: Indices) -> Iterator[Floats]:
        """Chunks of the model's variables `wanted`, on the analysis scale."""
        places, preprocessing = self._places(data, wanted), self._preprocessing_for(data)
        present = places[places >= 0]
        for chunk in data.row_chunks():
            cleaned = preprocessing.cleaned(chunk[:, present])
            if cleaned is None:
                raise preprocessing.refusal(data, present)
            cells: Any = cleaned[:, np.cumsum(places >= 0)[wanted] - 1]
            yield (dense_copy(cells) - self.mean[wanted]) / self.scale[wanted]

    def _places(self, data: Data, wanted: Indices) -> Indices:
        """Where each of the model's variables is in `data`, or -1. Names decide where both sides have them."""
        d = len(self.mean)
        if self.names is None or data.names is None or self.names == data.names:
            check_width(data, d, self.estimator)
            return np.arange(d)
        position = {name: j for j, name in enumerate(data.names)}
        if len(position) < len(data.names) or len(set(self.names)) < d:
            raise InputError("Columns with the same name cannot be matched; give them in the order of the fit.")
        places = np.array([position.get(name, -1) for name in self.names])
        if needed := [repr(self.names[j]) for j in wanted if places[j] < 0]:
            raise InputError(
                f"The data are missing column {listing(needed, 10)}, which the model needs; add or rename."
            )
        if spare := [repr(self.names[j]) for j in np.flatnonzero(places < 0)]:
            warn(f"The data are missing column {listing(spare)}; no component uses them, so the scores are unaffected.")
        return places

    def _preprocessing_for(self, data: Data) -> Preprocessing:
        """The logarithm is applied once, whether the reader or the model was asked for it."""
        if data.read_options is None:
            if self.read_logged:
                warn("The model was fitted on a table read with log1p; these values are taken to have had it applied.")
            return self.preprocessing
        wants_log = self.preprocessing.log1p or self.read_logged
        if data.was_logged and not wants_log:
            raise InputError("The table was read with log1p and the model was fitted without; read it without.")
        return replace(self.preprocessing, log1p=wants_log and not data.was_logged)
