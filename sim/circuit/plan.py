"""A decoder laid out as a circuit: its widths, its cycles, and what it computes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ecc
from ecc.arrays import Integers


def signed_bits(values: ArrayLike) -> int:
    """The width that holds these integers, and their negatives."""
    return int(np.abs(values).max()).bit_length() + 1


@dataclass(frozen=True)
class CircuitPlan:
    """The widths and the timing of a decoder's circuit.

    In each cycle it takes in `lanes` samples, or tries as many columns in a search.
    """

    decoder: ecc.Decoder
    word_bits: int
    lanes: int

    def __post_init__(self) -> None:
        if not isinstance(self.decoder, ecc.IntegerDecoder | ecc.Weight2Decoder):
            raise ValueError(f"there is no circuit for the {type(self.decoder).__name__}")
        object.__setattr__(self, "lanes", min(self.lanes, self.decoder.code.n))

    @cached_property
    def checks(self) -> Integers:
        return self.decoder.code.H.astype(np.int64)

    @property
    def beats(self) -> int:
        """The cycles in which a word comes in."""
        return math.ceil(self.decoder.code.n / self.lanes)

    @property
    def search_cycles(self) -> int:
        """The cycles of a search. The weight-2 decoder looks its column up, and takes none."""
        return self.beats if isinstance(self.decoder, ecc.IntegerDecoder) else 0

    def judging_cycles(self, searched: Any) -> Any:
        """The cycles from the last sample to the verdict."""
        return 1 + self.search_cycles * searched

    def cycles(self, searched: Any) -> Any:
        """The cycles from the first sample to the verdict."""
        return self.beats + self.judging_cycles(searched)

    def searches(self, words: Integers) -> NDArray[np.bool_]:
        """For each word, whether the circuit has to search for its column."""
        if isinstance(self.decoder, ecc.IntegerDecoder):
            return np.asarray(self.decoder.searches(words))
        return np.zeros(len(words), dtype=bool)

    @property
    def syndrome_bits(self) -> int:
        """The width of a syndrome's entry, which no word can overflow."""
        return signed_bits(int(np.abs(self.checks).sum(axis=1).max()) << (self.word_bits - 1))

    @property
    def row_limits(self) -> list[int]:
        """The limits above which the weight-2 decoder marks each row."""
        assert isinstance(self.decoder, ecc.Weight2Decoder)
        margin = 1 + ecc.rounding_margin(np.float64)
        return [math.floor(bound * margin) for bound in self.decoder.row_bounds]

    def by_beat(self, matrix: Integers) -> Integers:
        """Deal the columns out over beats and lanes: rows × n → beats × lanes × rows.

        The lanes beyond the last column get zeros.
        """
        padded = np.pad(matrix, ((0, 0), (0, self.beats * self.lanes - matrix.shape[1])))
        return padded.T.reshape(self.beats, self.lanes, len(matrix))
