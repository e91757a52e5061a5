"""Plots of a fitted model. Each takes a Matplotlib ``ax``, or makes one, and returns it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from qspca._arrays import Floats, Indices
from qspca._charts import components as charts
from qspca._charts import heat_maps, scatter
from qspca._charts import network as network_chart
from qspca._components.path import SparsityPath
from qspca._covariance import Prepared
from qspca._errors import InputError, check_count
from qspca._model import SparseEstimator, SparseFactors
from qspca._ranking import strongest_first
from qspca._report import context
from qspca._report.analysis import noun_for
from qspca._report.network_map import network_map
from qspca._report.rows import ScoredRows, score_rows
from qspca._runtime.runner import Runner
from qspca._spectrum.background import without_directions
from qspca._text import shortened

__all__ = [
    "biplot",
    "by_label",
    "correlation",
    "explained_variance",
    "loadings",
    "members",
    "network",
    "reproduced_variance",
    "scores",
    "sparsity_path",
]

# As many names as can be read on a chart of the usual size.
_MOST_ARROWS_EACH, _MOST_MEMBERS = 8, 30
# In inches, for charts that need more room than Matplotlib's default.
_LARGE, _WIDE = (8.0, 6.5), (9.0, 5.5)


def network(model: SparseFactors, *, ax: Axes | None = None) -> Axes:
    """The report's map of the variables, coloured by factor and joined by the strongest edges of `model.network()`.

    A node's size shows its loading, and a grey node is in no factor. An orange edge joins variables that move in
    opposite directions. Names are written where there is room, so a larger figure shows more of them.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, SparseFactors):
        raise InputError(f"Only SparseFactors has a network; got a {type(model).__name__}.")
    _check_components(model, [0])
    drawn = network_map(model)
    ax = _axes(ax, _WIDE)
    network_chart.network(ax, drawn, model._variable_names())
    return ax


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
    rows = _scored(model, X, labels)
    ax = _axes(ax)
    scatter.scores(ax, rows.scores, rows.first_label(), shown, noun_for(model))
    return ax


def biplot(
    model: SparseEstimator, X: Any, labels: Any = None, *, components: Sequence[int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """The rows' standardised scores on two components, with an arrow for each of their strongest eight members.

    An arrow ends at the variable's correlations with the two scores. `labels` is as in `scores`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    shown = list(components)
    if len(shown) != 2 or shown[0] == shown[1]:
        raise InputError(f"components must name two different components; got {components!r}.")
    _check_components(model, shown)
    rows = _scored(model, X, labels)
    leading = pd.unique(np.concatenate([strongest_first(model.components_[i])[:_MOST_ARROWS_EACH] for i in shown]))
    values = pd.DataFrame(_preprocessed(model, X, leading), columns=np.array(model._variable_names())[leading])
    arrows = values.apply(lambda column: pd.DataFrame(rows.scores[:, shown]).corrwith(column)).T.dropna()
    ax = _axes(ax, _LARGE)
    scatter.biplot(ax, _standardized(rows.scores), rows.first_label(), shown, noun_for(model), arrows)
    return ax


def by_label(model: SparseEstimator, X: Any, labels: Any = None, *, ax: Axes | None = None) -> Axes:
    """A heat map of each component's mean standardised score in each class of rows, such as each cell type.

    `labels` is as in `scores`, or several such in a list of names or a data frame. A quantity is cut into fifths, and
    of a label with over 40 classes the largest are shown.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_components(model, [0])
    rows, names = _scored(model, X, labels), model._variable_names()
    if not rows.labels.notna().any(axis=None):
        raise InputError("by_label needs labels; give a value for each row, or the name of a column of X.")
    titles = [
        ", ".join("-" * bool(row[j] < 0) + shortened(names[j], 14) for j in strongest_first(row)[:3]) + f"  ({number})"
        for number, row in enumerate(model.components_, 1)
    ]
    ax = _axes(ax, _LARGE)
    heat_maps.label_means(ax, _standardized(rows.scores), rows.labels.dropna(axis=1, how="all"), titles)
    return ax


def members(model: SparseEstimator, X: Any, labels: Any = None, *, component: int = 0, ax: Axes | None = None) -> Axes:
    """A heat map of one component's members (the strongest 30) across the rows of X, which are sorted by their score.

    The values are preprocessed as for the scores, and standardised. Members that fall as the score rises come last.
    With `labels`, as in `scores`, the rows are sorted by class first. Beyond 1,000 rows, neighbours are averaged.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_components(model, [component])
    rows, weights, names = _scored(model, X, labels), model.components_[component], model._variable_names()
    every = strongest_first(weights)
    shown = every[:_MOST_MEMBERS][np.argsort(weights[every[:_MOST_MEMBERS]] < 0, kind="stable")]
    values = _standardized(_preprocessed(model, X, shown))
    ax = _axes(ax, _LARGE)
    heat_maps.members(ax, values, [names[j] for j in shown], rows.scores[:, component], rows.first_label(), rows.names)
    part = f" (strongest {len(shown)} of {len(every):,})" if len(shown) < len(every) else ""
    ax.set_title(f"{noun_for(model).capitalize()} {component + 1}{part}")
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


def _scored(model: SparseEstimator, X: Any, labels: Any) -> ScoredRows:
    """A pandas series of labels is taken in order, whatever its index."""
    if isinstance(labels, pd.Series):
        labels = {labels.name or "label": labels.array}
    return score_rows(model, X, labels)


def _preprocessed(model: SparseEstimator, X: Any, variables: Indices) -> Floats:
    """The values of a few variables as the scores see them: each is the score of a component with one member."""
    single = np.zeros((len(variables), model.n_features_in_))
    single[np.arange(len(variables)), variables] = 1
    projection = replace(model._projection(), components=single, background=model.background_[:0])
    with Runner(model.n_jobs) as runner:
        values = projection.scores(X, runner)
    if model._preprocessing.missing != "error":  # scoring puts a gap at the mean
        data = projection._as_data(X)
        columns = projection._places(data)[variables]
        cells = (piece.take_columns(columns).values for piece in data.pieces())
        values[np.concatenate([np.isnan(each.toarray() if issparse(each) else each) for each in cells])] = np.nan
    return values


def _standardized(columns: Floats) -> Floats:
    """Gaps stay gaps, and a constant column becomes zeros."""
    frame = pd.DataFrame(columns)
    return ((frame - frame.mean()) / frame.std(ddof=0).replace(0, 1)).to_numpy()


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


def _axes(ax: Axes | None, inches: tuple[float, float] | None = None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=inches, layout="constrained")[1]
