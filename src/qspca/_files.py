"""Writes that either finish or leave what was there before, and temporary files that do not outlive the process."""

import os
import secrets
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# By default these end the process on the spot, with no `finally` run.
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

#: Each temporary file with the process that made it, since a forked child must leave its parent's alone.
_temporary: dict[Path, int] = {}
#: Drafts that are complete, with their targets. A termination finishes these moves, so a set is never half new.
_moving: dict[Path, Path] = {}


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the target's suffix, which replaces the target once the block has succeeded."""
    with atomic_paths(target) as (temporary,):
        yield temporary


@contextmanager
def atomic_paths(*targets: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """`atomic_path` for files that belong together: none is replaced until all are on disk."""
    finals = [Path(os.path.realpath(target)) for target in targets]
    for final in finals:
        if final.is_dir():
            raise IsADirectoryError(21, "Is a directory", str(final))
        if not final.parent.is_dir():
            raise FileNotFoundError(2, "No such folder", str(final.parent))
    drafts = [final.with_name(f".{final.stem}-{secrets.token_hex(4)}{final.suffix}") for final in finals]
    with ExitStack() as cleanup:
        for draft in drafts:
            mark_temporary(draft)
            cleanup.callback(remove_temporary, draft)
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        _moving.update(zip(drafts, finals, strict=True))
        for draft, final in zip(drafts, finals, strict=True):
            draft.replace(final)


def mark_temporary(path: Path) -> None:
    """Have `path` removed if the process is terminated before `remove_temporary` is called."""
    _temporary[path] = os.getpid()
    _swap_handlers(signal.SIG_DFL, _terminate)


def remove_temporary(path: Path) -> None:
    """Remove the file if it exists, and give the signals back once no such file is left."""
    with suppress(OSError):  # Windows keeps a file that is still mapped
        path.unlink()
    _temporary.pop(path, None)
    _moving.pop(path, None)
    if not _temporary:
        _swap_handlers(_terminate, signal.SIG_DFL)


def _swap_handlers(old: object, new: "signal._HANDLER") -> None:
    """A handler that the program set itself is left in place. Only the main thread may set one."""
    if threading.current_thread() is threading.main_thread():
        for number in _TERMINATIONS:
            if signal.getsignal(number) == old:
                signal.signal(number, new)


def _terminate(number: int, _: object) -> None:
    """Tidy up, then end as the signal would have."""
    for path in [path for path, owner in list(_temporary.items()) if owner == os.getpid()]:
        with suppress(OSError):
            if path in _moving:
                path.replace(_moving[path])
            else:
                path.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
