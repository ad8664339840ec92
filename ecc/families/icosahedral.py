"""The [6, 3] code whose H holds one vertex of each antipodal pair of the icosahedron.

Source: Roth, Zhu, Yuan, Siegel and Jiang (arXiv:2602.20366). The original was not read: this rests
on the heights in its tables, which the code attains.
"""

import math

import numpy as np

from ecc.arrays import Floats, unit_columns
from ecc.code import Code
from ecc.families.sizing import fixed_size

GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def icosahedral(n: int | None = None, *, k: int | None = None) -> Code:
    """The [6, 3] code of the icosahedron.

    - `n`, `k`: a smaller length or number of data columns, to shorten the code. Give at most one.
    """
    H = unit_columns(rectangle_corners(1, GOLDEN_RATIO))
    return fixed_size(Code(H, name="icosahedral"), n, k)


def rectangle_corners(width: float, height: float) -> Floats:
    """(0, ±width, height) and their cyclic shifts, as six columns."""
    corners = [np.roll([0, sign * width, height], shift) for shift in range(3) for sign in (1, -1)]
    return np.array(corners).T
