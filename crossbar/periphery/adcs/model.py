"""What the rest of the simulator needs of an analog-to-digital converter."""

from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats


class AdcModel(Protocol):
    """An ADC, which turns each output of an array into a whole number of steps.

    It never changes: calibration replaces it by one `with_range`. The range is one number, one for
    each column, or a table of arrays × columns. With such a table, several arrays are converted
    at once, and read i has the ranges of row i modulo their number. `step`, `error_bound` and
    `error_variance` have the shape of the range.
    """

    @property
    def bits(self) -> int | None:
        """The bits of a code, sign included. None is an ideal ADC, which changes nothing."""

    @property
    def full_scale(self) -> Any:
        """The range is from minus this to one step below it."""

    @property
    def step(self) -> Any:
        """What one unit of a code stands for."""

    @property
    def error_bound(self) -> Any:
        """The largest error of an output that does not clip. The noise bound δ includes it."""

    @property
    def error_variance(self) -> Any:
        """The mean square of that error. Statistical thresholds and diagnosis include it."""

    def with_range(self, full_scale: Any) -> Self:
        """The same ADC over another range."""

    def convert(self, outputs: Floats) -> NDArray[np.bool_]:
        """Convert reads × columns in place. Returns, for each read, whether any output clipped."""

    def at_rails(self, outputs: Floats) -> NDArray[np.bool_]:
        """Which converted outputs sit at the highest or the lowest level."""


def range_reaching(bits: int, largest: float) -> float:
    """The full scale at which the top level is `largest`."""
    return largest / (1 - 2.0 ** (1 - bits))


def reaching(adc: AdcModel, largest: float) -> AdcModel:
    """The same ADC, with its top level at `largest`. An ideal one has no range to set."""
    return adc if adc.bits is None else adc.with_range(range_reaching(adc.bits, largest))
