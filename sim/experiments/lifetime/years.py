"""Simulate one life of a set of chips under SimPy, and measure their error along the way.

A full measurement reads all the inputs. A quick estimate, `measure_sample`, may read
only a few.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import simpy

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.scoring import leaving_no_trace
from sim.accelerator.settings.spec import ChipSpec
from sim.experiments.chips.life import MatrixLife, digital_share
from sim.experiments.lifetime import arrivals
from sim.experiments.lifetime.every_step import Process, TileLife
from sim.experiments.lifetime.failure import JUST_BEFORE, FailureWatch
from sim.experiments.lifetime.judges import Judge, Measurement
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.lifetime.short_cuts import QuickTileLife
from sim.experiments.lifetime.spoiled_answers import AnswersOverLife, visits
from sim.experiments.lifetime.spoiled_reads import LifeCensus
from sim.experiments.network.census import AnswerCensus
from sim.experiments.network.life import ModelLife
from sim.progress import report

# A quick estimate may misjudge the mean squared error by this factor.
_ESTIMATE_MARGIN = 1.3
# Under the short cuts, the wires are solved exactly at about so many of the checkpoints.
_SOLUTIONS = 3
# An error below this share of the outputs is rounding, and counts as that share.
_ROUNDING = 1e-6


class Checkpoint(NamedTuple):
    """The chips' error, number of faults, wear and digital work at one checkpoint."""

    measured: Measurement
    faults: int
    writes_per_device: float
    digital_share: float


@dataclass
class Trajectory:
    """The record of one chip's life: its mean squared errors over time, and when it failed."""

    new: Measurement
    checkpoints: list[Checkpoint] = field(default_factory=list)
    #: The errors at evenly spread, random times.
    samples: list[float] = field(default_factory=list)
    worst: float = 0.0
    failed_s: float = math.inf
    dead_s: float = math.inf
    #: For a matrix: what became of the life's reads.
    census: LifeCensus | None = None
    #: For a model: what became of its answers.
    answers: AnswerCensus | None = None

    @property
    def mean(self) -> float:
        """The mean squared error averaged over the chip's life.

        It comes from the errors at random times, or if there are none, from the checkpoints.
        """
        errors = [self.new.error, *(checkpoint.measured.error for checkpoint in self.checkpoints)]
        return float(np.mean(self.samples or np.convolve(errors, [0.5, 0.5], "valid")))


