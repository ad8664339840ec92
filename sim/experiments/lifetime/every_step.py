"""Simulate one tile over time, running every scan and every refresh when it is due."""

import itertools
import math
from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import simpy

from crossbar.devices.ageing import ages
from sim.accelerator import Accelerator, Diagnosis
from sim.accelerator.repair import Service
from sim.experiments.lifetime.arrivals import Arrivals
from sim.experiments.lifetime.settings import LifeRepair, Refresh

Process = Generator[simpy.Event, Any]


def next_multiple(period_s: float, now: float) -> float:
    """Return the first multiple of `period_s` after `now`, or infinity for an infinite period."""
    return (now // period_s + 1) * period_s


class TileLife:
    """One tile over time: faults arrive, devices age, and scans, repairs and refreshes run."""

    def __init__(
        self,
        chip: Accelerator,
        index: int,
        arrivals: Arrivals,
        repair: LifeRepair,
        refresh: Refresh | None,
    ) -> None:
        self._chip = chip
        self._index = index
        self.tile = chip.tiles[index]
        self.arrivals = arrivals
        self._repair = repair
        self._refresh = refresh
        self._scrub = chip.spec.scrub
        #: Both are infinite for a tile that has no such upkeep.
        self.scan_period_s = self._scrub.every_s if self._scrub else math.inf
        self.refresh_period_s = refresh.every_s if refresh else math.inf
        self.ages = ages(self.tile.array.device)
        self.tile.records.routes_rows = bool(self._scrub) and repair.method == "rewrite"
        #: When the digital work of its repairs exceeded `repair.most_digital_share`.
        self.dead_s = math.inf
        #: Grows whenever a fault, a repair or ageing may have changed what the tile reads.
        self.changes = 0
        self._has_arrived = np.zeros(len(arrivals.faults), dtype=bool)
        self._next_hit_s = 0.0

    def start(self, env: simpy.Environment) -> None:
        """Start the SimPy processes of the tile's scans and refreshes."""
        if self._scrub:
            env.process(self._every(env, self._scrub.every_s, self._scan))
        if self._refresh:
            env.process(self._every(env, self._refresh.every_s, self._refresh_now))

    def catch_up(self, now: float) -> None:
        """Advance the tile to time `now`: inject the faults that are due, and age its devices."""
        self._inject(self._waiting(now))
        self._age_to(now)

    def next_repair_s(self, now: float) -> float:
        """The next time at which a scan or a refresh may repair a fault that has arrived."""
        if self.dead_s <= now:
            return math.inf
        periods_s = self.scan_period_s, self.refresh_period_s
        return min(next_multiple(period, now) for period in periods_s)

    def worn_out_s(self, now: float) -> float:
        """Estimate the time, in seconds, at which write endurance runs out and refreshes stop."""
        endurance = self._chip.hardware.endurance
        if not (self._refresh and endurance):
            return math.inf
        writes_left = max(endurance - int(self.tile.records.writes.max()), 0)
        return self.tile.array.refreshed_s + (writes_left + 1) * self.refresh_period_s

    def scan_after_hits(self, now: float) -> None:
        """Scan the tile ahead of schedule, because its decoder has detected errors.

        The errors may persist, so there is at most one such scan between two scheduled ones.
        """
        if self._scrub and now >= self._next_hit_s and self.dead_s > now:
            self._next_hit_s = next_multiple(self.scan_period_s, now)
            self._scan(now)

    @property
    def _service(self) -> Service:
        return self._chip.service(self._index)

    def _every(self, env: simpy.Environment, period: float, job: Callable[[float], Any]) -> Process:
        for count in itertools.count(1):
            yield env.timeout(count * period - env.now)
            if self.dead_s <= env.now:
                return
            self.catch_up(env.now)
            job(env.now)

    def _scan(self, now: float) -> None:
        assert self._service.scanner
        self._mend(self._service.scanner.scan(), now)

    def _mend(self, found: Diagnosis, now: float) -> set[int]:
        """Repair the faults that a scan `found`; return the rows that the repair measured anew."""
        if not found.tiles:
            return set()
        self._chip.repair(found, self._repair.method, correct_above=self._repair.correct_above)
        return self._after_repair(now)

    def _refresh_now(self, now: float) -> set[int]:
        self._service.refresh(self._repair.correct_above)
        return self._after_repair(now)

    def _after_repair(self, now: float) -> set[int]:
        """Mark the tile as dead if its repairs now exceed the limit on the digital share.

        Return the rows that the latest repair or refresh measured anew, for later scans to compare
        with.
        """
        tile = self.tile
        self.changes += 1
        most = self._repair.most_digital_share * tile.array.rows * tile.k
        if tile.corrections.operations(tile.array.rows) > most:
            self.dead_s = min(self.dead_s, now)
        return self._service.latest_rows

    def _waiting(self, now: float) -> Any:
        """The indices of the faults that are due by now, but not yet injected."""
        due = np.searchsorted(self.arrivals.times_s, now, side="right")
        return np.flatnonzero(~self._has_arrived[:due])

    def _inject(self, numbers: Any) -> None:
        self._has_arrived[numbers] = True
        self.changes += len(numbers)
        for number in numbers.tolist():
            self.tile.array.inject(self.arrivals.faults[number])

    def _age_to(self, now: float) -> None:
        if self.ages and now > self.tile.array.age_s:
            self.tile.array.drift_to(now)
            self.changes += 1
