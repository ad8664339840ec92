"""The SimPy model: reads moving through stages, with bounded queues and back-pressure."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy
from simpy.resources.resource import Request

from ecc.arrays import Floats, Integers
from ecc.jit import kernel
from sim.progress import report

Process = Generator[simpy.Event, Any]


@dataclass(frozen=True)
class Stage:
    """A step of the readout. It serves one read at a time, and keeps it until the next is free."""

    name: str
    #: For each pass.
    service_ns: Floats
    #: Only digital values can wait in a queue. Analog ones pass from hand to hand.
    has_queue: bool = False
    #: Whether it works on a read while the stage before it does, and both let go together.
    is_alongside: bool = False
    #: Whether the stages before it keep the read until it has finished, since it may need them.
    holds_up: bool = False


@dataclass(frozen=True)
class Flow:
    """What happened to each read. All times are simulated."""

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
        """Between the first departure and the last, so that filling the pipeline is left out."""
        return float(1e3 * (len(self.departures_ns) - 1) / np.ptp(self.departures_ns))

    @property
    def mean_wait_ns(self) -> float:
        """The time beyond what a read would take in an empty pipeline."""
        return float(self.latencies_ns.mean()) - least_latency_ns(self.stages, self.passes)

    @property
    def utilisation(self) -> dict[str, float]:
        """The share of the time that each stage works. Being blocked is not work."""
        span = self.departures_ns[-1] - self.arrivals_ns[0]
        return {stage.name: float(stage.service_ns.sum() / span) for stage in self.stages}

    @property
    def bottleneck(self) -> str:
        return max(self.utilisation.items(), key=lambda item: item[1])[0]


def _stations(stages: Sequence[Stage]) -> list[tuple[slice, Floats]]:
    """The stages that work together, and how long they keep each read."""
    firsts = [
        index for index, stage in enumerate(stages) if not (stage.is_alongside or stage.holds_up)
    ]
    groups = map(slice, firsts, [*firsts[1:], len(stages)], strict=True)
    return [(each, _schedule(stages[each])[1]) for each in groups]


def _schedule(together: Sequence[Stage]) -> tuple[Floats, Floats]:
    """When each of a station's stages starts, as reads × stages, and when the last has ended."""
    starts, ends = np.zeros((len(together[0].service_ns), len(together))), together[0].service_ns
    for at, stage in enumerate(together[1:], start=1):
        starts[:, at] = ends if stage.holds_up else 0.0
        ends = np.maximum(ends, starts[:, at] + stage.service_ns)
    return starts, ends


def simulate(
    stages: Sequence[Stage], schedule_ns: Floats | None, queue_depth: int, passes: int = 1
) -> Flow:
    """Send reads through the stages, at their scheduled times or else whenever there is room.

    A scheduled read that finds no room waits outside, and that wait is part of its latency.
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
    for each, _ in _stations(stages):
        starts[:, each] += _schedule(stages[each])[0]
    return Flow(stages, arrivals, starts, passes)


def least_latency_ns(stages: Sequence[Stage], passes: int) -> float:
    """The mean time that a read takes through an empty pipeline."""
    services = [times.mean() for _, times in _stations(stages)]
    return float(sum(services) + (passes - 1) * max(services))


def least_period_ns(stages: Sequence[Stage], queue_depth: int, passes: int) -> float:
    """The mean time from one read to the next, when reads come as fast as the stages take them.

    It equals what `simulate` gives with no schedule, and is quick enough to price every chip.
    """
    stations = _stations(stages)
    times = np.array([own for _, own in stations])
    if times.shape[1] < 2 * passes or (times == times[:, :1]).all():
        return float(passes * times.mean(axis=1).max())
    queues = [queue_depth if stages[each.start].has_queue else 0 for each, _ in stations]
    departures = _departures(times, np.array(queues), np.zeros((2, *times.shape)))
    period = np.ptp(ends := departures[passes - 1 :: passes]) / (len(ends) - 1)
    # A slow first read shortens the gaps behind it, but no chip outruns one of its stages.
    return float(max(period, passes * times.min(axis=1).max()))


@kernel
def _departures(times: Floats, queues: Integers, space: Floats) -> Floats:
    """A read leaves a station once it is served, and there is room in the queue or the station
    after it. `times` is stations × reads, and `queues` holds the room before each station."""
    (stations, reads), starts, ends = times.shape, space[0], space[1]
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
