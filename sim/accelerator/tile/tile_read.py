"""The words and verdicts of one batch of reads on one tile."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar import Drive
from ecc.arrays import Floats, Integers
from ecc.decoders.verifying import Verification


@dataclass(frozen=True)
class TileRead:
    """The result of a batch of reads on one tile: the words, and the decoder's verdicts."""

    drive: Drive
    words: Floats
    clipped: NDArray[np.bool_]
    #: What each word was divided by, to fit the decoder's fixed thresholds. None stands for 1.
    scales: Floats | None
    #: words × τ: the positions that the decoder located, or `ecc.CLEAN` or `ecc.FLAGGED`.
    named: Integers
    #: The words that were checked. Each of the others has the last checked word's verdict.
    checked: slice = field(default_factory=lambda: slice(None))
    #: Ground truth, where it was asked for: the outputs as they reached the ADC.
    currents: Floats | None = None
    #: Under `retry`: the second read of the batch, which is used for the `hits` alone.
    second: TileRead | None = None
    #: Under `verify`: the candidates of the words that were not clean.
    verification: Verification | None = None
    #: Under `verify`: a mask of the outputs that clipped, or None if none did.
    erased: NDArray[np.bool_] | None = None

    @property
    def is_checked(self) -> NDArray[np.bool_]:
        """For each word, whether the decoder checked it. Under `check_every`, it skips some."""
        marks = np.zeros(len(self.words), dtype=bool)
        marks[self.checked] = True
        return marks

    @property
    def hits(self) -> NDArray[np.bool_]:
        """For each word, whether the decoder located an error, flagged it or found candidates."""
        hits = np.asarray(self.named[:, 0] != ecc.CLEAN)
        if self.verification:
            hits[self.verification.suspects] = True
        return hits

    @property
    def fitted(self) -> Floats:
        """The words, scaled to the units of the decoder's thresholds."""
        return fitted(self.words, self.scales)

    @property
    def last_named(self) -> Integers:
        """Each word's final verdict: from its second read if it was retried, else its first."""
        if self.second is None:
            return self.named
        return np.where(self.hits[:, None], self.second.named, self.named)

    @property
    def last_verification(self) -> Verification | None:
        """The candidates that go with `last_named`."""
        if self.second is None or self.second.verification is None:
            return self.verification
        return self.second.verification.only(self.hits)


def fitted(words: Floats, scales: Floats | None) -> Floats:
    """Return each word divided by its entry in `scales`, or unchanged if `scales` is None.

    This lets one set of decoder thresholds serve words with different amounts of noise.
    """
    return words if scales is None else words / scales.astype(words.dtype)[:, None]
