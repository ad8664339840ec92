"""The [10, 7] code whose H holds one vertex of each antipodal pair of the dodecahedron.

Source: Roth, Zhu, Yuan, Siegel and Jiang (arXiv:2602.20366). The original was not read: this rests
on the heights in its tables, which the code attains.
"""

import numpy as np

from ecc.arrays import unit_columns
from ecc.code import Code
from ecc.families.icosahedral import GOLDEN_RATIO, rectangle_corners
from ecc.families.sizing import fixed_size


def dodecahedral(n: int | None = None, *, k: int | None = None) -> Code:
    """The [10, 7] code of the dodecahedron.

    `Code.from_generator(dodecahedral().H)` is its dual.

    - `n`, `k`: a smaller length or number of data columns, to shorten the code. Give at most one.
    """
    cube = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]]).T
    H = unit_columns(np.hstack([cube, rectangle_corners(1 / GOLDEN_RATIO, GOLDEN_RATIO)]))
    return fixed_size(Code(H, name="dodecahedral"), n, k)
