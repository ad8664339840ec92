"""The rule that D₁ and the statistical decoder share: name the largest score, if it exceeds θ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, unit_columns
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.jit import vector_kernel

_FLOAT64 = np.dtype(np.float64)


class ScoreDecoder(Decoder):
    """Forms s = H·yᵀ and the scores ξⱼ = ⟨s, ĥⱼ⟩, where ĥⱼ is column j at unit length."""

    def __init__(
        self, code: Code, delta: ArrayLike, H: Floats, theta: float, *, tight: bool = False
    ) -> None:
        super().__init__(code, delta)
        self._H, self._theta = H, theta
        self._margins = [1 + tight * rounding_margin(dtype) for dtype in (np.float64, np.float32)]
        # The kernel takes three rows a pass, so that r = 3 reads each word only once.
        padded = np.vstack([H, np.zeros((-len(H) % 3, code.n))])
        self._tables = np.ascontiguousarray([padded, unit_columns(padded)])

    @property
    def theta(self) -> float:
        """The threshold on the largest |ξⱼ|."""
        return self._theta

    @property
    def syndrome_matrix(self) -> Floats:
        return self._H

    @property
    def operations(self) -> int:
        return 2 * int(np.count_nonzero(self._H)) + self.code.n

    def scores(self, words: ArrayLike) -> Floats:
        """(..., n) → (..., n): each ξⱼ."""
        return self._checked(words) @ self._H.T @ unit_columns(self._H)

    def locate(self, words: ArrayLike) -> Any:
        # For one word, the general checks would cost several times the decoding.
        if type(words) is np.ndarray and words.dtype is _FLOAT64 and words.shape == (self.code.n,):
            return _locate_one(words, self._tables, self._theta * self._margins[0])
        return super().locate(words)

    def _decode(self, words: Floats) -> Integers:
        named = np.empty((len(words), 1), np.int64)
        _locate(words, self._tables, self._theta * self._margins[words.itemsize == 4], named)
        return named


@vector_kernel
def _largest_score(syndrome: Floats, tables: Floats, theta: float, scores: Floats) -> int:
    rows, n = tables.shape[1:]
    for row in range(0, rows, 3):
        a, b, c = syndrome[row], syndrome[row + 1], syndrome[row + 2]
        for j in range(n):
            partial = a * tables[1, row, j] + b * tables[1, row + 1, j] + c * tables[1, row + 2, j]
            scores[j] = partial + scores[j] if row else partial
    # Without its sign bit a float orders as an integer does, with NaN above infinity, and an
    # integer maximum vectorises where a float's does not.
    bits, magnitude = scores.view(np.int64), 0x7FFF_FFFF_FFFF_FFFF
    largest = 0
    for j in range(n):
        largest = max(largest, bits[j] & magnitude)
    if largest >= 0x7FF0_0000_0000_0000:
        return FLAGGED
    column = n
    for j in range(n):
        column = min(column, j if bits[j] & magnitude == largest else n)
    return column if abs(scores[column]) > theta else CLEAN


@vector_kernel
def _locate(words: Floats, tables: Floats, theta: float, named: Integers) -> None:
    """tables[0] is H and tables[1] has its columns at unit length. Sums run in float64."""
    rows, n = tables.shape[1:]
    syndrome, scores = np.empty(rows), np.zeros(n)
    for word in range(len(words)):
        squared_length = 0.0
        for row in range(0, rows, 3):
            a = b = c = 0.0
            for j in range(n):
                a += tables[0, row, j] * words[word, j]
                b += tables[0, row + 1, j] * words[word, j]
                c += tables[0, row + 2, j] * words[word, j]
            syndrome[row], syndrome[row + 1], syndrome[row + 2] = a, b, c
            squared_length += a * a + b * b + c * c
        # No score exceeds ‖s‖₂, so most words need no scan. NaN fails this test.
        if squared_length < theta * theta:
            named[word, 0] = CLEAN
        else:
            named[word, 0] = _largest_score(syndrome, tables, theta, scores)


@vector_kernel
def _locate_one(word: Floats, tables: Floats, theta: float) -> int:
    batch, named = np.empty((1, len(word))), np.empty((1, 1), np.int64)
    for j in range(len(word)):
        batch[0, j] = word[j]
    _locate(batch, tables, theta, named)
    return int(named[0, 0])
