"""Codes with two entries of ±1 in each column of H: r = O(√n) and Γ₂ ≤ 2⌈2n/r⌉.

Source: Roth, "Analog Error-Correcting Codes" (IEEE Trans. Inf. Theory, 2020), Proposition 6. The
original was not read: this rests on the conditions on H (distinct columns of weight 2, level row
weights) and on that bound. The order of the columns is this project's.
"""

import numpy as np

from ecc.arrays import whole_number
from ecc.code import Code
from ecc.families.sizing import length, requested, smallest


def weight2(n: int | None = None, *, k: int | None = None, r: int | None = None) -> Code:
    """A code with two entries of ±1 in each column of H.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `r`: the number of parity columns, which is even, with n ≤ r(r − 1). The default is the
      smallest that fits.

    >>> weight2(n=30)
    <Code weight2 [30, 24]>
    """
    n, k = requested("weight2", n, k)
    if r is None:
        half = smallest(2, lambda half: 2 * half * (2 * half - 1) >= (n or (k or 0) + 2 * half))
        r = 2 * half
    if whole_number(r, "r", 4) % 2:
        raise ValueError(f"weight2 needs an even r, not {r}")
    n = length("weight2", n, k, r)
    if n > r * (r - 1):
        raise ValueError(f"weight2 with r = {r} has at most n = {r * (r - 1)}, not {n}")
    H = np.zeros((r, n))
    # The rounds of a round-robin tournament pair up all rows, so the row weights stay level.
    for column in range(n):
        half_round, match = divmod(column, r // 2)
        turn, negative = divmod(half_round, 2)
        rows = (turn + match) % (r - 1), ((turn - match) % (r - 1) if match else r - 1)
        H[min(rows), column] = 1
        H[max(rows), column] = -1 if negative else 1
    return Code(H, parity=range(r), name="weight2")
