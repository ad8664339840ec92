"""Compensation for drift: a gain for the columns of each age, found from test reads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crossbar.array.row_reads import RowReader
from crossbar.config import CrossbarConfig
from crossbar.jit import Floats
from crossbar.streams import Purpose, Seed

_TEST_ROWS = 256
# How often the gain is measured and adjusted.
_ADJUSTMENTS = 3
# Noise would inflate the measured magnitudes, so reads are averaged until its σ is this small.
_QUIET = 0.03
_MOST_REPEATS = 1024


class DriftGauge(RowReader):
    """Finds the gains that undo drift, from test reads that drive one row at a time.

    The reads are noisy, and the ADC's range is set to a single weight, so a short counts for little
    more than a healthy weight does. The methods take the array's analog `matrix`, the `sigmas`
    of its read noise and the `gains` on its column noise, all before drift compensation.
    `read_variance` is the most that a weight's read noise has.
    """

    def __init__(
        self,
        config: CrossbarConfig,
        read_variance: float,
        offset: float,
        columns: int,
        seed: Seed,
    ) -> None:
        super().__init__(config, columns, seed, Purpose.TEST_READS, offset)
        self.gains = np.ones(columns)
        self._sizes_when_new = np.zeros(columns)
        #: Columns of one age share a number, and a gain. Those of the first programming have 0.
        self._cohorts = np.zeros(columns, np.int64)
        variance = read_variance + config.noise.variance
        variance += self._adc_errors.noise_variance(self.adc.step)
        self._repeats = min(max(1, math.ceil(variance / _QUIET**2)), _MOST_REPEATS)

    @property
    def gain(self) -> float:
        """The gain of the oldest columns."""
        return float(self.gains[self._cohorts.argmin()])

    def reset(self) -> None:
        """Reset every gain to 1, for an array that is refreshed."""
        self.gains[:] = 1.0
        self._cohorts[:] = 0

    def set_apart(self, column: int) -> None:
        """Give a column a gain of its own, which starts at 1."""
        self.gains[column] = 1.0
        self._cohorts[column] = self._cohorts.max() + 1

    def note_as_new(self, columns: Any, matrix: Floats, sigmas: Floats, gains: Floats) -> None:
        """Measure these columns' mean magnitude, which compensation will later restore."""
        self.reads = 0
        self._sizes_when_new[columns] = self._sizes(matrix, sigmas, gains, 1.0)[columns]

    def restoring_gains(self, matrix: Floats, sigmas: Floats, gains: Floats) -> Floats:
        """The gains that make the reads as large as they were. Iterating removes the ADC's bias."""
        # Each call draws the same noise, so the gains do not depend on the ages visited before.
        self.reads = self._repeats * len(_tested(matrix))
        restoring = np.ones(len(self.gains))
        wanted = np.bincount(self._cohorts, self._sizes_when_new)
        for _ in range(_ADJUSTMENTS):
            sizes = np.bincount(self._cohorts, self._sizes(matrix, sigmas, gains, restoring))
            ratios = np.divide(wanted, sizes, np.ones(len(sizes)), where=wanted * sizes > 0)
            restoring *= ratios[self._cohorts]
        return restoring

    def history(self) -> dict[str, Any]:
        return {"gains": self.gains, "sizes": self._sizes_when_new, "cohorts": self._cohorts}

    def resume(self, history: Mapping[str, Any]) -> None:
        self.gains[:] = history["gains"]
        self._cohorts[:] = history.get("cohorts", 0)
        self._sizes_when_new[:] = history.get("sizes", self._sizes_when_new)

    def _sizes(self, matrix: Floats, sigmas: Floats, gains: Floats, gain: Any) -> Floats:
        """The mean size of each column's test reads, with `gain` in force."""
        rows = gain * _tested(matrix)
        ones = np.ones(len(rows))
        total = np.zeros(rows.shape)
        for _ in range(self._repeats):
            total += self.sense(rows.copy(), ones, gain * _tested(sigmas), gains)
        sizes: Floats = np.abs(total / self._repeats).clip(max=self._range).mean(axis=0)
        return sizes


def _tested(matrix: Floats) -> Floats:
    return matrix[:: -(-len(matrix) // _TEST_ROWS)]
