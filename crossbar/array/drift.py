"""Compensation for drift: a gain for the columns of each age, found from test reads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crossbar.array.row_reads import TEST_RANGE, RowReader
from crossbar.config import CrossbarConfig
from crossbar.devices.mapping import DEVICES_PER_CELL, CheckedMapping
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed

# Test reads: the most rows that they drive, and how often the gain is set.
_TEST_ROWS, _ADJUSTMENTS = 256, 3
# Noise would pass for a part of the weights' size, so reads are averaged until it is this small.
_QUIET, _MOST_REPEATS = 0.03, 1024


class DriftGauge(RowReader):
    """Finds the gains that undo drift, from test reads that drive one row at a time.

    They pass through the noise, and through the ADC with its range set to a single weight. So a
    short counts for little more than a healthy weight does. Each method takes the array's weights,
    its read noise and the gains on its ε, all as they are with no gain against drift.
    """

    def __init__(
        self, config: CrossbarConfig, mapping: CheckedMapping, columns: int, seed: Seed
    ) -> None:
        super().__init__(config, columns, seed, Purpose.TEST_READS)
        self.gains, self._sizes_when_new = np.ones(columns), np.zeros(columns)
        #: Columns of one age share a number, and a gain. Those of the first programming have 0.
        self._cohorts = np.zeros(columns, np.int64)
        read_variance = DEVICES_PER_CELL * (mapping.gain * config.read_noise) ** 2
        variance = read_variance + config.noise.variance
        self._repeats = min(max(1, math.ceil(variance / _QUIET**2)), _MOST_REPEATS)

    @property
    def gain(self) -> float:
        """The gain of the oldest columns."""
        return float(self.gains[self._cohorts.argmin()])

    def reset(self) -> None:
        """Take every gain back to 1, for an array that is written anew."""
        self.gains[:], self._cohorts[:] = 1.0, 0

    def set_apart(self, column: int) -> None:
        """Give a column a gain of its own, from 1 on."""
        self.gains[column], self._cohorts[column] = 1.0, self._cohorts.max() + 1

    def note_as_new(self, columns: Any, matrix: Floats, sigmas: Floats, gains: Floats) -> None:
        """Keep the size of these columns' reads, as that to restore."""
        self.reads = 0
        self._sizes_when_new[columns] = self._sizes(matrix, sigmas, gains, 1.0)[columns]

    def restoring_gains(self, matrix: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """The gains that make the reads as large as they were. Iterating removes the ADC's bias."""
        # The noise is the same each time, so that the gains go by the age and not by its steps.
        self.reads, found = self._repeats * len(_tested(matrix)), np.ones(len(self.gains))
        wanted = np.bincount(self._cohorts, self._sizes_when_new)
        for _ in range(_ADJUSTMENTS):
            sizes = np.bincount(self._cohorts, self._sizes(matrix, sigmas, gains, found))
            ratios = np.divide(wanted, sizes, np.ones(len(sizes)), where=wanted * sizes > 0)
            found *= ratios[self._cohorts]
        return found

    def history(self) -> dict[str, Any]:
        return {"gains": self.gains, "sizes": self._sizes_when_new, "cohorts": self._cohorts}

    def resume(self, history: Mapping[str, Any]) -> None:
        self.gains[:], self._cohorts[:] = history["gains"], history.get("cohorts", 0)
        self._sizes_when_new[:] = history.get("sizes", self._sizes_when_new)

    def _sizes(self, matrix: Floats, sigmas: Floats, gains: Floats, gain: Any) -> Floats:
        """The mean size of each column's test reads, with `gain` in force."""
        rows = gain * _tested(matrix)
        ones, total = np.ones(len(rows)), np.zeros(rows.shape)
        for _ in range(self._repeats):
            total += self.sense(rows.copy(), ones, gain * _tested(sigmas), gains)
        sizes: Floats = np.abs(total / self._repeats).clip(max=TEST_RANGE).mean(axis=0)
        return sizes


def _tested(matrix: Floats) -> Floats:
    return matrix[:: -(-len(matrix) // _TEST_ROWS)]
