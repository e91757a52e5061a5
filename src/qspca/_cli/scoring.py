"""``qspca transform``."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qspca._cli.loading import open_table, tell_read
from qspca._cli.read_options import read_options
from qspca._cli.terminal import collecting_notes, say_json, tell
from qspca._errors import InputError
from qspca._files import atomic_path
from qspca._meaning.association import label_text
from qspca._model import SparseEstimator, load, storage
from qspca._report.analysis import noun_for
from qspca._report.rows import score_rows
from qspca._report.tables import scores_frame, spreadsheet_safe, write_csv
from qspca._runtime.config import config
from qspca._table import Chunks, Table
from qspca._text import printable


def transform(model_path: Path, file: str, given: Mapping[str, Any]) -> None:
    """Score a file with a saved model of either kind."""
    model_path, out = model_path / storage.FILE_NAME if model_path.is_dir() else model_path, given["out"]
    if out is not None and out.resolve() in (Path(file).resolve(), model_path.resolve()):
        raise InputError(f"The scores would overwrite the input {out}; choose another --out.")
    model = load(model_path)
    with config(memory=given["memory"]), collecting_notes() as notes:
        table = _open_for(model, file, read_options({**given, "adjust": model._preprocessing.adjust}))
        for note in table.notes:
            notes.add(note)
        rows = score_rows(model, table, allow_absent=given["allow_absent"], allow_new_levels=given["allow_new_levels"])
    tell_read(table, len(rows.scores))
    if out is not None:
        with atomic_path(out) as draft:
            write_csv(scores_frame(rows, noun_for(model)), draft)
        tell(f"Wrote {out}.")
    if given["as_json"]:
        label = rows.first_label()
        labels = None if label is None else label_text(label).tolist()
        result = {"n_samples": len(rows.scores), "notes": notes, "samples": rows.names, "labels": labels}
        say_json(result | {"scores": np.where(np.isnan(rows.scores), np.array(None), rows.scores).tolist()})
    elif out is None:
        frame = spreadsheet_safe(scores_frame(rows, noun_for(model)), printable)
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")


def _open_for(model: SparseEstimator, file: str, given: dict[str, Any]) -> Table | Chunks:
    """Read the file as the model's own was read, and take the model's variables by name."""
    options = model._read_options | given
    for name in ("na_values", "drop"):
        options[name] = [*model._read_options.get(name, ()), *given.get(name, ())]
    if not hasattr(model, "feature_names_in_"):
        return open_table(file, options)
    names = list(model.feature_names_in_)
    try:
        return open_table(file, options | {"columns": names})
    except InputError:
        if not (Path(file).is_file() or Path(file).is_dir()):  # a pipe cannot be read again
            raise
    # Some variables are absent or unreadable. The model judges what can be scored without them.
    members = set(model.feature_names_in_[model.components_.any(axis=0)])

    def open_with(chosen: set[str]) -> Table | Chunks:
        return open_table(file, options | {"columns": [name for name in names if name in chosen] or names})

    try:
        numeric, other = _columns_in(file, options)
    except InputError:
        with suppress(InputError):  # the fault may lie in a column that no score uses
            return open_with(members)
        raise
    with suppress(InputError):  # a member may be there although the reader would not have chosen it by itself
        return open_with(numeric | members)
    # A member that holds text is asked for all the same, so that the reader names the cell at fault.
    return open_with(numeric | (members & other))


def _columns_in(file: str, options: Mapping[str, Any]) -> tuple[set[str], set[str]]:
    """The names of the file's variables, and of its other columns."""
    table = open_table(file, {**options, "drop": (), "keep": (), "select": ()})
    annotations = (next(iter(table)) if isinstance(table, Chunks) else table).annotations
    return set(table.columns), set(() if annotations is None else annotations.columns)
