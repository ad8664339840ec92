"""Compensation for drift: one gain for an array, found from test reads."""

import numpy as np

from crossbar.array.row_reads import TEST_RANGE, RowReader
from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed

# Test reads: the most rows that they drive, and how often the gain is set.
_TEST_ROWS, _ADJUSTMENTS = 256, 3


class DriftGauge(RowReader):
    """Finds the gain that undoes drift, from test reads that drive one row at a time.

    They pass through the read noise, and through the ADC with its range set to a single weight. So
    a short counts for little more than a healthy weight does.
    """

    def __init__(self, config: CrossbarConfig, columns: int, seed: Seed) -> None:
        super().__init__(config, columns, seed, Purpose.TEST_READS)
        #: The gain in force, and the mean size of the test reads before any drift.
        self.gain, self.size_when_new = 1.0, 0.0

    def mean_size(self, matrix: Floats, sigmas: Floats, gains: Floats, gain: float = 1.0) -> float:
        """The mean size of the test reads, with `gain` in force. The rest is for a gain of 1."""
        rows = gain * matrix[:: -(-len(matrix) // _TEST_ROWS)]
        outputs = self.sense(rows, np.ones(len(rows)), gain * sigmas, gains)
        return float(np.abs(outputs).clip(max=TEST_RANGE).mean())

    def restoring_gain(self, matrix: Floats, sigmas: Floats, gains: Floats) -> float:
        """The gain that makes the reads as large as they were. Iterating removes the ADC's bias."""
        gain, target = 1.0, self.size_when_new
        for _ in range(_ADJUSTMENTS):
            if target and (size := self.mean_size(matrix, sigmas, gains, gain)):
                gain *= target / size
        return gain
