"""Closed-form bounds on Γₘ: the upper ones of Song and Cai (arXiv:2603.07117), and lower ones."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv

from ecc.arrays import Integers, unit_columns, whole_number
from ecc.code import Code

_MOST_OPERATIONS = 2e10


class TooLargeError(ValueError):
    """The error for an exact answer that would take too long. Its message names an alternative."""


def position_sets(n: int, size: int, batch: int) -> Iterator[Integers]:
    """Every set of `size` positions out of n, as the rows of arrays of at most `batch` rows."""
    sets = itertools.combinations(range(n), size)
    while block := list(itertools.islice(sets, batch)):
        yield np.array(block, dtype=np.int64).reshape(len(block), size)


def gamma_bound(code: Code, m: int = 2) -> float:
    """An upper bound on Γₘ, from Theorem 1: Γₘ ≤ 2n/√(1 − ρ²).

    ρ is the largest cosine between a column of H and the span of m − 1 others.

    The theorem takes unit columns. Its proof gives 2Σ‖hₗ‖ over the least distance from a column to
    such a span, which is the same number for unit columns and is what is returned.

    - `code`: the code whose Γₘ is bounded.
    - `m`: 2τ + σ, to correct τ outliers and detect σ more.
    """
    if whole_number(m, "m", 1) > code.r:
        return math.inf
    lengths = np.linalg.norm(code.H, axis=0)
    sets = math.comb(code.n, m - 1)
    if m > 2 and sets > _MOST_OPERATIONS / (m * code.H.size):
        raise TooLargeError(
            f"Theorem 1 for m = {m} needs the spans of {sets:,} sets of columns. "
            f"From the coherence alone, Γ_{m} ≤ {coherence_bound(code, m):.6g}"
        )
    nearest = math.inf
    for others in position_sets(code.n, m - 1, batch=max(1, 2**20 // code.H.size)):
        spans = np.linalg.qr(code.H.T[others].transpose(0, 2, 1)).Q
        distances = np.linalg.norm(code.H - spans @ (spans.transpose(0, 2, 1) @ code.H), axis=1)
        np.put_along_axis(distances, others, np.inf, axis=1)
        nearest = min(nearest, float(distances.min()))
    return float(2 * lengths.sum() / nearest) if nearest > 1e-10 * lengths.max() else math.inf


def coherence_bound(code: Code, m: int) -> float:
    """A looser bound on Γₘ that needs no search.

    It is Theorem 1, with its ρ bounded by the pairwise coherence through Gershgorin's theorem.
    """
    others = m - 1
    rho = code.coherence
    if others * rho >= 1 or not unit_columns(code.H).any(axis=0).all():
        return math.inf
    squared_cosine = others * rho**2 / (1 - (others - 1) * rho)
    lengths = np.linalg.norm(code.H, axis=0)
    return float(2 * lengths.sum() / (lengths.min() * math.sqrt(1 - squared_cosine)))


def gamma_lower_bound(n: int, r: int, m: int) -> float:
    """A lower bound on Γₘ that holds for every code of length `n` with redundancy `r`.

    For m = 1 it is 2⌈n/r⌉, and for m = 2 at r = 2 it is 1/sin²(π/2n). Both are from Li, Jian, Wang
    and Wei (arXiv:2606.03011), and both are attained. For m = 2 at a larger r it counts the caps
    that fit on a sphere, as docs/internals/proof.md explains. Γₘ never falls as m grows, so a
    larger `m` gets the bound for 2, which may then be far too low.

    >>> gamma_lower_bound(129, 3, 1), round(gamma_lower_bound(129, 3, 2), 1)
    (86.0, 348.7)
    """
    r = whole_number(r, "r", 1)
    n = whole_number(n, "n", r + 1)
    if whole_number(m, "m", 1) > r:
        return math.inf
    detecting = 2.0 * -(-n // r)
    if m == 1:
        return detecting
    if r == 2:
        return 1 / math.sin(math.pi / (2 * n)) ** 2
    # 2n caps of this angular radius have the area of the sphere.
    radius = math.asin(math.sqrt(betaincinv((r - 1) / 2, 0.5, 1 / n)))
    return max(detecting, 2 * n / (r * math.sin(min(2 * radius, math.pi / 2))))
