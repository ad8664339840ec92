"""Estimates and intervals from the chips of a point, sampled plainly or in strata.

docs/statistics.md gives each method's source, and what it assumes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sim.campaign.statistics import (
    UNKNOWN,
    Estimate,
    Moments,
    bounded_reach,
    clustered_rate,
    size_biased,
    student_reach,
)
from sim.campaign.strata import FEWEST_CARRIERS, is_rare
from sim.campaign.tally import Tally

#: The key in a tally's facts under which its `SamplingDesign` is kept.
DESIGN = "design"
NONE_DRAWN = "no fault was drawn"
FEW_FAULTY = "few chips have these faults"
FEW_CARRIERS = "few chips carry the error"


@dataclass(frozen=True)
class SamplingDesign:
    """What was known of a point's chips before any was built."""

    #: Whether chips differ in their lasting faults, and not only by variation and noise.
    has_random_faults: bool
    #: Under plain sampling, the share of the chips that has the rarest kind of fault.
    rarest_share: float = 1.0
    #: The probability of each stratum, and whether the first holds chips with no random fault.
    weights: tuple[float, ...] = (1.0,)
    first_is_healthy: bool = False


def in_stratum(chip: Tally, stratum: int) -> None:
    """Keep one chip's sums a second time, under its stratum."""
    chip.sums |= {f"{stratum}/{name}": value for name, value in chip.sums.items()}


@dataclass(frozen=True)
class _Stratum:
    weight: float
    chips: float
    #: Whether its chips differ only by variation and noise.
    is_even: bool
    sums: dict[str, Any]

    def moments(self, name: str) -> Moments:
        return Moments(*self.sums[name].tolist())

    def mean(self, name: str) -> float:
        moments = self.moments(name)
        return moments.x / moments.y


#: For a stratum, the least and the most that an unseen chip's own figure is taken to be.
_Bounds = Callable[[_Stratum], tuple[float, float]]
_Kind = Literal["count", "share", "harm"]


