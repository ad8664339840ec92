"""Construction 1: points on the rings of a hemisphere, with r = 3 and Γ₂ = O(n√n).

Source: Song and Cai, "Analog Error Correcting Codes with Constant Redundancy" (arXiv:2603.07117).
"""

import math

import numpy as np

from ecc.arrays import Floats, whole_number
from ecc.code import Code
from ecc.families.sizing import length


def construction1(n: int | None = None, *, k: int | None = None) -> Code:
    """The code of the paper's Construction 1, with r = 3, for any length from 4 up.

    The columns of H are the paper's set Ω of 2t² + 1 points on a hemisphere. For other lengths, the
    most crowded points of the next larger Ω are dropped. The three coordinate axes are the parity
    columns, so H = [−G′ᵀ, I].

    - `n`, `k`: the length, or the number of data columns. Give one of them.

    >>> construction1(n=129)
    <Code construction1 [129, 126]>
    """
    n = length("construction1", n, k, 3)
    points = _thinned(_omega(ring_count(n)), n)
    return Code(points.T, parity=points.argmax(axis=0).tolist(), name="construction1")


def construction1_bounds(n: int) -> tuple[float, float]:
    """The bounds of Theorem 3 at length `n`: Γ₂ ≤ 2n/sin(π/2t), and Δ/δ = (cot(π/4t) + 1)·n.

    Here t = ⌈√((n − 1)/2)⌉ is the number of rings of Construction 1.

    >>> [round(bound, 1) for bound in construction1_bounds(129)]
    [1322.5, 1438.8]
    """
    angle = math.pi / (2 * ring_count(whole_number(n, "n", 4)))
    return 2 * n / math.sin(angle), (1 / math.tan(angle / 2) + 1) * n


def ring_count(n: int) -> int:
    """The number of rings for length n: t = ⌈√((n − 1)/2)⌉."""
    return math.ceil(math.sqrt((n - 1) / 2))


def _omega(t: int) -> Floats:
    """The set Ω: the pole, rings i = 1 to t − 1 with 4i points each, and half of the equator."""
    rings = [np.array([[0.0, 0.0, 1.0]])]
    for i in range(1, t + 1):
        phi = math.pi * i / (2 * t)
        theta = np.arange(4 * i if i < t else 2 * t) * math.pi / (2 * i)
        across = math.sin(phi) * np.column_stack([np.cos(theta), np.sin(theta)])
        rings.append(np.column_stack([across, np.full(len(theta), math.cos(phi))]))
    points = np.vstack(rings)
    return np.where(np.abs(points) < 1e-15, 0.0, points)


def _thinned(points: Floats, n: int) -> Floats:
    """The points, with the most crowded one dropped until n remain. The axes are kept."""
    if len(points) == n:
        return points

    def pressure_from(index: int) -> Floats:
        squared_sines = 1 - (points @ points[index]) ** 2
        squared_sines[index] = np.inf
        pressure: Floats = 1 / squared_sines**2
        return pressure

    crowding = np.array([pressure_from(index).sum() for index in range(len(points))])
    removable = points.max(axis=1) < 1
    kept = np.ones(len(points), dtype=bool)
    for _ in range(len(points) - n):
        candidates = np.where(removable & kept, crowding, 0.0)
        # Symmetric points tie. The first is dropped, so that rounding cannot change the choice.
        index = int(np.argmax(candidates >= candidates.max() * (1 - 1e-9)))
        kept[index] = False
        crowding -= pressure_from(index)
    return points[kept]
