"""The base class of every decoder: the paper's Definition 1, for one word or a batch."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ecc.arrays import Floats, Integers, per_column, real_array
from ecc.code import Code

CLEAN = -1
FLAGGED = -2


def rounding_margin(dtype: DTypeLike) -> float:
    """The share by which a threshold with no slack is raised, for words of this type.

    It covers the rounding of entries up to 2¹⁰·δ in float32 and 2¹⁷·δ in float64. Beyond that,
    rounding is noise like any other and belongs in δ.
    """
    return 2.0**-14 if dtype == np.float32 else 2.0**-36


class Decoder(ABC):
    """Locates outliers e in words y = c + ε + e, where c is a codeword and every |εⱼ| ≤ δⱼ.

    (D1) With at most `corrects` outliers it names only outliers, and does not flag.
    (D2) With up to `detects` more, it flags the word or names every outlier above `guarantee`.

    A word with NaN or infinity is always flagged.
    """

    #: Δ, in the words' units. For float32 words, allow `rounding_margin` more.
    guarantee: float
    #: τ and σ of Definition 1.
    corrects = 1
    detects = 0
    #: False where the threshold was set by hand below the safe one, or from measured noise.
    proven = True

    def __init__(self, code: Code, delta: ArrayLike) -> None:
        self.code = code
        self.delta = per_column(delta, code.n)

    def __repr__(self) -> str:
        code, delta = self.code, float(self.delta[: self.code.k].max())
        promise = "no guarantee"
        if math.isfinite(guarantee := getattr(self, "guarantee", math.inf)):
            status = "proven" if self.proven else "not proven"
            promise = f"δ = {delta:.4g}, Δ = {guarantee:.4g}, {status}"
        return f"<{type(self).__name__} for {code.name} [{code.n}, {code.k}]: {promise}>"

    @abstractmethod
    def _decode(self, words: Floats) -> Integers:
        """The rows of `locate_all`, for a C-ordered batch."""

    @property
    @abstractmethod
    def operations(self) -> int:
        """The multiply-adds and comparisons that a word takes at most, for timing models."""

    def locate(self, words: ArrayLike) -> Any:
        """Find the outlier of each word: (..., n) → a column index, `CLEAN` or `FLAGGED`.

        Where a decoder names several columns, this is the first. See `locate_all`.
        """
        return self.locate_all(words)[..., 0][()]

    def locate_all(self, words: ArrayLike) -> Integers:
        """Find all the outliers of each word: (..., n) → (..., max(τ, 1)).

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
        """A copy of the words, less the estimate of each located outlier.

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

    @property
    def syndrome_matrix(self) -> Floats:
        """The parity checks in which this decoder measures a word."""
        return self.code.H

    def _estimate(self, words: Floats, columns: Integers) -> Floats:
        """The least-squares sizes of outliers in the given columns of each word."""
        H = self.syndrome_matrix
        named = H.T[columns]
        scores = named @ (words @ H.T)[:, :, None]
        return np.linalg.solve(named @ named.transpose(0, 2, 1), scores)[:, :, 0]

    def _checked(self, words: ArrayLike) -> Floats:
        array = real_array(words, "words")
        if array.shape[-1:] != (self.code.n,):
            raise ValueError(f"words must have shape (..., {self.code.n}), not {array.shape}")
        return array
