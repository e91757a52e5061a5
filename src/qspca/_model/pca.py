"""Sparse PCA: the k variables with the most variance, again and again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Floats, Seed
from qspca._checks.outliers import batch_notes, training_notes
from qspca._components.extraction import Extraction, Request, extract, parse_sizes
from qspca._covariance import Prepared
from qspca._errors import Note, check_flag
from qspca._inference.matching import Reference
from qspca._inference.stopping import NoiseTest
from qspca._model.base import SparseEstimator
from qspca._model.solution import Solution
from qspca._model.summary import summary_frame
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca._spectrum.background import set_background_aside
from qspca._table import Data
from qspca.solvers._registry import as_solver

# Each component costs a full search; a table with more groups is one for SparseFactors.
_MOST_AUTO_COMPONENTS = 20


class SparsePCA(SparseEstimator):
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
    counts : bool, default False
        Treat X as raw counts: divide each row by its size (a median of ratios in a deep table, otherwise the
        total), take ``log(1 + x)``, and set aside the variables that are hardly ever seen.
    robust : bool, default False
        Shrink outlying rows and winsorise outlying cells, so that one row cannot make a component.
    adjust : str or list of str, optional
        Covariates to regress out, named among X's annotations (``obs``) or its columns. They are not variables.
    background : int or "auto", default 0
        Broad factors to project out before the search.
    subject : str, optional
        The column or annotation that names each row's donor or patient, where several rows share one. Tests then
        count what the subjects are worth, and keep each one's rows together. It is no variable, and `transform`
        does not need it.
    weights : str, optional
        The column or annotation that holds each row's sampling weight. Means and covariances are weighted, and tests
        count what the rows are then worth. Only the weights' ratios matter, and `transform` does not need them.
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
    background_ : ndarray of shape (n_background_, n_features)
        Orthonormal rows: the broad factors that were set aside.
    n_components_, n_background_, n_samples_, n_features_in_ : int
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
        counts: bool = False,
        robust: bool = False,
        adjust: str | Sequence[str] | None = None,
        background: int | str = 0,
        subject: str | None = None,
        weights: str | None = None,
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
        self.counts = counts
        self.robust = robust
        self.adjust = adjust
        self.background = background
        self.subject = subject
        self.weights = weights
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def summary(self) -> pd.DataFrame:
        """The overview that the command line prints, as a table.

        Returns
        -------
        DataFrame
            A row for each component: its ``size``, its ``leading`` variables (a minus marks a negative loading), its
            ``variance_ratio`` and any warning ``flags``.
        """
        check_is_fitted(self)
        return summary_frame(self, "component")

    def _check_parameters(self, n_features: int) -> None:
        self._request(n_features)

    def _reads_all_pairs(self) -> bool:
        return True

    def _reference(self) -> Reference:
        return Reference(self.components_, self._refit, self.nonnegative)

    def _score_notes(self, prepared: Prepared, runner: Runner, batch: Data | None = None) -> Iterator[str]:
        """A warning for each component that a few rows carry."""
        if batch is None:
            return training_notes(prepared, self.components_, runner)
        return batch_notes(prepared, batch, self.components_, runner)

    def _solve(self, prepared: Prepared, runner: Runner) -> Solution:
        """One component after another, until there are enough or what is left is noise."""
        request, prepared = self._request(prepared.data.n_features), set_background_aside(prepared, runner)
        if self._chooses_count:
            k, rng = request.working_k(prepared.covariance), child_generator(self.random_state)
            found = extract(prepared, request, runner, NoiseTest(prepared, k, rng))
        else:
            found = extract(prepared, request, runner)
        variances = np.array([each.variance for each in found.components])
        notes = tuple(_notes(found, request, self._chooses_count))
        return Solution(prepared, found.matrix(), variances, found.q, np.array(found.dense_counts) > 0, notes)

    def _refit(self, prepared: Prepared, runner: Runner) -> Floats:
        request = self._request(prepared.data.n_features)
        request = replace(request, sizes=request.sizes[: self.n_components_], quiet=True)
        return extract(set_background_aside(prepared, runner), request, runner, allow_lower_rank=True).matrix()

    def _request(self, n_features: int) -> Request:
        """The parameters, checked, in the form that the search takes."""
        count: Any = self.n_components
        if self._chooses_count:
            count = len(self.k) if np.ndim(self.k) == 1 else _MOST_AUTO_COMPONENTS
        sizes = parse_sizes(self.k, count, n_features)
        return Request(sizes, as_solver(self.solver), check_flag("nonnegative", self.nonnegative))


def _notes(found: Extraction, request: Request, chooses_count: bool) -> Iterator[Note]:
    """Where the result is not what the parameters would lead one to expect."""
    if not found.components:
        yield Note("nothing_found", "No component was found: the data look like independent noise.")
    elif chooses_count and len(found.components) == _MOST_AUTO_COMPONENTS:
        message = f"Stopped at {_MOST_AUTO_COMPONENTS} components before reaching noise"
        yield Note("stopped_early", message, "give a number to get more.", is_serious=True)
    described = zip(found.components, found.dense_counts, request.sizes, strict=False)
    for number, (component, dense_count, asked) in enumerate(described, 1):
        k = len(component.index)
        if dense_count:
            message = (
                f"Component {number} is dense: about {dense_count} of {len(found.q)} variables load on it, so no "
                f"few stand out. k={k} is a suggestion"
            )
            yield Note("dense", message, "set k for a shorter or longer list.")
        elif asked is not None and k < asked:
            message = f"Component {number} has {k} variables instead of {asked}, as no other adds any variance to it."
            yield Note("fewer_members", message)
