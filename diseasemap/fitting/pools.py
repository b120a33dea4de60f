"""Worker processes on this computer: forked on Linux, and spawned elsewhere."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Protocol

import cloudpickle
from joblib.externals import loky
from threadpoolctl import threadpool_limits

from . import interrupts


class Submit(Protocol):
    """Starts ``function(shared, task)`` in a worker."""

    def __call__[Shared, Task, Result](
        self, function: Callable[[Shared, Task], Result], task: Task
    ) -> Future[Result]: ...


_IDLE_SECONDS = 300  # after which a spawned worker gives its memory back
# Apple's Accelerate, unlike OpenBLAS and MKL, can be limited only before it is loaded.
_LIBRARIES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM")
_ONE_THREAD = {f"{library}_THREADS": "1" for library in _LIBRARIES}

in_worker = False
_held: dict[str, Any] = {}  # in a worker: the shared object, by the name that it came under
_spare: list["_SpawnedWorkers"] = []  # in the parent: the workers that the last job left idle
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spare.clear)


@contextmanager
def pool(shared: object, size: int, most: int) -> Iterator[Submit]:
    """From ``size`` to ``most`` workers, each with one thread and its own copy of ``shared``."""
    can_fork = sys.platform == "linux" and multiprocessing.get_start_method(True) != "spawn"
    with _forked(shared, size) if can_fork else _spawned(shared, size, most) as submit:
        yield submit


@contextmanager
def _forked(shared: object, size: int) -> Iterator[Submit]:
    """Forked workers start at once, and inherit the compiled model."""
    lifeline, parents_end = multiprocessing.Pipe(duplex=False)
    bell, rope = multiprocessing.Pipe(duplex=False)

    def stop_at_the_bell() -> None:
        bell.poll(None)  # it is never read, so that every worker hears it
        interrupts.press()

    def start() -> None:
        parents_end.close()
        _held["inherited"] = shared
        _become_worker(lifeline)
        threading.Thread(target=stop_at_the_bell, daemon=True).start()

    executor = ProcessPoolExecutor(size, multiprocessing.get_context("fork"), start)
    with lifeline, parents_end, bell, rope:
        try:
            yield lambda function, task: executor.submit(_call, "inherited", function, task)
        finally:
            # Busy workers are asked to stop. One killed while it sent a result would hang the pool.
            rope.send_bytes(b"")
            executor.shutdown(cancel_futures=True)


@contextmanager
def _spawned(shared: object, size: int, most: int) -> Iterator[Submit]:
    """Spawned workers take seconds to import PyMC, so they are kept for the next job."""
    try:
        workers = _spare.pop()
    except IndexError:
        workers = _SpawnedWorkers(size)
    else:
        if not (size <= workers.size <= most and workers.is_current()):
            workers.stop()
            workers = _SpawnedWorkers(size)
    with tempfile.TemporaryDirectory(prefix="diseasemap-", ignore_cleanup_errors=True) as folder:
        file = Path(folder, "shared")
        try:
            with file.open("wb") as stream:
                cloudpickle.dump(shared, stream)  # it can carry a class from a notebook
            yield partial(workers.submit, str(file))
        finally:
            if workers.is_busy() or _spare:
                workers.stop()
            else:
                _spare.append(workers)


class _SpawnedWorkers:
    """Loky's processes, which need no ``if __name__`` guard in the user's script."""

    def __init__(self, size: int) -> None:
        self.size, self._pending = size, set[Future]()
        self._search, self._sources = (Path.cwd(), list(sys.path)), _users_sources()
        lifeline, self._parents_end = multiprocessing.Pipe(duplex=False)
        self._executor = loky.ProcessPoolExecutor(
            size,
            timeout=_IDLE_SECONDS,
            initializer=_become_worker,
            initargs=(lifeline,),
            env=_ONE_THREAD,
        )
        # Loky replaces a worker that a larger model has made grow. No work is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)

    def submit[Shared, Task, Result](
        self, name: str, function: Callable[[Shared, Task], Result], task: Task
    ) -> Future[Result]:
        self._pending.add(future := self._executor.submit(_call, name, function, task))
        future.add_done_callback(self._pending.discard)
        return future

    def is_busy(self) -> bool:
        return not all(future.done() for future in self._pending.copy())

    def is_current(self) -> bool:
        """Whether the workers are alive, and would run the same code as new ones."""
        earlier, self._sources = self._sources, _users_sources()
        edited = any(earlier.get(file, time) != time for file, time in self._sources.items())
        if edited or self._search != (Path.cwd(), sys.path):
            return False
        try:
            self._executor.submit(int).result()
        except RuntimeError:  # the pool is broken, or shut down
            return False
        return True

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)
        self._parents_end.close()


def _users_sources() -> dict[str, int]:
    """When each imported file that is not part of Python's installation was last edited."""
    times = {}
    for module in list(sys.modules.values()):
        with suppress(OSError, AttributeError, KeyError, TypeError):
            if not (file := vars(module)["__file__"]).startswith((sys.prefix, sys.base_prefix)):
                times[file] = Path(file).stat().st_mtime_ns
    return times


def _become_worker(lifeline: Connection) -> None:
    global in_worker
    in_worker = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Connection) -> None:
    """However the parent ends, the system closes its end of the pipe. Nothing is ever sent."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _call[Shared, Task, Result](
    name: str, function: Callable[[Shared, Task], Result], task: Task
) -> Result:
    interrupts.check()
    if name not in _held:
        _held.clear()
        with Path(name).open("rb") as stream:
            _held[name] = cloudpickle.load(stream)
    return function(_held[name], task)
