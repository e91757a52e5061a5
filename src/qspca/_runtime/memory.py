"""The memory budget, and refusal of work that cannot fit."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil

from qspca._errors import InputError
from qspca._runtime.config import settings

#: The most cells of a table that are copied out dense, 130 MB. Beyond that, its rows are sampled.
MOST_DENSE_CELLS = 2**24
_DEFAULT_BUDGET = 2 * 10**9
_NOT_WORTH_ASKING = 32 * 10**6
_LARGEST_KEPT_BLOCK = 2**25 - 2**16
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _USUAL_MMAP_THRESHOLD = -1, -3, 2**17  # from glibc's malloc.h and mallopt(3)
_OWN_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_UNLIMITED = 2**60  # version 1 of cgroups writes a number near 2^63 for no limit


def available() -> int:
    """Bytes this process can still allocate, within any limit of a container, a batch job or ``ulimit``."""
    return max(min([int(psutil.virtual_memory().available), *_room_in_cgroups(), *_room_in_rlimits()]), 0)


def _room_in_cgroups() -> Iterator[int]:
    """What is left in the process's control group and in each one above it, of either version."""
    groups = [(_CGROUP_ROOT, ""), (_CGROUP_ROOT / "memory", "")]
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append((_CGROUP_ROOT / controllers, path.lstrip("/")))
    for folder in {root / level for root, path in groups for level in (Path(path), *Path(path).parents)}:
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such group, or "max"
                if (most := int((folder / name).read_text())) < _UNLIMITED:
                    yield most - _held_in(folder)


def _held_in(cgroup: Path) -> int:
    """What the group's processes hold, without cached files, which the system drops on demand."""
    try:
        counters = dict(line.split() for line in (cgroup / "memory.stat").read_text().splitlines())
        return int(counters.get("anon") or counters["total_rss"])
    except (OSError, ValueError, KeyError):
        return psutil.Process().memory_info().rss


def _room_in_rlimits() -> Iterator[int]:
    """What is left under ``ulimit -v`` and ``ulimit -d``, on the systems that enforce them."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return
    process = psutil.Process()
    for resource, counter in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        most, _ = process.rlimit(resource)
        if most != psutil.RLIM_INFINITY:
            yield most - getattr(process.memory_info(), counter)


def budget() -> int:
    """Bytes to plan for where there is a choice of layout."""
    return settings().memory or _default_budget()


@cache
def _default_budget() -> int:
    """Less under a tight limit, with half left for the data. Fixed at first use, so that plans agree."""
    halves = (room // 2 for room in (*_room_in_cgroups(), *_room_in_rlimits()))
    return max(min([_DEFAULT_BUDGET, *halves]), _NOT_WORTH_ASKING)


def limit() -> int:
    """Bytes beyond which work is refused: the user's budget, or else what is free."""
    free = available()
    return min(settings().memory or free, free)


def require(n_bytes: float, what: str, cure: str) -> None:
    """Refuse, before allocating, `what` if it cannot fit."""
    if n_bytes <= (_NOT_WORTH_ASKING if settings().memory is None else 0):
        return
    room = limit()
    if n_bytes > room:
        bound = "the memory budget is" if room == settings().memory else "this process has room for"
        raise InputError(f"{what} needs {format_size(n_bytes)} of memory and {bound} {format_size(room)}; {cure}.")


@cache
def keep_freed_blocks() -> None:
    """Let a pass reuse the memory of one piece for the next.

    glibc hands a large block back to the system as soon as it is freed, and to fault it in again costs as much as the
    work on it. It stops doing so for blocks up to the largest that it has seen freed, within a limit of 32 MiB.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


@contextmanager
def keeping_freed_blocks() -> Iterator[None]:
    """`keep_freed_blocks` for one task on a Dask worker, which is started with that behaviour of glibc turned off."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdigit() or platform.libc_ver()[0] != "glibc":
        yield
        return
    mallopt, mapped = ctypes.CDLL(None).mallopt, os.environ.get("MALLOC_MMAP_THRESHOLD_", "")
    mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK)
    mallopt(_M_TRIM_THRESHOLD, 4 * _LARGEST_KEPT_BLOCK)
    try:
        yield
    finally:
        mallopt(_M_MMAP_THRESHOLD, min(int(mapped), _LARGEST_KEPT_BLOCK) if mapped.isdigit() else _USUAL_MMAP_THRESHOLD)
        mallopt(_M_TRIM_THRESHOLD, min(int(trim), 2**31 - 1))


def format_size(n_bytes: float) -> str:
    """Three digits and a decimal unit."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"
