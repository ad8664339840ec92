"""The bounded noise that is worst for a decoder. It depends on the code and δ, not on θ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import Floats, Integers, per_column, unit_columns
from ecc.code import Code
from ecc.decoders.pairwise import PairwiseDecoder
from ecc.thresholds import rivalries


@dataclass(frozen=True)
class Attack:
    """One worst-case input: add `noise` to a codeword, and `size` to its entry `column`."""

    noise: Floats
    column: int
    size: float


class Adversary:
    """The worst-case noise of ±δ for D₁ on one code.

    It is chosen against a positive outlier. Negate it for a negative one.
    """

    def __init__(self, code: Code, delta: ArrayLike = 1.0) -> None:
        self.code = code
        self.delta = per_column(delta, code.n)
        self._directions = unit_columns(code.H)
        self._score_noise, self._rivals, self._contested = rivalries(code, self.delta)

    def hiding(self, columns: Integers) -> Floats:
        """For each column, the noise that lowers its score most. Alone, it courts a false alarm."""
        return self._at_the_bounds(-self._directions[:, columns])

    def misleading(self, columns: Integers) -> Floats:
        """For each column, the noise that lets a rival outscore it for longest."""
        own, rival = self._directions[:, columns], self._directions[:, self._rivals[columns]]
        cosines = (own * rival).sum(axis=0)
        return self._at_the_bounds(np.where(cosines < 0, -1, 1) * (rival - cosines * own))

    def strongest(self) -> Attack:
        """The word that breaks D₁ at any θ more than a millionth below the tight one."""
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

    Each column's hardest test is the one against its closest rival.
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
        """For each column, the noise that holds its hardest test back for longest."""
        return self._at_the_bounds(-self._table.vectors[columns, :, self._rivals[columns]])

    def misleading(self, columns: Integers) -> Floats:
        """For each column, the noise that takes its rival's test against it right to the limit."""
        H = self._table.H
        rivals = self._rivals[columns]
        signs = np.where((H[:, columns] * H[:, rivals]).sum(axis=0) < 0, -1, 1)
        return self._at_the_bounds(signs[:, None] * self._table.vectors[rivals, :, columns])

    def strongest(self) -> Attack:
        """The outlier a millionth above Δ that is best hidden. One just below Δ would be missed."""
        column = int(self._least_gains.argmin())
        noise = self.hiding(np.array([column]))[0]
        return Attack(noise, column, self._table.guarantee * (1 + 1e-6))

    def _at_the_bounds(self, vectors: Floats) -> Floats:
        return np.where(vectors @ self._table.H < 0, -self.delta, self.delta)
