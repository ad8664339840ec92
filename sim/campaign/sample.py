"""Estimates and intervals from the chips of a point, sampled plainly or in strata.

docs/internals/statistics.md gives each method's source, and what it assumes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sim.campaign.statistics import (
    UNKNOWN,
    Estimate,
    Floats,
    Moments,
    bounded_reach,
    clustered_rate,
    effective_number,
    gaffke_reach,
    size_biased,
    spread_reaches,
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
    """How a point's chips are sampled, which is known before any of them is built."""

    #: Whether chips differ in their lasting faults, and not only by variation and noise.
    has_random_faults: bool
    #: Under plain sampling, the share of the chips that has the rarest kind of fault.
    rarest_share: float = 1.0
    #: The probability of each stratum, and whether the first holds chips with no random fault.
    weights: tuple[float, ...] = (1.0,)
    first_is_healthy: bool = False
    #: Whether the strata are those of a rare kind of fault.
    has_rare_strata: bool = False


def _under(prefix: str, kept: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): v for name, v in kept.items() if name.startswith(prefix)}


def in_stratum(chip: Tally, stratum: int) -> None:
    """Copy one chip's sums under names that begin with its stratum's number."""
    chip.sums |= {f"{stratum}/{name}": value for name, value in chip.sums.items()}
    chip.units |= {f"{stratum}/{name}": list(values) for name, values in chip.units.items()}


@dataclass(frozen=True)
class _Stratum:
    weight: float
    chips: float
    #: Whether its chips differ only by variation and noise.
    is_homogeneous: bool
    sums: dict[str, Any]
    units: dict[str, list[list[float]]]

    def residuals(self, name: str, ratio: float) -> Floats | None:
        """Each chip's x − ratio·y, or None if the tally did not keep every chip's values."""
        kept = self.units.get(name, ())
        return np.array(kept) @ [1.0, -ratio] if len(kept) == self.chips else None

    def moments(self, name: str) -> Moments:
        return Moments(*self.sums[name].tolist())

    def mean(self, name: str) -> float:
        """The mean of a figure that faults change, such as the squared error, with its interval.

        `healthy` and `unprotected` name the same figure with no fault, and with no protection. An
        unseen chip may differ from the mean by as much as the faults add to this figure, or by what
        √K of a chip's K faults add to the unprotected one. If faults can only raise the figure, as
        `rises` says, no chip lies below a healthy one.
        """
        moments = self.moments(name)
        return moments.x / moments.y


#: Gives the lowest and the highest value that an unseen chip of a stratum is assumed to have.
_Bounds = Callable[[_Stratum], tuple[float, float]]
_Kind = Literal["count", "share", "harm"]


