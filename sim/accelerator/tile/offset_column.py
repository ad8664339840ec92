"""Locate a fault in a tile's offset column, as if that were one more column of the code.

An error e in the offset column adds e·v to the whole word. The **pattern** v is −1 in each data
output, and minus its gain in each parity output. So the syndrome is e·H·v. The **extended code**
has H·v as a further column of H, and a word has 0 in that place. The error is then a single outlier
there, and the offset column's noise is that position's noise. So every guarantee carries over.

That further column crowds the others, so Δ is larger than with no offset column. If H·v is very
small, or close to another column, the offset column cannot be located. A warning then says so, and
its noise becomes part of every column's δ.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ecc
from ecc.arrays import Floats, Integers, unit_columns
from ecc.decoders.consistency import Mask
from ecc.decoders.syndromes import padded
from ecc.decoders.verifying import Verification
from sim.coding.decoders import DecoderConfig

# The decoders that take any H. The others are built for the structure of their own.
_TAKE_ANY_H = ("d1", "pairwise", "optimal")
# Thresholds go inversely with the least angle between two columns of H. The offset column is not
# located if that would leave less than this share of the angle.
_LEAST_SEPARATION = 0.25
# Stands for no limit, and unlike infinity it cancels.
_HUGE = 1e100


class OffsetColumnDecoder(ecc.Decoder):
    """An adapter that decodes a tile's words in the extended code. Verdict n is the offset column.

    `delta` has the noise bound of each of the n columns, and then that of the offset column.
    """

    def __init__(
        self,
        settings: DecoderConfig,
        code: ecc.Code,
        delta: Floats,
        covariance: Floats,
        pattern: Floats,
    ) -> None:
        super().__init__(code, marginal_bounds(delta, pattern))
        syndrome = code.H @ pattern
        #: An error in the offset column counts as one so many times as large in a typical column.
        self._weight = float(np.linalg.norm(syndrome) / _typical_length(code))
        self._pattern = pattern / self._weight
        k, n = code.k, code.n
        H = np.insert(code.H, k, syndrome / self._weight, axis=1)
        extended = ecc.Code(H, parity=range(k + 1, n + 1), name=code.name)
        bounds = np.insert(delta[:n], k, delta[n] * self._weight)
        #: The decoder of the extended code.
        self.extended = settings.build(extended, bounds, covariance)
        self.guarantee = self.extended.guarantee
        self.proven = self.extended.proven
        self.corrects = self.extended.corrects
        self.detects = self.extended.detects
        #: For each position of the extended code, the tile's.
        self.positions = np.r_[:k, n, k:n]

    @property
    def operations(self) -> int:
        return self.extended.operations

    @property
    def syndrome_matrix(self) -> Floats:
        return np.delete(self.extended.syndrome_matrix, self.code.k, axis=1)

    def correct(self, words: ArrayLike) -> Floats:
        return self.shortened(self.extended.correct(self.lengthened(self._checked(words))))

    def lengthened[Entry: np.generic](self, words: NDArray[Entry]) -> NDArray[Entry]:
        """A copy of `words`, or of a mask of them, with 0 for the offset column."""
        k = self.code.k
        longer = np.empty((*words.shape[:-1], self.code.n + 1), words.dtype)
        longer[..., :k] = words[..., :k]
        longer[..., k] = 0
        longer[..., k + 1 :] = words[..., k:]
        return longer

    def shortened(self, words: Floats) -> Floats:
        """The tile's words for the extended code's, with the offset column's correction applied."""
        k = self.code.k
        return np.delete(words, k, axis=-1) + words[..., k, None] * self._pattern.astype(
            words.dtype
        )

    def renumbered(self, named: Integers) -> Integers:
        """The extended code's verdicts, in the tile's positions."""
        return np.where(named >= 0, self.positions[named], named)

    def as_outliers(
        self, noise: Floats, errors: Floats, faulty: Mask, delta: Floats
    ) -> tuple[Floats, Mask]:
        """For scoring: the n + 1 outliers of each word, and whether it is noisier than δ allows.

        `noise` and `errors` are those of the n outputs. `faulty` marks the n + 1 columns in which a
        fault was driven, and `delta` has their noise bounds. A word is too noisy if no error that
        the offset column could have leaves each output within its bound.
        """
        pattern = self._pattern
        is_read = pattern != 0
        is_hit = faulty[:, -1:]
        is_outlier = is_hit & faulty[:, :-1]
        deviations = noise + errors * is_hit
        bounds = np.where(is_outlier, np.inf, delta[..., :-1])
        centres = deviations[:, is_read] / pattern[is_read]
        margins = bounds[:, is_read] / np.abs(pattern[is_read])
        lowest = (centres - margins).max(axis=1, initial=-_HUGE)
        highest = (centres + margins).min(axis=1, initial=_HUGE)
        too_noisy = (lowest > highest) | (np.abs(deviations) > bounds)[:, ~is_read].any(axis=1)
        least_shared = np.maximum(lowest, -highest)
        too_noisy |= ~is_hit[:, 0] & (least_shared > delta[..., -1] * self._weight)
        shared = is_hit * (lowest + highest)[:, None] / 2
        own = np.where(is_hit, is_outlier * (deviations - shared * pattern), errors)
        return np.hstack([own, shared]), too_noisy

    def _decode(self, words: Floats) -> Integers:
        return self.renumbered(self.extended.locate_all(self.lengthened(words)))


