"""Sort all the answers of a model's life by their consequence, at a few random times.

A **wait** lasts from a fault's arrival to the next scan or refresh. The waits can hold most of a
life's wrong answers in a millionth of its time. So they and the rest of the life are two strata,
each of which has random times of its own, weighted by its share of the life.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecc.arrays import Floats
from sim.experiments.lifetime.every_step import TileLife
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.network.census import AnswerCensus

# The two strata together have as many times as the life has checkpoints, within these limits.
_FEWEST_TIMES = 4
_MOST_TIMES = 48
# The key of the times' random stream.
_TIMES = 3


class Visit(NamedTuple):
    """One time at which a life's answers are counted."""

    time_s: float
    #: The share of the life that it stands for.
    share: float
    #: Whether transients and false alarms are forced then, which stand for the whole life's.
    has_rare_events: bool


@dataclass(frozen=True)
class AnswersOverLife:
    """The census of a model's answers over one life."""

    census: AnswerCensus
    #: The same model with no fault, if it must live the same life because its answers can change
    #: without one. Otherwise the census has its answers already.
    healthy: Any | None

    def count(self, model: Any, visit: Visit, *, is_broken: bool) -> None:
        """Count the answers of `model` now. `is_broken` says that its life has lasting faults."""
        if self.healthy is not None:
            self.census.compare_with(self.healthy)
        self.census.count(
            model, is_broken=is_broken, share=visit.share, rare_events=visit.has_rare_events
        )


def visits(point: LifetimeSettings, tiles: Sequence[TileLife], seed: int) -> list[Visit]:
    """Draw the times at which to count the answers of the chips with these `tiles`, in order."""
    rng = np.random.default_rng((_TIMES, seed))
    life_s = point.life.seconds
    starts_s, ends_s = _waits(tiles, life_s)
    rest = np.append(0.0, ends_s), np.append(starts_s, life_s)
    strata = [(starts, ends) for starts, ends in (rest, (starts_s, ends_s)) if any(ends > starts)]
    count = min(max(point.life.checkpoints, _FEWEST_TIMES), _MOST_TIMES) // len(strata)
    times_s = np.concatenate([_spread_over(*stratum, count, rng) for stratum in strata])
    shares = np.repeat([(ends - starts).sum() / life_s / count for starts, ends in strata], count)
    chosen = rng.choice(len(shares), p=shares / shares.sum())
    return sorted(
        Visit(float(time_s), float(share), bool(index == chosen))
        for index, (time_s, share) in enumerate(zip(times_s, shares, strict=True))
    )


def _waits(tiles: Sequence[TileLife], life_s: float) -> tuple[Floats, Floats]:
    """The starts and the ends of the waits, in order, and cut so that none overlap."""
    starts: list[Floats] = [np.empty(0)]
    ends: list[Floats] = [np.empty(0)]
    for tile in tiles:
        periods_s = [it for it in (tile.scan_period_s, tile.refresh_period_s) if it < math.inf]
        if periods_s:
            times_s = tile.arrivals.times_s
            starts.append(times_s)
            ends.append(np.array([(times_s // it + 1) * it for it in periods_s]).min(axis=0))
    order = np.argsort(np.concatenate(starts))
    starts_s = np.concatenate(starts)[order]
    ends_s = np.maximum.accumulate(np.concatenate(ends)[order])
    return starts_s, np.minimum(ends_s, np.append(starts_s[1:], life_s)[: len(ends_s)])


def _spread_over(starts_s: Floats, ends_s: Floats, count: int, rng: np.random.Generator) -> Floats:
    """One random time in each of `count` equal parts of these intervals, taken end to end."""
    passed_s = np.cumsum(ends_s - starts_s)
    places_s = passed_s[-1] * (np.arange(count) + rng.random(count)) / count
    intervals = np.searchsorted(passed_s, places_s)
    times_s: Floats = ends_s[intervals] - (passed_s[intervals] - places_s)
    return times_s
