"""Simulate one tile from event to event, so that the work grows only with its number of faults.

A scan compares each row with its reference: a stored syndrome, or the host's weights. A row that
differs raises an alarm, and is read again to confirm it. A refresh reprograms every device.

- Scans are not simulated. The scan at which each row next raises an alarm is drawn at random, from
  how far the row has changed. The confirmation and the repair are then simulated in full.
- Where false alarms are many, only some are simulated. The others only add to the cost.
- Faults in different rows hardly interact, so those between two measurements are taken together.
- A refresh makes earlier ones irrelevant, and so does storing a row's reference. Only the last of
  each is simulated, and the others only add to the cost.
- The voltage drop along the wires (IR drop) is updated from its last exact solution.
"""

import math
from typing import Any

import numpy as np
import simpy

from crossbar.array.row_access import Rows
from sim.accelerator import Accelerator
from sim.accelerator.scrubbing.row_tester import CONFIRMATION_REPEATS
from sim.accelerator.scrubbing.scan import Scanner
from sim.experiments.lifetime.arrivals import Arrivals
from sim.experiments.lifetime.every_step import TileLife
from sim.experiments.lifetime.false_alarms import share_to_run
from sim.experiments.lifetime.settings import LifeRepair, Refresh

# The key of the alarms' random stream, which differs from those of a chip's tiles and faults.
_ALARMS = 2
# A row counts as unchanged while its chance of an alarm is within this factor of a false alarm's.
_UNCHANGED = 1.1
_NO_ROWS: Rows = np.empty(0, np.int64)


