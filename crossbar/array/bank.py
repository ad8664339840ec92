"""Several arrays of one shape, sensed together.

For a few inputs, as in generating text, calling each array costs far more than its arithmetic. A
bank gives the very outputs that its arrays would give one by one, in a few calls for all of them.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossbar.array.crossbar import Crossbar
from crossbar.jit import Floats
from crossbar.periphery.converters import Drive
from crossbar.periphery.noise import Term, noise_left

#: The noise of this many reads is drawn at once.
READS_AHEAD = 32


class Bank:
    """Arrays that are read in one call.

    The arrays have the same settings, and no transients.

    The rows of a batch go to the arrays in turn: all arrays' first read, then all their second.
    """

    def __init__(self, arrays: Sequence[Crossbar], dtype: DTypeLike) -> None:
        self._arrays = arrays
        self._dtype = np.dtype(dtype)
        self._matrices = [array.truth.analog_matrix(dtype) for array in arrays]
        #: For each array with open devices, by its index: the read noise that is left.
        self._noise_shares = {
            place: shares
            for place, array in enumerate(arrays)
            if (shares := array.truth.noise_shares()) is not None
        }
        self._adcs = [array.adc for array in arrays]
        ranges = [np.broadcast_to(array.adc.full_scale, array.columns) for array in arrays]
        self._adc = arrays[0].adc.with_range(np.array(ranges))
        self._noise: list[Term] = []
        #: How many of the reads in `_noise` are used up, and each array's read count after them.
        self._used = READS_AHEAD
        self._expected = [array.reads for array in arrays]

    @property
    def is_current(self) -> bool:
        """Whether no array has changed since the bank was built."""
        # Whatever changes an array's noise or weights also gives it a new matrix.
        for array, matrix, adc in zip(self._arrays, self._matrices, self._adcs, strict=True):
            if array.truth.analog_matrix(self._dtype) is not matrix or array.adc is not adc:
                return False
        return True

    def sense(self, drive: Drive) -> tuple[Floats, NDArray[np.bool_]]:
        """As `Crossbar.sense`, for at most `READS_AHEAD` reads of each array."""
        count = len(self._arrays)
        rows, columns = self._matrices[0].shape
        inputs = drive.values.reshape(-1, count, rows).swapaxes(0, 1)
        products = np.empty((count, inputs.shape[1], columns), self._dtype)
        for vectors, matrix, out in zip(inputs, self._matrices, products, strict=True):
            vectors.dot(matrix, out)
        outputs = np.ascontiguousarray(products.swapaxes(0, 1)).reshape(-1, columns)
        for term in self._next_noise(inputs.shape[1]):
            if term.grows and self._noise_shares:
                term = term.times(self._noise_left(drive, outputs.shape))
            term.add_to(outputs, drive)
        return outputs, self._adc.convert(outputs)

    def _noise_left(self, drive: Drive, shape: tuple[int, ...]) -> Floats:
        factors = np.ones(shape)
        for place, shares in self._noise_shares.items():
            reads = slice(place, None, len(self._arrays))
            factors[reads] = noise_left(drive[reads], shares)
        return factors

    def _next_noise(self, reads: int) -> list[Term]:
        arrays = self._arrays
        firsts = [array.reads for array in arrays]
        if firsts != self._expected or self._used + reads > READS_AHEAD:
            drawn = zip(*(array.noise(array.reads, READS_AHEAD) for array in arrays), strict=True)
            self._noise = list(map(self._joined, drawn))
            self._used = 0
        rows = slice(self._used * len(arrays), (self._used + reads) * len(arrays))
        self._used += reads
        self._expected = [first + reads for first in firsts]
        for array in arrays:
            array.reads += reads
        return [Term(term.samples[rows], term.sizes, term.grows) for term in self._noise]

    def _joined(self, terms: Sequence[Term]) -> Term:
        samples, sizes, grows = zip(*terms, strict=True)
        in_turn = np.concatenate(samples, axis=1).reshape(-1, self._arrays[0].columns)
        return Term(in_turn, np.concatenate(sizes, dtype=self._dtype), grows[0])
