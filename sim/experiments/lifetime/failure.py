"""Determine when a chip fails from measurements of its error, and when to measure it next."""

import math
from collections.abc import Sequence

from sim.experiments.lifetime.every_step import TileLife, next_multiple
from sim.experiments.lifetime.settings import Life

#: A time is multiplied by this to come just before a scan or a refresh that is due then.
JUST_BEFORE = 1 - 1e-12
# A failure by ageing is dated to within this share of its time, or to within a second.
_AGEING_RESOLUTION = 0.02


class FailureWatch:
    """Decides when a chip fails, from measurements of its mean squared error over its life.

    `new_error` is the error of the new chip, from which the limit is set. An excursion is a period
    during which the error stays above that limit. The chip fails at the start of the first
    excursion that lasts for `life.fails_after_s` within its life.

    The caller measures the error when faults arrive, and at `next_measurement_s`. With
    `sees_every_fault`, the error is also measured after every repair, which can raise it too.
    """

    def __init__(
        self,
        life: Life,
        new_error: float,
        tiles: Sequence[TileLife],
        *,
        sees_every_fault: bool,
        follows_ageing: bool,
    ) -> None:
        self._life = life
        self._tiles = tiles
        self._sees_every_fault = sees_every_fault
        self._follows_ageing = follows_ageing and any(tile.ages for tile in tiles)
        self._refresh_period_s = tiles[0].refresh_period_s
        # A product overflows to infinity, where a power would raise an error.
        self.limit = life.fails_at * life.fails_at * new_error
        self._error = new_error
        self._failed_s = math.inf
        self._excursion_start_s = math.inf
        #: The latest fault or start of an excursion, whose effect a refresh may change.
        self._disturbed_s = 0.0
        #: The latest fault or repair, after which the error can age as fast as a new chip's.
        self._changed_s = 0.0
        self._next_upkeep_s = math.inf
        #: The end of the whole refresh period whose ageing is being followed.
        self._followed_until_s = 0.0

    @property
    def has_failed(self) -> bool:
        return self._failed_s < math.inf

    @property
    def failed_s(self) -> float:
        """The chip's failure time in seconds, or infinity. Valid once the life is over."""
        if not self.has_failed and self._deadline_s <= self._life.seconds:
            return self._excursion_start_s
        return self._failed_s

    def last_chances_s(self, checkpoints_s: Sequence[float]) -> list[float]:
        """Return extra times at which to measure the error, so that no failure goes unnoticed.

        A chip fails once its error has stayed too high for `life.fails_after_s`. So one time lies
        that long before the end of the life. If scans or refreshes are further apart than that,
        others lie that long before those near the reporting times `checkpoints_s`, which could
        lower the error again.
        """
        wait = self._life.fails_after_s
        ends = {self._life.seconds}
        if not self._sees_every_fault:
            for period in (self._tiles[0].scan_period_s, self._refresh_period_s):
                if wait < period < math.inf:
                    ends |= {(time + wait) // period * period for time in checkpoints_s}
        starts = (end * JUST_BEFORE**2 - wait for end in ends if end <= self._life.seconds)
        return sorted(start for start in starts if start > 0)

    def note_fault(self, now: float) -> None:
        self._disturbed_s = self._changed_s = now

    def note_error(self, now: float, error: float, *, was_asked_for: bool) -> None:
        """Record the chip's mean squared error at time `now`, and decide whether it has failed.

        `was_asked_for` is true if this measurement was scheduled by `next_measurement_s`.
        """
        if self.has_failed:
            return
        self._error = error
        if now >= self._next_upkeep_s:
            self._changed_s = now
        if not was_asked_for:
            period = self._refresh_period_s
            self._followed_until_s = next_multiple(period, now) + period
        if error <= self.limit:
            self._excursion_start_s = math.inf
        elif self._excursion_start_s == math.inf:
            self._excursion_start_s = self._disturbed_s = now
        if now >= self._deadline_s:
            self._failed_s = self._excursion_start_s

    def next_measurement_s(self, now: float) -> float:
        """Return the next time at which the chip's error must be measured, barring new faults.

        That is when the error may cross its limit, or will have been above it long enough to count
        as a failure.
        """
        if self.has_failed:
            return math.inf
        if self._excursion_start_s < math.inf:
            self._next_upkeep_s = self._upkeep_during_excursion_s(now)
            return min(self._next_upkeep_s, self._deadline_s)
        self._next_upkeep_s = self._upkeep_s(now) if self._sees_every_fault else math.inf
        return min(self._next_upkeep_s, self._ageing_s(now) if self._follows_ageing else math.inf)

    @property
    def _deadline_s(self) -> float:
        return self._excursion_start_s + self._life.fails_after_s

    def _upkeep_s(self, now: float) -> float:
        """When the next repair is due, or the first refresh after a fault if that is sooner."""
        refresh_s = next_multiple(self._refresh_period_s, self._disturbed_s)
        return min(self._repair_s(now), refresh_s if refresh_s > now else math.inf)

    def _upkeep_during_excursion_s(self, now: float) -> float:
        """While the error is above its limit, return the next repair or refresh time to measure at.

        There can be too many to measure after each. So the first after a fault or a crossing of the
        limit is chosen, and then one whenever the time since that event has doubled.
        """
        doubled_s = max(2 * self._changed_s - self._disturbed_s, now)
        repair_s = self._repair_s(now)
        if not self._sees_every_fault and repair_s < doubled_s:
            repair_s = next_multiple(self._tiles[0].scan_period_s, doubled_s)
        return min(repair_s, next_multiple(self._refresh_period_s, doubled_s))

    def _repair_s(self, now: float) -> float:
        return min(tile.next_repair_s(now) for tile in self._tiles)

    def _ageing_s(self, now: float) -> float:
        """Return the earliest time at which ageing could push the error to the failure limit."""
        period = self._refresh_period_s
        worn_out_s = min(tile.worn_out_s(now) for tile in self._tiles)
        if self._followed_until_s <= now < worn_out_s:
            return worn_out_s  # Until then, each refresh period is like the one that was followed.
        refreshed_s = max(life.tile.array.refreshed_s for life in self._tiles)
        age_s = now - max(refreshed_s, self._changed_s)
        # By every law of ageing, the squared error grows more slowly than the age.
        growth = 2.0 if 2 * self._error <= self.limit else self.limit / self._error
        next_s = now + max(age_s * (growth - 1), _AGEING_RESOLUTION * now, 1.0)
        if now < worn_out_s and self._life.fails_after_s < period:
            for refresh_s in (next_multiple(period, now), next_multiple(period, now) + period):
                if (last_chance_s := refresh_s * JUST_BEFORE - self._life.fails_after_s) > now:
                    next_s = min(next_s, last_chance_s)
        return next_s