class QuickTileLife(TileLife):
    """A fast simulation of one tile's life, which skips scans and refreshes that change nothing.

    All its work is done lazily, when `catch_up` is called.
    """

    def __init__(
        self,
        chip: Accelerator,
        index: int,
        arrivals: Arrivals,
        repair: LifeRepair,
        refresh: Refresh | None,
        life_s: float,
    ) -> None:
        super().__init__(chip, index, arrivals, repair, refresh)
        self._truth = self.tile.array.truth
        self._rows = np.arange(self.tile.array.rows)
        self._truth.is_quick = True
        self._scans_done = self._refreshes_done = self._renewed_rows = 0.0
        if not self._scrub:
            return
        self._period = self._scrub.every_s
        self._rng = np.random.default_rng((_ALARMS, chip.seed, index))
        #: For each fault: its physical row, and the number of the first scan that can meet it.
        self._places = np.array([fault.row for fault in arrivals.faults], np.int64)
        self._first_scans = arrivals.times_s // self._period + 1
        self._is_dead_column = np.array(
            [fault.kind == "dead_column" for fault in arrivals.faults], bool
        )
        #: For each row: its true weights when it was stored, and the scan of its next alarm.
        self._stored = self._truth.of_rows(self._rows).astype(np.float32)
        self._alarms = np.full(len(self._rows), np.inf)
        self._share_run = share_to_run(self._service.tester, repair.method, life_s)
        #: For each row: whether its next alarm can only be a false one.
        self._is_unchanged = np.ones(len(self._rows), dtype=bool)
        #: For each row: the chance, in each scan, of a false alarm that is charged and not run.
        self._skipped_chances = np.zeros(len(self._rows))
        self._draw_alarms(self._rows, 0.0)
        if self._scrub.reference == "weights" and self._truth.born:
            self._alarms[:] = 1.0  # The host's weights also show what the chip was born with.
            self._is_unchanged[:] = False

    def start(self, env: simpy.Environment) -> None:
        """Do nothing: this tile needs no SimPy process, since `catch_up` runs its scans lazily."""

    def catch_up(self, now: float) -> None:
        if self._refresh:
            period = self._refresh.every_s
            first = self._refreshes_done + 1
            last = now // period
            # The first of these refreshes can come between a fault and its alarm.
            alarms_s = self._alarms * self._period if self._scrub else np.empty(0)
            if first < last and ((first * period < alarms_s) & (alarms_s <= now)).any():
                self._refresh_at(first)
            self._refresh_at(last)
        self._run_until(now)
        self._age_to(now)

    def next_repair_s(self, now: float) -> float:
        """Return the time of the next scan that will detect a changed row, ignoring refreshes."""
        if not self._scrub or self.dead_s <= now:
            return math.inf
        scan = self._alarms.min(where=~self._is_unchanged, initial=np.inf)
        return max(float(scan) * self._period, now)

    def _scan(self, now: float) -> None:
        """Scan the tile in full and repair it, after its decoder has detected errors."""
        rows = self._mend(self._scanner.scan(), now)
        self._note_stored(np.array(sorted(rows), np.int64), now // self._period)

    @property
    def _scanner(self) -> Scanner:
        assert self._service.scanner
        return self._service.scanner

    def _refresh_at(self, number: float) -> None:
        """Simulate the tile's `number`-th refresh, and count the cost of earlier, skipped ones."""
        assert self._refresh
        period = self._refresh.every_s
        tester = self._service.tester
        writes = self.tile.records.writes
        endurance = self._chip.hardware.endurance or math.inf
        number = min(number, self._refreshes_done + endurance - writes.max())
        if number <= self._refreshes_done:
            return
        now = number * period
        self._run_until(now, renews=False)
        # Repairs since then may have used up writes.
        passed = min(now, self.dead_s) / period - self._refreshes_done
        skipped = max(round(min(passed, endurance - writes.max())) - 1, 0)
        writes += skipped
        tester.charge_refreshes(skipped)
        if self._scrub:
            # The renewals that were really run since the last refresh are charged already.
            run = self._renewed_rows / len(self._rows)
            renewals = max(passed * self._scanner.reference.renewals(period) - run, 0)
            tester.charge_reads("scans", renewals * CONFIRMATION_REPEATS * len(self._rows))
            self._renewed_rows = 0.0
        self._refreshes_done = number
        if self.dead_s > now:
            self._age_to(now)
            rows = self._refresh_now(now)
            if self._scrub:
                self._note_stored(np.array(sorted(rows), np.int64), now // self._period)

    def _run_until(self, now: float, *, renews: bool = True) -> None:
        """Simulate the tile's faults, scan alarms and repairs up to time `now`.

        No refresh may be due before then. With `renews`, rows that have drifted with age end with
        new stored syndromes for scans to compare with.
        """
        if not self._scrub:
            self._inject(self._waiting(now))
            return
        # A dead column affects every row, so the events before it and after it are run apart.
        waiting = self._waiting(now)
        for stop in (*self.arrivals.times_s[waiting[self._is_dead_column[waiting]]].tolist(), now):
            last = stop // self._period
            while self.dead_s > stop and self._run_pass(stop, last):
                pass
            scans = min(stop, self.dead_s) // self._period
            self._charge_scans_until(scans)
            if renews:
                self._renew(last)
            self._arrive(self._waiting(stop), everywhere=self._chip.hardware.wires.resist)

    def _charge_scans_until(self, scan: float) -> None:
        tester = self._service.tester
        scans = max(scan - self._scans_done, 0.0)
        tester.charge_scans(scans)
        if false_alarms := scans * float(self._skipped_chances.sum()):
            tester.charge_reads("scans", CONFIRMATION_REPEATS * false_alarms)
        self._scans_done += scans

    def _run_pass(self, now: float, last: float) -> bool:
        """Inject each row's next fault, or confirm its next alarm and repair it.

        Only faults that have arrived by the time `now` are taken, and only events that are due by
        scan number `last`. Return False if there was nothing to do.
        """
        waiting = self._waiting(now)
        waiting = waiting[self._first_scans[waiting] <= last]
        if not len(waiting) and self._alarms.min() > last:
            return False
        rows = self._weight_rows(waiting)
        scans = self._first_scans[waiting]
        next_events = self._alarms.copy()
        next_faults = np.full(len(self._rows), np.inf)
        np.minimum.at(next_events, rows, scans)
        if (is_next := scans <= next_events[rows]).any():
            self._renew(scans[is_next].min() - 1)
            self._arrive(waiting[is_next])
        np.minimum.at(next_faults, rows[~is_next], scans[~is_next])
        if len(alarms := np.flatnonzero((self._alarms <= last) & (self._alarms < next_faults))):
            self._age_to(self._alarms[alarms].min() * self._period)
            self._confirm_alarms(alarms, _NO_ROWS, self._alarms[alarms].max())
        return True

    def _confirm_alarms(self, alarms: Rows, stale: Rows, scan: float) -> None:
        """Read the rows `alarms` again, which scans found changed, and repair confirmed faults.

        The rows `stale` have drifted with age, and get new stored syndromes to be compared with.
        `scan` is the number of the current scan.
        """
        after = np.full(len(self._rows), scan)
        after[alarms] = self._alarms[alarms]
        rows = self._mend(self._scanner.examine(alarms, stale), scan * self._period)
        looked = np.array(sorted({*rows, *alarms.tolist(), *stale.tolist()}), np.int64)
        self._note_stored(looked, after[looked])

    def _renew(self, scan: float) -> None:
        """At scan number `scan`, store new syndromes for rows that have drifted with age."""
        if not self.ages or scan * self._period <= self.tile.array.age_s or self.dead_s < math.inf:
            return
        self._age_to(scan * self._period)
        tester = self._service.tester
        rows = tester.live(self._rows)
        staleness = self._scanner.reference.staleness(rows)
        if len(stale := rows[staleness >= 1]):
            scans = scan - tester.records.stored_s[stale] // self._period
            renewals = np.minimum(staleness[staleness >= 1] // 1, scans)
            tester.charge_reads(
                "scans", CONFIRMATION_REPEATS * float((renewals - 1).clip(min=0).sum())
            )
            self._renewed_rows += float(renewals.clip(min=1).sum())
            self._confirm_alarms(_NO_ROWS, stale, scan)

    def _arrive(self, numbers: Any, *, everywhere: bool = False) -> None:
        """Inject the faults with the indices `numbers`, and draw when scans will detect them.

        That is drawn for the faults' own rows, or for all rows if `everywhere` is set or a fault
        kills a whole column.
        """
        if not len(numbers):
            return
        self._inject(numbers)
        rows = self._weight_rows(numbers)
        scans = self._first_scans[numbers]
        if everywhere or self._is_dead_column[numbers].any():
            self._draw_alarms(self._rows, scans.max() - 1)
        else:
            self._draw_alarms(rows, scans - 1)

    def _weight_rows(self, numbers: Any) -> Rows:
        """Return the weight-matrix row that each fault in `numbers` hits, after row reordering."""
        rows: Rows = np.argsort(self.tile.array.routing.rows)[self._places[numbers]]
        return rows

    def _note_stored(self, rows: Rows, after: Any) -> None:
        """Take the present weights of `rows` as what later scans compare them with.

        Then draw when each row next raises an alarm, after scan number `after`.
        """
        if len(rows):
            self._stored[rows] = self._truth.of_rows(rows)
            self._draw_alarms(rows, after, self._stored[rows])

    def _draw_alarms(self, rows: Rows, after: Any, now: Any = None) -> None:
        """Draw the number of the scan at which each of `rows` next raises an alarm.

        The wait from scan number `after` is geometric, and shorter the more the row has changed.
        `now` holds the rows' present weights, if the caller has them.
        """
        now = self._truth.of_rows(rows) if now is None else now
        assert self._scrub
        chances = self._scanner.reference.chances(rows, now, self._stored[rows])
        is_unchanged = chances <= _UNCHANGED * self._scrub.false_alarm
        self._is_unchanged[rows] = is_unchanged
        self._skipped_chances[rows] = is_unchanged * chances * (1 - self._share_run)
        chances = np.where(is_unchanged, chances * self._share_run, chances).clip(1e-200, 1 - 1e-16)
        self._alarms[rows] = (
            after + 1 + self._rng.exponential(size=len(rows)) // -np.log1p(-chances)
        )
        self._alarms[self.tile.corrections.rows] = np.inf
        self._skipped_chances[self.tile.corrections.rows] = 0.0