class Years:
    """Simulates one service life of `chips` in SimPy, as the faults in their `specs` arrive.

    `holder` is the accelerator or the model whose output error `judge` measures. Unless `protected`
    is set, the chips are neither refreshed nor priced.
    """

    def __init__(
        self,
        point: LifetimeSettings,
        holder: Any,
        chips: Sequence[Accelerator],
        specs: Sequence[ChipSpec],
        judge: Judge,
        *,
        protected: bool,
    ) -> None:
        self._point = point
        self._holder = holder
        self._chips = chips
        self._judge = judge
        self._is_protected = protected
        self._env = simpy.Environment()
        #: The latest quick measurement, with the state of the tiles in which it was made.
        self._latest: tuple[list[tuple[int, int]], Measurement] | None = None
        self._trajectory = Trajectory(self._measure(None))
        floor = _ROUNDING**2 * judge.output
        new_error = max(self._trajectory.new.error, floor)
        #: A quick estimate reads fewer inputs than a full measurement, so it is scaled to match.
        self._estimate_scale = 1.0
        if not judge.sample_is_all_inputs:
            self._estimate_scale = new_error / max(self._fresh_measure(None).error, floor)
        self._tiles = [
            tile
            for chip, spec in zip(chips, specs, strict=True)
            for tile in self._begin_lives(chip, spec)
        ]
        #: The tiles of a copy with no fault, which lives the same life to be compared with.
        self._healthy_tiles: list[TileLife] = []
        self._has_transients = any(tile_life.tile.has_transients for tile_life in self._tiles)
        #: With transients: the latest fully measured error, and what its quick estimate missed.
        self._full_error = 0.0
        self._estimate_offset = 0.0
        fault_times_s = np.sort(
            np.concatenate([tile_life.arrivals.times_s for tile_life in self._tiles])
        )
        stride = math.ceil(len(fault_times_s) / point.looks) if point.looks else 0
        self._measured_faults_s: list[float] = fault_times_s[::stride].tolist() if stride else []
        self._watch = FailureWatch(
            point.life,
            new_error,
            self._tiles,
            sees_every_fault=bool(point.looks) and stride <= 1,
            follows_ageing=bool(point.looks),
        )
        #: The time of the measurement that the watch has asked for.
        self._asked_for_s = math.inf

    @property
    def new_error(self) -> float:
        """The chips' mean squared error when they are new."""
        return self._trajectory.new.error

    def take_census(self, life: MatrixLife, unit: float, times: int) -> None:
        """Have `run` sort the reads of a matrix's chip. The arguments are as for `LifeCensus`."""
        (chip,) = self._chips
        self._trajectory.census = LifeCensus(self._point, life, chip, self._tiles, unit, times)

    def count_answers(self, life: ModelLife, answers: AnswersOverLife) -> None:
        """Have `run` sort the `answers` of a model's chips."""
        self._trajectory.answers = answers.census
        if answers.healthy is not None and answers.healthy is not self._holder:
            for chip in life.chips(answers.healthy):
                self._healthy_tiles += self._begin_lives(chip, chip.spec)
            for healthy, faulty in zip(self._healthy_tiles, self._tiles, strict=True):
                healthy.tile.array.truth.pairs.paired_with = faulty.tile.array.truth.pairs
        self._env.process(self._visit(answers, life.seed))

    def run(self, sample_times_s: Floats) -> Trajectory:
        """Simulate the chips' whole life, and return the record of their errors and failure time.

        The mean error over the life is estimated from the errors at `sample_times_s`.
        """
        env = self._env
        trajectory = self._trajectory
        life = self._point.life
        checkpoints_s = [
            life.seconds * number / life.checkpoints * JUST_BEFORE
            for number in range(1, life.checkpoints + 1)
        ]
        for tile in (*self._tiles, *self._healthy_tiles):
            tile.start(env)
        if self._has_transients:
            self._probe_error()
        else:
            self._record(trajectory.new.error)
        env.process(self._sample(sample_times_s))
        env.process(self._follow_faults())
        env.process(self._probe_at(self._watch.last_chances_s(checkpoints_s)))
        env.run(env.process(self._check(checkpoints_s)))
        trajectory.dead_s = min(tile.dead_s for tile in self._tiles)
        trajectory.failed_s = min(self._watch.failed_s, trajectory.dead_s)
        return trajectory

    def _begin_lives(self, chip: Accelerator, spec: ChipSpec) -> Iterator[TileLife]:
        """Draw the chip's future faults, start its transients, and yield a `TileLife` per tile."""
        life = self._point.life
        repair = self._point.mending
        refresh = self._point.refresh if self._is_protected else None
        coming = arrivals.draw(chip, spec.later_faults, life.seconds)
        chip.inject_faults([part for part in spec.later_faults if part.kind == "transient"])
        for index, faults in enumerate(coming):
            chip.tiles[index].defers_updates = True  # `_catch_up` makes them.
            if life.short_cuts:
                yield QuickTileLife(chip, index, faults, repair, refresh, life.seconds)
            else:
                yield TileLife(chip, index, faults, repair, refresh)

    def _check(self, checkpoints_s: Sequence[float]) -> Process:
        """A SimPy process that measures the chips' error, price and wear at each checkpoint."""
        life = self._point.life
        for number, time in enumerate(checkpoints_s, start=1):
            yield self._at(time)
            stride = math.ceil(life.checkpoints / _SOLUTIONS)
            is_solved = (life.checkpoints - number) % stride == 0
            self._catch_up(solves_wires=is_solved and life.short_cuts)
            measured = self._measure(self._env.now if self._is_protected else None)
            self._record(measured.error)
            self._full_error = 0.0  # So the next quick estimate gets a new offset.
            arrays = [tile_life.tile.array for tile_life in self._tiles]
            devices = sum(array.mapping.devices * array.rows * array.columns for array in arrays)
            faults = sum(len(array.truth.faults) for array in arrays)
            writes = sum(chip.upkeep.writes for chip in self._chips) / devices
            self._trajectory.checkpoints.append(
                Checkpoint(measured, faults, writes, digital_share(self._chips))
            )

    def _sample(self, times_s: Floats) -> Process:
        """A SimPy process that estimates the output error at `times_s`, for the lifetime mean."""
        for number, time in enumerate(times_s.tolist()):
            yield self._at(time)
            census = self._trajectory.census
            census = census if census and census.is_visited(number) else None
            self._trajectory.samples.append(self._probe_error(census).error)
            if census:
                census.close_visit(number, self._env.now)

    def _visit(self, answers: AnswersOverLife, seed: int) -> Process:
        """A SimPy process that counts a model's `answers` at random times."""
        is_broken = any(chip.injected for chip in self._chips)
        is_broken |= any(tile.arrivals.faults for tile in self._tiles)
        for visit in visits(self._point, self._tiles, seed):
            yield self._at(visit.time_s)
            self._catch_up()
            answers.count(self._holder, visit, is_broken=is_broken)
        answers.census.close()

    def _follow_faults(self) -> Process:
        """A SimPy process that estimates the output error just after faults arrive."""
        scrub = self._chips[0].spec.scrub
        census = self._trajectory.census if self._is_protected else None
        for time in self._measured_faults_s:
            yield self._at(time)
            if self._watch.has_failed and not self._is_protected:
                return
            self._watch.note_fault(self._env.now)
            readout = self._probe_error(census).readout
            if readout and scrub and scrub.on_hit and (hit := self._chips[0].tiles_hit(readout)):
                if census:
                    census.close_before_scan()
                for index in hit:
                    self._tiles[index].scan_after_hits(self._env.now)
                self._probe_error(census)
            if census:
                census.close_wait(self._env.now)

    def _probe_at(self, times_s: Sequence[float]) -> Process:
        """A SimPy process that estimates the output error at `times_s`, until the chips fail."""
        for time in times_s:
            yield self._at(time)
            if self._watch.has_failed:
                return
            self._probe_error()

    def _probe_as_asked(self, time: float) -> Process:
        """A SimPy process that estimates the output error once, at a time set by `FailureWatch`."""
        yield self._at(time)
        if self._asked_for_s == time:  # Otherwise a measurement since has changed the plan.
            self._asked_for_s = math.inf
            census = self._trajectory.census
            census = census if census and census.follows_repairs else None
            self._probe_error(census, was_asked_for=True)
            if census:
                census.close_wait(self._env.now)

    def _probe_error(
        self, census: LifeCensus | None = None, *, was_asked_for: bool = False
    ) -> Measurement:
        """Estimate the error from a few inputs, record it, and return the `Measurement`.

        Near the failure limit, the error over all test inputs is recorded instead. `was_asked_for`
        is true if `FailureWatch` scheduled this measurement. A `census` gets to count the reads.
        """
        self._catch_up()
        measured = self._quick_measure(census)
        estimate = error = self._estimate(measured.error)
        is_near_limit = (
            self._watch.limit / _ESTIMATE_MARGIN < estimate < self._watch.limit * _ESTIMATE_MARGIN
        )
        if is_near_limit and not (self._judge.sample_is_all_inputs or self._watch.has_failed):
            error = self._measure(None).error
        self._record(error, was_asked_for=was_asked_for)
        return measured._replace(error=estimate)

    def _estimate(self, quick_error: float) -> float:
        """Estimate the error over all test inputs from `quick_error`, measured on only a few reads.

        A few reads tend to miss rare transients. So on a chip with transients, the error is
        measured in full again whenever the estimate has moved far from the last full measurement.
        """
        scaled = quick_error * self._estimate_scale
        if self._judge.sample_is_all_inputs or not self._has_transients:
            return scaled
        estimate = scaled + self._estimate_offset
        if self._full_error / _ESTIMATE_MARGIN < estimate < self._full_error * _ESTIMATE_MARGIN:
            return estimate
        self._full_error = self._measure(None).error
        self._estimate_offset = self._full_error - scaled
        return self._full_error

    def _record(self, error: float, *, was_asked_for: bool = False) -> None:
        """Pass the present error to `FailureWatch`, and schedule the measurement it wants next.

        `was_asked_for` is true if it scheduled this measurement too.
        """
        trajectory = self._trajectory
        now = self._env.now
        report(now / self._point.life.seconds)
        trajectory.worst = max(trajectory.worst, trajectory.new.error, error)
        self._watch.note_error(now, error, was_asked_for=was_asked_for)
        if (time := self._watch.next_measurement_s(now)) != self._asked_for_s:
            self._asked_for_s = time
            if time < self._point.life.seconds:
                self._env.process(self._probe_as_asked(time))

    def _at(self, time: float) -> simpy.Event:
        """The SimPy event that fires just after this `time`."""
        # Rounding may wake a process a hair early, which would miss the fault that it waits for.
        return self._env.timeout(max(time - self._env.now, 0.0) + 4 * math.ulp(time))

    def _catch_up(self, *, solves_wires: bool = False) -> None:
        """Bring every tile to the present: inject the faults that are due, and age its devices.

        With `solves_wires`, also recompute the voltage drops along the wires exactly.
        """
        for tile_life in (*self._tiles, *self._healthy_tiles):
            tile_life.catch_up(self._env.now)
            if solves_wires:
                tile_life.tile.array.truth.solve()
                self._latest = None
            if tile_life.ages:
                tile_life.tile.follow_age()

    # Every measurement has the same noise, so that any change in the error is due to the chip.

    def _quick_measure(self, census: LifeCensus | None) -> Measurement:
        """Measure a few inputs, unless the chips are as they were at the last such measurement."""
        state = [(life.changes, life.tile.array.reads) for life in self._tiles]
        # A census finds the transients by the numbers of reads that have just been made.
        if self._has_transients or not self._latest or self._latest[0] != state:
            self._latest = state, self._fresh_measure(census)
        elif census:
            census.count(self._latest[1])
        return self._latest[1]

    def _fresh_measure(self, census: LifeCensus | None) -> Measurement:
        with leaving_no_trace(self._chips):
            measured = self._judge.measure_sample(self._holder)
            if census:
                census.count(measured)
        return measured

    def _measure(self, seconds: float | None) -> Measurement:
        """Measure the error on all test inputs, and the price if the age `seconds` is given."""
        reads = max(self._point.life.reads_per_s * (seconds or 0.0), 1.0)
        pipeline = self._point.pipeline.model_copy(update={"spread_over_reads": reads})
        with leaving_no_trace(self._chips):
            return self._judge.measure(self._holder, pipeline, seconds)
