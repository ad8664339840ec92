"""The weight-2 code's own decoder (Roth, 2020; see `ecc.families.weight2`)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED
from ecc.decoders.rows import RowDecoder


class Weight2Decoder(RowDecoder):
    """The weight-2 code's decoder: two marked rows and their relative sign name the column.

    A row is marked if its syndrome entry is more than noise can explain. Δ/δ is 2⌈2n/r⌉.

    - `code`: a code with two entries in each column of H, as `ecc.weight2` builds.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    """

    def __init__(self, code: Code, delta: ArrayLike = 1.0) -> None:
        super().__init__(code, delta)
        if (self._support.sum(axis=0) != 2).any():
            raise ValueError(
                f"the weight2 decoder needs two entries in each column of H, which the {code.name} "
                "code does not have"
            )
        self._columns = np.full((len(code.H), len(code.H), 2), FLAGGED)
        self._columns[_signature(code.H.T, self._support.T)] = np.arange(code.n)
        if (self._columns >= 0).sum() < code.n:
            raise ValueError("the weight2 decoder needs columns that differ in their rows or signs")
        self.guarantee = float(self._sure_to_mark[self._support].max())

    def _name(self, syndromes: Floats, marked: NDArray[np.bool_]) -> Integers:
        marks = marked.sum(axis=1)
        # One marked row means an outlier too small to mark both, which Definition 1 lets pass.
        named = np.where(marks == 1, CLEAN, FLAGGED)
        named[marks == 2] = self._columns[_signature(syndromes[marks == 2], marked[marks == 2])]
        return named[:, None]


def _signature(vectors: Floats, marked: NDArray[np.bool_]) -> tuple[Integers, Integers, Integers]:
    """For vectors with two marked entries: their positions, and whether their signs agree."""
    positions = np.nonzero(marked)[1].reshape(-1, 2)
    positive = vectors[marked].reshape(-1, 2) > 0
    return positions[:, 0], positions[:, 1], (positive[:, 0] == positive[:, 1]).astype(np.int64)
