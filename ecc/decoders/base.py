"""The base class of every decoder: the paper's Definition 1, for one word or a batch."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ecc.arrays import Floats, Integers, per_column, real_array
from ecc.code import Code
from ecc.decoders.consistency import ConsistencyTest, GaussianNoise, Mask

CLEAN = -1
FLAGGED = -2


def rounding_margin(dtype: DTypeLike) -> float:
    """The relative margin that is added to a tight threshold, for words of type `dtype`.

    It covers the rounding of entries up to 2¹⁰·δ in float32 and 2¹⁷·δ in float64. Beyond that,
    rounding is noise like any other and belongs in δ.
    """
    return 2.0**-14 if dtype == np.float32 else 2.0**-36


class Decoder(ABC):
    """The base class of decoders, which locate the outliers e in words y = c + ε + e.

    Here c is a codeword, and the noise has |εⱼ| ≤ δⱼ. A decoder's verdict on a word names the
    columns of its outliers, or is `CLEAN`, or is `FLAGGED` for an error that was detected but not
    located. The paper's Definition 1 demands two things.

    (D1) With at most `corrects` outliers it names only outliers, and does not flag.
    (D2) With up to `detects` more, it flags the word or names every outlier above `guarantee`.

    A word with NaN or infinity is always flagged.

    - `code`: the code to decode.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    """

    #: Δ, the size above which no outlier is missed, in the words' units. For float32 words, allow
    #: `rounding_margin` more.
    guarantee: float
    #: τ and σ of Definition 1: how many outliers are located, and how many more are detected.
    corrects = 1
    detects = 0
    #: False where the threshold was set by hand below the safe one, or from measured noise.
    proven = True
    # Set by a decoder with statistical thresholds. Otherwise the noise is bounded by δ.
    _gaussian: GaussianNoise | None = None

    def __init__(self, code: Code, delta: ArrayLike) -> None:
        self.code = code
        self.delta = per_column(delta, code.n)

    def __repr__(self) -> str:
        code = self.code
        delta = float(self.delta[: self.code.k].max())
        promise = "no guarantee"
        if math.isfinite(guarantee := getattr(self, "guarantee", math.inf)):
            status = "proven" if self.proven else "not proven"
            promise = f"δ = {delta:.4g}, Δ = {guarantee:.4g}, {status}"
        return f"<{type(self).__name__} for {code.name} [{code.n}, {code.k}]: {promise}>"

    @abstractmethod
    def _decode(self, words: Floats) -> Integers:
        """The verdicts on a C-ordered batch of words, in the form that `locate_all` returns."""

    @property
    @abstractmethod
    def operations(self) -> int:
        """The multiply-adds and comparisons that a word takes at most, for timing models."""

    def locate(self, words: ArrayLike) -> Any:
        """Find the outlier in each of `words`: (..., n) → a column index, `CLEAN` or `FLAGGED`.

        Where a decoder names several columns, this is the first. See `locate_all`.
        """
        return self.locate_all(words)[..., 0][()]

    def locate_all(self, words: ArrayLike) -> Integers:
        """Find all the outliers in each of `words`: (..., n) → (..., max(τ, 1)).

        The named columns are in order, padded with `CLEAN`. A flagged word has `FLAGGED` first.
        """
        array = self._checked(words)
        batch = array.reshape(-1, self.code.n)
        if batch.flags.c_contiguous:
            named = self._decode(batch)
        else:  # Copied a piece at a time, so that each is still in cache when it is decoded.
            pieces = np.array_split(batch, max(1, batch.size >> 16))
            named = np.concatenate([self._decode(np.ascontiguousarray(part)) for part in pieces])
        return named.reshape(*array.shape[:-1], named.shape[1])

    def correct(self, words: ArrayLike) -> Floats:
        """A copy of `words`, with the least-squares estimate of each located outlier subtracted.

        The estimate carries the noise of the whole syndrome: for D₁, up to about nδ/2.
        """
        array = self._checked(words)
        batch = np.array(array, order="C").reshape(-1, self.code.n)
        named = self._decode(batch)
        counts = (named >= 0).sum(axis=1)
        for count in range(1, named.shape[1] + 1):
            chosen = np.flatnonzero(counts == count)
            columns = named[chosen, :count]
            batch[chosen[:, None], columns] -= self._estimate(batch[chosen], columns)
        return batch.reshape(array.shape)

    def candidates(self, words: ArrayLike, erased: ArrayLike | None = None) -> Mask:
        """Mark each column that could hold the outlier of each of `words`: (..., n) → (..., n).

        A column is a candidate if one outlier in it, and noise, explain the syndrome. Under a
        bound δ that test is exact. Under statistical thresholds it is a χ² test, which rejects the
        true column at the rate `false_alarm`. A clean word has no candidates, nor has a word that
        no single column explains: `VerifyingDecoder` flags those. A decoder of several outliers
        then gives the columns that it names.

        - `erased`: a boolean mask of the positions that are known to be bad, in the shape of
          `words`, or (n,) for all of them. Their values are ignored, and may be NaN. They are
          candidates too. Each takes one of the r checks, and locating a further outlier takes two.
        """
        batch, lost = self._flat(words, erased)
        suspects, candidates = self._suspects(batch, lost)
        marks = np.zeros(batch.shape, np.bool_)
        marks[suspects] = candidates
        if self.corrects > 1:
            unexplained = suspects[~candidates.any(axis=1)]
            if lost is not None:
                unexplained = unexplained[~lost[unexplained].any(axis=1)]
            named = self._decode(batch[unexplained])
            marks[unexplained] = (named[:, :, None] == np.arange(self.code.n)).any(axis=1)
        return marks.reshape(np.shape(words))

    @property
    def syndrome_matrix(self) -> Floats:
        """The parity-check matrix with which this decoder forms a word's syndrome."""
        return self.code.H

    def _estimate(self, words: Floats, columns: Integers) -> Floats:
        """The least-squares sizes of outliers in the given columns of each word."""
        H = self.syndrome_matrix
        named = H.T[columns]
        scores = named @ (words @ H.T)[:, :, None]
        return np.linalg.solve(named @ named.transpose(0, 2, 1), scores)[:, :, 0]

    @cached_property
    def _consistency(self) -> ConsistencyTest:
        return ConsistencyTest(self.code, self.delta, self._gaussian)

    def _alarms(self, words: Floats) -> Mask:
        """For each word, whether the decoder objects to it, or noise within δ cannot explain it."""
        if self._gaussian:
            return np.asarray(self._decode(words)[:, 0] != CLEAN)
        alarms = self._consistency.beyond_noise(words, rounding_margin(words.dtype))
        if not self.proven:  # By (D1), a proven decoder passes every word that noise explains.
            alarms |= self._decode(words)[:, 0] != CLEAN
        return alarms

    def _suspects(self, words: Floats, erased: Mask | None) -> tuple[Integers, Mask]:
        """The indices of the words with an alarm or erasures, and the candidates of each."""
        alarms = self._alarms(words)
        suspects = np.flatnonzero(alarms if erased is None else alarms | erased.any(axis=1))
        none = np.zeros((len(suspects), self.code.n), np.bool_)
        if not len(suspects):
            return suspects, none
        lost = none if erased is None else erased[suspects]
        margin = rounding_margin(words.dtype)
        return suspects, self._consistency.candidates(words[suspects], lost, margin)

    def _flat(self, words: ArrayLike, erased: ArrayLike | None) -> tuple[Floats, Mask | None]:
        """Check `words` and `erased`, and return both as words × n."""
        array = real_array(self._checked(words), "words")
        batch = np.ascontiguousarray(array.reshape(-1, self.code.n))
        if erased is None:
            return batch, None
        mask = np.asarray(erased)
        if mask.dtype != np.bool_ or mask.shape not in (array.shape, (self.code.n,)):
            raise ValueError(
                f"erased must be a boolean mask with the shape of the words or of one word, not "
                f"{mask.dtype} of shape {mask.shape}"
            )
        return batch, np.broadcast_to(mask, array.shape).reshape(batch.shape)

    def _checked(self, words: ArrayLike) -> Floats:
        array = real_array(words, "words")
        if array.shape[-1:] != (self.code.n,):
            raise ValueError(f"words must have shape (..., {self.code.n}), not {array.shape}")
        return array
