"""95% confidence intervals. docs/statistics.md gives the reasons for each method."""

import math
from typing import NamedTuple

from scipy.special import betainc, betaincinv, stdtrit

_TAIL = 0.025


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
        """The value and its limits, as columns of results.csv."""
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
        """The sum of squares about a ratio: Σ (x − ratio·y)²."""
        return max(0.0, self.xx - 2 * ratio * self.xy + ratio**2 * self.yy)

    @property
    def typical_size(self) -> float:
        """The y of the unit that a random one of the Σy falls in."""
        return size_biased(self.y, self.yy)


def size_biased(total: float, squares: float) -> float:
    """The size-biased mean, Σv²/Σv.

    The sum may nearly cancel, but no value is larger than √Σv².
    """
    return math.copysign(squares / max(abs(total), math.sqrt(squares), 1e-300), total)


def binomial_rate(events: float, trials: float) -> Estimate:
    """Clopper and Pearson's interval, for independent trials.

    >>> round(binomial_rate(0, 1000).high, 5)
    0.00368
    """
    if trials == 0:
        return UNKNOWN
    low = _beta_quantile(events, trials - events + 1, _TAIL) if events else 0.0
    high = _beta_quantile(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return Estimate(events / trials, low, high)


def clustered_rate(moments: Moments) -> Estimate:
    """Korn and Graubard's interval, for events that come in clusters, as one chip's reads do.

    It is Clopper and Pearson's, for as many independent trials as would scatter as the clusters do.
    """
    if moments.y == 0:
        return UNKNOWN
    rate, units, trials = moments.x / moments.y, moments.units, moments.y
    if units < 2:
        return Estimate(rate, None, None)
    if scatter := moments.scatter(rate):
        variance = scatter * units / (units - 1) / moments.y**2
        trials = min(trials, rate * (1 - rate) / variance) or trials
    trials *= (_student(moments.y - 1) / _student(units - 1)) ** 2
    return binomial_rate(rate * trials, trials)._replace(value=rate)


def bounded_reach(units: float, scatter: float, ahead: float, behind: float) -> float:
    """How far Gaffke's limit lies from the mean, toward a bound that is `ahead` of the mean.

    One more unit is put at that bound, and all are weighted at random. A beta distribution with the
    same mean and variance, which starts as far `behind` the mean, stands in for the weighted mean.
    `scatter` is the units' sum of squares about their mean.
    """
    if ahead <= 0:
        return 0.0
    # No units can scatter so much between bounds that are closer than this.
    behind = max(behind, scatter / units / ahead, 0.0)
    span, shift = ahead + behind, ahead / (units + 1)
    variance = (scatter + units * shift * ahead) / (units + 1) / (units + 2) / span**2
    mean = (behind + shift) / span
    strength = mean * (1 - mean) / variance - 1
    limit = _beta_quantile(mean * strength, (1 - mean) * strength, 1 - _TAIL) * span - behind
    # The exact limit is never below that of units which all lie at their mean.
    return max(limit, ahead * (1 - _TAIL ** (1 / units)))


def student_reach(units: float, scatter: float) -> float:
    """The half-width of Student's interval for a mean."""
    return _student(units - 1) * math.sqrt(scatter / (units - 1) / units)


def _student(freedom: float) -> float:
    return float(stdtrit(freedom, 1 - _TAIL))


def _beta_quantile(a: float, b: float, share: float) -> float:
    """SciPy's inverse is wrong for some arguments, so its answer is checked."""
    found = float(betaincinv(a, b, share))
    if abs(betainc(a, b, found) - share) < 1e-6:
        return found
    low, high = -745.0, 0.0
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if betainc(a, b, math.exp(middle)) < share else (low, middle)
    return math.exp(high)


def mean_ratio(moments: Moments) -> Estimate:
    """Σx/Σy with Student's interval, from the spread between units."""
    if moments.y == 0:
        return UNKNOWN
    ratio, units = moments.x / moments.y, moments.units
    if units < 2:
        return Estimate(ratio, None, None)
    half_width = student_reach(units, moments.scatter(ratio)) * units / moments.y
    return Estimate(ratio, ratio - half_width, ratio + half_width)