class ChipSample:
    """The chips of one point as a statistical sample, which gives estimates with intervals.

    `counted` names any tallied ratio to which every chip contributes, and so gives their number.
    Where faults are rare, an interval allows for an unseen kind of chip, which the sample missed.
    Where nearly every chip has faults, the interval comes from the spread between the chips alone,
    unless `for_unseen` asks for that allowance too.
    """

    def __init__(
        self, tally: Tally, design: SamplingDesign, counted: str, *, for_unseen: bool = False
    ) -> None:
        self._tally = tally
        self._design = design
        is_common = not (is_rare(design.rarest_share) or design.has_rare_strata)
        #: Whether its intervals come from the spread alone, with no allowance for unseen chips.
        self.goes_by_spread = is_common and not for_unseen
        self.chips = tally.moments(counted).units
        self._strata = []
        for index, weight in enumerate(design.weights):
            prefix = f"{index}/" if len(design.weights) > 1 else ""
            sums, units = (_under(prefix, kept) for kept in (tally.sums, tally.units))
            is_homogeneous = not design.has_random_faults or (design.first_is_healthy and not index)
            if sums:  # An unfinished run may have no chip in this stratum yet.
                self._strata.append(_Stratum(weight, sums[counted][0], is_homogeneous, sums, units))

    @property
    def shortfall(self) -> str | None:
        """Why the figures that depend on faults have no interval, or None if they have one."""
        design = self._design
        if design.has_random_faults and self._tally.sums.get("faults", 1) == 0:
            return NONE_DRAWN
        is_short = design.rarest_share * self.chips < FEWEST_CARRIERS
        return FEW_FAULTY if is_short and is_rare(design.rarest_share) else None

    def average(self, name: str) -> Any:
        """The mean per chip of a tallied sum, weighted by the strata's probabilities."""
        return sum(s.weight * s.sums[name] / s.chips for s in self._strata)

    def value(self, name: str) -> float | None:
        """The estimate of a ratio, or None if its denominator is zero."""
        _, x, y, *_ = self.average(name)
        return float(x / y) if y else None

    def of_healthy_chips(self, name: str) -> Moments:
        """The moments of a figure that is measured before any fault, so that all strata pool."""
        return self._tally.moments(name)

    def rate(self, name: str) -> Estimate:
        """The rate of an event among the chips' trials, with its interval."""
        if len(self._strata) == 1 and self._strata[0].is_homogeneous:
            return clustered_rate(self._tally.moments(name))
        toward = 1 if (self.value(name) or 0) < 0.5 else -1  # Away from the nearer end.
        estimate = self._estimate(name, lambda _: (0.0, 1.0), "count", toward)
        return Estimate(*(None if end is None else min(max(end, 0.0), 1.0) for end in estimate))

    def share(self, name: str) -> Estimate:
        """The share of a loss that protection recovers. An unseen chip may recover none, or all."""
        # The long tail is of chips that recover little. With negative losses, its side flips.
        toward = -1 if self.average(name)[2] > 0 else 1
        return self._estimate(name, lambda _: (0.0, 1.0), "share", toward)

    def mean(self, name: str, *, healthy: str, unprotected: str, rises: bool = True) -> Estimate:
        """The mean of a figure that faults change.

        An unseen chip may differ by as much again as the faults add to this figure, or by what
        √K of a chip's K faults add to the one `unprotected`. If it only `rises` with faults, no
        chip lies below a healthy one.
        """

        def bounds(stratum: _Stratum) -> tuple[float, float]:
            mean = stratum.mean(name)
            level = stratum.mean(healthy)
            excess, unprotected_excess = (
                _typical_excess(stratum.moments(n), level) for n in (name, unprotected)
            )
            harm = max(
                excess,
                unprotected_excess
                / max(1.0, stratum.sums.get("faults", 0.0) / stratum.chips) ** 0.5,
            )
            return max(mean - harm, min(level, mean)) if rises else mean - harm, mean + harm

        toward = 1 if rises or (self.value(unprotected) or 0) >= (self.value(healthy) or 0) else -1
        return self._estimate(name, bounds, "harm", toward)

    def is_carried_by_few(self, name: str) -> bool:
        """Whether a few chips dominate an unstratified sum, by Kish's effective sample size."""
        moments = self._tally.moments(name)
        if len(self._strata) > 1 or self._strata[0].is_homogeneous or not moments.xx:
            return False
        return moments.x**2 / moments.xx < min(FEWEST_CARRIERS, self.chips / 4)

    def influences(self, name: str) -> list[Floats] | None:
        """Each chip's first-order influence on a ratio, as one array for each stratum.

        It is None if the tally did not keep every chip's values, or if the ratio has no interval.
        """
        if (ratio := self.value(name)) is None or not self._has_intervals:
            return None
        size = self.average(name)[2]
        influences = []
        for stratum in self._strata:
            if (residuals := stratum.residuals(name, ratio)) is None:
                return None
            influences.append(stratum.weight * residuals / size)
        return influences

    def by_chip(self, name: str) -> Floats:
        """Each chip's own value of a ratio, or 0 where it has none."""
        amounts, out_of = np.array(self._tally.units[name]).T
        return np.divide(amounts, out_of, out=np.zeros(len(amounts)), where=out_of != 0)

    @property
    def _has_intervals(self) -> bool:
        return not self.shortfall and self.chips >= 2 * len(self._design.weights)

    def _estimate(self, name: str, bounds: _Bounds, kind: _Kind, toward: int) -> Estimate:
        """A ratio with its interval, which joins the strata's by MOVER.

        MOVER is the method of variance estimates recovery. `toward` is the side, 1 or −1, on which
        the chips' distribution may have a long tail.
        """
        if (ratio := self.value(name)) is None:
            return UNKNOWN
        if not self._has_intervals:
            return Estimate(ratio, None, None)
        margins = [
            stratum.weight * np.array(self._margins(stratum, name, ratio, bounds, kind, toward))
            for stratum in self._strata
        ]
        size = self.average(name)[2]
        down, up = np.hypot.reduce(margins)[:: 1 if size > 0 else -1] / abs(size)
        return Estimate(ratio, ratio - float(down), ratio + float(up))

    def _margins(
        self, stratum: _Stratum, name: str, ratio: float, bounds: _Bounds, kind: _Kind, toward: int
    ) -> tuple[float, float]:
        """The margins of error, below and above, of one stratum's mean of x − ratio·y."""
        moments = stratum.moments(name)
        chips = stratum.chips
        mean = (moments.x - ratio * moments.y) / chips
        scatter = max(0.0, moments.scatter(ratio) - chips * mean**2)
        if stratum.is_homogeneous and kind == "count":
            value, low, high = clustered_rate(moments)
            if value is not None and low is not None and high is not None:
                return (value - low) * moments.y / chips, (high - value) * moments.y / chips
        least = 0.0 if kind == "count" else student_reach(chips, scatter)
        if stratum.is_homogeneous:
            return least, least
        residuals = stratum.residuals(name, ratio)
        deviations = None if residuals is None else residuals - mean
        is_shown = self.goes_by_spread and _shows_its_spread(stratum, name, kind)
        if deviations is not None and is_shown:
            return spread_reaches(deviations, toward)
        # If a stratum's y is always 0, the typical y is taken from all strata together.
        size = (moments if moments.yy else self._tally.moments(name)).typical_size
        low, high = sorted((bound - ratio) * size - mean for bound in bounds(stratum))
        # The harm of faults is skewed, so Student's upper limit is taken on its logarithm.
        added = max(-low, least)
        further = added * math.expm1(least / added) if kind == "harm" and least else least
        if deviations is None:
            down, up = (
                bounded_reach(chips, scatter, *ends) for ends in ((-low, high), (high, -low))
            )
        else:
            down = gaffke_reach(-deviations, -low)
            up = gaffke_reach(deviations, high)
        return max(least, down), max(further, up)


