"""Cartesian powers of the repetition code, the only codes that reach Γₘ = 4.

Source: Roth, "Analog Error-Correcting Codes" (IEEE Trans. Inf. Theory, 2020), as Song and Cai
describe it. The original was not read.
"""

import numpy as np

from ecc.arrays import whole_number
from ecc.code import Code
from ecc.families.sizing import length, requested


def repetition(n: int | None = None, *, k: int | None = None, m: int = 2) -> Code:
    """The repetition code, which holds each value m + 1 times.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `m`: the number of extra copies. 2 locates one error, and 1 detects it.
    """
    copies = whole_number(m, "m", 1) + 1
    n, k = requested("repetition", n, k)
    if n is not None and n % copies:
        raise ValueError(f"repetition with m = {m} needs n to be a multiple of {copies}, not {n}")
    k = k or (n or 0) // copies
    n = length("repetition", None, k, m * k, longest=3072)
    # Each copy is checked against the mean of all, which spreads the columns evenly.
    H = np.kron(np.eye(copies) - 1 / copies, np.eye(k)) + 0.0
    return Code(H, parity=range(k, n), name="repetition")
