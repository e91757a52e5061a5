"""Results to standard output; notes and notices to standard error."""

import json
import sys
import warnings
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click
from numba.core import event
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qspca._errors import Note, QspcaWarning, as_note, serious_first
from qspca._text import printable

_UNWRAPPED = 10_000


class Notes(list[Note]):
    """What the user is told, kept for the JSON and the report: first the notes that could change the answer."""

    def add(self, text: str) -> None:
        """A serious note is told at once, so that a long run can be stopped. The others wait for `tell_routine`."""
        if (note := as_note(text)) not in self:
            self[:] = serious_first([*self, note])
            if note.is_serious:
                click.secho(f"Note: {printable(note)}", err=True, bold=True)

    def tell_routine(self) -> None:
        for note in self:
            if not note.is_serious:
                tell(f"Note: {note}")


class _CompileNotice(event.Listener):
    """Explains the wait on a first run, once."""

    shown = False

    def on_start(self, _: event.Event) -> None:
        if not self.shown:
            self.shown = True
            tell("Compiling numerical kernels. This takes a few seconds, and they are cached for later runs.")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def collecting_notes() -> Iterator[Notes]:
    """Inside, warnings become notes, compilation is announced, and what a library prints goes to standard error."""
    notes = Notes()
    with (
        warnings.catch_warnings(),
        event.install_listener("numba:compile", _CompileNotice()),
        redirect_stdout(sys.stderr),
    ):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: notes.add(
            message.note if isinstance(message, QspcaWarning) else str(message)
        )
        try:
            yield notes
        finally:  # a note may explain an error
            notes.tell_routine()


def wants_progress() -> bool:
    """Only a person at a terminal wants a bar."""
    return sys.stderr.isatty()


def tell(message: str) -> None:
    """A line on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def say(text: str = "", bold: bool = False) -> None:
    """A line of results."""
    click.secho(printable(text), bold=bold or None)


def say_json(value: Any) -> None:
    """Strict JSON: no NaN."""
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def say_table(titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Container[int] = (0,)) -> None:
    """Text is set to the left and numbers to the right. Only a terminal gets wrapped lines."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="none")
    for position, title in enumerate(titles):
        is_text = position in text_columns
        table.add_column(title, justify="left" if is_text else "right", overflow="fold", no_wrap=not is_text)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _UNWRAPPED, highlight=False)
    with console.capture() as captured:
        console.print(table)
    click.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))
