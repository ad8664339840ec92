"""Summary statistics of a tile's weights, which let diagnosis work without a digital copy."""

import math
from dataclasses import dataclass

import numpy as np

from ecc.arrays import Floats, Integers

#: The sizes that the histograms count, in full-scale weights.
SIZES = np.linspace(0, 1, 61)


@dataclass(frozen=True)
class Sketch:
    """Summary statistics of a tile's weights, whose size grows only with rows + columns."""

    #: The share of the weights at each of `SIZES`: for the data columns, and for the parity ones.
    histograms: Floats
    #: The RMS weight of each row and of each column, against which a dead one shows.
    row_sizes: Floats
    column_sizes: Floats
    #: Each column's largest weight and its row, which could otherwise pass for a stuck device.
    peak_rows: Integers
    peaks: Floats

    @classmethod
    def of(cls, weights: Floats, k: int) -> Sketch:
        """Return the sketch of `weights`, a rows × n matrix whose first `k` columns are data."""
        sizes = np.abs(weights)
        columns = np.arange(weights.shape[1])
        peak_rows = sizes.argmax(axis=0)
        bins = np.rint(sizes.clip(max=1) * (len(SIZES) - 1)).astype(np.int16)
        bins[peak_rows, columns] = len(SIZES)
        groups = np.split(bins, [k], 1)
        by_group = [np.bincount(group.ravel(), minlength=len(SIZES) + 1)[:-1] for group in groups]
        counts = np.array(by_group) + 1e-9
        sizes *= sizes
        lines = np.sqrt(sizes.mean(axis=1)), np.sqrt(sizes.mean(axis=0))
        shares = counts / counts.sum(axis=1, keepdims=True)
        return cls(shares, *lines, peak_rows, weights[peak_rows, columns])

    def bits(self, number_bits: int) -> int:
        """The bits of memory that the sketch takes, with `number_bits` for each stored number."""
        numbers = self.histograms.size + len(self.row_sizes) + 2 * len(self.peaks)
        return number_bits * numbers + len(self.peaks) * math.ceil(math.log2(len(self.row_sizes)))
