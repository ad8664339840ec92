"""Build the table of the pairwise decoder: a test vector for each ordered pair of columns.

The vector vᵢⱼ is the w of the term of Γ₂ with the target i and the other column j (see
`ecc.terms`), divided by that term's value. Only a column's largest terms, here called hard, need
the optimal w. For the rest, the least-squares w gives the same guarantee.
"""

import math
from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats, unit_columns
from ecc.bounds import TooLargeError
from ecc.code import Code
from ecc.terms import solve_terms

#: The most numbers in a table, which then takes 128 MiB.
MOST_ENTRIES = 2**24
# The limit on the operations of a table's linear programs, which is about two minutes of work.
_MOST_OPERATIONS = 4e11


class PairTable(NamedTuple):
    """The precomputed data of the pairwise decoder."""

    #: The code's parity checks, whitened so that the noise is equal in all directions.
    H: Floats
    #: n × r × n. `vectors[i, :, j]` is vᵢⱼ, which is zero for j = i.
    vectors: Floats
    #: For each column, the score from which an outlier with no noise passes all its tests.
    scores_needed: Floats
    #: Δ, which is Γ₂·δ.
    guarantee: float
    #: A word whose syndrome is shorter than this is passed as clean.
    radius: float


def pair_table(code: Code, delta: Floats) -> PairTable:
    """The table of a code, for noise within ±δ in each column."""
    if (entries := code.n**2 * code.r) > MOST_ENTRIES:
        raise TooLargeError(
            f"the pairwise decoder of a [{code.n}, {code.k}] code needs a table of n²·r = "
            f"{entries:,} numbers, and the limit is {MOST_ENTRIES:,}. D₁ needs no table"
        )
    orthonormal, triangle = np.linalg.qr((code.checks * delta).T)
    H = np.ascontiguousarray(orthonormal.T / delta)
    lengths = np.linalg.norm(H, axis=0)
    directions = unit_columns(H)
    cosines = directions.T @ directions
    hardest = _nearest_terms(code, delta, cosines)
    vectors = np.empty((code.n, code.r, code.n))
    values = np.empty((code.n, code.n))
    for column in range(code.n):
        vectors[column], values[column] = _least_squares(H, delta, column, hardest[column])
    is_hard = values > hardest[:, None] * (1 + 1e-12)
    _refuse_if_slow(code, int(is_hard.sum()))
    for column in range(code.n):
        others = np.flatnonzero(is_hard[column])
        positions = np.column_stack([others, np.full(len(others), column)])
        terms = solve_terms(code, positions, delta, enough=hardest[column])
        vectors[column][:, others] = triangle @ terms.duals.T / terms.values
        values[column, others] = terms.values
    hardest = values.max(axis=1)
    guarantee = _finite(2 * float(hardest.max()), code)
    scores_needed = hardest * lengths
    score_noise = np.abs(cosines) @ (lengths * delta)
    radius = min(scores_needed.min(), (guarantee * lengths - score_noise).min())
    return PairTable(H, vectors, scores_needed, guarantee, max(0.0, float(radius)))


def _least_squares(H: Floats, delta: Floats, column: int, enough: float) -> tuple[Floats, Floats]:
    """A column's test vectors from the least-squares w, and the terms' values at those w.

    A value below `enough` may be only an upper bound.
    """
    n = len(delta)
    directions = unit_columns(H)
    across = H[:, column, None] - directions * (H[:, column] @ directions)
    # For nearly parallel columns, rounding leaves a trace of hⱼ. A second projection removes it.
    across -= directions * (across * directions).sum(axis=0)
    across[:, column] = 0.0
    distances = np.linalg.norm(across, axis=0)
    distances[column] = np.inf
    units = across / distances
    # In this basis, Cauchy–Schwarz bounds what noise can add along any unit vector by √n.
    noise = np.full(n, math.sqrt(n))
    close = noise > enough * distances
    noise[close] = np.abs(units[:, close].T @ H) @ delta
    return units / noise, noise / distances


def _nearest_terms(code: Code, delta: Floats, cosines: Floats) -> Floats:
    """For each column, the value of its term with the column that is nearest in direction."""
    nearest = (np.abs(cosines) - 2 * np.eye(code.n)).argmax(axis=1)
    values = np.full(code.n, math.inf)
    if code.r > 1:
        values = solve_terms(code, np.column_stack([nearest, np.arange(code.n)]), delta).values
    _finite(float(values.max()), code)
    return values


def _finite(value: float, code: Code) -> float:
    if value == math.inf:
        raise ValueError(
            f"Γ₂ of the {code.name} [{code.n}, {code.k}] code is infinite, so no decoder can "
            "locate an error in it"
        )
    return value


def _refuse_if_slow(code: Code, programs: int) -> None:
    # A linear program takes up to about r pivots, each a pass over its r × n tableau.
    if programs * code.r * (code.r + 16) * code.n > _MOST_OPERATIONS:
        raise TooLargeError(
            f"the pairwise decoder of this [{code.n}, {code.k}] code needs {programs:,} linear "
            "programs for its table, which would take several minutes. D₁ needs no table"
        )
