"""The pairwise decoder, which reaches Γ₂ at nearly the speed of D₁. This project's own.

docs/internals/proof.md proves its guarantee, and that its short cuts keep it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, unit_columns
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.decoders.pair_table import pair_table
from ecc.decoders.syndromes import in_groups, is_one_word, padded, syndrome_of_one
from ecc.jit import inlined, vector_kernel

#: The value above which a test rules a column out, keyed by the item size of the word's dtype.
_LIMITS = {np.dtype(kind).itemsize: 1 + rounding_margin(kind) for kind in (np.float32, np.float64)}
# A bound on a test's rounding error, relative to the syndrome's size. It matters beyond 2¹⁷·δ.
_ROUNDING = 2.0**-48
# The lowest bits of a score are replaced by its column, so that one integer maximum finds both.
_COLUMN_MASK = 2**12 - 1
_SCORE_MASK = 2**63 - 1 - _COLUMN_MASK
# numba takes about 100 ns for each array argument, so three small tables are stacked in one array.
_CHECKS, _DIRECTIONS, _SCORES_NEEDED = range(3)


class PairwiseDecoder(Decoder):
    """A decoder for one outlier whose Δ is Γ₂·δ, the least that any decoder can guarantee.

    For each two columns i and j it keeps a test vector vᵢⱼ, such that |⟨vᵢⱼ, s⟩| ≤ 1 for every
    syndrome s that noise and an outlier in column j can give. A larger value therefore rules j out.
    The decoder names column i if the tests of i rule out every other column. It tries the column
    with the best score first, and then the columns that the first could not rule out.

    The test vectors take n²·r numbers. More than 2²⁴, as beyond n = 2,364 at r = 3, raise
    `TooLargeError` at once.

    - `code`: the code to decode. The verdicts do not depend on the basis of its H.
    - `delta`: the bound δ on the noise, as one number or one for each column.

    >>> import ecc
    >>> decoder = PairwiseDecoder(ecc.construction1(n=129), delta=1.0)
    >>> round(decoder.guarantee, 2)
    679.81
    >>> decoder.locate(680 * np.eye(129)[40])
    40
    """

    def __init__(self, code: Code, delta: ArrayLike = 1.0) -> None:
        super().__init__(code, delta)
        table = pair_table(code, self.delta)
        self.guarantee = table.guarantee
        self._vectors = padded(table.vectors)
        #: The test vectors, and the syndrome length below which a word is clean.
        self.table = table._replace(vectors=self._vectors[:, : code.r, : code.n])
        scores_needed = np.broadcast_to(table.scores_needed, table.H.shape)
        self._by_column = padded(np.array([table.H, unit_columns(table.H), scores_needed]))
        self._longest = math.sqrt(np.einsum("irj,irj->ij", table.vectors, table.vectors).max())

    @property
    def syndrome_matrix(self) -> Floats:
        return self.table.H

    @property
    def operations(self) -> int:
        """The operations for the syndrome, the scores, and the tests of two columns."""
        return (4 * self.code.r + 3) * self.code.n

    def locate(self, words: ArrayLike) -> Any:
        if is_one_word(words, self.code.n):
            limit = _LIMITS[words.itemsize]
            return _locate_one(
                words, self._by_column, self._vectors, self.table.radius, self._longest, limit
            )
        return super().locate(words)

    def _decode(self, words: Floats) -> Integers:
        named = np.empty((len(words), 1), np.int64)
        constants = self.table.radius, self._longest, _LIMITS[words.itemsize]
        for group, syndromes in in_groups(words, self._by_column[_CHECKS]):
            _name(syndromes, self._by_column, self._vectors, *constants, named[group])
        return named


@inlined
def _first_rows(
    syndromes: Floats, word: int, matrices: Floats, index: int, partial: Floats
) -> None:
    """Fill `partial` with syndrome @ `matrices[index]`, summed over all but the last three rows."""
    for row in range(matrices.shape[1] - 3):
        factor = syndromes[word, row]
        for j in range(matrices.shape[2]):
            partial[j] = factor * matrices[index, row, j] + (partial[j] if row else 0.0)


@inlined
def _best_column(syndromes: Floats, word: int, by_column: Floats, partial: Floats) -> int:
    """The column with the largest |score|."""
    _first_rows(syndromes, word, by_column, _DIRECTIONS, partial)
    last = by_column.shape[1] - 3
    a = syndromes[word, last]
    b = syndromes[word, last + 1]
    c = syndromes[word, last + 2]
    largest = 0
    for j in range(by_column.shape[2]):
        score = a * by_column[_DIRECTIONS, last, j] + b * by_column[_DIRECTIONS, last + 1, j]
        score += c * by_column[_DIRECTIONS, last + 2, j]
        bits = np.float64(score + partial[j] if last else score).view(np.int64)
        # Of equal scores, the first column's has the largest key.
        key = int(bits & _SCORE_MASK) | (_COLUMN_MASK - j)
        largest = key if key > largest else largest
    return _COLUMN_MASK - (largest & _COLUMN_MASK)


@inlined
def _rules_out_all(
    syndromes: Floats, word: int, vectors: Floats, column: int, limit: float, values: Floats
) -> bool:
    """Whether a column's tests rule out every other column. `values` gets the tests' sizes."""
    _first_rows(syndromes, word, vectors, column, values)
    last = vectors.shape[1] - 3
    a = syndromes[word, last]
    b = syndromes[word, last + 1]
    c = syndromes[word, last + 2]
    ruled_out = 0
    for j in range(vectors.shape[2]):
        value = a * vectors[column, last, j] + b * vectors[column, last + 1, j]
        value += c * vectors[column, last + 2, j]
        value = abs(value + values[j] if last else value)
        values[j] = value
        ruled_out += value > limit
    return ruled_out == len(vectors) - 1


@inlined
def _along_and_across(
    syndromes: Floats, word: int, by_column: Floats, column: int
) -> tuple[float, float]:
    """The lengths of a syndrome's components parallel and orthogonal to a column."""
    score = 0.0
    for row in range(by_column.shape[1]):
        score += syndromes[word, row] * by_column[_DIRECTIONS, row, column]
    squares = 0.0
    for row in range(by_column.shape[1]):
        squares += (syndromes[word, row] - score * by_column[_DIRECTIONS, row, column]) ** 2
    return abs(score), math.sqrt(squares)


