"""The one scheduler: it gives every algorithm threads, progress, Ctrl-C and a cluster."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sized
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import islice
from numbers import Integral
from typing import Any, Self, TypeVar

import joblib

from qspca._errors import InputError
from qspca._runtime.blas import single_threaded_blas
from qspca._runtime.cluster import Cluster, open_cluster
from qspca._runtime.progress import tracked

Result = TypeVar("Result")

#: The innermost open runner, and the thread that opened it.
_open: ContextVar[tuple["Runner", int] | None] = ContextVar("qspca_runner", default=None)


class Runner:
    """Runs tasks in parallel and yields their results in order.

    How work is cut into tasks never depends on the runner, and BLAS is held to one thread inside its ``with``
    block, so results are the same for any number of threads.
    """

    def __init__(self, n_jobs: int | None = None, progress: bool = False) -> None:
        self.n_threads = _thread_count(n_jobs)
        self.progress = progress
        self._abandoned = threading.Event()
        self._pool: ThreadPoolExecutor | None = None
        self._cluster: Cluster | None = None
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            cleanup.enter_context(single_threaded_blas())
            self._cluster = cleanup.enter_context(open_cluster())
            if self.n_threads > 1:
                self._pool = ThreadPoolExecutor(self.n_threads, thread_name_prefix="qspca")
            cleanup.callback(_open.set, _open.get())
            _open.set((self, threading.get_ident()))
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._abandoned.set()
        if self._pool is not None:
            self._pool.shutdown(wait=error is not KeyboardInterrupt, cancel_futures=True)
        self._cleanup.close()

    def __reduce__(self) -> tuple[type["Runner"], tuple[int]]:
        return Runner, (1,)  # on a cluster's worker, a task has one thread

    @staticmethod
    def current() -> "Runner":
        """The open runner, for code that is handed none. It is a serial one inside a task, or where none is open."""
        runner, owner = _open.get() or (Runner(1), None)
        return runner if owner == threading.get_ident() else runner.inner()

    @property
    def client(self) -> Any:
        return None if self._cluster is None else self._cluster.client

    def inner(self) -> "Runner":
        """A runner for use inside a task: serial, and it gives up when this one does."""
        inner = Runner(1)
        inner._abandoned = self._abandoned
        return inner

    def quiet(self) -> "Runner":
        """The same threads without progress, for work inside a loop that shows its own."""
        twin = object.__new__(Runner)
        twin.__dict__.update(self.__dict__, progress=False)
        return twin

    def map(
        self, function: Callable[[Any], Result], tasks: Iterable[Any], label: str | None = None
    ) -> Generator[Result, None, None]:
        """``function(task)`` for each task, on this machine. Tasks are drawn only as threads come free."""
        total = len(tasks) if isinstance(tasks, Sized) else None
        if self._pool is None or total == 1:
            results = self._serially(function, tasks)
        else:
            pool = self._pool
            results = _in_order(lambda task: pool.submit(copy_context().run, function, task), tasks, self.n_threads)
        return tracked(results, label if self.progress else None, total)

    def distribute(
        self, function: Callable[[Any, Any], Result], data: Any, tasks: Iterable[Any], label: str | None = None
    ) -> Generator[Result, None, None]:
        """``function(data, task)`` for each task, on the cluster if there is one. `data` travels once.

        If `data` is partitioned over the workers, the function runs here and only its products run there.
        """
        if self._cluster is None or not self._cluster.can_send(data):
            return self.map(lambda task: function(data, task), tasks, label)
        tasks = list(tasks)
        return tracked(self._cluster.map(function, data, tasks), label if self.progress else None, len(tasks))

    def each(self, function: Callable[[Any], object], tasks: Iterable[Any], label: str | None = None) -> None:
        """Run tasks for their effect."""
        with closing(self.map(function, tasks, label)) as results:
            deque(results, maxlen=0)

    def steps(self, items: Iterable[Result], label: str) -> Generator[Result, None, None]:
        """`items`, for a loop whose every step uses the threads itself. Its bar replaces those of the steps."""
        shown, self.progress = self.progress, False
        try:
            total = len(items) if isinstance(items, Sized) else None
            yield from tracked((item for item in items), label if shown else None, total)
        finally:
            self.progress = shown

    def _serially(self, function: Callable[[Any], Result], tasks: Iterable[Any]) -> Generator[Result, None, None]:
        for task in tasks:
            if self._abandoned.is_set():
                raise CancelledError
            yield function(task)


def spans(length: int, size: int) -> list[slice]:
    """Cut ``range(length)`` into nearly equal slices of at most `size`."""
    count = max(1, -(-length // max(1, size)))
    return [slice(length * i // count, length * (i + 1) // count) for i in range(count)]


def _in_order(
    submit: Callable[[Any], Future[Result]], tasks: Iterable[Any], n_threads: int
) -> Generator[Result, None, None]:
    """The tasks' results in order, with enough submitted ahead to keep every thread busy."""
    remaining = iter(tasks)
    # A stream's tasks hold data, so few are drawn ahead.
    ahead = 3 * n_threads if isinstance(tasks, Sized) else n_threads + 1
    running: deque[Future[Result]] = deque()
    try:
        running.extend(submit(task) for task in islice(remaining, ahead))
        while running:
            result = running.popleft().result()
            running.extend(submit(task) for task in islice(remaining, 1))
            yield result
    finally:
        for future in running:
            future.cancel()


def _thread_count(n_jobs: int | None) -> int:
    """As in scikit-learn, -1 is every core and -2 all but one; but None is every core too."""
    if n_jobs is None:
        return _cores()
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be None (every core) or a whole number other than 0; got {n_jobs!r}.")
    return int(n_jobs) if n_jobs > 0 else max(1, _cores() + 1 + int(n_jobs))


@cache
def _cores() -> int:
    return int(joblib.cpu_count())
