"""The DAC and the ADC: scaling, rounding and clipping. With `bits` left out, either is ideal."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.slicing import Slicing

#: A number of the batch's own type, so that float32 work is not widened.
Real = np.floating[Any]


@dataclass(frozen=True)
class Drive:
    """A batch of inputs as the rows receive them, with full scale at 1, and each one's 2-norm."""

    values: Floats
    norms: Floats
    #: For each read, whether the DAC clipped an input.
    clipped: NDArray[np.bool_] | None = None
    #: If each read is a sum of slices, taken before the ADC: how it is cut, and the norm that its
    #: read noise goes by. That noise is new in each slice, so it adds up to less.
    summed: tuple[Slicing, Floats] | None = None

    @property
    def noise_norms(self) -> Floats:
        return self.summed[1] if self.summed else self.norms

    def noise_squares(self) -> Floats:
        """reads × rows: each input's part in the square of `noise_norms`."""
        if not self.summed:
            return self.values**2
        slicing = self.summed[0]
        squares: Floats = slicing.shares**2 @ slicing.split(self.values) ** 2
        return squares

    def __getitem__(self, reads: slice | NDArray[np.bool_]) -> Drive:
        clipped = None if self.clipped is None else self.clipped[reads]
        summed = self.summed and (self.summed[0], self.summed[1][reads])
        return Drive(self.values[reads], self.norms[reads], clipped, summed)

    def sliced(self, slicing: Slicing) -> Drive:
        """Each slice of each input as a read of its own. Those of one input follow each other."""
        digits = slicing.split(self.values).reshape(-1, self.values.shape[1])
        return Drive(digits, np.sqrt(np.einsum("ij,ij->i", digits, digits)))

    def in_slices(self, slicing: Slicing) -> Drive:
        """The same reads, each applied in slices whose currents are summed."""
        parts = self.sliced(slicing).norms.reshape(-1, slicing.count) * slicing.shares
        return replace(
            self, summed=(slicing, np.linalg.norm(parts, axis=1).astype(self.norms.dtype))
        )


@dataclass(frozen=True)
class Dac:
    """A digital-to-analog converter. It rounds a magnitude to 2^bits levels, and keeps the sign."""

    bits: int | None = None
    full_scale: float = 1.0
    #: Whether it clips at full scale even with no `bits`.
    limits: bool = False

    def convert(self, inputs: Floats, rows: slice = slice(None)) -> Drive:
        """Drive the given columns of a float32 or float64 batch."""
        first, stop, _ = rows.indices(inputs.shape[1])
        real = inputs.dtype.type
        values, norms = np.empty((len(inputs), stop - first), real), np.empty(len(inputs), real)
        steps = 0 if self.bits is None else 2**self.bits - 1
        gain, clipped = real(1 / self.full_scale), np.empty(len(inputs), dtype=bool)
        if not _drive(inputs, first, gain, real(steps), values, norms, clipped):
            raise ValueError("inputs must be finite, but they hold NaN, infinity or a huge value")
        if self.limits and self.bits is None:
            clipped[:] = (np.abs(values) > 1 + 1e-6).any(axis=1)
            norms = np.linalg.norm(np.clip(values, -1, 1, out=values), axis=1)
        return Drive(values, norms, clipped)


@dataclass(frozen=True)
class Adc:
    """An analog-to-digital converter. It rounds to 2^bits levels over ±`full_scale`.

    Zero is a level, so the top is a step short. `full_scale` is one range, or an array with one for
    each column. With a row for each of several arrays, it converts their reads in turn.

    >>> outputs = np.array([[0.3, 2.0]])
    >>> Adc(bits=3, full_scale=1.0).convert(outputs), outputs
    (array([ True]), array([[0.25, 0.75]]))
    """

    bits: int | None = None
    full_scale: Any = np.inf

    @classmethod
    def covering(cls, bits: int | None, largest: float) -> Adc:
        """The ADC whose top level is `largest`."""
        return cls() if bits is None else cls(bits, largest / (1 - 2.0 ** (1 - bits)))

    @property
    def step(self) -> Any:
        return 0.0 if self.bits is None else self.full_scale * 2.0 ** (1 - self.bits)

    def at_rails(self, outputs: Floats) -> NDArray[np.bool_]:
        """Which converted outputs sit at the highest or the lowest level."""
        railed: NDArray[np.bool_] = np.abs(outputs + self.step / 2) > self.full_scale - self.step
        return railed

    def convert(self, outputs: Floats) -> NDArray[np.bool_]:
        """Round and clip a batch in place. Returns, for each read, whether any output clipped."""
        clipped = np.zeros(len(outputs), dtype=bool)
        if self.bits is not None:
            _sample(outputs, *self._tables(outputs.dtype.type, outputs.shape[1]), clipped)
        return clipped

    def _tables(self, real: Any, columns: int) -> tuple[Floats, Floats, Real, Real]:
        """The steps and their inverses, and the lowest and the highest level."""
        if (key := (real, columns)) not in self._made:
            half, steps = 2 ** ((self.bits or 1) - 1), np.atleast_2d(self.step)
            steps = np.full((len(steps), columns), steps, real)
            self._made[key] = steps, real(1) / steps, real(-half), real(half - 1)
        return self._made[key]

    @cached_property
    def _made(self) -> dict[tuple[Any, int], tuple[Floats, Floats, Real, Real]]:
        return {}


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
    step, huge = one / (steps if steps else one), values.dtype.type(1e18)
    unusable = np.int32(0)
    for read in range(len(values)):
        squared, beyond = zero, np.int32(0)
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
        norms[read], clipped[read] = np.sqrt(squared), beyond != 0
    return bool(unusable == 0)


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
