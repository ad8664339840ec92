"""The read noise of an offset column, which all outputs share since it is taken off each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crossbar.faults.routing import Indices
from crossbar.jit import Floats, kernel
from crossbar.periphery.converters import Drive


class OffsetNoise(NamedTuple):
    """The read noise of the offset column of one array, or of several that are read in turn."""

    #: arrays × rows: the variance of each row's cell, for an input of 1.
    variances: Floats
    #: arrays × columns: the factor with which the offset column's current enters each output.
    patterns: Floats

    @classmethod
    def joined(cls, parts: Sequence[OffsetNoise]) -> OffsetNoise:
        """The noise of several arrays."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def add_to(self, outputs: Floats, drive: Drive, samples: Floats) -> None:
        """Add the noise to `outputs` in place. `samples` has a standard normal for each read."""
        inputs = np.sqrt(drive.noise_squares()) if drive.summed else drive.values
        variances, patterns = (table.astype(outputs.dtype, copy=False) for table in self)
        _add_common(outputs, inputs, samples, variances, patterns)

    def by_cell(self, rows: Indices | slice) -> Floats:
        """For one array: what a sample of 1 adds to the outputs if one of `rows` is driven."""
        return np.outer(np.sqrt(self.variances[0, rows]), self.patterns[0])


@kernel("reassoc", "contract", "nsz")
def _add_common(
    outputs: Floats, inputs: Floats, samples: Floats, variances: Floats, patterns: Floats
) -> None:
    for array in range(len(patterns)):
        for read in range(array, len(outputs), len(patterns)):
            variance = outputs.dtype.type(0)
            for row in range(variances.shape[1]):
                variance += variances[array, row] * inputs[read, row] * inputs[read, row]
            noise = np.sqrt(variance) * samples[read]
            for column in range(outputs.shape[1]):
                outputs[read, column] += noise * patterns[array, column]
