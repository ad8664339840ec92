"""The dual simplex method of `ecc.simplex`, in exact integers of any size.

Pivoting is fraction-free, as in Bareiss's elimination, and follows Bland's rule, so the method
terminates.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats

#: An array of Python integers, which cannot overflow.
Exact = NDArray[Any]
_FACTOR_BITS = 30


class Tableau(NamedTuple):
    """A simplex tableau: [H, I], row-reduced so that the columns `basis` form `scale`·I.

    So each row holds the products ⟨w, hₗ⟩ of some w with all columns of H, and then that w.
    """

    entries: Exact
    #: The basic column of each of the first rows. The other rows have none yet.
    basis: tuple[int, ...] = ()
    scale: int = 1

    @classmethod
    def of(cls, H: Exact) -> Self:
        return cls(np.hstack([H, np.eye(len(H), dtype=int).astype(object)]))

    @property
    def n(self) -> int:
        return int(self.entries.shape[1]) - len(self.entries)

    def products(self, row: int) -> Exact:
        return self.entries[row, : self.n]

    def nearest_free_row(self, products: Floats) -> Exact:
        """The combination of the rows with no basic column that best fits a multiple of `products`.

        Its w is exactly orthogonal to the basic columns.
        """
        free = self.entries[len(self.basis) :]
        # Rows may differ in size by more than a float's range, so each has its own power of two.
        bits = np.array([max(map(abs, row)).bit_length() for row in free[:, : self.n]], object)
        scaled = (free[:, : self.n] / 2 ** bits[:, None]).astype(float)
        factors = np.linalg.lstsq(scaled.T, products)[0]
        whole = np.rint(np.ldexp(factors, _FACTOR_BITS - np.frexp(np.abs(factors).max())[1]))
        row: Exact = (whole.astype(int).astype(object) * 2 ** (bits.max() - bits)) @ free
        return row

    def extended(self, columns: Iterable[int]) -> Tableau:
        """This tableau with more basic columns. One that depends on the earlier ones is skipped."""
        tableau = self
        for column in columns:
            row = len(tableau.basis)
            if row == len(self.entries):
                break
            if len(usable := row + np.flatnonzero(tableau.entries[row:, column])):
                entries = tableau.entries.copy()
                entries[[row, usable[0]]] = entries[[usable[0], row]]
                tableau = tableau._replace(entries=entries)._pivoted(row, column)
        return tableau

    def maximised(self, m: int, signs: Exact) -> tuple[Tableau, Exact]:
        """The tableau that solves a term, and the term's extremal codeword times its scale.

        The first m basic columns are the term's others and its target. `signs` is a guess at the
        codeword's signs, which only saves pivots.
        """
        tableau = self
        signs = signs.copy()
        while True:
            costs = tableau.products(m - 1)
            signs = np.where(costs == 0, signs, -np.sign(costs))
            codeword = tableau._codeword(signs)
            beyond = [j for j in tableau.basis[m:] if abs(codeword[j]) > tableau.scale]
            if not beyond:
                return tableau, codeword
            leaving = min(beyond)
            row = tableau.basis.index(leaving)
            signs[leaving] = np.sign(codeword[leaving])
            slopes = tableau.products(row)
            helpful = np.flatnonzero(signs[leaving] * slopes * signs < 0).tolist()
            entering = min(helpful, key=lambda j: abs(Fraction(int(costs[j]), int(slopes[j]))))
            tableau = tableau._pivoted(row, entering)

    def _codeword(self, signs: Exact) -> Exact:
        """The codeword that is `scale` times these signs outside the basis."""
        basis = list(self.basis)
        outside = signs.copy()
        outside[basis] = 0
        codeword = outside * self.scale
        codeword[basis] = -(self.entries[:, : self.n] @ outside)
        return codeword

    def _pivoted(self, row: int, column: int) -> Tableau:
        pivot_row = self.entries[row] * np.sign(self.entries[row, column : column + 1])
        scale = pivot_row[column]
        entries = self.entries * scale - np.outer(self.entries[:, column], pivot_row)
        entries //= self.scale
        entries[row] = pivot_row
        return Tableau(entries, (*self.basis[:row], column, *self.basis[row + 1 :]), scale)
