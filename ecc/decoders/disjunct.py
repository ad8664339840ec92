"""The decoder that locates several errors in a disjunct code by a vote, with no search."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecc.arrays import Floats, Integers, whole_number
from ecc.code import Code
from ecc.decoders.base import CLEAN, FLAGGED
from ecc.decoders.rows import RowDecoder


class DisjunctDecoder(RowDecoder):
    """The disjunct code's decoder: it names each column with more than τ marked rows.

    A row is marked if its syndrome entry is more than noise can explain. Two columns share at most
    one row, so τ outliers mark at most τ rows of a healthy column. An outlier's column has at least
    2τ + σ rows, of which the other outliers touch at most τ + σ − 1, so a large outlier marks more
    than τ. Δ/δ is twice the largest row weight.

    - `code`: a code whose columns share at most one row of H, as `ecc.disjunct` builds.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    - `corrects`: τ, how many outliers to locate. By default, the most that the code allows.
    - `detects`: σ, how many more outliers to detect.
    """

    def __init__(
        self, code: Code, delta: ArrayLike = 1.0, *, corrects: int | None = None, detects: int = 0
    ) -> None:
        super().__init__(code, delta)
        self._incidence = self._support.astype(np.float32)
        weight = int(self._support.sum(axis=0).min())
        shared_columns = self._incidence @ self._incidence.T
        if np.triu(shared_columns, 1).max() > 1:
            raise ValueError(
                "the disjunct decoder needs columns of H that share at most one row, which the "
                f"{code.name} code does not have"
            )
        self.detects = whole_number(detects, "detects", 0)
        most = max(1, (weight - detects) // 2)
        self.corrects = most if corrects is None else whole_number(corrects, "corrects", 1)
        if 2 * self.corrects + detects > weight:
            raise ValueError(
                f"correcting {self.corrects} and detecting {detects} more errors needs columns of "
                f"weight m = {2 * self.corrects + detects}, but this code's have {weight}"
            )
        self.guarantee = float(self._sure_to_mark[self._support].max())

    @property
    def operations(self) -> int:
        return super().operations + int(self._support.sum()) + self.code.n

    def _name(self, syndromes: Floats, marked: NDArray[np.bool_]) -> Integers:
        elected = marked.astype(np.float32) @ self._incidence > self.corrects
        too_many = elected.sum(axis=1) > self.corrects
        elected[too_many] = False
        words, columns = np.nonzero(elected)
        named = np.full((len(marked), self.corrects), CLEAN)
        named[words, np.arange(len(words)) - np.searchsorted(words, words)] = columns
        named[too_many, 0] = FLAGGED
        return named
