"""How a weight is represented by conductances: the protocol, its checks, and what follows from it.

A *cell* is the devices that hold one weight. A *normalised* conductance is 0 at g_min and 1 at
g_max.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from crossbar.devices.models import Range
from crossbar.jit import Floats
from crossbar.settings import SettingError

#: The array subtracts the current of a cell's second device, G⁻, from that of its first, G⁺.
DEVICES_PER_CELL = 2
# A mapping may miss a weight, or the end of the range, by this much rounding.
_TOLERANCE = 1e-9


class WeightMapping(Protocol):
    """A rule that turns each weight into the normalised conductances of its cell, and back.

    A cell has two devices, and its weight is a fixed positive multiple of G⁺ − G⁻. Each weight is
    mapped by itself, and always in the same way.
    """

    def conductances(self, weights: Floats) -> Floats:
        """(G⁺, G⁻) on a new first axis, from 0 to 1, for `weights` from −1 to 1 in any shape."""

    def weights(self, conductances: Floats) -> Floats:
        """The weights for `conductances` (G⁺, G⁻), which faults can put far outside 0 to 1."""


@dataclass(frozen=True)
class CheckedMapping:
    """A `WeightMapping` as an array uses it: in µS, on discrete levels, with stuck devices."""

    rule: WeightMapping
    #: The weight of a cell with G⁺ at g_max and G⁻ at g_min.
    gain: float = 1.0
    #: Whether it is the shipped `pair`, for which some models and algorithms are derived.
    is_pair: bool = False

    @property
    def noise_gain(self) -> float:
        """The σ of a weight, if each of its devices has independent normalised noise of σ = 1."""
        return math.sqrt(DEVICES_PER_CELL) * self.gain

    def targets(
        self, weights: Floats, device: Range, levels: int | None, stuck: Floats | None = None
    ) -> Floats:
        """The conductances to program, as (G⁺, G⁻) in µS on a new first axis.

        `stuck` has the normalised conductance of each device that is known to be stuck, and NaN
        for the others. The other device of such a cell compensates, as far as it can.
        """
        if self.is_pair:
            normalised = self.rule.conductances(weights)
        else:  # A weight that was read back with noise can lie a little beyond full scale.
            normalised = _checked_conductances(self.rule, weights.clip(-1, 1))
        if stuck is not None:
            difference = weights / self.gain
            compensating = np.stack([stuck[1] + difference, stuck[0] - difference]).clip(0, 1)
            normalised = np.where(np.isnan(compensating), normalised, compensating)
        normalised = on_levels(normalised, levels)
        if stuck is not None:
            normalised = np.where(np.isnan(stuck), normalised, stuck)
        pairs: Floats = device.g_min_us + normalised * (device.g_max_us - device.g_min_us)
        return pairs

    def unit_us(self, device: Range) -> float:
        """The difference G⁺ − G⁻ that stands for a weight of 1."""
        return (device.g_max_us - device.g_min_us) / self.gain

    def weights_of(self, pairs: Floats, device: Range) -> Floats:
        """The weights that conductances (G⁺, G⁻) in µS stand for."""
        weights: Floats = (pairs[0] - pairs[1]) / self.unit_us(device)
        return weights

    def reach(self, stuck: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest weight that each cell can hold, with its `stuck` devices."""
        lowest = np.nan_to_num(stuck, nan=0.0)
        highest = np.nan_to_num(stuck, nan=1.0)
        return self.gain * (lowest[0] - highest[1]), self.gain * (highest[0] - lowest[1])

    def require_pair(self, feature: str, advice: str = "") -> None:
        """Refuse a `feature` that is derived for the shipped pair, unless this is that mapping."""
        if not self.is_pair:
            name = type(self.rule).__name__
            problem = f"{feature} works only with `crossbar.mapping: pair`, and not with {name}"
            raise SettingError("mapping", f"{problem}. {advice}" if advice else problem)


def on_levels(normalised: Floats, levels: int | None) -> Floats:
    """Normalised conductances, rounded to so many evenly spaced levels."""
    return normalised if levels is None else np.rint(normalised * (levels - 1)) / (levels - 1)


def checked_mapping(rule: Any) -> CheckedMapping:
    """A user's mapping, once it has shown that it keeps the `WeightMapping` protocol."""
    name = type(rule).__name__
    for method in ("conductances", "weights"):
        if not callable(getattr(rule, method, None)):
            raise ValueError(f"a mapping needs conductances and weights; {name} has no {method}")
    weights = trial_weights()
    together = _checked_conductances(rule, weights)
    # The array maps blocks of rows and single columns, and maps them again to predict their error.
    for part in (np.s_[:], np.s_[:1], np.s_[1:, 2:3], np.s_[::-1, ::-1]):
        alone = _checked_conductances(rule, weights[part])
        if not np.allclose(alone, [table[part] for table in together], rtol=0, atol=_TOLERANCE):
            raise ValueError(
                f"{name}.conductances must map each weight by itself, and always in the same way"
            )
    return CheckedMapping(rule, _gain_of(rule))


def trial_weights() -> Floats:
    """The weights on which a mapping is tried. They include −1, 0 and 1."""
    return np.linspace(-1, 1, 65).reshape(5, 13)


def _checked_conductances(rule: WeightMapping, weights: Floats) -> Floats:
    """`rule.conductances`, which must lie in the devices' range and read back as the weights."""
    name = type(rule).__name__
    # A user's code may write to what it is given.
    normalised = np.asarray(rule.conductances(weights.copy()), dtype=np.float64)
    if normalised.shape[1:] != weights.shape:
        raise ValueError(
            f"{name}.conductances must stack the devices on a new first axis, but turned shape "
            f"{weights.shape} into {normalised.shape}"
        )
    if len(normalised) != DEVICES_PER_CELL:
        raise ValueError(
            "the array has two devices for each weight, G⁺ and G⁻, but "
            f"{name}.conductances gives {len(normalised)}"
        )
    if not (np.abs(normalised - 0.5) <= 0.5 + _TOLERANCE).all():
        raise ValueError(f"{name}.conductances must give numbers from 0 (g_min) to 1 (g_max)")
    read = rule.weights(normalised.copy())
    if np.shape(read) != weights.shape or not (np.abs(read - weights) <= _TOLERANCE).all():
        raise ValueError(
            f"{name}.weights must undo {name}.conductances. To round the conductances, set "
            "`crossbar.levels`"
        )
    return normalised.clip(0, 1)


def _gain_of(rule: WeightMapping) -> float:
    """The factor between a cell's weight and G⁺ − G⁻, which must be the same for all cells."""
    # These include an open device, which lies below g_min, and a short.
    normalised = np.array([0.0, 1.0, -0.3, 0.2, 0.5, 0.9, 100.0])
    cells = np.array(np.meshgrid(normalised, normalised, indexing="ij"))
    read = np.asarray(rule.weights(cells.copy()), dtype=np.float64)
    gain = float(read[1, 0])
    if not (gain > 0 and np.allclose(read, gain * (cells[0] - cells[1]), 1e-9, _TOLERANCE)):
        raise ValueError(
            f"the array subtracts the currents of a cell's two devices, so {type(rule).__name__}"
            ".weights must be a fixed positive multiple of G⁺ − G⁻, with no offset"
        )
    return gain
