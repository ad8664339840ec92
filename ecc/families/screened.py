"""Construction 1 with one more check, a signed sum of the whole word. This project's own."""

import math

import numpy as np

from ecc.arrays import Floats
from ecc.code import Code
from ecc.families.construction1 import construction1
from ecc.families.sizing import length

# The magnitude of the entries in H's last row, relative to the length of Construction 1's columns.
# That row's parity column has one entry of twice this, so it is about as long as the other columns.
_WEIGHT = 0.6
_SWEEPS = 4


def screened(n: int | None = None, *, k: int | None = None) -> Code:
    """A code with r = 4 and integers in H, whose last check needs only additions.

    The first three rows are Construction 1's, rounded. The last row is a common factor times ±1, or
    times 2 in its own parity column. `ScreenedDecoder` tests that signed sum first, and locates an
    outlier only if the test fails.

    - `n`, `k`: the length, or the number of data columns. Give one of them.

    >>> code = screened(n=9)
    >>> code, np.abs(code.H[-1] / 9)
    (<Code screened [9, 5]>, array([1., 1., 1., 1., 1., 1., 1., 1., 2.]))
    """
    n = length("screened", n, k, 4)
    # Columns lie closer in a longer code, so they need a finer grid.
    radius = max(15, math.ceil(1.3 * math.sqrt(n)))
    points = np.rint(radius * construction1(n - 1).H)
    weight = round(_WEIGHT * radius)
    H = np.zeros((4, n))
    H[:3, :-1] = points + 0.0
    H[3, :-1] = weight * _signs(points, weight)
    H[3, -1] = 2 * weight
    return Code(H, parity=range(n - 4, n), name="screened")


def _signs(points: Floats, weight: int) -> Floats:
    """The signs of H's last row, chosen greedily to move each column away from its neighbours."""
    lengths = np.sqrt((points**2).sum(axis=0) + weight**2)
    signs = np.zeros(points.shape[1])
    for column in list(range(len(signs))) * _SWEEPS:
        products = points[:, column] @ points + np.outer([1, -1], weight**2 * signs)
        cosines = np.abs(products) / (lengths * lengths[column])
        cosines[:, column] = 0.0
        plus, minus = ((1 + 1e-9 - cosines) ** -4).sum(axis=1)
        # A tie goes to plus, so that rounding cannot change the choice.
        signs[column] = -1.0 if minus < plus * (1 - 1e-6) else 1.0
    return signs
