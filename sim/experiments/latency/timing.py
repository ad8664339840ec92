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
    """Disable Python's garbage collector inside the `with` block, as `timeit` does."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def time_calls(locate: Locate, batches: Sequence[Floats]) -> Times:
    """Time the decoding function `locate` on each batch of words; return a histogram of ns."""
    clock = time.perf_counter_ns
    times = []
    for batch in batches:
        start = clock()
        locate(batch)
        times.append(clock() - start)
    return Counter(times)


def time_reference() -> Times:
    """Time a fixed loop, to gauge the machine's current speed. Return a histogram of ns."""
    return time_calls(lambda _: sum(range(2000)), [np.empty(0)] * 5)


def clock_ns() -> float:
    """Measure the timer's overhead: the median ns between two consecutive clock readings."""
    clock = time.perf_counter_ns
    return float(np.median([-clock() + clock() for _ in range(1000)]))


def quantile(times: Times, share: float) -> int:
    """Return the quantile `share` (0.5 for the median) of a histogram of times in ns."""
    ordered = sorted(times)
    reached = np.cumsum([times[each] for each in ordered])
    return ordered[int(np.searchsorted(reached, share * reached[-1]))]
