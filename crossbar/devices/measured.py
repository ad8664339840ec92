"""Devices that resample the errors of real cells, when new and as they relax."""

import numpy as np
from numpy.typing import ArrayLike

from crossbar.devices import target_ranges
from crossbar.devices.target_ranges import FEWEST_CELLS, NEIGHBOURS, Cells
from crossbar.jit import Floats

_QUANTILES = 2048


class MeasuredDevice:
    """A device whose errors are those of measured cells with a nearby target.

    Nothing is fitted, so bias and heavy tails carry over.

    - `target_us`: the conductance to which each measured cell was programmed, in µS.
    - `read_us`: the conductance that each then read as.
    - `g_min_us`, `g_max_us`: the range. It defaults to the 1st and 99th percentiles of the targets,
      since a table's extremes are often stray cells.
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
        self._targets, self._errors = cells = Cells.of(targets, reads)
        low, high = np.quantile(targets, [0.01, 0.99])
        self.g_min_us = float(low if g_min_us is None else g_min_us)
        self.g_max_us = float(high if g_max_us is None else g_max_us)
        if self.g_max_us <= self.g_min_us:
            raise ValueError("the measured cells' targets span no range of conductance")
        # Each cell's pool holds all cells with its target, and in a sparse table its neighbours.
        ranks = np.arange(len(targets))
        reach = min(NEIGHBOURS, len(targets) // 20)
        start = np.searchsorted(self._targets, self._targets, "left")
        stop = np.searchsorted(self._targets, self._targets, "right")
        sparse = stop - start < reach
        self._pool_start = np.where(sparse, np.minimum(start, (ranks - reach).clip(0)), start)
        self._pool_stop = np.where(sparse, np.maximum(stop, ranks + reach + 1), stop)
        # A level with few cells borrows only from levels whose errors are like its own.
        if (is_level := sparse & (stop - start >= FEWEST_CELLS)).any():
            cuts = target_ranges.change_points([cells])
            bounds = cells.bounds(cuts)
            own = np.searchsorted(cuts, self._targets[is_level])
            self._pool_start[is_level] = np.maximum(self._pool_start[is_level], bounds[own])
            self._pool_stop[is_level] = np.minimum(self._pool_stop[is_level], bounds[own + 1])

    def error(self, targets: Floats, rng: np.random.Generator) -> Floats:
        midpoints = (self._targets[1:] + self._targets[:-1]) / 2
        nearest = np.searchsorted(midpoints, targets)
        stop = self._pool_stop[nearest].clip(max=len(self._errors))
        errors: Floats = self._errors[rng.integers(self._pool_start[nearest], stop)]
        return errors


class RelaxingDevice(MeasuredDevice):
    """A `MeasuredDevice` whose cells were read at several times after programming.

    The earliest reads give the programming error. After that, a device moves so that the errors
    have the mean, the variance and the shape of those measured then, in the cells of its level or
    with a nearby target. It keeps its rank among them. Between the times it goes by log time, and
    after the last it stays as it is.

    `time_s` has the nominal time of each read, in seconds after programming. The other parameters
    are as for `MeasuredDevice`.
    """

    def __init__(
        self,
        target_us: ArrayLike,
        read_us: ArrayLike,
        time_s: ArrayLike,
        *,
        g_min_us: float | None = None,
        g_max_us: float | None = None,
    ) -> None:
        targets, reads, times = (np.asarray(each, float) for each in (target_us, read_us, time_s))
        is_aligned = targets.shape == reads.shape == times.shape
        if not (is_aligned and np.isfinite(targets + reads + times).all()):
            raise ValueError("each read of a cell needs a finite target, conductance and time")
        moments, counts = np.unique(times, return_counts=True)
        if len(moments) < 2 or moments[0] < 0 or counts.min() < FEWEST_CELLS:
            raise ValueError(
                "relaxation needs two or more times from 0 on, each with ten cells or more. "
                "Give the nominal time, which the cells share"
            )
        first = times == moments[0]
        super().__init__(targets[first], reads[first], g_min_us=g_min_us, g_max_us=g_max_us)
        by_time = [Cells.of(targets[times == moment], reads[times == moment]) for moment in moments]
        cuts = target_ranges.cuts(by_time, self.g_min_us)
        self._edges = target_ranges.conductance_edges(by_time[0], cuts, self.g_min_us)
        self._time_offset = moments[1] / 100  # It gives a time of 0 a logarithm.
        self._log_times = np.log(moments + self._time_offset)
        errors = np.array([list(map(_quantiles, cells.pools(cuts))) for cells in by_time])
        means, variances = errors.mean(2, keepdims=True), errors.var(2, keepdims=True)
        # A device has its programming error already, so only the variance beyond that is added.
        new_share = np.sqrt((1 - variances[0] / np.maximum(variances, 1e-300)).clip(min=0))
        self._moves = means - means[0] + (errors - means) * new_share

    def aged(self, conductances: Floats, seconds: Floats, rng: np.random.Generator) -> Floats:
        steps = np.arange(len(self._log_times))
        place = np.interp(np.log(seconds + self._time_offset), self._log_times, steps)
        before = np.minimum(place.astype(np.intp), steps[-2])
        ranges = np.searchsorted(self._edges, conductances)
        ranks = rng.integers(_QUANTILES, size=place.shape)
        early = self._moves[before, ranges, ranks]
        late = self._moves[before + 1, ranges, ranks]
        moved: Floats = conductances + early + (place - before) * (late - early)
        return moved


def _quantiles(errors: Floats) -> Floats:
    """Evenly spaced among the errors themselves. Interpolating would narrow a small pool."""
    shares = np.arange(0.5, _QUANTILES) / _QUANTILES
    return np.sort(errors)[(shares * len(errors)).astype(np.intp)]
