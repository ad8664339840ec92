"""The ADC with evenly spaced levels and no error but its rounding."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.adcs.model import range_reaching
from crossbar.periphery.converters import Real


@dataclass(frozen=True)
class Adc:
    """An analog-to-digital converter with evenly spaced levels.

    - `bits`: it rounds to 2^bits levels. None is an ideal ADC, which neither rounds nor clips.
    - `full_scale`: the lowest level is minus this. Zero is a level, so the highest is one step less
      than this. Give one number, or one for each column. Several arrays that are read in turn can
      each have a row of those.

    >>> outputs = np.array([[0.3, 2.0]])
    >>> Adc(bits=3, full_scale=1.0).convert(outputs), outputs
    (array([ True]), array([[0.25, 0.75]]))
    """

    bits: int | None = None
    full_scale: Any = np.inf

    @classmethod
    def covering(cls, bits: int | None, largest: float) -> Adc:
        """The ADC of so many `bits` whose top level is `largest`."""
        return cls() if bits is None else cls(bits, range_reaching(bits, largest))

    @classmethod
    def from_settings(cls, settings: Any) -> Self:
        """The ADC with the `adc_bits` of these `settings`. Its range is yet to be set."""
        return cls(settings.adc_bits)

    def with_range(self, full_scale: Any) -> Self:
        """The same ADC over ±`full_scale`."""
        return replace(self, full_scale=full_scale)

    @property
    def step(self) -> Any:
        """The distance between two levels, which is 0 for an ideal ADC."""
        return 0.0 if self.bits is None else self.full_scale * 2.0 ** (1 - self.bits)

    @property
    def error_bound(self) -> Any:
        """The largest error of an output that does not clip: half a step."""
        return self.step / 2

    @property
    def error_variance(self) -> Any:
        """The variance of that error, which is uniform over a step."""
        return self.step**2 / 12

    def at_rails(self, outputs: Floats) -> NDArray[np.bool_]:
        """Which converted `outputs` sit at the highest or the lowest level."""
        railed: NDArray[np.bool_] = np.abs(outputs + self.step / 2) > self.full_scale - self.step
        return railed

    def convert(self, outputs: Floats) -> NDArray[np.bool_]:
        """Round and clip `outputs`, which are reads × columns, in place.

        Returns, for each read, whether any output clipped.
        """
        clipped = np.zeros(len(outputs), dtype=bool)
        if self.bits is not None:
            _sample(outputs, *self._tables(outputs.dtype.type, outputs.shape[1]), clipped)
        return clipped

    def _tables(self, real: Any, columns: int) -> tuple[Floats, Floats, Real, Real]:
        """The steps and their inverses, and the lowest and the highest level."""
        if (key := (real, columns)) not in self._made:
            half = 2 ** ((self.bits or 1) - 1)
            steps = np.atleast_2d(self.step)
            steps = np.full((len(steps), columns), steps, real)
            self._made[key] = steps, real(1) / steps, real(-half), real(half - 1)
        return self._made[key]

    @cached_property
    def _made(self) -> dict[tuple[Any, int], tuple[Floats, Floats, Real, Real]]:
        return {}


@kernel()
def _sample(
    outputs: Floats,
    steps: Floats,
    per_step: Floats,
    lowest: Real,
    highest: Real,
    clipped: NDArray[np.bool_],
) -> None:
    for array in range(len(steps)):
        for read in range(array, len(outputs), len(steps)):
            beyond = np.int32(0)
            for column in range(outputs.shape[1]):
                level = np.rint(outputs[read, column] * per_step[array, column])
                kept = lowest if level < lowest else level
                kept = highest if kept > highest else kept
                beyond = np.int32(beyond | (kept != level))
                outputs[read, column] = kept * steps[array, column]
            clipped[read] = beyond != 0
