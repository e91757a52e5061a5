"""The scikit-learn estimator."""

import os
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Floats, Indices, Seed
from qspca._components.extraction import Extraction, Request, extract, parse_sizes
from qspca._covariance import Prepared, prepare, unprepared
from qspca._errors import InputError, check_flag, warn
from qspca._inference.stopping import NoiseTest
from qspca._model import storage
from qspca._model.batches import with_batch
from qspca._model.outliers import dominant_row_notes, is_in_memory, training_scores
from qspca._model.projection import Projection, check_width
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._ranking import variables_in_use
from qspca._runtime.runner import Runner
from qspca._table import CovarianceMatrix, Data, as_data
from qspca.solvers._registry import as_solver

_MOST_AUTO_COMPONENTS = 20


class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components made of a few variables each.

    Each component seeks the largest variance among unit vectors with k non-zero entries, after the scores of the
    earlier components are regressed out.

    Parameters
    ----------
    n_components : int or "auto", default 1
        ``"auto"`` stops when what remains looks like independent noise, and may find none.
    k : int, "auto", or one of these for each component, default "auto"
        Variables in a component.
    solver : str, solver object, regressor or function, default "lasso"
        The sparse regression behind Q: ``"lasso"``, ``"omp"``, ``"foba"``, ``"cosamp"``, ``"iht"``, an object from
        `qspca.solvers`, a scikit-learn regressor with ``coef_``, or a function ``(y, X, k) -> beta``.
    center, standardize : bool, default True
        Subtract each column's mean; divide it by its population deviation.
    nonnegative : bool, default False
        Allow only positive loadings.
    missing : {"error", "pairwise", "mean"}, default "error"
        ``"pairwise"`` takes each covariance from the rows that have both variables. ``"mean"`` fills in the column's
        mean, which shrinks correlations but needs no d x d matrix.
    log1p : bool, default False
        Analyse ``log(1 + X)``, as is usual for counts.
    random_state : int, Generator or None, default 0
        Seeds the null draws of ``n_components="auto"``. The search itself is deterministic.
    n_jobs : int, optional
        Threads; by default every core. The result does not depend on it.
    progress : bool, default False
        Show a bar on standard error during long work.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Unit rows on the standardised scale, with the largest entry positive.
    supports_ : list of ndarray
        Positions of each component's variables.
    k_ : ndarray of shape (n_components_,)
    dense_ : ndarray of bool, of shape (n_components_,)
        Where ``k="auto"`` met a component spread over much of the table, so that ``k_`` is only a suggestion.
    explained_variance_, explained_variance_ratio_ : ndarray of shape (n_components_,)
        Adjusted for correlated scores, so they add up. Standardised, a variable has variance 1; otherwise the
        divisor is n - 1, as in scikit-learn's PCA.
    q_ : ndarray of shape (n_features,)
        The Q statistics at the first component's k, or at the default k of `detect` if that is ``"auto"``.
    mean_, scale_ : ndarray of shape (n_features,)
    n_components_, n_samples_, n_features_in_ : int
    feature_names_in_ : ndarray of str
        Present when the data had names.

    Examples
    --------
    >>> import qspca, sklearn.datasets
    >>> wine = sklearn.datasets.load_wine(as_frame=True).data
    >>> model = qspca.SparsePCA(2, k=3).fit(wine)
    >>> model.feature_names_in_[model.supports_[0]].tolist()
    ['total_phenols', 'flavanoids', 'od280/od315_of_diluted_wines']
    >>> model.transform(wine).shape
    (178, 2)
    """

    def __init__(
        self,
        n_components: int | str = 1,
        *,
        k: Any = "auto",
        solver: Any = "lasso",
        center: bool = True,
        standardize: bool = True,
        nonnegative: bool = False,
        missing: str = "error",
        log1p: bool = False,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.k = k
        self.solver = solver
        self.center = center
        self.standardize = standardize
        self.nonnegative = nonnegative
        self.missing = missing
        self.log1p = log1p
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: object = None) -> Self:
        """Find the components of X: an array, DataFrame, sparse matrix, Dask array, or what `read` gives."""
        data, preprocessing = unprepared(X, self._requested_preprocessing())
        request = self._request(data)
        with Runner(self.n_jobs, self.progress) as runner:
            self._fit(prepare(X if isinstance(X, Prepared) else data, preprocessing, runner), request, runner)
        self.__dict__.pop("_seen", None)
        # Whoever prepared the data has the rows' names, and scores them anyway.
        if self.n_components_ and not isinstance(X, Prepared) and is_in_memory(data):
            for note in dominant_row_notes(training_scores(self._projection(), data), lambda row: f"Row index {row}"):
                warn(note)
        return self

    def fit_covariance(self, S: Any, n_samples: int, *, mean: Any = None) -> Self:
        """Fit from a covariance or correlation matrix; the arguments are those of `CovarianceMatrix`."""
        return self.fit(CovarianceMatrix(S, n_samples, mean))

    def partial_fit(self, X: Any, y: object = None) -> Self:
        """Add rows to those of earlier calls, and refit. The result is that of `fit` on them all.

        It keeps d x d sums, not rows. A batch with bad cells or columns leaves them as they were. The components
        appear once there are more rows than components.
        """
        data, seen = as_data(X), getattr(self, "_seen", None)
        if seen is None and self.__sklearn_is_fitted__():
            check_width(data, self.n_features_in_)
            warn("partial_fit starts afresh, as fit and load keep no running sums; use it from the first batch on.")
        with Runner(self.n_jobs, self.progress) as runner:
            seen = with_batch(seen, data, self._requested_preprocessing(), runner)
            request = self._request(data)
            self._seen = seen
            if seen.has_variance and (self._stops_at_noise or seen.moments.n_samples > len(request.sizes)):
                self._fit(seen.prepared(), request, runner)
        return self

    def transform(self, X: Any) -> Floats:
        """Scores of shape (n_samples, n_components_), with the training mean and scale.

        Named columns are matched by name, in any order, and further ones are ignored.
        """
        return self._projection().scores(X)

    def inverse_transform(self, X: Any) -> Floats:
        """Rows, in the original units, that have the scores X. A variable in no component stays at its mean."""
        projection, scores = self._projection(), check_array(X, dtype=np.float64, ensure_min_features=0)
        if scores.shape[1] != self.n_components_:
            raise InputError(
                f"Expected {self.n_components_} scores in a row and got {scores.shape[1]}; use transform's."
            )
        return projection.reconstruct(scores)

    def score(self, X: Any, y: object = None) -> float:
        """The share of X's variance that the components explain; on the training data, the sum of the ratios."""
        return self._projection().explained_share(X)

    def loadings(self) -> pd.DataFrame:
        """The variables in use, by name, with a column for each component; the strongest of each come first."""
        check_is_fitted(self)
        names = self._variable_names()
        rows = variables_in_use(self.components_)
        index = pd.Index([names[j] for j in rows], name="variable")
        return pd.DataFrame(self.components_[:, rows].T, index=index, columns=self.get_feature_names_out())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one JSON file, which `qspca.load` opens in this and every later release."""
        check_is_fitted(self)
        storage.write(self, path)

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
    def _n_features_out(self) -> int:
        return self.n_components_

    @property
    def _stops_at_noise(self) -> bool:
        return isinstance(self.n_components, str) and self.n_components == "auto"

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "components_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _requested_preprocessing(self) -> Preprocessing:
        return Preprocessing(self.center, self.standardize, self.missing, self.log1p)

    def _request(self, data: Data) -> Request:
        if self.log1p and data.was_logged:
            raise InputError("log1p was applied when the file was read and is asked for again; set it in one place.")
        count: Any = self.n_components
        if self._stops_at_noise:
            count = len(self.k) if np.ndim(self.k) == 1 else _MOST_AUTO_COMPONENTS
        sizes = parse_sizes(self.k, count, data.n_features)
        return Request(sizes, as_solver(self.solver), check_flag("nonnegative", self.nonnegative))

    def _fit(self, prepared: Prepared, request: Request, runner: Runner) -> None:
        rng, covariance = child_generator(self.random_state), prepared.covariance
        is_noise = NoiseTest(prepared, request.working_k(covariance), rng) if self._stops_at_noise else None
        found = extract(prepared, request, runner, is_noise)
        _warn_of(found, request, self._stops_at_noise)
        variances = np.array([each.variance for each in found.components])
        self.components_ = found.matrix()
        self.dense_ = np.array(found.dense_counts) > 0
        self.explained_variance_ = variances * prepared.variance_factor
        self.explained_variance_ratio_ = variances / covariance.diagonal.sum()
        self.q_, self.mean_, self.scale_ = found.q, prepared.mean, prepared.scale
        self.n_samples_, self.n_features_in_ = covariance.n_samples, covariance.n_features
        self._preprocessing, self._read_options = prepared.preprocessing, dict(prepared.data.read_options or {})
        self.__dict__.pop("feature_names_in_", None)
        if prepared.data.names is not None:
            self.feature_names_in_ = np.array(prepared.data.names, dtype=object)

    def _variable_names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)]))

    def _projection(self) -> Projection:
        check_is_fitted(self)
        names = tuple(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        read_logged = bool(self._read_options.get("log1p"))
        return Projection(self.components_, self.mean_, self.scale_, names, self._preprocessing, read_logged)


def load(path: str | os.PathLike[str]) -> SparsePCA:
    """Open a model written by `SparsePCA.save` or ``qspca fit --out``. The file holds data only, never code."""
    parameters, fitted = storage.read(path)
    model = SparsePCA(**parameters)
    model.__dict__.update(fitted)
    return model


def _warn_of(found: Extraction, request: Request, stops_at_noise: bool) -> None:
    if not found.components:
        warn("No component was found: the data look like independent noise.")
    elif stops_at_noise and len(found.components) == _MOST_AUTO_COMPONENTS:
        warn(f"Stopped at {_MOST_AUTO_COMPONENTS} components before reaching noise; give a number to get more.")
    described = zip(found.components, found.dense_counts, request.sizes, strict=False)
    for number, (component, dense_count, asked) in enumerate(described, 1):
        k = len(component.index)
        if dense_count:
            warn(
                f"Component {number} is dense: about {dense_count} of {len(found.q)} variables load on it, so no "
                f"few stand out. k={k} is a suggestion; set k for a shorter or longer list."
            )
        elif asked is not None and k < asked:
            warn(f"Component {number} has {k} variables instead of {asked}, as no other adds any variance to it.")
