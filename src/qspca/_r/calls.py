"""What R's functions do. Factors are numbered from 1, and a model travels as its file, so that R can save it."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from inspect import Parameter, signature
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from qspca._cli.confirmation_output import counted_from_one
from qspca._confirm import Confirmation, confirm
from qspca._errors import InputError, QspcaWarning, check_choice, listing, serious_first
from qspca._model import SparseFactors, load
from qspca._r.wire import packed, unpacked

_NOTE_COLUMNS = ["kind", "message", "cure", "is_serious", "text"]


def call(name: str, arguments: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The ``value`` of one of R's calls, or the ``error`` in its input; and its ``notes``."""
    outcome: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", QspcaWarning)
        try:
            given = {key: unpacked(value) for key, value in (*arguments.items(), ("options", dict(options)))}
            outcome["value"] = _CALLS[name](**given)
        except InputError as error:
            outcome["error"] = str(error)
    texts = (each.message.note if isinstance(each.message, QspcaWarning) else str(each.message) for each in caught)
    return dict(packed(outcome | {"notes": _notes_frame(texts)}))


def _factors(X: Any, options: dict[str, Any]) -> dict[str, Any]:
    model = SparseFactors(**_known(options, SparseFactors)).fit(X)
    summary, levels, loadings = model.summary(), model.levels(), _titled(model.loadings())
    members = loadings.set_axis(summary.index + 1, axis=1).melt(
        var_name="factor", value_name="loading", ignore_index=False
    )
    members = members[members.loading != 0].reset_index().astype({"factor": int})
    members = members.iloc[np.lexsort((-members.loading.abs(), members.factor))]
    with _model_file() as path:
        model.save(path)
        saved = bytearray(path.read_bytes())
    return {
        "summary": summary.set_axis(summary.index + 1),
        "members": members[["factor", "variable", "loading"]].reset_index(drop=True),
        "loadings": loadings,
        "scores": _scores(model, X),
        "correlations": _titled(model.correlations(X)).rename_axis("variable"),
        "levels": levels.assign(level=levels.level + 1, group=levels.group + 1, parent=levels.parent + 1),
        "network": model.network(),
        "n_samples": model.n_samples_,
        "n_features": model.n_features_in_,
        "n_background": model.n_background_,
        "model": saved,
    }


def _predict(model: bytearray, X: Any, options: dict[str, Any]) -> pd.DataFrame:
    fitted = _opened(model)
    return _scores(fitted, X, **_known(options, fitted.transform))


def _confirm(key: Any, X: Any, options: dict[str, Any]) -> dict[str, Any]:
    is_model = isinstance(key, bytearray)
    result = confirm(_opened(key) if is_model else key, X, **_known(options, confirm))
    return _tables(counted_from_one(result) if is_model else result)


def _plot(
    model: bytearray, which: str, X: Any, labels: Any, inches: list[float], dpi: int, options: dict[str, Any]
) -> dict[str, Any]:
    """The picture's pixels, row after row, as red, green, blue and opacity."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from qspca import plot

    check_choice("which", which, [name for name in plot.__all__ if name != "sparsity_path"])
    draw, fitted = getattr(plot, which), _opened(model)
    parameters = signature(draw).parameters
    if X is None and "X" in parameters and parameters["X"].default is Parameter.empty:
        raise InputError(f"The plot {which!r} needs the table; give it as data.")
    given = {name: value for name, value in (("X", X), ("labels", labels)) if value is not None and name in parameters}
    options = _known(options, draw)
    for name in options.keys() & {"component", "components"}:
        numbers = np.asarray(options[name])
        if not np.isin(numbers, np.arange(1, fitted.n_components_ + 1)).all():
            raise InputError(f"{name} must be from 1 to {fitted.n_components_}; got {options[name]!r}.")
        options[name] = (numbers - 1 if name == "component" else np.ravel(numbers - 1)).tolist()
    canvas = FigureCanvasAgg(Figure((inches[0], inches[1]), dpi, layout="constrained"))
    draw(fitted, **given, **options, ax=canvas.figure.subplots())
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    return {"height": pixels.shape[0], "width": pixels.shape[1], "pixels": bytearray(pixels.tobytes())}


_CALLS: dict[str, Callable[..., Any]] = {"factors": _factors, "predict": _predict, "confirm": _confirm, "plot": _plot}


def _known(options: dict[str, Any], function: Callable[..., Any]) -> dict[str, Any]:
    """Refuses an option that the function lacks, which would otherwise end in a Python traceback."""
    known = [name for name in signature(function).parameters if name not in ("X", "groups", "model", "labels", "ax")]
    if unknown := [repr(name) for name in options if name not in known]:
        choices = f"the options are {', '.join(known)}" if known else "there are none here"
        raise InputError(f"There is no option {listing(unknown)}; {choices}.")
    return options


def _scores(model: Any, X: Any, **options: Any) -> pd.DataFrame:
    return _titled(pd.DataFrame(np.asarray(model.transform(X, **options))))


def _titled(frame: pd.DataFrame) -> pd.DataFrame:
    """With the columns of the command line's files."""
    return frame.set_axis([f"factor_{i + 1}" for i in range(frame.shape[1])], axis=1)


def _tables(result: Confirmation) -> dict[str, Any]:
    tables = {field.name: getattr(result, field.name) for field in fields(result) if not field.name.startswith("_")}
    return tables | {
        "fit": pd.DataFrame([result.fit]),
        "notes": _notes_frame(result.notes),
        "conditions": {name: _tables(each) for name, each in result.conditions.items()},
    }


def _notes_frame(texts: Any) -> pd.DataFrame:
    rows = [(note.kind, note.message, note.cure, note.is_serious, str(note)) for note in serious_first(texts)]
    return pd.DataFrame(rows, columns=_NOTE_COLUMNS).astype({"is_serious": bool})


def _opened(saved: bytearray) -> Any:
    with _model_file() as path:
        path.write_bytes(saved)
        return load(path)


@contextmanager
def _model_file() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        yield Path(folder) / "model.json"
