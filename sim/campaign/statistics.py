"""95% confidence intervals. docs/internals/statistics.md gives the reasons for each method."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaincinv, gammaincinv, ndtri, stdtrit

Floats = NDArray[np.float64]
_TAIL = 0.025
_SIGMAS = float(ndtri(1 - _TAIL))
# With n units, an unseen one is taken to lie 9/√n times as far out as the farthest seen, and at
# least 1.25 times. `python -m benchmarks.intervals` measures the coverage that this gives.
_BEYOND = 9.0
_LEAST_BEYOND = 1.25
# Weights have a long tail, so an unseen event is taken to be this many times as heavy as a typical
# one, up to half of the rate. `python -m benchmarks.silent_errors` measures the coverage.
_HEAVIER = 4.0


class Estimate(NamedTuple):
    """A value with its 95% confidence interval. None stands for what the data cannot tell."""

    value: float | None
    low: float | None
    high: float | None

    @property
    def precision(self) -> float:
        """The confidence interval's half-width divided by the value, or infinity if unknown."""
        if not self.value or self.low is None or self.high is None:
            return math.inf
        return (self.high - self.low) / 2 / self.value

    def columns(self, name: str, suffix: str = "") -> dict[str, float | None]:
        """Return the estimate as CSV columns: `<name><suffix>`, `<name>_low`, `<name>_high`."""
        return {name + suffix: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    def sqrt(self) -> Estimate:
        return Estimate(*(None if part is None else math.sqrt(max(part, 0)) for part in self))


UNKNOWN = Estimate(None, None, None)


class Moments(NamedTuple):
    """The sums that give a ratio Σx/Σy and its variance, over independent units such as chips.

    Each unit has an amount x out of y, such as its failures out of its trials.
    """

    units: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float

    @classmethod
    def of_unit(cls, x: float, y: float) -> Moments:
        return cls(float(y > 0), x, y, x * x, x * y, y * y)

    def scatter(self, ratio: float) -> float:
        """Return the residual sum of squares Σ (x − ratio·y)², over the sampled chips or trials."""
        return max(0.0, self.xx - 2 * ratio * self.xy + ratio**2 * self.yy)

    @property
    def typical_size(self) -> float:
        """The size-biased mean Σy²/Σy of the denominators y, such as the trials on each chip."""
        return size_biased(self.y, self.yy)


def size_biased(total: float, squares: float) -> float:
    """The size-biased mean Σv²/Σv, from the `total` Σv and the `squares` Σv².

    Signed values may nearly cancel in Σv, so the result is capped at √Σv², which no value exceeds.
    """
    return math.copysign(squares / max(abs(total), math.sqrt(squares), 1e-300), total)


def effective_number(amounts: Floats) -> float:
    """Return Kish's effective sample size (Σa)²/Σa² of the amounts a, or 0 if all are zero."""
    return float(amounts.sum() ** 2 / (amounts @ amounts)) if amounts.any() else 0.0


def binomial_rate(events: float, trials: float) -> Estimate:
    """Return the rate of events in independent trials, with its 95% Clopper-Pearson interval.

    >>> round(binomial_rate(0, 1000).high, 5)
    0.00368
    """
    if trials == 0:
        return UNKNOWN
    low = _beta_quantile(events, trials - events + 1, _TAIL) if events else 0.0
    high = _beta_quantile(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return Estimate(events / trials, low, high)


def clustered_rate(moments: Moments) -> Estimate:
    """Return an event rate with its 95% interval, where trials on one chip are correlated.

    `moments` sums each chip's events and trials. The method is Korn and Graubard's: the binomial
    (Clopper-Pearson) interval, with the number of trials reduced to match the variance between
    chips.
    """
    if moments.y == 0:
        return UNKNOWN
    rate = moments.x / moments.y
    units = moments.units
    trials = moments.y
    if units < 2:
        return Estimate(rate, None, None)
    if scatter := moments.scatter(rate):
        variance = scatter * units / (units - 1) / moments.y**2
        trials = min(trials, rate * (1 - rate) / variance) or trials
    trials *= (_student(moments.y - 1) / _student(units - 1)) ** 2
    return binomial_rate(rate * trials, trials)._replace(value=rate)


def weighted_rate(
    rate: Floats, variance: Floats, unseen: float, units: float
) -> tuple[Floats, Floats]:
    """Return the 95% limits of rates that are sums of weighted events, by Fay and Feuer's method.

    Each limit is a quantile of a gamma distribution with the rate's `variance`. The upper limit
    counts one more event, whose weight is at least `unseen` and at least that of a typical event.
    The variance is widened as in `clustered_rate`, since it comes from only so many `units`.

    >>> low, high = weighted_rate(np.array([0.0]), np.array([0.0]), 1e-12, 20)
    >>> float(low[0]), round(float(high[0]) / 1e-12, 2)
    (0.0, 3.69)
    """

    def quantile(mean: Floats, spread: Floats, share: float) -> Floats:
        is_spread = (mean > 0) & (spread > 0)
        scale = np.where(is_spread, spread, 1.0) / np.where(is_spread, mean, 1.0)
        return np.where(is_spread, scale * gammaincinv(mean / scale, share), mean).clip(max=1.0)

    widened = variance * (_student(units - 1) / _SIGMAS) ** 2
    typical = variance / np.where(rate > 0, rate, 1.0)
    further = np.maximum(np.minimum(_HEAVIER * typical, rate / 2), typical).clip(min=unseen)
    low = quantile(rate, widened, _TAIL)
    return low, quantile(rate + further, widened + further**2, 1 - _TAIL)


def gaffke_reach(deviations: Floats, ahead: float) -> float:
    """Return a one-sided margin of error for a sample mean, by Gaffke's nonparametric method.

    `deviations` are the sampled values minus their mean, and `ahead` is the distance from the mean
    to the largest possible value. The method adds one observation at that bound, and weights all
    observations at random. The confidence limit is a quantile of the weighted mean, whose tail
    comes from Barndorff-Nielsen's saddlepoint formula.
    """
    if ahead <= 0:
        return 0.0
    return _gaffke_reach(np.append(deviations, np.float64(ahead)).tobytes())


# Many columns of a row have the same sample, such as the counts of events that never occurred.
@lru_cache(maxsize=32)
def _gaffke_reach(packed: bytes) -> float:
    """Return Gaffke's margin for the float64 values in `packed`, of which the last is the bound."""
    from scipy.optimize import brentq

    values = np.frombuffer(packed)
    centre = values.mean()
    if not (farthest := values.max() - centre) > 0:
        return float(centre)
    shares = (values - centre) / farthest
    complements = 1 - shares

    def tilted(log_rest: float) -> tuple[float, float]:
        """Evaluate the saddlepoint approximation at the exponential tilt 1 − exp(`log_rest`).

        Return the candidate confidence limit, and by how many standard deviations it is too wide.
        """
        weights = 1 / (complements + math.exp(log_rest) * shares)
        weights /= weights.sum() / len(weights)
        root = math.sqrt(-2 * np.log(weights).sum())
        excess = weights - 1
        slope = math.sqrt(excess @ excess)
        sigmas = root + math.log(slope / root) / root
        return float(centre + farthest * (weights @ shares) / len(shares)), sigmas - _SIGMAS

    gentle = math.log1p(-0.1 / math.sqrt(shares @ shares))
    return tilted(brentq(lambda log_rest: tilted(log_rest)[1], -40.0, gentle, xtol=1e-10))[0]


def spread_reaches(deviations: Floats, toward: float) -> tuple[float, float]:
    """Return the lower and upper margins of error of a mean, from the sample's spread alone.

    `deviations` are the sampled values minus their mean. Each margin is the wider of Student's and
    Gaffke's, where Gaffke's takes the most extreme value as its bound. `toward` is the side, 1 or
    −1, that may have a long tail, or 0 for both sides, even if no value stands out there yet. On
    such a side the bound is moved further out, the more so the smaller the sample is.
    """
    least = student_reach(len(deviations), squares := float(deviations @ deviations))
    beyond = max(_LEAST_BEYOND, _BEYOND / math.sqrt(len(deviations)))
    usual = 0.0 if toward else 2 * math.sqrt(squares / len(deviations))

    def reach(side: int) -> float:
        farthest = max(float((side * deviations).max()), usual)
        bound = farthest * (beyond if side * toward >= 0 else 1.0)
        return max(least, gaffke_reach(side * deviations, bound))

    return reach(-1), reach(1)


def as_one_sample(strata: list[Floats]) -> Floats:
    """Pool several strata's deviations from their means into one rescaled sample.

    The scale makes Student's interval for the pooled mean equal that for the sum of the strata's
    means. The strata must be about equally likely. An unsampled outcome then has the same weight in
    every stratum, so the interval needs to be widened for it only once.
    """
    units = sum(map(len, strata))
    scaled = [
        stratum * math.sqrt(units * (units - 1) / len(stratum) / (len(stratum) - 1))
        for stratum in strata
    ]
    # Each stratum's mean takes a degree of freedom.
    return np.concatenate(scaled) * (_student(units - len(strata)) / _student(units - 1))


def bounded_reach(units: float, scatter: float, ahead: float, behind: float) -> float:
    """Approximate Gaffke's one-sided margin of error for a mean, from summary statistics alone.

    `units` is the sample size, and `scatter` the sum of squared deviations. The values are taken to
    lie between `behind` below the mean and `ahead` above it. A beta distribution with the same mean
    and variance replaces the randomly weighted mean of `gaffke_reach`. The margin can be too small
    where a few values lie far out.
    """
    if ahead <= 0:
        return 0.0
    # No units can scatter so much between bounds that are closer than this.
    behind = max(behind, scatter / units / ahead, 0.0)
    span = ahead + behind
    shift = ahead / (units + 1)
    variance = (scatter + units * shift * ahead) / (units + 1) / (units + 2) / span**2
    mean = (behind + shift) / span
    strength = mean * (1 - mean) / variance - 1
    limit = _beta_quantile(mean * strength, (1 - mean) * strength, 1 - _TAIL) * span - behind
    # The exact limit is never below that of units which all lie at their mean.
    return max(limit, ahead * (1 - _TAIL ** (1 / units)))


def student_reach(units: float, scatter: float) -> float:
    """Return the half-width of Student's 95% confidence interval for a mean.

    `units` is the sample size, and `scatter` the sum of squared deviations from the mean.
    """
    return _student(units - 1) * math.sqrt(scatter / (units - 1) / units)


def _student(freedom: float) -> float:
    return float(stdtrit(freedom, 1 - _TAIL))


def _beta_quantile(a: float, b: float, share: float) -> float:
    """A quantile of the beta distribution, by bisection where SciPy's inverse is inaccurate."""
    quantile = float(betaincinv(a, b, share))
    if abs(betainc(a, b, quantile) - share) < 1e-6:
        return quantile
    low = -745.0
    high = 0.0
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if betainc(a, b, math.exp(middle)) < share else (low, middle)
    return math.exp(high)


def mean_ratio(moments: Moments) -> Estimate:
    """Return the ratio Σx/Σy over independent chips or trials, with Student's 95% interval."""
    if moments.y == 0:
        return UNKNOWN
    ratio = moments.x / moments.y
    units = moments.units
    if units < 2:
        return Estimate(ratio, None, None)
    half_width = student_reach(units, moments.scatter(ratio)) * units / moments.y
    return Estimate(ratio, ratio - half_width, ratio + half_width)
