"""``qspca confirm``."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from itertools import filterfalse
from pathlib import Path
from typing import Any

from qspca._cli import confirmation_output as output
from qspca._cli.gaps import modest_gaps
from qspca._cli.loading import open_table, preprocessing_options, runner_for, tell_read
from qspca._cli.read_options import read_options
from qspca._cli.terminal import collecting_notes, say_json, tell
from qspca._confirm.analysis import in_condition
from qspca._confirm.api import confirm_in
from qspca._confirm.display import is_misfit
from qspca._confirm.hypothesis import Hypothesis
from qspca._errors import InputError, as_note
from qspca._model import SparsePCA, load, storage
from qspca._preprocessing import Preprocessing
from qspca._report.destination import check_folder
from qspca._runtime.cluster import connect
from qspca._runtime.config import config
from qspca._table import Chunks, Table


def confirm(groups: Path, file: str, given: Mapping[str, Any]) -> None:
    """Confirm the groups of a saved model or of a file of sets, and print the outcome."""
    groups, out, by = groups / storage.FILE_NAME if groups.is_dir() else groups, given["out"], given["by"]
    if out is not None:
        inputs = [str(groups), file, given["samples"], given["names"], by, *given["labels"]]
        check_folder(out, [each for each in inputs if each is not None], output.FILES)
    options = {name: value for name, value in preprocessing_options(given).items() if name == "robust" or value}
    with ExitStack() as stack:
        notes = stack.enter_context(collecting_notes())
        hypothesis = Hypothesis.of(load(groups) if _is_model(groups) else groups, given)
        client = stack.enter_context(connect(given["scheduler"])) if given["scheduler"] else None
        stack.enter_context(config(memory=given["memory"], scheduler=client))
        table = _open_for(hypothesis, file, given)
        if isinstance(table, Table):
            tell_read(table, table.n_samples or table.shape[0])
        for note in table.notes:
            notes.add(note)
        if by is not None and isinstance(table, Table) and table.annotations is not None:
            by = table.annotations.attrs["labels"][0]  # a file of labels has a title of its own
        with runner_for(given) as runner:
            rest = by, given["fdr"], given["seed"], runner
            try:
                result, row_notes = confirm_in(hypothesis, table, {"missing": "error"} | options, *rest)
            except InputError:
                # As in `loaded`, the gaps are counted only now.
                gaps = None if given["missing"] else modest_gaps(table, Preprocessing(), members_only=True)
                if gaps is None:
                    raise
                notes.add(gaps.note)
                result, row_notes = confirm_in(hypothesis, table, options | {"missing": "pairwise"}, *rest)
        if isinstance(table, Chunks):
            tell_read(table, result.n_samples)
        for note in filterfalse(is_misfit, result.notes):
            notes.add(note)
        for name, condition in result.conditions.items():
            for note in filterfalse(is_misfit, condition.notes):
                if note not in result.notes:
                    notes.add(in_condition(name, as_note(note)))
        if hypothesis.model is not None:
            result = output.counted_from_one(result)
        if out is not None:
            tell(f"Wrote {', '.join(output.write_folder(result, notes, out))} to {out}.")
    if given["as_json"]:
        say_json(output.as_json(result, notes))
    else:
        output.show(result, "Component" if isinstance(hypothesis.model, SparsePCA) else "Factor", row_notes)


def _is_model(path: Path) -> bool:
    """A model is JSON, and no file of sets starts with a brace."""
    if not path.is_file():
        return path.suffix == ".json"
    with path.open("rb") as file:
        return path.suffix == ".json" or file.read(64).lstrip().startswith(b"{")


def _open_for(hypothesis: Hypothesis, file: str, given: Mapping[str, Any]) -> Table | Chunks:
    """Read the file as a model's own was read; but another study may have another layout, so failing that, afresh."""
    by = [] if given["by"] is None else [given["by"]]
    named = (*given["adjust"], *(given[option] for option in ("subject", "weights") if given[option] is not None))
    options = read_options({**given, "adjust": _distinct(named), "labels": _distinct([*by, *given["labels"]])})
    model, may_stream = hypothesis.model, not (by or given["ordinal"])
    if model is None:
        return open_table(file, options, may_stream)
    if codes := [*model._read_options.get("na_values", ()), *options.get("na_values", ())]:
        options["na_values"] = codes
    own = model._preprocessing
    inherited = [
        *(() if given["adjust"] else own.adjust),
        *(column for option, column in own.sampling.items() if given[option] is None),
    ]
    attempts = [model._read_options | options] if model._read_options.keys() - options.keys() else []
    if inherited:
        attempts.insert(0, model._read_options | options | {"annotations": _distinct([*named, *inherited])})
    for attempt in attempts if Path(file).is_file() else []:  # a pipe can be read only once
        with suppress(InputError):
            table = open_table(file, attempt, may_stream)
            if not (table.named and set(hypothesis.variables).isdisjoint(table.columns)):
                return table
    return open_table(file, options, may_stream)


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))
