"""The model file: JSON with a format version and a checksum. docs/model-file.md describes it."""

import hashlib
import json
import os
from dataclasses import asdict, is_dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from qspca import __version__, solvers
from qspca._errors import InputError, Note, as_note
from qspca._files import atomic_path
from qspca._preprocessing import Preprocessing, Steps
from qspca._preprocessing.adjust import Adjust
from qspca._preprocessing.counts import Counts
from qspca._preprocessing.design import Design
from qspca._preprocessing.ratios import MedianRatio
from qspca._preprocessing.robust import Robust
from qspca._ranking import strongest_first

FORMAT, VERSION = "qspca-model", 4
#: In a folder of results.
FILE_NAME = "model.json"

_VECTORS = ("mean", "scale", "q", "explained_variance", "explained_variance_ratio")
_STEPS = ("counts", "robust", "adjust")
#: The only classes that a file can name. Their fields are part of the format.
_RECORDS = {each.__name__: each for each in (Counts, MedianRatio, Robust, Adjust, Design)}


def write(model: Any, estimator: str, path: str | os.PathLike[str]) -> None:
    """Save a fitted model, to be opened as the class named `estimator`."""
    names = getattr(model, "feature_names_in_", None)
    content = {
        "estimator": estimator,
        "parameters": {name: _plain(name, value) for name, value in model.get_params(deep=False).items()},
        "preprocessing": {name: _plain(name, value) for name, value in asdict(model._preprocessing).items()},
        "steps": {name: _encoded(getattr(model._steps, name)) for name in _STEPS},
        "other_labels": _encoded(model._other_labels),
        "read_options": model._read_options,
        "n_samples": model.n_samples_,
        "names": None if names is None else names.tolist(),
        "components": [
            {"index": index.tolist(), "loadings": row[index].tolist(), "dense": bool(dense)}
            for row, index, dense in zip(model.components_, model.supports_, model.dense_, strict=True)
        ],
        **{name: _listed(getattr(model, f"{name}_")) for name in _VECTORS},
        "set_aside": np.flatnonzero(~model._analysed).tolist(),
        "notes": [vars(as_note(note)) for note in model._fit_notes],
        "background": model.background_.tolist(),
        "attributes": {name: _encoded(getattr(model, name)) for name in model._saved_attributes},
    }
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "sha256": _checksum(VERSION, content)}
    with atomic_path(path) as draft:
        draft.write_text(json.dumps({**header, "model": content}, allow_nan=False) + "\n", encoding="utf-8")


def read(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """The estimator's name, its constructor's arguments, and the fitted attributes."""
    file = Path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot open the model {file}: {error.strerror}; give the file that a fit saved.") from None
    except (ValueError, RecursionError):
        document = None
    damaged = InputError(f"{file.name} is damaged or is not a qspca model; restore it, or fit and save again.")
    if not isinstance(document, dict) or document.get("format") != FORMAT or type(document.get("version")) is not int:
        raise damaged
    if document["version"] > VERSION:
        raise InputError(
            f"{file.name} has format version {document['version']}, newer than the {VERSION} that qspca "
            f"{__version__} reads; upgrade qspca."
        )
    if document["version"] < 1 or document.get("sha256") != _checksum(document["version"], document.get("model")):
        raise damaged
    try:
        content = document["model"]
        for migrate in (_from_format_1, _from_format_2, _from_format_3)[document["version"] - 1 :]:
            content = migrate(content)
        return content["estimator"], *_unpacked(content)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError):
        raise damaged from None


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew one estimator, and no preprocessing that is fitted beyond the mean and scale."""
    added: dict[str, Any] = {
        "steps": {},
        "other_labels": None,
        "set_aside": [],
        "notes": [],
        "background": [],
        "attributes": {},
    }
    if "steps" in content:  # the checksums of formats 1 and 2 leave the version out
        raise ValueError("A later format that is marked as the first.")
    return content | added | {"estimator": "SparsePCA"}


def _from_format_2(content: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no tree, so the factors are its only level. The steps' newer fields have defaults."""
    if content["estimator"] != "SparseFactors":
        return content
    members = [
        np.array(each["index"], dtype=np.int64)[strongest_first(np.array(each["loadings"]))]
        for each in content["components"]
    ]
    tree = {
        "_levels": _encoded([members]),
        "_level_reproducibility": [content["attributes"]["reproducibility_"]],
        "_fitted_level": 0,
        "_fitted_by": "0.2.0",
    }
    return content | {"attributes": content["attributes"] | tree}


