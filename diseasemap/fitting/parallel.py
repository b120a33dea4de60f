"""Runs tasks here, on every core, or on a Dask cluster, with the same results."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import TYPE_CHECKING, Self

from joblib import cpu_count
from threadpoolctl import threadpool_limits

from . import interrupts, pools

if TYPE_CHECKING:  # Dask is optional
    from dask.distributed import Client
    from dask.distributed import Future as RemoteFuture


class Workers[Shared]:
    """Calls ``function(shared, task)``, sending ``shared`` to each worker only once.

    BLAS gets one thread: more would oversubscribe the cores, and change the rounding.
    """

    def __init__(
        self, shared: Shared, cores: int | None = None, client: "Client | None" = None
    ) -> None:
        self._shared, self._client = shared, client
        self._submit: pools.Submit | None = None
        nested = pools.in_worker or multiprocessing.current_process().daemon or _in_dask_worker()
        self.cores = 1 if nested else cores or cpu_count()
        self._stack, self._pool = ExitStack(), ExitStack()

    def __enter__(self) -> Self:
        self._stack.enter_context(threadpool_limits(1))
        self._stack.callback(self.dismiss)
        if self._client is not None:
            # A task's result, unlike scattered data, is recomputed if its worker dies.
            self._remote = self._client.submit(_Parcel(self._shared).open, pure=False)
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def dismiss(self) -> None:
        """End forked workers, which frees their memory. Another task would start them again."""
        self._submit = None
        self._pool.close()

    def map[Task, Result](
        self, function: Callable[[Shared, Task], Result], tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """The results, in the order of the tasks."""
        tasks = list(tasks)
        if self._client is not None:
            remote = [
                self._client.submit(
                    _call_remotely, function, self._remote, _Parcel(task), pure=False
                )
                for task in tasks
            ]
            return self._remote_results(remote)
        if self.cores == 1 or len(tasks) < 2:
            return (_call_here(function, self._shared, task) for task in tasks)
        with warnings.catch_warnings():
            # Python warns of BLAS's threads and the progress bar's. Workers use neither.
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
            if self._submit is None:
                size = min(self.cores, max(len(tasks), 8))
                self._submit = self._pool.enter_context(pools.pool(self._shared, size, self.cores))
            futures = [self._submit(function, task) for task in tasks]
        return _results(futures)

    def _remote_results[Result](self, futures: "list[RemoteFuture[Result]]") -> Iterator[Result]:
        try:
            yield from _results(futures)
        finally:
            if (
                futures and self._client is not None
            ):  # a notebook's traceback would keep them alive, and the cluster busy
                self._client.cancel(futures)


def run_tasks[Shared, Task, Result](
    function: Callable[[Shared, Task], Result],
    tasks: Iterable[Task],
    *,
    shared: Shared = None,  # type: ignore[assignment]
    cores: int | None = None,
    client: "Client | None" = None,
) -> Iterator[Result]:
    """Yield ``function(shared, task)`` for each task, in order."""
    with Workers(shared, cores, client) as workers:
        yield from workers.map(function, tasks)


def in_threads[Task, Result](
    function: Callable[[Task], Result], tasks: Iterable[Task], cores: int
) -> Iterator[Result]:
    """The results in order, of work that is mostly compiled and shares much memory."""
    if cores <= 1:
        yield from (_call_here(function, task) for task in tasks)
        return
    executor = ThreadPoolExecutor(min(cores, 8))
    try:
        yield from _results([executor.submit(function, task) for task in tasks])
    finally:
        executor.shutdown(cancel_futures=True)


def _call_here[*Arguments, Result](
    function: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Result:
    """Ctrl-C ends the whole job, even if the task is a fit that hands back its draws so far."""
    with interrupts.deferred():
        result = function(*arguments)
        interrupts.check()
    return result


def _results[Result](
    futures: "list[Future[Result]] | list[RemoteFuture[Result]]",
) -> Iterator[Result]:
    """In order, and heeding Ctrl-C meanwhile. A result is not kept once it has been yielded."""
    while futures:
        _wait_for(futures[0])
        yield futures.pop(0).result()


def _wait_for(future: "Future | RemoteFuture") -> None:
    done = threading.Event()
    future.add_done_callback(lambda _: done.set())
    while not done.wait(0.05):
        interrupts.check()
    interrupts.check()


class _Parcel[Content]:
    """Keeps Dask from looking inside an argument."""

    def __init__(self, content: Content) -> None:
        self._content = content

    def open(self) -> Content:
        return self._content


def _in_dask_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    return hasattr(sys.modules["distributed"].worker.thread_state, "execution_state")


def _call_remotely[Shared, Task, Result](
    function: Callable[[Shared, Task], Result], shared: Shared, task: _Parcel[Task]
) -> Result:
    threadpool_limits(1)
    return function(shared, task.open())
