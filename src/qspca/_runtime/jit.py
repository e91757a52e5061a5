"""Compiled kernels, and a cache of their machine code that can neither stop a run nor go stale."""

import hashlib
import inspect
import marshal
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Reordering sums lets loops vectorise; the flags that assume away NaN and infinity stay off.
_FAST_MATH = ("contract", "nsz", "reassoc")
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, and cache the machine code where any cache folder is writable."""
    compiled = numba.njit(fastmath=set(_FAST_MATH), **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # a read-only install with no cache folder
        compiled._cache = _KernelCache(function)  # as `cache=True` does, with Numba's own class
    return compiled


class _KernelCache(FunctionCache):
    """Numba's cache, made optional in fact: whatever cannot be loaded is compiled, and need not be saved."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # the index is written first, and may now point at older code

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches the kernel's own file only, though callees and constants from others are compiled into it.
        digest = hashlib.sha256(repr((_FAST_MATH, _OPTIONS)).encode())
        for part in _compiled_in(self._py_func, set()):
            digest.update(part)
        return super()._index_key(sig, codegen), digest.hexdigest()


def _compiled_in(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The source of every kernel that `function` reaches, and the value of every constant that they use."""
    seen.add(function)
    try:
        yield Path(inspect.getfile(function)).read_bytes()
    except OSError:  # shipped without source
        yield marshal.dumps(function.__code__, 2)
    names = sorted(_names_used(function.__code__))
    used = [function.__globals__.get(name) for name in names]
    modules = [value for value in used if isinstance(value, ModuleType)]
    for value in used + [vars(module).get(name) for module in modules for name in names]:
        if isinstance(value, Number | str):
            yield repr(value).encode()
        elif (generator := getattr(value, "_defn", None)) is not None:  # an intrinsic
            with suppress(OSError):
                yield Path(inspect.getfile(generator)).read_bytes()
        elif (callee := getattr(value, "py_func", None)) is not None and callee not in seen:
            yield from _compiled_in(callee, seen)


def _names_used(code: CodeType) -> set[str]:
    inner = (_names_used(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
