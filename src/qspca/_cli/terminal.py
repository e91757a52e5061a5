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

from qspca._text import printable

_UNWRAPPED = 10_000


class Notes(list[str]):
    """What the user has been told, kept for the JSON and the report."""

    def add(self, note: str) -> None:
        """Tell the user, unless that was done already."""
        if note not in self:
            self.append(note)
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
        warnings.showwarning = lambda message, *_, **__: notes.add(str(message))
        yield notes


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
