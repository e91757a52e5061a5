"""Writes that either finish or leave what was there before, and temporary files that do not outlive the process."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

# By default these end the process on the spot, with no `finally` run.
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

#: Each temporary file with the process that made it, since a forked child must leave its parent's alone.
_temporary: dict[Path, int] = {}


@contextmanager
def atomic_path(target: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path with the target's suffix, which replaces the target once the block has succeeded."""
    with atomic_paths(target) as (temporary,):
        yield temporary


@contextmanager
def atomic_paths(*targets: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """`atomic_path` for files that belong together: none is replaced until all are on disk, and then all or none."""
    finals = [Path(os.path.realpath(target)) for target in targets]
    for final in finals:
        if final.is_dir():
            raise IsADirectoryError(21, "Is a directory", str(final))
        if not final.parent.is_dir():
            raise FileNotFoundError(2, "No such folder", str(final.parent))
    drafts = [_hidden_beside(final, "new") for final in finals]
    with ExitStack() as cleanup:
        for draft in drafts:
            mark_temporary(draft)
            cleanup.callback(remove_temporary, draft)
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        with _signals_deferred():
            _replace_all(drafts, finals)


def _hidden_beside(path: Path, role: str) -> Path:
    return path.with_name(f".{path.stem}-{role}-{secrets.token_hex(4)}{path.suffix}")


def _replace_all(drafts: Sequence[Path], finals: Sequence[Path]) -> None:
    """All the old files are moved aside before any new one comes, so that not even a power cut leaves a mixture.

    A lone file needs no such care, as one move replaces it.
    """
    aside = {final: _hidden_beside(final, "old") for final in finals if final.exists() and len(finals) > 1}
    try:
        for final, old in aside.items():
            final.replace(old)
        for draft, final in zip(drafts, finals, strict=True):
            draft.replace(final)
    except BaseException as error:
        outcome = _move_back(drafts, finals, aside) if len(finals) > 1 else "it is as it was"
        if isinstance(error, OSError):
            hint = " (is it open in another program?)" if isinstance(error, PermissionError) else ""
            raise OSError(error.errno, f"{error.strerror or error}{hint}, so {outcome}", str(final)) from None
        raise
    for old in aside.values():
        with suppress(OSError):
            old.unlink()


def _move_back(drafts: Sequence[Path], finals: Sequence[Path], aside: Mapping[Path, Path]) -> str:
    """Undo as much of `_replace_all` as was done, and say how that went."""
    for draft, final in zip(drafts, finals, strict=True):
        if not draft.exists():
            with suppress(OSError):
                final.unlink()
    for final, old in aside.items():
        with suppress(OSError):  # as for one that was never moved aside
            shutil.move(old, final)
    left = [old.name for old in aside.values() if old.exists()]
    return f"these earlier files are left under hidden names: {', '.join(left)}" if left else "no file was replaced"


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C and terminations take effect after the block. Only the main thread meets them, or may set a handler."""
    received: list[int] = []
    handlers: dict[int, Any] = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, *_TERMINATIONS):
            if signal.getsignal(number) is not None:  # one that was not set from Python could not be put back
                handlers[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received:
            signal.raise_signal(number)


def mark_temporary(path: Path) -> None:
    """Have `path` removed if the process is terminated before `remove_temporary` is called."""
    _temporary[path] = os.getpid()
    _swap_handlers(signal.SIG_DFL, _terminate)


def remove_temporary(path: Path) -> None:
    """Remove the file if it exists, and give the signals back once no such file is left."""
    with suppress(OSError):  # Windows keeps a file that is still mapped
        path.unlink()
    _temporary.pop(path, None)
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
            path.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
