"""The decoder that only detects an outlier, for codes that cannot locate one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.decoders.base import FLAGGED
from ecc.decoders.rows import RowDecoder


class DetectionDecoder(RowDecoder):
    """A decoder that flags a word if any entry of its syndrome is more than noise can explain.

    On the `detection` family it reaches Γ₁ = 2⌈n/r⌉. On other codes, `OptimalDecoder(code,
    corrects=0, detects=1)` reaches Γ₁ at a higher cost.
    """

    corrects = 0
    detects = 1

    def __init__(self, code: Code, delta: ArrayLike = 1.0) -> None:
        super().__init__(code, delta)
        if not self._support.any(axis=0).all():
            raise ValueError("H has a zero column, and no decoder can see an error there")
        self.guarantee = float(self._sure_to_mark.min(axis=0).max())

    def _name(self, syndromes: Floats, marked: NDArray[np.bool_]) -> Integers:
        return np.full((len(marked), 1), FLAGGED)
