"""Sort all the reads of a life by their consequence, from the measurements that it makes anyway.

A fault that waits 30 s for its scan can spoil every read in that time, yet no measurement at a
random time in ten years would meet it. So the life is split in two. A **wait** lasts from a fault's
arrival to the next repair or fault, and is measured at its start. The rest of the life is measured
at random times. A wait ends early if it is so long that those times see it.
"""

import math
from collections.abc import Sequence

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.scrubbing.scan import HIT_WINDOW
from sim.campaign.tally import Tally
from sim.experiments.chips import silent_errors
from sim.experiments.chips.census import Census, RareReads, Scale
from sim.experiments.chips.life import MatrixLife
from sim.experiments.lifetime.every_step import TileLife, next_multiple
from sim.experiments.lifetime.judges import Measurement
from sim.experiments.lifetime.settings import LifetimeSettings

# Rare reads are simulated at one of so many of the random times.
_TIMES_PER_VISIT = 8
# All those visits together have this share of `budget.reads`, and each has at least so many.
_RARE_SHARE = 1 / 2
_FEWEST_RARE_READS = 32


class LifeCensus:
    """Takes the census of one `chip` over its life, whose `tiles` are the lives of its tiles.

    `unit` is that of the point's tolerance, and `times` the number of random times of measurement.
    """

    def __init__(
        self,
        point: LifetimeSettings,
        life: MatrixLife,
        chip: Accelerator,
        tiles: Sequence[TileLife],
        unit: float,
        times: int,
    ) -> None:
        self._point = point
        self._life = life
        self._tiles = tiles
        self.census = Census(chip, point.faults, Scale(life.weights, point.tolerance, unit))
        self._reads = min(point.budget.reads, HIT_WINDOW)
        self._times = times
        self._stride = min(_TIMES_PER_VISIT, times) if self.census.has_rare_reads else 1
        self._first_visit = life.seed % self._stride
        self._faults_s: Floats = np.sort(np.concatenate([tile.arrivals.times_s for tile in tiles]))
        #: Each measured fault stands for so many, since `life.looks` may leave some out.
        self._faults_per_look = 1.0
        if len(self._faults_s) > point.looks:
            stride = math.ceil(len(self._faults_s) / point.looks)
            self._faults_per_look = len(self._faults_s) / len(self._faults_s[::stride])
        self._waits_until_s = 0.0
        self._longest_wait = 0.0
        #: The silently wrong reads outside the waits, and all those that were counted there.
        self._floor = np.zeros(2)
        self._near_floor = silent_errors.near_floor_of(self.census, self.census.pending)

    def count(self, measured: Measurement) -> None:
        """Count the reads of a quick measurement, just after they were made."""
        assert measured.worst_errors is not None
        self.census.count(measured.worst_errors, measured.readout)

    def is_visited(self, number: int) -> bool:
        """Whether the random time with this `number` is counted."""
        return number % self._stride == self._first_visit

    def close_visit(self, number: int, now: float) -> None:
        """Let the counted reads stand for their part of the life, unless a wait covers `now`."""
        census = self.census
        is_waiting = self._is_waiting(now)
        if is_waiting:
            census.close(0.0)
        else:
            self._floor += silent_errors.floor_of(census, census.pending)
            self._near_floor += silent_errors.near_floor_of(census, census.pending)
        share = self._stride / self._times
        reads = max(round(_RARE_SHARE * share * self._point.budget.reads), _FEWEST_RARE_READS)
        seed = self._life.seed, number
        census.close(share, RareReads(self._life.inputs, reads, not is_waiting, seed))

    def close_before_scan(self) -> None:
        """Let the counted reads stand for those that the decoder's hits take to call for a scan."""
        life = self._point.life
        self._close_wait(HIT_WINDOW / life.reads_per_s)

    def close_wait(self, now: float) -> None:
        """Let the counted reads stand for the wait that begins `now`, if one does."""
        end_s = now if now < self._waits_until_s else self._end_of_wait_s(now)
        self._waits_until_s = max(self._waits_until_s, end_s)
        self._close_wait(end_s - now)

    @property
    def follows_repairs(self) -> bool:
        """Whether a wait begins after a repair too, for the faults that its scan has missed."""
        return self._faults_per_look == 1 and self._point.life.short_cuts

    def add_to(self, tally: Tally, unprotected: LifeCensus) -> None:
        """Add this protected chip's census to `tally`, with that of its `unprotected` twin."""
        wrong, counted = self._floor
        weights = None
        if self.census.chip.injected or len(self._faults_s):
            weights = (self._longest_wait or 1) / self._reads, 1 / self._reads
        silent_errors.add_chip(
            tally,
            self.census,
            unprotected.census,
            reads=self._reads,
            # Every measurement has the same inputs and noise, so they make one sample.
            floor=(self._reads * wrong / counted, self._reads) if counted else (0.0, 0.0),
            near_floors=[self._near_floor, unprotected._near_floor],
            reads_per_s=self._point.life.reads_per_s,
            lasting_weights=weights,
        )

    def _close_wait(self, seconds: float) -> None:
        share = self._faults_per_look * seconds / self._point.life.seconds
        self._longest_wait = max(self._longest_wait, share)
        self.census.close(share)

    def _is_waiting(self, now: float) -> bool:
        if self._faults_per_look == 1:
            return now < self._waits_until_s
        arrived = np.searchsorted(self._faults_s, now, side="right")
        return bool(arrived) and now < self._end_of_wait_s(float(self._faults_s[arrived - 1]))

    def _end_of_wait_s(self, start_s: float) -> float:
        """When a wait that begins at `start_s` ends. That is at once if no repair is to come."""
        tile = self._tiles[0]
        if self._faults_per_look == 1:
            scan_s = min(tile.next_repair_s(start_s) for tile in self._tiles)
        else:  # The random times must know the waits of the faults that are not measured, too.
            scan_s = next_multiple(tile.scan_period_s, start_s)
        repair_s = min(scan_s, next_multiple(tile.refresh_period_s, start_s))
        if repair_s == math.inf:
            return start_s
        life_s = self._point.life.seconds
        later_faults_s = self._faults_s[np.searchsorted(self._faults_s, start_s, side="right") :]
        return float(min(repair_s, start_s + life_s / self._times, life_s, *later_faults_s[:1]))
