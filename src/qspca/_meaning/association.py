"""Which components' scores follow which labels, and how strongly."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse as sp
from scipy import stats

from qspca._arrays import Floats, Indices, standardized
from qspca._covariance import Worth
from qspca._covariance.subjects import indicators
from qspca._errors import Note, warn
from qspca._meaning.enrichment import DEFAULT_FDR
from qspca._runtime.runner import spans

#: Whole numbers with no more distinct values than this are taken for codes of classes, not for amounts.
MOST_CODES = 12
# With thousands of rows nearly any difference is significant, so to "follow" a label a score must also owe it this
# share of its variance: a correlation of 0.3, which Cohen calls medium.
_LEAST_R_SQUARED = 0.09
# Scores are taken this many cells at a time, as ranking and scaling them makes several copies: 32 MB each.
_MOST_CELLS = 2**22
_COLUMNS = {
    "component": np.int64,
    "label": object,
    "kind": object,
    "r_squared": np.float64,
    "level": object,
    "correlation": np.float64,
    "n_samples": np.int64,
    "p_value": np.float64,
}


def associate(scores: Floats, labels: pd.DataFrame, worth: Worth | None = None) -> pd.DataFrame:
    """Regress each column of `scores` on each label, over the rows that have the label.

    `worth` describes the same rows. With subjects, a label that is (mostly) constant within a subject is tested
    between the subjects, and any other within them. With weights, the regressions are weighted.

    Returns
    -------
    DataFrame
        A row for each component and label, strongest label first. ``r_squared`` is the share of the score's variance
        that the label explains, adjusted for its number of levels. ``level`` is the class that stands out most, and
        ``correlation`` the score's correlation with being in it, or with a numeric label. ``p_value`` is that of the
        same regression on ranks, so that one wild row cannot make it small. ``follows`` marks the pairs that are both
        significant and sizeable.
    """
    n = len(scores)
    worth = worth or Worth(n, n)
    parts = []
    for name, column in labels.items():
        label = as_label(column)
        known = np.flatnonzero(label.notna().to_numpy() & (worth.weights is None or worth.weights > 0))
        label = label.iloc[known].cat.remove_unused_categories() if is_categorical(label) else label.iloc[known]
        if (reason := _why_untestable(label)) is not None:
            warn(Note("untestable_label", f"Label {name!r} {reason}, so no score can be said to follow it."))
        elif scores.shape[1]:
            rows = worth.take(known)
            for block in spans(scores.shape[1], max(_MOST_CELLS // n, 1)):
                some, named = scores[known, block], {"component": range(block.start, block.stop), "label": str(name)}
                parts.append(pd.DataFrame(named | _regress(some, label, rows.weights) | _test(some, label, rows)))
    table = (pd.concat(parts) if parts else pd.DataFrame(columns=list(_COLUMNS)))[list(_COLUMNS)].astype(_COLUMNS)
    table["adjusted_p_value"] = stats.false_discovery_control(table.p_value)
    table["follows"] = (table.adjusted_p_value <= DEFAULT_FDR) & (table.r_squared >= _LEAST_R_SQUARED)
    return table.sort_values(["component", "r_squared"], ascending=[True, False], ignore_index=True, kind="stable")


def as_label(column: pd.Series) -> pd.Series:
    """The label as floats if it is an amount, and otherwise as categories of text. Empty cells are missing."""
    if pd.api.types.is_datetime64_any_dtype(column):
        return (column - column.min()).dt.total_seconds() / 86_400
    text = label_text(column).where(lambda cells: cells != "", None)
    if not isinstance(column.dtype, pd.CategoricalDtype):
        given = text.where(~text.isin(["NA", "NaN", "nan", "N/A", "null"]), None)
        numbers = pd.to_numeric(given, errors="coerce").astype(np.float64)
        are_codes = numbers.nunique() <= MOST_CODES and (numbers.dropna() % 1 == 0).all()
        if numbers.count() == given.count() and not are_codes:
            return numbers.where(np.isfinite(numbers))
    return text.astype("category")


def label_text(column: pd.Series) -> pd.Series:
    """Each cell as text, and a missing one as the empty string."""
    codes, levels = pd.factorize(column)
    texts = np.array([*map(_level_name, levels.astype(object)), ""], dtype=object)
    return pd.Series(texts[codes], column.index, name=column.name, dtype=object)


def is_categorical(label: pd.Series) -> bool:
    """Whether a result of `as_label` has classes."""
    return isinstance(label.dtype, pd.CategoricalDtype)


def _level_name(value: Any) -> str:
    """A missing cell turns whole numbers into floats; class 2 should still be called 2."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _why_untestable(label: pd.Series) -> str | None:
    """Why the label leaves no degrees of freedom for a test, if it does not."""
    if label.nunique() < 2:
        return "has fewer than two different values"
    if is_categorical(label) and label.nunique() == len(label):
        return "is different in every row"
    return "is known for fewer than three rows" if len(label) < 3 else None


