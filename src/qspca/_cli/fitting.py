"""``qspca fit`` and ``qspca demo``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qspca._certify import certify
from qspca._cli.loading import Loaded, loaded
from qspca._cli.terminal import say, say_json, say_table, tell
from qspca._components.path import default_sizes, sparsity_path
from qspca._errors import InputError
from qspca._inference.detection import detect
from qspca._inference.selection import select_variables
from qspca._inference.stability import match, stability
from qspca._model import SparsePCA
from qspca._model.outliers import dominant_row_notes
from qspca._report.analysis import Analysis, Scores, scores_of
from qspca._table import CovarianceMatrix, Table
from qspca._text import percent

_MOST_ROWS_SHOWN = 60


def fit(file: str | Table, given: Mapping[str, Any]) -> None:
    out, resamples = given["out"], given["stability"] or given["fdr"] is not None
    if out is not None:
        from qspca._report import folder  # brings in Matplotlib

        folder.check_folder(out, str(file))
    if resamples and given["covariance"]:
        raise InputError("--stability and --fdr need rows of data, which a covariance matrix lacks; leave them out.")
    if given["certify"] and given["nonnegative"]:
        raise InputError("--certify bounds components of any sign; use it without --nonnegative.")
    with loaded(file, given, needs_rows=resamples or (given["test"] and given["missing"] != "error")) as data:
        analysis = _analyse(data, given)
        if out is not None:
            tell(f"Wrote {', '.join(folder.write_folder(analysis, out))} to {out}.")
    if given["as_json"]:
        say_json(analysis.as_json())
    else:
        _show(analysis, given["path"])


def demo_table() -> Table:
    from sklearn.datasets import load_breast_cancer

    cancer = load_breast_cancer()
    note = "Measurements of cell nuclei in breast tumours (Wolberg, Street and Mangasarian), from scikit-learn."
    labels, names = cancer.target_names[cancer.target], tuple(map(str, cancer.feature_names))
    return Table(cancer.data, names, labels=labels, notes=(note,), source="Wisconsin breast cancer data")


def _analyse(data: Loaded, given: Mapping[str, Any]) -> Analysis:
    X, k, seed = data.prepared, given["k"], given["seed"]
    options = {**data.shared, "nonnegative": given["nonnegative"]}
    count = given["n_components"] or (len(k) if isinstance(k, list) else 1)
    scaling = {name: given[name] for name in ("center", "standardize", "missing", "log1p")}
    model = SparsePCA(count, k=k, random_state=seed, **scaling, **options).fit(X)
    model.progress = False  # a saved model should not bring a progress bar along
    analysis = Analysis(data.table.source, data.table.columns, data.notes, model, X.covariance, null=data.default_null)
    if X.data.has_rows or (given["out"] and not isinstance(X.data.values, CovarianceMatrix)):
        analysis.scores = scores_of(model, data.table)
        _note_dominant_rows(analysis.scores, data)
    count = model.n_components_
    sizes = k[:count] if isinstance(k, list) else [k] * count
    if given["test"]:
        # A k chosen from the data would bias the test, so then it uses its own.
        first = k[0] if isinstance(k, list) else k
        analysis.test = detect(
            X, None if first == "auto" else first, null=analysis.null, random_state=seed, **data.shared
        )
    if not count:
        return analysis
    if given["path"] or given["out"]:
        analysis.path = sparsity_path(X, [*default_sizes(model.n_features_in_), model.k_[0]], **options)
    if given["stability"]:
        analysis.stability = stability(X, sizes, count, random_state=seed, **options)
    if given["fdr"] is not None:
        analysis.fdr = given["fdr"]
        found = [
            select_variables(X, given["fdr"], k=sizes[: i + 1], component=i, random_state=seed, **options)
            for i in range(count)
        ]
        # The training rows may yield the components in another order.
        _, matches, _ = match(X.covariance, model.components_, np.array([each.component for each in found]))
        analysis.selections = [found[i] for i in matches]
    if given["certify"]:
        analysis.certificate = certify(X, int(model.k_[0]), time_limit=given["time_limit"], **data.shared)
    return analysis


def _note_dominant_rows(scores: Scores, data: Loaded) -> None:
    names = scores.samples
    for note in dominant_row_notes(scores.values, lambda row: f"Sample {repr(names[row]) if names else row + 1}"):
        data.notes.add(note)


def _show(analysis: Analysis, with_path: bool) -> None:
    for component in range(analysis.model.n_components_):
        variables = analysis.variables(component)
        say(analysis.heading(component), bold=True)
        rows = [[name, f"{loading:+.3f}", *checks] for name, loading, checks in variables[:_MOST_ROWS_SHOWN]]
        say_table(["Variable", "Loading", *analysis.check_titles()], rows)
        if len(variables) > len(rows):
            say(f"and {len(variables) - len(rows)} more; --json and --out give them all")
        say()
    if with_path and (path := analysis.path) is not None:
        say("The best first component at each size", bold=True)
        say_table(["k", "Variance"], ([str(k), percent(r)] for k, r in zip(path.k, path.variance_ratio, strict=True)))
        say()
    say(analysis.summary())
    for question, answer in analysis.findings().items():
        say(f"{question} {answer}")
