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
    weighted_rate,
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
    """The sampling plan for a point's chips: how common faults are, and any strata's weights."""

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
    """Copy each sum in one chip's tally to `<stratum>/<name>`, so each stratum has its own totals.

    A stratum is a class of chips, by their number of faults.
    """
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
        """Return the residual x − ratio·y of each chip, for the tallied ratio Σx/Σy called `name`.

        Return None if the tally did not keep every chip's x and y.
        """
        kept = self.units.get(name, ())
        return np.array(kept) @ [1.0, -ratio] if len(kept) == self.chips else None

    def moments(self, name: str) -> Moments:
        return Moments(*self.sums[name].tolist())

    def mean(self, name: str) -> float:
        """Return the tallied ratio Σx/Σy called `name`, over the chips of this stratum."""
        moments = self.moments(name)
        return moments.x / moments.y


#: Gives the lowest and the highest value that an unseen chip of a stratum is assumed to have.
_Bounds = Callable[[_Stratum], tuple[float, float]]
_Kind = Literal["count", "share", "harm"]


class ChipSample:
    """Computes estimates with 95% confidence intervals from the simulated chips of one point.

    Each quantity is a named ratio Σx/Σy in the tally, summed over chips, such as misses over words.
    `counted` names one that every chip contributes to, and serves to count the chips. When faults
    are rare, the intervals are widened to allow for rare chips that the sample missed. When nearly
    every chip has faults, they come from the chip-to-chip spread alone, unless `for_unseen` asks
    for the widening too.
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
        """Why the sample has too few faults for confidence intervals, or None if it has enough."""
        design = self._design
        if design.has_random_faults and self._tally.sums.get("faults", 1) == 0:
            return NONE_DRAWN
        is_short = design.rarest_share * self.chips < FEWEST_CARRIERS
        return FEW_FAULTY if is_short and is_rare(design.rarest_share) else None

    def average(self, name: str) -> Any:
        """The mean per chip of a tallied sum, weighted by the strata's probabilities."""
        return sum(s.weight * s.sums[name] / s.chips for s in self._strata)

    def value(self, name: str) -> float | None:
        """Return the estimate of the tallied ratio `name`, or None if its denominator is zero."""
        _, x, y, *_ = self.average(name)
        return float(x / y) if y else None

    def of_healthy_chips(self, name: str) -> Moments:
        """Return the sums (`Moments`) of the quantity `name` over all chips, weighted equally.

        That ignores stratified sampling, so it suits only what is measured before any fault.
        """
        return self._tally.moments(name)

    def rate(self, name: str) -> Estimate:
        """Estimate how often the event `name` occurs per trial, with its confidence interval."""
        if len(self._strata) == 1 and self._strata[0].is_homogeneous:
            return clustered_rate(self._tally.moments(name))
        toward = 1 if (self.value(name) or 0) < 0.5 else -1  # Away from the nearer end.
        estimate = self._estimate(name, lambda _: (0.0, 1.0), "count", toward)
        return Estimate(*(None if end is None else min(max(end, 0.0), 1.0) for end in estimate))

    def weighted_rates(self, name: str, unseen: float) -> list[Estimate]:
        """Estimate the rates that `Tally.add_weighted` has summed under `name`, with intervals.

        `unseen` is the weight on one chip of an event that no chip has shown. The intervals allow
        for the spread between the chips, but not for rare chips that the sample missed.
        """
        rates = self.average(name)[0].clip(max=1.0)
        if not self._has_intervals:
            return [Estimate(float(rate), None, None) for rate in rates]
        variance = np.zeros(len(rates))
        for stratum in self._strata:
            totals, squares, within = stratum.sums[name] / stratum.chips
            between = (squares - totals**2) * stratum.chips / max(stratum.chips - 1, 1)
            variance += stratum.weight**2 * np.maximum(between, within) / stratum.chips
        largest_share = max(stratum.weight / stratum.chips for stratum in self._strata)
        lows, highs = weighted_rate(rates, variance, unseen * largest_share, self.chips)
        return [Estimate(*map(float, ends)) for ends in zip(rates, lows, highs, strict=True)]

    @property
    def has_random_faults(self) -> bool:
        """Whether the chips differ in their lasting faults."""
        return self._design.has_random_faults

    def share(self, name: str) -> Estimate:
        """Estimate `name`, a share of the faults' harm that protection undoes, with its interval.

        The interval allows for unsampled chips on which it undoes anything from none to all.
        """
        # The long tail is of chips that recover little. With negative losses, its side flips.
        toward = -1 if self.average(name)[2] > 0 else 1
        return self._estimate(name, lambda _: (0.0, 1.0), "share", toward)

    def mean(self, name: str, *, healthy: str, unprotected: str, rises: bool = True) -> Estimate:
        """Estimate the mean over chips of the quantity `name`, such as the squared error.

        `healthy` and `unprotected` name the same quantity with no faults, and with no protection.
        The confidence interval allows for unsampled chips that differ from the mean by the larger
        of two amounts: what faults typically add to `name`, and what they add to `unprotected`
        divided by the square root of the faults per chip. `rises` says that faults can only raise
        the quantity, so that no chip lies below a healthy one.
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
        """Return whether a few chips dominate the sum `name`, by Kish's effective sample size.

        It is always False under stratified sampling.
        """
        moments = self._tally.moments(name)
        if len(self._strata) > 1 or self._strata[0].is_homogeneous or not moments.xx:
            return False
        return moments.x**2 / moments.xx < min(FEWEST_CARRIERS, self.chips / 4)

    def influences(self, name: str) -> list[Floats] | None:
        """Return each chip's first-order contribution to a ratio's error, in one array per stratum.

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
        """Return each chip's own value of the ratio `name`, or 0 where its denominator is zero."""
        amounts, out_of = np.array(self._tally.units[name]).T
        return np.divide(amounts, out_of, out=np.zeros(len(amounts)), where=out_of != 0)

    @property
    def _has_intervals(self) -> bool:
        return not self.shortfall and self.chips >= 2 * len(self._design.weights)

    def _estimate(self, name: str, bounds: _Bounds, kind: _Kind, toward: int) -> Estimate:
        """Estimate the ratio `name`, adding the strata's weighted margins of error in quadrature.

        This is MOVER, the method of variance estimates recovery. `bounds(stratum)` gives the range
        assumed for unsampled chips. `kind` is "count" for an event rate, "share" for a share of
        harm undone, or "harm" for a mean such as an error. `toward` is the side, 1 or −1, on which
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
        """Return one stratum's lower and upper margins of error, for the mean of x − ratio·y.

        x and y are a chip's numerator and denominator in the quantity `name`, and `ratio` is the
        estimate of Σx/Σy. `bounds`, `kind` and `toward` are as in `_estimate`.
        """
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
    """Whether a stratum's chips vary enough in `name` to base a confidence interval on.

    They do not if all gave the same value. For a rate or a share (any `kind` but "harm"), they also
    do not if a few chips account for nearly all of it, or of its complement.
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
    """Return whether enough chips contribute to `amounts` (one per chip) to estimate a variance."""
    return effective_number(np.abs(amounts)) >= min(FEWEST_CARRIERS, len(amounts) / 2)


def _has_enough_carriers(amounts: Floats) -> bool:
    return effective_number(np.abs(amounts)) >= FEWEST_CARRIERS


def _typical_excess(moments: Moments, level: float) -> float:
    """Return how far a typical affected chip lies from `level`, the value of a healthy chip.

    This is the size-biased mean Σe²/Σe, where e is each chip's excess over `level`.
    """
    excess = moments.x - level * moments.y
    squares = moments.scatter(level)
    return abs(size_biased(excess, squares)) / moments.typical_size
