"""Tasks on a Dask cluster."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from qspca._errors import InputError
from qspca._runtime.blas import single_threaded_blas
from qspca._runtime.config import config, settings
from qspca._runtime.progress import bar

_MOST_RESENDS = 3
_CONNECT_SECONDS = 10
# A worker that died is restarted within seconds, and a job queue may take a little longer.
_SECONDS_WITHOUT_WORKERS = 60.0
_POLL_SECONDS = 1.0
# Dask's configuration is shared by all threads.
_CONFIGURING = threading.Lock()


class Unsendable(TypeError):
    """Raised in place of pickling by an open file, and by an object that runs its own tasks, which could deadlock."""


class Cluster:
    """A client, and the data already sent to its workers."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._sent: dict[int, tuple[Any, Any]] = {}

    def can_send(self, data: Any) -> bool:
        """False if any part of `data` is `Unsendable`."""
        import cloudpickle

        try:
            if id(data) not in self._sent:
                cloudpickle.dumps(data, protocol=5, buffer_callback=lambda _: None)  # so arrays are not copied
        except Unsendable:
            return False
        return True

    def map(self, function: Callable[[Any, Any], Any], data: Any, tasks: list[Any]) -> Generator[Any, None, None]:
        """Results in order. If dying workers take the last copy of `data` with them, it is sent again."""
        done = 0
        for _ in range(1 + _MOST_RESENDS):
            try:
                for result in self._run(function, self._handle(data), tasks[done:]):
                    done += 1
                    yield result
                return
            except CancelledError:
                self._sent.pop(id(data), None)
        raise InputError(
            f"The Dask workers lost the data {1 + _MOST_RESENDS} times over, most likely by running out of memory; "
            "give them more, or run without the cluster."
        )

    def _handle(self, data: Any) -> Any:
        """The future of `data` on the workers, which is sent on first use."""
        if id(data) not in self._sent:
            _await_workers(self.client)
            try:
                future = self.client.scatter([data], broadcast=True, hash=False, timeout=_POLL_SECONDS)[0]
            except OSError as error:  # a timeout or a closed connection: the workers died meanwhile
                raise CancelledError from error
            self._sent[id(data)] = data, future
        return self._sent[id(data)][1]

    def _run(self, function: Callable[[Any, Any], Any], handle: Any, tasks: list[Any]) -> Iterator[Any]:
        """Only a few tasks are submitted ahead, so that a caller who stops early leaves little to cancel."""
        ahead = 4 * max(1, sum(self.client.nthreads().values()))
        running: deque[Any] = deque()
        try:
            for task in tasks:
                running.append(self.client.submit(_qspca_task, function, handle, task, settings().memory, pure=False))
                if len(running) >= ahead:
                    yield _result(running.popleft(), self.client)
            while running:
                yield _result(running.popleft(), self.client)
        finally:
            if running:
                self.client.cancel(list(running))


def _qspca_task(function: Callable[[Any, Any], Any], data: Any, task: Any, memory: int | None) -> Any:
    with single_threaded_blas(), config(memory=memory):
        return function(data, task)


@contextmanager
def open_cluster() -> Iterator[Cluster | None]:
    """The configured scheduler, or else the client the user has open, or else none."""
    scheduler = settings().scheduler
    if isinstance(scheduler, str):
        with connect(scheduler) as client:
            yield Cluster(client)
    else:
        client = scheduler or _open_client()
        yield None if client is None else Cluster(client)


def computed(collections: list[Any]) -> Iterator[Any]:
    """Dask collections brought here one at a time, from the cluster if there is one."""
    with open_cluster() as cluster:
        for each in collections:
            yield gather(each, None if cluster is None else cluster.client)


def gather(collection: Any, client: Any, watched: Sequence[Any] = (), label: str = "") -> Any:
    """The value of a Dask collection, computed on the client's workers, or here if there is no client.

    A progress bar counts the `watched` delayed tasks, which are among those that the collection needs.
    """
    with bar(label, len(watched)) as advance:
        if client is None:
            from dask.callbacks import Callback

            keys = {each.key for each in watched}
            counter = Callback(posttask=lambda key, *_: advance() if key in keys else None)
            return collection.compute(callbacks=[counter._callback]) if watched else collection.compute()
        from dask import delayed

        # A future keeps its result on the worker, so the bar waits for tasks that return nothing.
        with _allowing_large_graphs():
            future, *markers = client.compute([collection, *map(delayed(_mark_done), watched)])
        for marker in markers:
            marker.add_done_callback(lambda _: advance())
        return _result(future, client)


def _mark_done(_: Any) -> None:
    return None


def persisted(collection: Any, client: Any) -> Any:
    """The collection with its parts computed once and kept: on the client's workers, or here if there is none."""
    if client is None:
        return collection.persist()
    with _allowing_large_graphs():
        return client.persist(collection)


@contextmanager
def _allowing_large_graphs() -> Iterator[None]:
    """What a graph holds outlives any worker, which scattered data do not; so Dask's advice to scatter is moot."""
    import dask

    with _CONFIGURING, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1PB"}):
        yield


def _result(future: Any, client: Any) -> Any:
    """Wait for a task. Dask alone would wait for ever once the last worker is gone."""
    from distributed import KilledWorker

    # A timeout on `result` would also break off a long transfer, so another thread waits and this one keeps watch.
    waiter = ThreadPoolExecutor(1, thread_name_prefix="qspca-dask")
    outcome = waiter.submit(future.result)
    waiter.shutdown(wait=False)
    try:
        while not wait([outcome], _POLL_SECONDS).done:
            _await_workers(client)
        return outcome.result()
    except KilledWorker:
        raise InputError(
            "One task kept killing the Dask workers that ran it, most likely for lack of memory; give them more, "
            "or cut the data into smaller chunks."
        ) from None
    finally:
        if not outcome.done():
            future.cancel()


def _await_workers(client: Any) -> None:
    """Return as soon as the cluster has a worker, and give up if none comes."""
    deadline = time.monotonic() + _SECONDS_WITHOUT_WORKERS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise InputError(
                f"The Dask cluster has had no worker for {_SECONDS_WITHOUT_WORKERS:g} seconds; see the workers' logs "
                "for why they stopped, start some, and run again."
            )
        time.sleep(_POLL_SECONDS / 10)


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, for the caller to close."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask; install it with: pip install "qspca[dask]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answered at {address}; check the address and that it runs.") from error


def _open_client() -> Any:
    """The user's default client, if any. Dask is not imported just to find that there is none."""
    distributed = sys.modules.get("distributed")
    if distributed is None or not hasattr(distributed, "default_client"):
        return None
    try:
        distributed.get_worker()
    except ValueError:
        try:
            return distributed.default_client()
        except ValueError:
            return None
    return None  # already inside a task: waiting on further tasks could deadlock the cluster