def _regress(scores: Floats, label: pd.Series, weights: Floats | None) -> dict[str, Any]:
    """The sizes of one label's effects, for every component."""
    n, n_components = scores.shape
    shares = np.full(n, 1 / n) if weights is None else weights / n
    values = _standardized(scores, shares)
    if is_categorical(label):
        means, sizes = level_means(values, label, shares)
        r_squared, leverages = sizes @ means**2, shares * (1 / sizes[label.cat.codes] - 1)
        by_level = means * np.sqrt(sizes / (1 - sizes))[:, None]  # the correlation with each level's indicator
        # Readers ask where a factor is active, so a low level is named only if it explains twice as much as any high.
        best = np.where(by_level > 0, 2 * by_level**2, by_level**2).argmax(axis=0)
        level, correlation = label.cat.categories[best], by_level[best, np.arange(n_components)]
    else:
        amounts, level = _standardized(label.to_numpy(), shares), ""
        correlation = (shares * amounts) @ values
        r_squared, leverages = correlation**2, shares * amounts**2
    by_chance = shares @ leverages / (1 - shares @ shares)  # for equal rows, the number of terms over n - 1
    return {
        "kind": "categorical" if is_categorical(label) else "numeric",
        "r_squared": np.clip(1 - (1 - r_squared) / max(1 - by_chance, np.finfo(float).eps), 0, 1),
        "level": level,
        "correlation": correlation,
    }


def _standardized(values: Floats, shares: Floats) -> Floats:
    """With each row counted by its share."""
    centred = standardized(values)
    centred -= shares @ centred
    deviations = np.sqrt(shares @ centred**2)
    return centred / np.where(deviations > 0, deviations, 1.0)


def _test(scores: Floats, label: pd.Series, rows: Worth) -> dict[str, Any]:
    """The p-value of the regression on ranks, and the number of independent units that it rests on.

    A weighted covariance is the plain one with the terms times the weights, so the usual F test applies to those.
    """
    n, ranks = len(scores), standardized(stats.rankdata(scores, axis=0))
    is_subject = is_categorical(label) and rows.n_units == label.nunique() == _n_pairs(label.cat.codes, rows.units)
    are_independent = is_subject or rows.n_units == n
    if are_independent and rows.weights is None and is_categorical(label):  # there may be thousands of levels
        (means, sizes), n_terms = level_means(ranks, label), label.nunique() - 1
        return {"p_value": stats.beta.sf(sizes @ means**2 / n, n_terms / 2, (n - 1 - n_terms) / 2), "n_samples": n}
    weights = np.ones(n) if rows.weights is None else rows.weights
    terms = pd.get_dummies(label, dtype=np.float64).to_numpy() if is_categorical(label) else stats.rankdata(label)
    terms = _standardized(terms.reshape(n, -1), weights / n)
    if are_independent:
        return {"p_value": _f_test(ranks, weights[:, None] * terms, n - 1), "n_samples": n}
    subjects, members = rows.units, indicators(rows.units)
    sizes, totals = (members @ each[:, None] for each in (np.ones(n), weights))
    rank_means, term_means = members @ ranks / sizes, members @ (weights[:, None] * terms) / totals
    within = terms - term_means[subjects]
    if 2 * np.sum(weights @ within**2) >= np.sum(weights @ terms**2):
        p_values = _f_test(ranks - rank_means[subjects], weights[:, None] * within, n - rows.n_units)
        return {"p_value": p_values, "n_samples": n}
    mean_weights = totals / sizes
    between = mean_weights * (term_means - np.average(term_means, axis=0, weights=mean_weights[:, 0]))
    p_values = _f_test(rank_means - rank_means.mean(axis=0), between, rows.n_units - 1)
    return {"p_value": p_values, "n_samples": rows.n_units}


def _n_pairs(codes: pd.Series, units: Indices) -> int:
    """The number of different pairs of a level and a unit."""
    return len(np.unique(codes.to_numpy(np.int64) * len(units) + units))


def _f_test(values: Floats, terms: Floats, freedom: int) -> Floats:
    """For the regression of each column of `values` on the `terms`. Both are residuals with so much `freedom`."""
    basis = scipy.linalg.orth(terms, rcond=1e-9)
    n_terms, total = basis.shape[1], np.sum(values**2, axis=0)
    if not 0 < n_terms < freedom:
        return np.ones(len(total))
    r_squared = np.divide(np.sum((basis.T @ values) ** 2, axis=0), total, out=np.zeros_like(total), where=total > 0)
    # Stated for R^2, which has a beta distribution under the null.
    return np.asarray(stats.beta.sf(r_squared, n_terms / 2, (freedom - n_terms) / 2))


def level_means(values: Floats, label: pd.Series, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Each level's mean of each column of `values`, and its rows' number or weight. Rows without one are left out."""
    codes = label.cat.codes.to_numpy()
    rows = np.flatnonzero(codes >= 0)
    entries = np.ones(len(rows)) if weights is None else weights[rows]
    members = sp.csr_array((entries, (codes[rows], rows)), (len(label.cat.categories), len(codes)))
    sizes = members.sum(axis=1)
    return members @ values / sizes[:, None], sizes
