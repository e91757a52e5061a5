"""An analysis as plain data, for ``--json``. docs/command-line.md describes the keys."""

from typing import Any

import numpy as np

from qspca._inference.detection import Detection
from qspca._ranking import strongest_first
from qspca._report.analysis import Analysis


def analysis_json(analysis: Analysis) -> dict[str, Any]:
    """One shape for both estimators."""
    model, checks, reproduced = analysis.model, analysis.checks, analysis.reproduced
    result: dict[str, Any] = {
        "n_samples": model.n_samples_,
        "n_features": model.n_features_in_,
        "notes": analysis.notes,
        "n_background": model.n_background_,
        "background_variance_ratio": reproduced.background,
        "reproduced_variance_ratio": float(reproduced.cumulative[-1]),
        "pca_variance_ratio": float(reproduced.pca_cumulative[-1]),
        "components": [_component_json(analysis, position) for position in range(model.n_components_)],
    }
    if analysis.is_factors:
        levels = getattr(model, "other_levels_", ())
        result["other_levels"] = [{"n_components": int(n), "reproducibility": float(value)} for n, value in levels]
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
        "explained_variance": float(model.explained_variance_[position]),
        "explained_variance_ratio": component.variance_ratio,
        "reproduced_variance_ratio": component.reproduced_ratio,
        "loadings": dict(zip(component.names, component.loadings, strict=True)),
    }
    if analysis.is_factors:
        result |= {"reproducibility": component.reproducibility, "few_rows": component.few_rows}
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


def _record(row: Any) -> dict[str, Any]:
    """A table's row, less the component that it is listed under."""
    return {key: value for key, value in row._asdict().items() if key != "component"}
