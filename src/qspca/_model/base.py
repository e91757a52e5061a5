"""What the estimators share: the ways to fit, to score new rows and to save."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Floats, Indices
from qspca._checks import notes_after_fit
from qspca._covariance import Prepared
from qspca._covariance.with_scores import Scored
from qspca._errors import InputError, Note, check_flag, warn
from qspca._inference.matching import Reference
from qspca._model import storage
from qspca._model.batches import with_batch
from qspca._model.columns import are_positions, check_width
from qspca._model.projection import Projection
from qspca._model.solution import Solution, consistent_solution
from qspca._pipeline import checked_input, prepare
from qspca._preprocessing import Preprocessing
from qspca._ranking import variables_in_use
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data
from qspca.solvers._registry import as_solver


class SparseEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):
    """A linear model whose components have a few variables each.

    A subclass supplies `_check_parameters`, `_solve`, and a constructor that stores ``n_components``, ``n_jobs``,
    ``progress`` and the fields of `Preprocessing` that it offers.
    """

    n_components: int | str
    missing: str
    nonnegative: bool
    n_jobs: int | None
    progress: bool

    #: Fitted attributes of the subclass's own: arrays, numbers, and lists or tuples of them.
    _saved_attributes: ClassVar[tuple[str, ...]] = ()
    #: What it means that a fit has no components.
    _nothing_found: ClassVar[str] = "the data look like independent noise"

    @abstractmethod
    def _check_parameters(self, n_features: int) -> None:
        """Refuse unusable parameters, before the data are read."""

    @abstractmethod
    def _solve(self, prepared: Prepared, runner: Runner) -> Solution:
        """Set the background aside and find the components, leaving the estimator as it is."""

    @abstractmethod
    def _refit(self, prepared: Prepared, runner: Runner) -> Floats:
        """Loadings of as many components in other rows (fewer where their rank is lower), without a word."""

    @abstractmethod
    def _reads_all_pairs(self) -> bool:
        """Whether the fit reads all pairs of variables, so that storing the d x d matrix pays."""

    @abstractmethod
    def _reference(self) -> Reference:
        """The fitted components, and the way to find them again in other rows."""

    def _score_notes(self, prepared: Prepared, runner: Runner, batch: Data | None = None) -> Iterable[str]:
        """Warnings about the scores of the rows just fitted. After `partial_fit`, `batch` holds the last of them."""
        return ()

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A solver given by name becomes its object once one of its options is set.

        Returns
        -------
        self
        """
        solver = params.get("solver", self.get_params(deep=False)["solver"])
        if isinstance(solver, str) and any(name.startswith("solver__") for name in params):
            params["solver"] = as_solver(solver)
        return super().set_params(**params)

    def fit(self, X: Any, y: object = None) -> Self:
        """Find the components of X: an array, data frame, sparse matrix, AnnData, Dask array, or what `read` gives.

        Returns
        -------
        self
        """
        data, preprocessing = self._checked(X)
        with Runner(self.n_jobs, self.progress) as runner:
            prepared = self._fit(prepare(data, preprocessing, runner, store=self._reads_all_pairs()), runner)
            self.__dict__.pop("_seen", None)
            _warn_of(self._score_notes(prepared, runner))
        return self

    def fit_covariance(self, S: Any, n_samples: int, *, mean: Any = None) -> Self:
        """Fit from a covariance or correlation matrix; the arguments are those of `CovarianceMatrix`.

        Returns
        -------
        self
        """
        return self.fit(CovarianceMatrix(S, n_samples, mean))

    def partial_fit(self, X: Any, y: object = None) -> Self:
        """Add rows to those of earlier calls, and refit. The result is that of `fit` on them all.

        It keeps d x d sums and a bounded sample of the rows. A batch with bad cells or columns leaves them as they
        were. The components appear once there are more rows than components. Once the rows outnumber the sample
        (10,000 or more), the measure of size under `counts` and the medians of `robust` stay as they are.

        Returns
        -------
        self
        """
        seen = getattr(self, "_seen", None)
        preprocessing = self._requested_preprocessing()
        data = checked_input(X, preprocessing)
        if seen is not None:
            check_width(data, seen.columns.n_features, type(self).__name__)
        elif self.__sklearn_is_fitted__():
            check_width(data, self.n_features_in_, type(self).__name__)
            message = "partial_fit starts afresh, as fit and load keep no running sums"
            warn(Note("fresh_start", message, "use it from the first batch on.", is_serious=True))
        with Runner(self.n_jobs, self.progress) as runner:
            seen = with_batch(seen, data, preprocessing, runner)
            self._checked(data)
            self._seen = seen
            if seen.can_fit(1 if self._chooses_count else int(self.n_components)):
                prepared = seen.prepared()
                _warn_of(prepared.notes)
                _warn_of(self._score_notes(self._fit(prepared, runner), runner, data))
        return self

    def transform(self, X: Any, *, allow_absent: bool = False, allow_new_levels: bool = False) -> Floats:
        """Score rows, preprocessed as the training rows were and with the background projected out.

        Named columns are matched by name, in any order, and further ones are ignored. Variables that are in no
        component may be absent. A warning says if that can change the scores, or if values lie far outside the
        training range.

        Parameters
        ----------
        X : any input of `fit` that has rows
        allow_absent : bool, default False
            Score from the members that are there, rescaled to be comparable, and warn of the others. A component
            with no member in X gets NaN.
        allow_new_levels : bool, default False
            With `adjust`, score the rows of a batch or study that the fit did not see. Each such level is centred on
            its own rows in X, so give all of them at once.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
        """
        projection = replace(self._projection(), allows_new_levels=check_flag("allow_new_levels", allow_new_levels))
        with Runner(self.n_jobs, self.progress) as runner:
            return projection.scores(X, runner, check_flag("allow_absent", allow_absent))

    def inverse_transform(self, X: Any) -> Floats:
        """Rows that have the scores X. A variable in no component stays at its mean.

        Returns
        -------
        ndarray of shape (n_samples, n_features_in_)
            In the original units; with `counts` at a typical row's size, and with `adjust` at the average covariates.
        """
        projection, scores = self._projection(), check_array(X, dtype=np.float64, ensure_min_features=0)
        if scores.shape[1] != self.n_components_:
            raise InputError(
                f"Expected {self.n_components_} scores in a row and got {scores.shape[1]}; use transform's."
            )
        return projection.reconstruct(scores)

    def score(self, X: Any, y: object = None) -> float:
        """The share of X's variance that the components explain.

        Returns
        -------
        float
            On the training data, the sum of ``explained_variance_ratio_``.
        """
        return self._projection().explained_share(X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the scores. `input_features` may include the covariates and the subject, as X did.

        Returns
        -------
        ndarray of str, of shape (n_components_,)
        """
        check_is_fitted(self)
        if input_features is not None:
            beside = set(self._preprocessing.annotations).difference(self._variable_names())
            input_features = [name for name in input_features if name not in beside]
        return super().get_feature_names_out(input_features)

    def loadings(self) -> pd.DataFrame:
        """The loadings of the variables in use, the strongest of each component first.

        Returns
        -------
        DataFrame
            A row for each variable, by name, and a column for each component.
        """
        check_is_fitted(self)
        names = self._variable_names()
        rows = variables_in_use(self.components_)
        index = pd.Index([names[j] for j in rows], name="variable")
        return pd.DataFrame(self.components_[:, rows].T, index=index, columns=self.get_feature_names_out())

    def correlations(self, X: Any) -> pd.DataFrame:
        """The correlation of every variable, member or not, with every score: kME, the structure matrix, exposures.

        X is any input of `fit`, with all its variables. They are preprocessed as in `transform`, and keep any
        background. Rows count by their weights, and a row that lacks a variable is left out for that variable. X is
        read once, and stays sparse if it is.

        Returns
        -------
        DataFrame
            A row for each variable, by name, and a column for each component. A variable that is constant, or took no
            part in the fit, has NaN.
        """
        correlations = self._scored(X).correlations[:, self.n_background_ :]
        index = pd.Index(self._variable_names(), name="variable")
        return pd.DataFrame(correlations, index=index, columns=self.get_feature_names_out())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one JSON file, which `qspca.load` opens in this and every later release."""
        check_is_fitted(self)
        # A user's subclass is saved as the estimator it derives from.
        estimator = next(each for each in type(self).__mro__ if SparseEstimator in each.__bases__)
        storage.write(self, estimator.__name__, path)

    @property
    def supports_(self) -> list[Indices]:
        return [np.flatnonzero(row) for row in self.components_]

    @property
    def k_(self) -> Indices:
        return np.count_nonzero(self.components_, axis=1)

    @property
    def n_components_(self) -> int:
        return len(self.components_)

    @property
    def n_background_(self) -> int:
        return len(self.background_)

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    @property
    def _preprocessing(self) -> Preprocessing:
        """The options of the fit, whatever the parameters have been set to since."""
        return self._steps.options

    @property
    def _chooses_count(self) -> bool:
        return isinstance(self.n_components, str) and self.n_components == "auto"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _fit_prepared(self, prepared: Prepared) -> Self:
        """`fit` for a caller that shares the prepared data between analyses, and looks at the rows' scores itself."""
        self._checked(prepared.data)
        with Runner(self.n_jobs, self.progress) as runner:
            self._fit(prepared, runner)
        self.__dict__.pop("_seen", None)
        return self

    def _prepare_like_fit(self, X: Any, runner: Runner, store: bool = True) -> Prepared:
        """The model's variables of X under the model's options, with the subjects, and the background still in."""
        projection = self._projection()
        return projection.prepared(checked_input(X, self._preprocessing, projection.keys), runner, store)

    def _requested_preprocessing(self) -> Preprocessing:
        offered = (option.name for option in fields(Preprocessing) if hasattr(self, option.name))
        return Preprocessing(**{name: getattr(self, name) for name in offered})

    def _checked(self, X: Any) -> tuple[Data, Preprocessing]:
        """The input and the options, once the parameters are known to suit them."""
        preprocessing = self._requested_preprocessing()
        data = checked_input(X, preprocessing)
        if preprocessing.log1p and data.was_logged:
            raise InputError("log1p was applied when the file was read and is asked for again; set it in one place.")
        self._check_parameters(data.n_features)
        return data, preprocessing

    def _fit(self, prepared: Prepared, runner: Runner) -> Prepared:
        """Solve, and take the solution as the fitted attributes. Returns the data with the background set aside."""
        solution = consistent_solution(lambda each: self._solve(each, runner), prepared)
        notes = (*solution.notes, *notes_after_fit(prepared, solution.components, solution.prepared.background, runner))
        _warn_of(notes)
        prepared = solution.prepared
        self.components_, self.dense_, self.q_ = solution.components, solution.dense, solution.q
        self.explained_variance_ = solution.variances * prepared.variance_factor
        self.explained_variance_ratio_ = solution.variances / prepared.total_variance
        self.mean_, self.scale_, self.background_ = prepared.mean, prepared.scale, prepared.background
        self.n_samples_, self.n_features_in_ = prepared.covariance.n_samples, prepared.covariance.n_features
        self._steps, self._read_options = replace(prepared.steps, notes=()), dict(prepared.data.read_options or {})
        if prepared.data.category_codes:
            self._read_options["column_codes"] = prepared.data.category_codes
        self._analysed, self._other_labels = prepared.variances > 0, prepared.data.other_labels
        self._fit_notes = (*prepared.row_notes, *prepared.cell_notes, *notes)
        self.__dict__.update(solution.attributes)
        self.__dict__.pop("feature_names_in_", None)
        if prepared.data.names is not None:
            self.feature_names_in_ = np.array(prepared.data.names, dtype=object)
        return prepared

    def _variable_names(self) -> list[str]:
        """The columns' names or other labels; x0, x1, ... where they had none."""
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        if self._other_labels is not None and not are_positions(self._other_labels):
            return list(self._other_labels)
        return [f"x{j}" for j in range(self.n_features_in_)]

    def _deviation_bound(self) -> Floats:
        """Each variable's root mean square about ``mean_``. Where the model lacks that, all the variables' together."""
        if self._preprocessing.center and self._preprocessing.standardize:
            return self.scale_
        share = self.explained_variance_ratio_.sum()
        return self.scale_ * (np.sqrt(self.explained_variance_.sum() / share) if share > 0 else np.inf)

    def _scored(self, X: Any) -> Scored:
        """`Projection.scored`. What an adjustment leaves of a covariate's copy is rounding error, and gets NaN."""
        with Runner(self.n_jobs, self.progress) as runner:
            scored = self._projection().scored(X, runner)
        scored.correlations[~self._analysed] = np.nan
        return scored

    def _projection(self) -> Projection:
        """The fitted attributes that scoring needs."""
        check_is_fitted(self)
        return Projection(
            self.components_,
            self.background_,
            self._steps,
            self.mean_,
            self.scale_,
            self._deviation_bound(),
            self.n_samples_,
            keys=tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else self._other_labels,
            read_logged=bool(self._read_options.get("log1p")),
            estimator=type(self).__name__,
            column_codes=self._read_options.get("column_codes", {}),
        )


def _warn_of(notes: Iterable[str]) -> None:
    for note in notes:
        warn(note)
