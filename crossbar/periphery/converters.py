"""The DAC, which scales, rounds and clips inputs, and the drive that it puts on the rows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel
from crossbar.periphery.nonlinearity import responses
from crossbar.periphery.slicing import Slicing

#: A number of the batch's own type, so that float32 work is not widened.
Real = np.floating[Any]
# An input of so many times full scale is refused, since its square would overflow.
_HUGE = 1e18
# No vector is divided by less, since its gain times the DAC's steps could then overflow.
_LEAST_PEAK = 1e-30
_ALL_BUT_SIGN = {np.int32: 2**31 - 1, np.int64: 2**63 - 1}


@dataclass(frozen=True)
class Drive:
    """A batch of inputs as the rows receive them. `Dac.convert` makes one.

    - `values`: reads × rows, with a full scale of 1.
    - `norms`: the 2-norm of each read's inputs.
    - `clipped`: for each read, whether the DAC clipped an input.
    - `summed`: if each read is applied in bit slices whose currents are summed before the ADC, the
      `Slicing` and the norms that scale the read noise. Each slice draws new noise, so these are
      smaller than `norms`.
    - `scales`: if each vector has a scale of its own, the factor by which each read's outputs are
      multiplied back. It is the vector's largest magnitude, over the DAC's `full_scale`.
    - `nonlinearity`: if this b is not 0, `values` are no longer the voltages v, but the response
      sinh(b·v)/sinh(b) of nonlinear devices to them. See `distorted`.
    - `voltages`: those v, which are kept only if the reads are `summed`.
    """

    values: Floats
    norms: Floats
    clipped: NDArray[np.bool_] | None = None
    summed: tuple[Slicing, Floats] | None = None
    scales: Floats | None = None
    nonlinearity: float = 0.0
    voltages: Floats | None = None

    @property
    def noise_norms(self) -> Floats:
        """For each read, the factor by which its inputs scale the read noise."""
        return self.summed[1] if self.summed else self.norms

    def noise_squares(self) -> Floats:
        """reads × rows: each input's part in the square of `noise_norms`."""
        if not self.summed:
            return self.values**2
        squares: Floats = self.summed[0].shares ** 2 @ self.digits() ** 2
        return squares

    def digits(self) -> Floats:
        """reads × slices × rows: the `values` of each slice of reads that are `summed`."""
        assert self.summed
        if self.voltages is None:
            return self.summed[0].split(self.values)
        digits = self.summed[0].split(self.voltages)
        flat = digits.reshape(-1, digits.shape[-1])
        return responses(flat, self.nonlinearity)[0].reshape(digits.shape)

    def __getitem__(self, reads: slice | NDArray[Any]) -> Drive:
        def part(by_read: Any) -> Any:
            return None if by_read is None else by_read[reads]

        return Drive(
            self.values[reads],
            self.norms[reads],
            part(self.clipped),
            self.summed and (self.summed[0], self.summed[1][reads]),
            part(self.scales),
            self.nonlinearity,
            part(self.voltages),
        )

    def sliced(self, slicing: Slicing) -> Drive:
        """A read for each slice of the `slicing`. The slices of one input follow each other."""
        digits = slicing.split(self.values).reshape(-1, self.values.shape[1])
        clipped = None if self.clipped is None else self.clipped.repeat(slicing.count)
        scales = None if self.scales is None else self.scales.repeat(slicing.count)
        return Drive(digits, np.sqrt(np.einsum("ij,ij->i", digits, digits)), clipped, scales=scales)

    def in_slices(self, slicing: Slicing) -> Drive:
        """The same reads, each applied by the `slicing` and summed before the ADC."""
        parts = self.sliced(slicing).norms.reshape(-1, slicing.count) * slicing.shares
        return replace(
            self, summed=(slicing, np.linalg.norm(parts, axis=1).astype(self.norms.dtype))
        )

    def distorted(self, nonlinearity: float) -> Drive:
        """The drive as devices of this `nonlinearity` respond to it. Slice a drive before this.

        A drive that has been distorted already is returned as it is.
        """
        if self.nonlinearity or not nonlinearity:
            return self
        if not self.summed:
            values, norms, clipped = responses(self.values, nonlinearity)
            clipped |= self.clipped is not None and self.clipped
            return Drive(values, norms, clipped, scales=self.scales, nonlinearity=nonlinearity)
        slicing = self.summed[0]
        drive = replace(self, nonlinearity=nonlinearity, voltages=self.values)
        parts = drive.digits() * slicing.shares[:, None].astype(self.values.dtype)
        values = parts.sum(axis=1)
        noise_norms = np.sqrt(np.einsum("ijk,ijk->i", parts, parts))
        norms = np.linalg.norm(values, axis=1)
        return replace(drive, values=values, norms=norms, summed=(slicing, noise_norms))