class ChipSample:
    """The chips of one point as a statistical sample, which gives estimates with intervals.

    `counted` names any ratio to which every chip adds a unit.
    """

    def __init__(self, tally: Tally, design: SamplingDesign, counted: str) -> None:
        self._tally, self._design = tally, design
        self.chips = tally.moments(counted).units
        self._strata = []
        for index, weight in enumerate(design.weights):
            prefix = f"{index}/" if len(design.weights) > 1 else ""
            sums = {k[len(prefix) :]: v for k, v in tally.sums.items() if k.startswith(prefix)}
            is_even = not design.has_random_faults or (design.first_is_healthy and not index)
            if sums:  # An unfinished run may not have come to it yet.
                self._strata.append(_Stratum(weight, sums[counted][0], is_even, sums))

    @property
    def shortfall(self) -> str | None:
        """Why nothing that depends on the faults has an interval, if that is so."""
        design = self._design
        if design.has_random_faults and self._tally.sums.get("faults", 1) == 0:
            return NONE_DRAWN
        is_short = design.rarest_share * self.chips < FEWEST_CARRIERS
        return FEW_FAULTY if is_short and is_rare(design.rarest_share) else None

    def average(self, name: str) -> Any:
        """The mean of a plain sum over the chips, weighted by stratum."""
        return sum(s.weight * s.sums[name] / s.chips for s in self._strata)

    def value(self, name: str) -> float | None:
        """The estimate of a ratio, or None if its denominator is zero."""
        _, x, y, *_ = self.average(name)
        return float(x / y) if y else None

    def of_healthy_chips(self, name: str) -> Moments:
        """The moments of a figure that is taken before any fault, and so alike in all strata."""
        return self._tally.moments(name)

    def rate(self, name: str) -> Estimate:
        """The rate of a count, out of each chip's trials."""
        if len(self._strata) == 1 and self._strata[0].is_even:
            return clustered_rate(self._tally.moments(name))
        estimate = self._estimate(name, lambda _: (0.0, 1.0), "count")
        return Estimate(*(None if end is None else min(max(end, 0.0), 1.0) for end in estimate))

    def share(self, name: str) -> Estimate:
        """The share of a loss that is won back. An unseen chip may win back none, or all."""
        return self._estimate(name, lambda _: (0.0, 1.0), "share")

    def mean(self, name: str, *, healthy: str, unprotected: str, rises: bool = True) -> Estimate:
        """The mean of a figure that faults change.

        An unseen chip may differ by as much again as the faults add to this figure, or by what
        √K of a chip's K faults add to the one `unprotected`. If it only `rises` with faults, no
        chip lies below a healthy one.
        """

        def bounds(stratum: _Stratum) -> tuple[float, float]:
            mean, level = stratum.mean(name), stratum.mean(healthy)
            own, whole = (_typical_excess(stratum.moments(n), level) for n in (name, unprotected))
            harm = max(
                own, whole / max(1.0, stratum.sums.get("faults", 0.0) / stratum.chips) ** 0.5
            )
            return max(mean - harm, min(level, mean)) if rises else mean - harm, mean + harm

        return self._estimate(name, bounds, "harm")

    def is_carried_by_few(self, name: str) -> bool:
        """Whether a plainly sampled sum rests on few chips, by Kish's effective number."""
        moments = self._tally.moments(name)
        if len(self._strata) > 1 or self._strata[0].is_even or not moments.xx:
            return False
        return moments.x**2 / moments.xx < min(FEWEST_CARRIERS, self.chips / 4)

    def _estimate(self, name: str, bounds: _Bounds, kind: _Kind) -> Estimate:
        """The strata's limits are joined by the method of variance estimates recovery."""
        if (ratio := self.value(name)) is None:
            return UNKNOWN
        if self.shortfall or self.chips < 2 * len(self._design.weights):
            return Estimate(ratio, None, None)
        reaches = [
            stratum.weight * np.array(self._reaches(stratum, name, ratio, bounds, kind))
            for stratum in self._strata
        ]
        size = self.average(name)[2]
        down, up = np.hypot.reduce(reaches)[:: 1 if size > 0 else -1] / abs(size)
        return Estimate(ratio, ratio - float(down), ratio + float(up))

    def _reaches(
        self, stratum: _Stratum, name: str, ratio: float, bounds: _Bounds, kind: _Kind
    ) -> tuple[float, float]:
        """How far below and above its estimate the mean of x − ratio·y may lie."""
        moments, chips = stratum.moments(name), stratum.chips
        mean = (moments.x - ratio * moments.y) / chips
        scatter = max(0.0, moments.scatter(ratio) - chips * mean**2)
        if stratum.is_even and kind == "count":
            value, low, high = clustered_rate(moments)
            if value is not None and low is not None and high is not None:
                return (value - low) * moments.y / chips, (high - value) * moments.y / chips
        least = 0.0 if kind == "count" else student_reach(chips, scatter)
        if stratum.is_even:
            return least, least
        # Where a stratum shows no y at all, one of the others has to tell its size.
        size = (moments if moments.yy else self._tally.moments(name)).typical_size
        low, high = sorted((bound - ratio) * size - mean for bound in bounds(stratum))
        # Harm is skewed, so upward Student's limit is taken on the logarithm of what is added.
        added = max(-low, least)
        further = added * math.expm1(least / added) if kind == "harm" and least else least
        return (
            max(least, bounded_reach(chips, scatter, -low, high)),
            max(further, bounded_reach(chips, scatter, high, -low)),
        )


def _typical_excess(moments: Moments, level: float) -> float:
    """How far from `level` those chips lie that carry the excess over it: Σe²/Σe."""
    excess, squares = moments.x - level * moments.y, moments.scatter(level)
    return abs(size_biased(excess, squares)) / moments.typical_size
