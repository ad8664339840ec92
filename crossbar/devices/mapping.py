"""How a weight is represented by conductances: the protocol, its checks, and what follows from it.

A *cell* is the devices that hold one weight. A *normalised* conductance is 0 at g_min and 1 at
g_max. A cell's *analog weight* is the signed sum of its conductances that reaches the ADC, in
full-scale weights. It is the weight plus an *offset*, which is subtracted digitally, or else by an
*offset column*: a column of zero weights whose current is taken off every other's before the ADC.
"""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from crossbar.devices.models import Range
from crossbar.jit import Floats
from crossbar.problems import suggestion
from crossbar.settings import SettingError

# A mapping may miss a weight, or the end of the range, by this much rounding.
_TOLERANCE = 1e-9
# A smaller offset is only the rounding of coefficients that cancel.
_LEAST_OFFSET = 1e-14
# The change of a weight from which the slopes of its conductances are found.
_NUDGE = 2.0**-20
_DEVICE_NAME = re.compile(r"(positive|negative)(_([2-9]|[1-9][0-9]+))?")


class WeightMapping(Protocol):
    """A rule that turns each weight into the normalised conductances of its cell, and back.

    A cell has any fixed number of devices. Its weight is the sum of their conductances, each times
    a fixed coefficient, plus a constant. Each weight is mapped by itself, always in the same way.
    """

    def conductances(self, weights: Floats) -> Floats:
        """Each device's, from 0 to 1 on a new first axis, for `weights` from −1 to 1."""

    def weights(self, conductances: Floats) -> Floats:
        """The weights for these `conductances`, which faults can put far outside 0 to 1."""


