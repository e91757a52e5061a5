"""Fitted components applied to new rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import tee
from typing import Any

import numpy as np

from qspca._arrays import Floats, Indices
from qspca._covariance import Prepared
from qspca._covariance.with_scores import Scored, scores_and_correlations
from qspca._errors import InputError, Note, listing, warn
from qspca._model.absent import Absence
from qspca._model.columns import Keys, are_same_columns, check_width, places_by_key
from qspca._model.explained import mean_filled_share, pairwise_share
from qspca._model.new_levels import CentredLevels, count_new_levels, new_levels_note
from qspca._model.reproduced import score_weights
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.checks import naming_bad_columns
from qspca._preprocessing.expected import ExpectedRange
from qspca._preprocessing.scoring import Scorer
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data, as_data
from qspca._table.answers import answer_key


@dataclass(frozen=True, eq=False)
class Projection:
    """What a model needs to score rows."""

    components: Floats
    background: Floats
    steps: Steps
    mean: Floats
    scale: Floats
    #: Each variable's root mean square about `mean` in the training rows, or a bound on it.
    deviation: Floats
    n_samples: int
    keys: Keys
    #: Whether the training table had log1p applied when it was read.
    read_logged: bool
    estimator: str
    #: The numbers that the training table's answers in words were given, by column.
    column_codes: Mapping[str, Mapping[str, float | None]]
    #: Whether a covariate's level that the fit did not see is centred on itself, and not refused.
    allows_new_levels: bool = False

    def scores(self, X: Any, runner: Runner, allow_absent: bool = False) -> Floats:
        """Of shape (n, r), from the model's variables that X has."""
        data = self._as_data(X)
        scorer, places = self._scorer(data), self._places(data)
        if (places >= 0).all():
            return self._checked_scores(scorer, data, places, runner)
        absence = Absence(self.components, self.background, self.steps, self.keys or (), places >= 0)
        absence.check(allow_absent)
        for note in absence.notes():
            warn(note)
        return absence.blanked(self._checked_scores(replace(scorer, weights=absence.weights()), data, places, runner))

    def scored(self, X: Any, runner: Runner) -> Scored:
        """From one pass: the scores of the broad factors, then of the components, and each variable's correlations.

        A covariance matrix gives the correlations alone.
        """
        data, weights = self._as_data(X, self.steps.options.weights), score_weights(self.components, self.background)
        if isinstance(data.values, CovarianceMatrix):
            return _scored_matrix(self.prepared(data, runner, store=False), weights / self.scale)
        scorer, places = replace(self._scorer(data), weights=weights), self._places_of_all(data)
        columns = None if self._are_in_order(data, places) else places
        expected = ExpectedRange.of(self.steps, self.mean, self.deviation, self.n_samples).take_columns(scorer.used)
        with naming_bad_columns(data, scorer.steps.options, columns):
            scored = scores_and_correlations(scorer, data, runner, columns, expected)
        for note in expected.notes(scored.far, len(scored.scores), lambda far: data.describe(places[scorer.used[far]])):
            warn(note)
        return scored

    def explained_share(self, X: Any) -> float:
        """The adjusted variance of the scores over the total, both about the training mean."""
        data = self._as_data(X, self.steps.options.weights)
        scorer, places = self._scorer(data), self._places_of_all(data)
        pieces = data.pieces() if self._are_in_order(data, places) else (p.take_columns(places) for p in data.pieces())
        for_cells, for_weights = tee(pieces)
        chunks, row_weights = map(scorer.standardized, for_cells), (piece.given_weights for piece in for_weights)
        share = pairwise_share if scorer.rescales_gaps and len(scorer.used) else mean_filled_share
        with naming_bad_columns(data, scorer.steps.options, places):
            return share(chunks, scorer.weights, row_weights)

    def reconstruct(self, scores: Floats) -> Floats:
        """The rows closest to the training mean that have these scores."""
        rows = scores @ np.linalg.pinv(self._weights()).T * self.scale + self.mean
        return np.expm1(rows) if self.steps.options.takes_log else rows

    def prepared(self, X: Any, runner: Runner, store: bool = True) -> Prepared:
        """X under the model's options, with the steps fitted to X and the background still in it."""
        data = self._as_data(X)
        places = self._places_of_all(data)
        if not self._are_in_order(data, places):
            if not (data.has_rows or data.is_stream):
                raise InputError("The columns differ from those of the fit; give the same ones, in the same order.")
            data = data.take_columns(places)
        return prepare(data, self._options_for(data), runner, store)

    def _as_data(self, X: Any, weights: str | None = None) -> Data:
        data = as_data(X, self.keys, self.steps.options.adjust, weights, self.column_codes)
        for name, codes in (data.read_options or {}).get("column_codes", {}).items():
            own = {answer_key(answer): number for answer, number in self.column_codes.get(name, {}).items()}
            if any(own.get(answer_key(answer), number) != number for answer, number in codes.items()):
                raise InputError(
                    f"The answers in column {name!r} got other numbers than in the fit; read the file with the "
                    "options of the table that was fitted, as in qspca.read(path, **table.options)."
                )
        return data

    def _weights(self) -> Floats:
        """Projecting the background out of the loadings gives the same scores as projecting it out of the rows."""
        return score_weights(self.components, self.background)[len(self.background) :]

    def _scorer(self, data: Data) -> Scorer:
        """For all the model's variables, with the logarithm as `data` needs it."""
        options = self._options_for(data)
        steps = replace(self.steps, options=options)
        return Scorer(steps, self.mean, self.scale, self._weights(), options.missing == "pairwise")

    def _checked_scores(self, scorer: Scorer, data: Data, places: Indices, runner: Runner) -> Floats:
        """The scores, with a warning if values that they use lie far outside the training range."""
        present = np.flatnonzero(places >= 0)
        columns = None if self._are_in_order(data, places) else places[present]
        scorer = scorer.take_columns(present)
        used = present[scorer.used]
        expected = ExpectedRange.of(self.steps, self.mean, self.deviation, self.n_samples).take_columns(used)
        with naming_bad_columns(data, scorer.steps.options, columns):
            scorer, rows, columns = self._with_new_levels_centred(scorer, data, columns)
            scores, far = scorer.checked_scores(rows, expected, runner, columns)
        for note in expected.notes(far, len(scores), lambda reported: data.describe(places[used[reported]])):
            warn(note)
        return scores

    def _with_new_levels_centred(
        self, scorer: Scorer, data: Data, columns: Indices | None
    ) -> tuple[Scorer, Data, Indices | None]:
        """The arguments themselves, unless there are new levels and they are allowed."""
        adjust = scorer.steps.adjust
        if not (self.allows_new_levels and adjust and (sizes := count_new_levels(data, adjust.design))):
            return scorer, data, columns
        warn(new_levels_note(sizes))
        rest = replace(scorer, steps=scorer.steps.after_log())
        kept = rest.steps.columns_needed(scorer.used, len(scorer.mean))
        return rest.take_columns(kept), CentredLevels(data, columns, scorer.steps, kept).fitted().stream(), None

    def _places(self, data: Data) -> Indices:
        """Where each of the model's variables is in `data`, or -1."""
        if are_same_columns(self.keys, data.column_keys):
            check_width(data, len(self.mean), self.estimator)
            return np.arange(len(self.mean))
        return places_by_key(self.keys or (), data.column_keys or ())

    def _places_of_all(self, data: Data) -> Indices:
        """`_places`, for a result that needs every variable."""
        places, keys = self._places(data), self.keys or ()
        if absent := [repr(keys[j]) for j in np.flatnonzero(places < 0)]:
            raise InputError(
                f"The data are missing column {listing(absent, 10)}, which the model needs; add or rename."
            )
        return places

    @staticmethod
    def _are_in_order(data: Data, places: Indices) -> bool:
        return np.array_equal(places, np.arange(data.n_features))

    def _options_for(self, data: Data) -> Preprocessing:
        """The logarithm is applied once, whether the reader or the model was asked for it."""
        options = self.steps.options
        if data.read_options is None:
            if self.read_logged:
                message = (
                    "The model was fitted on a table read with log1p; these values are taken to have had it applied."
                )
                warn(Note("taken_as_logged", message, is_serious=True))
            return options
        wants_log = options.log1p or self.read_logged
        if data.was_logged and (options.counts or not wants_log):
            raise InputError("The table was read with log1p and the model was fitted without; read it without.")
        return replace(options, log1p=wants_log and not data.was_logged)


def _scored_matrix(prepared: Prepared, raw_weights: Floats) -> Scored:
    """`raw_weights` apply to the variables in their own units."""
    covariance, weights = prepared.covariance, raw_weights * prepared.scale
    products = covariance.times(weights) if len(weights) else weights
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = products.T / np.outer(covariance.deviations, np.sqrt(np.einsum("rd,rd->r", products, weights)))
    return Scored(np.empty((0, len(weights))), correlations, np.zeros((2, 0), dtype=np.int64))
