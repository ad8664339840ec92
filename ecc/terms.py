"""Solve the linear programs, called terms, whose maximum gives a code's height.

Γₘ·δ is twice the largest of m·C(n, m) terms. A term belongs to a target column j and to m − 1 other
columns. It is the least Σ δₗ·|⟨w, hₗ⟩| over the w with ⟨w, hⱼ⟩ = 1 that are orthogonal to the
others. By duality it is also the largest δⱼ + cⱼ over the codewords c that lie within ±δ outside
those m positions.
"""

from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.code import Code
from ecc.jit import kernel
from ecc.simplex import copy_into, maximise, release


class Terms(NamedTuple):
    """Solved terms, one to a row. A term whose columns are dependent has an infinite value."""

    values: Floats
    #: The minimising w, as factors of the rows of `code.checks`.
    duals: Floats
    #: The maximising codeword.
    codewords: Floats
    #: The r columns that fix the solution: the others, the target, and r − m more that w is
    #: orthogonal to.
    bases: Integers


def solve_terms(
    code: Code, positions: Integers, delta: Floats, enough: Floats | float = 0.0
) -> Terms:
    """Solve the term of each row of `positions`, which holds the other columns and then the target.

    The work on a term stops as soon as its value is known to lie below `enough`. Its w is then
    feasible, its value is that of this w, and its codeword is zero.
    """
    count = len(positions)
    terms = Terms(
        values=np.full(count, np.inf),
        duals=np.zeros((count, code.r)),
        codewords=np.zeros((count, code.n)),
        bases=np.zeros((count, code.r), np.int64),
    )
    _solve(code.checks, delta, np.ascontiguousarray(positions), np.full(count, enough), *terms)
    return terms


@kernel
def _solve(
    checks: Floats,
    delta: Floats,
    positions: Integers,
    enough: Floats,
    values: Floats,
    duals: Floats,
    codewords: Floats,
    bases: Integers,
) -> None:
    r, n = checks.shape
    m = positions.shape[1]
    parity = np.arange(n - r, n)
    tableau = np.empty((r, n))
    point = np.empty(n)
    for term in range(len(positions)):
        basis = bases[term]
        copy_into(tableau, basis, checks, parity)
        released = 0
        while released < m and release(tableau, basis, released, positions[term, released]):
            released += 1
        if released < m:
            continue
        own_delta = delta[positions[term, m - 1]]
        cutoff = enough[term] - own_delta
        value = maximise(tableau, basis, m, delta, cutoff, point)[0]
        values[term] = value + own_delta
        # `checks` ends in the identity, so the end of the target's row is w itself.
        for row in range(r):
            duals[term, row] = tableau[m - 1, n - r + row]
        if value >= cutoff:
            for j in range(n):
                codewords[term, j] = point[j]
