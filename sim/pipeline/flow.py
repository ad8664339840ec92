"""A SimPy model of the readout pipeline, with bounded queues and back-pressure."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy
from simpy.resources.resource import Request

from ecc.arrays import Floats, Integers
from ecc.jit import kernel
from sim.progress import report

Process = Generator[simpy.Event, Any]


@dataclass(frozen=True)
class Stage:
    """One stage of the readout pipeline, such as the ADC, with its service times.

    A stage serves one read at a time, and holds that read until the next stage is free.
    """

    name: str
    #: The time that the stage works on each pass.
    service_ns: Floats
    #: Only digital values can wait in a queue. Analog ones go straight to the next stage.
    has_queue: bool = False
    #: Whether it works on a read while the stage before it does, and both let go together.
    is_alongside: bool = False
    #: Whether the stages before it keep the read until it has finished, since it may need them.
    holds_up: bool = False


@dataclass(frozen=True)
class Flow:
    """The simulated times at which each read arrived and entered each stage of the pipeline."""

    stages: Sequence[Stage]
    arrivals_ns: Floats
    #: reads × stages.
    starts_ns: Floats
    #: Where a read passes through in several slices, each has a row above, and they arrive at once.
    passes: int = 1

    @property
    def departures_ns(self) -> Floats:
        last, times = _stations(self.stages)[-1]
        departures: Floats = self.starts_ns[:, last.start] + times
        return departures[self.passes - 1 :: self.passes]

    @property
    def latencies_ns(self) -> Floats:
        return self.departures_ns - self.arrivals_ns[:: self.passes]

    @property
    def reads_per_us(self) -> float:
        """The throughput in reads per µs, from the first finished read to the last."""
        return float(1e3 * (len(self.departures_ns) - 1) / np.ptp(self.departures_ns))

    @property
    def mean_wait_ns(self) -> float:
        """The mean time that a read waits, beyond its latency in an empty pipeline."""
        return float(self.latencies_ns.mean()) - least_times(self.stages, 1, self.passes).latency_ns

    @property
    def utilisation(self) -> dict[str, float]:
        """The fraction of the time that each stage works, by name. Being blocked is not work."""
        span = self.departures_ns[-1] - self.arrivals_ns[0]
        return {stage.name: float(stage.service_ns.sum() / span) for stage in self.stages}

    @property
    def bottleneck(self) -> str:
        return max(self.utilisation.items(), key=lambda item: item[1])[0]


def _stations(stages: Sequence[Stage]) -> list[tuple[slice, Floats]]:
    """Group into stations the consecutive stages that hold the same read at the same time.

    Returns, for each station, its slice of `stages` and its service time for each read.
    """
    firsts = [
        index for index, stage in enumerate(stages) if not (stage.is_alongside or stage.holds_up)
    ]
    if len(firsts) == len(stages):
        return [(slice(at, at + 1), stage.service_ns) for at, stage in enumerate(stages)]
    groups = map(slice, firsts, [*firsts[1:], len(stages)], strict=True)
    return [(group, _schedule(stages[group])[1]) for group in groups]


def _schedule(together: Sequence[Stage]) -> tuple[list[Floats | float], Floats]:
    """Return the start times of stages that share a read, and the time when all have finished.

    Times count from when the read enters the first stage.
    """
    starts: list[Floats | float] = [0.0]
    ends = together[0].service_ns
    for stage in together[1:]:
        starts.append(ends if stage.holds_up else 0.0)
        ends = ends + stage.service_ns if stage.holds_up else np.maximum(ends, stage.service_ns)
    return starts, ends


def simulate(
    stages: Sequence[Stage], schedule_ns: Floats | None, queue_depth: int, passes: int = 1
) -> Flow:
    """Simulate reads passing through the pipeline's `stages`, and return their timing.

    Reads arrive at the times in `schedule_ns`, or whenever there is room if that is None. A
    scheduled read that finds no room waits outside, and that wait is part of its latency.

    Each queue holds `queue_depth` entries. A read goes through the stages `passes` times: more than
    once if the ADC converts each bit slice of its input.
    """
    environment = simpy.Environment()
    count = len(stages[0].service_ns)
    arrivals = np.zeros(count) if schedule_ns is None else np.repeat(schedule_ns, passes)
    starts = np.zeros((count, len(stages)))
    entrance = simpy.Resource(environment, queue_depth)
    places: list[tuple[simpy.Resource, tuple[slice, Floats] | None]] = []
    for station in _stations(stages):
        if stages[station[0].start].has_queue:
            places.append((simpy.Resource(environment, queue_depth), None))
        places.append((simpy.Resource(environment), station))

    def journey(read: int, held: Request) -> Process:
        for place, station in places:
            request = place.request()
            yield request
            held.resource.release(held)
            held = request
            if station:
                starts[read, station[0]] = environment.now
                yield environment.timeout(float(station[1][read]))
        held.resource.release(held)

    def source() -> Process:
        for read in range(count):
            yield environment.timeout(max(0.0, float(arrivals[read]) - environment.now))
            request = entrance.request()
            yield request
            if schedule_ns is None:
                arrivals[read] = environment.now
            environment.process(journey(read, request))
            if read % 1024 == 0:
                report(read / count)

    environment.process(source())
    environment.run()
    for group, _ in _stations(stages):
        for at, offset in enumerate(_schedule(stages[group])[0], start=group.start):
            starts[:, at] += offset
    return Flow(stages, arrivals, starts, passes)


class LeastTimes(NamedTuple):
    """The best that a pipeline can do."""

    #: The mean time between reads at the highest throughput.
    period_ns: float
    #: The mean time that a read takes through an empty pipeline.
    latency_ns: float


def least_times(stages: Sequence[Stage], queue_depth: int, passes: int) -> LeastTimes:
    """Return a pipeline's shortest period and latency, quickly enough to price every chip.

    The period equals what `simulate` gives with no schedule.
    """
    stations = _stations(stages)
    times = np.array([service_ns for _, service_ns in stations])
    queues = [queue_depth if stages[group.start].has_queue else 0 for group, _ in stations]
    return LeastTimes(*_least_times(times, np.array(queues), passes))


@kernel
def _least_times(times: Floats, queues: Integers, passes: int) -> tuple[float, float]:
    """The fields of `LeastTimes`. The first two arguments are as for `_departures`."""
    total = 0.0
    slowest = 0.0
    # A slow first read shortens the gaps behind it, but no chip outruns one of its stages.
    floor = 0.0
    is_even = True
    for station in times:
        least = station[0]
        excess = 0.0
        for time in station:
            least = min(least, time)
            excess += time - station[0]
            is_even &= time == station[0]
        mean = station[0] + excess / len(station)
        total += mean
        slowest = max(slowest, mean)
        floor = max(floor, least)
    latency = total + (passes - 1) * slowest
    if is_even or times.shape[1] < 2 * passes:
        return passes * slowest, latency
    ends = _departures(times, queues)[passes - 1 :: passes]
    return max((ends[-1] - ends[0]) / (len(ends) - 1), passes * floor), latency


@kernel
def _departures(times: Floats, queues: Integers) -> Floats:
    """The time at which each read leaves the pipeline, when reads enter as fast as they can.

    A read leaves a station once it is served and the next queue or station has room. `times` is
    stations × reads, and `queues` holds the length of the queue before each station.
    """
    stations, reads = times.shape
    starts = np.zeros((stations, reads))
    ends = np.zeros((stations, reads))
    for read in range(reads):
        now = 0.0
        for at in range(stations):
            starts[at, read] = max(now, ends[at, read - 1] if read else 0.0)
            now = starts[at, read] + times[at, read]
            room = queues[at + 1] if at + 1 < stations else reads
            if read >= max(room, 1):
                now = max(now, starts[at + 1, read - room] if room else ends[at + 1, read - 1])
            ends[at, read] = now
    last: Floats = ends[stations - 1]
    return last
