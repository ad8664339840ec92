"""The base of the decoders of sparse codes, which test each row of the syndrome separately."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin

_BLOCK = 2048


class RowDecoder(Decoder):
    """The base of decoders that work from marked rows. Row i is marked when |sᵢ| > Σ δₗ|Hᵢₗ|."""

    def __init__(self, code: Code, delta: ArrayLike) -> None:
        super().__init__(code, delta)
        sizes = np.abs(code.H)
        self.row_bounds = sizes @ self.delta
        self._support = sizes > 0
        #: The size of outlier in column j that surely marks row i, if that row has no other
        #: outlier.
        self._sure_to_mark = np.divide(
            2 * self.row_bounds[:, None], sizes, out=np.full(sizes.shape, np.inf), where=sizes > 0
        )

    @abstractmethod
    def _name(self, syndromes: Floats, marked: NDArray[np.bool_]) -> Integers:
        """The verdicts, in the form of `locate_all`, on words with at least one marked row."""

    @property
    def operations(self) -> int:
        return int(self._support.sum()) + len(self._support)

    def _decode(self, words: Floats) -> Integers:
        named = np.full((len(words), max(self.corrects, 1)), CLEAN)
        bounds = self.row_bounds * (1 + rounding_margin(words.dtype))
        for start in range(0, len(words), _BLOCK):
            with np.errstate(invalid="ignore", over="ignore"):
                syndromes = words[start : start + _BLOCK] @ self.code.H.T
            finite = np.isfinite(syndromes).all(axis=1)
            marked = np.abs(syndromes) > bounds
            suspects = np.flatnonzero(finite & marked.any(axis=1))
            named[start + suspects] = self._name(syndromes[suspects], marked[suspects])
            named[start + np.flatnonzero(~finite), 0] = FLAGGED
        return named
