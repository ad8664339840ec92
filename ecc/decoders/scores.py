"""The rule that D₁ and the statistical decoder share: name the largest score, if it exceeds θ."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, unit_columns
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.decoders.syndromes import in_groups, is_one_word, padded, syndrome_of_one
from ecc.jit import vector_kernel

_NO_SIGN = 0x7FFF_FFFF_FFFF_FFFF
_INFINITY = 0x7FF0_0000_0000_0000


class ScoreDecoder(Decoder):
    """A decoder that names the column with the largest score, if that exceeds `theta`.

    It forms s = H·yᵀ and the scores ξⱼ = ⟨s, ĥⱼ⟩, where ĥⱼ is column j at unit length.

    - `code`: the code to decode.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `H`: the code's parity checks, in the basis in which the scores are formed.
    - `theta`: the threshold θ on the largest |ξⱼ|.
    - `tight`: whether θ has no slack, so that `rounding_margin` must be added to it.
    """

    def __init__(
        self, code: Code, delta: ArrayLike, H: Floats, theta: float, *, tight: bool = False
    ) -> None:
        super().__init__(code, delta)
        self._H = H
        self._theta = theta
        self._margins = [1 + rounding_margin(t) if tight else 1.0 for t in (np.float64, np.float32)]
        self._tables = padded(np.array([H, unit_columns(H)]))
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
        """The score ξⱼ of every column, for each of `words`: (..., n) → (..., n)."""
        return self._checked(words) @ self._H.T @ unit_columns(self._H)

    def locate(self, words: ArrayLike) -> Any:
        if is_one_word(words, self.code.n):
            theta = self._theta * self._margins[words.itemsize == 4]
            return _locate_one(words, self._tables, theta)
        return super().locate(words)

    def _decode(self, words: Floats) -> Integers:
        named = np.empty((len(words), 1), np.int64)
        theta = self._theta * self._margins[words.itemsize == 4]
        H, units = self._halves
        partial = np.empty(self.code.n)
        sizes = np.empty(self.code.n, np.int64)
        for group, syndromes in in_groups(words, H):
            _name(syndromes, units, theta, partial, sizes, named[group])
        return named


@vector_kernel
def _name(
    syndromes: Floats,
    units: Floats,
    theta: float,
    partial: Floats,
    sizes: Integers,
    named: Integers,
) -> None:
    """Turn syndromes into verdicts. `partial` and `sizes` are scratch arrays of length n."""
    last = len(units) - 3
    n = len(sizes)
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
    named = np.empty((1, 1), np.int64)
    scratch = np.empty((2, len(word)))
    syndrome = syndrome_of_one(word, tables[0])
    _name(syndrome, tables[1], theta, scratch[0], scratch[1].view(np.int64), named)
    return int(named[0, 0])
