"""From a command's options to prepared data."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any

import click
import numpy as np
import scipy.sparse as sp

from qspca._cli.gaps import modest_gaps
from qspca._cli.read_options import read_options
from qspca._cli.terminal import Notes, collecting_notes, tell, wants_progress
from qspca._covariance import Prepared
from qspca._errors import InputError, Note
from qspca._io import read, read_chunks, should_stream
from qspca._io.names import ColumnsNote, quoted
from qspca._io.options import Options
from qspca._io.refusal import pointing, read_command
from qspca._pipeline import prepare
from qspca._preprocessing import Preprocessing
from qspca._runtime import memory
from qspca._runtime.cluster import connect
from qspca._runtime.config import config
from qspca._runtime.runner import Runner
from qspca._table import Chunks, Table
from qspca._table.backed import is_anndata_path
from qspca._table.on_disk import OnDisk
from qspca._text import counted
from qspca.solvers import ThresholdedLasso

_MOST_BYTES_PER_STORED = 10_000  # gzip packs zeros a thousand to one, and each then takes eight bytes


@dataclass(frozen=True)
class Loaded:
    """A file that was read and prepared, with any background still in it."""

    table: Table | Chunks
    prepared: Prepared
    notes: Notes

    def header(self) -> dict[str, Any]:
        """How the JSON of a test starts."""
        covariance = self.prepared.covariance
        size = {"n_samples": covariance.n_samples, "n_features": covariance.n_features}
        return size | {"notes": self.notes, "row_notes": list(self.prepared.row_notes)}


def preprocessing_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the user set, under the names that `Preprocessing` and the estimators share."""
    return {each.name: given[each.name] for each in fields(Preprocessing) if given.get(each.name) not in (None, ())}


def open_table(file: str, options: Mapping[str, Any], may_stream: bool = True) -> Table | Chunks:
    """The whole table, or a stream of it if it would not fit the memory budget."""
    with _pointing(file, options):
        if (may_stream or is_anndata_path(file)) and is_to_be_streamed(file, options):
            chunks = read_chunks(file, **options)
            if chunks.whole is not None or may_stream:
                return chunks.whole or chunks
        return read(file, **options)


def _pointing(file: str | Table, options: Mapping[str, Any]) -> AbstractContextManager[None]:
    """Refusals of a file that is there end in the ``qspca read`` that shows it."""
    return pointing(file, Options(**options)) if isinstance(file, str) and os.path.exists(file) else nullcontext()


def is_to_be_streamed(file: str, options: Mapping[str, Any]) -> bool:
    """A file that fits in memory however well it is packed is spared the first look."""
    is_small = os.path.isfile(file) and _MOST_BYTES_PER_STORED * os.path.getsize(file) < memory.budget()
    return not is_small and should_stream(file, **options)


@contextmanager
def loaded(
    file: str | Table,
    given: Mapping[str, Any],
    preprocessing: Preprocessing,
    needs_rows: bool = False,
    store: bool = True,
) -> Iterator[Loaded]:
    """Read the file, say what was read, and keep the machine's settings in force. `store` is that of `prepare`."""
    with ExitStack() as stack:
        notes = stack.enter_context(collecting_notes())
        client = stack.enter_context(connect(given["scheduler"])) if given["scheduler"] else None
        stack.enter_context(config(memory=given["memory"], scheduler=client))
        options = read_options({**given, "adjust": preprocessing.annotations})
        table = (
            file if isinstance(file, Table) else open_table(file, options, not (needs_rows or preprocessing.ordinal))
        )
        if isinstance(table, Table):
            tell_read(table, table.n_samples or table.shape[0])
        for note in table.notes:
            notes.add(note)
        with runner_for(given) as runner, _pointing(file, options):
            try:
                prepared = prepare(table, preprocessing, runner, store)
            except InputError:
                # The gaps are counted only now, which spares a complete stream a pass.
                if given["missing"] is not None or (gaps := modest_gaps(table, preprocessing)) is None:
                    raise
                notes.add(gaps.note)
                prepared = prepare(table, replace(preprocessing, missing=gaps.missing), runner, store)
        if isinstance(table, Chunks):
            tell_read(table, prepared.covariance.n_samples)
        for note in _notes_on_idle(table, prepared):
            notes.add(note)
        yield Loaded(table, prepared, notes)


def _notes_on_idle(table: Table | Chunks, prepared: Prepared) -> Iterator[Note]:
    """Why some variables take no part: they are constant in the file, or a step has made them so."""
    names, options = prepared.data.names or table.columns, prepared.preprocessing
    idle = [names[j] for j in prepared.constant_columns]
    causes = {
        "outlying cells are clipped (--no-robust keeps them)": options.robust,
        "covariates are regressed out": options.adjust,
    }
    steps = " and ".join(cause for cause, is_on in causes.items() if is_on)
    varying = set(idle) if steps else set()  # a stream is not read again to tell
    if varying and isinstance(table, Table) and not isinstance(table.values, OnDisk):
        places = {name: j for j, name in enumerate(table.columns)}
        cells = table.values[:, [places[name] for name in idle]]
        if sp.issparse(cells):
            differs = np.ravel((cells.nanmax(axis=0) - cells.nanmin(axis=0)).toarray()) > 0
        else:
            differs = np.fmax.reduce(cells) > np.fmin.reduce(cells)
        varying = set(compress(idle, differs))
    for group, why in (
        ([name for name in idle if name not in varying], "as constant or empty"),
        ([name for name in idle if name in varying], f"with no variance once {steps}"),
    ):
        if group:
            yield Note("constant_columns", f"Left out {counted(len(group), 'variable')} {why}: {quoted(group)}.")


def runner_for(given: Mapping[str, Any]) -> Runner:
    """With the threads that ``--jobs`` asks for."""
    return Runner(given["jobs"], wants_progress())


def tell_read(table: Table | Chunks, n_samples: int) -> None:
    """The table's size; and, if the reader left something out or is in doubt, the command that shows more."""
    tell_size(table, n_samples)
    has_remarks = any(not (isinstance(note, ColumnsNote) and note.role == "row names") for note in table.notes)
    if has_remarks and (command := _read_command()):
        tell(f"Read with notes; to see each column, run: {command}")


def _read_command() -> str:
    """The ``qspca read`` with the file and the reading options of the running command."""
    context = click.get_current_context(silent=True)
    given = {} if context is None else context.params
    return read_command(given["file"], Options(**read_options(given))) if "file" in given else ""


def tell_size(table: Table | Chunks, n_samples: int) -> None:
    """The line that lets a user see a misread table at once."""
    size = f"{counted(n_samples, 'sample')} x {counted(len(table.columns), 'variable')}"
    if isinstance(table, Chunks) or isinstance(table.values, OnDisk):
        size += ", streamed in chunks"
    elif table.n_samples is not None:
        size = f"the covariance of {size}"
    tell(f"Read {table.source}: {size}.")


def solver_for(given: Mapping[str, Any]) -> Any:
    """The solver that ``--solver`` and ``--alpha`` describe."""
    if given["alpha"] is None:
        return given["solver"]
    if given["solver"] != "lasso":
        raise InputError(f"--alpha is the Lasso's penalty, and the solver is {given['solver']}; leave one of them out.")
    return ThresholdedLasso(given["alpha"])