class _Verifying(ecc.VerifyingDecoder):
    """Checks an `OffsetColumnDecoder`'s answers. The last of n + 1 candidates is that column."""

    def __init__(self, adapter: OffsetColumnDecoder) -> None:
        ecc.Decoder.__init__(self, adapter.code, adapter.delta)
        self.decoder = self._adapter = adapter
        self._extended = ecc.VerifyingDecoder(adapter.extended)
        self.guarantee = adapter.guarantee
        self.proven = adapter.proven
        self.detects = adapter.detects
        self.quiet_radius = self._extended.quiet_radius
        self._padded_H = padded(self.syndrome_matrix)

    @property
    def syndrome_matrix(self) -> Floats:
        return np.delete(self._extended.syndrome_matrix, self.code.k, axis=1)

    def verifying_operations(self, candidates: Any, erasures: Any) -> Any:
        return self._extended.verifying_operations(candidates, erasures)

    def verify(self, words: ArrayLike, erased: ArrayLike | None = None) -> Verification:
        adapter = self._adapter
        batch, lost = self._flat(words, erased)
        lost = None if lost is None else adapter.lengthened(lost)
        found = self._extended.verify(adapter.lengthened(batch), lost)
        candidates = found.candidates[:, np.argsort(adapter.positions)]
        return replace(found, named=adapter.renumbered(found.named), candidates=candidates)

    def subtract(self, words: Floats, found: Verification) -> None:
        adapter = self._adapter
        longer = adapter.lengthened(words)
        candidates = found.candidates[:, adapter.positions]
        self._extended.subtract(longer, replace(found, candidates=candidates))
        words[:] = adapter.shortened(longer)


def locating_decoder(
    settings: DecoderConfig, code: ecc.Code, delta: Floats, covariance: Floats, pattern: Floats
) -> ecc.Decoder:
    """The decoder that `settings` describe, for a tile whose offset column it is to locate."""
    unchecked = settings.model_copy(update={"verify": False})
    adapter = OffsetColumnDecoder(unchecked, code, delta, covariance, pattern)
    return _Verifying(adapter) if settings.verify else adapter


def marginal_bounds(delta: Floats, pattern: Floats) -> Floats:
    """Each output's noise bound with the offset column's, which is the last of `delta`, in it."""
    bounds: Floats = delta[:-1] + delta[-1] * np.abs(pattern)
    return bounds


def takes_any_code(settings: DecoderConfig, code: ecc.Code) -> bool:
    """Whether the decoder of `code` could decode its extended code too."""
    return settings.kind_for(code) in _TAKE_ANY_H


def why_not_located(settings: DecoderConfig, code: ecc.Code, pattern: Floats) -> str | None:
    """The reason why a tile's decoder cannot locate its offset column, or None if it can."""
    if not takes_any_code(settings, code):
        return f"only the decoders {', '.join(_TAKE_ANY_H)} can"
    if _separations(code, (code.H @ pattern)[None])[0] < _LEAST_SEPARATION:
        return "its syndrome is too small, or too much like that of another column"
    return None


def set_apart(code: ecc.Code, weights: Floats) -> ecc.Code:
    """The code with at most one data column of H negated, so that the offset column stands apart.

    H·v falls at random among the columns of H, and thresholds rise with its closeness to one. Each
    negation moves it elsewhere, and also changes the parity of `weights`. The choice is the one
    with the most separation for its parity gains.
    """
    k = code.k
    parity = weights @ code.parity_part
    peaks = [np.abs(parity).max(axis=0)]
    for column, to_parity in zip(weights.T, code.parity_part, strict=True):
        peaks.append(np.abs(parity - 2 * np.outer(column, to_parity)).max(axis=0))
    gains = np.array(peaks).clip(min=1)
    signs = 1 - 2 * np.eye(k + 1, k, -1)
    separations = _separations(code, np.hstack([signs, gains]) @ code.H.T)
    noise = np.sqrt(k + (gains**2).sum(axis=1))
    best = signs[np.argmax(separations / noise)]
    H = np.hstack([code.H[:, :k] * best + 0.0, code.H[:, k:]])
    chosen = ecc.Code(H, parity=range(k, code.n), name=code.name)
    chosen.permutation = code.permutation
    return chosen


def _separations(code: ecc.Code, syndromes: Floats) -> Floats:
    """For each of `syndromes`, from 0 to 1: how well it can be told from the columns of H.

    That is its distance from the nearest column's line, relative to the least between two columns.
    A syndrome counts as no longer than a typical column.
    """
    lengths = np.linalg.norm(syndromes, axis=1)
    along = np.abs(syndromes @ unit_columns(code.H)).max(axis=1)
    distances = np.sqrt((lengths**2 - along**2).clip(min=0))
    sines = distances / np.maximum(lengths, _typical_length(code))
    least_sine = math.sqrt(max(1 - code.coherence**2, 1e-12))
    separations: Floats = (sines / least_sine).clip(max=1)
    return separations


def _typical_length(code: ecc.Code) -> float:
    return float(np.median(np.linalg.norm(code.H, axis=0)))
