"""Closed-form bounds on Γₘ, from Song and Cai (arXiv:2603.07117)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ecc.arrays import Integers, unit_columns, whole_number
from ecc.code import Code
from ecc.families.construction1 import ring_count

_MOST_OPERATIONS = 2e10


class TooLargeError(ValueError):
    """The error for an exact answer that would take too long. It says what can be had instead."""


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
    others, rho = m - 1, code.coherence
    if others * rho >= 1 or not unit_columns(code.H).any(axis=0).all():
        return math.inf
    squared_cosine = others * rho**2 / (1 - (others - 1) * rho)
    lengths = np.linalg.norm(code.H, axis=0)
    return float(2 * lengths.sum() / (lengths.min() * math.sqrt(1 - squared_cosine)))


def construction1_bounds(n: int) -> tuple[float, float]:
    """The bounds of Theorem 3, for any length: Γ₂ ≤ 2n/sin(π/2t), and Δ/δ = (cot(π/4t) + 1)·n.

    >>> [round(bound, 1) for bound in construction1_bounds(129)]
    [1322.5, 1438.8]
    """
    angle = math.pi / (2 * ring_count(whole_number(n, "n", 4)))
    return 2 * n / math.sin(angle), (1 / math.tan(angle / 2) + 1) * n