@dataclass(frozen=True)
class CheckedMapping:
    """A `WeightMapping` as an array uses it: in µS, on discrete levels, with stuck devices.

    A cell with normalised conductances g has the weight Σ `coefficients`ᵢ·gᵢ + `constant`.
    """

    rule: WeightMapping
    coefficients: tuple[float, ...]
    constant: float = 0.0
    #: Its name in `MAPPINGS`, if it ships. A user's mapping has none.
    shipped_as: str = ""
    has_offset_column: bool = False
    #: Whether it is the shipped `pair`, for which some models and algorithms are derived.
    is_pair: ClassVar[bool] = False

    @property
    def devices(self) -> int:
        """The number of devices in a cell."""
        return len(self.coefficients)

    @property
    def has_unsigned_digits(self) -> bool:
        """Whether a weight's bit slices are those of its conductance, and not of its magnitude.

        A single device has no second one for the sign, so the sign takes one of the weight's bits.
        """
        return self.devices == 1

    @cached_property
    def device_names(self) -> tuple[str, ...]:
        """Each device's name: its coefficient's sign, numbered from the second of that sign on."""
        signs = ["positive" if factor > 0 else "negative" for factor in self.coefficients]
        ranks = [signs[: index + 1].count(sign) for index, sign in enumerate(signs)]
        return tuple(
            sign if rank == 1 else f"{sign}_{rank}" for sign, rank in zip(signs, ranks, strict=True)
        )

    @cached_property
    def gain(self) -> float:
        """The most that a weight changes when one of its devices goes from g_min to g_max."""
        return max(map(abs, self.coefficients))

    @cached_property
    def variance_gain(self) -> float:
        """A weight's variance, if each of its devices has independent normalised noise of σ = 1."""
        return sum(factor**2 for factor in self.coefficients)

    @cached_property
    def noise_gain(self) -> float:
        """The σ that goes with `variance_gain`."""
        return math.sqrt(self.variance_gain)

    @cached_property
    def current_factors(self) -> Floats:
        """The factor on each device's current in its column's sum. The largest is 1 or −1."""
        factors: Floats = np.array(self.coefficients) / self.gain
        return factors

    def unit_us(self, device: Range) -> float:
        """The sum of conductances, each times its current factor, that stands for a weight of 1."""
        return (device.g_max_us - device.g_min_us) / self.gain

    def offset(self, device: Range) -> float:
        """The analog weight of a cell that holds 0. It includes what does not cancel of g_min."""
        floor = device.g_min_us / (device.g_max_us - device.g_min_us)
        offset = floor * sum(self.coefficients) - self.constant
        return offset if abs(offset) > _LEAST_OFFSET else 0.0

    def digital_offset(self, device: Range) -> float:
        """The part of the `offset` that reaches the ADC, and is subtracted after it."""
        return 0.0 if self.has_offset_column else self.offset(device)

    def targets(
        self, weights: Floats, device: Range, levels: int | None, stuck: Floats | None = None
    ) -> Floats:
        """The conductances to program, in µS, with a cell's devices on a new first axis.

        `stuck` has the normalised conductance of each device that is known to be stuck, and NaN
        for the others. The other devices of such a cell compensate, as far as they can.
        """
        normalised = self._normalised_targets(weights, levels, stuck)
        targets: Floats = device.g_min_us + normalised * (device.g_max_us - device.g_min_us)
        return targets

    def analog_weights(self, conductances: Floats, device: Range) -> Floats:
        """The analog weights of cells with these conductances in µS."""
        return _weighted_sum(self.current_factors, conductances) / self.unit_us(device)

    def summed_variances(self, variances: Floats) -> Floats:
        """The variance of each cell's signed sum of conductances, from those of its devices."""
        return _weighted_sum(self.current_factors**2, variances)

    def sensitivities(self, weights: Floats, by_device: Floats) -> Floats:
        """How much of a change to each of `weights` arrives, if `by_device` of each device's do."""
        lower = weights.clip(-1, 1 - _NUDGE)
        slopes = (self.rule.conductances(lower + _NUDGE) - self.rule.conductances(lower)) / _NUDGE
        return _weighted_sum(np.array(self.coefficients), slopes * by_device)

    def reach(self, stuck: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest weight that each cell can hold, with its `stuck` devices."""
        factors = np.reshape(self.coefficients, (-1, *(1,) * (stuck.ndim - 1)))
        is_healthy = np.isnan(stuck)
        lowest = self._weights(np.where(is_healthy, factors < 0, stuck))
        highest = self._weights(np.where(is_healthy, factors > 0, stuck))
        return lowest, highest

    def require_device(self, name: str, key: str = "device") -> None:
        """Refuse the name of a device that a cell does not have. `key` is the setting to blame."""
        if name not in self.device_names:
            names = ", ".join(self.device_names)
            raise SettingError(key, f"a cell of this mapping has no {name!r} device, only: {names}")

    def require_pair(self, feature: str, advice: str = "") -> None:
        """Refuse a `feature` that is derived for the shipped pair, unless this is that mapping."""
        if not self.is_pair:
            name = f"`{self.shipped_as}`" if self.shipped_as else type(self.rule).__name__
            problem = f"{feature} works only with `crossbar.mapping: pair`, and not with {name}"
            raise SettingError("mapping", f"{problem}. {advice}" if advice else problem)

    def _weights(self, normalised: Floats) -> Floats:
        return _weighted_sum(np.array(self.coefficients), normalised) + self.constant

    def _normalised_targets(
        self, weights: Floats, levels: int | None, stuck: Floats | None
    ) -> Floats:
        # A weight that was read back with noise can lie a little beyond full scale.
        targets = on_levels(_checked_conductances(self.rule, weights.clip(-1, 1)), levels)
        if stuck is None:
            return targets
        is_stuck = ~np.isnan(stuck)
        targets = np.where(is_stuck, stuck, targets)
        compensates = is_stuck.any(axis=0) & ~is_stuck
        # The devices take turns, the coarsest first, so that a finer one takes up its rounding.
        for index in np.argsort(-np.abs(self.coefficients), kind="stable"):
            step = (weights - self._weights(targets)) / self.coefficients[index]
            moved = on_levels((targets[index] + step).clip(0, 1), levels)
            targets[index] = np.where(compensates[index], moved, targets[index])
        return targets


def on_levels(normalised: Floats, levels: int | None) -> Floats:
    """Normalised conductances, rounded to so many evenly spaced levels."""
    return normalised if levels is None else np.rint(normalised * (levels - 1)) / (levels - 1)


def checked_device_name(name: str) -> str:
    """The name of one of a cell's devices, if some mapping could have a device of that name."""
    if not (isinstance(name, str) and _DEVICE_NAME.fullmatch(name)):
        hint = suggestion(name, ["positive", "negative"])
        raise ValueError(
            f"no device of a cell is called {name!r}. {hint} In a larger cell, further devices "
            "are 'positive_2' and so on"
        )
    return name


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
        expected = np.array([table[part] for table in together])
        if alone.shape != expected.shape or np.abs(alone - expected).max() > _TOLERANCE:
            raise ValueError(
                f"{name}.conductances must map each weight by itself, and always in the same way"
            )
    return _as_affine(rule, devices=len(together))


def trial_weights() -> Floats:
    """The weights on which a mapping is tried. They include −1, 0 and 1."""
    return np.linspace(-1, 1, 65).reshape(5, 13)


def _weighted_sum(factors: Floats, by_device: Floats) -> Floats:
    total: Floats = np.einsum("d,d...->...", factors, by_device)
    return total


def _checked_conductances(rule: WeightMapping, weights: Floats) -> Floats:
    """`rule.conductances`, which must lie in the devices' range and read back as the weights."""
    name = type(rule).__name__
    # A user's code may write to what it is given.
    normalised = np.asarray(rule.conductances(weights.copy()), dtype=np.float64)
    if normalised.shape[1:] != weights.shape or not len(normalised):
        raise ValueError(
            f"{name}.conductances must stack the devices on a new first axis, but turned shape "
            f"{weights.shape} into {normalised.shape}"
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


def _as_affine(rule: WeightMapping, devices: int) -> CheckedMapping:
    """Find the coefficients and the constant of `rule.weights`, and check that they describe it."""
    name = type(rule).__name__

    def read(cells: Floats) -> Floats:
        return np.ravel(rule.weights(cells[:, None].copy())).astype(np.float64)

    constant = float(read(np.zeros((devices, 1)))[0])
    coefficients = read(np.eye(devices)) - constant
    # These include an open device, which lies below g_min, and a short.
    levels = np.array([0.0, 1.0, -0.3, 0.2, 0.5, 0.9, 100.0])
    faulty = np.random.default_rng(0).choice(levels, (devices, 256))
    cells = np.hstack([faulty, _checked_conductances(rule, trial_weights()).reshape(devices, -1)])
    if not np.allclose(read(cells), coefficients @ cells + constant, 1e-9, _TOLERANCE):
        raise ValueError(
            f"the array adds and subtracts the currents of a cell's devices, so {name}.weights "
            "must be a sum of the conductances, each times a fixed number, plus a constant"
        )
    if len(idle := np.flatnonzero(np.abs(coefficients) <= _TOLERANCE)):
        raise ValueError(f"{name}.weights must use every device, but ignores number {idle[0]}")
    return CheckedMapping(rule, tuple(coefficients.tolist()), constant)
