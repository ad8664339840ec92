"""Permutation codes: the columns of G are the k! orderings of one vector.

Source: Jiang, "Analog Error-Correcting Codes: Designs and Analysis" (IEEE Trans. Inf. Theory,
2024), as Song and Cai describe it. The original was not read, so the default vector is this
project's choice and need not be the best.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ecc.arrays import real_array
from ecc.code import Code
from ecc.families.sizing import requested

_DIMENSIONS = {math.factorial(k): k for k in range(3, 7)}


def permutation(
    n: int | None = None, *, k: int | None = None, vector: ArrayLike | None = None
) -> Code:
    """The [k!, k] code whose generator has all the orderings of a vector as its columns.

    - `n`, `k`: the length k!, or the number of data columns, from 3 to 6. Give one of them.
    - `vector`: k numbers, not all equal, whose sum is not zero. The default is (1, …, k).
    """
    n, k = requested("permutation", n, k)
    k = k or _DIMENSIONS.get(n or 0)
    if k is None or k not in _DIMENSIONS.values():
        raise ValueError("permutation has n = k! for k from 3 to 6: n is 6, 24, 120 or 720")
    entries = np.arange(1.0, k + 1) if vector is None else real_array(vector, "vector")
    if entries.shape != (k,) or np.ptp(entries) == 0 or abs(entries.sum()) < 1e-9 * np.ptp(entries):
        raise ValueError(f"vector must have {k} entries, not all equal, whose sum is not zero")
    return Code.from_generator(
        np.array(list(itertools.permutations(entries))).T, name="permutation"
    )
