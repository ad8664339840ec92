"""The digital subtraction of a weight mapping's offset, after the ADC."""

from dataclasses import dataclass

import numpy as np

from crossbar.faults.routing import Indices, Routing
from crossbar.jit import Floats, kernel


@dataclass(frozen=True)
class DigitalOffset:
    """What every cell of an array adds to its weight, so that each output holds `size`·Σu too.

    The logic subtracts the same amount whatever the devices do, so a cell that conducts nothing
    has the weight −`size`. Rows and columns are logical ones: where a line is stored negated, so is
    its offset, and a column that is not read has none.
    """

    #: In full-scale weights. It is 0 if the currents of a cell's devices cancel at a weight of 0.
    size: float
    routing: Routing

    def in_weights(self, rows: Indices | slice = slice(None)) -> Floats:
        """The offset in each analog weight of these `rows`, as rows × columns."""
        return np.outer(self.routing.input_signs[rows], self.by_column)

    def in_outputs(self, driven: Floats) -> Floats:
        """The offset in each of the ADC's outputs, for the DAC's outputs `driven`."""
        sums = (driven * self.routing.input_signs).sum(axis=1)
        return np.outer(sums, self.by_column)

    def weights_of(self, analog: Floats) -> Floats:
        """The weights that analog weights stand for. With no offset, that is `analog` itself."""
        return (analog - self.in_weights()).astype(analog.dtype) if self.size else analog

    def subtract(self, outputs: Floats, driven: Floats) -> None:
        """Take the offset off the ADC's `outputs`, in place."""
        if self.size:
            subtract_offsets(outputs, driven, self.routing.input_signs[None], self.by_column[None])

    @property
    def by_column(self) -> Floats:
        """For each output, the factor on the sum of the inputs as the rows receive them."""
        return self.routing.signed_outputs(self.size * self.routing.connected)


@kernel("reassoc", "contract", "nsz")
def subtract_offsets(outputs: Floats, driven: Floats, signs: Floats, by_column: Floats) -> None:
    """Take the offsets off `outputs` in place, for arrays whose reads follow each other in turn.

    `signs` has each array's `input_signs`, and `by_column` each one's `DigitalOffset.by_column`.
    """
    for array in range(len(signs)):
        for read in range(array, len(outputs), len(signs)):
            total = 0.0
            for row in range(signs.shape[1]):
                total += signs[array, row] * driven[read, row]
            for column in range(outputs.shape[1]):
                outputs[read, column] -= total * by_column[array, column]
