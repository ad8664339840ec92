"""The weighted checksum of algorithm-based fault tolerance, as a baseline.

Source: Jou and Abraham, Proceedings of the IEEE, 1986. The original was not read: this is the
textbook form, a plain sum and a sum weighted by position.
"""

import numpy as np

from ecc.code import Code
from ecc.families.sizing import length


def checksum(n: int | None = None, *, k: int | None = None) -> Code:
    """The weighted checksum code, in which column j of H is (1, j + 1).

    Its last columns are nearly parallel, which ruins D₁. Use the optimal decoder for a fair figure.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    """
    n = length("checksum", n, k, 2)
    return Code([np.ones(n), np.arange(1, n + 1)], parity=[0, n - 1], name="checksum")
