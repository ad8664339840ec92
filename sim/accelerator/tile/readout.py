"""The result of reading a chip: its outputs, and each tile's verdict."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats


@dataclass(frozen=True)
class Readout:
    """The outputs and the verdicts that `Accelerator.read` returns.

    If inputs are applied in slices and the ADC converts each, every tile has one entry for each
    slice, side by side.
    """

    #: (..., outputs): about inputs @ weights.
    values: Floats
    #: (..., tiles, τ): every column that each tile's decoder named, padded with `ecc.CLEAN`.
    located: NDArray[np.int32]
    #: (..., tiles): whether the tile's ADC clipped.
    clipped: NDArray[np.bool_]
    #: (...): whether the DAC clipped an input.
    inputs_clipped: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), dtype=bool))
    #: (..., tiles): whether the tile read a second time, under `correction: retry`. Its values and
    #: its verdict are then those of the second read.
    retried: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), dtype=bool))
    #: (..., tiles): under `verify`, whether several columns could hold the outlier. The verdict
    #: then names none of them, and is `ecc.CLEAN`.
    ambiguous: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), dtype=bool))
    #: (..., tiles): whether the word was `ambiguous`, and the chip could not correct it.
    unresolved: NDArray[np.bool_] = field(default_factory=lambda: np.zeros((), dtype=bool))

    @property
    def untrusted(self) -> NDArray[np.bool_]:
        """For each read, whether the chip says that its outputs cannot be trusted.

        That is so if any tile's word was flagged or is `unresolved`. The shape is (...).
        """
        return np.asarray(((self.verdicts == ecc.FLAGGED) | self.unresolved).any(axis=-1))

    @property
    def verdicts(self) -> NDArray[np.int32]:
        """Each tile's decoder verdict: the located column, `ecc.CLEAN` or `ecc.FLAGGED`.

        The shape is (..., tiles).

        Parity columns are numbered on from the last column of `weights`, and offset columns from
        the last parity column.
        """
        return self.located[..., 0]