@inlined
def _winning_rival(
    syndromes: Floats,
    word: int,
    vectors: Floats,
    first: int,
    limit: float,
    first_values: Floats,
    values: Floats,
) -> int:
    """A column that `first` did not rule out and that rules out all others, or else `CLEAN`."""
    for rival in range(len(vectors)):
        if first_values[rival] > limit:
            continue
        # Most rivals fail their test against `first`, so their other tests can be skipped.
        value = 0.0
        for row in range(vectors.shape[1]):
            value += syndromes[word, row] * vectors[rival, row, first]
        if abs(value) > limit and _rules_out_all(syndromes, word, vectors, rival, limit, values):
            return rival
    return CLEAN


@vector_kernel
def _name(
    syndromes: Floats,
    by_column: Floats,
    vectors: Floats,
    radius: float,
    longest: float,
    least_limit: float,
    named: Integers,
) -> None:
    """Turn syndromes into verdicts. `longest` is the length of the longest test vector."""
    rows, width = by_column.shape[1:]
    first_values = np.empty(width)
    values = np.empty(width)
    for word in range(len(named)):
        named[word, 0] = CLEAN
        squared_length = 0.0
        for row in range(rows):
            squared_length += syndromes[word, row] ** 2
        if squared_length < radius * radius:  # NaN fails this test.
            continue
        size = 0.0
        for row in range(rows):
            size += abs(syndromes[word, row])
        if not size < np.inf:
            named[word, 0] = FLAGGED
            continue
        limit = least_limit + _ROUNDING * longest * size
        first = _best_column(syndromes, word, by_column, values)
        along, across = _along_and_across(syndromes, word, by_column, first)
        # The hardest test of `first` has a value within `spread` of `hardest`, and none of its
        # tests is below `hardest - spread`. So most words are settled without the table.
        hardest = along / by_column[_SCORES_NEEDED, 0, first]
        spread = longest * across
        if hardest - spread > limit:
            named[word, 0] = first
        elif hardest + spread <= limit:
            continue
        elif _rules_out_all(syndromes, word, vectors, first, limit, first_values):
            named[word, 0] = first
        elif spread > limit:
            named[word, 0] = _winning_rival(
                syndromes, word, vectors, first, limit, first_values, values
            )


@vector_kernel
def _locate_one(
    word: Floats, by_column: Floats, vectors: Floats, radius: float, longest: float, limit: float
) -> int:
    named = np.empty((1, 1), np.int64)
    syndrome = syndrome_of_one(word, by_column[_CHECKS])
    _name(syndrome, by_column, vectors, radius, longest, limit, named)
    return int(named[0, 0])
