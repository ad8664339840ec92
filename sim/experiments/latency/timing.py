"""Time a function on words: call by call, and over one large batch."""

import gc
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ecc.arrays import Floats

Locate = Callable[[Floats], Any]
#: How often each time was measured, in whole ns.
Times = Counter[int]


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Inside this, Python's collector does not run, as under `timeit`."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def time_calls(locate: Locate, batches: Sequence[Floats]) -> Times:
    """The time of one call on each batch."""
    clock = time.perf_counter_ns
    times = []
    for batch in batches:
        start = clock()
        locate(batch)
        times.append(clock() - start)
    return Counter(times)


def time_reference() -> Times:
    """The time of a fixed workload, which shows how fast the machine is at this moment."""
    return time_calls(lambda _: sum(range(2000)), [np.empty(0)] * 5)


def clock_ns() -> float:
    """The median time between two readings of the clock, which every sample includes."""
    clock = time.perf_counter_ns
    return float(np.median([-clock() + clock() for _ in range(1000)]))


def quantile(times: Times, share: float) -> int:
    """The smallest measured time that at least a fraction `share` of the samples do not exceed."""
    ordered = sorted(times)
    reached = np.cumsum([times[each] for each in ordered])
    return ordered[int(np.searchsorted(reached, share * reached[-1]))]