def _from_format_3(content: dict[str, Any]) -> dict[str, Any]:
    """Format 3 had no network and no shares reproduced, and its notes were plain text. The weights have a default."""
    content = content | {"notes": [vars(as_note(text)) for text in content["notes"]]}
    if content["estimator"] != "SparseFactors":
        return content
    unknown = _encoded(np.full(len(content["components"]), np.nan))
    added = {"_edges": None, "_reproduced": unknown, "_cumulative_reproduced": unknown}
    return content | {"attributes": content["attributes"] | added}


def _unpacked(content: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The constructor's arguments, and the fitted attributes."""
    fitted: dict[str, Any] = {f"{name}_": np.array(content[name], dtype=np.float64) for name in _VECTORS}
    components = np.zeros((len(content["components"]), len(fitted["mean_"])))
    for row, component in zip(components, content["components"], strict=True):
        row[component["index"]] = component["loadings"]
    steps = {name: _decoded(step) for name, step in content["steps"].items()}
    fitted |= {
        "components_": components,
        "dense_": np.array([component["dense"] for component in content["components"]], dtype=bool),
        "n_samples_": content["n_samples"],
        "n_features_in_": components.shape[1],
        "_steps": Steps(Preprocessing(**content["preprocessing"]), **steps),
        "_fit_notes": tuple(Note(**fields) for fields in content["notes"]),
        "_other_labels": _decoded(content["other_labels"]),
        "_read_options": content["read_options"],
        "_analysed": ~np.isin(np.arange(components.shape[1]), content["set_aside"]),
        "background_": np.array(content["background"], dtype=np.float64).reshape(-1, components.shape[1]),
        **{name: _decoded(value) for name, value in content["attributes"].items()},
    }
    if content["names"] is not None:
        fitted["feature_names_in_"] = np.array(content["names"], dtype=object)
    parameters = dict(content["parameters"])
    if isinstance(solver := parameters["solver"], dict):
        parameters["solver"] = {name: getattr(solvers, name) for name in solvers.__all__}[solver["class"]](
            **solver["options"]
        )
    return parameters, fitted


def _plain(name: str, value: Any) -> Any:
    """A parameter as data. Code is never stored: a solver of the user's own leaves only its name."""
    if name == "solver" and not isinstance(value, str):
        if is_dataclass(value) and getattr(solvers, type(value).__name__, None) is type(value):
            options = {key: _plain(key, option) for key, option in vars(value).items()}
            return {"class": type(value).__name__, "options": options}
        return f"not saved: {getattr(value, '__name__', type(value).__name__)}"
    if name == "random_state" and not isinstance(value, Integral):
        return None
    if isinstance(value, str) or np.ndim(value) == 0:
        return value.item() if isinstance(value, np.generic | np.ndarray) else value
    return [_plain(name, entry) for entry in value]


def _listed(array: Any) -> Any:
    """A vector as a list, with None for NaN, which JSON lacks."""
    if array.dtype.kind != "f" or not np.isnan(array).any():
        return array.tolist()
    return [None if np.isnan(entry) else entry for entry in array.tolist()]


def _encoded(value: Any) -> Any:
    """Steps, arrays, tuples and NaN as tagged objects, so that they come back as they were."""
    if type(value) in _RECORDS.values():
        return {"record": type(value).__name__, "fields": {key: _encoded(each) for key, each in vars(value).items()}}
    if isinstance(value, np.ndarray):
        return {"dtype": value.dtype.name, "shape": list(value.shape), "values": _listed(value.ravel())}
    if isinstance(value, tuple):
        return {"tuple": [_encoded(entry) for entry in value]}
    if isinstance(value, list):
        return [_encoded(entry) for entry in value]
    if isinstance(value, float | np.floating) and not np.isfinite(value):
        return {"float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any) -> Any:
    """The inverse of `_encoded`."""
    if isinstance(value, list):
        return [_decoded(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if "record" in value:
        return _RECORDS[value["record"]](**{key: _decoded(each) for key, each in value["fields"].items()})
    if "tuple" in value:
        return tuple(_decoded(value["tuple"]))
    if "float" in value:
        return float(value["float"])
    return np.array(value["values"], dtype=value["dtype"]).reshape(value["shape"])


def _checksum(version: int, content: Any) -> str:
    """From format 3 on it covers the version, which decides how the content is read."""
    covered = content if version < 3 else {"version": version, "model": content}
    return hashlib.sha256(json.dumps(covered, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
