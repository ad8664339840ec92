"""A device that resamples the errors of real cells."""

import numpy as np
from numpy.typing import ArrayLike

from crossbar.jit import Floats

_NEIGHBOURS = 64


class MeasuredDevice:
    """A device whose errors are those of measured cells with a nearby target.

    Nothing is fitted, so bias and heavy tails carry over. The range defaults to the 1st and 99th
    percentiles of the targets, since a table's extremes are often stray cells.
    """

    def __init__(
        self,
        target_us: ArrayLike,
        read_us: ArrayLike,
        *,
        g_min_us: float | None = None,
        g_max_us: float | None = None,
    ) -> None:
        targets, reads = np.asarray(target_us, float), np.asarray(read_us, float)
        if targets.ndim != 1 or targets.shape != reads.shape or len(targets) < 2:
            raise ValueError("a measured device needs a target and a read for two cells or more")
        if not (np.isfinite(targets).all() and np.isfinite(reads).all() and targets.min() >= 0):
            raise ValueError("measured conductances must be finite, and no target negative")
        order = np.argsort(targets, kind="stable")
        self._targets, self._errors = targets[order], (reads - targets)[order]
        low, high = np.quantile(targets, [0.01, 0.99])
        self.g_min_us = float(low if g_min_us is None else g_min_us)
        self.g_max_us = float(high if g_max_us is None else g_max_us)
        if self.g_max_us <= self.g_min_us:
            raise ValueError("the measured cells' targets span no range of conductance")
        # Each cell's pool holds all cells with its target, and in a sparse table its neighbours.
        ranks = np.arange(len(targets))
        reach = min(_NEIGHBOURS, len(targets) // 20)
        start = np.searchsorted(self._targets, self._targets, "left")
        stop = np.searchsorted(self._targets, self._targets, "right")
        sparse = stop - start < reach
        self._pool_start = np.where(sparse, np.minimum(start, (ranks - reach).clip(0)), start)
        self._pool_stop = np.where(sparse, np.maximum(stop, ranks + reach + 1), stop)

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        midpoints = (self._targets[1:] + self._targets[:-1]) / 2
        nearest = np.searchsorted(midpoints, targets)
        stop = self._pool_stop[nearest].clip(max=len(self._errors))
        errors: Floats = self._errors[rng.integers(self._pool_start[nearest], stop)]
        return errors
