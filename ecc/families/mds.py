"""The [n, n − 2] code with Γ₂ = 1/sin²(π/2n): n lines spread evenly in the plane.

Source: Roth, "Analog Error-Correcting Codes" (IEEE Trans. Inf. Theory, 2020), Proposition 11. The
original was not read: this rests on that value of Γ₂, which the code attains, and which Li, Jian,
Wang and Wei (arXiv:2606.03011) show to be the least for r = 2.
"""

import numpy as np

from ecc.code import Code
from ecc.families.sizing import length


def mds(n: int | None = None, *, k: int | None = None) -> Code:
    """The best code with r = 2, in which column j of H is (cos jπ/n, sin jπ/n).

    - `n`, `k`: the length, or the number of data columns. Give one of them.

    >>> mds(k=8)
    <Code mds [10, 8]>
    """
    n = length("mds", n, k, 2)
    angles = np.arange(n) * np.pi / n
    return Code([np.cos(angles), np.sin(angles)], parity=[0, n // 2], name="mds")
