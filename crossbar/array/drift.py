"""Compensation for drift: one gain for an array, found from test reads."""

import numpy as np

from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.periphery.converters import Adc, Drive
from crossbar.periphery.noise import NoiseSource
from crossbar.streams import Purpose, Seed

# Test reads: their range in full-scale weights, the most rows, and how often the gain is set.
_TEST_RANGE, _TEST_ROWS, _ADJUSTMENTS = 1.5, 256, 3


class DriftGauge:
    """Finds the gain that undoes drift, from test reads that drive one row at a time.

    They pass through the read noise, and through the ADC with its range set to a single weight. So
    a short counts for little more than a healthy weight does.
    """

    def __init__(self, config: CrossbarConfig, columns: int, seed: Seed) -> None:
        self._adc = Adc.covering(config.adc_bits, _TEST_RANGE)
        self._noise = NoiseSource(config.noise, columns, seed, Purpose.TEST_READS)
        self.reads = 0
        #: The gain in force, and the mean size of the test reads before any drift.
        self.gain, self.size_when_new = 1.0, 0.0

    def mean_size(self, matrix: Floats, sigmas: Floats, gains: Floats, gain: float = 1.0) -> float:
        """The mean size of the test reads, with `gain` in force. The rest is for a gain of 1."""
        outputs = gain * matrix[:: -(-len(matrix) // _TEST_ROWS)]
        one_row = Drive(np.empty((len(outputs), 0)), np.ones(len(outputs)))
        shape = (len(outputs), outputs.shape[1])
        for term in self._noise.terms(self.reads, shape, gain * sigmas, gains):
            term.add_to(outputs, one_row)
        self.reads += len(outputs)
        self._adc.convert(outputs)
        return float(np.abs(outputs).clip(max=_TEST_RANGE).mean())

    def restoring_gain(self, matrix: Floats, sigmas: Floats, gains: Floats) -> float:
        """The gain that makes the reads as large as they were. Iterating removes the ADC's bias."""
        gain, target = 1.0, self.size_when_new
        for _ in range(_ADJUSTMENTS):
            if target and (size := self.mean_size(matrix, sigmas, gains, gain)):
                gain *= target / size
        return gain
