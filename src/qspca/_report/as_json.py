"""An analysis as plain data, for ``--json``. docs/command-line.md describes the keys."""

from typing import Any

import numpy as np

from qspca._inference.detection import Detection
from qspca._ranking import strongest_first
from qspca._report.analysis import Analysis
from qspca._report.component import BroadFactor
from qspca._report.measured import STANDARDISED_COLUMNS, known, misfit_sentences
from qspca._report.methods import methods
from qspca._report.sentences import factor_model_notes
from qspca._report.tree import Branch

_NOTE_KEYS = ("kind", "message", "cure", "is_serious")


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    """One shape for both estimators."""
    model, checks, reproduced = analysis.model, analysis.checks, analysis.reproduced
    result: dict[str, Any] = {
        "n_samples": model.n_samples_,
        "n_features": model.n_features_in_,
        "notes": analysis.notes,
        "note_details": [{key: getattr(note, key) for key in _NOTE_KEYS} for note in analysis.notes],
        "n_background": model.n_background_,
        "background_variance_ratio": reproduced.background,
        "reproduced_variance_ratio": float(reproduced.cumulative[-1]),
        "pca_variance_ratio": float(reproduced.pca_cumulative[-1]),
        "row_notes": list(analysis.row_notes),
        "background": [_broad_factor_json(analysis, each) for each in analysis.background],
        "components": [_component_json(analysis, position) for position in range(model.n_components_)],
    }
    if analysis.is_factors:
        levels = getattr(model, "other_levels_", ())
        result["other_levels"] = [{"n_components": int(n), "reproducibility": known(value)} for n, value in levels]
        result["reading_order"] = [each.number for each in analysis.overview]
        result["levels"] = [_level_json(level) for level in analysis.levels]
        result["factor_model"] = _factor_model_json(analysis)
        result["methods"] = methods(analysis)._asdict()
    if checks.test is not None:
        result["test"] = detection_json(checks.test)
    if (proof := checks.certificate) is not None:
        result["certificate"] = {key: getattr(proof, key) for key in ("variance", "upper_bound", "gap", "optimal")}
    if checks.path is not None:
        result["path"] = {"k": checks.path.k.tolist(), "variance_ratio": checks.path.variance_ratio.tolist()}
    return result


def detection_json(test: Detection) -> dict[str, Any]:
    """The paper's rule gives no p-value, and JSON has no NaN."""
    return vars(test) | {"p_value": None if np.isnan(test.p_value) else test.p_value}


def _component_json(analysis: Analysis, position: int) -> dict[str, Any]:
    """Keys for checks, sets and labels appear only where those were asked for."""
    model, checks, names, component = analysis.model, analysis.checks, analysis.names, analysis.components[position]
    result: dict[str, Any] = {
        "k": component.size,
        "dense": component.dense,
        "flags": component.flags,
        "explained_variance": float(model.explained_variance_[position]),
        "explained_variance_ratio": component.variance_ratio,
        "reproduced_variance_ratio": component.reproduced_ratio,
        "loadings": dict(zip(component.names, component.loadings, strict=True)),
    }
    if analysis.is_factors:
        result |= {"reproducibility": component.reproducibility, "few_rows": component.few_rows}
        members = zip(component.names, component.standardised, strict=True)
        result["omega"] = component.reliability
        result["standardised"] = {name: dict(zip(STANDARDISED_COLUMNS, each, strict=True)) for name, each in members}
    if checks.stability is not None:
        frequencies = checks.stability.frequencies[position]
        result["stability"] = {names[j]: float(frequencies[j]) for j in strongest_first(model.components_[position])}
        result["returned"] = float(checks.stability.matched[position])
    if checks.selections:
        selection = checks.selections[position]
        result["matched"] = selection.matched
        result["selected"] = {names[j]: float(selection.adjusted_p_values[j]) for j in selection.support}
    if analysis.enrichment is not None:
        result["sets"] = [_record(row) for row in component.sets]
    if analysis.associations is not None:
        result["labels"] = [_record(row) for row in component.labels]
    return result


def _broad_factor_json(analysis: Analysis, factor: BroadFactor) -> dict[str, Any]:
    """The scores are in the order of the rows, and null for a covariance matrix."""
    scores = None if analysis.rows is None else analysis.rows.background
    result: dict[str, Any] = {
        "variance_ratio": factor.variance_ratio,
        "share_of_one_sign": factor.share_of_one_sign,
        "leading_loadings": dict(zip(factor.names, factor.loadings, strict=True)),
        "scores": None if scores is None else [known(score) for score in scores[:, factor.number - 1]],
    }
    if analysis.background_associations is not None:
        result["labels"] = [_record(row) for row in factor.labels]
    return result


def _level_json(level: list[Branch]) -> dict[str, Any]:
    """Numbered from 1, as in levels.csv."""
    groups = [
        {"group": each.number, "parent": each.parent, "reproducibility": each.reproducibility, "variables": each.names}
        for each in level
    ]
    return {"level": level[0].level, "fitted": level[0].is_factor, "groups": groups}


def _factor_model_json(analysis: Analysis) -> dict[str, Any] | None:
    """What belongs to no one factor. None without factors."""
    if (measurement := analysis.measurement) is None:
        return None
    between = measurement.correlations
    return {
        "joint": measurement.is_joint,
        "fit": measurement.fit,
        "correlations": None if np.isnan(between).all() else [[known(value) for value in row] for row in between],
        "notes": factor_model_notes(analysis),
        "misfits": misfit_sentences(measurement),
    }


def _record(row: Any) -> dict[str, Any]:
    """A table's row, less the component that it is listed under."""
    return {key: value for key, value in row._asdict().items() if key != "component"}
