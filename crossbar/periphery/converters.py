"""The DAC, which scales, rounds and clips inputs, and the drive that it puts on the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.slicing import Slicing

#: A number of the batch's own type, so that float32 work is not widened.
Real = np.floating[Any]


@dataclass(frozen=True)
class Drive:
    """A batch of inputs as the rows receive them. `Dac.convert` makes one.

    - `values`: reads × rows, with a full scale of 1.
    - `norms`: the 2-norm of each read's inputs.
    - `clipped`: for each read, whether the DAC clipped an input.
    - `summed`: if each read is applied in bit slices whose currents are summed before the ADC, the
      `Slicing` and the norms that scale the read noise. Each slice draws new noise, so these are
      smaller than `norms`.
    """

    values: Floats
    norms: Floats
    clipped: NDArray[np.bool_] | None = None
    summed: tuple[Slicing, Floats] | None = None

    @property
    def noise_norms(self) -> Floats:
        """For each read, the factor by which its inputs scale the read noise."""
        return self.summed[1] if self.summed else self.norms

    def noise_squares(self) -> Floats:
        """reads × rows: each input's part in the square of `noise_norms`."""
        if not self.summed:
            return self.values**2
        slicing = self.summed[0]
        squares: Floats = slicing.shares**2 @ slicing.split(self.values) ** 2
        return squares

    def __getitem__(self, reads: slice | NDArray[np.bool_] | NDArray[np.int64]) -> Drive:
        clipped = None if self.clipped is None else self.clipped[reads]
        summed = self.summed and (self.summed[0], self.summed[1][reads])
        return Drive(self.values[reads], self.norms[reads], clipped, summed)

    def sliced(self, slicing: Slicing) -> Drive:
        """A read for each slice of the `slicing`. The slices of one input follow each other."""
        digits = slicing.split(self.values).reshape(-1, self.values.shape[1])
        return Drive(digits, np.sqrt(np.einsum("ij,ij->i", digits, digits)))

    def in_slices(self, slicing: Slicing) -> Drive:
        """The same reads, each applied by the `slicing` and summed before the ADC."""
        parts = self.sliced(slicing).norms.reshape(-1, slicing.count) * slicing.shares
        return replace(
            self, summed=(slicing, np.linalg.norm(parts, axis=1).astype(self.norms.dtype))
        )


@dataclass(frozen=True)
class Dac:
    """A digital-to-analog converter, which scales, rounds and clips the inputs.

    - `bits`: a magnitude is rounded to 2^bits levels, and the sign is kept. None does not round.
    - `full_scale`: the input that drives a row at 1.
    - `limits`: whether it clips at full scale even with no `bits`.
    """

    bits: int | None = None
    full_scale: float = 1.0
    limits: bool = False

    def convert(self, inputs: Floats, rows: slice = slice(None)) -> Drive:
        """The drive for a batch.

        - `inputs`: reads × inputs, in float32 or float64.
        - `rows`: which of those inputs go to this array's rows.
        """
        first, stop, _ = rows.indices(inputs.shape[1])
        real = inputs.dtype.type
        values = np.empty((len(inputs), stop - first), real)
        norms = np.empty(len(inputs), real)
        clipped = np.empty(len(inputs), dtype=bool)
        steps = 0 if self.bits is None else 2**self.bits - 1
        gain = real(1 / self.full_scale)
        if not _drive(inputs, first, gain, real(steps), values, norms, clipped):
            raise ValueError("inputs must be finite, but they hold NaN, infinity or a huge value")
        if self.limits and self.bits is None:
            clipped[:] = (np.abs(values) > 1 + 1e-6).any(axis=1)
            norms = np.linalg.norm(np.clip(values, -1, 1, out=values), axis=1)
        return Drive(values, norms, clipped)


@kernel("reassoc", "contract", "nsz")
def _drive(
    inputs: Floats,
    first: int,
    gain: Real,
    steps: Real,
    values: Floats,
    norms: Floats,
    clipped: NDArray[np.bool_],
) -> bool:
    """Returns whether every input is finite."""
    zero, one = values.dtype.type(0), values.dtype.type(1)
    step = one / (steps if steps else one)
    huge = values.dtype.type(1e18)
    unusable = np.int32(0)
    for read in range(len(values)):
        squared = zero
        beyond = np.int32(0)
        for row in range(values.shape[1]):
            # An unsigned index spares numba the test for a negative one, which blocks vectorising.
            value = inputs[read, np.uint64(first + row)] * gain
            unusable = np.int32(unusable | (not abs(value) < huge))
            if steps:
                level = np.rint(value * steps)
                beyond = np.int32(beyond | (abs(level) > steps))
                value = min(max(level, -steps), steps) * step
            values[read, row] = value
            squared += value * value
        norms[read] = np.sqrt(squared)
        clipped[read] = beyond != 0
    return bool(unusable == 0)
