"""``qspca factors`` and ``qspca fit``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qspca._checks.outliers import dominant_row_notes
from qspca._cli import showing
from qspca._cli.loading import Loaded, loaded, preprocessing_options, solver_for
from qspca._cli.terminal import say_json, tell, wants_progress
from qspca._meaning.enrichment import check_names
from qspca._meaning.sets import Sets, as_sets
from qspca._model import SparseEstimator, SparseFactors, SparsePCA
from qspca._report.analysis import Analysis, analyse
from qspca._report.as_json import analysis_json
from qspca._report.checks import Wanted, run_checks
from qspca._report.destination import check_folder
from qspca._report.rows import ScoredRows, score_and_correlate, score_rows
from qspca._table import CovarianceMatrix, Table


def factors(file: str, given: Mapping[str, Any]) -> None:
    """Find all the groups, and print them."""
    _print(find_factors(file, given), given)


def fit(file: str, given: Mapping[str, Any]) -> None:
    """Find sparse components, and print them."""
    _print(find_components(file, given), given)


def find_factors(file: str | Table, given: Mapping[str, Any]) -> Analysis:
    """All of ``qspca factors`` but the printing."""
    model = SparseFactors(given["n_components"], thorough=given["thorough"], **_model_options(given))
    return _run(model, file, given, Wanted(given["test"], given["stability"], given["fdr"]))


def find_components(file: str | Table, given: Mapping[str, Any]) -> Analysis:
    """All of ``qspca fit`` but the printing."""
    count = given["n_components"] or (len(given["k"]) if isinstance(given["k"], list) else 1)
    checks = {name: given[name] for name in ("test", "stability", "fdr", "certify", "time_limit")}
    wanted = Wanted(**checks, path=given["path"] or given["out"] is not None)
    return _run(SparsePCA(count, **_model_options(given)), file, given, wanted)


def _model_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that both estimators take."""
    options = {"k": given["k"], "nonnegative": given["nonnegative"], "solver": solver_for(given)}
    running = {"random_state": given["seed"], "n_jobs": given["jobs"], "progress": wants_progress()}
    return options | running | preprocessing_options(given)


def _run(model: SparseEstimator, file: str | Table, given: Mapping[str, Any], wanted: Wanted) -> Analysis:
    """Read, fit, check and write. What can be refused is refused before the work."""
    out = given["out"]
    if out is not None:
        from qspca._report import folder  # brings in Jinja

        inputs = [file, given["sets"], given["samples"], given["names"], *given["labels"]]
        check_folder(out, [each for each in inputs if isinstance(each, str)], folder.files_of(model))
    wanted.check(model, given["covariance"])
    sets = None if given["sets"] is None else as_sets(given["sets"], given)
    with loaded(file, given, model._requested_preprocessing(), wanted.resamples, model._reads_all_pairs()) as data:
        analysis = _analyse(model, data, sets, wanted, is_saved=out is not None, has_labels=bool(given["labels"]))
        if out is not None:
            model.progress = False  # a saved model should not bring a progress bar along
            written = folder.write_folder(analysis, out)
    if out is not None:
        tell(f"Wrote {', '.join(written)} to {out}.")
    return replace(analysis, notes=data.notes)  # writing may have added one


def _analyse(
    model: SparseEstimator, data: Loaded, sets: Sets | None, wanted: Wanted, is_saved: bool, has_labels: bool
) -> Analysis:
    """Fit the model and work out all about it. Scores cost a second pass, so they are made only when of use."""
    table, prepared, rows, correlations = data.table, data.prepared, None, None
    if sets is not None:
        check_names(sets, table.columns)
    model.missing = prepared.preprocessing.missing  # chosen from the table, unless it was given
    model._fit_prepared(prepared)
    if is_saved or model.n_background_:
        rows, correlations = score_and_correlate(model, table)
    elif (has_labels or isinstance(model, SparsePCA)) and not isinstance(prepared.data.values, CovarianceMatrix):
        rows = score_rows(model, table)
    if rows is not None and isinstance(model, SparsePCA):
        _note_dominant_rows(rows, data)
    checks = run_checks(model, prepared, wanted)
    return analyse(
        model,
        prepared,
        source=table.source,
        notes=data.notes,
        rows=rows,
        correlations=correlations,
        sets=sets,
        checks=checks,
    )


def _note_dominant_rows(rows: ScoredRows, data: Loaded) -> None:
    """Warn of components that a few samples carry. These are named, or else counted from 1 as in scores.csv."""
    names, robust = rows.names, data.prepared.preprocessing.robust
    weights = data.prepared.worth_of_every_row().weights

    def describe(row: int) -> str:
        return f"Sample {repr(names[row]) if names else row + 1}"

    for note in dominant_row_notes(rows.scores, describe, robust, weights):
        data.notes.add(note)


def _print(analysis: Analysis, given: Mapping[str, Any]) -> None:
    """As JSON or as tables."""
    if given["as_json"]:
        say_json(analysis_json(analysis))
    else:
        showing.show(analysis, with_path=given.get("path", False), was_saved=given["out"] is not None)
