"""Process a chip's tiles in parallel threads. Each tile has its own seed, so results repeat."""

import contextvars
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from sim import progress

# In smaller tiles the time goes to Python itself, which runs on one core whatever is asked.
_FEWEST_WEIGHTS = 8192


def for_each_tile[Outcome](
    work: Callable[..., Outcome], jobs: Iterable[tuple[Any, ...]], count: int, weights: int
) -> list[Outcome]:
    """Call `work(*job)` for each of `count` tiles, and return the results in order.

    `weights` is the number of weights in all the tiles, which decides whether threads pay. It uses
    as many threads as BLAS may, so a campaign's workers and `OMP_NUM_THREADS` limit it too.
    """
    done: list[Outcome] = []

    def add(outcome: Outcome) -> None:
        done.append(outcome)
        progress.report(len(done) / count)

    is_worth_it = count > 1 and weights >= _FEWEST_WEIGHTS * count
    threads = min((blas["num_threads"] for blas in _blas().info()), default=1) if is_worth_it else 1
    if threads == 1:
        for job in jobs:
            add(work(*job))
        return done
    running: deque[Future[Outcome]] = deque()
    with _blas().limit(limits=1), ThreadPoolExecutor(threads) as pool:
        for job in jobs:  # Only a few wait at a time, since each holds its inputs.
            running.append(pool.submit(contextvars.copy_context().run, work, *job))
            if len(running) > 2 * threads:
                add(running.popleft().result())
        for future in running:
            add(future.result())
    return done


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
