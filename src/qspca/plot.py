"""The report's plots, for either estimator. Each takes a Matplotlib ``ax``, or makes one, and returns it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from qspca._components.path import SparsityPath
from qspca._covariance import Prepared
from qspca._errors import InputError, check_count
from qspca._model import SparseEstimator
from qspca._report import charts, context
from qspca._report.analysis import noun_for
from qspca._report.rows import score_rows
from qspca._runtime.runner import Runner
from qspca._spectrum.background import without_directions

__all__ = ["correlation", "explained_variance", "loadings", "reproduced_variance", "scores", "sparsity_path"]


def loadings(model: SparseEstimator, component: int = 0, *, ax: Axes | None = None) -> Axes:
    """A bar for each variable of one component, counted from 0.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import qspca, sklearn.datasets
    >>> from matplotlib.figure import Figure
    >>> model = qspca.SparsePCA(k=3).fit(sklearn.datasets.load_wine(as_frame=True).data)
    >>> qspca.plot.loadings(model, ax=Figure().subplots()).get_yticklabels()[0].get_text()
    'flavanoids'
    """
    _check_components(model, [component])
    ax = _axes(ax)
    title = f"{noun_for(model).capitalize()} {component + 1}"
    charts.loadings(ax, model.components_[component], model._variable_names(), title)
    return ax


def explained_variance(model: SparseEstimator, X: Any = None, *, ax: Axes | None = None) -> Axes:
    """Each component's share of the variance; beside ordinary PCA's, if the training data X are given.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_components(model, [0])
    pca = None if X is None else context.pca_ratios(_prepared(model, X).covariance, model.n_components_)
    ax = _axes(ax)
    charts.explained_variance(ax, model.explained_variance_ratio_, pca, noun_for(model))
    return ax


def reproduced_variance(model: SparseEstimator, X: Any, *, ax: Axes | None = None) -> Axes:
    """The share of X's variance that a regression on the first so many scores reproduces, beside ordinary PCA's.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_components(model, [0])
    reproduced = context.reproduced_variance(_prepared(model, X).for_regression, model.components_, model.background_)
    ax = _axes(ax)
    charts.reproduced_variance(ax, reproduced, noun_for(model))
    return ax


def scores(
    model: SparseEstimator,
    X: Any,
    labels: Any = None,
    *,
    components: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The rows of X on two components (by default the first two), or on one, coloured by label.

    `labels` is a value for each row, in order, or the name of a column of X or of its ``obs``. A `Table` brings its
    own. Beyond 20,000 rows, an evenly spaced sample is drawn.

    Returns
    -------
    matplotlib.axes.Axes
    """
    check_is_fitted(model)
    shown = [0, 1][: max(1, model.n_components_)] if components is None else list(components)
    _check_components(model, shown)
    if len(shown) not in (1, 2):
        raise InputError(f"components must name one or two components; got {components!r}.")
    rows = score_rows(model, X, labels.to_numpy() if isinstance(labels, pd.Series) else labels)
    ax = _axes(ax)
    charts.scores(ax, rows.scores, rows.first_label(), shown, noun_for(model))
    return ax


def correlation(model: SparseEstimator, X: Any, *, ax: Axes | None = None) -> Axes:
    """A heat map of the correlations in X among the chosen variables (the strongest 60), boxed by component.

    Any background is set aside first.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_components(model, [0])
    groups, names = context.heat_map_groups(model.components_), model._variable_names()
    chosen = [j for group in groups for j in group]
    searched = without_directions(_prepared(model, X), model.background_)
    matrix = context.correlations(searched.covariance, np.array(chosen))
    ax = _axes(ax)
    charts.correlation(ax, matrix, [names[j] for j in chosen], [len(group) for group in groups])
    return ax


def sparsity_path(path: SparsityPath, k: int | None = None, *, ax: Axes | None = None) -> Axes:
    """The result of `qspca.sparsity_path`, with a line at `k` if that is given.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = _axes(ax)
    charts.sparsity_path(ax, path.k, path.variance_ratio, k)
    return ax


def _prepared(model: SparseEstimator, X: Any) -> Prepared:
    """X under the model's options. A few products are all that a plot needs, so no d x d matrix is asked for."""
    with Runner(model.n_jobs) as runner:
        return model._projection().prepared(X, runner, store=False)


def _check_components(model: SparseEstimator, positions: Sequence[int]) -> None:
    """Refuse an unfitted model, and positions that it has no component at."""
    check_is_fitted(model)
    for position in positions:
        if check_count("component", position, 0) >= model.n_components_:
            raise InputError(f"There is no component {position}: the model has {model.n_components_}, counted from 0.")


def _axes(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
