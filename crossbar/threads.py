"""Use several cores, with results that do not depend on how many there are.

BLAS rounds a product differently for each number of threads. So it is kept to one thread, and the
work is cut into jobs that depend on the shapes alone. The jobs get the threads that BLAS had, so
`OMP_NUM_THREADS` and a campaign's workers limit them too.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from crossbar.jit import Floats

# A narrower panel of a product would spend too much of its time on packing the inputs again.
_NARROWEST_PANEL = 384
# A smaller product is done before a second thread has woken.
_FEWEST_MULTIPLY_ADDS = 2**24
# Fetching a weight from memory takes about as long as so many multiply-adds.
_COST_OF_A_FETCH = 16

#: While BLAS is limited, the threads that jobs may use. Outside that, it is 0.
_available = ContextVar("available_threads", default=0)
# The limit holds for the whole process, so the last thread that needs it lifts it. If Ctrl-C cuts
# that short, the libraries' own counts stay here until the next call ends.
_limiting_threads: set[int] = set()
_counts_to_restore: dict[Any, int] = {}
_limit_lock = threading.RLock()


def one_blas_thread[**Given, Outcome](work: Callable[Given, Outcome]) -> Callable[Given, Outcome]:
    """A decorator that keeps BLAS to one thread while `work` runs. Such calls may be nested."""

    def limited(*args: Given.args, **kwargs: Given.kwargs) -> Outcome:
        try:
            _available.set(_limit_blas())
            return work(*args, **kwargs)
        finally:
            _lift_the_limit()

    @wraps(work)
    def wrapper(*args: Given.args, **kwargs: Given.kwargs) -> Outcome:
        if _available.get():
            return work(*args, **kwargs)
        return copy_context().run(limited, *args, **kwargs)

    return wrapper


def _limit_blas() -> int:
    """Keep every BLAS to one thread, and return the fewest threads that any of them had."""
    libraries = _blas_libraries()
    with _limit_lock:
        _limiting_threads.add(threading.get_ident())
        for library in libraries:
            if (count := library.get_num_threads()) != 1:
                _counts_to_restore[library] = count
                library.set_num_threads(1)
        return min((_counts_to_restore.get(library, 1) for library in libraries), default=1)


def _lift_the_limit() -> None:
    with _limit_lock:
        _limiting_threads.discard(threading.get_ident())
        if not _limiting_threads:
            for library, count in _counts_to_restore.items():
                library.set_num_threads(count)
            _counts_to_restore.clear()


@one_blas_thread
def in_parallel[Outcome](
    work: Callable[..., Outcome],
    jobs: Iterable[tuple[Any, ...]],
    finish: Callable[[Outcome], object],
    most_threads: int,
) -> None:
    """Call `work(*job)` for each of the `jobs`, on up to `most_threads` threads.

    `finish` gets each outcome, one at a time and in the jobs' order. A job is drawn only when a
    thread is free for it, so `jobs` may make large inputs as it goes. If jobs fail, the error of
    the first is raised. Jobs that a job starts take turns on its own thread.
    """
    if (threads := min(_available.get(), most_threads)) > 1:
        _Queue(work, jobs, finish).run(threads)
    else:
        for job in jobs:
            finish(work(*job))


def product(inputs: Floats, matrix: Floats, out: Floats | None = None) -> Floats:
    """Return `inputs` @ `matrix`, in `out` if it is given. A wide matrix is cut into panels."""
    columns = matrix.shape[1]
    cost = matrix.size * (len(inputs) + _COST_OF_A_FETCH)
    if columns < 2 * _NARROWEST_PANEL or cost < _FEWEST_MULTIPLY_ADDS:
        whole: Floats = np.matmul(inputs, matrix, out=out)
        return whole
    if out is None:
        out = np.empty((len(inputs), columns), np.result_type(inputs, matrix))
    # A power of two shares out evenly among the usual numbers of cores.
    count = 2 ** int(np.log2(columns // _NARROWEST_PANEL))
    panels = [slice(columns * i // count, columns * (i + 1) // count) for i in range(count)]
    jobs = ((inputs, matrix[:, panel], out[:, panel]) for panel in panels)
    in_parallel(np.matmul, jobs, lambda _: None, count)
    return out


class _Queue[Outcome]:
    """The jobs of one call of `in_parallel`, which each thread draws from until none is left."""

    def __init__(
        self,
        work: Callable[..., Outcome],
        jobs: Iterable[tuple[Any, ...]],
        finish: Callable[[Outcome], object],
    ) -> None:
        self._work = work
        self._jobs = iter(jobs)
        self._finish = finish
        self._drawing = threading.RLock()
        self._finishing = threading.RLock()
        self._drawn = 0
        self._finished = 0
        #: The outcomes that wait for an earlier job, and the errors, by the number of their job.
        self._waiting: dict[int, Outcome] = {}
        self._errors: dict[int, BaseException] = {}

    def run(self, threads: int) -> None:
        """Work through the jobs on the caller's thread and on `threads` − 1 others."""
        pool = _pool(threads - 1, os.getpid())
        others = [pool.submit(copy_context().run, self._serve) for _ in range(threads - 1)]
        try:
            copy_context().run(self._serve)
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
        if self._errors:
            raise self._errors[min(self._errors)]

    def _serve(self) -> None:
        _available.set(1)
        number = self._drawn
        try:
            while not self._errors:
                with self._drawing:
                    number = self._drawn
                    self._drawn += 1
                    job = next(self._jobs, None)
                if job is None:
                    return
                self._hand_in(number, self._work(*job))
        except BaseException as error:  # An interrupt too must stop the other threads.
            self._errors[number] = error
            for lock in (self._drawing, self._finishing):
                with suppress(RuntimeError):  # An interrupt may have left this thread holding it.
                    lock.release()

    def _hand_in(self, number: int, outcome: Outcome) -> None:
        with self._finishing:
            self._waiting[number] = outcome
            while self._finished in self._waiting:
                self._finish(self._waiting.pop(self._finished))
                self._finished += 1


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """The threads of a `process`. A forked child inherits none, and so needs a pool of its own."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"crossbar-{process}")


@cache
def _blas_libraries() -> list[Any]:
    # SciPy has a BLAS of its own, which is found only once it is loaded.
    import scipy.linalg  # noqa: F401

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)
