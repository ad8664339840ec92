"""Columns of ±1/√r from the words of a binary code: r = O(log n) and Γ₂ = O(n/√r).

Source: Roth, "Analog Error-Correcting Codes" (IEEE Trans. Inf. Theory, 2020), Section VI. The
original was not read: this rests on the conditions on the binary code (it holds the all-ones word
and has dual distance above 2). The binary code itself comes from a search of this project's own.
"""

import numpy as np

from ecc.arrays import Floats, whole_number
from ecc.code import Code
from ecc.families.sizing import first_columns, length, requested, smallest

_LONGEST = 4096


def spherical(n: int | None = None, *, k: int | None = None, r: int | None = None) -> Code:
    """A code whose H has entries of ±1/√r, from the words of a binary code.

    A length that is not a power of 2 takes the first n words.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `r`: the number of rows of H. The default is 2⌈log₂ n⌉.
    """
    n, k = requested("spherical", n, k)
    rows = None if r is None else whole_number(r, "r", 4)
    if rows is not None and rows > 128:
        raise ValueError(f"spherical is limited to r = 128, not {rows}")
    size = n or (k or 0)
    bits = smallest(3, lambda bits: 2**bits >= (n or size + (rows or 2 * bits)))
    rows = rows or 2 * bits
    length("spherical", n, k, rows, longest=_LONGEST)
    if rows <= bits:
        raise ValueError(f"spherical needs r above log₂ n, so at least {bits + 1}, not {rows}")
    return first_columns("spherical", _characters(bits, rows) / np.sqrt(rows), n, k)


def _characters(bits: int, rows: int) -> Floats:
    """Distinct rows of a Hadamard matrix, whose columns are as near to orthogonal as we find.

    Row v holds (−1)^⟨v, x⟩ for each message x. The sum of the rows lists the columns' inner
    products, so each further row is the one that keeps a high norm of that sum lowest.
    """
    messages = np.arange(2**bits, dtype=np.uint16)
    hadamard = 1 - 2 * (np.bitwise_count(messages[:, None] & messages) & 1).astype(np.int8)
    chosen = [0, *(2**bit for bit in range(bits))]  # These alone keep the columns distinct.

    def best_addition(kept: list[int]) -> int:
        products = hadamard[kept].sum(axis=0, dtype=np.int64)
        growth = (products + 1) ** 8 - (products - 1) ** 8
        growth[0] = 0
        costs = np.einsum("vx,x->v", hadamard, growth)
        costs[kept] = costs.max() + 1
        return int(costs.argmin())

    while len(chosen) < rows:
        chosen.append(best_addition(chosen))
    for index in [*range(bits + 1, rows)] * 2:
        chosen[index] = best_addition(chosen[:index] + chosen[index + 1 :])
    return hadamard[chosen].astype(np.float64)
