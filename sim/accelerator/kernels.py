"""Compiled kernels for the digital steps of a read, each one pass over a block of words.

A kernel can serve several tiles at once. Its tables then have a row for each tile, and its words
are interleaved: word i belongs to tile i modulo their number. `driven` is the DAC's output u.
"""

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.jit import vector_kernel


@vector_kernel
def restore_parity(words: Floats, gains: Floats, offsets: Floats, driven: Floats) -> None:
    """Multiply each word's parity outputs by `gains` and subtract the baseline, in place.

    The gains undo the scaling that made the parity weights fit the devices. `offsets` is the
    baseline for an input of 1 on each row, as tiles × r × rows.
    """
    k = words.shape[1] - gains.shape[1]
    for tile in range(len(gains)):
        for read in range(tile, len(words), len(gains)):
            for check in range(gains.shape[1]):
                expected = words.dtype.type(0)
                for row in range(offsets.shape[2]):
                    expected += offsets[tile, check, row] * driven[read, row]
                words[read, k + check] = words[read, k + check] * gains[tile, check] - expected


@vector_kernel
def add_weighted_squares(driven: Floats, weights: Floats, totals: Floats) -> None:
    """Add Σ weightsᵢ·uᵢ² to each read's entry in `totals`, where u is its input in `driven`."""
    for read in range(len(driven)):
        total = 0.0
        for row in range(len(weights)):
            total += weights[row] * driven[read, row] * driven[read, row]
        totals[read] += total


@vector_kernel
def screen(
    words: Floats, driven: Floats, checks: Floats, fixed: Floats, by_row: Floats, failed: Integers
) -> int:
    """Run a quick syndrome test on each tile's words. Return the number of tiles that fail it.

    A word passes if ‖checks·word‖² < fixed + Σ by_rowᵢ·uᵢ², where u is its input in `driven`. A
    tile fails if any of its words does, and its index is written to `failed`.
    """
    count = 0
    for tile in range(len(fixed)):
        for read in range(tile, len(words), len(fixed)):
            room = fixed[tile]
            for row in range(by_row.shape[1]):
                room += by_row[tile, row] * driven[read, row] * driven[read, row]
            for check in range(checks.shape[1]):
                syndrome = 0.0
                for column in range(words.shape[1]):
                    syndrome += checks[tile, check, column] * words[read, column]
                room -= syndrome * syndrome
            if not room > 0:  # NaN fails too.
                failed[count] = tile
                count += 1
                break
    return count


@vector_kernel
def recompute(words: Floats, named: Integers, driven: Floats, columns: Floats) -> None:
    """Recompute digitally, in `words`, each data output that the decoder has located in `named`.

    `columns` is the digital copy of the weights, as k × rows.
    """
    for read in range(len(words)):
        for slot in range(named.shape[1]):
            column = named[read, slot]
            if 0 <= column < len(columns):
                total = 0.0
                for row in range(columns.shape[1]):
                    total += columns[column, row] * driven[read, row]
                words[read, column] = total


@vector_kernel
def accumulate(
    values: Floats, firsts: Integers, words: Floats, scales: Floats, overwrite: bool
) -> None:
    """Scale each tile's data outputs to the user's units, and add them to `values`.

    `firsts` has each tile's first column in `values`. With `overwrite`, the outputs replace what is
    there.
    """
    for tile in range(len(firsts)):
        first = firsts[tile]
        for read in range(len(values)):
            word = read * len(firsts) + tile
            for column in range(scales.shape[1]):
                # An unsigned index spares numba a test for a negative one, which blocks SIMD.
                place = np.uint64(first + column)
                if overwrite:
                    values[read, place] = scales[tile, column] * words[word, column]
                else:
                    values[read, place] += scales[tile, column] * words[word, column]


@vector_kernel
def subtract_cells(words: Floats, driven: Floats, places: Integers, errors: Floats) -> None:
    """Apply digital corrections: subtract each faulty cell's error × input from its output.

    `words` is changed in place. `places` holds the row and the column position of each cell.
    """
    for read in range(len(words)):
        for cell in range(len(errors)):
            words[read, places[cell, 1]] -= errors[cell] * driven[read, places[cell, 0]]


@vector_kernel
def squared_errors(values: Floats, exact: Floats) -> Floats:
    """Return Σ (value − exact)² and Σ exact² for each read, as a 2 × reads array of float64."""
    sums = np.empty((2, len(values)))
    for read in range(len(values)):
        error = signal = 0.0
        for column in range(values.shape[1]):
            wanted = np.float64(exact[read, column])
            error += (values[read, column] - wanted) ** 2
            signal += wanted**2
        sums[0, read], sums[1, read] = error, signal
    return sums


@vector_kernel
def worst_errors(values: Floats, exact: Floats) -> Floats:
    """Return the largest |value − exact| of each read, or NaN if the read holds one."""
    worst = np.empty(len(values), np.int32)
    for read in range(len(values)):
        # Without its sign bit a float orders as an integer does, with NaN above infinity, and an
        # integer maximum vectorises where a float's does not.
        largest = np.int32(0)
        for column in range(values.shape[1]):
            error = np.float32(values[read, column] - exact[read, column])
            size = np.int32(error.view(np.int32) & 0x7FFF_FFFF)
            largest = size if size > largest else largest
        worst[read] = largest
    return worst.view(np.float32)


@vector_kernel
def raise_peaks(peaks: Floats, currents: Floats) -> None:
    """Update `peaks`, each column's largest absolute output so far, with the new `currents`."""
    for read in range(len(currents)):
        for column in range(len(peaks)):
            size = abs(currents[read, column])
            peaks[column] = size if size > peaks[column] else peaks[column]