@dataclass(frozen=True)
class Dac:
    """A digital-to-analog converter, which scales, rounds and clips the inputs.

    - `bits`: a magnitude is rounded to 2^bits levels, and the sign is kept. None does not round.
    - `full_scale`: the input that drives a row at 1.
    - `limits`: whether it clips at full scale even with no `bits`.
    - `per_vector`: whether each input vector is divided by its own largest magnitude, and so never
      clips. The drive's `scales` then undo that.
    """

    bits: int | None = None
    full_scale: float = 1.0
    limits: bool = False
    per_vector: bool = False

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
        scales = None
        if self.per_vector:
            gains = np.empty(len(inputs), real)
            scales = np.empty(len(inputs), real)
            whole = np.int32 if real is np.float32 else np.int64
            _find_peaks(
                inputs.view(whole), first, stop, whole(_ALL_BUT_SIGN[whole]), scales.view(whole)
            )
            _scale_by_peaks(scales, gains, real(self.full_scale))
        else:
            gains = np.array([1 / self.full_scale], real)
        if not _drive(inputs, first, gains, real(steps), values, norms, clipped):
            raise ValueError("inputs must be finite, but they hold NaN, infinity or a huge value")
        if self.per_vector:
            clipped[:] = False  # Rounding can put a peak a hair beyond full scale.
        if self.limits and self.bits is None:
            clipped[:] = (np.abs(values) > 1 + 1e-6).any(axis=1)
            norms = np.linalg.norm(np.clip(values, -1, 1, out=values), axis=1)
        return Drive(values, norms, clipped, scales=scales)


@kernel()
def _find_peaks(bits: NDArray[Any], first: int, stop: int, mask: Any, peaks: NDArray[Any]) -> None:
    """Each read's largest magnitude, by its bits: a maximum of floats would not vectorise."""
    for read in range(len(bits)):
        peak = peaks.dtype.type(0)
        for row in range(stop - first):
            peak = max(peak, peaks.dtype.type(bits[read, np.uint64(first + row)] & mask))
        peaks[read] = peak


@kernel()
def _scale_by_peaks(peaks: Floats, gains: Floats, full_scale: Real) -> None:
    """Set the `gains` that bring the peaks to 1, and turn the `peaks` into a drive's `scales`."""
    for read in range(len(peaks)):
        divisor = max(peaks[read], _LEAST_PEAK)
        gains[read] = 1 / divisor if peaks[read] < _HUGE * full_scale else np.nan
        peaks[read] = divisor / full_scale if peaks[read] else 0.0


@kernel("reassoc", "contract", "nsz")
def _drive(
    inputs: Floats,
    first: int,
    gains: Floats,
    steps: Real,
    values: Floats,
    norms: Floats,
    clipped: NDArray[np.bool_],
) -> bool:
    """Returns whether every input is finite. `gains` has one for each read, or one for all."""
    zero, one = values.dtype.type(0), values.dtype.type(1)
    step = one / (steps if steps else one)
    huge = values.dtype.type(_HUGE)
    unusable = np.int32(0)
    for read in range(len(values)):
        gain = gains[min(read, len(gains) - 1)]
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