def _shows_its_spread(stratum: _Stratum, name: str, kind: _Kind) -> bool:
    """Whether a stratum's chips vary enough for their spread to give an interval.

    Identical chips do not, and nor does an event that very few chips have, or that very few lack.
    """
    if len({*map(tuple, stratum.units.get(name, ()))}) < 2:
        return False
    if kind == "harm":
        return True
    amounts, out_of = np.array(stratum.units[name]).T
    # One chip in ten often holds all the unrecovered loss, and a small sample would miss it.
    is_spread = is_widespread if kind == "count" else _has_enough_carriers
    return is_spread(amounts) and is_spread(out_of - amounts)


def is_widespread(amounts: Floats) -> bool:
    """Whether these amounts are spread over enough chips to estimate their variance."""
    return effective_number(np.abs(amounts)) >= min(FEWEST_CARRIERS, len(amounts) / 2)


def _has_enough_carriers(amounts: Floats) -> bool:
    return effective_number(np.abs(amounts)) >= FEWEST_CARRIERS


def _typical_excess(moments: Moments, level: float) -> float:
    """The size-biased mean of the chips' excess e over `level`, which is Σe²/Σe."""
    excess = moments.x - level * moments.y
    squares = moments.scatter(level)
    return abs(size_biased(excess, squares)) / moments.typical_size
