"""From a command's options to prepared data."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspca._cli.terminal import Notes, collecting_notes, tell, wants_progress
from qspca._covariance import Prepared, prepare
from qspca._errors import InputError, listing
from qspca._io import read, read_chunks, should_stream
from qspca._preprocessing import Preprocessing
from qspca._runtime.cluster import connect
from qspca._runtime.config import config
from qspca._runtime.runner import Runner
from qspca._table import Chunks, Table
from qspca._text import counted
from qspca.solvers import ThresholdedLasso

_READ_OPTIONS = (
    *("transpose", "na_values", "drop", "keep", "labels", "names", "header", "sep", "decimal", "encoding", "sheet"),
    *("columns", "covariance", "n_samples"),
)


@dataclass(frozen=True)
class Loaded:
    table: Table | Chunks
    prepared: Prepared
    notes: Notes
    #: Keyword arguments that every analysis takes.
    shared: dict[str, Any]

    def header(self) -> dict[str, Any]:
        """How each command's JSON starts."""
        covariance = self.prepared.covariance
        return {"n_samples": covariance.n_samples, "n_features": covariance.n_features, "notes": self.notes}

    @property
    def default_null(self) -> str:
        return "permutation" if self.prepared.data.has_rows else "gaussian"


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the user set."""
    options = {name: given[name] for name in _READ_OPTIONS if given.get(name) not in (None, ())}
    if str(options.get("sheet")).isdecimal():
        options["sheet"] = int(options["sheet"])
    return options


def open_table(file: str, options: Mapping[str, Any], may_stream: bool = True) -> Table | Chunks:
    return (read_chunks if may_stream and should_stream(file, **options) else read)(file, **options)


@contextmanager
def loaded(file: str | Table, given: Mapping[str, Any], needs_rows: bool = False) -> Iterator[Loaded]:
    """Read the file, say what was read, and keep the machine's settings in force."""
    shared = {"solver": _solver(given), "n_jobs": given["jobs"], "progress": wants_progress()}
    preprocessing = Preprocessing(given["center"], given["standardize"], given["missing"], given["log1p"])
    with ExitStack() as stack:
        client = stack.enter_context(connect(given["scheduler"])) if given["scheduler"] else None
        stack.enter_context(config(memory=given["memory"], scheduler=client))
        notes = stack.enter_context(collecting_notes())
        table = file if isinstance(file, Table) else open_table(file, read_options(given), not needs_rows)
        if isinstance(table, Table):
            tell_read(table, table.n_samples or table.shape[0])
        for note in table.notes:
            notes.add(note)
        with Runner(shared["n_jobs"], shared["progress"]) as runner:
            prepared = prepare(table, preprocessing, runner)
        if isinstance(table, Chunks):
            tell_read(table, prepared.covariance.n_samples)
        if idle := [repr(table.columns[j]) for j in np.flatnonzero(prepared.covariance.diagonal == 0)]:
            notes.add(f"{counted(len(idle), 'variable')} constant or empty, and so in no component: {listing(idle)}.")
        yield Loaded(table, prepared, notes, shared)


def tell_read(table: Table | Chunks, n_samples: int) -> None:
    size = f"{counted(n_samples, 'sample')} x {counted(len(table.columns), 'variable')}"
    if isinstance(table, Chunks):
        size += ", streamed in chunks"
    elif table.n_samples is not None:
        size = f"the covariance of {size}"
    tell(f"Read {table.source}: {size}.")


def _solver(given: Mapping[str, Any]) -> Any:
    if given["alpha"] is None:
        return given["solver"]
    if given["solver"] != "lasso":
        raise InputError(f"--alpha is the Lasso's penalty, and the solver is {given['solver']}; leave one of them out.")
    return ThresholdedLasso(given["alpha"])
