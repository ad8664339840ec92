"""An ADC's own errors, beside its rounding: noise, and integral nonlinearity (INL).

Both are measured in steps, and are added to an output just before it is rounded. So they go with
any `AdcModel`, its codes stay whole numbers, and they shrink and grow with its range.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.noise import Term
from crossbar.streams import Purpose, Seed, Stream

#: Over its bound squared. A uniform knot has ⅓, and a line between two knots keeps ⅔ of that.
INL_MEAN_SQUARE = 2 / 9
# Each ADC's curve starts at a random place in one cycle of this many knots, a power of two.
_KNOTS = 4096
# Knots are this many times the INL apart, or more, so that no code is under two thirds of a step.
_LEAST_SPACING = 4
_CYCLE = np.random.default_rng(0).uniform(-1, 1, _KNOTS).astype(np.float32)
_SLOPES = np.roll(_CYCLE, -1) - _CYCLE


@dataclass(frozen=True)
class Inl:
    """The static error curves of some ADCs, which make their levels uneven.

    A curve joins random knots within ±`steps` by straight lines. The knots lie so far apart that
    the ADC stays monotonic and has no missing code.
    """

    steps: float
    #: arrays × columns: the knot at an output of 0. Read i is of array i modulo their number.
    origins: NDArray[np.int32]

    @classmethod
    def joined(cls, parts: Sequence[Inl]) -> Inl:
        """The curves of several arrays that are read in turn."""
        return cls(parts[0].steps, np.concatenate([part.origins for part in parts]))

    def add_to(self, outputs: Floats, step: Any) -> None:
        """Add each output's static error in place, for ADCs with this `step`."""
        if self.steps:
            steps = np.full(self.origins.shape, step, outputs.dtype)
            spacing = _LEAST_SPACING * math.ceil(self.steps)
            _add_curves(outputs, 1 / (spacing * steps), self.steps * steps, self.origins)


class AdcErrors:
    """The noise and the INL of one array's ADCs, under a `CrossbarConfig`.

    Each column has an ADC of its own. The noise is a function of the read's number, in a sequence
    for each `purpose`. The INL is the same for every purpose.
    """

    def __init__(self, settings: Any, columns: int, seed: Seed, *purpose: int) -> None:
        self._noise_steps: float = settings.adc_noise_steps
        self._stream = Stream(seed, *purpose, Purpose.ADC_NOISE) if self._noise_steps else None
        origins = np.zeros((1, columns), np.int32)
        if settings.adc_inl_steps:
            origins[:] = Stream(seed, Purpose.ADC_LEVELS).bits(0, (1, columns)) % _KNOTS
        self.inl = Inl(settings.adc_inl_steps, origins)

    def add_to(self, outputs: Floats, step: Any, first: int) -> None:
        """Add both errors in place, to the reads from number `first` on."""
        for term in self.noise(first, len(outputs), step):
            term.add_to(outputs)
        self.inl.add_to(outputs, step)

    def noise(self, first: int, count: int, step: Any) -> Iterator[Term]:
        """The noise of `count` reads from number `first` on, if there is any."""
        if self._stream:
            sizes = np.full(self.inl.origins.shape, self._noise_steps * step)
            yield Term(self._stream.normal(first, (count, sizes.shape[1])), sizes, grows=False)

    def bound(self, step: Any, sigmas: float) -> Any:
        """The largest error, with the noise at so many `sigmas`."""
        return (sigmas * self._noise_steps + self.inl.steps) * step

    def noise_variance(self, step: Any) -> Any:
        """The variance of the noise."""
        return (self._noise_steps * step) ** 2

    def static_variance(self, step: Any) -> Any:
        """The mean square of the INL."""
        return INL_MEAN_SQUARE * (self.inl.steps * step) ** 2


@kernel("contract")
def _add_curves(
    outputs: Floats, knots_per_unit: Floats, sizes: Floats, origins: NDArray[np.int32]
) -> None:
    for array in range(len(origins)):
        for read in range(array, len(outputs), len(origins)):
            for column in range(outputs.shape[1]):
                place = outputs[read, column] * knots_per_unit[array, column]
                below = np.floor(place)
                knot = np.uint32(np.int32(below) + origins[array, column]) & np.uint32(_KNOTS - 1)
                error = _CYCLE[knot] + (place - below) * _SLOPES[knot]
                outputs[read, column] += sizes[array, column] * error
