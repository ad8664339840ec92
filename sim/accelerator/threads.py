"""Process a chip's tiles in parallel threads. Each tile has its own seed, so results repeat."""

from collections.abc import Callable, Iterable
from typing import Any

from crossbar.threads import in_parallel
from sim import progress

# In smaller tiles the time goes to Python itself, which runs on one core whatever is asked.
_FEWEST_WEIGHTS = 8192


def for_each_tile[Outcome](
    work: Callable[..., Outcome], jobs: Iterable[tuple[Any, ...]], count: int, weights: int
) -> list[Outcome]:
    """Call `work(*job)` for each of `count` tiles, and return the results in order.

    `weights` is the number of weights in all the tiles, which decides whether threads pay.
    """
    done: list[Outcome] = []

    def add(outcome: Outcome) -> None:
        done.append(outcome)
        progress.report(len(done) / count)

    in_parallel(work, jobs, add, count if weights >= _FEWEST_WEIGHTS * count else 1)
    return done
