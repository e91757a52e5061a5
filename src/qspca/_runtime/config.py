"""Settings that concern the machine and never the result."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from qspca._errors import InputError

_POWERS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


@dataclass(frozen=True)
class Settings:
    memory: int | None = None
    scheduler: Any = None


_current: ContextVar[Settings | None] = ContextVar("qspca_settings", default=None)


def settings() -> Settings:
    """Those in force in this context."""
    return _current.get() or Settings()


@contextmanager
def config(*, memory: int | str | None = None, scheduler: Any = None) -> Iterator[None]:
    """Set the memory budget or the Dask scheduler for the calls inside a ``with`` block.

    Parameters
    ----------
    memory : int or str, optional
        Working memory to stay within, beyond the data you already hold: bytes, or a size such as ``"500MB"``
        or ``"2GiB"``. Work is laid out to fit, and refused with the size it needs when it cannot.
    scheduler : distributed.Client or str, optional
        A client, or a scheduler's address, on which to run column blocks and permutation draws.

    Returns
    -------
    context manager
        Settings that are left out stay as they are outside it.

    Examples
    --------
    >>> import qspca
    >>> with qspca.config(memory="500MB"):
    ...     pass
    """
    outer = settings()
    token = _current.set(
        Settings(
            memory=outer.memory if memory is None else parse_size(memory),
            scheduler=outer.scheduler if scheduler is None else scheduler,
        )
    )
    try:
        yield
    finally:
        _current.reset(token)


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from text such as "500MB" or "2GiB"."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?)\s*([kmgt]?)(i?)b?", str(size).strip().lower())
    count = int(float(match[1]) * (1024 if match[3] else 1000) ** _POWERS[match[2]]) if match else 0
    if count < 1:
        raise InputError(f"memory must be a positive size such as '500MB' or '2GB'; got {size!r}.")
    return count
