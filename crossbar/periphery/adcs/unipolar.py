"""An ADC whose range starts at zero, for currents that are never negative."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.adcs.model import AdcModel


@dataclass(frozen=True)
class UnipolarAdc:
    """A `bipolar` ADC with its range moved up by its `full_scale`, so that it starts at 0.

    The step stays the same, so `full_scale` is half of the range, as it is for any ADC.

    >>> from crossbar import Adc
    >>> outputs = np.array([[-0.3, 0.3, 1.6, 2.5]])
    >>> UnipolarAdc(Adc(bits=3, full_scale=1.0)).convert(outputs), outputs
    (array([ True]), array([[0.  , 0.25, 1.5 , 1.75]]))
    """

    bipolar: AdcModel

    @property
    def bits(self) -> int | None:
        return self.bipolar.bits

    @property
    def full_scale(self) -> Any:
        return self.bipolar.full_scale

    @property
    def step(self) -> Any:
        return self.bipolar.step

    @property
    def error_bound(self) -> Any:
        return self.bipolar.error_bound

    @property
    def error_variance(self) -> Any:
        return self.bipolar.error_variance

    def with_range(self, full_scale: Any) -> Self:
        return type(self)(self.bipolar.with_range(full_scale))

    def convert(self, outputs: Floats) -> NDArray[np.bool_]:
        centres = self._centres(outputs)
        _shift(outputs, centres, -1)
        clipped = self.bipolar.convert(outputs)
        _shift(outputs, centres, 1)
        return clipped

    def at_rails(self, outputs: Floats) -> NDArray[np.bool_]:
        """Which outputs sit at the highest level. The lowest is just a current of zero."""
        centred = outputs.copy()
        _shift(centred, self._centres(outputs), -1)
        return self.bipolar.at_rails(centred) & (centred > 0)

    def _centres(self, outputs: Floats) -> Floats:
        """The middle of the range, as arrays × columns, in the type of `outputs`."""
        by_array = np.atleast_2d(self.full_scale)
        return np.full((len(by_array), outputs.shape[1]), by_array, outputs.dtype)


@kernel()
def _shift(outputs: Floats, centres: Floats, sign: int) -> None:
    factor = outputs.dtype.type(sign)
    for array in range(len(centres)):
        for read in range(array, len(outputs), len(centres)):
            for column in range(outputs.shape[1]):
                outputs[read, column] += factor * centres[array, column]


def centre_of(adc: AdcModel) -> Any:
    """The middle of an ADC's range."""
    return adc.full_scale if isinstance(adc, UnipolarAdc) else 0.0


def bipolar(adc: AdcModel) -> AdcModel:
    """The same ADC with its range around zero."""
    return adc.bipolar if isinstance(adc, UnipolarAdc) else adc
