"""The dual simplex method, for the linear program behind heights and the optimal decoder.

    maximise c[target]  subject to  A·c = 0  and  |cₗ| ≤ boundsₗ outside a set of free positions

Its dual is an L1 regression: minimise Σ boundsₗ·|⟨w, aₗ⟩| over the w with ⟨w, a_target⟩ = 1 that
are orthogonal to the free columns. The dual simplex method walks from one such w to a better one,
each step a weighted median, so it can stop as soon as the answer is known to be small. With no
unknown left in w the answer is a formula, and with one it is a single median.

A problem is held as a tableau: A, multiplied so that its columns `basis` form the identity.
"""

import numpy as np

from ecc.arrays import Floats, Integers
from ecc.jit import kernel, vector_kernel

_ZERO = 1e-11


@vector_kernel
def _pivot(tableau: Floats, basis: Integers, row: int, column: int) -> None:
    inverse = 1.0 / tableau[row, column]
    for j in range(tableau.shape[1]):
        tableau[row, j] *= inverse
    for other in range(tableau.shape[0]):
        factor = tableau[other, column]
        if other != row and factor != 0.0:
            for j in range(tableau.shape[1]):
                tableau[other, j] -= factor * tableau[row, j]
    basis[row] = column


@kernel
def release(tableau: Floats, basis: Integers, released: int, column: int) -> bool:
    """Lift the bound on `column` by making it the basic variable of row `released`.

    The rows before that one belong to columns released earlier. Returns False, and changes
    nothing, if `column` depends on those.
    """
    row = -1
    largest = _ZERO
    for candidate in range(released, len(basis)):
        if abs(tableau[candidate, column]) > largest:
            row, largest = candidate, abs(tableau[candidate, column])
    if row < 0:
        return False
    _pivot(tableau, basis, row, column)
    for j in range(tableau.shape[1]):
        tableau[row, j], tableau[released, j] = tableau[released, j], tableau[row, j]
    basis[row], basis[released] = basis[released], basis[row]
    return True


@vector_kernel
def copy_into(tableau: Floats, basis: Integers, source: Floats, source_basis: Integers) -> None:
    """Copy a tableau and its basis into arrays that are at least as large."""
    for row in range(len(basis)):
        basis[row] = source_basis[row]
        for j in range(source.shape[1]):
            tableau[row, j] = source[row, j]


@vector_kernel
def _dual_value(tableau: Floats, row: int, bounds: Floats) -> float:
    total = 0.0
    for j in range(len(bounds)):
        total += bounds[j] * abs(tableau[row, j])
    return total


@vector_kernel
def _basic_value(tableau: Floats, row: int, point: Floats) -> float:
    total = 0.0
    for j in range(len(point)):
        total -= tableau[row, j] * point[j]
    return total


@kernel
def _weighted_median(
    tableau: Floats, row: int, sign: float, cost: Floats, point: Floats, excess: float
) -> int:
    """Flip variables to their other bound, cheapest first, until `excess` is absorbed.

    Returns the variable that absorbs the last of it, which is the one to enter the basis.
    """
    steps = np.empty(len(point))
    for j in range(len(point)):
        entry = tableau[row, j]
        helps = sign * entry * point[j] < 0.0 and abs(entry) > _ZERO
        steps[j] = abs(cost[j] / entry) if helps else np.inf
    entering = -1
    while True:
        cheapest, least = -1, np.inf
        for j in range(len(point)):
            if steps[j] < least:
                cheapest, least = j, steps[j]
        if cheapest < 0:
            return entering
        entering, steps[cheapest] = cheapest, np.inf
        excess -= 2.0 * abs(point[entering] * tableau[row, entering])
        if excess <= 0.0:
            return entering
        point[entering] = -point[entering]


@kernel
def maximise(
    tableau: Floats, basis: Integers, released: int, bounds: Floats, cutoff: float, point: Floats
) -> tuple[float, int]:
    """Maximise the variable that was released last. Returns its value and the pivots taken.

    A value below `cutoff` is only an upper bound. Otherwise `point` holds the maximiser.
    """
    target = released - 1
    target_bound = bounds[basis[released - 1]]
    value = _dual_value(tableau, target, bounds) - target_bound
    if value < cutoff:
        return value, 0
    # Matrices of 0 and ±1 are highly degenerate. A tiny perturbation of the costs prevents cycling.
    perturbation = 1e-13 * value / bounds.sum()
    cost = np.empty(len(bounds))
    for j in range(len(bounds)):
        side = 1.0 if tableau[target, j] >= 0.0 else -1.0
        cost[j] = tableau[target, j] + side * perturbation * (1.0 + (j * 0.6180339887498949) % 1.0)
        point[j] = -side * bounds[j]
    for row in range(len(basis)):
        cost[basis[row]] = point[basis[row]] = 0.0

    for pivots in range(100 * len(bounds)):
        leaving, worst, level = -1, 1.0 + 1e-10, 0.0
        for row in range(released, len(basis)):
            basic = _basic_value(tableau, row, point)
            if abs(basic) > worst * bounds[basis[row]]:
                leaving, worst, level = row, abs(basic) / bounds[basis[row]], basic
        if leaving < 0:
            basics = [_basic_value(tableau, row, point) for row in range(len(basis))]
            for row in range(len(basis)):
                point[basis[row]] = basics[row]
            return value, pivots
        sign, bound = np.sign(level), bounds[basis[leaving]]
        entering = _weighted_median(tableau, leaving, sign, cost, point, abs(level) - bound)
        point[basis[leaving]], point[entering] = sign * bound, 0.0
        _pivot(tableau, basis, leaving, entering)
        factor = cost[entering]
        for j in range(len(bounds)):
            cost[j] -= factor * tableau[leaving, j]
        value = _dual_value(tableau, target, bounds) - target_bound
        if value < cutoff:
            return value, pivots + 1
    raise ArithmeticError("the simplex method did not converge: H is too ill-conditioned")


@kernel
def can_explain(checks: Floats, delta: Floats, syndrome: Floats, positions: Integers) -> bool:
    """Whether errors at `positions`, and noise within δ, can explain the syndrome.

    A linear program finds the largest multiple of the syndrome that they can explain.
    """
    r, n = checks.shape
    tableau = np.empty((r, n + 1))
    basis = np.empty(r, np.int64)
    copy_into(tableau, basis, checks, np.arange(n - r, n))
    size = 0.0
    bounds = np.zeros(n + 1)
    for row in range(r):
        size = max(size, abs(syndrome[row]))
    for row in range(r):
        tableau[row, n] = syndrome[row] / size
    for j in range(n):
        bounds[j] = delta[j]
    for released in range(len(positions)):
        release(tableau, basis, released, positions[released])
    if not release(tableau, basis, len(positions), n):
        return True
    return maximise(tableau, basis, len(positions) + 1, bounds, size, np.empty(n + 1))[0] >= size
