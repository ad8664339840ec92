"""Single-error detection with Γ₁ = 2⌈n/r⌉: r plain sums over groups of equal size.

Source: Roth, "Analog Error-Correcting Codes" (IEEE Trans. Inf. Theory, 2020). The original was not
read: this rests on the figure that Song and Cai quote, which the code attains.
"""

import numpy as np

from ecc.arrays import whole_number
from ecc.code import Code
from ecc.families.sizing import LONGEST, length


def detection(n: int | None = None, *, k: int | None = None, r: int = 1) -> Code:
    """A code that detects one error, but cannot locate it.

    Each column of H has a single 1, and the columns are spread evenly over the rows.

    - `n`, `k`: the length, or the number of data columns. Give one of them.
    - `r`: the number of parity columns.
    """
    r = whole_number(r, "r", 1)
    n = length("detection", n, k, r, longest=LONGEST if r <= 256 else 2048)
    return Code(np.eye(r)[:, np.arange(-n, 0) % r], name="detection")
