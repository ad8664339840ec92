"""Decode the ADC's integer output codes, as a circuit would. This is `decoder.kind: integer`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats, Integers
from sim.coding.decoders import DecoderConfig

# Where the columns' steps are no multiples of each other, words get this many further bits.
_FINER_BITS = 1


class AdcDecoder(ecc.Decoder):
    """An adapter that converts words back to integer ADC codes, and decodes them as a circuit.

    `steps` is the size of one ADC code in each column, in the word's full-scale units. `is_altered`
    marks the columns from which a baseline or a correction has been subtracted, which must
    therefore be rounded again.
    """

    def __init__(
        self,
        settings: DecoderConfig,
        code: ecc.Code,
        delta: Floats,
        covariance: Floats,
        steps: Floats,
        is_altered: NDArray[np.bool_],
        adc_bits: int,
    ) -> None:
        super().__init__(code, delta)
        ratios = steps / steps.min()
        #: Whether each sample must be rescaled first. Integer ratios go into H, at no cost.
        self.rescales = not np.allclose(ratios, ratios.round(), rtol=1e-9, atol=0)
        self.word_bits = adc_bits + bool(is_altered.any())
        if self.rescales:
            self.word_bits += _FINER_BITS + math.ceil(math.log2(ratios.max()))
            steps = np.full(code.n, steps.min() / 2**_FINER_BITS)
            ratios = np.ones(code.n)
        rounding = (is_altered | self.rescales) / 2
        of_codes = ecc.Code(code.H * ratios.round(), parity=range(code.k, code.n), name=code.name)
        covariance = covariance / np.outer(steps[code.k :], steps[code.k :])
        covariance = covariance + (of_codes.checks * rounding**2 / 3) @ of_codes.checks.T
        if settings.theta is not None:
            settings = settings.model_copy(update={"theta": settings.theta / steps.min()})
        #: The decoder that a circuit is made from.
        self.core = settings.build(of_codes, delta / steps + rounding, covariance, self.word_bits)
        self._steps = steps
        self.proven = self.core.proven
        self.corrects, self.detects = self.core.corrects, self.core.detects
        self.guarantee = float(np.max(_guarantees(self.core) * steps))

    @property
    def operations(self) -> int:
        return self.core.operations + self.code.n * self.rescales

    def codes(self, words: Floats) -> Integers:
        """Round the words to integers of `word_bits` bits, which is what the circuit receives."""
        half = 2 ** (self.word_bits - 1)
        # Unlike clip, fmin and fmax also turn NaN into a number.
        return np.asarray(np.fmin(np.fmax(np.rint(words / self._steps), -half), half - 1), np.int64)

    def _decode(self, words: Floats) -> Integers:
        is_finite = np.isfinite(words).all(axis=1, keepdims=True)
        named = self.core.locate_all(self.codes(words))
        return np.where(is_finite, named, ecc.FLAGGED)


def core_of(decoder: ecc.Decoder) -> ecc.Decoder:
    """The integer decoder inside an `AdcDecoder`. Any other decoder is returned as it is."""
    return decoder.core if isinstance(decoder, AdcDecoder) else decoder


def can_skip_its_search(decoder: ecc.Decoder) -> bool:
    """Whether a decoder first makes a cheap test, and searches only the words that fail it."""
    return isinstance(core_of(decoder), ecc.ScreenedDecoder | ecc.IntegerDecoder)


def searches(decoder: ecc.Decoder, words: Floats) -> NDArray[np.bool_]:
    """For each word, whether it fails the decoder's cheap first test, and so is searched."""
    core: Any = core_of(decoder)
    given = decoder.codes(words) if isinstance(decoder, AdcDecoder) else words
    if isinstance(core, ecc.ScreenedDecoder):
        return np.asarray(core.checker.locate(given) != ecc.CLEAN)
    return np.asarray(core.searches(given))


def _guarantees(decoder: ecc.Decoder) -> Any:
    """Return the decoder's guarantee Δ, the error size above which it surely locates an error.

    The result has one value for each column, or a single value for all.
    """
    if isinstance(decoder, ecc.ScreenedDecoder):
        return np.maximum(_guarantees(decoder.checker), _guarantees(decoder.locator))
    return getattr(decoder, "guarantees", decoder.guarantee)
