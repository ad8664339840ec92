"""The rule that D₁ and the statistical decoder share: name the largest score, if it exceeds θ."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, unit_columns
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.jit import vector_kernel

_FLOAT64 = np.dtype(np.float64)
_GROUP = 2048
_NO_SIGN, _INFINITY = 0x7FFF_FFFF_FFFF_FFFF, 0x7FF0_0000_0000_0000


class ScoreDecoder(Decoder):
    """A decoder that names the column with the largest score, if that exceeds `theta`.

    It forms s = H·yᵀ and the scores ξⱼ = ⟨s, ĥⱼ⟩, where ĥⱼ is column j at unit length.
    """

    def __init__(
        self, code: Code, delta: ArrayLike, H: Floats, theta: float, *, tight: bool = False
    ) -> None:
        super().__init__(code, delta)
        self._H, self._theta = H, theta
        self._margins = [1 + rounding_margin(t) if tight else 1.0 for t in (np.float64, np.float32)]
        self._tables = _tables(H)
        self._halves = tuple(self._tables)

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
        """The score ξⱼ of every column: (..., n) → (..., n)."""
        return self._checked(words) @ self._H.T @ unit_columns(self._H)

    def locate(self, words: ArrayLike) -> Any:
        # For one word, the general checks would cost several times the decoding.
        if type(words) is np.ndarray and words.dtype is _FLOAT64 and words.shape == (self.code.n,):
            return _locate_one(words, self._tables, self._theta * self._margins[0])
        return super().locate(words)

    def _decode(self, words: Floats) -> Integers:
        named = np.empty((len(words), 1), np.int64)
        theta, (H, units) = self._theta * self._margins[words.itemsize == 4], self._halves
        syndromes, scratch = np.empty((min(_GROUP, len(words)), len(H))), np.empty((2, self.code.n))
        for start in range(0, len(words), _GROUP):
            _syndromes(words[start : start + _GROUP], H, syndromes)
            _name(
                syndromes,
                units,
                theta,
                scratch[0],
                scratch[1].view(np.int64),
                named[start : start + _GROUP],
            )
        return named


def _tables(H: Floats) -> Floats:
    """H, and H with unit columns, padded to threes of rows that each start on a cache line.

    The kernel takes three rows a pass, so at r = 3 it reads a word only once.
    """
    rows, n = H.shape
    shape = (2, rows + -rows % 3, n + -n % 8)
    memory = np.zeros(math.prod(shape) + 8)
    tables = memory[-memory.ctypes.data // 8 % 8 :][: math.prod(shape)].reshape(shape)
    tables[:, :rows, :n] = H, unit_columns(H)
    return tables


@vector_kernel
def _syndromes(words: Floats, H: Floats, out: Floats) -> None:
    """Four words by three rows at a time, so each entry is loaded once for several products."""
    # The four lie a quarter of the batch apart: neighbours would defeat the CPU's prefetching.
    apart, last = (len(words) + 3) // 4, len(words) - 1
    for w in range(apart):
        x = w + apart if w + apart < last else last
        y = x + apart if x + apart < last else last
        z = y + apart if y + apart < last else last
        for row in range(0, len(H), 3):
            wa = wb = wc = xa = xb = xc = ya = yb = yc = za = zb = zc = 0.0  # Always float64.
            for j in range(words.shape[1]):
                a, b, c = H[row, j], H[row + 1, j], H[row + 2, j]
                wa, wb, wc = wa + a * words[w, j], wb + b * words[w, j], wc + c * words[w, j]
                xa, xb, xc = xa + a * words[x, j], xb + b * words[x, j], xc + c * words[x, j]
                ya, yb, yc = ya + a * words[y, j], yb + b * words[y, j], yc + c * words[y, j]
                za, zb, zc = za + a * words[z, j], zb + b * words[z, j], zc + c * words[z, j]
            out[w, row], out[w, row + 1], out[w, row + 2] = wa, wb, wc
            out[x, row], out[x, row + 1], out[x, row + 2] = xa, xb, xc
            out[y, row], out[y, row + 1], out[y, row + 2] = ya, yb, yc
            out[z, row], out[z, row + 1], out[z, row + 2] = za, zb, zc


@vector_kernel
def _name(
    syndromes: Floats,
    units: Floats,
    theta: float,
    partial: Floats,
    sizes: Integers,
    named: Integers,
) -> None:
    """Turn syndromes into verdicts. `partial` and `sizes` are room for n numbers."""
    last, n = len(units) - 3, len(sizes)
    for word in range(len(named)):
        squared_length = 0.0
        for row in range(len(units)):
            squared_length += syndromes[word, row] ** 2
        # No score exceeds ‖s‖₂, so most words need no scan. NaN fails this test.
        if squared_length < theta * theta:
            named[word, 0] = CLEAN
            continue
        for row in range(last):
            factor = syndromes[word, row]
            for j in range(n):
                partial[j] = factor * units[row, j] + (partial[j] if row else 0.0)
        a, b, c = syndromes[word, last], syndromes[word, last + 1], syndromes[word, last + 2]
        # Without its sign bit a float orders as an integer does, with NaN above infinity, and an
        # integer maximum vectorises where a float's does not.
        largest, column = 0, n
        for j in range(n):
            score = a * units[last, j] + b * units[last + 1, j] + c * units[last + 2, j]
            size = int(np.float64(score + partial[j] if last else score).view(np.int64) & _NO_SIGN)
            sizes[j], largest = size, size if size > largest else largest
        for j in range(n):
            place = j if sizes[j] == largest else n
            column = place if place < column else column
        if largest >= _INFINITY:
            named[word, 0] = FLAGGED
        else:
            named[word, 0] = column if np.int64(largest).view(np.float64) > theta else CLEAN


@vector_kernel
def _locate_one(word: Floats, tables: Floats, theta: float) -> int:
    batch, named = np.empty((1, len(word))), np.empty((1, 1), np.int64)
    for j in range(len(word)):
        batch[0, j] = word[j]
    syndromes = np.empty((1, tables.shape[1]))
    _syndromes(batch, tables[0], syndromes)
    _name(syndromes, tables[1], theta, batch[0], np.empty(len(word), np.int64), named)
    return int(named[0, 0])
