"""Where chunks run: in this process, in local worker processes, or on a dask cluster."""

import multiprocessing
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sim.campaign.point import Point
from sim.campaign.process import ONE_THREAD, can_fork, start_worker
from sim.errors import InputError
from sim.progress import listening
from sim.version import __version__


class Workers:
    """Runs chunks of work one at a time in this process. Subclasses use a pool or a cluster."""

    #: The errors that mean a worker was lost, and not that its chunk is at fault.
    lost: tuple[type[BaseException], ...] = ()

    def capacity(self) -> int:
        """Return how many chunks of work may be submitted and unfinished at one time."""
        return 1

    def submit(self, point: Point, start: int, stop: int) -> Future[bytes]:
        """Submit a point's trials or chips `start` to `stop`; return a future of their tally.

        The tally comes encoded as bytes.
        """
        future: Future[bytes] = Future()
        future.set_result(point.run(start, stop).encode())
        return future

    def share_done(self, future: Future[bytes]) -> float:
        """Return the progress, from 0 to 1, of the chunk behind `future`, or 0 if it is unknown."""
        return 0.0

    def for_timing(self) -> Workers:
        """Return the workers for timing runs: this process alone, to avoid CPU contention."""
        return Workers()

    def close(self) -> None:
        """Shut down any worker processes or cluster connection that this object opened."""


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in the `with` block, since the thread count can change rounding."""
    with threadpool_limits(1):
        yield


@contextmanager
def open_workers(
    count: int | None, scheduler: str | None, *, fork: bool = False
) -> Iterator[Workers]:
    """Yield `count` local workers, or those of a dask scheduler.

    Nothing starts, and nothing is connected to, until there is a chunk to run. But with `fork`,
    local workers are forked at once if this process `can_fork`, which spares them the imports. Ask
    for that only before a config is read, a kernel is run or a folder is locked.
    """
    if scheduler and count is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    if count is not None and count < 1:
        raise InputError(f"the number of workers must be at least 1, not {count}")
    import loky

    count = count or loky.cpu_count()
    workers = Workers()
    if scheduler:
        workers = _Cluster(scheduler)
    elif count > 1:
        workers = _Pool(count, fork=fork and can_fork())
    with closing(workers), one_thread():
        yield workers


def _run_in_slot(shares: Path, slot: int, *chunk: Any) -> bytes:
    with listening(partial(np.memmap(shares, float).__setitem__, slot)):
        return _run_packed(*chunk)


def _run_packed(version: str, packed: bytes, start: int, stop: int) -> bytes:
    if version != __version__:
        raise InputError(f"a worker has crossbar-ecc {__version__}, but this run has {version}")
    return _unpacked(packed).run(start, stop).encode()


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Point:
    point: Point = pickle.loads(packed)
    threadpool_limits(1)  # Only now are the libraries that the point needs loaded.
    return point


class _Pool(Workers):
    """Runs chunks of work in a pool of local processes.

    loky spawns the processes without importing `__main__`, so a user's script needs no `if __name__
    == "__main__"` guard. With `fork`, the first processes are forked instead.
    """

    def __init__(self, count: int, *, fork: bool) -> None:
        import loky

        self.lost = (loky.BrokenProcessPool,)
        self._count = count
        # A large model is no leak, and the restart that loky makes for it does no harm.
        warnings.filterwarnings("ignore", "A worker (was restarted|stopped) while some jobs")
        self._executor: Any = _forked(count) if fork else None
        # Each chunk in flight has a slot in a mapped file, into which it writes its progress.
        self._folder = TemporaryDirectory(ignore_cleanup_errors=True)
        self._file = Path(self._folder.name, "shares")
        self._shares = np.memmap(self._file, float, "w+", shape=self.capacity())
        self._slots: dict[Future[bytes], int] = {}

    def capacity(self) -> int:
        return 2 * self._count

    def share_done(self, future: Future[bytes]) -> float:
        return float(self._shares[self._slots[future]]) if future in self._slots else 1.0

    def submit(self, point: Point, start: int, stop: int) -> Future[bytes]:
        self._executor = self._executor or _spawned(self._count)
        self._slots = {pending: slot for pending, slot in self._slots.items() if not pending.done()}
        slot = min({*range(self.capacity())} - {*self._slots.values()}, default=0)
        self._shares[slot] = 0.0
        try:
            future: Future[bytes] = self._executor.submit(
                _run_in_slot, self._file, slot, __version__, pickle.dumps(point), start, stop
            )
        except self.lost:
            self._stop()
            return self.submit(point, start, stop)
        self._slots[future] = slot
        return future

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _stop(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


@contextmanager
def meanwhile[Outcome](work: Callable[[], Outcome]) -> Iterator[Callable[[], Outcome]]:
    """Start `work` in another process, and yield the function that waits for its outcome.

    With one core, or if that process dies, the function does the work itself. The process may be
    forked, so the conditions of `open_workers` hold here too.
    """
    import loky

    if loky.cpu_count() == 1:
        yield work
        return
    executor = _forked(1) if can_fork() else _spawned(1)

    def outcome() -> Outcome:
        try:
            return started.result()
        except loky.BrokenProcessPool:
            return work()

    try:
        started: Future[Outcome] = executor.submit(work)
        yield outcome
    finally:
        executor.shutdown(kill_workers=True)


def _spawned(count: int) -> Any:
    """An executor whose processes start with its first job, each as a new interpreter."""
    import loky

    return loky.ProcessPoolExecutor(
        count, initializer=start_worker, initargs=(os.getpid(),), env=ONE_THREAD
    )


def _forked(count: int) -> Any:
    """An executor whose processes start now, as copies of this one, and so import nothing."""
    import loky
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()  # Or each would do so for its first kernel.
    executor = loky.ProcessPoolExecutor(
        count,
        context=multiprocessing.get_context("fork"),
        initializer=start_worker,
        initargs=(os.getpid(),),
    )
    executor.submit(os.getpid)  # The first job starts them all.
    return executor


class _Cluster(Workers):
    """Runs chunks of work on a dask cluster.

    Settings and arrays are sent with the tasks, so the cluster needs no shared disk.
    """

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs dask: install the `cluster` extra, as pip install ".[cluster]"'
            ) from None
        self.lost = (distributed.KilledWorker,)
        self._address = address
        self._client: Any = None
        self._shipped: tuple[Point, Any] | None = None
        self._threads = 1
        self._counted_at = 0.0

    def for_timing(self) -> Workers:
        raise InputError(
            "times are taken on this machine, one point at a time. Leave the scheduler out, and "
            "run the config on the machine that is to be timed"
        )

    def capacity(self) -> int:
        if self._client and time.monotonic() > self._counted_at + 2:  # Workers come and go.
            self._threads = max(1, sum(self._client.nthreads().values()))
            self._counted_at = time.monotonic()
        return 2 * self._threads

    def submit(self, point: Point, start: int, stop: int) -> Future[bytes]:
        import distributed

        if not self._client:
            try:
                self._client = distributed.Client(self._address, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a scheduler at {self._address}: {error}") from error
        if not self._shipped or self._shipped[0] is not point:
            # A task, unlike scattered data, is made again when the worker that held it dies.
            self._shipped = point, self._client.submit(bytes, pickle.dumps(point), pure=False)
        future: Future[bytes] = self._client.get_executor(pure=False).submit(
            _run_packed, __version__, self._shipped[1], start, stop
        )
        return future

    def close(self) -> None:
        if self._client:
            self._client.close()
