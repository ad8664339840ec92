"""D₁ on ADC codes, in integers only, as a circuit computes it.

docs/internals/proof.md has its guarantee.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, unit_columns, whole_number
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED, Decoder, rounding_margin
from ecc.decoders.statistical import StatisticalDecoder
from ecc.jit import kernel
from ecc.thresholds import require_distinct_columns, table_thresholds

# The entries of the score table resolve 1 − ρ, the gap between the closest two columns, into at
# least this many steps.
_FINENESS = 40
_REGISTER_BITS = 63


class IntegerDecoder(Decoder):
    """D₁ in integer arithmetic, as a circuit computes it.

    It forms s = H·yᵀ and the scores ⟨s, uⱼ⟩, and names the column with the largest |score| if that
    exceeds `threshold`. A tie goes to the first column. Each uⱼ, a column of `table`, is hⱼ scaled
    to a common length and rounded. The threshold is the least that is safe for the rounded table,
    so `guarantee` includes the rounding.

    Words of a floating-point type may hold any real numbers. A word that does not fit the circuit's
    integers is decoded by the same rule in float64, with the same guarantee.

    - `code`: a code with integers in H. See `ecc.quantize`.
    - `delta`: the bound δ on the noise, as one number or one for each column. δ and Δ are in ADC
      steps.
    - `word_bits`: the width of a word's entries, which are signed integers.
    - `theta`: sets the threshold by hand, as for `D1Decoder`.
    - `false_alarm`, `covariance`: set the threshold as for `StatisticalDecoder`. Nothing is then
      proven.

    >>> import ecc
    >>> decoder = IntegerDecoder(ecc.quantize(ecc.construction1(n=19), bits=6), 0.5, word_bits=8)
    >>> word = np.zeros(19, dtype=np.int8)
    >>> word[4] = math.ceil(decoder.guarantee)
    >>> int(decoder.locate(word))
    4
    """

    def __init__(
        self,
        code: Code,
        delta: ArrayLike = 0.5,
        word_bits: int = 8,
        *,
        theta: float | None = None,
        false_alarm: float | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        super().__init__(code, delta)
        if (code.H % 1).any():
            raise ValueError(
                "the integer decoder needs integers in H: use ecc.quantize, or `code.bits: auto`"
            )
        if theta is not None and (false_alarm is not None or not 0 <= theta < math.inf):
            raise ValueError("theta must be finite and not negative, and excludes false_alarm")
        if covariance is not None and false_alarm is None:
            raise ValueError("covariance does nothing without false_alarm")
        require_distinct_columns(code)
        self.word_bits = whole_number(word_bits, "word_bits", 2)
        directions = unit_columns(code.H)
        if false_alarm is not None:
            model = StatisticalDecoder(
                code, self.delta / math.sqrt(3), false_alarm, covariance=covariance
            )
            whitener = model.syndrome_matrix @ np.linalg.pinv(code.H)
            directions = whitener.T @ unit_columns(model.syndrome_matrix)
            theta = model.theta
            self._gaussian = model._gaussian
        bits = math.ceil(math.log2(_FINENESS / (1 - code.coherence)))
        length = (2**bits - 1) / np.abs(directions).max()
        table = np.rint(directions * length)
        if math.log2(np.abs(table).max() * np.abs(code.H).sum()) + self.word_bits > _REGISTER_BITS:
            raise ValueError(f"with words of {word_bits} bits, a score would not fit in 64 bits")
        #: H and the table of scores, as integers.
        self.checks: Integers = code.H.astype(np.int64)
        self.table: Integers = table.astype(np.int64)

        if false_alarm is None:
            safe = table_thresholds(code.H, table, self.delta)
            # The margin covers the rounding of these sums, which are not made in integers.
            self._limit = safe.theta * (1 + 1e-11) if theta is None else theta * length
            self.proven = self._limit >= safe.theta
            #: For each column, the size above which an outlier in it is located.
            self.guarantees = (self._limit + safe.score_noise) / (table * code.H).sum(axis=0)
        else:
            self._limit = (theta or 0.0) * length
            self.proven = False
            self.guarantees = np.full(code.n, math.inf)
        self.guarantee = float(self.guarantees.max())
        self.threshold = min(math.floor(self._limit), 2 ** (_REGISTER_BITS - 1))
        #: Up to this ‖s‖₂², no score can exceed the threshold, so no search is needed.
        self.quiet_limit = min(
            self.threshold**2 // int((self.table.astype(object) ** 2).sum(axis=0).max()),
            2 ** (_REGISTER_BITS - 1) // len(table),
        )

    @property
    def operations(self) -> int:
        return int(np.count_nonzero(self.checks) + np.count_nonzero(self.table)) + self.code.n

    def searches(self, words: ArrayLike) -> Any:
        """For each of the integer `words`, whether ‖s‖₂² is large enough to need a search."""
        array = self._checked(words)
        if not self._fit(batch := array.reshape(-1, self.code.n)).all():
            raise ValueError(f"these must be whole numbers of {self.word_bits} bits")
        return self._in_integers(batch)[1].reshape(array.shape[:-1])[()]

    def _checked(self, words: ArrayLike) -> Any:
        array = np.asarray(words)
        if array.dtype.kind not in "iu" or array.shape[-1:] != (self.code.n,):
            return super()._checked(words)
        half = 2 ** (self.word_bits - 1)
        if array.size and not -half <= int(array.min()) <= int(array.max()) < half:
            raise ValueError(f"words of {self.word_bits} bits lie between {-half} and {half - 1}")
        return array

    def correct(self, words: ArrayLike) -> Floats:
        return super().correct(
            np.asarray(self._checked(words), dtype=np.result_type(np.asarray(words), 1.0))
        )

    def _decode(self, words: Floats) -> Integers:
        if words.dtype.kind != "f":
            return self._in_integers(words)[0][:, None]
        named = np.empty(len(words), np.int64)
        fits = self._fit(words)
        named[fits] = self._in_integers(words[fits])[0]
        with np.errstate(invalid="ignore", over="ignore"):
            scores = np.abs(words[~fits] @ self.code.H.T @ self.table)
        largest = scores.max(axis=1)
        is_located = largest > self._limit * (1 + rounding_margin(words.dtype))
        verdicts = np.where(is_located, scores.argmax(axis=1), CLEAN)
        named[~fits] = np.where(np.isfinite(largest), verdicts, FLAGGED)
        return named[:, None]

    def _fit(self, words: Floats) -> Any:
        half = 2.0 ** (self.word_bits - 1)
        return ((words == np.rint(words)) & (words >= -half) & (words < half)).all(axis=1)

    def _in_integers(self, words: Any) -> tuple[Integers, Any]:
        named = np.empty(len(words), np.int64)
        searched = np.empty(len(words), np.bool_)
        limits = self.threshold, self.quiet_limit, math.isqrt(self.quiet_limit)
        whole = np.ascontiguousarray(words, np.int64)
        scratch = np.empty(len(self.table), np.int64)
        _locate(whole, self.checks, self.table, *limits, scratch, named, searched)
        return named, searched


@kernel
def _locate(
    words: Integers,
    checks: Integers,
    table: Integers,
    threshold: int,
    quiet_limit: int,
    quiet_entry: int,
    syndrome: Integers,
    named: Integers,
    searched: Any,
) -> None:
    r, n = checks.shape
    for word in range(len(words)):
        squared = 0
        for row in range(r):
            total = 0
            for j in range(n):
                total += checks[row, j] * words[word, j]
            syndrome[row] = total
            squared += min(abs(total), quiet_entry + 1) ** 2  # So that the square cannot overflow.
        best, named[word], searched[word] = threshold, CLEAN, squared > quiet_limit
        for j in range(n if searched[word] else 0):
            score = 0
            for row in range(r):
                score += table[row, j] * syndrome[row]
            if abs(score) > best:
                best, named[word] = abs(score), j
