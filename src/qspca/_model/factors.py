"""Sparse factors: all the groups of a table, fitted together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from qspca import __version__
from qspca._arrays import Floats, Indices, Mask, Seed
from qspca._checks.factors import NOTHING_FOUND, factor_notes
from qspca._checks.outliers import are_carried_by_few_rows
from qspca._components.extraction import parse_sizes
from qspca._covariance import Prepared
from qspca._errors import InputError, check_flag
from qspca._factors.fit import Request, fit_factors, refit_factors
from qspca._factors.graph import Edges
from qspca._inference.matching import Reference
from qspca._model.base import SparseEstimator
from qspca._model.reproduced import reproduced_shares, score_weights
from qspca._model.solution import Solution
from qspca._model.summary import summary_frame
from qspca._model.tree import levels_frame
from qspca._preprocessing import Preprocessing
from qspca._random import child_generator
from qspca._runtime.runner import Runner
from qspca._text import counted
from qspca.solvers._contract import warn_of_shortfall
from qspca.solvers._registry import as_solver

# Far finer than a weight's sampling error. All seventeen digits would double the size of a saved network.
_EDGE_DECIMALS = 6


class SparseFactors(SparseEstimator):
    """All the groups of related variables in a table, each as a factor with a few named members.

    Each variable is regressed on its neighbours. The communities of that `network`, rotated factors and pooled weak
    variables propose groups, and a group is kept if it explains enough that the others do not. A warning says if a
    clear component is left in the residuals. The groups have their own sizes and may overlap, their scores may
    correlate, and there may be more of them than rows. `levels` gives coarser and finer ones. To find instead the k
    variables with the most variance, use `SparsePCA`.

    Parameters
    ----------
    n_components : int or "auto", default "auto"
        ``"auto"`` gives the groups that stand apart from one another and from chance. Noise gives none. A number in
        ``other_levels_`` gives that level of the tree, and any other number that many rotated factors.
    k : int, "auto", or one of these for each factor, default "auto"
        Variables in a factor.
    robust : bool, default True
        Shrink outlying rows and winsorise outlying cells, so that one row can neither make a group nor hide one.
    background : int or "auto", default "auto"
        Broad factors to set aside: they are projected out of the scores, and are not among the factors. ``"auto"``
        does that only where many variables follow nothing else and there are groups beneath, as with a market beside
        stocks in no sector, and where yea-saying splits a scale by its wording. What the groups merely have in common
        stays in their scores.
    counts : bool, default False
        Treat X as raw counts, as in `SparsePCA`. Rotated factors are then also aligned with any populations among the
        rows, such as cell types.
    ordinal : bool, default False
        Treat the variables as items with a few ordered categories, and search their polychoric correlations.
    nonnegative : bool, default False
        Keep only the variables that rise with their factor.
    thorough : bool, default False
        Regress each variable on all the others even where there are over 5,000, at a cost that grows as their square.
    random_state : int, Generator or None, default 0
        Seeds the halves that measure reproducibility. The groups do not depend on it.
    solver, center, standardize, missing, log1p, adjust, subject, weights, n_jobs, progress
        As in `SparsePCA`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components_, n_features)
        Unit rows on the standardised scale, by descending explained variance. The members mostly rise with the
        score; a factor aligned with a population is high in it.
    reproducibility_ : ndarray of shape (n_components_,)
        From 0 to 1: how closely disjoint halves of the rows agree on the factor's members and loadings, over several
        splits. NaN without rows.
    few_rows_ : ndarray of bool, of shape (n_components_,)
        Where a few rows hold most of the score's variance.
    other_levels_ : list of (int, float)
        The number of groups at each other level of the tree, from coarse to fine, with their mean reproducibility.
    dense_ : ndarray of bool, of shape (n_components_,)
        Where a factor is spread over the whole table, so that its members are only its leading variables.
    q_ : ndarray of shape (n_features,)
        The Q statistics, from regressions on at most ten others.
    supports_, k_, explained_variance_, explained_variance_ratio_, mean_, scale_, background_
        As in `SparsePCA`.
    n_components_, n_background_, n_samples_, n_features_in_, feature_names_in_
        As in `SparsePCA`.

    Examples
    --------
    >>> import numpy as np, qspca
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 40))
    >>> X[:, :5] += rng.standard_normal((300, 1))
    >>> X[:, 10:13] += rng.standard_normal((300, 1))
    >>> [support.tolist() for support in qspca.SparseFactors().fit(X).supports_]
    [[0, 1, 2, 3, 4], [10, 11, 12]]
    """

    reproducibility_: Floats
    few_rows_: Mask
    other_levels_: list[tuple[int, float]]

    #: From coarse to fine: the members of each group, and each one's reproducibility.
    _levels: list[list[Indices]]
    _level_reproducibility: list[Floats]
    #: The place of the components among those levels.
    _fitted_level: int
    #: The release that found the factors.
    _fitted_by: str
    #: The fields of `Edges`. None in a model that was saved before the network was kept.
    _edges: tuple[Indices, Indices, Floats] | None
    #: The share of the table that each score reproduces alone, and with the background and the scores before it.
    _reproduced: Floats
    _cumulative_reproduced: Floats

    _saved_attributes = (
        "reproducibility_",
        "few_rows_",
        "other_levels_",
        "_levels",
        "_level_reproducibility",
        "_fitted_level",
        "_fitted_by",
        "_edges",
        "_reproduced",
        "_cumulative_reproduced",
    )
    _nothing_found = NOTHING_FOUND

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        k: Any = "auto",
        solver: Any = "lasso",
        center: bool = True,
        standardize: bool = True,
        nonnegative: bool = False,
        missing: str = "error",
        log1p: bool = False,
        counts: bool = False,
        robust: bool = True,
        adjust: str | Sequence[str] | None = None,
        background: int | str = "auto",
        subject: str | None = None,
        weights: str | None = None,
        ordinal: bool = False,
        thorough: bool = False,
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
        self.ordinal = ordinal
        self.thorough = thorough
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def summary(self) -> pd.DataFrame:
        """The overview that the command line prints, as a table.

        Returns
        -------
        DataFrame
            A row for each factor, numbered as in ``components_``: its ``size``, its ``leading`` variables (a minus
            marks a negative loading), its ``variance_ratio`` (``explained_variance_ratio_``), its ``reproducibility``
            and any warning ``flags``. ``reproduced_ratio`` is the share of the whole table's variance that a
            regression on its score reproduces. ``cumulative_reproduced_ratio`` is the same for the background and
            the scores so far, so the last is the whole model's, and the figure to set beside PCA's.
        """
        check_is_fitted(self)
        return summary_frame(
            self,
            "factor",
            reproduced_ratio=self._reproduced,
            cumulative_reproduced_ratio=self._cumulative_reproduced,
            reproducibility=self.reproducibility_,
        )

    def levels(self) -> pd.DataFrame:
        """The tree of groups: up to four levels from coarse to fine, such as traits and their facets.

        One level holds the fitted factors, numbered as in ``components_``. To get scores for another, fit again with
        its number of groups as `n_components`.

        Returns
        -------
        DataFrame
            A row for each member of each group, the strongest first: ``level`` and ``group`` (each from 0), ``parent``
            (the group of the level before that holds it, missing at the top) and ``variable``.
        """
        check_is_fitted(self)
        return levels_frame(self._levels, self._variable_names())

    def network(self) -> pd.DataFrame:
        """The graph in which the groups were found: an edge joins each variable to those that predict it.

        Returns
        -------
        DataFrame
            A row for each edge, the strongest first, with each pair once: ``source`` and ``target`` (the variables'
            names) and ``weight``. Each variable shares out 1 among its predictors, by what they explain of it, and a
            weight is the mean of the pair's two shares. It is negative where one falls as the other rises.
        """
        source, target, weight = self._network_edges()
        names = np.array(self._variable_names(), dtype=object)
        return pd.DataFrame({"source": names[source], "target": names[target], "weight": weight})

    def _network_edges(self) -> Edges:
        check_is_fitted(self)
        if self._edges is None:
            raise InputError(
                f"This model has no network, as qspca {self._fitted_by} did not keep one; fit it again to get one."
            )
        return Edges(*self._edges)

    def _check_parameters(self, n_features: int) -> None:
        self._request(n_features)

    def _requested_preprocessing(self) -> Preprocessing:
        """The markers of a rare population are rarely seen variables."""
        return replace(super()._requested_preprocessing(), keeps_rare=True)

    def _reads_all_pairs(self) -> bool:
        return False

    def _reference(self) -> Reference:
        return Reference(self.components_, self._refit, self.nonnegative, in_turn=False)

    def _solve(self, prepared: Prepared, runner: Runner) -> Solution:
        request = self._request(prepared.data.n_features)
        _check_count(request.count, int(np.count_nonzero(prepared.covariance.diagonal)))
        found = fit_factors(prepared, request, child_generator(self.random_state), runner)
        _, components, variances, _ = found.components
        _check_count(request.count, len(components), len(found.prepared.background))
        warn_of_shortfall(request.solver, found.regressions.shortfall)
        few_rows = np.zeros(len(components), dtype=bool)
        few_rows[~found.spread] = are_carried_by_few_rows(found.prepared, components[~found.spread], runner)
        others = [level for i, level in enumerate(found.levels) if i != found.fitted_level]
        background = found.prepared.background
        # Pairwise covariances need not be semi-definite, and a regression on them could reproduce over 100%.
        shares = reproduced_shares(prepared.for_regression, score_weights(components, background))
        attributes = {
            "reproducibility_": found.levels[found.fitted_level].reproducibility,
            "few_rows_": few_rows,
            "other_levels_": [(len(level.members), float(level.reproducibility.mean())) for level in others],
            "_levels": [level.members for level in found.levels],
            "_level_reproducibility": [level.reproducibility for level in found.levels],
            "_fitted_level": found.fitted_level,
            "_fitted_by": __version__,
            "_edges": _rounded(found.edges),
            "_reproduced": shares.alone[len(background) :],
            "_cumulative_reproduced": shares.cumulative[len(background) + 1 :],
        }
        notes = tuple(factor_notes(found, request, few_rows))
        return Solution(found.prepared, components, variances, found.regressions.q, found.dense, notes, attributes)

    def _refit(self, prepared: Prepared, runner: Runner) -> Floats:
        return refit_factors(prepared, self._request(prepared.data.n_features), self.n_components_, runner)

    def _request(self, n_features: int) -> Request:
        """The parameters, checked, in the form that the fit takes."""
        has_each = isinstance(self.k, list | tuple | range) or np.ndim(self.k) == 1
        count: Any = None if self._chooses_count else self.n_components
        sizes = parse_sizes(self.k, count if count is not None else len(self.k) if has_each else 1, n_features)
        return Request(
            None if count is None else int(count),
            sizes if has_each else sizes[0],
            as_solver(self.solver),
            check_flag("nonnegative", self.nonnegative),
            check_flag("thorough", self.thorough),
        )


def _rounded(edges: Edges) -> tuple[Indices, Indices, Floats]:
    weight = edges.weight.round(_EDGE_DECIMALS)
    kept = weight != 0
    return edges.source[kept], edges.target[kept], weight[kept]


def _check_count(count: int | None, most: int, n_background: int = 0) -> None:
    if count is not None and count > most:
        beyond = f" beyond {counted(n_background, 'broad factor')}" if n_background else ""
        raise InputError(
            f"n_components={count} is more than the rank of the data{beyond}, and more than the groups that the "
            f"variables can be cut into; ask for {most} or fewer."
        )
