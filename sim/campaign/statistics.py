"""95% confidence intervals. docs/campaigns.md gives the reasons for each method."""

import math
from typing import NamedTuple

from scipy.special import betaincinv, stdtrit

_TAIL = 0.025
# The interval between chips allows for one more chip, at least this many times worse.
_UNSEEN_FACTOR = 4.0
_FEWEST_FOR_SPREAD = 5


class Estimate(NamedTuple):
    """A value with its interval. None stands for what the data cannot tell."""

    value: float | None
    low: float | None
    high: float | None

    @property
    def precision(self) -> float:
        """The interval's half-width, as a share of the value."""
        if not self.value or self.low is None or self.high is None:
            return math.inf
        return (self.high - self.low) / 2 / self.value

    def columns(self, name: str, suffix: str = "") -> dict[str, float | None]:
        return {name + suffix: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def sqrt(self) -> "Estimate":
        return Estimate(*(None if part is None else math.sqrt(max(part, 0)) for part in self))


UNKNOWN = Estimate(None, None, None)


class Moments(NamedTuple):
    """Sums over independent units, each of which has an amount x out of y."""

    units: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float

    @classmethod
    def of_unit(cls, x: float, y: float) -> "Moments":
        return cls(float(y > 0), x, y, x * x, x * y, y * y)

    def scatter(self, ratio: float) -> float:
        """Σ (x − ratio·y)²."""
        return max(0.0, self.xx - 2 * ratio * self.xy + ratio**2 * self.yy)

    def complement(self) -> "Moments":
        rest, cross = self.y - self.x, self.yy - self.xy
        return Moments(self.units, rest, self.y, self.scatter(1.0), cross, self.yy)


def binomial_rate(events: float, trials: float) -> Estimate:
    """Clopper and Pearson's interval, for independent trials.

    >>> round(binomial_rate(0, 1000).high, 5)
    0.00368
    """
    if trials == 0:
        return UNKNOWN
    low = betaincinv(events, trials - events + 1, _TAIL) if events else 0.0
    high = betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return Estimate(events / trials, float(low), float(high))


def clustered_rate(moments: Moments) -> Estimate:
    """For events that come in clusters, as the reads of one chip do.

    Where each chip fails wholly or not at all, this is Clopper and Pearson's interval over chips.
    It is never narrower than theirs over reads.
    """
    value, low, high = binomial_rate(moments.x, moments.y)
    if value is None or low is None or high is None:
        return UNKNOWN
    return Estimate(
        value, min(low, 1 - _upper_limit(moments.complement())), max(high, _upper_limit(moments))
    )


def _upper_limit(moments: Moments) -> float:
    """Add one bad unit, weight all units at random, and match a beta to the weighted mean."""
    units, size = moments.units, moments.y / moments.units
    unseen = 1.0
    if moments.x > 0 and units >= _FEWEST_FOR_SPREAD:
        # 1 where all units are alike, and larger the more the events crowd on a few of them.
        crowding = max(1.0, (moments.xx - moments.x) / moments.xy * moments.y / moments.x)
        unseen = min(1.0, _UNSEEN_FACTOR * crowding**2 * moments.xx / moments.xy)
    total = moments.y + size
    mean = (moments.x + unseen * size) / total
    if mean >= 1:
        return 1.0
    scatter = moments.scatter(mean) + (size * (unseen - mean)) ** 2
    variance = scatter / total**2 * (units + 1) / (units + 2)
    strength = max(mean * (1 - mean) / variance - 1, 1.0)
    return float(betaincinv(mean * strength, (1 - mean) * strength, 1 - _TAIL))


def mean_ratio(moments: Moments) -> Estimate:
    """Σx/Σy with Student's interval, from the spread between units."""
    if moments.y == 0:
        return UNKNOWN
    ratio, units = moments.x / moments.y, moments.units
    if units < 2:
        return Estimate(ratio, None, None)
    error = math.sqrt(moments.scatter(ratio) * units / (units - 1)) / moments.y
    half_width = float(stdtrit(units - 1, 1 - _TAIL)) * error
    return Estimate(ratio, ratio - half_width, ratio + half_width)
