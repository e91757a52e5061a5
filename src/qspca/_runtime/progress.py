"""A progress bar on standard error, for work that turns out to be long."""

import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")

_QUIET_SECONDS = 0.5


def tracked(items: Generator[Item, None, None], label: str | None, total: int | None) -> Generator[Item, None, None]:
    return items if label is None else _with_bar(items, label, total)


@contextmanager
def bar(label: str, total: int | None) -> Iterator[Any]:
    """Gives a function to call after each step. Nothing shows until the work has taken a while."""
    start, done, lock, shown, is_open = time.monotonic(), 0, threading.Lock(), None, True

    def advance() -> None:
        nonlocal done, shown
        with lock:
            done += 1
            if shown is None and is_open and time.monotonic() - start > _QUIET_SECONDS:
                from rich.console import Console
                from rich.progress import Progress

                shown = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                shown.add_task(label, total=total, completed=done)
                shown.start()
            if shown is not None:
                shown.update(shown.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        with lock:
            is_open = False
            if shown is not None:
                shown.stop()


def _with_bar(items: Generator[Item, None, None], label: str, total: int | None) -> Generator[Item, None, None]:
    with closing(items), bar(label, total) as advance:
        for item in items:
            advance()
            yield item
