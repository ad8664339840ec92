"""Sparse disjunct 0/1 matrices, which locate several errors with r = O(√n).

Source: Wei and Roth, "Multiple-Error-Correcting Codes for Analog Computing on Resistive Crossbars"
(arXiv:2402.13503). Only its abstract and a summary were read. This rests on their idea, a sparse
disjunct H with Γₘ at most twice the row weight, and builds it from the lines of a plane mod q.
"""

import math

import numpy as np

from ecc.arrays import whole_number
from ecc.code import Code
from ecc.families.sizing import first_columns, length, requested, smallest


def disjunct(n: int | None = None, *, k: int | None = None, m: int = 4) -> Code:
    """A code whose H has columns of weight m, any two of which share at most one row.

    H has m·q rows, for the smallest prime q that fits; m − 1 of them depend on the others.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `m`: the columns' weight. The code corrects τ errors and detects σ more for 2τ + σ ≤ m, so it
      corrects two by default.

    >>> disjunct(k=64)
    <Code disjunct [105, 64]>
    """
    m = whole_number(m, "m", 2)
    n, k = requested("disjunct", n, k)
    length("disjunct", n, k, m, longest=4096)
    if m > 32:
        raise ValueError(f"disjunct is limited to m = 32, not {m}")

    def fits(q: int) -> bool:
        is_prime = all(q % divisor for divisor in range(2, math.isqrt(q) + 1))
        return is_prime and q * q >= (n or (k or 0) + m * (q - 1) + 1)

    q = smallest(m, fits)
    slope, intercept = np.divmod(np.arange(q * q), q)
    H = np.zeros((m * q, q * q))
    for x in range(m):
        H[x * q + (slope * x + intercept) % q, np.arange(q * q)] = 1
    return first_columns("disjunct", H, n, k)
