"""The difference between two figures that were measured on the same chips, with its interval."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sim.campaign.sample import ChipSample, is_widespread
from sim.campaign.statistics import Estimate, Floats, as_one_sample, spread_reaches


class Measured(NamedTuple):
    """A reported figure with its confidence interval, and the sample of chips behind it."""

    estimate: Estimate
    sample: ChipSample
    #: The name of the tallied ratio, and the function, such as √, that makes it the figure.
    name: str
    transform: Callable[[float], float]

    def influences(self) -> list[Floats] | None:
        """Return each chip's first-order contribution to the figure's error (the delta method).

        The result has one array for each stratum, or is None if per-chip values are unavailable.
        """
        influences = self.sample.influences(self.name)
        ratio = self.sample.value(self.name)
        if influences is None or not ratio:
            return influences
        step = 1e-6 * abs(ratio)
        slope = (self.transform(ratio + step) - self.transform(ratio - step)) / (2 * step)
        return [slope * stratum for stratum in influences]


def difference(first: Measured, second: Measured) -> Estimate:
    """The first figure minus the second, with the 95% interval of that difference.

    Chips are paired by their index, so the variation that both figures share cancels. Where faults
    are rare, where few chips tell the two apart, or where the chips cannot be paired, the figures'
    own intervals are combined by Zou and Donner's method.
    """
    (one, one_low, one_high) = first.estimate
    (other, other_low, other_high) = second.estimate
    if one is None or other is None:
        return Estimate(None, None, None)
    if one_low is None or one_high is None or other_low is None or other_high is None:
        return Estimate(one - other, None, None)
    of_first = first.influences()
    of_second = second.influences()
    correlation = 0.0
    if of_first and of_second and [*map(len, of_first)] == [*map(len, of_second)]:
        of_first, of_second = (
            [stratum - stratum.mean() for stratum in strata] for strata in (of_first, of_second)
        )
        gaps = [a - b for a, b in zip(of_first, of_second, strict=True)]
        if not (first.sample.goes_by_spread and second.sample.goes_by_spread):
            correlation = _correlation(of_first, of_second)
        # Two chips always lie symmetrically about their mean, so they cannot reveal a long tail.
        elif min(map(len, gaps)) > 2 and is_widespread(
            first.sample.by_chip(first.name) - second.sample.by_chip(second.name)
        ):
            down, up = spread_reaches(as_one_sample(gaps), 0)
            return Estimate(one - other, one - other - down, one - other + up)

    def joined(a: float, b: float) -> float:
        return math.sqrt(max(a * a + b * b - 2 * correlation * a * b, 0.0))

    down = joined(one - one_low, other_high - other)
    up = joined(one_high - one, other - other_low)
    return Estimate(one - other, one - other - down, one - other + up)


def _correlation(first: list[Floats], second: list[Floats]) -> float:
    """Return the correlation of two estimates that were measured on the same chips.

    Each argument has the chips' first-order contributions to one estimate, by stratum.
    """
    a, b = (
        np.concatenate([stratum / len(stratum) for stratum in strata]) for strata in (first, second)
    )
    return float(a @ b / math.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else 0.0
