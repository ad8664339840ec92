"""The digital steps of a read, each a pass over a block that is still in cache."""

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.jit import vector_kernel


@vector_kernel
def restore_parity(words: Floats, gains: Floats, driven: Floats, offsets: Floats) -> None:
    """Scale the parity columns back up by their gains, and take off the baseline, if any."""
    k = words.shape[1] - len(gains)
    for read in range(len(words)):
        for check in range(len(gains)):
            expected = words.dtype.type(0)
            for row in range(offsets.shape[1]):
                expected += offsets[check, row] * driven[read, row]
            words[read, k + check] = words[read, k + check] * gains[check] - expected


@vector_kernel
def weighted_squares(driven: Floats, weights: Floats) -> Floats:
    """Σ weightsᵢ·uᵢ² for each read."""
    totals = np.empty(len(driven))
    for read in range(len(driven)):
        total = 0.0
        for row in range(len(weights)):
            total += weights[row] * driven[read, row] * driven[read, row]
        totals[read] = total
    return totals


@vector_kernel
def recompute(words: Floats, named: Integers, driven: Floats, columns: Floats) -> None:
    """Replace each named data column by its digital product. `columns` is k × rows."""
    for read in range(len(words)):
        for slot in range(named.shape[1]):
            column = named[read, slot]
            if 0 <= column < len(columns):
                total = 0.0
                for row in range(columns.shape[1]):
                    total += columns[column, row] * driven[read, row]
                words[read, column] = total


@vector_kernel
def accumulate(values: Floats, first: int, words: Floats, scales: Floats, overwrite: bool) -> None:
    """Add a tile's data columns to `values`, from column `first` on, in the user's units."""
    for read in range(len(words)):
        for column in range(len(scales)):
            # An unsigned index spares numba the test for a negative one, which blocks vectorising.
            place = np.uint64(first + column)
            if overwrite:
                values[read, place] = scales[column] * words[read, column]
            else:
                values[read, place] += scales[column] * words[read, column]


@vector_kernel
def subtract_cells(words: Floats, driven: Floats, places: Integers, errors: Floats) -> None:
    """`places` holds the row and the position of each error."""
    for read in range(len(words)):
        for cell in range(len(errors)):
            words[read, places[cell, 1]] -= errors[cell] * driven[read, places[cell, 0]]


@vector_kernel
def raise_peaks(peaks: Floats, currents: Floats) -> None:
    """What a peak detector on each column does."""
    for read in range(len(currents)):
        for column in range(len(peaks)):
            size = abs(currents[read, column])
            peaks[column] = size if size > peaks[column] else peaks[column]
