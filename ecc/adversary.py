"""The bounded noise that is worst for a decoder. It depends on the code and δ, not on θ.

A column's rival is the other column that the decoder most easily mistakes it for.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, per_column, unit_columns
from ecc.code import Code
from ecc.decoders.pairwise import PairwiseDecoder
from ecc.thresholds import rivalries


@dataclass(frozen=True)
class Attack:
    """One worst-case input for a decoder.

    - `noise`: the n values within ±δ to add to a codeword.
    - `column`: the position of the outlier.
    - `size`: the outlier, which is added to that position on top of the noise.
    """

    noise: Floats
    column: int
    size: float


class Adversary:
    """The worst-case noise of ±δ for D₁ on one code.

    The noise is chosen against a positive outlier. Negate it for a negative one.

    - `code`: the code that D₁ decodes.
    - `delta`: the bound δ on the noise, as one number or one for each column.
    """

    def __init__(self, code: Code, delta: ArrayLike = 1.0) -> None:
        self.code = code
        self.delta = per_column(delta, code.n)
        self._directions = unit_columns(code.H)
        self._score_noise, self._rivals, self._contested = rivalries(code, self.delta)

    def hiding(self, columns: Integers) -> Floats:
        """The noise that lowers a column's score most, as one row for each of `columns`.

        In a word with no outlier, this noise comes closest to raising a false alarm.
        """
        return self._at_the_bounds(-self._directions[:, columns])

    def misleading(self, columns: Integers) -> Floats:
        """The noise that most favours a wrong column, as one row for each of `columns`.

        It maximises the size of outlier up to which another column can have the larger score.
        """
        direction = self._directions[:, columns]
        rival = self._directions[:, self._rivals[columns]]
        cosines = (direction * rival).sum(axis=0)
        return self._at_the_bounds(np.where(cosines < 0, -1, 1) * (rival - cosines * direction))

    def strongest(self) -> Attack:
        """The attack that makes D₁ fail at any θ more than a millionth below the tight one."""
        if self._score_noise.max() >= self._contested.max():
            column = int(self._score_noise.argmax())
            return Attack(self.hiding(np.array([column]))[0], column, 0.0)
        column = int(self._contested.argmax())
        noise = self.misleading(np.array([column]))[0]
        direction = self._directions[:, column]
        score = self._contested[column] * (1 - 1e-6)
        size = (score - direction @ self.code.H @ noise) / (direction @ self.code.H[:, column])
        return Attack(noise, column, float(size))

    def _at_the_bounds(self, directions: Floats) -> Floats:
        return np.where(directions.T @ self.code.H < 0, -self.delta, self.delta)


class PairwiseAdversary:
    """The worst-case noise of ±δ for a pairwise decoder, with the methods of `Adversary`.

    A column's hardest test is the one that needs the largest outlier to pass. The column that this
    test rules out is its rival.
    """

    def __init__(self, decoder: PairwiseDecoder) -> None:
        self.code = decoder.code
        self.delta = decoder.delta
        self._table = decoder.table
        gains = np.einsum("ri,irj->ij", self._table.H, self._table.vectors)
        np.fill_diagonal(gains, np.inf)
        self._rivals = gains.argmin(axis=1)
        self._least_gains = gains.min(axis=1)

    def hiding(self, columns: Integers) -> Floats:
        """For each column, the noise that makes its hardest test need the largest outlier."""
        return self._at_the_bounds(-self._table.vectors[columns, :, self._rivals[columns]])

    def misleading(self, columns: Integers) -> Floats:
        """For each column, the noise that brings its rival closest to ruling it out wrongly."""
        H = self._table.H
        rivals = self._rivals[columns]
        signs = np.where((H[:, columns] * H[:, rivals]).sum(axis=0) < 0, -1, 1)
        return self._at_the_bounds(signs[:, None] * self._table.vectors[rivals, :, columns])

    def strongest(self) -> Attack:
        """The best-hidden outlier a millionth above Δ. One just below Δ would be missed."""
        column = int(self._least_gains.argmin())
        noise = self.hiding(np.array([column]))[0]
        return Attack(noise, column, self._table.guarantee * (1 + 1e-6))

    def _at_the_bounds(self, vectors: Floats) -> Floats:
        return np.where(vectors @ self._table.H < 0, -self.delta, self.delta)
