"""A batch of reads on its way through one tile."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar import Drive
from ecc.arrays import Floats, Integers


@dataclass(frozen=True)
class TileRead:
    """A batch's words, as the decoder got them, with their verdicts."""

    drive: Drive
    words: Floats
    clipped: NDArray[np.bool_]
    #: What each word was divided by, to fit the decoder's fixed thresholds. None stands for 1.
    scales: Floats | None
    named: Integers
    #: Which words the decoder saw. The others have the verdict of the last one that it did.
    checked: slice = field(default_factory=lambda: slice(None))
    #: Ground truth, where it was asked for: the outputs as they reached the ADC.
    currents: Floats | None = None
    #: Under `retry`, if any word was hit: the batch once more. Only the hits' words count.
    second: TileRead | None = None

    @property
    def is_checked(self) -> NDArray[np.bool_]:
        marks = np.zeros(len(self.words), dtype=bool)
        marks[self.checked] = True
        return marks

    @property
    def hits(self) -> NDArray[np.bool_]:
        """The words that were not found clean."""
        return np.asarray(self.named[:, 0] != ecc.CLEAN)

    @property
    def fitted(self) -> Floats:
        """The words in the units of the decoder's thresholds."""
        return fitted(self.words, self.scales)

    @property
    def last_named(self) -> Integers:
        """The verdicts that stand: those of the second read, where there was one."""
        if self.second is None:
            return self.named
        return np.where(self.hits[:, None], self.second.named, self.named)


def fitted(words: Floats, scales: Floats | None) -> Floats:
    """Each word over its scale."""
    return words if scales is None else words / scales.astype(words.dtype)[:, None]
